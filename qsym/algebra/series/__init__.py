"""Truncated Laurent series, and limits by means of them.

SymPy's `series` and `limit` are slow, and wrong or stuck with an undefined transform. A point is
approached from above, and infinity from below.
"""

from qsym.algebra.series.expansion import NotAnalytic, Series, series, taylor
from qsym.algebra.series.limits import limit

__all__ = ["NotAnalytic", "Series", "limit", "series", "taylor"]

"""Truncated Laurent series, and limits computed from them.

SymPy's `series` and `limit` are slow, and they fail or hang on an undefined transform. A finite
point is approached from above, and infinity from below.
"""

from qsym.algebra.series.expansion import NotAnalytic, Series, series, taylor
from qsym.algebra.series.limits import limit

__all__ = ["NotAnalytic", "Series", "limit", "series", "taylor"]

"""Compile an expression to a fast function that is accurate wherever its conditions hold.

Doubles carry a bound on their error (`arrays`), and the points whose bound is too large are
recomputed in Arb's ball arithmetic (`fallback`). NumPy is loaded only when it is first needed.
"""

from qsym.numeric.quick import quick_value

__all__ = ["quick_value"]

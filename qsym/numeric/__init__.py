"""From an expression to a fast function that is right wherever its conditions hold.

Doubles carry a bound on their error (`arrays`), and points whose bound is too large are computed
again in ball arithmetic (`fallback`). NumPy is loaded only once a function is compiled.
"""

from qsym.numeric.quick import quick_value

__all__ = ["quick_value"]

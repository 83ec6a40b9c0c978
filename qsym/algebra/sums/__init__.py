"""Products and sums of terms, computed from the ratio of each term to the previous one.

SymPy's summation cannot use inequalities, leaves products with ``Min(k, c)`` unevaluated, and
returns incomplete gamma functions that match no textbook. Here the factors of the ratio give the
product, and its limit gives the condition for convergence. A polynomial identity in its numerator
and denominator gives the sum, with a certificate.
"""

from qsym.algebra.sums.addition import Addition, add_up
from qsym.algebra.sums.average import Average
from qsym.algebra.sums.convergence import convergence
from qsym.algebra.sums.display import aligned, gathered, size
from qsym.algebra.sums.ranges import Stretch, split
from qsym.algebra.sums.terms import Ratio, product, ratio_of

__all__ = [
    "Addition",
    "Average",
    "Ratio",
    "Stretch",
    "add_up",
    "aligned",
    "convergence",
    "gathered",
    "product",
    "ratio_of",
    "size",
    "split",
]

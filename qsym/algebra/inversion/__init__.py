"""From a Laplace transform or a generating function back to the function or the sequence.

>>> import sympy
>>> s, t = sympy.Symbol("s"), sympy.Symbol("t", nonnegative=True)
>>> invert_laplace(1 / (s**2 + 2 * s + 5), s, t)
exp(-t)*sin(2*t)/2
"""

from qsym.algebra.inversion.delays import impulses
from qsym.algebra.inversion.fractions import partial_fractions
from qsym.algebra.inversion.laplace import invert_laplace, laplace
from qsym.algebra.inversion.numerical import InverseLaplace
from qsym.algebra.inversion.sequences import Coefficient, invert_pgf

__all__ = [
    "Coefficient",
    "InverseLaplace",
    "impulses",
    "invert_laplace",
    "invert_pgf",
    "laplace",
    "partial_fractions",
]

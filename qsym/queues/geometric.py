"""Sums over a geometric distribution.

They are worked out with placeholders for the ratio and the service rate. A queue's own ratio, which
may be a root with no closed form, is substituted last.
"""

from dataclasses import dataclass

import sympy

from qsym.algebra.sums import add_up
from qsym.algebra.tidy import tidy

RATIO, RATE = sympy.Dummy("sigma", positive=True), sympy.Dummy("mu", positive=True)
COUNT = sympy.Dummy("n", integer=True, nonnegative=True)


def total(term: sympy.Expr, first: sympy.Expr | int = 0) -> sympy.Expr:
    """The sum of a term over `COUNT`, from `first` on."""
    return tidy(add_up(term, COUNT, sympy.S(first), sympy.oo).value, [RATIO < 1])


def mass(n: sympy.Expr | int) -> sympy.Expr:
    """The probability of n: the powers of `RATIO`, normalised."""
    return RATIO**n / total(RATIO**COUNT)


def mean_of(weight: sympy.Expr) -> sympy.Expr:
    """The expectation of an expression in `COUNT`."""
    return total(weight * mass(COUNT))


@dataclass(frozen=True)
class Letters:
    """What `RATIO` and `RATE` stand for in one queue. Calling it substitutes them."""

    ratio: sympy.Expr
    rate: sympy.Expr = RATE

    def __call__(self, expr: sympy.Expr) -> sympy.Expr:
        return tidy(expr, [RATIO < 1]).xreplace({RATIO: self.ratio, RATE: self.rate})

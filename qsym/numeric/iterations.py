"""Functions that the math library lacks, as short loops for exported code."""

from typing import Any

import sympy
from sympy import Max, Min, Piecewise, exp, log

_NEWTON_STEPS = 40
_DEPTH = 200
"""Enough for any shape whose gamma function fits a double."""
_BRANCH_GAP = sympy.Rational(1, 10**8)


class Iterated(sympy.Expr):
    """A start, a `Lambda` of the last value and k, and the k from which it counts down to 1."""

    is_commutative = True


def _iterated(start: Any, update: Any, count: int) -> Iterated:
    last, k = sympy.Dummy("last"), sympy.Dummy("k")
    return Iterated(sympy.S(start), sympy.Lambda((last, k), update(last, k)), sympy.S(count))


def lambert(x: sympy.Expr, branch: Any = 0) -> sympy.Expr:
    """Newton's method, from the side on which it is monotone."""

    def upper(w: Any, _: Any) -> Any:
        return Max((w**2 + x * exp(-w)) / (1 + w), _BRANCH_GAP - 1, evaluate=False)

    def lower(w: Any, _: Any) -> Any:
        return Min(w * (1 + log(x / w)) / (1 + w), -_BRANCH_GAP - 1, evaluate=False)

    start, update = (log(1 + x), upper) if branch == 0 else (2 * log(-x) - 1, lower)
    return _iterated(start, update, _NEWTON_STEPS)


def incomplete_gamma(a: sympy.Expr, x: sympy.Expr, upper: bool) -> sympy.Expr:
    """The power series up to a + 1, and Legendre's continued fraction from there."""
    front, whole = exp(a * log(x) - x, evaluate=False), sympy.gamma(a)
    head = front * _iterated(1, lambda rest, k: 1 + rest * x / (a + k), _DEPTH) / a
    fraction = _iterated(0, lambda rest, k: k * (k - a) / (x + 2 * k + 1 - a - rest), _DEPTH)
    tail = front / (x + 1 - a - fraction)
    values = (whole, whole - head, tail) if upper else (0, head, whole - tail)
    return Piecewise(*zip(values, (sympy.Eq(x, 0), x < a + 1, True), strict=True))

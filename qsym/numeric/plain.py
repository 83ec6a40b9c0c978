"""Sums and products of long arrays with relative error bounds, while nothing unusual happens.

Under multiplication a relative bound stays one number for all points, which costs nothing. It
cannot describe underflow or complete cancellation: then the answer is None, and the caller takes
absolute bounds.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np
import sympy

from qsym.numeric.bounded import UNIT, Array
from qsym.numeric.structure import is_whole, quotient

Relative = tuple[Array, Array]
"""Values, and bounds on their relative errors."""

_FIRST_ORDER = 1e-6
"""Up to this relative error, products of two errors are covered by `_MARGIN`."""
_MARGIN = 1.001


def plain(expr: sympy.Expr, part: Callable[[sympy.Expr], Relative]) -> Relative | None:
    if not (expr.is_Add or expr.is_Mul or expr.is_Pow and quotient(expr)[1]) or is_whole(expr):
        return None
    above, below = (expr.args, ()) if expr.is_Add else quotient(expr)
    tops, bottoms = ([part(x) for x in side] for side in (above, below))
    if not all(error.max() < _FIRST_ORDER for _, error in tops + bottoms):
        return None
    try:
        with np.errstate(all="raise"):
            return _sum(tops) if expr.is_Add else _product(tops, bottoms)
    except FloatingPointError:
        return None


def _product(tops: list[Relative], bottoms: list[Relative]) -> Relative:
    def joined(parts: list[Relative]) -> Array:
        return reduce(np.multiply, sorted((x for x, _ in parts), key=np.size) or [np.float64(1)])

    errors = sorted((error for _, error in tops + bottoms), key=np.size)
    error = sum(errors, start=UNIT * len(errors)) * _MARGIN
    return joined(tops) / joined(bottoms) if bottoms else joined(tops), error


def _sum(terms: list[Relative]) -> Relative:
    terms = sorted(terms, key=lambda term: term[0].size)
    value = reduce(np.add, (x for x, _ in terms))
    rounding = UNIT * (len(terms) - 2)
    if np.isrealobj(value) and all(x.min() >= 0 for x, _ in terms):
        return value, reduce(np.maximum, (error for _, error in terms)) + rounding + UNIT
    slack = reduce(np.add, (abs(x) * (error + rounding) for x, error in terms))
    return value, slack / abs(value) + UNIT

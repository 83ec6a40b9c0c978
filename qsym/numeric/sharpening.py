"""Exact answers for single parts of an expression, so that the kernels around them can go on.

A difference such as cμ − λ is cheap in ball arithmetic; the Erlang sum that it feeds is not.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from qsym.numeric.bounded import TINY, UNIT, Array, Bounded, choose, everywhere
from qsym.numeric.fallback import precise_column, truth_column
from qsym.numeric.structure import free, is_costly

if TYPE_CHECKING:
    from qsym.numeric.arrays import Arrays

_SHARP = 16 * UNIT


def sharpened(at: "Arrays", expr: sympy.Expr, found: Bounded) -> Bounded:
    """The values, with those that have lost digits correctly rounded."""
    value, error = found
    better = (
        None
        if np.iscomplexobj(value)
        else _redone(at, expr, error <= _SHARP * abs(value), precise_column)
    )
    if better is None:
        return found
    known = abs(better) < math.inf
    rounding = (UNIT * abs(better) + TINY) * (not isinstance(expr, sympy.floor | sympy.ceiling))
    return choose(known, better, value), choose(known, rounding, error)


def settled(at: "Arrays", relation: sympy.Basic, truth: Array, sure: Array) -> tuple[Array, Array]:
    """Where a relation holds and where that is certain, after an exact look at the close calls."""
    better = _redone(at, relation, sure, truth_column)
    if better is None:
        return truth, sure
    return choose(sure, truth, better == 1), sure | (better >= 0)


def _redone(at: "Arrays", expr: Any, good: Array, column: Callable[..., Array]) -> Array | None:
    """A column's results where `good` is false, and NaN elsewhere; None if it does not apply."""
    if everywhere(good) or is_costly(expr) or not free(expr) <= at.decimals:
        return None
    values = {x: at(x) for x in sorted(free(expr), key=str)}
    shape = np.broadcast_shapes(np.shape(good), *map(np.shape, values.values()))
    doubtful, results = ~np.broadcast_to(good, shape), np.full(shape, math.nan)
    some = {x: np.broadcast_to(v, shape)[doubtful] if np.ndim(v) else v for x, v in values.items()}
    results[doubtful] = column(expr, some, int(doubtful.sum()))
    return results[()]

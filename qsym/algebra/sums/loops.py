"""The compiled loops of `floats`. Only that module imports this one, and only when it is needed."""

import math

import numpy as np

from qsym.algebra.special import UNIT, Array
from qsym.jit import jit

TINY = 5e-324
TERM, EXPONENT, DRIFT, TOP, BOTTOM, WIDTH = 0, 1, 2, 3, 10, 17
"""A point's state: the term, its binary exponent, its relative error so far, and the two sums."""
TOTAL, SCALE, SIZE, FIRST, SECOND, ERROR, LAST = range(7)
"""A sum: its value and exponent, its sum of absolute values, two moments of the drift under these,
a bound on its other errors, and its last term."""
_RANGE, _BLOCK = 2.0**64, 512
_compiled = jit(nogil=True, error_model="numpy")


@jit(nogil=True, fastmath={"contract"})
def horner(coefficients: Array, x: Array) -> Array:
    """A polynomial at many points, which advance in blocks so that the loop is vectorised."""
    values = np.zeros(x.size)
    for start in range(0, x.size, _BLOCK):
        part, argument = values[start : start + _BLOCK], x[start : start + _BLOCK]
        for c in coefficients[::-1]:
            for i in range(part.size):
                part[i] = part[i] * argument[i] + c
    return values


@_compiled
def power(x: Array, exponent: int) -> Array:
    """By repeated squaring, which is several times faster than the library's function."""
    values, square = np.ones(x.size), x.copy()
    while exponent:
        if exponent & 1:
            values *= square
        exponent >>= 1
        for i in range(x.size):
            square[i] *= square[i]
    return values


@_compiled
def _column(table: Array, point: int) -> Array:
    return table[:, point if table.shape[1] > 1 else 0]


@_compiled
def advance(
    state: Array, counts: Array, x: Array, x_error: Array, tables: tuple[Array, ...]
) -> None:
    """Add `counts` terms at each point. Each table has a row a term, and 1 column or one a point.

    They are the ratio without its factor x, f and g, each followed by its absolute errors.
    """
    for point in range(state.shape[0]):
        own = state[point]
        ratios, ratio_errors = _column(tables[0], point), _column(tables[1], point)
        for side in range(2):
            weights = _column(tables[2 + 2 * side], point)
            weight_errors = _column(tables[3 + 2 * side], point)
            term, exponent, drift = own[TERM], own[EXPONENT], own[DRIFT]
            at = BOTTOM if side else TOP
            total, scale, size, first, second, error, last = own[at : at + 7]
            factor = math.ldexp(1.0, int(max(min(exponent - scale, 0), -2000)))
            for k in range(counts[point]):
                last = 0.0
                if weights[k] != 0 or weight_errors[k] != 0:
                    if exponent > scale:
                        shrink = math.ldexp(1.0, int(max(scale - exponent, -2000)))
                        error = error * shrink + TINY * (size != 0)
                        total, size = total * shrink, size * shrink
                        first, second = first * shrink, second * shrink
                        scale, factor = exponent, 1.0
                    part = weights[k] * term * factor
                    last = abs(part)
                    total += part
                    size += last
                    first += last * drift
                    second += last * drift * drift
                    error += weight_errors[k] * abs(term) * factor + UNIT * last
                    error += min(UNIT * size, last) + TINY
                term *= ratios[k] * x[point]
                drift += x_error[point] + 2 * UNIT
                if ratio_errors[k] != 0:
                    drift += ratio_errors[k] / abs(ratios[k])
                if not 1 / _RANGE < abs(term) < _RANGE and math.isfinite(term):
                    term, shift = math.frexp(term)
                    exponent += shift
                    factor = math.ldexp(1.0, int(max(min(exponent - scale, 0), -2000)))
            own[at + TOTAL], own[at + SCALE], own[at + SIZE] = total, scale, size
            own[at + FIRST], own[at + SECOND] = first, second
            own[at + ERROR], own[at + LAST] = error, last
        own[TERM], own[EXPONENT], own[DRIFT] = term, exponent, drift

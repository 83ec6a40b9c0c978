"""Arithmetic on doubles that carry a bound on their absolute error.

Absolute bounds, unlike relative ones, survive underflow and exact cancellation. A bound that is
NaN or infinite means that nothing is known.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy

from qsym.algebra.special import UNIT, Array

Bounded = tuple[Array, Array]
"""Values, and bounds on their absolute errors."""

TINY = 5e-324
SMALL = 1e-290
"""Below this, a value or its bound may have lost bits to underflow."""
WHOLE = 2.0**53
ZERO, ONE = np.float64(0), np.float64(1)
UNKNOWN: Bounded = (np.float64("nan"), np.float64("inf"))


def anywhere(mask: Array) -> bool:
    """`numpy.any`, without its overhead on a scalar."""
    return bool(mask.any() if type(mask) is np.ndarray else mask)


def everywhere(mask: Array) -> bool:
    return bool(mask.all() if type(mask) is np.ndarray else mask)


def choose(mask: Array, yes: Array, no: Array) -> Array:
    """`numpy.where` that keeps a scalar a scalar."""
    return np.asarray(np.where(mask, yes, no))[()]


def decimal(x: Array) -> Bounded:
    """Attach to each double its distance from the number it stands for. Integers are exact."""
    size = abs(x)
    if type(x) is not np.ndarray:
        return x, ZERO if x.is_integer() and size <= WHOLE else UNIT * size + TINY
    if x.size and not float(x.flat[0]).is_integer() and not float(x.flat[x.size // 2]).is_integer():
        return x, UNIT * size + TINY
    return x, np.where((x == np.rint(x)) & (size <= WHOLE), 0.0, UNIT * size + TINY)


def rational(number: sympy.Rational) -> Bounded:
    try:
        value = np.float64(number.p / number.q)
    except OverflowError:
        return UNKNOWN
    exact = value.as_integer_ratio() == (number.p, number.q)
    return value, ZERO if exact else UNIT * abs(value) + TINY


def relative(x: Bounded) -> Array:
    value, error = x
    if type(value) is not np.ndarray and type(error) is not np.ndarray:
        return error / abs(value) if error else ZERO
    ratio = error / abs(value)
    return ratio if ratio.size and ratio.max() < math.inf else np.where(error == 0, 0.0, ratio)


# The next three formulas also write the code of `qsym.numeric.scalar`. They take the absolute
# values of the result and of the operands, and leave underflow to the caller.


def sum_error(size: Any, da: Any, db: Any) -> Any:
    return da + db + size * UNIT


def product_error(size: Any, a: Any, da: Any, b: Any, db: Any) -> Any:
    return (a + da) * db + b * da + size * (2 * UNIT)


def quotient_error(size: Any, da: Any, db: Any, least_divisor: Any) -> Any:
    return da / least_divisor + size * (db / least_divisor + 2 * UNIT)


def add(terms: Sequence[Bounded]) -> Bounded:
    value, error = terms[0]
    for term, term_error in terms[1:]:
        value = value + term
        error = sum_error(abs(value), error, term_error)
    return value, error


def multiply(x: Bounded, y: Bounded) -> Bounded:
    (a, da), (b, db) = x, y
    value = a * b
    size = abs(value)
    error = product_error(size, abs(a), da, abs(b), db)
    if anywhere(size < SMALL):
        error = error + TINY * ((abs(a) + da != 0) & (abs(b) + db != 0))
    return value, error


def divide(x: Bounded, y: Bounded) -> Bounded:
    (a, da), (b, db) = x, y
    value = a / b
    size, least = abs(value), abs(b) - db
    error = quotient_error(size, da, db, least)
    if anywhere(size < SMALL):
        error = error + TINY * ((a != 0) | (da != 0))
    return value, error if everywhere(least > 0) else choose(least > 0, error, math.inf)


def real(x: Bounded) -> Bounded:
    """Take the real part of a value that should be real, and count its imaginary part as error."""
    return (x[0].real, x[1] + abs(x[0].imag)) if np.iscomplexobj(x[0]) else x


def power(x: Bounded, y: Bounded) -> Bounded:
    (a, da), (b, db) = x, y
    value = a**b
    base = abs(a)
    drift = -np.log1p(-da / base)
    spread = abs(b) * drift
    if anywhere(db != 0):
        spread = spread + db * (abs(np.log(a)) + drift)
    error = (abs(value) + TINY) * (np.expm1(spread) + 4 * UNIT) + TINY
    vanishing = base <= da
    if anywhere(vanishing):
        reach = (base + da) ** b.real * 2 + TINY * (da != 0)
        at_zero = choose((b == 0) & (db == 0), 0.0, math.inf)
        error = choose(vanishing, choose(b.real > db, reach, at_zero), error)
    return value, error


def exp(x: Bounded) -> Bounded:
    a, da = x
    value = np.exp(a)
    error = abs(value) * (np.expm1(da) + 4 * UNIT)
    if anywhere(abs(value) < SMALL):
        error = choose(value == 0, np.exp(a.real + da), error) + TINY
    return value, error


def expm1(x: Bounded) -> Bounded:
    a, da = x
    value = np.expm1(a)
    return value, np.exp(a.real + da) * da + 4 * UNIT * abs(value)


def log(x: Bounded) -> Bounded:
    a, da = x
    value = np.log(a)
    return value, 4 * UNIT * abs(value) - np.log1p(-da / abs(a))


def smooth(function: Callable[..., Array], accuracy: float, *arguments: Bounded) -> Bounded:
    """Apply a library function, and estimate its error by moving each argument by its own error.

    `accuracy` is the library's relative error for exact arguments.
    """
    centre = [x for x, _ in arguments]
    value = function(*centre)
    error = accuracy * abs(value) + choose(abs(value) < SMALL, 1e-305, 0.0)
    for i, (x, dx) in enumerate(arguments):
        if anywhere(dx != 0):
            step = choose(dx == 0, 0.0, np.maximum(dx, 4 * UNIT * abs(x)))
            up, down = (function(*centre[:i], x + s, *centre[i + 1 :]) for s in (step, -step))
            error = error + np.maximum(abs(up - value), abs(down - value))
            error = choose(dx > 1e-6 * np.maximum(abs(x), 1e-6), math.inf, error)
    return value, error

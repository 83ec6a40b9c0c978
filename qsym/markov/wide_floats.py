"""Doubles with an unlimited exponent, for compiled loops that never subtract.

Stationary probabilities and normalising constants can span thousands of decades. So a number is a
pair (m, e) that stands for m·2^(BITS·e), where the exponent e is an integer or a whole double.
A normalised mantissa is 0 or lies between 2^−200 and 2^200. The product or quotient of two of them
therefore fits into a double: (m, e) times (n, f) is ``normalised(m * n, e + f)``.
"""

import math
from typing import Any

from numba.extending import register_jitable

BITS = 400
_LARGE, _SMALL = 2.0 ** (BITS // 2), 2.0 ** -(BITS // 2)
_UP, _DOWN = 2.0**BITS, 2.0**-BITS


@register_jitable
def normalised(m: float, e: Any) -> tuple[float, Any]:
    """The same number with its mantissa in range. ``normalised(x, 0)`` converts a double."""
    while 0 < m < _SMALL:
        m, e = m * _UP, e - 1
    while _LARGE < m < math.inf:
        m, e = m * _DOWN, e + 1
    return m, e


@register_jitable
def plus(m: float, e: Any, n: float, f: Any) -> tuple[float, Any]:
    """The sum, not normalised. Either mantissa may be a product of two normalised ones."""
    if e == f or n == 0:
        return m + n, e
    if m == 0:
        return n, f
    if e < f:
        m, e, n, f = n, f, m, e
    return m + n * (_DOWN if e - f == 1 else _DOWN * _DOWN if e - f == 2 else 0.0), e


@register_jitable
def to_double(m: float, e: Any) -> float:
    """The nearest double. In compiled code, a number beyond their range becomes 0 or ∞."""
    return math.ldexp(m, BITS * int(min(max(e, -8), 8)))

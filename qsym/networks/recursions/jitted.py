"""The recursions on doubles, compiled by numba.

Normalising constants leave the range of doubles within a few hundred jobs. So convolution runs on
wide numbers m·2^(256e), stored as the complex number m + ie, with m between 2^−128 and 2^128.
"""

import math
from typing import Any

import numpy as np
from numba.extending import overload, register_jitable

from qsym.jit import jit
from qsym.networks.recursions import loops

_BITS = 256
_UP, _DOWN, _LARGE, _SMALL = 2.0**_BITS, 2.0**-_BITS, 2.0**128, 2.0**-128
_EXPONENT_OF_ZERO = -1e15
_compiled = jit(nogil=True, error_model="numpy")
_vectorised = jit(nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})


@register_jitable
def _normal(m: float, e: float) -> complex:
    if m > _LARGE:
        return complex(m * _DOWN, e + 1)
    if m < _SMALL:
        return complex(m * _UP, e - 1)
    return complex(m, e)


@overload(loops.product)
def _product(a: Any, b: Any) -> Any:
    def wide(a: Any, b: Any) -> Any:
        return _normal(a.real * b.real, a.imag + b.imag)

    return wide


@overload(loops.plus_product)
def _plus_product(total: Any, a: Any, b: Any) -> Any:
    def wide(total: Any, a: Any, b: Any) -> Any:
        m, e = a.real * b.real, a.imag + b.imag
        gap = e - total.imag
        if gap == 0:
            return _normal(m + total.real, e)
        if gap > 0:
            return _normal(m + total.real * _DOWN if gap == 1 else m, e)
        return _normal(total.real + m * _DOWN, total.imag) if gap == -1 else total

    return wide


@_compiled
def widen(values: Any) -> Any:
    """Doubles that are not negative, as wide numbers."""
    wide = np.empty(values.size, np.complex128)
    for k, x in enumerate(values.ravel()):
        e = round(math.frexp(x)[1] / _BITS)
        wide[k] = complex(math.ldexp(x, -_BITS * e), e if x else _EXPONENT_OF_ZERO)
    return wide.reshape(values.shape)


@_compiled
def ratios(above: Any, below: Any) -> Any:
    """Quotients of wide numbers, as doubles. One number `below` serves for all."""
    narrow = np.empty(len(above))
    for k in range(len(above)):
        a, b = above[k], below[k % len(below)]
        narrow[k] = math.ldexp(a.real / b.real, _BITS * int(min(max(a.imag - b.imag, -8), 8)))
    return narrow


register_jitable(loops.join)
delay_constants = _compiled(loops.delay_constants)
convolve = _compiled(loops.convolve)
shift = _compiled(loops.shift)
marginal = _compiled(loops.marginal)
mean_values = _vectorised(loops.mean_values)
fixed_point = _vectorised(loops.fixed_point)


@_compiled
def sweep(
    demands: Any, think: Any, lattices: Any, lengths: Any, throughputs: Any, found: Any
) -> None:
    """`mean_values` at many points, each with its own demands and one population."""
    sizes, strides, order, wanted = lattices
    for p in range(len(demands)):
        lattice = sizes[p], strides[p], order[p], wanted[p]
        mean_values(demands[p], think[p], *lattice, lengths, throughputs[p], found[p])

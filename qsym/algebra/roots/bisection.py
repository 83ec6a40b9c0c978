"""The root in an interval in doubles, at many points at once, bounded by a sure change of sign."""

from collections.abc import Callable

import numpy as np
import sympy

from qsym.algebra.roots.interval import between
from qsym.algebra.special import Array, Floats

_FARTHEST = 1000.0


def sign_change(
    rising: sympy.Lambda, low: sympy.Expr, high: sympy.Expr, at: Floats
) -> tuple[Array, Array]:
    """The roots, and bounds on their relative errors."""
    (x,) = rising.variables
    own = (at(y) for y in sympy.Tuple(rising, low, high).free_symbols)
    shape = np.broadcast_shapes(*map(np.shape, own))

    def value(points: Array) -> tuple[Array, Array]:
        y, error = at.extended({x: (points, np.float64(0))}).bounded(rising.expr)
        return np.real(y) + np.zeros(points.shape), error

    def place(u: Array) -> Array:
        start, end = (None if x.is_infinite else at(x) for x in (low, high))
        return between(start, end, np.exp2(u))

    ends = _bracket(lambda u: value(place(u))[0], shape or (1,))
    root = _narrow(lambda points: value(points)[0], *map(place, ends))
    bound, reach = np.full(root.shape, np.inf), 1e-15
    while reach < 1e-9 and np.isinf(bound).any():
        below, above = root - reach * abs(root), root + reach * abs(root)
        (down, down_error), (up, up_error) = value(below), value(above)
        sure = (-down > down_error) & (up > up_error) & (at(low) < below) & (above < at(high))
        bound, reach = np.where(sure, np.minimum(bound, reach), bound), 4 * reach
    return root.reshape(shape), bound.reshape(shape)


def _bracket(value: Callable[[Array], Array], shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Places on the logarithmic scale, at most 1 apart, between which the sign changes."""
    left, right = np.full(shape, -np.inf), np.full(shape, np.inf)
    u, stride = np.zeros(shape), 1.0
    for _ in range(26):
        past = value(u) >= 0
        left, right = np.where(past, left, u), np.where(past, u, right)
        if np.all(right - left <= 1):
            break
        outward = np.clip(np.where(past, u - stride, u + stride), -_FARTHEST, _FARTHEST)
        u, stride = np.where(np.isfinite(right - left), (left + right) / 2, outward), 1.7 * stride
    return left, right


def _narrow(value: Callable[[Array], Array], a: Array, b: Array) -> Array:
    """False position as amended by Anderson and Björck; bisection once that proves slow."""
    at_a, at_b = value(a), value(b)
    done = ~np.isfinite(a + b)
    for turn in range(70):
        x = b - at_b * (b - a) / (at_b - at_a)
        done |= (abs(x - b) <= 2e-16 * abs(b)) & (turn > 0) | (abs(b - a) <= 4e-16 * abs(b))
        if done.all():
            break
        usable = ((x - a) * (b - x) >= 0) & (turn < 14)
        x = np.where(done, b, np.where(usable, x, (a + b) / 2))
        y = value(x)
        crossed, damping = (y >= 0) != (at_b >= 0), 1 - y / at_b
        at_a = np.where(crossed, at_b, at_a * np.where(damping > 0, damping, 0.5))
        a, b, at_b = np.where(crossed, b, a), x, y
    return b

"""Definite integrals at the working precision, by tanh-sinh quadrature between the kinks."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import mpmath
import sympy
from flint import acb, ctx

from qsym.algebra.precise import Number, Point, from_mpmath, to_mpmath, working_bits
from qsym.errors import NoConvergence

MAX_QUADRATURE_BITS = 900
_MAX_SPLITS = 40
_REACH, _STRIDE = 24, 3


def integral(at: Point, expr: sympy.Integral) -> Number:
    *inner, (x, low, high) = expr.limits
    body = sympy.Integral(expr.function, *inner) if inner else expr.function
    if ctx.prec > MAX_QUADRATURE_BITS:
        raise NoConvergence(f"The integral over {x} does not reach the digits asked for.")
    start, end = to_mpmath(at(low)), to_mpmath(at(high))
    inside = {to_mpmath(at(kink)) for kink in kinks(body, x)}
    between = sorted((k for k in inside if (k - start) * (end - k) > 0), reverse=end < start)
    ends = [start, *between, end]

    def integrand(t: Any) -> Any:
        if t in ends:
            return mpmath.mpf(0)
        with working_bits(mpmath.mp.prec + 30):
            return to_mpmath(at.bind({x: from_mpmath(t)})(body))

    cuts = [start, *(cut for a, b in pairwise(ends) for cut in (*_peak(integrand, a, b), b))]
    return sum((_piece(integrand, a, b) for a, b in pairwise(cuts)), acb(0))


def kinks(body: sympy.Expr, x: sympy.Symbol) -> set[sympy.Expr]:
    """The places where a case distinction that is linear in `x` switches."""
    switches = [r.lhs - r.rhs for r in body.atoms(sympy.core.relational.Relational)]
    switches += [f.args[0] for f in body.atoms(sympy.Abs, sympy.Heaviside, sympy.sign)]
    switches += [a - b for f in body.atoms(sympy.Min, sympy.Max) for a in f.args for b in f.args]
    found = set()
    for switch in switches:
        slope = switch.diff(x)
        if slope != 0 and not slope.has(x) and switch.free_symbols <= body.free_symbols:
            found.add(-switch.xreplace({x: sympy.S.Zero}) / slope)
    return found


def _peak(integrand: Callable[[Any], Any], start: Any, end: Any) -> list[Any]:
    """The top of a peak so narrow that the nodes might step over it, if there is one.

    Nothing underflows here, so a peak's far flanks show the way to it.
    """
    if not start < end:
        return []

    def place(u: Any) -> Any:
        if mpmath.isinf(start) and mpmath.isinf(end):
            return mpmath.sinh(u)
        if mpmath.isinf(start) or mpmath.isinf(end):
            return start + mpmath.exp(u) if mpmath.isinf(end) else end - mpmath.exp(u)
        return start + (end - start) / (1 + mpmath.exp(-u / 4))

    def height(u: Any) -> Any:
        return abs(integrand(place(u)))

    heights = {u: height(u) for u in range(-_REACH, _REACH + 1, _STRIDE)}
    top = max(heights, key=heights.__getitem__)
    if (
        abs(top) == _REACH
        or max(heights[top - _STRIDE], heights[top + _STRIDE]) * 1e6 >= heights[top]
    ):
        return []
    low, high = mpmath.mpf(top - _STRIDE), mpmath.mpf(top + _STRIDE)
    for _ in range(50):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = (left, high) if height(left) < height(right) else (low, right)
    return [place(low)]


def _piece(integrand: Callable[[Any], Any], start: Any, end: Any) -> acb:
    """mpmath's tolerance is absolute, so the integrand is scaled by a first estimate."""
    if start == end:
        return acb(0)
    tolerance = mpmath.ldexp(1, 16 - ctx.prec)
    scale = abs(mpmath.quad(lambda t: abs(integrand(t)), [start, end], maxdegree=2)) or 1
    missed = _beyond_the_nodes(integrand, start, end)
    total, radius, todo = 0, missed, [(start, end)]
    for _ in range(_MAX_SPLITS):
        a, b = todo.pop()
        value, error = _scaled(integrand, a, b, scale)
        if not 1e-3 < abs(value) / scale < 1e3 and (a, b) == (start, end) and abs(value) > error:
            scale = abs(value)
            value, error = _scaled(integrand, a, b, scale)
        if error <= max(tolerance * scale, 1000 * missed):
            total, radius = total + value, radius + error + abs(value) * mpmath.eps
        else:
            middle = _middle(a, b)
            todo += [(middle, b), (a, middle)]
        if not todo:
            return from_mpmath(total, radius)
    raise NoConvergence("An integral diverges, or its integrand is too rough to be integrated.")


def _beyond_the_nodes(integrand: Callable[[Any], Any], start: Any, end: Any) -> Any:
    """What lies between an end and the last node: much, where the integrand has a pole there."""
    with mpmath.workprec(ctx.prec + 20):
        sliver = mpmath.ldexp(end - start if mpmath.isfinite(end - start) else 1, -ctx.prec - 10)
        near = (
            x
            for x in (start + sliver, end - sliver)
            if mpmath.isfinite(x) and x not in (start, end)
        )
        return 16 * sum(abs(sliver * integrand(x)) for x in near)


def _scaled(integrand: Callable[[Any], Any], a: Any, b: Any, scale: Any) -> tuple[Any, Any]:
    value, error = mpmath.quad(lambda t: integrand(t) / scale, [a, b], error=True)
    return value * scale, error * scale


def _middle(a: Any, b: Any) -> Any:
    if mpmath.isinf(a) and mpmath.isinf(b):
        return mpmath.mpf(0)
    if mpmath.isinf(a) or mpmath.isinf(b):
        finite, infinite = (b, a) if mpmath.isinf(a) else (a, b)
        return finite + mpmath.sign(infinite) * 8 * (abs(finite) + 1)
    return (a + b) / 2

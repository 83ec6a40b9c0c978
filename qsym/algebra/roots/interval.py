"""The one root of an equation in an interval, enclosed by a certified change of sign.

The ends are never evaluated, so they may be roots themselves, poles, or infinite. The search runs
on a logarithmic scale from both ends, so a root at 1e-1000, or 1e-12 below the upper end, is no
harder than any other. In doubles, SciPy's `elementwise.find_root` is not used, because it took four
to eight times as long as the loop here and gives no error bound.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import sympy
from flint import acb, arb, ctx, fmpq
from sympy.core.symbol import Str

from qsym.algebra.arithmetic import Imprecise, Number
from qsym.algebra.letters import free_name
from qsym.algebra.names import name
from qsym.algebra.precise import Point
from qsym.algebra.rational import fraction, is_rational_in
from qsym.algebra.region import Region, decide
from qsym.algebra.roots.binding import bind, call, drift
from qsym.algebra.roots.explicit import explicit_roots
from qsym.algebra.special import Array, Floats, Special
from qsym.errors import NoConvergence

_FARTHEST = 2**62
"""The search comes as close as 2^−_FARTHEST to a finite end."""
_FARTHEST_DOUBLE = 1000.0


def root_between(
    rising: sympy.Expr, x: sympy.Symbol, low: Any, high: Any, letter: str = "x_0"
) -> Root:
    """The point of (low, high) below which `rising` is negative and above which it is positive."""
    own = {"positive": True} if sympy.S(low).is_nonnegative else {"real": True}
    return Root(bind(x, rising, **own), sympy.S(low), sympy.S(high), Str(letter))


class Root(Special):
    """The root of an equation in an interval. `root_between` makes one."""

    __slots__ = ()

    equation = property(lambda self: self.args[0])
    low = property(lambda self: self.args[1])
    high = property(lambda self: self.args[2])

    def eval_arb(self, at: Point) -> Number:
        @cache  # A value may cost a numerical inversion, and an exact ball can be a key.
        def value(x: arb) -> arb:
            return acb(at.apply(self.equation, acb(x))).real

        ends = (at(end) for end in (self.low, self.high))
        low, high = (None if isinstance(end, float) else acb(end).real for end in ends)

        def place(u: fmpq) -> arb:
            return between(low, high, arb(2) ** arb(u)).mid()

        return acb(narrow(value, *map(place, _bracket(value, place))))

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
        return _root_in_doubles(self.equation, self.low, self.high, at)

    def costly(self, at: Point) -> bool:
        return False

    def explicit(self, given: Region = ()) -> sympy.Expr | None:
        """The root in radicals, if it has a short form that the inequalities single out."""
        (x,), equation = self.equation.variables, self.equation.expr
        if not is_rational_in(equation, x):
            return None
        for root in explicit_roots(fraction(equation)[0], x, given=given) or ():
            if not root.has(sympy.I) and self._encloses(root, given):
                return root
        return None

    def _encloses(self, root: sympy.Expr, given: Region) -> bool:
        pairs = (self.low, root), (root, self.high)
        finite = (pair for pair in pairs if not (pair[0].is_infinite or pair[1].is_infinite))
        return all(decide(sympy.Lt(*pair, evaluate=False), given) for pair in finite)

    def closed_form(self) -> sympy.Expr | None:
        return self.explicit()

    def canonical(self) -> sympy.Expr:
        return Root(*self.args[:3], Str("x_0"))

    def notation(self) -> sympy.Expr:
        return name(free_name([self.args[3].name], self))

    def legend(self) -> tuple[Any, ...]:
        shown = self.notation()
        sentence = "$#$ is the root of $# = 0$ in $(#, #)$."
        return sentence, shown, call(self.equation, shown), self.low, self.high

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr:
        return call(drift(self.equation, x), self)

    def _eval_is_extended_real(self) -> bool:
        return True

    def _eval_is_finite(self) -> bool:
        return True

    def _eval_is_extended_positive(self) -> bool | None:
        return True if self.low.is_nonnegative else None

    def _eval_is_extended_negative(self) -> bool | None:
        return True if self.high.is_nonpositive else None


def between(low: Any, high: Any, grown: Any) -> Any:
    """Map `grown` from (0, ∞) onto the interval, preserving order.

    An infinite end is None. The numbers may be exact, balls, arrays or expressions.
    """
    if low is None:
        return (grown if high is None else high) - 1 / grown
    return low + grown if high is None else (low + high * grown) / (1 + grown)


def _bracket(value: Callable[[arb], arb], place: Callable[[fmpq], arb]) -> tuple[fmpq, fmpq]:
    """Two points of the logarithmic scale, at most 2 apart, with certain signs − and +."""
    ends: dict[bool, fmpq] = {}
    u, stride = fmpq(0), 1
    while len(ends) < 2 or ends[True] - ends[False] > 2:
        y = value(place(u))
        if y.contains(0):
            u += fmpq(1, 7)
            y = value(place(u))
        if y.contains(0):
            raise Imprecise
        ends[bool(y > 0)] = u
        if len(ends) == 2:
            u = (ends[False] + ends[True]) / 2
        elif stride > _FARTHEST:
            raise NoConvergence("An equation has no root in the interval where one is needed.")
        else:
            u += -stride if y > 0 else stride
            stride = stride + 1 + stride // 2
    return ends[False], ends[True]


def narrow(value: Callable[[arb], arb], a: arb, b: arb) -> arb:
    """Narrow a bracket by the secant method, with bisection whenever that is slow."""
    last, before = (b, value(b).mid()), (a, value(a).mid())
    strides = [2 * (b - a)] * 2
    for _ in range(4 * ctx.prec):
        grain = max(a.abs_upper(), b.abs_upper()) * arb(2) ** (3 - ctx.prec)
        if not b - a > 4 * grain:
            break
        x = (last[0] - last[1] * (last[0] - before[0]) / (last[1] - before[1])).mid()
        if abs(x - last[0]) < grain:
            return _around(value, last[0], grain, a, b)
        if not (a < x < b and abs(x - last[0]) < strides[-2] / 2):
            x = ((a + b) / 2).mid()
        y = value(x)
        if y.contains(0):
            blur = y.rad() * abs((last[0] - before[0]) / (last[1] - before[1])).mid()
            return _around(value, x, blur.upper() if blur > grain else grain, a, b)
        a, b = (a, x) if y > 0 else (x, b)
        strides.append(abs(x - last[0]))
        last, before = (x, y.mid()), last
    return a.union(b)


def _around(value: Callable[[arb], arb], x: arb, reach: arb, a: arb, b: arb) -> arb:
    """A ball between the nearest points on both sides of `x` at which the signs are certain."""

    def certain(side: int, end: arb) -> arb:
        step = 4 * reach
        while side * (end - (probe := (x + side * step).mid())) > 0:
            if side * value(probe) > 0:
                return probe
            step *= 64
        return end

    return certain(-1, a).union(certain(1, b))


def _root_in_doubles(
    rising: sympy.Lambda, low: sympy.Expr, high: sympy.Expr, at: Floats
) -> tuple[Array, Array]:
    """The root at many points at once, and a bound on its relative error."""
    import numpy as np

    (x,) = rising.variables
    own = (at(y) for y in sympy.Tuple(rising, low, high).free_symbols)
    shape = np.broadcast_shapes(*map(np.shape, own))

    def value(points: Array) -> tuple[Array, Array]:
        y, error = at.extended({x: (points, np.float64(0))}).bounded(rising.expr)
        return np.real(y) + np.zeros(points.shape), error

    def place(u: Array) -> Array:
        start, end = (None if x.is_infinite else at(x) for x in (low, high))
        return between(start, end, np.exp2(u))

    ends = _bracket_in_doubles(lambda u: value(place(u))[0], shape or (1,))
    root = _narrow_in_doubles(lambda points: value(points)[0], *map(place, ends))
    bound, reach = np.full(root.shape, np.inf), 1e-15
    while reach < 1e-9 and np.isinf(bound).any():
        below, above = root - reach * abs(root), root + reach * abs(root)
        (down, down_error), (up, up_error) = value(below), value(above)
        sure = (-down > down_error) & (up > up_error) & (at(low) < below) & (above < at(high))
        bound, reach = np.where(sure, np.minimum(bound, reach), bound), 4 * reach
    return root.reshape(shape), bound.reshape(shape)


def _bracket_in_doubles(
    value: Callable[[Array], Array], shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """Points of the logarithmic scale, at most 1 apart, between which the sign changes."""
    import numpy as np

    left, right = np.full(shape, -np.inf), np.full(shape, np.inf)
    u, stride = np.zeros(shape), 1.0
    for _ in range(26):
        past = value(u) >= 0
        left, right = np.where(past, left, u), np.where(past, u, right)
        if np.all(right - left <= 1):
            break
        outward = np.clip(
            np.where(past, u - stride, u + stride), -_FARTHEST_DOUBLE, _FARTHEST_DOUBLE
        )
        u, stride = np.where(np.isfinite(right - left), (left + right) / 2, outward), 1.7 * stride
    return left, right


def _narrow_in_doubles(value: Callable[[Array], Array], a: Array, b: Array) -> Array:
    """Narrow the brackets by the Anderson–Björck method, and by bisection if that is slow."""
    import numpy as np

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

"""The inverse of a Laplace transform that has no closed form.

It uses Abate and Whitt's Euler algorithm: the trapezoidal rule for the Bromwich integral, with
Euler summation. That needs the transform only in the right half-plane, where it always exists.
`spectrum` determines how far to sum. If longer sums do not settle, as at a kink, no value is
returned. Kinks that come from factors exp(−ds) are avoided by inverting each delay separately.
"""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict
from functools import lru_cache, partial
from typing import Any

import sympy
from flint import acb, arb, ctx, fmpq

from qsym.algebra.arithmetic import Number, as_fraction, working_bits
from qsym.algebra.inversion import euler
from qsym.algebra.inversion.delays import quotient_of_delays, reachable, stepwise
from qsym.algebra.letters import free_symbol
from qsym.algebra.precise import Point
from qsym.algebra.rational import is_rational_in
from qsym.algebra.roots import multiplied_out
from qsym.algebra.roots.binding import bind, call
from qsym.algebra.roots.polynomials import coefficients
from qsym.algebra.series import NotAnalytic, limit
from qsym.algebra.special import Array, Floats, Special
from qsym.errors import NoConvergence

MAX_DELAYS = 16
_FEW_DELAYS = 6
_NO_DELAY = fmpq(0)


class InverseLaplace(Special):
    """The arguments are the transform, as a `Lambda`, and the time."""

    __slots__ = ()

    def eval_arb(self, at: Point) -> Number:
        transform, time = self.args
        side = at.compare(time, sympy.S.Zero)
        if side <= 0:
            return fmpq(0) if side else _at_the_start(transform, at)
        t, sides = as_fraction(at(time)), _polynomials(transform)
        found = stepwise(sides[0], sides[1], at, t) if sides else None
        if found is None:
            found = _delay_by_delay(transform, at, t)
        if found is None:
            found = euler.inverse(transform, at, t)
        exact = isinstance(at(time), fmpq)
        return found if exact else found * (1 + 64 * at.ball(time).rad() / t * arb(0, 1))

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
        from qsym.algebra.inversion.doubles import inverse

        return inverse(self.args[0], self.args[1], at)

    def closed_form(self) -> sympy.Expr | None:
        return _initial_value(self.args[0]) if self.args[1] == 0 else None

    def notation(self) -> tuple[Any, ...]:
        s = free_symbol("s", self)
        return "L^{-1}[#](#)", call(self.args[0], s), self.args[1]

    def legend(self) -> tuple[Any, ...]:
        return ("$L^{-1}$ is the inverse Laplace transform, which is evaluated numerically.",)

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr | None:
        s = sympy.Dummy("s")
        body, time = call(self.args[0], s), self.args[1]
        start = _initial_value(self.args[0]) if time.has(x) else 0
        if start is None:
            return None
        return InverseLaplace(bind(s, body.diff(x) + (s * body - start) * time.diff(x)), time)


@lru_cache(maxsize=64)
def _initial_value(transform: sympy.Lambda) -> sympy.Expr | None:
    s = sympy.Dummy("s", positive=True)
    try:
        return limit(s * multiplied_out(call(transform, s), s), s, sympy.oo)
    except NotAnalytic:
        return None


def _at_the_start(transform: sympy.Lambda, at: Point) -> Number:
    """The value at t = 0, the limit of s·F(s): exact if known, else from two very large s."""
    if (known := _initial_value(transform)) is not None:
        return at(known)
    places = acb(2**ctx.prec), acb(4**ctx.prec)
    with working_bits(4 * ctx.prec):
        near, far = (s * acb(at.apply(transform, s)) for s in places)
    if far.abs_lower() > 2 * near.abs_upper():
        return math.inf
    return far + arb(0, (2 * abs(far - near)).upper())


@lru_cache(maxsize=64)
def _polynomials(transform: sympy.Lambda) -> tuple[Any, ...] | None:
    """Each delay's polynomial in the numerator and the denominator, if `stepwise` applies."""
    (s,) = transform.variables
    sides = quotient_of_delays(multiplied_out(transform.expr, s), s)
    if len(sides[1]) == 1 or not all(is_rational_in(p, s) for side in sides for p in side.values()):
        return None
    return tuple([(d, coefficients(part, s)) for d, part in side.items()] for side in sides)


def _delay_by_delay(transform: sympy.Lambda, at: Point, t: fmpq) -> acb | None:
    """Expand in the exponentials and invert each smooth term; None if there are too many."""
    (s,) = transform.variables
    top, bottom = quotient_of_delays(transform.expr, s)
    lengths = {delay: as_fraction(at(delay)) for delay in (*top, *bottom)}
    first = min(lengths[delay] for delay in bottom)
    starts, steps = ([lengths[delay] - first for delay in side] for side in (top, bottom))
    delays = reachable(starts, steps, t, MAX_DELAYS) if len(bottom) > 1 else None
    if delays is None:
        return None
    if len(delays) > _FEW_DELAYS and t not in delays:
        # Late kinks are usually mild, and then one short sum is enough for all the terms.
        with contextlib.suppress(NoConvergence):
            return euler.inverse(transform, at, t, hurried=True)

    def parts(place: acb) -> list[dict[fmpq, acb]]:
        there = at.bind({s: place})
        sides: list[dict[fmpq, acb]] = []
        for side, offsets in ((top, starts), (bottom, steps)):
            sides.append(defaultdict(acb))
            for offset, part in zip(offsets, side.values(), strict=True):
                sides[-1][offset] += there(part)
        return sides

    def converges(place: acb) -> bool:
        below = parts(place)[1]
        return 2 * sum(abs(c * (-place * d).exp()) for d, c in below.items() if d) < abs(
            below[_NO_DELAY]
        )

    def term(place: acb, last: fmpq) -> acb:
        above, below = parts(place)
        found: dict[fmpq, acb] = {}
        for delay in delays[: delays.index(last) + 1]:
            earlier = (c * found[delay - d] for d, c in below.items() if d and delay - d in found)
            found[delay] = (above[delay] - sum(earlier)) / below[_NO_DELAY]
        return found[last]

    # The terms have poles that cancel in their sum. By Rouché's theorem these lie left of `edge`.
    edges = (fmpq(2) ** k / t for k in range(8))
    edge = next((x for x in edges if all(converges(acb(x, k * x / 2)) for k in range(24))), None)
    if edge is None:
        return None

    def shifted(delay: fmpq, place: acb) -> acb:
        return term(place + edge, delay)

    total, far = acb(0), acb(2) ** (200 * ctx.prec)
    for delay in delays:
        if delay == t:
            total += far * term(far, delay) + arb(0, arb(2) ** -ctx.prec)
        else:
            series = euler.BromwichSeries(partial(shifted, delay), t - delay)
            damped = series.total(*euler.reach(transform, at, t - delay))
            total += damped * arb(edge * (t - delay)).exp()
    return total

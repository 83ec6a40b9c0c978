"""The inverse of a Laplace transform that has no closed form.

It is the Bromwich integral by the trapezoidal rule, with Euler summation (Abate and Whitt). That
asks for the transform only in the right half-plane, where it always exists. The error is estimated
from sums of three lengths, and where they do not settle, as at a kink, there is no value. Kinks
that come from factors exp(−ds) are avoided by inverting delay by delay.
"""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict
from functools import lru_cache
from typing import Any

import sympy
from flint import acb, arb, ctx, fmpq

from qsym.algebra.inversion.delays import quotient_of_delays, reachable, stepwise
from qsym.algebra.letters import free_symbol
from qsym.algebra.precise import Number, Point, as_fraction, working_bits
from qsym.algebra.rational import is_rational_in
from qsym.algebra.roots import multiplied_out
from qsym.algebra.roots.binding import bind, call
from qsym.algebra.roots.polynomials import coefficients
from qsym.algebra.series import NotAnalytic, limit
from qsym.algebra.special import UNIT, Array, Floats, Special
from qsym.errors import NoConvergence

MAX_BITS = 5_000
MAX_EVALUATIONS = 6_000
MAX_DELAYS = 16
_FEW_DELAYS = 6
_NO_DELAY = fmpq(0)


class InverseLaplace(Special):
    """The arguments are the transform, as a `Lambda`, and the time."""

    __slots__ = ()

    def ball(self, at: Point) -> Number:
        transform, time = self.args
        side = at.compare(time, sympy.S.Zero)
        if side <= 0:
            return fmpq(0) if side else _at_the_start(transform, at)
        t, sides = as_fraction(at(time)), _polynomials(transform)
        found = stepwise(sides[0], sides[1], at, t) if sides else None
        if found is None:
            found = _delay_by_delay(transform, at, t)
        if found is None:
            found = _euler(lambda s: acb(at.apply(transform, s)), t)
        exact = isinstance(at(time), fmpq)
        return found if exact else found * (1 + 64 * at.ball(time).rad() / t * arb(0, 1))

    def kernel(self, at: Floats) -> tuple[Array, Array] | None:
        import numpy as np

        (s,), body = self.args[0].variables, self.args[0].expr
        t = at(self.args[1])
        shape = np.broadcast_shapes(np.shape(t), *(np.shape(at(x)) for x in self.free_symbols))
        t = np.broadcast_to(t, shape).reshape(-1)
        nodes, weights = _nodes()
        sums, rounding = np.zeros((len(weights), t.size)), np.zeros(t.size)
        block = max(1, 50_000 // t.size)
        for k in range(0, len(nodes), block):
            there = at.bind({s: nodes[k : k + block, None] / t})
            values = there(body)
            sums += (weights[:, k : k + block] @ values).real
            noise = abs(values) * (np.nan_to_num(there.error(body), nan=0.0) + 2 * UNIT)
            rounding += abs(weights[0, k : k + block]) ** 2 @ noise**2
        error = abs(sums[1:] - sums[0]).max(axis=0) * 2 + np.sqrt(rounding) + 3e-16 * t
        relative = error / abs(sums[0]) + 50 * at.error(self.args[1])
        return (sums[0] / t).reshape(shape), relative.reshape(shape)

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
    """The limit of s·F(s): exact if it is known, and else from two very large s."""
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
    """For numerator and denominator, each delay with its coefficients; None if there are none."""
    (s,) = transform.variables
    sides = quotient_of_delays(multiplied_out(transform.expr, s), s)
    if len(sides[1]) == 1 or not all(is_rational_in(p, s) for side in sides for p in side.values()):
        return None
    return tuple([(d, coefficients(part, s)) for d, part in side.items()] for side in sides)


def _delay_by_delay(transform: sympy.Lambda, at: Point, t: fmpq) -> acb | None:
    """Expand in the exponentials and invert each term, which has no kink; None if they are many."""
    (s,) = transform.variables
    top, bottom = quotient_of_delays(transform.expr, s)
    lengths = {delay: as_fraction(at(delay)) for delay in (*top, *bottom)}
    first = min(lengths[delay] for delay in bottom)
    starts, steps = ([lengths[delay] - first for delay in side] for side in (top, bottom))
    delays = reachable(starts, steps, t, MAX_DELAYS) if len(bottom) > 1 else None
    if delays is None:
        return None
    if len(delays) > _FEW_DELAYS and t not in delays:
        # Late kinks are mostly smooth, and then one short sum does for all the terms.
        with contextlib.suppress(NoConvergence):
            return _euler(lambda place: acb(at.apply(transform, place)), t, hurried=True)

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

    # The terms have poles that their sum has not. By Rouché's theorem they lie to the left of this.
    edges = (fmpq(2) ** k / t for k in range(8))
    edge = next((x for x in edges if all(converges(acb(x, k * x / 2)) for k in range(24))), None)
    if edge is None:
        return None
    total, far = acb(0), acb(2) ** (200 * ctx.prec)
    for delay in delays:
        if delay == t:
            total += far * term(far, delay) + arb(0, arb(2) ** -ctx.prec)
        else:
            damped = _euler(lambda place, d=delay: term(place + edge, d), t - delay)
            total += damped * arb(edge * (t - delay)).exp()
    return total


def _euler(transform: Any, t: fmpq, hurried: bool = False) -> acb:
    """Partial sums n to 2n are averaged, so a kink that is not at t itself fades geometrically."""
    bits = ctx.prec
    if bits > MAX_BITS:
        raise NoConvergence(f"A numerical inversion needs more than {MAX_BITS:,} bits.")
    n = int(0.55 * bits) + 4
    most, share = (min(16 * n, MAX_EVALUATIONS), 1) if hurried else (MAX_EVALUATIONS, 0.75)
    with working_bits(2 * bits + 40):
        damping = arb(int(0.35 * bits) + 4)
        scale = damping.exp() / t
        sums: list[arb] = []
        estimates: list[arb] = []
        while len(estimates) < 3 or 2 * n <= most:
            for k in range(len(sums), 2 * n + 1):
                term = _node(transform, damping, k, t, 3 * bits // 2 + 10).real * scale
                sums.append(sums[-1] + (-1) ** k * term if k else term / 2)
            weighted = (arb.bin_uiui(n, j) * x for j, x in enumerate(sums[n:]))
            estimates.append(sum(weighted, arb(0)) / arb(2) ** n)
            value, n = estimates[-1], n * 5 // 3
            gaps = [abs(value.mid() - earlier.mid()).upper() for earlier in estimates[-3:-1]]
            size = max(arb(1), value.abs_upper())
            if not value.is_finite() or len(gaps) == 2 and max(gaps) < size * arb(2) ** -bits:
                break
    if value.is_finite() and not max(gaps) < size * arb(2) ** (-share * bits):
        raise NoConvergence(
            f"The numerical inversion does not settle at t = {float(t):.6g}, where the function "
            "has a kink or a jump nearby. Try a point further from it, or a phase-type law."
        )
    return acb(value + arb(0, 2 * max(gaps, default=0) + size * arb(2) ** -bits))


def _node(transform: Any, damping: arb, k: int, t: fmpq, bits: int) -> acb:
    """The transform to this many bits: special functions can lose half of the working ones."""
    for factor in (1, 2, 4):
        with working_bits(factor * ctx.prec):
            value = transform(acb(damping, k * arb.pi()) / t)
        if value.rad() < arb(2) ** -bits * max(arb(t), value.abs_lower()):
            break
    return value


@lru_cache(maxsize=1)
def _nodes() -> tuple[Array, Array]:
    """Points st and three rows of weights, for doubles: the longest sum, then two shorter ones.

    Four points to each half turn keep the growth of rounding errors to exp(A/8).
    """
    import numpy as np

    damping, fold, averaged, lengths = 37.0, 4, 24, (96, 48, 24)
    k = np.arange(fold * (lengths[0] + averaged + 1))
    turns = np.exp(1j * np.pi * (k % (2 * fold)) / fold) * np.where(k == 0, 0.5, 1)
    share = np.cumsum([math.comb(averaged, j) / 2**averaged for j in range(averaged + 1)])[::-1]
    rows = [np.r_[np.ones(n), share, np.zeros(lengths[0] - n)].repeat(fold) for n in lengths]
    weights = np.array(rows) * turns * math.exp(damping / (2 * fold)) / fold
    return (damping + 2j * np.pi * k) / (2 * fold), weights

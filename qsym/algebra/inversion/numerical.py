"""The inverse of a Laplace transform that has no closed form.

It is the Bromwich integral by the trapezoidal rule, with Euler summation (Abate and Whitt). That
asks for the transform only in the right half-plane, where it always exists. The error is estimated
from sums of three lengths, and where they do not settle, as at a kink, there is no value. A
quotient of polynomials in s and exp(−ds) is inverted delay by delay instead, kinks included.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import sympy
from flint import acb, arb, ctx, fmpq

from qsym.algebra.inversion.delays import as_fraction, quotient_of_delays, stepwise
from qsym.algebra.inversion.fractions import is_rational_in
from qsym.algebra.precise import Number, Point, working_bits
from qsym.algebra.roots.binding import bind, call, free_letter
from qsym.algebra.roots.polynomials import coefficients
from qsym.algebra.series import NotAnalytic, limit
from qsym.algebra.special import Array, Floats, Special
from qsym.errors import NoConvergence

MAX_BITS = 5_000
MAX_EVALUATIONS = 6_000


class InverseLaplace(Special):
    """The arguments are the transform, as a `Lambda`, and the time."""

    __slots__ = ()

    def ball(self, at: Point) -> Number:
        transform, time = self.args
        side = at.compare(time, sympy.S.Zero)
        if side <= 0:
            return fmpq(0) if side else at(_initial_value(transform))
        t, sides = as_fraction(at(time)), _polynomials(transform)
        found = stepwise(sides[0], sides[1], at, t) if sides else None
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
            noise = abs(values) * (np.nan_to_num(there.error(body), nan=0.0) + 2.0**-52)
            rounding += abs(weights[0, k : k + block]) ** 2 @ noise**2
        error = abs(sums[1:] - sums[0]).max(axis=0) * 2 + np.sqrt(rounding) + 3e-16 * t
        relative = error / abs(sums[0]) + 50 * at.error(self.args[1])
        return (sums[0] / t).reshape(shape), relative.reshape(shape)

    def closed_form(self) -> sympy.Expr | None:
        return _initial_value(self.args[0]) if self.args[1] == 0 else None

    def notation(self) -> tuple[Any, ...]:
        s = sympy.Symbol(free_letter("s", self))
        return "L^{-1}[#](#)", call(self.args[0], s), self.args[1]

    def legend(self) -> tuple[Any, ...]:
        return ("$L^{-1}$ is the inverse Laplace transform, which is evaluated numerically.",)

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr | None:
        s = sympy.Dummy("s")
        body, time = call(self.args[0], s), self.args[1]
        try:
            moving = time.has(x) and (s * body - _initial_value(self.args[0])) * time.diff(x)
        except NotAnalytic:
            return None
        return InverseLaplace(bind(s, body.diff(x) + (moving or 0)), time)


@lru_cache(maxsize=64)
def _initial_value(transform: sympy.Lambda) -> sympy.Expr:
    s = sympy.Dummy("s", positive=True)
    return limit(s * call(transform, s), s, sympy.oo)


@lru_cache(maxsize=64)
def _polynomials(transform: sympy.Lambda) -> tuple[Any, ...] | None:
    """For numerator and denominator, each delay with its coefficients; None if there are none."""
    (s,) = transform.variables
    sides = quotient_of_delays(transform.expr, s)
    if len(sides[1]) == 1 or not all(is_rational_in(p, s) for side in sides for p in side.values()):
        return None
    return tuple([(d, coefficients(part, s)) for d, part in side.items()] for side in sides)


def _euler(transform: Any, t: fmpq) -> acb:
    bits = ctx.prec
    if bits > MAX_BITS:
        raise NoConvergence(f"A numerical inversion needs more than {MAX_BITS:,} bits.")
    averaged = n = int(0.65 * bits) + 4
    with working_bits(2 * bits + 40):
        damping = arb(2).log() * (bits + 8) / 2
        scale = damping.exp() / t
        sums: list[arb] = []
        estimates: list[arb] = []
        weights = [arb(math.comb(averaged, j)) / 2**averaged for j in range(averaged + 1)]
        while len(estimates) < 3 or n + averaged <= MAX_EVALUATIONS:
            for k in range(len(sums), n + averaged + 1):
                term = transform(acb(damping, k * arb.pi()) / t).real * scale
                sums.append(sums[-1] + (-1) ** k * term if k else term / 2)
            estimates.append(sum((w * x for w, x in zip(weights, sums[n:], strict=True)), arb(0)))
            value, n = estimates[-1], 2 * n
            gaps = [abs(value.mid() - earlier.mid()).upper() for earlier in estimates[-3:-1]]
            size = max(arb(1), value.abs_upper())
            if not value.is_finite() or len(gaps) == 2 and max(gaps) < size * arb(2) ** -bits:
                break
    if value.is_finite() and not max(gaps) < size * arb(2) ** (-0.75 * bits):
        raise NoConvergence(
            f"The numerical inversion does not settle at t = {float(t):.6g}, where the function "
            "has a kink or a jump nearby. Try a point further from it, or a phase-type law."
        )
    return acb(value + arb(0, 2 * max(gaps, default=0) + size * arb(2) ** -bits))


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

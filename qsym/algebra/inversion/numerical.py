"""The inverse of a Laplace transform that has no closed form.

It uses Abate and Whitt's Euler algorithm: the trapezoidal rule for the Bromwich integral, with
Euler summation. That needs the transform only in the right half-plane, where it always exists.
`spectrum` determines how far to sum. If longer sums do not settle, as at a kink, no value is
returned. Kinks that come from factors exp(−ds) are avoided by inverting each delay separately.
mpmath's `invertlaplace` is not used, because it gives no estimate of its error.
"""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import sympy
from flint import acb, arb, ctx, fmpq

from qsym.algebra.arithmetic import Imprecise, Number, as_fraction, working_bits
from qsym.algebra.inversion.delays import quotient_of_delays, reachable, stepwise
from qsym.algebra.inversion.spectrum import Spectrum, delays_of, lattice_step
from qsym.algebra.letters import free_symbol
from qsym.algebra.precise import Point
from qsym.algebra.rational import is_rational_in
from qsym.algebra.roots import multiplied_out
from qsym.algebra.roots.binding import bind, call
from qsym.algebra.roots.polynomials import coefficients
from qsym.algebra.series import NotAnalytic, limit
from qsym.algebra.special import Array, Floats, Special
from qsym.errors import NoConvergence, QsymError

MAX_DELAYS = 16
_FEW_DELAYS = 6
_NO_DELAY = fmpq(0)
MAX_BITS = 5_000
MAX_EVALUATIONS = 6_000
_MAX_KINKS = 3_000
_SURVEY_BITS = 192

Transform = Callable[[acb], acb]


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
            found = _by_euler(transform, at, t)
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
            return _by_euler(transform, at, t, hurried=True)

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
            series = BromwichSeries(partial(shifted, delay), t - delay)
            damped = series.total(*reach(transform, at, t - delay))
            total += damped * arb(edge * (t - delay)).exp()
    return total


def _by_euler(transform: sympy.Lambda, at: Point, t: fmpq, hurried: bool = False) -> acb:
    """The inverse at t > 0. If `hurried`, it gives up early."""
    series = BromwichSeries(lambda s: acb(at.apply(transform, s)), t)
    delays = [abs(as_fraction(at(d))) for d in delays_of(transform)[0]]
    delays = [d for d in delays if 0 < d < 2 * t]
    if not delays:
        return series.total(*reach(transform, at, t), hurried)
    periods = float(lattice_step([float(d / t) for d in delays])), float(min(delays) / t)
    harmonic = 2 / max(periods[0], _kink_distance(delays, t))
    skipped, least = reach(transform, at, t, harmonic)
    if harmonic > max(least, series.start) and any(series.oscillates(2 / x) for x in set(periods)):
        least = harmonic
    return series.total(skipped, least, hurried)


def _kink_distance(delays: list[fmpq], t: fmpq) -> float:
    """The distance between the kinks on both sides of t, divided by t; 0 if there are too many."""
    kinks = reachable([fmpq(0)], delays, t + min(delays), _MAX_KINKS)
    if kinks is None:
        return 0.0
    return float((min(x for x in kinks if x > t) - max(x for x in kinks if x <= t)) / t)


def reach(transform: sympy.Lambda, at: Point, t: fmpq, harmonic: float = 0) -> tuple[float, float]:
    """`Spectrum.reach` at one point. Close times share the work, as in a search for a quantile."""
    octaves = math.floor(2 * float(arb(t).log()) / math.log(2)) / 2
    rounded = fmpq(2) ** math.floor(octaves) * (fmpq(7, 5) if octaves % 1 else 1)
    stretch = float(t / rounded)
    values = tuple((x, as_fraction(at(x))) for x in sorted(transform.free_symbols, key=str))
    harmonic = 2.0 ** math.ceil(math.log2(harmonic / stretch)) if harmonic else 0
    skipped, least = _rounded_reach(transform, values, rounded, ctx.prec, harmonic)
    return skipped * stretch, least * stretch


@lru_cache(maxsize=256)
def _rounded_reach(
    transform: sympy.Lambda, values: Any, t: fmpq, bits: int, harmonic: float
) -> Any:
    import numpy as np

    at = Point(dict(values))

    def value(expr: sympy.Expr, place: complex) -> tuple[complex, float]:
        for factor in (1, 4):
            with working_bits(factor * _SURVEY_BITS):
                try:
                    ball = at.bind({transform.variables[0]: acb(place) / t}).ball(expr)
                except (Imprecise, ZeroDivisionError, QsymError):
                    break
            if ball.is_finite() and (factor > 1 or ball.rel_accuracy_bits() > 53):
                return complex(ball), float(ball.rad())
        return math.nan, math.inf

    def sample(expr: sympy.Expr, rows: Array, places: Array) -> tuple[Array, Array]:
        found = np.array([[value(expr, complex(x)) for x in row] for row in places])
        return found[..., 0], found[..., 1].real

    with np.errstate(all="ignore"):
        spectrum = Spectrum(transform, sample, bits, 0.7 * bits)
        return tuple(float(x[0]) for x in spectrum.reach(np.full(1, harmonic)))


class BromwichSeries:
    """The alternating series that results from the trapezoidal rule for the Bromwich integral."""

    def __init__(self, transform: Transform, t: fmpq) -> None:
        self.transform, self.t, self.bits = transform, t, ctx.prec
        if self.bits > MAX_BITS:
            raise NoConvergence(f"A numerical inversion needs more than {MAX_BITS:,} bits.")
        self.start = 1.5 * self.bits
        self.damping = int(0.35 * self.bits) + 4
        with working_bits(2 * self.bits + 40):
            # The mean size of the function up to some 3t. Errors are measured against it, so that
            # the unit of time makes no difference.
            self.size = abs(transform(acb(1 / (arb.pi() * t)))).upper() / (3 * t)
        if not self.size.is_finite():
            raise Imprecise

    def _term(self, k: int) -> acb:
        """The k-th term. The precision is raised if special functions lose too many bits."""
        small = arb(2) ** -(3 * self.bits // 2 + 10)
        for factor in (1, 2, 4):
            with working_bits(factor * ctx.prec):
                value = self.transform(acb(self.damping, k * arb.pi()) / self.t)
            if value.rad() < small * max((self.size * self.t).mid(), value.abs_lower()):
                break
        return (-1) ** k * value * arb(self.damping).exp() / self.t

    def _average(self, values: list[Any]) -> Any:
        """Average with Euler's binomial weights or, for many values, with a wider Gaussian window.

        With the latter, the effect of a kink at a distance d fades like exp(−cnd), not exp(−cnd²).
        """
        n, decay = len(values) - 1, int(0.7 * self.bits) + self.damping
        if n <= 2 * decay:
            weights = [arb.bin_uiui(n, j) for j in range(n + 1)]
        else:
            weights = [arb(-decay * fmpq(2 * j - n, n) ** 2).exp() for j in range(n + 1)]
        return sum(w * x for w, x in zip(weights, values, strict=True)) / sum(weights)

    def oscillates(self, frequency: float) -> bool:
        """Whether the terms near this frequency contribute to the sum."""
        if frequency < self.start:
            return False
        with working_bits(2 * self.bits + 40):
            around = range(round(frequency) - self.bits, round(frequency) + self.bits + 1)
            amplitude = abs(self._average([self._term(k) for k in around]))
            return not amplitude * self.bits < self.size * arb(2) ** -self.bits

    def total(self, skipped: float, least: float, hurried: bool = False) -> acb:
        """Partial sums n to 2n are averaged, for larger and larger n, until three results agree.

        They are counted from the `skipped` terms on, and the last n is at least `least`.
        """
        bits, first, n = self.bits, math.ceil(skipped), int(0.55 * self.bits) + 4
        most, share = (min(16 * n, MAX_EVALUATIONS), 1) if hurried else (MAX_EVALUATIONS, 0.75)
        if least > self.start and 2 * least > most:
            raise self._unsettled()
        with working_bits(2 * bits + 40):
            sums = [self._term(0).real / 2]
            estimates: list[arb] = []
            length = 0
            while len(estimates) < 3 or 2 * n <= most or length < least:
                for k in range(len(sums), first + 2 * n + 1):
                    sums.append(sums[-1] + self._term(k).real)
                estimates.append(value := self._average(sums[first + n :]))
                if not value.is_finite():
                    return acb(value)
                length, n = n, n * 5 // 3
                differences = [
                    abs(value.mid() - earlier.mid()).upper() for earlier in estimates[-3:-1]
                ]
                size = max(self.size.upper(), value.abs_upper())
                if (
                    len(differences) == 2
                    and length >= least
                    and max(differences) <= size * arb(2) ** -bits
                ):
                    break
        if not max(differences) <= size * arb(2) ** (-share * bits):
            raise self._unsettled()
        return acb(value + arb(0, 2 * max(differences) + size * arb(2) ** -bits))

    def _unsettled(self) -> NoConvergence:
        return NoConvergence(
            f"The numerical inversion does not settle at t = {float(self.t):.6g}, where the "
            "function has a kink, a jump or a fine ripple nearby. Try a point further from it, "
            "or a phase-type distribution."
        )

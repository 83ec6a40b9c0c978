"""Numerical inversion of a Laplace transform with Arb, by Abate and Whitt's Euler algorithm.

mpmath's `invertlaplace` is not used, because it gives no estimate of its error.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import sympy
from flint import acb, arb, ctx, fmpq

from qsym.algebra.arithmetic import Imprecise, as_fraction, working_bits
from qsym.algebra.inversion.delays import reachable
from qsym.algebra.inversion.spectrum import Spectrum, delays_of, lattice_step
from qsym.algebra.precise import Point
from qsym.algebra.special import Array
from qsym.errors import NoConvergence, QsymError

MAX_BITS = 5_000
MAX_EVALUATIONS = 6_000
_MAX_KINKS = 3_000
_SURVEY_BITS = 192

Transform = Callable[[acb], acb]


def inverse(transform: sympy.Lambda, at: Point, t: fmpq, hurried: bool = False) -> acb:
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
    skipped, least = _reach(transform, values, rounded, ctx.prec, harmonic)
    return skipped * stretch, least * stretch


@lru_cache(maxsize=256)
def _reach(transform: sympy.Lambda, values: Any, t: fmpq, bits: int, harmonic: float) -> Any:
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

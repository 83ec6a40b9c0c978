"""Named distributions that have a density."""

from typing import Any

import sympy

from qsym.algebra.conditions import merge, nonnegative, parameters, positive, require, whole
from qsym.algebra.exact import exact
from qsym.algebra.incomplete import GammaHead, GammaTail, NormalCdf
from qsym.algebra.linear import solve
from qsym.algebra.rational import cancel
from qsym.algebra.substitution import power
from qsym.algebra.text import text
from qsym.distributions import tails, transforms
from qsym.distributions.base import Distribution
from qsym.distributions.phases import Phases, in_series
from qsym.errors import ModelError, TooLarge
from qsym.formula import RIGHT, Equal, Formula
from qsym.formula.calls import constructed

MAX_SHAPE = 10_000


@constructed
class Gamma(Distribution):
    """The distribution with a density proportional to t^(shape − 1)·exp(−rate·t)."""

    def __init__(self, shape: Any, rate: Any) -> None:
        self._shape, self._rate = exact(shape, "the shape"), exact(rate, "the rate")
        if self._shape.is_Rational and self._shape > MAX_SHAPE:
            raise TooLarge(
                f"A shape of {text(self._shape)} is past the limit of {MAX_SHAPE:,}. "
                "Such a distribution is almost constant, so use Deterministic."
            )
        self._parameters = (self._shape, self._rate)
        self._conditions = merge(
            positive(self._shape, "the shape"), positive(self._rate, "the rate")
        )

    def _pdf(self, t: sympy.Symbol) -> Formula:
        k, rate = self._parameters
        scale = sympy.factorial(k - 1) if k.is_integer else sympy.gamma(k)
        density = power(rate, k) * t ** (k - 1) * sympy.exp(-rate * t) / scale
        return self._define("pdf", t, density, f"The {type(self).__name__} density.")

    def _lst(self, s: sympy.Symbol) -> Formula:
        k, rate = self._parameters
        return transforms.lst(self, s, written=power(rate / (rate + s), k))

    def _sf(self, t: sympy.Symbol) -> Formula:
        return tails.by_integration(self, "sf", t, GammaTail(self._shape, self._rate * t))

    def _cdf(self, t: sympy.Symbol) -> Formula:
        return tails.by_integration(self, "cdf", t, GammaHead(self._shape, self._rate * t))

    def _phases(self) -> Phases | None:
        k, rate = self._parameters
        return in_series((rate,) * k, (sympy.S.One,) * (k - 1)) if k.is_Integer else None


@constructed
class Erlang(Gamma):
    """The sum of `k` exponential phases, each with this `rate`."""

    def __init__(self, k: Any, rate: Any) -> None:
        count = whole(exact(k, "the number of phases"), "the number of phases")
        super().__init__(k, rate)
        self._conditions = merge(count, self._conditions)


@constructed
class Uniform(Distribution):
    """A time that is equally likely to lie anywhere between `low` and `high`."""

    def __init__(self, low: Any, high: Any) -> None:
        low, high = exact(low, "the lower end"), exact(high, "the upper end")
        self._parameters = (low, high)
        self._conditions = merge(
            nonnegative(low, "the lower end"),
            positive(high, "the upper end"),
            require(low, "<", high, "for the ends of a uniform distribution"),
        )

    def _pdf(self, t: sympy.Symbol) -> Formula:
        low, high = self._parameters
        density = sympy.Piecewise((0, t < low), (1 / (high - low), t < high), (0, True))
        return self._define("pdf", t, density, "The uniform density.")

    def _lst(self, s: sympy.Symbol) -> Formula:
        return transforms.lst(self, s)


@constructed
class Normal(Distribution):
    """The normal distribution with this `mean` and standard `deviation`. It can be negative."""

    _is_signed = True

    def __init__(self, mean: Any, deviation: Any) -> None:
        mean, deviation = exact(mean, "the mean"), exact(deviation, "the standard deviation")
        if mean.is_finite is False or mean.is_extended_real is False:
            raise ModelError(f"The mean must be a finite real number, not {text(mean)}.")
        self._parameters = (mean, deviation)
        self._conditions = merge(positive(deviation, "the standard deviation"), parameters(mean))

    def _pdf(self, t: sympy.Symbol) -> Formula:
        mean, deviation = self._parameters
        bell = sympy.exp(-((t - mean) ** 2) / (2 * deviation**2))
        scale = sympy.sqrt(2 * sympy.pi) * deviation
        return self._define("pdf", t, bell / scale, "The normal density.")

    def _lst(self, s: sympy.Symbol) -> Formula:
        mean, derivation, t = self._parameters[0], self._begin("lst"), self._variable("pdf")
        density = self._cite(derivation, "pdf")
        mean_of = sympy.Integral(sympy.exp(-s * t) * density, (t, -sympy.oo, sympy.oo))
        step = derivation.premise(self._name("lst", s), mean_of, "The definition of the transform.")
        integrand = derivation.resolve(mean_of.function)
        slope = cancel(integrand.diff(t) / integrand)
        peak = solve([slope], [t])[t]
        factor = sympy.powsimp(integrand.subs(t, peak) / derivation.resolve(density).subs(t, mean))
        derivation.derive(
            step.lhs,
            factor.replace(sympy.exp, lambda power: sympy.exp(power.expand())),
            "Complete the square: the integrand is this factor times a shifted density.",
            Equal(RIGHT * density.subs(t, t + mean - peak), mean_of.function),
        )
        return derivation.result()

    def _side(self, role: str, t: sympy.Symbol, direction: int) -> Formula:
        (mean, deviation), derivation = self._parameters, self._begin(role)
        density, side = self._cite(derivation, "pdf"), self._name(role, t)
        derivation.derive(
            side,
            NormalCdf(direction * (mean - t) / deviation),
            "Integrate the density; by symmetry, half of it lies on each side of the mean.",
            Equal(sympy.Derivative(side, t), -direction * density),
            Equal(side.subs(t, mean), sympy.S.Half),
        )
        return derivation.result()

    def _sf(self, t: sympy.Symbol) -> Formula:
        return self._side("sf", t, 1)

    def _cdf(self, t: sympy.Symbol) -> Formula:
        return self._side("cdf", t, -1)

"""Named laws that have a density."""

from typing import Any

import sympy

from qsym.algebra.conditions import merge, nonnegative, positive, require, whole
from qsym.algebra.exact import exact
from qsym.distributions.base import Distribution
from qsym.distributions.phases import Phases, in_series
from qsym.formula import Formula


class Gamma(Distribution):
    """The law with a density proportional to t^(shape − 1)·exp(−rate·t)."""

    def __init__(self, shape: Any, rate: Any) -> None:
        self._shape, self._rate = exact(shape, "the shape"), exact(rate, "the rate")
        self._parameters = (self._shape, self._rate)
        self._conditions = merge(
            positive(self._shape, "the shape"), positive(self._rate, "the rate")
        )

    def _pdf(self, t: sympy.Symbol) -> Formula:
        k, rate = self._parameters
        scale = sympy.factorial(k - 1) if k.is_integer else sympy.gamma(k)
        density = rate**k * t ** (k - 1) * sympy.exp(-rate * t) / scale
        return self._define("pdf", t, density, f"The {type(self).__name__} density.")

    def _lst(self, s: sympy.Symbol) -> Formula:
        k, rate = self._parameters
        return self._define("lst", s, (rate / (rate + s)) ** k, "The gamma law.")

    def _phases(self) -> Phases | None:
        k, rate = self._parameters
        return in_series((rate,) * k, (sympy.S.One,) * (k - 1)) if k.is_Integer else None


class Erlang(Gamma):
    """The sum of `k` exponential phases, each with this `rate`."""

    def __init__(self, k: Any, rate: Any) -> None:
        count = whole(exact(k, "the number of phases"), "the number of phases")
        super().__init__(k, rate)
        self._conditions = merge(count, self._conditions)


class Uniform(Distribution):
    """A time that is equally likely to lie anywhere between `low` and `high`."""

    def __init__(self, low: Any, high: Any) -> None:
        low, high = exact(low, "the lower end"), exact(high, "the upper end")
        self._parameters = (low, high)
        self._conditions = merge(
            nonnegative(low, "the lower end"),
            positive(high, "the upper end"),
            require(low, "<", high, "for the ends of a uniform law"),
        )

    def _pdf(self, t: sympy.Symbol) -> Formula:
        low, high = self._parameters
        density = sympy.Piecewise((0, t < low), (1 / (high - low), t < high), (0, True))
        return self._define("pdf", t, density, "The uniform density.")

    def _lst(self, s: sympy.Symbol) -> Formula:
        low, high = self._parameters
        value = (sympy.exp(-s * low) - sympy.exp(-s * high)) / (s * (high - low))
        return self._define("lst", s, value, "The uniform law.")

"""The distribution of something that a run has observed."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from qsym.reference.distributions import Distribution
from qsym.reference.simulation.estimates import Array, Estimator, Ratio, Series, despite_doubt
from qsym.reference.value import NoReference, Value

_SAME = 1e-7  # Values this close, relatively, may differ only by the rounding of the clock.
_MAX_RELATIVE_ERROR = 0.3  # Beyond it, the estimate of a moment is too skewed for its interval.


class Observed(Distribution):
    """An empirical distribution, whose measures have confidence intervals.

    Args:
        series: The observations.
        estimator: That of the run.
        scale: The size that a value other than 0 would have, should the run have seen none.
        tail_doubt: Given k, why the moment of order k cannot be estimated, or an empty string.
        is_count: Whether the values are whole numbers.
    """

    _is_drawn_exactly = False

    def __init__(
        self,
        series: Series,
        estimator: Estimator,
        scale: float,
        tail_doubt: Callable[[float], str],
        is_count: bool = False,
    ) -> None:
        self._series, self._estimator, self._tail_doubt = series, estimator, tail_doubt
        self._typical, self._is_count, self._origin = scale, is_count, estimator.method

    def cdf(self, t: float) -> Value:
        return self._bounded_mean(lambda x: x <= t * (1 + _SAME))

    def sf(self, t: float) -> Value:
        return self._bounded_mean(lambda x: x > t * (1 + _SAME))

    def pmf(self, n: float) -> Value:
        return self._bounded_mean(lambda x: (n * (1 - _SAME) <= x) & (x <= n * (1 + _SAME)))

    def pdf(self, t: float) -> Value:
        raise NoReference("A simulation gives no unbiased estimate of a density.")

    def lst(self, s: float) -> Value:
        if isinstance(s, complex) or not 0 <= s < math.inf:
            raise NoReference("A simulation estimates the transform only for finite s ≥ 0.")
        return self._bounded_mean(lambda x: np.exp(-s * x))

    def pgf(self, z: float) -> Value:
        if isinstance(z, complex) or abs(z) > 1 or not self._is_count:
            raise NoReference("A simulation estimates the pgf of a count only for −1 ≤ z ≤ 1.")
        return self._bounded_mean(lambda x: float(z) ** x)

    def moment(self, k: float) -> Value:
        if k < 0:
            raise NoReference("A simulation estimates no moment of a negative order.")
        return self._unbounded_mean(lambda x: x**k, k)

    def variance(self) -> Value:
        mean = self._ratio(np.asarray).number
        return self._unbounded_mean(lambda x: (x - mean) ** 2, 2)

    def scv(self) -> Value:
        """By the delta method: the second term has mean 0, and carries the error of the mean."""
        mean = self._ratio(np.asarray).number
        if mean == 0:
            raise NoReference("The mean is too close to 0 to divide by.")
        scv = self._ratio(lambda x: (x / mean - 1) ** 2).number
        return self._unbounded_mean(lambda x: (x / mean - 1) ** 2 - 2 * scv * (x / mean - 1), 2)

    def quantile(self, p: float) -> Value:
        """By Woodruff's method: the interval of the cdf there, mapped back through the cdf."""
        number = self._empirical_quantile(p)
        at, doubt = despite_doubt(self.cdf, number)
        below = despite_doubt(self.cdf, number * (1 - 3 * _SAME))[0]
        slack = max(at.error, below.error)
        if p + slack >= 1 or (p <= slack and number > 0):
            doubt = doubt or "The run has too few observations beyond this quantile."
        low, high = self._empirical_quantile(p - slack), self._empirical_quantile(p + slack)
        error = max(high - number, number - low) + _SAME * number * (not self._is_count)
        return self._estimator.checked(number, error, doubt)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        values, cumulative = self._sorted
        return values[np.searchsorted(cumulative, rng.random(size))].astype(float)

    def has_moment(self, k: float) -> bool:
        """Whether the moment is known to be finite."""
        return not self._tail_doubt(k / 2)

    def _no_definition(self, *_: Any) -> NoReturn:
        raise NoReference("A simulated distribution is not known well enough to build on.")

    _atoms = _landmarks = property(_no_definition)

    def _density(self, t: Array) -> Array:
        self._no_definition()

    def _ratio(self, function: Callable[[Array], Array]) -> Ratio:
        with np.errstate(over="ignore"):
            return Ratio(self._series.totals(function), self._lengths)

    def _bounded_mean(self, function: Callable[[Array], Array]) -> Value:
        return self._estimator.value(
            self._ratio(function), self._series.count, 1.0, self._tail_doubt(0)
        )

    def _unbounded_mean(self, function: Callable[[Array], Array], order: float) -> Value:
        ratio, doubt = self._ratio(function), self._tail_doubt(order)
        allowed = _MAX_RELATIVE_ERROR / math.sqrt(max(order, 1)) * abs(ratio.number)
        if ratio.half_width > allowed and not ratio.is_rare:
            doubt = doubt or "The run is too short for this: a few large values decide the average."
        largest = max(self._series.values[self._window].max(), self._typical * (1 + order))
        unit = abs(function(np.asarray(largest)))
        return self._estimator.value(ratio, self._series.count, float(unit), doubt)

    def _empirical_quantile(self, p: float) -> float:
        values, cumulative = self._sorted
        return float(values[np.searchsorted(cumulative, min(p, 1))])

    @property
    def _window(self) -> slice:
        return slice(self._series.edges[0], self._series.edges[-1])

    @cached_property
    def _lengths(self) -> Array:
        return self._series.lengths()

    @cached_property
    def _sorted(self) -> tuple[Array, Array]:
        """The values in order, and the cdf at each."""
        values, weights = self._series.values[self._window], self._series.weights
        if not self._lengths.sum() > 0:
            raise NoReference("The run has no observation of this.")
        if weights is None:
            return np.sort(values), np.arange(1, len(values) + 1) / len(values)
        masses = np.bincount(values.astype(int), weights[self._window])
        cumulative = np.cumsum(masses[masses > 0])
        return np.flatnonzero(masses), cumulative / cumulative[-1]

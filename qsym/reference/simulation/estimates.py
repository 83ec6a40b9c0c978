"""Confidence intervals by the method of batch means, and the tests of whether to trust them.

A run is cut into 256 slices. Joined into 32 batches, they are nearly independent, and their spread
gives the interval. The slices themselves show whether the run was long enough for that.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NoReturn

import numpy as np

from qsym.reference.distributions import Distribution
from qsym.reference.value import NoReference, Value

Array = np.ndarray

SLICES, BATCHES = 256, 32
_STUDENT = 2.0395  # The 97.5% point of Student's t with 31 degrees of freedom.
_MAX_CORRELATION = 0.6  # Between neighbouring slices. Between batches it is then about 0.07.
_MIN_OBSERVATIONS = 500
_ROUNDING = 1e-9
_SAME = 1e-7  # Values this close, relatively, may differ only by the rounding of the clock.
_MAX_RELATIVE_ERROR = 0.3  # Beyond it, the estimate of a moment is too skewed for its interval.
TOO_SHORT = "The run is too short for the correlation of its output, as at a load near 1."


class Unreliable(NoReference):
    """There is an estimate, the `value`, but its interval is not to be trusted."""

    def __init__(self, reason: str, value: Value) -> None:
        super().__init__(reason)
        self.value = value


@dataclass(frozen=True)
class Series:
    """Observations in the order of the run.

    Attributes:
        values: What was observed.
        edges: The index at which each slice begins, and that at which the last one ends.
        weights: For an average over time, how long each value lasted.
    """

    values: Array
    edges: Array
    weights: Array | None = None

    @property
    def count(self) -> int:
        return int(self.edges[-1] - self.edges[0])

    def totals(self, function: Callable[[Array], Array] = np.asarray) -> Array:
        """The weighted sum of a function of the values, in each slice."""
        slices = [slice(*ends) for ends in pairwise(self.edges.tolist())]
        if self.weights is None:
            return np.array([function(self.values[k]).sum() for k in slices], dtype=float)
        return np.array([(function(self.values[k]) * self.weights[k]).sum() for k in slices])

    def lengths(self) -> Array:
        """The weight of each slice."""
        return np.diff(self.edges) if self.weights is None else self.totals(np.ones_like)

    def where(self, chosen: Array) -> "Series":
        """Only the chosen observations of a series that has no weights."""
        if chosen[self.edges[0] : self.edges[-1]].all():
            return self
        return Series(self.values[chosen], np.searchsorted(np.flatnonzero(chosen), self.edges))


@dataclass(frozen=True)
class Ratio:
    """The ratio of two sums over the run, given the terms that each slice adds to them."""

    totals: Array
    lengths: Array

    @property
    def number(self) -> float:
        if not self.lengths.sum() > 0:
            raise NoReference("The run has no observation of this.")
        return float(self.totals.sum() / self.lengths.sum())

    @property
    def errors(self) -> Array:
        """What each slice adds to the error of the ratio."""
        return (self.totals - self.number * self.lengths) / self.lengths.sum()

    @property
    def spread(self) -> float:
        """The standard deviation of the batch means."""
        return float(BATCHES * self.errors.reshape(BATCHES, -1).sum(axis=1).std(ddof=1))

    @property
    def half_width(self) -> float:
        return _STUDENT * self.spread / math.sqrt(BATCHES) + _ROUNDING * abs(self.number)

    @property
    def is_correlated(self) -> bool:
        errors = self.errors
        varies = abs(errors).sum() > _ROUNDING * abs(self.number)
        return bool(varies and errors[1:] @ errors[:-1] > _MAX_CORRELATION * (errors @ errors))

    @property
    def is_rare(self) -> bool:
        """Whether most slices are alike, or one dominates, so that the spread says too little."""
        squares, used = self.errors**2, self.lengths > 0
        means = self.totals[used] / self.lengths[used]
        usual = np.median(means)
        alike = np.median(abs(means - usual)) <= _ROUNDING * abs(usual)
        return bool(alike or squares.max() > squares.sum() / 4)


@dataclass(frozen=True)
class Estimator:
    """Turns the observations of one run into values.

    Attributes:
        method: How the values were found.
        memory: The share of the run over which its state stays correlated.
        doubt: Why no interval of this run is to be trusted, if there is a reason.
    """

    method: str
    memory: float
    doubt: str = ""

    def value(self, ratio: Ratio, count: int, unit: float, doubt: str = "") -> Value:
        """The ratio, from `count` observations, each of which can change by about `unit`.

        A run that by chance misses large values underestimates both the mean and its error, so a
        wide interval is widened further. An event that is rare may have been missed altogether: by
        the rule of three, the interval then allows for three more clusters of such events.
        """
        number, error = ratio.number, ratio.half_width
        if not math.isfinite(number + error):
            raise NoReference("The average of the run is not finite.")
        error *= 1 + error / max(abs(number), error, math.ulp(0))
        if ratio.is_rare:
            error += 3 * unit * max(self.memory, 1 / max(count, 1))
        if ratio.is_correlated:
            doubt = doubt or TOO_SHORT
        if count < _MIN_OBSERVATIONS:
            doubt = doubt or f"The run has only {count} observations of this."
        return self.checked(number, error, doubt)

    def checked(self, number: float, error: float, doubt: str = "") -> Value:
        value = Value(float(number), float(error), self.method, simulated=True)
        if doubt or self.doubt:
            raise Unreliable(doubt or self.doubt, value)
        return value


def despite_doubt(measure: Callable[..., Value], *arguments: object) -> tuple[Value, str]:
    """The value of a measure, and the reason not to trust it, which is empty if there is none."""
    try:
        return measure(*arguments), ""
    except Unreliable as doubt:
        return doubt.value, str(doubt)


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

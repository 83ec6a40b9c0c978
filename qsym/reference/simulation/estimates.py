"""Confidence intervals by the method of batch means, and the tests of whether to trust them.

A run is cut into 256 slices. Joined into 32 batches, they are nearly independent, and their spread
gives the interval. The slices themselves show whether the run was long enough for that.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from qsym.reference.value import NoReference, Value

Array = np.ndarray

SLICES, BATCHES = 256, 32
_STUDENT = 2.0395  # The 97.5% point of Student's t with 31 degrees of freedom.
_MAX_CORRELATION = 0.6  # Between neighbouring slices. Between batches it is then about 0.07.
_MIN_OBSERVATIONS = 500
_ROUNDING = 1e-9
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

"""Every measure of a distribution, from its atoms and its density."""

from __future__ import annotations

import copy
import importlib
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from qsym.reference.distributions.quadrature import (
    NEGLIGIBLE,
    integrals,
    limited_work,
    nodes,
    spend,
)
from qsym.reference.value import SEED, NoReference, Value, combined

Array = np.ndarray
Function = Callable[[Array], Array]
Atoms = tuple[Array, Array]
Histogram = tuple[Array, Array, Array]
Phases = tuple[Array, sparse.csr_array]

SAME = 1e-14  # Values this close, relatively, differ only by rounding: 0.1 + 0.2 and 0.3.
FOREVER = 1e200  # Stands for an infinite argument.
NOISE = 1e-12  # The absolute error that every probability allows for.
_ACCURACY = 1e-7  # The relative error that every value allows for.
_DRAWS = 400_000
_MAX_ORDER = 30
_MAX_DENSE_PHASES = 3_000


class Distribution:
    """A random time or count.

    A subclass states its `_atoms`, its `_density` with the `_landmarks` of that, and how to draw a
    `sample`. Everything else follows by summing and integrating, unless it knows a quicker way.

    Attributes:
        _landmarks: In order, the ends of the density's range, its kinks, and a point wherever it
            has weight. Empty if there is no density.
        _tail_index: The moments below this order are finite.
        _misplaced: A bound on the probability that is missing or in the wrong place.
        _origin: The method that found this distribution or a part of it, if any did.
    """

    _landmarks: Array = np.empty(0)
    _tail_index: float = math.inf
    _misplaced: float = 0.0
    _origin: str = ""
    _is_count: bool = False
    _is_finite: bool = False
    _is_signed: bool = False
    _is_drawn_exactly: bool = True

    @staticmethod
    def from_pdf(
        density: Any, variable: None = None, low: float = 0, high: float = math.inf
    ) -> Distribution:
        return _module("given").FromDensity(density, low, high)

    @staticmethod
    def from_lst(transform: Any, variable: None = None) -> Distribution:
        return _module("given").from_lst(transform)

    @staticmethod
    def from_pgf(function: Any, variable: None = None) -> Distribution:
        return _module("given").FromGenerating(function)

    @staticmethod
    def from_moments(moments: list[float]) -> Distribution:
        return _module("given").with_moments(moments)

    # What the reference solutions of models use.

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Independent draws. By default, from the inverse of a finely tabulated cdf."""
        return drawn(self._histogram, rng, size)

    def phases(self) -> tuple[Array, Array] | None:
        """The initial probabilities and the sub-generator, if it is phase-type."""
        found = self._phases()
        if found is not None and len(found[0]) > _MAX_DENSE_PHASES:
            raise NoReference(f"{len(found[0]):,} phases are too many to build on.")
        return None if found is None else (found[0].copy(), found[1].toarray())

    def probabilities(self) -> Array | None:
        """P(0), P(1), ... of a count, as far as the tail is not negligible."""
        if not self._is_count:
            return None
        values, masses = self._atoms
        kept = np.isfinite(values) & (np.cumsum(masses[::-1])[::-1] > 1e-18)
        spend(values[kept].max(initial=0))
        return np.bincount(np.rint(values[kept]).astype(int), masses[kept])

    def atoms(self) -> dict[float, float] | None:
        """The probability of each value, if there are finitely many."""
        if not self._is_finite:
            return None
        values, masses = self._atoms
        return dict(zip(values.tolist(), masses.tolist(), strict=True))

    def has_moment(self, k: float) -> bool:
        """Whether E[X^k] is finite."""
        return bool(k == 0 or k < self._tail_index - 1e-9)

    def found_by(self, method: str, error: float = 0.0) -> Self:
        """A copy whose values name this method, and allow for so much misplaced probability."""
        found = copy.copy(self)
        found._origin, found._misplaced = method, self._misplaced + error
        return found

    # The measures.

    def cdf(self, t: float) -> Value:
        if t == math.inf and self._tail_index > 0:
            return self._value(1.0, 2 * self._misplaced)
        return self._bounded(
            lambda: self._cdf(_around(t)), lambda x: (x <= widened(t)) & (x < math.inf)
        )

    def sf(self, t: float) -> Value:
        return self._bounded(
            lambda: self._sf(_around(t)), lambda x: (x > widened(t)) | (x == math.inf)
        )

    def pmf(self, n: float) -> Value:
        at = np.array([finite(n)])
        return self._bounded(lambda: self._pmf(at), lambda x: abs(x - n) <= SAME * abs(n))

    def pdf(self, t: float) -> Value:
        """At 0 it is the limit from the right. At any other jump it is a matter of convention."""
        with limited_work():
            points = [t * (1 - 1e-11), t * (1 + 1e-11)] if t else [0, 1e-14 / self._frequency]
            left, right = self._density(np.array(points))
            error = (1e3 * self._misplaced + 10 * NOISE) * self._frequency
        if not abs(left - right) <= error + _ACCURACY * right < math.inf:
            raise NoReference("The density may jump here.")
        return self._value((left + right) / 2, error + abs(left - right))

    def mean(self) -> Value:
        return self.moment(1)

    def moment(self, k: float) -> Value:
        if k > _MAX_ORDER or (k == 0 and self._tail_index == 0):
            raise NoReference(f"There is no reference value for a moment of order {k}.")
        if not self.has_moment(k):
            return self._value(math.inf, 0.0)
        try:
            with limited_work():
                size = math.sqrt(self._moment(2 * k)) if self._is_signed else 0.0
                number = finite(self._moment(k))
                return self._value(number, _ACCURACY * size + self._moment_error(k))
        except NoReference:
            if self._tail_index < math.inf or k > 4:
                raise  # The average of a sample would be too skewed to trust.
        return self._average(lambda x: x**k)

    def variance(self) -> Value:
        first, second = self.moment(1), self.moment(2)
        if first.number == math.inf:
            raise NoReference("There is no variance about an infinite mean.")
        error = second.error + first.error * (2 * abs(first.number) + first.error)
        return combined(second.number - first.number**2, error, first, second)

    def scv(self) -> Value:
        mean, variance = self.mean(), self.variance()
        if not mean.error < abs(mean.number) / 10:
            raise NoReference("The mean is too close to 0 to divide by.")
        number = variance.number / mean.number**2
        error = 2 * variance.error / mean.number**2 + 3 * abs(number * mean.error / mean.number)
        return combined(number, error if number < math.inf else 0.0, mean, variance)

    def lst(self, s: float) -> Value:
        if s == math.inf or (s == 0 and self._tail_index == 0):
            raise NoReference("The transform is a matter of convention here.")
        if s < 0 or self._is_signed:
            return self._continued(lambda: self._lst(s))
        return self._bounded(lambda: self._lst(s), lambda x: np.exp(-s * x))

    def pgf(self, z: float) -> Value:
        if not self._is_count or (z == 1 and self._tail_index == 0):
            raise NoReference("Only a finite count has a generating function here.")
        if abs(z) > 1:
            return self._continued(lambda: self._pgf(z))
        return self._bounded(lambda: self._pgf(z), lambda x: float(z) ** x, 1e-9 * (z < 0))

    def quantile(self, p: float) -> Value:
        """The middle of the quantiles at two levels, which are as far from p as the cdf may err."""
        slack = _ACCURACY * min(p, 1 - p) + self._misplaced + NOISE
        if not slack < p < 1 - slack:
            raise NoReference("The level is too close to 0 or 1.")
        with limited_work():
            low, high = self._quantile(p - slack), self._quantile(p + slack)
        return self._value((low + high) / 2, 1.001 * (high - low) / 2)

    # The distributions that are made from this one.

    def __add__(self, other: Distribution | float) -> Distribution:
        return _module("composed").total(self, other)

    def __mul__(self, factor: float) -> Distribution:
        return _module("composed").multiple(self, factor)

    def __truediv__(self, divisor: float) -> Distribution:
        return self * (1 / divisor)

    __radd__, __rmul__ = __add__, __mul__

    def residual(self) -> Distribution:
        return _module("derived").residual(self)

    def truncated(self, u: float, conditional: bool = False) -> Distribution:
        return _module("derived").truncated(self, u, conditional)

    def poisson_arrivals(self, rate: float) -> Distribution:
        return _module("derived").PoissonArrivals(self, rate)

    def fit_phase_type(self, phases: int | None = None) -> Distribution:
        return _module("derived").phase_type_fit(self, phases)

    def fit_lattice(self, step: float, tail: float = 1e-6) -> Distribution:
        return _module("derived").Fit(self, 1)

    # What a subclass states.

    @cached_property
    def _atoms(self) -> Atoms:
        """The values that have positive probability, in order, and their probabilities."""
        return np.empty(0), np.empty(0)

    def _density(self, t: Array) -> Array:
        return np.zeros(len(t))

    def _phases(self) -> Phases | None:
        return None

    # What follows from that.

    def _below(self, t: Array) -> Array:
        """The integral of the density up to t."""
        cuts = np.minimum(self._landmarks, t[:, None])
        return integrals(lambda x, _: self._density(x), cuts, self._noise(t))

    def _above(self, t: Array) -> Array:
        """The integral of the density from t on."""
        cuts = np.maximum(self._landmarks, t[:, None])
        return integrals(lambda x, _: self._density(x), cuts, self._noise(t))

    def _noise(self, t: Array) -> Array:
        """What an integral of the density may be off by: rounding moves the kinks, but no tail."""
        last = self._landmarks[self._landmarks < math.inf].max(initial=0)
        return np.where(t <= 2 * last, NOISE / 10, NEGLIGIBLE)

    def _cdf(self, t: Array) -> Array:
        values, masses = self._atoms
        reached = np.searchsorted(values, widened(t), side="right")
        return np.append(0, np.cumsum(masses))[reached] + self._below(t)

    def _sf(self, t: Array) -> Array:
        values, masses = self._atoms
        reached = np.searchsorted(values, widened(t), side="right")
        return np.append(np.cumsum(masses[::-1])[::-1], 0)[reached] + self._above(t)

    def _pmf(self, t: Array) -> Array:
        values, masses = self._atoms
        first = np.searchsorted(values, -widened(-t), side="left")
        last = np.searchsorted(values, widened(t), side="right")
        spend(20 * len(t))
        return np.array([masses[i:j].sum() for i, j in zip(first, last, strict=True)])

    def _expect(self, function: Function, *cuts: float, negligible: float = 0.0) -> Any:
        """E[function(X)], for a function that is smooth and varies mostly near the `cuts`."""

        def integrand(x: Array, _: Array) -> Array:
            density = self._density(x)
            return np.where(density == 0, 0, density * function(x).T).T

        values, masses = self._atoms
        marks = self._landmarks
        if not len(marks):
            return masses @ function(values)
        marks = np.append(marks, np.clip(cuts, marks[0], marks[-1]))
        return masses @ function(values) + integrals(integrand, marks[None], negligible)[0]

    def _moment(self, k: float) -> float:
        return self._expect(lambda x: x**k)

    def _lst(self, s: float) -> float:
        if s < 0 and not self._is_finite and not self._is_bounded:
            raise NoReference("The integral of the transform may diverge.")
        return self._expect(lambda x: np.exp(-s * x), *([1 / s] if s else []))

    def _pgf(self, z: float) -> float:
        if abs(z) > 1 and not self._is_finite:
            raise NoReference("The series of the generating function may diverge.")
        if z < -1:
            raise NoReference("The terms of the generating function may cancel.")
        return self._expect(lambda x: float(z) ** np.rint(x))

    def _quantile(self, p: float) -> float:
        from scipy.optimize import brentq

        def excess(t: float) -> float:
            spend(5_000)
            at = np.array([t])
            return self._cdf(at)[0] - p if p < 0.5 else 1 - p - self._sf(at)[0]

        if not self._is_signed and excess(0.0) >= 0:
            return 0.0
        high = 1.0 if self._is_count else self._scale
        low = -high if self._is_signed else 0.0
        while excess(high) < 0:
            low, high = high, 2 * high
        while excess(low) >= 0:
            low, high = 2 * low, low
        root = brentq(excess, low, high, xtol=1e-300, rtol=1e-11, maxiter=10_000)
        return round(root) if self._is_count else root

    @property
    def _is_bounded(self) -> bool:
        return bool(len(self._landmarks) and self._landmarks[-1] < math.inf and not self._misplaced)

    @property
    def _points(self) -> Array:
        """The sizes of the atoms and landmarks, other than 0 and infinity."""
        points = abs(np.append(self._landmarks, self._atoms[0]))
        return points[(points > 0) & (points < math.inf)]

    @property
    def _scale(self) -> float:
        """A typical value."""
        return float(np.median(self._points)) if len(self._points) else 1.0

    @property
    def _frequency(self) -> float:
        """About the greatest density that a unit of misplaced probability could have."""
        return 1 / self._points.min(initial=self._scale)

    @property
    def _reach(self) -> float:
        """About the greatest value that misplaced probability could have."""
        values = self._atoms[0]
        largest_atom = values[values < math.inf].max(initial=float(self._is_count))
        marks = self._landmarks[self._landmarks < math.inf]
        return max(largest_atom, marks.max(initial=0) * (1 + abs(math.log(self._misplaced or 1))))

    def _moment_error(self, k: float) -> float:
        """What the misplaced probability could add to a moment."""
        if not self._misplaced:
            return 0.0
        return 4 * self._misplaced * math.gamma(k + 1) * np.float64(self._reach) ** k

    @cached_property
    def _histogram(self) -> Histogram:
        """The starts, widths and cumulative probabilities of many narrow bins, atoms included."""
        values, masses = self._atoms
        marks = self._landmarks
        for bins in (30_000, 3_000):
            u = np.linspace(-4, 4, 3 + bins // max(len(marks), 1))
            edges = np.unique(np.append(nodes(marks[:-1], marks[1:], u)[0], marks[:-1]))
            starts, widths = edges[:-1], np.diff(edges)
            try:
                with limited_work():
                    areas = np.nan_to_num(self._density(starts + widths / 2), posinf=0) * widths
            except NoReference:
                continue
            cumulative = np.cumsum(np.append(masses, np.maximum(areas, 0)))
            if len(cumulative) and abs(cumulative[-1] - 1) < 3e-4:
                return (
                    np.append(values, starts),
                    np.append(np.zeros(len(values)), widths),
                    cumulative,
                )
        raise NoReference("The distribution cannot be tabulated accurately enough to draw from.")

    # Numbers become values.

    def _value(self, number: float, error: float) -> Value:
        if math.isnan(number) or math.isnan(error):
            raise NoReference("The computation left the range of floating point.")
        error = error + _ACCURACY * abs(number) if math.isfinite(number) else 0.0
        method = self._origin or "numerical evaluation of the distribution's definition"
        return Value(float(number), float(error), method)

    def _bounded(self, exact: Callable[[], Any], function: Function, error: float = 0) -> Value:
        """E[function(X)] for a function between −1 and 1: exactly if possible, or from a sample.

        `exact` gives the number, or several between which it lies.
        """
        try:
            with limited_work():
                found = exact()
                error += np.ptp(found) + 2 * self._misplaced + NOISE
                return self._value(finite(np.mean(found)), error)
        except NoReference:
            return self._average(function, unseen=4 / _DRAWS)

    def _continued(self, exact: Callable[[], float]) -> Value:
        """A transform where it magnifies the tail, so that no probability may be misplaced."""
        if self._misplaced:
            raise NoReference("The transform depends too much on the tail here.")
        with limited_work():
            return self._value(finite(exact()), 1e-300)

    def _average(self, function: Function, unseen: float = 0.0) -> Value:
        """The mean over a seeded sample. `unseen` allows for events too rare to be in it."""
        if not self._is_drawn_exactly or self._misplaced > 1e-9:
            raise NoReference("The distribution is not known well enough to sample this measure.")
        with limited_work():
            values = function(self.sample(np.random.default_rng(SEED.get()), _DRAWS)).astype(float)
            if not unseen and not abs(values).max() < abs(values).sum() / 500:
                raise NoReference("A few draws dominate the sample.")
            error = 2 * values.std() / math.sqrt(_DRAWS) + unseen + 1e-4 * abs(values.mean())
        method = f"a sample of {_DRAWS:,} values"
        return Value(finite(values.mean()), finite(error), method, simulated=True)


def drawn(histogram: Histogram, rng: np.random.Generator, size: int) -> Array:
    starts, widths, cumulative = histogram
    bins = np.searchsorted(cumulative, rng.random(size) * cumulative[-1], side="right")
    return starts[bins] + widths[bins] * rng.random(size)


def widened(t: Any) -> Any:
    """Just above t, so that an atom which rounding has moved still counts as reached."""
    return t * (1 + SAME * np.sign(t))


def are_whole(values: Array) -> bool:
    """Whether these could be the values of a count."""
    return bool(np.isclose(values, abs(np.rint(values)), rtol=SAME, atol=0).all())


def gathered(values: Array, masses: Array) -> Atoms:
    """The atoms in order, with equal values merged and impossible ones dropped."""
    distinct, where = np.unique(values[masses > 0], return_inverse=True)
    return distinct.astype(float), np.bincount(where, masses[masses > 0]).astype(float)


def finite(number: float) -> float:
    if not math.isfinite(number):
        raise NoReference("The computation left the range of floating point.")
    return float(number)


def _around(t: float) -> Array:
    """Both sides of an argument, as far as rounding may have moved it against the parameters."""
    return np.clip(t, -FOREVER, FOREVER) * np.array([1 - 1e-15, 1 + 1e-15])


def _module(name: str) -> Any:
    """A module of subclasses, which cannot be imported before this class exists."""
    return importlib.import_module(f"{__package__}.{name}")

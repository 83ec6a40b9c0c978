"""Residual times, truncations, counts of Poisson arrivals, and fits."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from qsym.reference.distributions.base import (
    NOISE,
    Array,
    Atoms,
    Distribution,
    Phases,
    drawn,
    gathered,
    widened,
)
from qsym.reference.distributions.composed import Composed, Minimum
from qsym.reference.distributions.named import Deterministic, Erlang
from qsym.reference.distributions.phases import PhaseType, poisson_pmf
from qsym.reference.distributions.quadrature import limited_work, spend
from qsym.reference.value import NoReference


def residual(part: Distribution) -> Distribution:
    if not part.has_moment(1):
        raise NoReference("A time with an infinite mean has no residual.")
    with limited_work():
        return Residual(part)._simplified()


class Residual(Composed):
    """An interval longer than t has one instant at which t remains: the density is as the tail."""

    def __init__(self, part: Distribution) -> None:
        super().__init__(part)
        self._part, self._mean = part, part._moment(1)
        self._is_count = self._is_finite = False
        self._tail_index = part._tail_index - 1
        if not self._mean > 0:
            raise NoReference("A time that is always 0 has no residual.")
        if part._misplaced:
            self._misplaced *= 2 * (1 + part._reach / self._mean)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """A random instant falls in an interval in proportion to its length, and anywhere in it."""
        starts, widths, cumulative = self._part._histogram
        by_length = np.cumsum(np.diff(cumulative, prepend=0) * (starts + widths / 2))
        if not abs(by_length[-1] / self._mean - 1) < 1e-3:
            return super().sample(rng, size)
        return drawn((starts, widths, by_length), rng, size) * rng.random(size)

    def _phases(self) -> Phases | None:
        """A random instant finds the chain in each phase in proportion to the time spent there."""
        if (phases := self._part._phases()) is None:
            return None
        chain = PhaseType(*phases)
        times = chain._solve(chain._initial, "T")
        return times / times.sum(), chain._generator

    @cached_property
    def _landmarks(self) -> Array:  # type: ignore[override]
        return np.unique([0, *self._part._landmarks, *self._part._atoms[0]])

    def _density(self, t: Array) -> Array:
        return np.where(t < 0, 0, self._part._sf(t) / self._mean)


def truncated(part: Distribution, u: float, conditional: bool) -> Distribution:
    if u == math.inf:
        return part
    return Conditional(part, u) if conditional else Minimum(part, Deterministic(u))


class Conditional(Composed):
    """X, given that X ≤ u."""

    def __init__(self, part: Distribution, u: float) -> None:
        super().__init__(part)
        self._part, self._limit = part, u
        with limited_work():
            self._chance = part._cdf(np.array([float(u)]))[0]
        if not self._chance > 1e-8:
            raise NoReference("The condition is too unlikely.")
        self._misplaced = 2 * (self._misplaced + NOISE) / self._chance
        self._is_finite = part._is_finite or part._is_count
        self._tail_index = math.inf

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Draw again whatever is too large, unless most of it is."""
        if self._chance < 0.2:
            return super().sample(rng, size)
        values = self._part.sample(rng, size)
        while len(again := np.flatnonzero(values > widened(self._limit))):
            values[again] = self._part.sample(rng, len(again))
        return values

    @cached_property
    def _atoms(self) -> Atoms:
        values, masses = self._part._atoms
        return gathered(values, masses * (values <= widened(self._limit)) / self._chance)

    @cached_property
    def _landmarks(self) -> Array:  # type: ignore[override]
        return np.unique(np.minimum(self._part._landmarks, self._limit))

    @property
    def _reach(self) -> float:
        return self._limit

    def _density(self, t: Array) -> Array:
        return np.where(t < self._limit, self._part._density(t) / self._chance, 0)

    def _below(self, t: Array) -> Array:
        return self._part._below(np.minimum(t, self._limit)) / self._chance


class PoissonArrivals(Composed):
    """Given the time X, the count is Poisson with mean rate·X."""

    _TAIL = 1e-20

    def __init__(self, part: Distribution, rate: float) -> None:
        super().__init__(part)
        self._part, self._rate = part, rate
        self._is_count, self._is_finite = True, False
        self._misplaced += self._TAIL
        self._landmarks = np.empty(0)
        if part._tail_index == 0:
            raise NoReference("The time may never end.")

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        means = self._rate * self._part.sample(rng, size)
        return np.where(means > 1e18, means, rng.poisson(np.minimum(means, 1e18)))

    def _given_time(self, probability: Callable[[Array, Array], Array], n: Array) -> Array:
        """The mean of probability(n, rate·X) for each n."""

        def chances(x: Array) -> Array:
            spend(len(x) * len(n) / 2)
            return probability(n, self._rate * x[:, None])

        if not len(n):
            return n
        n, where = np.unique(n, return_inverse=True)
        peaks = np.geomspace(n.min() + 1, n.max() + 1, 1 + min(len(n) // 50, 4)) / self._rate
        return self._part._expect(chances, *peaks, negligible=self._TAIL / 1e6)[where]

    @cached_property
    def _atoms(self) -> Atoms:
        last = 16
        while self._sf(np.array([last]))[0] > self._TAIL / 2:
            last *= 2
            spend(100 * last)
        n = np.arange(last + 1.0)
        return gathered(n, self._pmf(n))

    def _pmf(self, t: Array) -> Array:
        return ((t >= 0) & (t % 1 == 0)) * self._given_time(poisson_pmf, _counts(t))

    def _cdf(self, t: Array) -> Array:
        return (t >= 0) * self._given_time(special.pdtr, _counts(t))

    def _sf(self, t: Array) -> Array:
        return np.where(t < 0, 1, self._given_time(special.pdtrc, _counts(t)))

    @property
    def _reach(self) -> float:
        return 50 + 2 * self._rate * self._part._reach

    def _moment(self, k: float) -> float:
        """A moment of a Poisson count is a polynomial in its mean, Touchard's."""
        if k % 1 or k == 0:
            return super()._moment(k) if k else 1.0
        return sum(
            special.stirling2(int(k), j, exact=True) * (self._rate * self._part)._moment(j)
            for j in range(1, int(k) + 1)
        )

    def _pgf(self, z: float) -> float:
        return self._part._lst(self._rate * (1 - z))

    def _lst(self, s: float) -> float:
        return self._part._lst(-self._rate * np.expm1(-s))


def _counts(t: Array) -> Array:
    """The whole numbers that the times have reached."""
    if (t > 1e7).any():
        raise NoReference("The count is too large for Poisson probabilities in floating point.")
    return np.floor(widened(np.maximum(t, 0)))


def phase_type_fit(part: Distribution, phases: int | None) -> Distribution:
    """With one phase, or too few for the variance, the fit is Erlang."""
    mean, scv = part.mean(), part.scv()
    if mean.simulated or scv.simulated:
        raise NoReference("The moments to fit are not known exactly.")
    if phases and (phases == 1 or scv.number + scv.error < 1 / phases):
        return Erlang(phases, phases / mean.number).found_by(part._origin, mean.error / mean.number)
    if phases and scv.number - scv.error < 1 / phases and abs(scv.number * phases - 1) > 1e-9:
        raise NoReference("It is in doubt whether these phases are enough for the variance.")
    return Fit(part, 2)


class Fit(Composed):
    """A distribution of which it is known only that its first moments are those of another."""

    def __init__(self, part: Distribution, orders: int) -> None:
        super().__init__(part)
        self._part, self._orders = part, orders
        self._is_count = self._is_finite = False
        self._tail_index = math.inf

    def _moment(self, k: float) -> float:
        return self._part._moment(k) if k in range(self._orders + 1) else self._unknown()

    def _unknown(self, *_: Any, **__: Any) -> Any:
        raise NoReference(
            f"The meaning of a fit fixes only its moments up to order {self._orders}."
        )

    sample = _density = _below = _above = _unknown
    _atoms = _landmarks = property(_unknown)

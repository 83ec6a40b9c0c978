"""The named distributions that are defined by a density or by their probabilities."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import sparse, special

from qsym.reference.distributions.base import (
    Array,
    Atoms,
    Distribution,
    Phases,
    are_whole,
    gathered,
)
from qsym.reference.distributions.phases import PhaseType, poisson_limit, poisson_pmf
from qsym.reference.distributions.quadrature import NEGLIGIBLE, spend
from qsym.reference.value import NoReference


class Gamma(Distribution):
    def __init__(self, shape: float, rate: float) -> None:
        self._shape, self._rate = shape, rate
        self._landmarks = np.array([0, max(shape, 1) / rate, math.inf])

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        if self._shape == 1:  # NumPy gives the same numbers by this call, and faster.
            return rng.standard_exponential(size) / self._rate
        return rng.standard_gamma(self._shape, size) / self._rate

    def _density(self, t: Array) -> Array:
        x = self._rate * np.maximum(t, 0)
        logarithm = special.xlogy(self._shape - 1, x) - x - special.gammaln(self._shape)
        return np.where(t >= 0, self._rate * np.exp(logarithm), 0)

    def _below(self, t: Array) -> Array:
        spend(2 * len(t))
        return special.gammainc(self._shape, self._rate * np.maximum(t, 0))

    def _above(self, t: Array) -> Array:
        spend(2 * len(t))
        return special.gammaincc(self._shape, self._rate * np.maximum(t, 0))

    def _lst(self, s: float) -> float:
        if s < 0 and (phases := self._phases()):
            return PhaseType(*phases)._lst(s)
        return super()._lst(s)

    def _phases(self) -> Phases | None:
        if self._shape % 1:
            return None
        k = int(self._shape)
        onward = sparse.eye_array(k, k=1) - sparse.eye_array(k)
        return np.eye(1, k)[0], sparse.csr_array(self._rate * onward)


class Erlang(Gamma):
    def __init__(self, k: int, rate: float) -> None:
        super().__init__(k, rate)


class Exponential(Gamma):
    def __init__(self, rate: float) -> None:
        super().__init__(1, rate)


class Uniform(Distribution):
    def __init__(self, low: float, high: float) -> None:
        self._low, self._high, self._width = low, high, high - low
        self._landmarks = np.array([low, high], dtype=float)
        if self._width < 1e-6 * high:
            self._misplaced = 1e-15 * high / self._width  # The ends are rounded.

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.uniform(self._low, self._high, size)

    def _density(self, t: Array) -> Array:
        return ((self._low <= t) & (t < self._high)) / self._width

    def _below(self, t: Array) -> Array:
        return np.clip((t - self._low) / self._width, 0, 1)

    def _above(self, t: Array) -> Array:
        return np.clip((self._high - t) / self._width, 0, 1)


class Normal(Distribution):
    _is_signed = True

    def __init__(self, mean: float, deviation: float) -> None:
        self._mean, self._deviation = mean, deviation
        # Beyond 39 deviations the density is 0 in floating point.
        self._landmarks = mean + deviation * np.array([-39.0, 0, 39])

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.normal(self._mean, self._deviation, size)

    def _density(self, t: Array) -> Array:
        x = (t - self._mean) / self._deviation
        return np.exp(-(x**2) / 2) / (self._deviation * math.sqrt(2 * math.pi))

    def _below(self, t: Array) -> Array:
        return special.ndtr((t - self._mean) / self._deviation)

    def _above(self, t: Array) -> Array:
        return special.ndtr((self._mean - t) / self._deviation)

    def _lst(self, s: float) -> float:
        if abs(s) * self._deviation > 25:
            raise NoReference("The transform depends too much on the tail here.")
        return super()._lst(s)


class Discrete(Distribution):
    _is_finite = True

    def __init__(self, probabilities: Mapping[float, float]) -> None:
        values = np.fromiter(probabilities.keys(), float)
        self._atoms = gathered(values, np.fromiter(probabilities.values(), float))
        values = self._atoms[0]
        self._is_signed = bool((values < 0).any())
        self._is_count = are_whole(values)
        self._tail_index = 0 if math.inf in values else math.inf

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        values, masses = self._atoms
        if len(values) == 1:
            return np.full(size, values[0])
        return rng.choice(values, size, p=masses / masses.sum())


class Deterministic(Discrete):
    def __init__(self, value: float) -> None:
        super().__init__({value: 1})


class Bernoulli(Discrete):
    def __init__(self, p: float) -> None:
        super().__init__({0: 1 - p, 1: p})


class Binomial(Distribution):
    _is_count = _is_finite = True

    def __init__(self, n: int, p: float) -> None:
        self._n, self._p = int(n), p

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.binomial(self._n, self._p, size).astype(float)

    @cached_property
    def _atoms(self) -> Atoms:
        n, p, k = self._n, self._p, _whole_numbers(self._n)
        ways = special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)
        return gathered(k, np.exp(ways + special.xlogy(k, p) + special.xlog1py(n - k, -p)))


class Geometric(Distribution):
    _is_count, _misplaced = True, NEGLIGIBLE

    def __init__(self, p: float, start: int = 1) -> None:
        self._p, self._start = p, start

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.geometric(self._p, size) - 1.0 + self._start

    @cached_property
    def _atoms(self) -> Atoms:
        failures = _whole_numbers(-math.log(NEGLIGIBLE) / self._p)
        masses = self._p * np.exp(special.xlog1py(failures, -self._p))
        return gathered(self._start + failures, masses)


class Poisson(Distribution):
    _is_count, _misplaced = True, NEGLIGIBLE

    def __init__(self, mean: float) -> None:
        self._mean = mean

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.poisson(self._mean, size).astype(float)

    @cached_property
    def _atoms(self) -> Atoms:
        n = _whole_numbers(poisson_limit(self._mean))
        return gathered(n, poisson_pmf(n, self._mean))


def _whole_numbers(last: float) -> Array:
    spend(4 * last)
    return np.arange(int(last) + 1.0)

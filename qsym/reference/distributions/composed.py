"""Sums, multiples, mixtures and minima of independent variables."""

import math
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse

from qsym.reference.distributions.base import (
    FOREVER,
    SAME,
    Array,
    Atoms,
    Distribution,
    Function,
    Phases,
    are_whole,
    gathered,
)
from qsym.reference.distributions.named import Deterministic
from qsym.reference.distributions.phases import PhaseType, exit_rates
from qsym.reference.distributions.quadrature import integrals, spend
from qsym.reference.value import NoReference

_MAX_PHASES = 50_000


class Composed(Distribution):
    """A distribution that is made of others, and takes over what is known of them all."""

    def __init__(self, *parts: Distribution) -> None:
        self._parts = parts
        self._misplaced = sum(part._misplaced for part in parts)
        self._origin = max((part._origin for part in parts), key=len)
        self._is_count = all(part._is_count for part in parts)
        self._is_finite = all(part._is_finite for part in parts)
        self._is_signed = any(part._is_signed for part in parts)
        self._is_drawn_exactly = all(part._is_drawn_exactly for part in parts)

    @cached_property
    def _tail_index(self) -> float:  # type: ignore[override]
        return min(part._tail_index for part in self._parts)

    @cached_property
    def _landmarks(self) -> Array:  # type: ignore[override]
        return np.unique(np.concatenate([part._landmarks for part in self._parts]))

    @property
    def _frequency(self) -> float:
        return max(part._frequency for part in self._parts)

    @property
    def _reach(self) -> float:
        """Probability that one part misplaces is spread over the values of the others."""
        return sum(part._reach for part in self._parts)

    def _simplified(self) -> Distribution:
        """The same as a `PhaseType`, if it is one, whose measures need no nested integrals."""
        phases = self._phases()
        if phases is None:
            return self
        return PhaseType(*phases).found_by(self._origin, self._misplaced)

    def _phases_of_parts(self) -> list[Phases]:
        """The phases of all parts, or none if any part lacks them."""
        found = [phases for part in self._parts if (phases := part._phases()) is not None]
        return found if len(found) == len(self._parts) else []


def total(first: Distribution, second: Distribution | float) -> Distribution:
    if not isinstance(second, Distribution):
        if second == 0:
            return first
        second = Deterministic(second)
    return Sum(first, second)._simplified()


def multiple(part: Distribution, factor: float) -> Distribution:
    if factor < 0 or isinstance(factor, Distribution):
        raise NoReference("There is a reference solution only for positive multiples.")
    return Multiple(part, factor) if factor else Deterministic(0)


class Sum(Composed):
    def sample(self, rng: np.random.Generator, size: int) -> Array:
        x, y = self._parts
        return x.sample(rng, size) + y.sample(rng, size)

    def _phases(self) -> Phases | None:
        """On leaving the phases of the first, start those of the second."""
        if not (found := self._phases_of_parts()):
            return None
        (a, first), (b, second) = found
        exits = exit_rates(first, -first.diagonal())
        spend(int(np.count_nonzero(exits) * np.count_nonzero(b)))
        handover = sparse.csr_array(exits[:, None]) @ sparse.csr_array(b[None])
        generator = sparse.block_array([[first, handover], [None, second]], format="csr")
        return np.append(a, self._parts[0]._pmf(np.zeros(1)) * b), generator

    @cached_property
    def _atoms(self) -> Atoms:
        (x, p), (y, q) = (part._atoms for part in self._parts)
        spend(len(x) * len(y))
        return gathered(np.add.outer(x, y).ravel(), np.outer(p, q).ravel())

    @cached_property
    def _landmarks(self) -> Array:  # type: ignore[override]
        x, y = self._parts
        pairs = [
            (x._landmarks, y._landmarks),
            (x._landmarks, y._atoms[0]),
            (x._atoms[0], y._landmarks),
        ]
        spend(sum(len(a) * len(b) for a, b in pairs))
        return np.unique(np.concatenate([np.add.outer(a, b).ravel() for a, b in pairs]))

    def _density(self, t: Array) -> Array:
        """Integrate over whichever part is the smaller, so that t minus it is not rounded away."""
        x, y = self._parts
        noise = self._noise(t) * self._frequency
        return (
            _over_atoms(x, y._density, t)
            + _over_atoms(y, x._density, t)
            + _over_density(x, y, y._density, t, noise, up_to=t / 2)
            + _over_density(y, x, x._density, t, noise, up_to=t / 2)
        )

    def _below(self, t: Array) -> Array:
        x, y = self._parts
        with_atoms = _over_atoms(x, y._below, t) + _over_atoms(y, x._below, t)
        return with_atoms + _over_density(x, y, y._below, t, self._noise(t))

    def _above(self, t: Array) -> Array:
        x, y = self._parts
        with_atoms = _over_atoms(x, y._above, t) + _over_atoms(y, x._above, t)
        return with_atoms + _over_density(x, y, y._above, t, self._noise(t))

    def _moment(self, k: float) -> float:
        if k % 1:
            return super()._moment(k)
        x, y = self._parts
        n = int(k)
        return sum(math.comb(n, j) * x._moment(j) * y._moment(n - j) for j in range(n + 1))

    def _lst(self, s: float) -> float:
        return math.prod(part._lst(s) for part in self._parts)

    def _pgf(self, z: float) -> float:
        return math.prod(part._pgf(z) for part in self._parts)


def _over_atoms(x: Distribution, function: Function, t: Array) -> Array:
    """The sum of function(t − v)·P(X = v)."""
    values, masses = x._atoms
    if math.inf in values:
        raise NoReference("A part of the sum may be infinite.")
    spend(len(t) * len(values))
    rest = np.subtract.outer(t, values)
    return function(rest.ravel()).reshape(rest.shape) @ masses


def _over_density(
    x: Distribution,
    y: Distribution,
    function: Function,
    t: Array,
    noise: Array,
    up_to: Array | None = None,
) -> Array:
    """The integral of function(t − v) against the density of X, for a function of Y's."""
    own, others = x._landmarks, y._landmarks
    if not len(own) or not len(others):
        return np.zeros(len(t))
    spend(len(t) * (len(own) + len(others)))
    cuts = np.hstack([np.tile(own, (len(t), 1)), np.subtract.outer(t, others)])
    cuts = np.clip(cuts, own[0], own[-1])
    if up_to is not None:
        cuts = np.minimum(cuts, up_to[:, None])
    return integrals(lambda v, row: x._density(v) * function(t[row] - v), cuts, noise)


class Multiple(Composed):
    def __init__(self, part: Distribution, factor: float) -> None:
        super().__init__(part)
        self._part, self._factor = part, factor
        if part._is_finite:
            self._is_count = are_whole(self._atoms[0])
        else:
            self._is_count = part._is_count and factor % 1 == 0

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self._factor * self._part.sample(rng, size)

    def _phases(self) -> Phases | None:
        phases = self._part._phases()
        return None if phases is None else (phases[0], phases[1] / self._factor)

    @cached_property
    def _atoms(self) -> Atoms:
        values, masses = self._part._atoms
        return self._factor * values, masses

    @cached_property
    def _landmarks(self) -> Array:  # type: ignore[override]
        return self._factor * self._part._landmarks

    @property
    def _reach(self) -> float:
        return self._factor * self._part._reach

    @property
    def _frequency(self) -> float:
        return self._part._frequency / self._factor

    def _density(self, t: Array) -> Array:
        return self._part._density(t / self._factor) / self._factor

    def _below(self, t: Array) -> Array:
        return self._part._below(t / self._factor)

    def _above(self, t: Array) -> Array:
        return self._part._above(t / self._factor)

    def _moment(self, k: float) -> float:
        return np.float64(self._factor) ** k * self._part._moment(k)

    def _lst(self, s: float) -> float:
        return self._part._lst(self._factor * s)


class Mixture(Composed):
    def __init__(self, probabilities: list[float], laws: list[Distribution]) -> None:
        super().__init__(*(part for p, part in zip(probabilities, laws, strict=True) if p))
        self._weights = np.array([p for p in probabilities if p]) / sum(probabilities)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        chosen, values = rng.choice(len(self._parts), size, p=self._weights), np.empty(size)
        for i, part in enumerate(self._parts):
            values[chosen == i] = part.sample(rng, int((chosen == i).sum()))
        return values

    def _phases(self) -> Phases | None:
        """A part that is always 0 needs no phases."""
        initial, blocks = [], []
        for weight, part in zip(self._weights, self._parts, strict=True):
            if (phases := part._phases()) is not None:
                initial.append(weight * phases[0])
                blocks.append(phases[1])
            elif not (part._is_finite and part.atoms() == {0: 1}):
                return None
        return (np.concatenate(initial), sparse.block_diag(blocks, "csr")) if blocks else None

    @cached_property
    def _atoms(self) -> Atoms:
        values, masses = zip(*(part._atoms for part in self._parts), strict=True)
        weighted = [weight * p for weight, p in zip(self._weights, masses, strict=True)]
        return gathered(np.concatenate(values), np.concatenate(weighted))

    def _density(self, t: Array) -> Array:
        return self._weights @ [part._density(t) for part in self._parts]

    def _below(self, t: Array) -> Array:
        return self._weights @ [part._below(t) for part in self._parts]

    def _above(self, t: Array) -> Array:
        return self._weights @ [part._above(t) for part in self._parts]

    def _moment(self, k: float) -> float:
        return float(self._weights @ [part._moment(k) for part in self._parts])

    def _lst(self, s: float) -> float:
        return float(self._weights @ [part._lst(s) for part in self._parts])


class Minimum(Composed):
    def __init__(self, *laws: Any) -> None:
        parts = laws[0] if isinstance(laws[0], list | tuple) else laws
        super().__init__(*parts)
        self._is_finite = self._is_finite or (self._is_count and any(x._is_finite for x in parts))

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return reduce(np.minimum, (part.sample(rng, size) for part in self._parts))

    def _phases(self) -> Phases | None:
        """All the chains run side by side, until one of them leaves."""
        found = self._phases_of_parts()
        if not found or math.prod(len(initial) for initial, _ in found) > _MAX_PHASES:
            return None
        initial, generator = found[0]
        for start, rates in found[1:]:
            initial, generator = np.kron(initial, start), sparse.kronsum(rates, generator, "csr")
        return initial, generator

    @cached_property
    def _tail_index(self) -> float:  # type: ignore[override]
        return sum(part._tail_index for part in self._parts)

    @cached_property
    def _atoms(self) -> Atoms:
        """The first part to take the value: those before it are greater, the others no less."""
        values = np.unique(np.concatenate([part._atoms[0] for part in self._parts]))
        values = values[np.diff(values, prepend=-1) > SAME * np.minimum(values, FOREVER)]
        greater = np.array([part._sf(values) for part in self._parts])
        equal = np.array([part._pmf(values) for part in self._parts])
        no_less, masses = greater + equal, np.zeros(len(values))
        for i in range(len(self._parts)):
            masses += greater[:i].prod(axis=0) * equal[i] * no_less[i + 1 :].prod(axis=0)
        return gathered(values, masses)

    @cached_property
    def _landmarks(self) -> Array:  # type: ignore[override]
        marks = np.concatenate([part._landmarks for part in self._parts])
        if not len(marks):
            return marks
        ranges = [np.append(part._landmarks, part._atoms[0]) for part in self._parts]
        end = min(points.max() for points in ranges)
        return np.unique(np.minimum(np.concatenate(ranges), end))

    def _density(self, t: Array) -> Array:
        """One part ends at t, and all others later."""
        later, density = np.array([part._sf(t) for part in self._parts]), np.zeros(len(t))
        for i, part in enumerate(self._parts):
            density += part._density(t) * np.delete(later, i, axis=0).prod(axis=0)
        return density

    def _sf(self, t: Array) -> Array:
        return np.prod([part._sf(t) for part in self._parts], axis=0)

    def _cdf(self, t: Array) -> Array:
        """The first part that has ended by t."""
        ended, none_before = np.zeros(len(t)), np.ones(len(t))
        for part in self._parts:
            ended, none_before = ended + none_before * part._cdf(t), none_before * part._sf(t)
        return ended

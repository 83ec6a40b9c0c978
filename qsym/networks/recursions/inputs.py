"""What a recursion runs on: a type of number, a network in such numbers, and its populations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from qsym.algebra.memo import cached_property
from qsym.algebra.special import Array
from qsym.errors import ModelError
from qsym.networks.recursions.layout import NetworkLayout


class NumberType:
    """A type of number, given by its 1. By default the recursions run on it as plain Python."""

    def __init__(self, one: Any, tolerance: Any = None) -> None:
        self.one, self.tolerance = one, tolerance

    def run(self, recursion: Any, *arguments: Any) -> Any:
        return recursion(*arguments)

    def zeros(self, *shape: int) -> Array:
        return np.full(shape, self.one * 0, dtype=object)

    def reciprocals(self, count: int) -> Array:
        return np.array([self.one / k for k in range(1, count + 1)], dtype=object)

    def widen(self, values: Array) -> Array:
        """Convert values to the form in which convolution computes."""
        return values

    def ratios(self, above: Array, below: Array) -> Array:
        """Divide numbers of that form, and return ordinary values."""
        return above / below


@dataclass
class Inputs:
    """A layout in numbers. `slowness` has 1/speed for 1, 2, … jobs at each varying station."""

    layout: NetworkLayout
    numbers: NumberType
    demands: Array
    slowness: dict[int, Array]

    @classmethod
    def of(
        cls, layout: NetworkLayout, speeds: dict[int, Any], number: Any, kind: NumberType
    ) -> Inputs:
        """`speeds` are already numbers of this `kind`, and `number` converts a demand to one."""
        demands = np.array([[number(d) for d in row] for row in layout.demands], dtype=object)
        slowness = {i: np.array([1 / x for x in xs], dtype=object) for i, xs in speeds.items()}
        return cls(layout, kind, demands, slowness)

    @cached_property
    def think(self) -> Array:
        """Each class's demand at all delay stations together."""
        think = self.numbers.zeros(self.demands.shape[1])
        return think + self.demands[self.layout.delays].sum(axis=0) if self.layout.delays else think


def bad_speed(layout: NetworkLayout, i: int, jobs: int) -> ModelError:
    return ModelError(
        f"The speed of station {layout.names[i]!r} must be positive and finite, "
        f"but with {jobs} present it is not."
    )


class PopulationLattice:
    """All populations up to `jobs`, numbered consecutively. The class with the most jobs changes
    slowest, which keeps short the distance that a recursion looks back."""

    def __init__(self, jobs: Sequence[int], order: Sequence[int] | None = None) -> None:
        self.jobs = tuple(jobs)
        self.order = np.argsort(jobs, kind="stable") if order is None else np.array(order)
        strides, self.count = [0] * len(jobs), 1
        for r in self.order:
            strides[r] = self.count
            self.count *= jobs[r] + 1
        self.sizes, self.strides = np.array(jobs) + 1, np.array(strides)
        self.reach = max(strides)

    def _jobs_of(self, r: int) -> Any:
        return np.arange(self.count) // self.strides[r] % self.sizes[r]

    @cached_property
    def present(self) -> Any:
        """Whether each population has a job of each class."""
        return np.stack([self._jobs_of(r) > 0 for r in range(len(self.jobs))], axis=1)

    @cached_property
    def levels(self) -> Any:
        """The number of jobs in each population."""
        return sum(map(self._jobs_of, range(len(self.jobs))))

    @cached_property
    def probed(self) -> PopulationLattice:
        """With one more class, of one job. The first half of it is this lattice."""
        return PopulationLattice((*self.jobs, 1), (*self.order, len(self.jobs)))


@lru_cache(maxsize=4)
def lattice_of(jobs: tuple[int, ...]) -> PopulationLattice:
    return PopulationLattice(jobs)

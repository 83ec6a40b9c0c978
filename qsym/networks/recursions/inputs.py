"""The populations of a closed network from none up to a largest, numbered in a row."""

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
    """A kind of number, given by its 1, on which the recursions run as they are written."""

    def __init__(self, one: Any, tolerance: Any = None) -> None:
        self.one, self.tolerance = one, tolerance

    def run(self, recursion: Any, *arguments: Any) -> Any:
        return recursion(*arguments)

    def zeros(self, *shape: int) -> Array:
        return np.full(shape, self.one * 0, dtype=object)

    def reciprocals(self, count: int) -> Array:
        return np.array([self.one / k for k in range(1, count + 1)], dtype=object)

    def widen(self, values: Array) -> Array:
        """The values in the form that convolution computes with."""
        return values

    def ratios(self, above: Array, below: Array) -> Array:
        """Quotients of that form, as ordinary values."""
        return above / below


@dataclass
class Inputs:
    """A layout in numbers: demands[i, r], and for each varying station 1/speed from one job on."""

    layout: NetworkLayout
    arithmetic: NumberType
    demands: Array
    slowness: dict[int, Array]

    @classmethod
    def of(
        cls, layout: NetworkLayout, speeds: dict[int, Any], number: Any, kind: NumberType
    ) -> Inputs:
        """From speeds of that `kind`, and the function that makes such a `number` of a demand."""
        demands = np.array([[number(d) for d in row] for row in layout.demands], dtype=object)
        slowness = {i: np.array([1 / x for x in xs], dtype=object) for i, xs in speeds.items()}
        return cls(layout, kind, demands, slowness)

    @cached_property
    def think(self) -> Array:
        """Each class's demand at all delay stations together."""
        think = self.arithmetic.zeros(self.demands.shape[1])
        return think + self.demands[self.layout.delays].sum(axis=0) if self.layout.delays else think


def bad_speed(layout: NetworkLayout, i: int, jobs: int) -> ModelError:
    return ModelError(
        f"The speed of station {layout.names[i]!r} must be positive and finite, "
        f"but with {jobs} present it is not."
    )


class PopulationLattice:
    """The class with the most jobs changes slowest, so that a recursion looks back least far."""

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

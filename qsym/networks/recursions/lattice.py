"""The populations of a closed network from none up to a largest, numbered in a row."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from qsym.algebra.memo import cached_property


class Lattice:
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
    def probed(self) -> "Lattice":
        """With one more class, of one job. The first half of it is this lattice."""
        return Lattice((*self.jobs, 1), (*self.order, len(self.jobs)))


@lru_cache(maxsize=4)
def lattice_of(jobs: tuple[int, ...]) -> Lattice:
    return Lattice(jobs)

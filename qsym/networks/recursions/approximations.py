"""Approximate mean-value analysis: a fixed point at the one population that is asked for.

Doubles iterate the equations as they stand. Where two long queues compete, that is slow and loses
digits; the solution then has a large `error`, and is found again at a higher precision by `newton`.
"""

from __future__ import annotations

from copy import copy

import numpy as np

from qsym.errors import NoConvergence
from qsym.networks.recursions.newton import Newton
from qsym.networks.recursions.solutions import Array, Inputs, Means

_MAX_ROUNDS = 200_000
_USELESS = 1e-10
"""No result with a larger error is taken from doubles."""


class Schweitzer(Means):
    """Schweitzer's fixed point. Of the demand at c servers, 1/c is at one server and the rest is
    a delay (Seidmann's approximation). `errors` bounds the relative errors of doubles."""

    def __init__(self, inputs: Inputs, populations: Array) -> None:
        self.numbers, self.layout = inputs.arithmetic, inputs.layout
        demands = inputs.demands[self.layout.queues].T
        self.alone = self.numbers.zeros(demands.shape[1]) + self.numbers.one
        self.crowded = self.alone.copy()
        for i, slowness in inputs.slowness.items():
            k = self.layout.queues.index(i)
            self.alone[k], self.crowded[k] = slowness[0], slowness[-1]
        self.demands = np.ascontiguousarray(demands * self.crowded)
        self.think = inputs.think + (demands * (self.alone - self.crowded)).sum(axis=1)
        self.precise = self.demands.dtype == object
        self._newtons: dict[tuple[int, ...], Newton] = {}
        self.populations = populations
        rates, found, errors = zip(*map(self.solve, populations), strict=True)
        self.throughputs, self.found, self.errors = map(np.array, (rates, found, errors))

    def stretch(self, i: int, r: int) -> Array:
        k = self.layout.queues.index(i)
        return self.found[:, r, k] * self.crowded[k] + self.alone[k]

    def solve(self, jobs: Array) -> tuple[Array, Array, float]:
        rates, found, rivalry = self.settle(jobs, self.demands * 0, self.guess(jobs))
        return rates, found, 2 * rivalry * float(self.numbers.tolerance)

    def once_more(self) -> Schweitzer:
        """The results of a plain round from Newton's solution, for its one population."""
        (jobs,), again = self.populations, copy(self)
        lengths = self._newtons[tuple(jobs)].last.copy()
        for _ in range(2):  # The first round only reads the queues; the second sees their change.
            rates, found, _ = self.iterate(jobs, self.last_shift(jobs), lengths, 1)
        again.throughputs, again.found = rates[None], found[None]
        return again

    def last_shift(self, jobs: Array) -> Array:
        return self.demands * 0

    def guess(self, jobs: Array) -> Array:
        """Each class spread evenly."""
        spread = [self.numbers.one * int(n) / (self.demands.shape[1] + 1) for n in jobs]
        return self.numbers.zeros(*self.demands.shape) + np.array(spread)[:, None]

    def settle(self, jobs: Array, shift: Array, lengths: Array) -> tuple[Array, Array, float]:
        """Move `lengths` to the fixed point; the results of a round there, and the `rivalry`."""
        if self.precise:
            key = tuple(jobs)
            if key not in self._newtons:
                self._newtons[key] = Newton(self.demands, self.think, jobs, self.numbers)
            found = self._newtons[key].lengths(shift)
            if found is None:
                raise self.failure()
            lengths[...] = found
            return *self.iterate(jobs, shift, lengths.copy(), 1)[:2], 1.0
        rates, found, left = self.iterate(jobs, shift, lengths, _MAX_ROUNDS)
        return rates, found, self.rivalry(jobs, found[-1]) if left else np.inf

    def iterate(
        self, jobs: Array, shift: Array, lengths: Array, rounds: int
    ) -> tuple[Array, Array, int]:
        numbers, (classes, stations) = self.numbers, self.demands.shape
        results = numbers.zeros(classes), numbers.zeros(classes + 1, stations)
        left = numbers.loops.fixed_point(
            self.demands, self.think, jobs, shift, lengths, *results, numbers.tolerance, rounds
        )
        return *results, left

    def rivalry(self, jobs: Array, queues: Array) -> float:
        """A round removes at least 1 over this of the error. A queue of length Q forgets 1/(1 + Q)
        of its past in a round; the longest, which holds what the others leave, at least Q/N."""
        second, first = sorted([0, 0, *queues.tolist()])[-2:]
        return 1 + second + min(first, sum(jobs.tolist()) / (1 + first))

    def failure(self) -> NoConvergence:
        return NoConvergence(
            f"The {type(self).__name__} iteration did not converge. "
            'Try method="mva", the other approximation, or the throughput_bounds.'
        )


class Linearizer(Schweitzer):
    """Chandy and Neuse's refinement: how each class's share of a queue changes with one job
    fewer is estimated from Schweitzer's solutions with one job fewer, until it settles."""

    MAX_PASSES = 500

    def solve(self, jobs: Array) -> tuple[Array, Array, float]:
        numbers, (classes, stations) = self.numbers, self.demands.shape
        populations = [tuple(jobs), *(_fewer(jobs, r) for r in range(classes) if jobs[r])]
        self.lengths = {n: self.guess(n) for n in populations}
        changes, before = numbers.zeros(classes, classes, stations), None
        for _ in range(self.MAX_PASSES):
            for n in map(np.array, reversed(populations)):
                rates, found, rivalry = self.settle(n, _shift(n, changes), self.lengths[tuple(n)])
                noise = max(rivalry**2, 25) * numbers.tolerance
                if noise > _USELESS and not self.precise:
                    return rates, found, np.inf
            if before is not None and (abs(found - before) <= noise * (1 + found[-1])).all():
                return rates, found, 4 * float(noise)
            changes, before = self.changes(jobs), found
        if self.precise:
            raise self.failure()
        return rates, found, np.inf

    def changes(self, jobs: Array) -> Array:
        """By [r, s, i]: how the share of class s at station i changes without a job of class r."""
        populations = [_fewer(jobs, r) for r in range(len(jobs))]
        full = _shares(self.lengths[tuple(jobs)], jobs)
        return np.array([_shares(self.lengths[n], n) - full for n in populations])

    def last_shift(self, jobs: Array) -> Array:
        return _shift(jobs, self.changes(jobs))


def _fewer(jobs: Array, r: int) -> tuple[int, ...]:
    return tuple(max(n - (s == r), 0) for s, n in enumerate(jobs))


def _shares(lengths: Array, jobs: Array) -> Array:
    return lengths / np.maximum(jobs, 1).astype(lengths.dtype)[:, None]


def _shift(jobs: Array, changes: Array) -> Array:
    """For a job of class r, the sum over classes s of (n − 1_r)_s · changes[r, s]."""
    others = np.maximum(jobs - np.eye(len(jobs), dtype=int), 0) * (jobs > 0)[:, None]
    return (changes * others.astype(changes.dtype)[..., None]).sum(axis=1)


APPROXIMATIONS = {"schweitzer": Schweitzer, "linearizer": Linearizer}

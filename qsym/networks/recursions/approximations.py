"""Approximate mean-value analysis: a fixed point at the one population that is asked for."""

from __future__ import annotations

import numpy as np

from qsym.errors import NoConvergence
from qsym.networks.recursions.solutions import Array, Inputs, Means


class Schweitzer(Means):
    """Schweitzer's fixed point. Of the demand at c servers, 1/c is at one server and the rest is
    a delay (Seidmann's approximation)."""

    def __init__(self, inputs: Inputs, populations: Array) -> None:
        self.numbers, self.layout = inputs.arithmetic, inputs.layout
        demands = inputs.demands[self.layout.queues].T
        shares = self.numbers.zeros(demands.shape[1]) + self.numbers.one
        for i, slowness in inputs.slowness.items():
            shares[self.layout.queues.index(i)] = slowness[-1]
        self.demands = np.ascontiguousarray(demands * shares)
        self.think = inputs.think + (demands * (1 - shares)).sum(axis=1)
        solved = [self.solve(jobs) for jobs in populations]
        self.throughputs = np.array([rates for rates, _ in solved])
        self.found = np.array([found for _, found in solved]) * shares

    def solve(self, jobs: Array) -> tuple[Array, Array]:
        self.rounds = max(self.numbers.max_rounds // (self.demands.size + 10), 1000)
        return self.iterate(jobs, self.numbers.zeros(*self.demands.shape), self.guess(jobs))

    def guess(self, jobs: Array) -> Array:
        """Each class spread evenly."""
        spread = [self.numbers.one * int(n) / (self.demands.shape[1] + 1) for n in jobs]
        return self.numbers.zeros(*self.demands.shape) + np.array(spread)[:, None]

    def iterate(self, jobs: Array, shift: Array, lengths: Array) -> tuple[Array, Array]:
        numbers, (classes, stations) = self.numbers, self.demands.shape
        results = numbers.zeros(classes), numbers.zeros(classes + 1, stations)
        self.rounds = numbers.loops.fixed_point(
            self.demands, self.think, jobs, shift, lengths, *results, numbers.tolerance, self.rounds
        )
        if not self.rounds:
            raise self.failure()
        return results

    def failure(self) -> NoConvergence:
        return NoConvergence(
            f"The {type(self).__name__} iteration did not converge, as happens when very many jobs "
            'meet two nearly equal bottlenecks. Try method="mva", or the throughput_bounds.'
        )


class Linearizer(Schweitzer):
    """Chandy and Neuse's refinement: how each class's share of a queue changes with one job
    fewer is estimated from Schweitzer's solutions with one job fewer, until it settles."""

    MAX_PASSES = 500

    def solve(self, jobs: Array) -> tuple[Array, Array]:
        numbers, (classes, stations) = self.numbers, self.demands.shape
        self.rounds = max(4 * numbers.max_rounds // (self.demands.size + 10), 1000)
        active = [r for r in range(classes) if jobs[r]]
        fewer = {r: jobs - (np.arange(classes) == r) for r in active}
        lengths = {r: self.guess(n) for r, n in (*fewer.items(), (-1, jobs))}
        changes = numbers.zeros(classes, classes, stations)

        def shares(r: int, population: Array) -> Array:
            self.last = self.iterate(population, self.shift(population, changes), lengths[r])
            return lengths[r] / _column(np.maximum(population, 1), changes)

        before = None
        for _ in range(self.MAX_PASSES):
            full = shares(-1, jobs)
            rates, found = self.last
            allowed = 100 * numbers.tolerance * (1 + found[-1])
            if before is not None and (abs(found - before) <= allowed).all():
                return rates, found
            before = found
            changes[active] = [shares(r, fewer[r]) - full for r in active] or changes[active]
        raise self.failure()

    def shift(self, jobs: Array, changes: Array) -> Array:
        """For a job of class r, the sum over classes s of (n − 1_r)_s · changes[r, s]."""
        others = np.maximum(jobs - np.eye(len(jobs), dtype=int), 0) * (jobs > 0)[:, None]
        return (changes * _column(others, changes)).sum(axis=1)


def _column(counts: Array, like: Array) -> Array:
    return counts.astype(like.dtype)[..., None]


APPROXIMATIONS = {"schweitzer": Schweitzer, "linearizer": Linearizer}

"""The fixed points of Schweitzer's approximation and of Linearizer.

Doubles iterate the equations as they stand. Where two long queues compete, that converges slowly
and loses digits. The error bound is then large, and `Newton` solves again at a higher precision.
"""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np

from qsym.algebra.special import Array
from qsym.errors import NoConvergence
from qsym.networks.recursions.inputs import Inputs, NumberType
from qsym.networks.recursions.mva import Means

_MAX_ROUNDS = 200_000
_USELESS = 1e-10
"""No result with a larger error is taken from doubles."""
_MAX_STEPS = 400
_SHORT_OF_THE_EDGE = 0.9


def fixed_point(
    demands: Array,
    think: Array,
    jobs: Array,
    shift: Array,
    lengths: Array,
    throughputs: Array,
    found: Array,
    tolerance: Any,
    rounds: int,
) -> int:
    """Run Schweitzer's iteration from the guess lengths[r, i], and return the rounds left over.

    A job finds the queues less its own share of them, plus Linearizer's correction shift[r, i]. The
    results are as for `mean_values`. It returns 0 if the iteration did not converge.
    """
    classes, stations = demands.shape
    for done in range(rounds):
        for i in range(stations):
            found[classes, i] = lengths[0, i]
        for r in range(1, classes):
            for i in range(stations):
                found[classes, i] += lengths[r, i]
        moving = 0
        for r in range(classes):
            count = int(jobs[r])
            share = (think[r] * 0 + 1) / max(count, 1)
            cycle = think[r]
            for i in range(stations):
                new = found[classes, i] - lengths[r, i] * share + shift[r, i]
                moving += abs(new - found[r, i]) > tolerance * (1 + found[classes, i])
                found[r, i] = new
                cycle = cycle + demands[r, i] * (1 + new)
            rate = count / cycle
            for i in range(stations):
                lengths[r, i] = rate * demands[r, i] * (1 + found[r, i])
            throughputs[r] = rate
        if done > 1 and not moving:
            return rounds - done
    return 0


class Schweitzer(Means):
    """Schweitzer's fixed point. Of the demand at c servers, 1/c is at one server and the rest is
    a delay (Seidmann's approximation). `errors` bounds the relative errors of doubles."""

    def __init__(self, inputs: Inputs, populations: Array) -> None:
        self.numbers, self.layout = inputs.numbers, inputs.layout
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
        rates, found, condition = self.settle(jobs, self.demands * 0, self.guess(jobs))
        return rates, found, 2 * condition * float(self.numbers.tolerance)

    def once_more(self) -> Schweitzer:
        """The results of one plain iteration from Newton's solution, for its one population."""
        (jobs,), again = self.populations, copy(self)
        lengths = self._newtons[tuple(jobs)].last.copy()
        for _ in range(2):  # The first round only reads the queues; the second sees their change.
            rates, found, _ = self.iterate(jobs, self.last_shift(jobs), lengths, 1)
        again.throughputs, again.found = rates[None], found[None]
        return again

    def last_shift(self, jobs: Array) -> Array:
        return self.demands * 0

    def guess(self, jobs: Array) -> Array:
        """Spread each class evenly over the stations."""
        spread = [self.numbers.one * int(n) / (self.demands.shape[1] + 1) for n in jobs]
        return self.numbers.zeros(*self.demands.shape) + np.array(spread)[:, None]

    def settle(self, jobs: Array, shift: Array, lengths: Array) -> tuple[Array, Array, float]:
        """Move `lengths` to the fixed point. Return the results there, and the condition number."""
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
        return rates, found, self.condition_number(jobs, found[-1]) if left else np.inf

    def iterate(
        self, jobs: Array, shift: Array, lengths: Array, rounds: int
    ) -> tuple[Array, Array, int]:
        numbers, (classes, stations) = self.numbers, self.demands.shape
        results = numbers.zeros(classes), numbers.zeros(classes + 1, stations)
        network = self.demands, self.think, jobs, shift
        left = numbers.run(fixed_point, *network, lengths, *results, numbers.tolerance, rounds)
        return *results, left

    def condition_number(self, jobs: Array, queues: Array) -> float:
        """A round removes at least the reciprocal of this from the error. A queue of length Q loses
        1/(1 + Q) of its error in a round, and the longest queue at least Q/N."""
        second, first = sorted([0, 0, *queues.tolist()])[-2:]
        return 1 + second + min(first, sum(jobs.tolist()) / (1 + first))

    def failure(self) -> NoConvergence:
        return NoConvergence(
            f"The {type(self).__name__} iteration did not converge. "
            'Try method="mva", the other approximation, or the throughput_bounds.'
        )


class Linearizer(Schweitzer):
    """Linearizer, after Chandy and Neuse. It solves Schweitzer's equations with one job fewer too,
    estimates how each class's share of a queue changes, and repeats until the estimate converges.
    """

    MAX_PASSES = 500

    def solve(self, jobs: Array) -> tuple[Array, Array, float]:
        numbers, (classes, stations) = self.numbers, self.demands.shape
        populations = [tuple(jobs), *(_fewer(jobs, r) for r in range(classes) if jobs[r])]
        self.lengths = {n: self.guess(n) for n in populations}
        changes, before = numbers.zeros(classes, classes, stations), None
        for _ in range(self.MAX_PASSES):
            for n in map(np.array, reversed(populations)):
                rates, found, condition = self.settle(n, _shift(n, changes), self.lengths[tuple(n)])
                noise = max(condition**2, 25) * numbers.tolerance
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


class Newton:
    """Schweitzer's fixed point for one population, by Newton's method at any precision.

    The unknowns are the throughputs X and the queues Q. Class r has w·(own + Q + shift) jobs at a
    station, where w = XD/(1 + XD/N) and own = 1 counts the job itself. These must add up to the
    queues and to the populations. For a large `own` queueing hardly matters, so the solution starts
    there and is continued down to 1. Residuals have the full precision, and steps are solved for in
    doubles. Each later solution starts from the one before.
    """

    def __init__(self, demands: Array, think: Array, jobs: Array, numbers: NumberType) -> None:
        self.numbers, self.shape, self.active = numbers, demands.shape, jobs > 0
        self.demands, self.think = demands[self.active], think[self.active]
        self.jobs = jobs[self.active].astype(object) * numbers.one
        self.rates: Array = None

    def lengths(self, shift: Array) -> Array | None:
        """The jobs by class and station; None if the steps do not settle."""
        lengths = self.last = self.numbers.zeros(*self.shape)
        if not self.demands.size:
            return lengths
        if self.rates is None:
            self._follow()
        for _ in range(_MAX_STEPS):
            if self._step(self.numbers.one, shift[self.active]) <= self.numbers.tolerance:
                lengths[self.active] = self.held
                return lengths
        return None

    def _follow(self) -> None:
        own = 2 * self.jobs.sum()
        self.rates = self.jobs / (self.think + self.demands.sum(axis=1) * own)
        self.queues = self.rates @ self.demands * own
        for _ in range(_MAX_STEPS):
            if self._step(own, 0, inside=True) < 0.2:
                if own == 1:
                    return
                own = max(own / 4, self.numbers.one)

    def _step(self, own: Array, shift: Array, inside: bool = False) -> Array:
        """Take one step, and return its relative size. The throughputs stay positive, and with
        `inside` so does the `slack` that they leave at each server."""
        loads = self.demands * self.rates[:, None]
        damping = 1 + loads / self.jobs[:, None]
        weights = loads / damping
        self.held = weights * (shift + (self.queues + own))
        thinking = self.rates * self.think
        extra = self.held.sum(axis=0) - self.queues
        missing = self.jobs - thinking - self.held.sum(axis=1)
        scale = max(*map(abs, extra), *map(abs, missing))
        if scale == 0:
            return scale
        slack, w = _doubles(1 - weights.sum(axis=0)), _doubles(weights)
        slopes, extra = _doubles(self.held / damping), _doubles(extra / scale)
        matrix = np.diag(slopes.sum(axis=1) + _doubles(thinking)) + w / slack @ slopes.T
        growth = np.linalg.lstsq(matrix, _doubles(missing / scale) - w @ (extra / slack), 0)[0]
        longer = (extra + growth @ slopes) / slack
        relative = longer / abs(_doubles(self.queues + own))
        edges = [-growth, -relative]
        if inside:
            edges.append(growth @ (w / _doubles(damping)) / slack)
        nearest = float(np.concatenate(edges).max())
        taken = scale if scale * nearest < _SHORT_OF_THE_EDGE else _SHORT_OF_THE_EDGE / nearest
        taken = taken * self.numbers.one
        self.rates = self.rates * (1 + growth.astype(object) * taken)
        self.queues = self.queues + longer.astype(object) * taken
        return scale * float(abs(np.concatenate([*edges, growth])).max())


def _doubles(values: Array) -> Array:
    return values.astype(float)

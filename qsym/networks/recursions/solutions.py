"""Closed networks solved at one set of demands, for several populations at once.

A solution gives, with an entry for each population, the `throughput` of a class and the `stretch`
at a station: a job's sojourn time there over its service time. The class after the last is a job
from outside, which finds the time averages; so does a class without jobs.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from qsym.errors import ModelError, NoConvergence
from qsym.networks.recursions import loops
from qsym.networks.recursions.lattice import Lattice, lattice_of
from qsym.networks.recursions.layout import Layout

Array = Any


class Arithmetic:
    """A kind of number, given by its 1, on which the recursions run as they are written."""

    loops: Any = loops
    max_rounds = 3_000_000
    """Of a fixed-point iteration, times the number of demands."""

    def __init__(self, one: Any, tolerance: Any = None) -> None:
        self.one, self.tolerance = one, tolerance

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

    layout: Layout
    arithmetic: Arithmetic
    demands: Array
    slowness: dict[int, Array]

    @cached_property
    def think(self) -> Array:
        """Each class's demand at all delay stations together."""
        think = self.arithmetic.zeros(self.demands.shape[1])
        return think + self.demands[self.layout.delays].sum(axis=0) if self.layout.delays else think


class Convolution:
    """Everything from the normalising constants G(n) of all populations up to the largest."""

    def __init__(self, inputs: Inputs, populations: Array) -> None:
        self.inputs, self.arithmetic, self.populations = inputs, inputs.arithmetic, populations
        self.lattice = lattice_of(tuple(populations.max(axis=0).tolist()))
        self.places = populations @ self.lattice.strides
        self._stretches: dict[int, Array] = {}
        self._marginals: dict[tuple[int, int], Array] = {}

    @cached_property
    def table(self) -> Array:
        return self._constants(self.lattice)

    def constant(self) -> Array:
        return self.arithmetic.ratios(self.table[self.places], self.table[:1])

    def throughput(self, r: int) -> Array:
        """X(n) = G(n − 1)/G(n)."""
        rates = self.arithmetic.ratios(self.table[self._fewer(r)], self.table[self.places])
        rates[self.populations[:, r] == 0] = self.arithmetic.one * 0
        return rates

    def stretch(self, i: int, r: int) -> Array:
        places = self._fewer(r)
        if i not in self._stretches:
            self._stretches[i] = self._with_probe(i)[: self.lattice.count][self._all_fewer]
        found = self._stretches[i][r * len(places) : (r + 1) * len(places)]
        return self.arithmetic.ratios(found, self.table[places])

    def marginal(self, i: int, w: int) -> Array:
        """The probabilities of 0, 1, … jobs at station i, with the w-th population."""
        if (i, w) not in self._marginals:
            lattice = lattice_of(tuple(self.populations[w].tolist()))
            alone, rest = self._constants(lattice, only=i), self._constants(lattice, without=i)
            weights = self.arithmetic.widen(self.arithmetic.zeros(sum(lattice.jobs) + 1))
            self.arithmetic.loops.marginal(weights, alone, rest, lattice.levels)
            self._marginals[i, w] = self.arithmetic.ratios(weights, self.table[self.places[[w]]])
        return self._marginals[i, w]

    def _fewer(self, r: int) -> Array:
        """The places of the populations with one job of class r fewer, if they have one."""
        if r == len(self.lattice.jobs):
            return self.places
        return self.places - self.lattice.strides[r] * (self.populations[:, r] > 0)

    @cached_property
    def _all_fewer(self) -> Array:
        return np.concatenate([self._fewer(r) for r in range(len(self.lattice.jobs) + 1)])

    def _with_probe(self, i: int) -> Array:
        """The constants with one more job, which stays at station i and has the demand 1 there.

        Its throughput is G(n) over these, and also 1 over the stretch.
        """
        numbers, demands = self.arithmetic, self.inputs.demands[[i]]
        if i not in self.inputs.slowness:
            return self._joined(self.table, [i], demands, self.lattice)
        rest = self._constants(self.lattice, without=i)
        table = np.concatenate([rest, numbers.widen(numbers.zeros(len(rest)))])
        demands = np.concatenate([demands, numbers.zeros(1, 1) + numbers.one], axis=1)
        return self._joined(table, [i], demands, self.lattice.probed)[len(rest) :]

    def _constants(self, lattice: Lattice, without: int = -1, only: int | None = None) -> Array:
        numbers, layout, demands = self.arithmetic, self.inputs.layout, self.inputs.demands
        delays, queues = (
            [i for i in kind if i != without and only in (None, i)]
            for kind in (layout.delays, layout.queues)
        )
        table = numbers.zeros(lattice.count)
        table[0] = numbers.one
        table = numbers.widen(table)
        if delays:
            think = numbers.widen(demands[delays].sum(axis=0))
            reciprocals = numbers.widen(numbers.reciprocals(max(lattice.jobs)))
            numbers.loops.delay_constants(table, think, reciprocals, lattice.sizes, lattice.strides)
        return self._joined(table, queues, demands[queues], lattice)

    def _joined(self, table: Array, stations: list[int], demands: Array, lattice: Lattice) -> Array:
        numbers, known = self.arithmetic, self.inputs.slowness
        slowness, ends = numbers.zeros(len(stations)) + numbers.one, np.arange(len(stations) + 1)
        if known and stations:
            tables = [known.get(i, slowness[:1]) for i in stations]
            slowness, ends = np.concatenate(tables), np.cumsum([0, *map(len, tables)])
        wide = numbers.widen(demands), numbers.widen(slowness)
        return numbers.loops.convolve(table, *wide, ends, lattice.present, lattice.strides)


class Means:
    """Results that are at hand: throughputs[w, r], and found[w, r, k] at the k-th queue."""

    layout: Layout
    throughputs: Array
    found: Array

    def throughput(self, r: int) -> Array:
        return self.throughputs[:, r]

    def stretch(self, i: int, r: int) -> Array:
        return 1 + self.found[:, r, self.layout.queues.index(i)]


class MeanValues(Means):
    """Mean-value analysis of single servers and delays."""

    def __init__(self, inputs: Inputs, populations: Array) -> None:
        numbers, self.layout = inputs.arithmetic, inputs.layout
        if len(populations) == 1:
            lattice = lattice_of(tuple(populations[0].tolist()))
            wanted, back = np.array([lattice.count - 1]), slice(None)
        else:
            lattice = lattice_of(tuple(populations.max(axis=0).tolist()))
            wanted, back = np.unique(populations @ lattice.strides, return_inverse=True)
        queues = inputs.demands[self.layout.queues] if self.layout.delays else inputs.demands
        stations, classes = queues.shape
        lengths = numbers.zeros(lattice.reach + 1, stations)
        results = (
            numbers.zeros(len(wanted), classes),
            numbers.zeros(len(wanted), classes + 1, stations),
        )
        shape = lattice.sizes, lattice.strides, lattice.order, wanted
        numbers.loops.mean_values(queues.T.copy(), inputs.think, *shape, lengths, *results)
        self.throughputs, self.found = results[0][back], results[1][back]


class MeanValuesWithMarginals(Means):
    """Mean-value analysis with load-dependent stations, for one population.

    It finds the chance of an empty station by subtraction, so it is for exact numbers only.
    """

    def __init__(self, inputs: Inputs, populations: Array) -> None:
        self.layout, demands, one = inputs.layout, inputs.demands, inputs.arithmetic.one
        queues, classes = self.layout.queues, range(demands.shape[1])

        def slow(i: int, j: int) -> Any:
            return inputs.slowness[i][min(j, len(inputs.slowness[i])) - 1]

        laws: dict[tuple[int, ...], dict[int, list[Any]]] = {}
        stretches: dict[tuple[int, ...], dict[int, Any]] = {}
        for n in product(*(range(count + 1) for count in populations[0])):
            fewer = {r: (*n[:r], n[r] - 1, *n[r + 1 :]) for r in classes if n[r]}
            rates = {
                r: n[r] / sum((demands[i, r] * stretches[m][i] for i in queues), inputs.think[r])
                for r, m in fewer.items()
            }
            laws[n], stretches[n] = {}, {}
            for i in queues:
                loads = {m: rates[r] * demands[i, r] for r, m in fewer.items()}
                if i not in inputs.slowness:
                    stretches[n][i] = sum((u * stretches[m][i] for m, u in loads.items()), one)
                    continue
                busy = [
                    slow(i, j) * sum(u * laws[m][i][j - 1] for m, u in loads.items())
                    for j in range(1, sum(n) + 1)
                ]
                laws[n][i] = [one - sum(busy), *busy]
                stretches[n][i] = sum(j * slow(i, j) * p for j, p in enumerate(laws[n][i], 1))
        self.throughputs = np.array([[rates.get(r, one * 0) for r in classes]], dtype=object)
        seen = (stretches[fewer.get(r, n)] for r in (*classes, None))
        self.found = np.array([[[row[i] - 1 for i in queues] for row in seen]], dtype=object)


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


Solver = Callable[[Inputs, Array], Any]
APPROXIMATIONS: dict[str, Solver] = {"schweitzer": Schweitzer, "linearizer": Linearizer}


def bad_speed(layout: Layout, i: int, jobs: int) -> ModelError:
    return ModelError(
        f"The speed of station {layout.names[i]!r} must be positive and finite, "
        f"but with {jobs} present it is not."
    )

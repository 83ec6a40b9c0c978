"""Closed networks solved at one set of demands, for several populations at once.

A solution gives, with an entry for each population, the `throughput` of a class and the `stretch`
at a station: a job's sojourn time there over its service time. The class after the last is a job
from outside, which finds the time averages; so does a class without jobs.
"""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass
from typing import Any

import numpy as np

from qsym.algebra.memo import cached_property
from qsym.errors import ModelError
from qsym.networks.recursions import loops
from qsym.networks.recursions.lattice import Lattice, lattice_of
from qsym.networks.recursions.layout import Layout

Array = Any
_KEPT_POPULATIONS = 1_000_000


class Arithmetic:
    """A kind of number, given by its 1, on which the recursions run as they are written."""

    loops: Any = loops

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

    @classmethod
    def of(cls, layout: Layout, speeds: dict[int, Any], number: Any, kind: Arithmetic) -> Inputs:
        """From speeds of that `kind`, and the function that makes such a `number` of a demand."""
        demands = np.array([[number(d) for d in row] for row in layout.demands], dtype=object)
        slowness = {i: np.array([1 / x for x in xs], dtype=object) for i, xs in speeds.items()}
        return cls(layout, kind, demands, slowness)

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
        self._excesses: dict[int, Array] = {}
        self._path: dict[tuple[int, ...], Array] = {}
        self._marginals: dict[tuple[int, int], Array] = {}

    @cached_property
    def table(self) -> Array:
        return self._constants(self.lattice, range(len(self.inputs.demands)))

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
            self._stretches[i] = self._with_probe(i)[self._all_fewer]
        found = self._stretches[i][r * len(places) : (r + 1) * len(places)]
        return self.arithmetic.ratios(found, self.table[places])

    def excess(self, i: int, r: int) -> Array:
        """The stretch less 1 at c servers. A job that finds c + m others waits for (m + 1)/c, and
        the sum over m is a convolution with two single servers that are c times as fast."""
        numbers, lattice, demands = self.arithmetic, self.lattice, self.inputs.demands
        slowness = self.inputs.slowness.get(i, numbers.zeros(1) + numbers.one)
        if i not in self._excesses:
            table = self._joined(
                self._without(i), [-1, -1], demands[[i, i]] * slowness[-1], lattice
            )
            zero, *wide = map(numbers.widen, (numbers.zeros(1), demands[i], slowness))
            numbers.loops.shift(table, zero[0], *wide, lattice.present, lattice.strides)
            self._excesses[i] = table
        places = self._fewer(r)
        return numbers.ratios(self._excesses[i][places], self.table[places]) * slowness[-1]

    def marginal(self, i: int, w: int) -> Array:
        """The probabilities of 0, 1, … jobs at station i, with the w-th population."""
        if (i, w) not in self._marginals:
            lattice = lattice_of(tuple(self.populations[w].tolist()))
            others = set(range(len(self.inputs.demands))) - {i}
            alone, rest = self._constants(lattice, [i]), self._constants(lattice, others)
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
        rest = self._without(i)
        table = np.concatenate([rest, numbers.widen(numbers.zeros(len(rest)))])
        demands = np.concatenate([demands, numbers.zeros(1, 1) + numbers.one], axis=1)
        return self._joined(table, [i], demands, self.lattice.probed)[len(rest) :]

    def _without(self, i: int) -> Array:
        """The constants without one queue, by halving: its neighbours share most of the work."""
        left_out, path = self.inputs.layout.queues, {}
        table = self._constants(self.lattice, self.inputs.layout.delays)
        while len(left_out) > 1:
            halves = left_out[: len(left_out) // 2], left_out[len(left_out) // 2 :]
            left_out, others = halves if i in halves[0] else halves[::-1]
            known = self._path.get(tuple(left_out))
            demands = self.inputs.demands[others]
            table = self._joined(table, others, demands, self.lattice) if known is None else known
            if self.lattice.count <= _KEPT_POPULATIONS:
                path[tuple(left_out)] = table
        self._path = path
        return table

    def _constants(self, lattice: Lattice, stations: Container[int]) -> Array:
        numbers, layout, demands = self.arithmetic, self.inputs.layout, self.inputs.demands
        delays, queues = ([i for i in x if i in stations] for x in (layout.delays, layout.queues))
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
        return 1 + self.excess(i, r)

    def excess(self, i: int, r: int) -> Array:
        return self.found[:, r, self.layout.queues.index(i)]


class MeanValues(Means):
    """Mean-value analysis of single servers and delays."""

    def __init__(self, inputs: Inputs, populations: Array) -> None:
        numbers, self.layout = inputs.arithmetic, inputs.layout
        back: Any = slice(None)
        if len(populations) == 1:
            lattice = lattice_of(tuple(populations[0].tolist()))
            wanted = np.array([lattice.count - 1])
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


def bad_speed(layout: Layout, i: int, jobs: int) -> ModelError:
    return ModelError(
        f"The speed of station {layout.names[i]!r} must be positive and finite, "
        f"but with {jobs} present it is not."
    )

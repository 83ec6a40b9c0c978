"""Buzen's convolution algorithm, for several classes and load-dependent stations.

It never subtracts, so it loses no digits. It computes only through `product` and `plus_product`,
which `doubles` replaces by versions with an unlimited exponent. In a table, the population with one
job of class r fewer lies ``strides[r]`` places back.
"""

from collections.abc import Container
from typing import Any

import numpy as np

from qsym.algebra.memo import Memo, cached_property
from qsym.algebra.special import Array
from qsym.networks.recursions.inputs import Inputs, PopulationLattice, lattice_of

_KEPT_POPULATIONS = 1_000_000


def product(a: Any, b: Any) -> Any:
    return a * b


def plus_product(total: Any, a: Any, b: Any) -> Any:
    return total + a * b


def delay_constants(
    table: Array, think: Array, reciprocals: Array, sizes: Array, strides: Array
) -> None:
    """Fill in G(n) = Π Z_r^n_r / n_r!, the constants of the delay stations alone, from G(0)."""
    for n in range(1, len(table)):
        for r in range(len(sizes)):
            jobs = n // strides[r] % sizes[r]
            if jobs:
                table[n] = product(table[n - strides[r]], product(think[r], reciprocals[jobs - 1]))
                break


def join(table: Array, demands: Array, slowness: Array, present: Array, strides: Array) -> Array:
    """Convolve the constants G(n) with a station whose rate with j jobs is 1/slowness[j − 1].

    Let the operator L remove one job, which is of class r with the weight demands[r]. In Horner's
    form the convolution is 1 + s₁L(1 + s₂L(1 + …)). The last slowness repeats for ever, which gives
    a geometric series that is summed by running upwards in n.
    """
    result, weights = table.copy(), demands.copy()
    last = len(slowness) - 1
    for j in range(last, -1, -1):
        for r in range(len(demands)):
            weights[r] = product(slowness[j], demands[r])
        end = len(table) - j
        for step in range(1, end):
            n = step if j == last else end - step
            total = table[n]
            for r in range(len(demands)):
                if present[n, r]:
                    total = plus_product(total, weights[r], result[n - strides[r]])
            result[n] = total
    return result


def convolve(
    table: Array, demands: Array, slowness: Array, ends: Array, present: Array, strides: Array
) -> Array:
    """`join` the stations in turn. Station i has ``slowness[ends[i] : ends[i + 1]]``."""
    for i in range(len(demands)):
        table = join(table, demands[i], slowness[ends[i] : ends[i + 1]], present, strides)
    return table


def shift(
    table: Array, zero: Any, demands: Array, slowness: Array, present: Array, strides: Array
) -> None:
    """Apply s₁L·s₂L·…, with L as in `join`. This places one job at the station for each factor."""
    for slow in slowness:
        for n in range(len(table) - 1, -1, -1):
            total = zero
            for r in range(len(demands)):
                if present[n, r]:
                    total = plus_product(total, product(slow, demands[r]), table[n - strides[r]])
            table[n] = total


def marginal_weights(weights: Array, alone: Array, rest: Array, levels: Array) -> None:
    """Add up F(n)·G(N − n) by the number of jobs in n, for a station `alone` and the `rest`."""
    for n in range(len(alone)):
        weights[levels[n]] = plus_product(weights[levels[n]], alone[n], rest[len(rest) - 1 - n])


class BuzenConvolution:
    """All measures, from the normalising constants G(n) of all populations up to the largest."""

    def __init__(self, inputs: Inputs, populations: Array) -> None:
        self.inputs, self.numbers, self.populations = inputs, inputs.numbers, populations
        self.lattice = lattice_of(tuple(populations.max(axis=0).tolist()))
        self.places = populations @ self.lattice.strides
        self._memo = Memo()
        self._path: dict[tuple[int, ...], Array] = {}

    @cached_property
    def table(self) -> Array:
        return self._constants(self.lattice, range(len(self.inputs.demands)))

    def constant(self) -> Array:
        return self.numbers.ratios(self.table[self.places], self.table[:1])

    def throughput(self, r: int) -> Array:
        """X(n) = G(n − 1)/G(n)."""
        rates = self.numbers.ratios(self.table[self._fewer(r)], self.table[self.places])
        rates[self.populations[:, r] == 0] = self.numbers.one * 0
        return rates

    def stretch(self, i: int, r: int) -> Array:
        places = self._fewer(r)
        probed = self._memo(("stretch", i), lambda: self._with_probe(i)[self._all_fewer])
        found = probed[r * len(places) : (r + 1) * len(places)]
        return self.numbers.ratios(found, self.table[places])

    def excess(self, i: int, r: int) -> Array:
        """The stretch factor less 1, at c servers. A job that finds c + m others waits (m + 1)/c
        service times. The sum over m is a convolution with two single servers that are c times as
        fast."""
        numbers, lattice, demands = self.numbers, self.lattice, self.inputs.demands
        slowness = self.inputs.slowness.get(i, numbers.zeros(1) + numbers.one)

        def waiting() -> Array:
            faster = demands[[i, i]] * slowness[-1]
            table = self._joined(self._without(i), [-1, -1], faster, lattice)
            zero, *wide = map(numbers.widen, (numbers.zeros(1), demands[i], slowness))
            numbers.run(shift, table, zero[0], *wide, lattice.present, lattice.strides)
            return table

        table, places = self._memo(("excess", i), waiting), self._fewer(r)
        return numbers.ratios(table[places], self.table[places]) * slowness[-1]

    def marginal(self, i: int, w: int) -> Array:
        """The probabilities of 0, 1, … jobs at station i, with the w-th population."""

        def compute() -> Array:
            lattice = lattice_of(tuple(self.populations[w].tolist()))
            others = set(range(len(self.inputs.demands))) - {i}
            alone, rest = self._constants(lattice, [i]), self._constants(lattice, others)
            weights = self.numbers.widen(self.numbers.zeros(sum(lattice.jobs) + 1))
            self.numbers.run(marginal_weights, weights, alone, rest, lattice.levels)
            return self.numbers.ratios(weights, self.table[self.places[[w]]])

        return self._memo(("marginal", i, w), compute)

    def _fewer(self, r: int) -> Array:
        """The places of the populations with one job of class r fewer, if they have one."""
        if r == len(self.lattice.jobs):
            return self.places
        return self.places - self.lattice.strides[r] * (self.populations[:, r] > 0)

    @cached_property
    def _all_fewer(self) -> Array:
        return np.concatenate([self._fewer(r) for r in range(len(self.lattice.jobs) + 1)])

    def _with_probe(self, i: int) -> Array:
        """The constants with an extra job that stays at station i and has the demand 1 there.

        That job's throughput is G(n) divided by these constants, and is also 1 over the stretch
        factor.
        """
        numbers, demands = self.numbers, self.inputs.demands[[i]]
        if i not in self.inputs.slowness:
            return self._joined(self.table, [i], demands, self.lattice)
        rest = self._without(i)
        table = np.concatenate([rest, numbers.widen(numbers.zeros(len(rest)))])
        demands = np.concatenate([demands, numbers.zeros(1, 1) + numbers.one], axis=1)
        return self._joined(table, [i], demands, self.lattice.probed)[len(rest) :]

    def _without(self, i: int) -> Array:
        """The constants without queue i, by divide and conquer, so that its neighbours reuse the
        work."""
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

    def _constants(self, lattice: PopulationLattice, stations: Container[int]) -> Array:
        numbers, layout, demands = self.numbers, self.inputs.layout, self.inputs.demands
        delays, queues = ([i for i in x if i in stations] for x in (layout.delays, layout.queues))
        table = numbers.zeros(lattice.count)
        table[0] = numbers.one
        table = numbers.widen(table)
        if delays:
            think = numbers.widen(demands[delays].sum(axis=0))
            reciprocals = numbers.widen(numbers.reciprocals(max(lattice.jobs)))
            numbers.run(delay_constants, table, think, reciprocals, lattice.sizes, lattice.strides)
        return self._joined(table, queues, demands[queues], lattice)

    def _joined(
        self, table: Array, stations: list[int], demands: Array, lattice: PopulationLattice
    ) -> Array:
        numbers, known = self.numbers, self.inputs.slowness
        slowness, ends = numbers.zeros(len(stations)) + numbers.one, np.arange(len(stations) + 1)
        if known and stations:
            tables = [known.get(i, slowness[:1]) for i in stations]
            slowness, ends = np.concatenate(tables), np.cumsum([0, *map(len, tables)])
        wide = numbers.widen(demands), numbers.widen(slowness)
        return numbers.run(convolve, table, *wide, ends, lattice.present, lattice.strides)

"""The recursion of mean-value analysis.

`MeanValues` handles single servers and delays, and never subtracts. `TextbookMeanValues` also
handles load-dependent stations. It shares no code with convolution, so each checks the other, but
it finds the probability of an empty station by subtraction and must not run on doubles.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qsym.algebra.special import Array
from qsym.networks.recursions.inputs import Inputs, lattice_of
from qsym.networks.recursions.layout import NetworkLayout


def mean_values(
    demands: Array,
    think: Array,
    sizes: Array,
    strides: Array,
    order: Array,
    wanted: Array,
    lengths: Array,
    throughputs: Array,
    found: Array,
) -> None:
    """Mean-value analysis of single servers with demands[r, i], for the `wanted` populations.

    It fills in throughputs[w, r] and found[w, r, i], the mean number that a job of class r finds at
    station i. The last r is a job from outside. `lengths` is a ring buffer, initially zero, for the
    queue lengths of the populations that are still needed.
    """
    classes, stations = demands.shape
    jobs = [0] * classes
    w = slot = 0
    for n in range(wanted[-1] + 1):
        record = n == wanted[w]
        for i in range(stations):
            lengths[slot, i] = think[0] * 0
        for r in range(classes):
            if jobs[r]:
                before = slot - strides[r] + (len(lengths) if slot < strides[r] else 0)
                cycle = think[r]
                for i in range(stations):
                    cycle = cycle + demands[r, i] * (1 + lengths[before, i])
                rate = jobs[r] / cycle
                for i in range(stations):
                    lengths[slot, i] += rate * demands[r, i] * (1 + lengths[before, i])
                if record:
                    throughputs[w, r] = rate
                    for i in range(stations):
                        found[w, r, i] = lengths[before, i]
        if record:
            for r in range(classes + 1):
                if r == classes or not jobs[r]:
                    for i in range(stations):
                        found[w, r, i] = lengths[slot, i]
            w += 1
        slot = slot + 1 if slot + 1 < len(lengths) else 0
        for k in range(classes):
            jobs[order[k]] += 1
            if jobs[order[k]] < sizes[order[k]]:
                break
            jobs[order[k]] = 0


class Means:
    """A solution held in arrays: throughputs[w, r], and found[w, r, k] at the k-th queue."""

    layout: NetworkLayout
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
        numbers, self.layout = inputs.numbers, inputs.layout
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
        count = len(wanted)
        results = numbers.zeros(count, classes), numbers.zeros(count, classes + 1, stations)
        shape = lattice.sizes, lattice.strides, lattice.order, wanted
        numbers.run(mean_values, queues.T.copy(), inputs.think, *shape, lengths, *results)
        self.throughputs, self.found = results[0][back], results[1][back]


class TextbookMeanValues(Means):
    """Load-dependent MVA for one population. At a station whose speed is constant from L jobs on,
    it tracks the probabilities of 0 to L − 1 jobs, and that of L or more."""

    def __init__(self, inputs: Inputs, populations: Array) -> None:
        self.layout, self._inputs, one = inputs.layout, inputs, inputs.numbers.one
        jobs, queues = tuple(populations[0].tolist()), self.layout.queues
        marginals = {i: [one] + [one * 0] * len(slow) for i, slow in inputs.slowness.items()}
        stretches = {i: inputs.slowness[i][0] if i in marginals else one for i in queues}
        level, before = {(0,) * len(jobs): _Population(one, {}, marginals, stretches)}, {}
        for _ in range(sum(jobs)):
            more = {_moved(n, r, 1) for n in level for r in range(len(jobs)) if n[r] < jobs[r]}
            before, level = level, {n: self._next(n, level) for n in more}
        self._last = last = level[jobs]
        self.throughputs = np.array([[last.rates.get(r, one * 0) for r in range(len(jobs))]])
        seen = (before.get(_moved(jobs, r, -1), last) for r in range(len(jobs) + 1))
        self.found = np.array([[[x.stretches[i] - 1 for i in queues] for x in seen]], dtype=object)

    def constant(self) -> Array:
        return [self._last.constant]

    def _next(self, n: tuple[int, ...], before: dict[tuple[int, ...], _Population]) -> _Population:
        inputs, queues, one = self._inputs, self.layout.queues, self._inputs.numbers.one
        fewer = {r: before[_moved(n, r, -1)] for r in range(len(n)) if n[r]}
        rates, marginals, stretches = {}, {}, {}
        for r, m in fewer.items():
            times = (inputs.demands[i, r] * m.stretches[i] for i in queues)
            rates[r] = n[r] / sum(times, inputs.think[r])
        for i in queues:
            loads = [(rates[r] * inputs.demands[i, r], m) for r, m in fewer.items()]
            stretches[i] = sum((u * m.stretches[i] for u, m in loads), one)
            if (slow := inputs.slowness.get(i)) is not None:
                flows = [sum(u * m.marginals[i][j] for u, m in loads) for j in range(len(slow) + 1)]
                busy = [s * flow for s, flow in zip(slow, flows, strict=False)]
                busy[-1] = busy[-1] + slow[-1] * flows[-1]
                marginals[i] = [one - sum(busy), *busy]
                early = ((s - slow[-1]) * j * marginals[i][j - 1] for j, s in enumerate(slow, 1))
                stretches[i] = sum(early, slow[-1] * stretches[i])
        r = next(iter(fewer))
        return _Population(fewer[r].constant / rates[r], rates, marginals, stretches)


class _Population(NamedTuple):
    constant: Any
    rates: dict[int, Any]
    marginals: dict[int, list[Any]]
    stretches: dict[int, Any]


def _moved(jobs: tuple[int, ...], r: int, by: int) -> tuple[int, ...]:
    return tuple(n + by * (s == r) for s, n in enumerate(jobs))

"""Mean-value analysis with load-dependent stations, as the textbooks have it.

It shares no step with convolution, so each checks the other. It finds the chance of an empty
station by subtraction, so it is not for doubles.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qsym.networks.recursions.solutions import Array, Inputs, Means


class TextbookMeanValues(Means):
    """For one population, a job at a time. At a station whose slowness settles from L jobs on, it
    follows the chances of 0 to L − 1, and of L or more."""

    def __init__(self, inputs: Inputs, populations: Array) -> None:
        self.layout, self._inputs, one = inputs.layout, inputs, inputs.arithmetic.one
        jobs, queues = tuple(populations[0].tolist()), self.layout.queues
        laws = {i: [one] + [one * 0] * len(slow) for i, slow in inputs.slowness.items()}
        stretches = {i: inputs.slowness[i][0] if i in laws else one for i in queues}
        level, before = {(0,) * len(jobs): _Population(one, {}, laws, stretches)}, {}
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
        inputs, queues, one = self._inputs, self.layout.queues, self._inputs.arithmetic.one
        fewer = {r: before[_moved(n, r, -1)] for r in range(len(n)) if n[r]}
        rates, laws, stretches = {}, {}, {}
        for r, m in fewer.items():
            times = (inputs.demands[i, r] * m.stretches[i] for i in queues)
            rates[r] = n[r] / sum(times, inputs.think[r])
        for i in queues:
            loads = [(rates[r] * inputs.demands[i, r], m) for r, m in fewer.items()]
            stretches[i] = sum((u * m.stretches[i] for u, m in loads), one)
            if (slow := inputs.slowness.get(i)) is not None:
                flows = [sum(u * m.laws[i][j] for u, m in loads) for j in range(len(slow) + 1)]
                busy = [s * flow for s, flow in zip(slow, flows, strict=False)]
                busy[-1] = busy[-1] + slow[-1] * flows[-1]
                laws[i] = [one - sum(busy), *busy]
                early = ((s - slow[-1]) * j * laws[i][j - 1] for j, s in enumerate(slow, 1))
                stretches[i] = sum(early, slow[-1] * stretches[i])
        r = next(iter(fewer))
        return _Population(fewer[r].constant / rates[r], rates, laws, stretches)


class _Population(NamedTuple):
    constant: Any
    rates: dict[int, Any]
    laws: dict[int, list[Any]]
    stretches: dict[int, Any]


def _moved(jobs: tuple[int, ...], r: int, by: int) -> tuple[int, ...]:
    return tuple(n + by * (s == r) for s, n in enumerate(jobs))

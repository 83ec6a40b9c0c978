"""The events of a network, drawn one after another."""

from typing import Any

import numpy as np

from qsym.jit import jit

STRIDE = 37  # Events between two samples. A prime, so as not to keep step with a cycle of stations.


@jit()
def run(
    start: Any,
    stations: Any,
    times: Any,
    onward: Any,
    arrivals: Any,
    paces: Any,
    samples: int,
    random: Any,
) -> tuple[Any, Any, Any]:
    """Sampled states, the mean time of a stay in each, and the services of each kind of job.

    The arguments are those of `Events`. A warm-up of a tenth of the run is not sampled. If a queue
    outgrows the table of `paces`, no services are reported.
    """
    kinds = len(start)
    state, present = start.copy(), np.zeros(len(paces), np.int64)
    for kind in range(kinds):
        present[stations[kind]] += state[kind]
    states, stays = np.zeros((samples, kinds), np.int64), np.zeros(samples)
    services = np.zeros(kinds, np.int64)
    rates = np.append(np.zeros(kinds), arrivals.sum())  # The services, and then an arrival.
    for event in range(-(samples // 10) * STRIDE, samples * STRIDE):
        for kind in range(kinds):
            n = present[stations[kind]]
            if n >= paces.shape[1]:
                return states, stays, 0 * services
            rates[kind] = paces[stations[kind], n] * state[kind] / (max(n, 1) * times[kind])
        total = rates.sum()
        if event >= 0 and event % STRIDE == 0:
            stays[event // STRIDE] = 1 / total
            for kind in range(kinds):
                states[event // STRIDE, kind] = state[kind]
        kind = _pick(rates, total * random.random())
        if kind == kinds:
            following = _pick(arrivals, rates[kinds] * random.random())
        else:
            following = _pick(onward[kind], random.random())
            services[kind] += 1
            state[kind] -= 1
            present[stations[kind]] -= 1
        if following < kinds:
            state[following] += 1
            present[stations[following]] += 1
    return states, stays, services


@jit(inline="always")
def _pick(weights: Any, point: float) -> int:
    """The index of the weight that covers a point, when the weights are laid end to end."""
    chosen = 0
    for index in range(len(weights)):
        if weights[index] > 0 and point >= 0:
            chosen = index
        point -= weights[index]
    return chosen

"""Times LINE and most-queue. It runs in the peers' own environment, and prints JSON."""

import json
import time

import numpy as np
from line_solver.api.pfqn import pfqn_mva
from line_solver.api.qsys import erlang_c
from most_queue.random.map_ph import PHParams
from most_queue.theory.matrix.map_ph1 import PhPh1Calc


def demands(stations, classes):
    k, r = np.ogrid[:stations, :classes]
    return 0.1 + (7 * k + 3 * r) % 50 / 50


def timed(task, repeats, points=1):
    """The least time of a call after one to warm up, and its value."""
    value, times = task(), []
    for _ in range(repeats):
        start = time.perf_counter()
        task()
        times.append(time.perf_counter() - start)
    return min(times) / points, float(value)


def mva(stations, population):
    arguments = demands(stations, len(population)), np.array(population), np.zeros(len(population))
    return lambda: np.ravel(pfqn_mva(*arguments)[0])[0]


def erlang():
    return sum(erlang_c(50, load) for load in np.linspace(30, 49, 100_000).tolist())


def phase_type_wait(rate):
    queue = PhPh1Calc()
    queue.set_sources(PHParams(np.eye(5)[0], rate * (np.eye(5, k=1) - np.eye(5))))
    queue.set_servers(PHParams(np.array([0.4, 0.6]), np.diag([-0.8, -3.0])))
    return queue.get_w(1)[0]


def sweep():
    return [phase_type_wait(rate) for rate in np.linspace(1, 5, 1000)][-1]


if __name__ == "__main__":
    found = {
        "mva": ("LINE", *timed(mva(50, [1000]), 30)),
        "classes": ("LINE", *timed(mva(10, [30, 30, 30]), 2)),
        "erlang": ("LINE", *timed(erlang, 3)),
        "phases": ("most-queue", *timed(sweep, 2)),
    }
    print(json.dumps(found))

"""Networks: a large formula written out, and laziness and growth at large sizes."""

from time import perf_counter

import pytest

import qsym as q


def timed(task):
    start = perf_counter()
    return task(), perf_counter() - start


def pools(jobs):
    stations = [q.Station(k, (1 + k % 7) * 10.0 ** (k % 13 - 6), servers=64) for k in range(50)]
    return q.Network(stations, population=jobs)


def rows():
    demands = q.symbols("D_1 D_2 D_3 D_4 D_5")
    network = q.Network(list(map(q.Station, range(5), demands)), population=12)
    expr, seconds = timed(lambda: network.throughput().expr)
    assert expr.xreplace(dict.fromkeys(demands, 1)) * 16 == 12
    yield "Throughput of 5 symbolic stations, 12 jobs", f"{seconds:.2f} s", "2 s", seconds < 2

    _, seconds = timed(lambda: pools(10_000).mean_number(3))
    task = "Build 50 stations of 64 servers with 10,000 jobs, and ask for a mean"
    yield task, f"{1000 * seconds:.0f} ms", "100 ms", seconds < 0.1

    float(pools(100).throughput())
    times = []
    for jobs in (1_000, 10_000):
        formula = pools(jobs).throughput()
        rate, seconds = timed(formula.__float__)
        assert rate == pytest.approx(float(pools(jobs).throughput_bounds().upper), rel=1e-6)
        times.append(seconds)
    figure = f"{1000 * times[0]:.0f} ms, {1000 * times[1]:.0f} ms"
    task = "Its throughput with 1,000 and 10,000 jobs"
    yield task, figure, "growth under 15 times", times[1] < 15 * times[0]

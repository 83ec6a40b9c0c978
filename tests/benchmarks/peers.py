"""Compiled functions beside the fastest peers, in one run.

    QSYM_PEERS_PYTHON=/path/to/venv/bin/python python -m tests.benchmarks.peers

That environment has `line-solver` and `most-queue`; `octave` with its queueing package is on PATH.
A peer that is missing is reported as such. Every rate and demand is an argument of the compiled
function, and each repetition gets slightly different ones, so that nothing can be remembered.
"""

import json
import math
import os
import shutil
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import sympy

import qsym as q

HERE = Path(__file__).parent
SECONDS = 0.5
"""Each task is repeated for this long, and its least time counts."""


@dataclass(frozen=True)
class Task:
    """`build(scale)` gives a function and its arguments; `value` reduces a result to one number."""

    title: str
    build: Callable
    check: float
    target: float
    larger: str
    value: Callable = float
    tolerance: float = 1e-10


def network(stations, population, measure, shrink=1.0):
    classes = range(len(population))
    symbols = [[q.symbols(f"D{k}_{r}") for r in classes] for k in range(stations)]
    if len(population) == 1:
        times, jobs = [row[0] for row in symbols], population[0]
    else:
        times, jobs = [dict(enumerate(row)) for row in symbols], dict(enumerate(population))
    model = q.Network([q.Station(f"s{k}", t) for k, t in enumerate(times)], population=jobs)
    demands = [shrink * (0.1 + (7 * k + 3 * r) % 50 / 50) for k in range(stations) for r in classes]
    return measure(model).compile(*(x for row in symbols for x in row)), demands


def mva(scale):
    return network(50, [1000 * scale], lambda model: model.throughput(method="mva"))


def classes(scale):
    population = [30, 30, 30] if scale == 1 else [66, 66, 65]
    return network(10, population, lambda model: model.throughput(job_class=0, method="mva"))


def convolution(scale):
    """At the larger size the demands are scaled down, for G to fit a double."""
    jobs, shrink = 1000 * scale, 1.0 if scale == 1 else 1 / 1.08
    return network(50, [jobs], lambda model: model.normalizing_constant(jobs), shrink)


def schweitzer(scale):
    return network(50 * scale, [20] * 10, lambda m: m.throughput(job_class=0, method="schweitzer"))


def erlang(scale):
    function = q.kendall("M/M/c").prob_wait().compile("lambda", "mu", "c")
    return function, [np.linspace(30, 49, 100_000 * scale), 1.0, 50]


def phases(scale):
    rate, p, slow, fast = q.symbols("r p mu1 mu2")
    queue = q.Queue(q.Erlang(5, rate), q.HyperExponential([p, 1 - p], [slow, fast]))
    function = queue.mean_wait().compile(rate, p, slow, fast)
    return function, [np.linspace(1, 5, 1000 * scale), 0.4, 0.8, 3.0]


def pollaczek(scale, plain=False):
    wait = q.kendall("M/G/1").mean_wait()
    symbols = sorted(wait.free_symbols, key=lambda x: x.name.lower())
    function = sympy.lambdify(symbols, wait.expr) if plain else wait.compile(*symbols)
    return function, [3.0, np.linspace(0.001, 0.999, 1_000_000 * scale), 1.0]


def last(values):
    return values[-1]


TASKS = {
    "mva": Task("MVA, 50 stations, 1,000 jobs", mva, 0.925925923314789, 15, "10,000 jobs"),
    "classes": Task(
        "Exact MVA, 10 stations, three classes of 30",
        *(classes, 0.35153282, 200, "ten times the lattice"),
        tolerance=1e-7,
    ),
    "convolution": Task(
        "Convolution, 50 stations, 1,000 jobs",
        *(convolution, 127.85551532197147, 20, "10,000 jobs", math.log),
    ),
    "schweitzer": Task(
        "Schweitzer, 50 stations, 10 classes of 20",
        *(schweitzer, 0.13895015, 10, "500 stations"),
        tolerance=1e-6,
    ),
    "erlang": Task(
        "Erlang C, 50 servers, 100,000 loads",
        erlang,
        18621.507677787,
        40,
        "1,000,000 loads",
        np.sum,
    ),
    "phases": Task(
        "E5/H2/1 mean wait, a sweep of 1,000", phases, 1.4712391756639, 30, "10,000 points", last
    ),
    "pollaczek": Task(
        "M/G/1 mean wait, 1,000,000 points", pollaczek, 1498.5, 1 / 1.5, "10,000,000 points", last
    ),
}


def least_times(*calls):
    """The calls take turns, so that a busy moment of the machine hits them alike."""
    times, deadline = [[] for _ in calls], time.perf_counter() + SECONDS
    while len(times[0]) < 5 or time.perf_counter() < deadline:
        for own, (function, arguments) in zip(times, calls, strict=True):
            factor = 1 - 1e-13 * (len(own) + 1)
            moved = [x if isinstance(x, int) else x * factor for x in arguments]
            start = time.perf_counter()
            function(*moved)
            own.append(time.perf_counter() - start)
    return [min(own) for own in times]


def peak_bytes(function, arguments):
    moved = [x if isinstance(x, int) else x * (1 + 1e-13) for x in arguments]
    tracemalloc.start()
    function(*moved)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def output_of(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()


def peer_results():
    """For each task, the peers that ran it: (seconds, name, value)."""
    found = {key: [] for key in TASKS}
    if python := os.environ.get("QSYM_PEERS_PYTHON"):
        lines = output_of(python, "-I", str(HERE / "peers_python.py"))
        for key, (name, seconds, value) in json.loads(lines[-1]).items():
            found[key].append((seconds, name, value))
    if shutil.which("octave"):
        for key, seconds, value in map(str.split, output_of("octave", "-q", str(HERE / "peers.m"))):
            found[key].append((float(seconds), "Octave", float(value)))
    return found


def first_call(key):
    """In this process, which is new: seconds to derive and compile, and for the first call."""
    start = time.perf_counter()
    function, arguments = TASKS[key].build(1)
    built = time.perf_counter()
    function(*arguments)
    print(built - start, time.perf_counter() - built)


def duration(seconds):
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"


def speed(key, task, call, peers):
    if key == "pollaczek":
        plain = pollaczek(1, plain=True)
        ours, theirs = least_times(call, plain)
        peers = [(theirs, "lambdify", task.value(plain[0](*plain[1])))]
    else:
        (ours,) = least_times(call)
    for value in (task.value(call[0](*call[1])), *(value for _, _, value in peers)):
        assert math.isclose(value, task.check, rel_tol=task.tolerance), (key, value)
    target = f"{task.target} times faster" if task.target > 1 else "at most 1.5 times as long"
    if not peers:
        return ours, (task.title, f"{duration(ours)}; the peer is not installed", target, False)
    theirs, name, _ = min(peers)
    ratio = (
        f"{theirs / ours:.0f} times faster"
        if task.target > 1
        else f"{ours / theirs:.2f} times as long"
    )
    figure = f"{duration(ours)} against {name}'s {duration(theirs)}: {ratio}"
    return ours, (task.title, figure, target, theirs / ours >= task.target)


def rows(keys=TASKS):
    peers = peer_results()
    for key in keys:
        task = TASKS[key]
        call = task.build(1)
        call[0](*call[1])
        ours, row = speed(key, task, call, peers[key])
        yield row
        script = f"from tests.benchmarks.peers import first_call; first_call({key!r})"
        build, first = map(float, output_of(sys.executable, "-c", script)[-1].split())
        figure = f"{duration(build)} to derive and compile, {duration(first)} for the call"
        yield f"{task.title}: first call in a new process", figure, "reported", True
        large = task.build(10)
        large[0](*large[1])
        (slower,), memory = least_times(large), [peak_bytes(*c) / 1e6 for c in (call, large)]
        figure = f"{duration(slower)} ({slower / ours:.1f} times); "
        figure += f"{memory[0]:.2g} MB to {memory[1]:.2g} MB"
        linear = slower < 20 * ours and memory[1] < 12 * memory[0]
        yield f"{task.title}: {task.larger}", figure, "about 10 times, at most 20", linear


if __name__ == "__main__":
    for title, figure, target, met in rows(sys.argv[1:] or TASKS):
        print(f"{title:72} {figure:66} {target:27} {'met' if met else 'MISSED'}", flush=True)

"""What can happen in a network, and the long-run share of time in each of its states.

A state has the number of jobs of each kind: of one stream and one class, at one station. A job
arrives from outside, or ends its service and moves on. The balance equations of these events are
solved if the states are few, and otherwise the events are simulated.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from qsym.reference import linear
from qsym.reference.simulation.estimates import BATCHES, Ratio
from qsym.reference.value import NoReference, Value

State = tuple[int, ...]

NEGLIGIBLE, TOLERABLE = 1e-14, 3e-5  # The probability beyond the cut-off: its aim, and its limit.


@dataclass(frozen=True)
class Events:
    """All but `paces` and `populations` are by kind of job.

    Attributes:
        stations: Where the job is.
        times: Its mean service time.
        onward: The probability of each kind that it becomes next, and last that of leaving.
        arrivals: The rate from outside.
        paces: By station, the service done in a unit of time with 0, 1, 2, ... jobs present.
        populations: For each closed stream, its jobs and their kinds. All other kinds are open.
        load: The largest share of a station's pace under a long queue that open jobs ask for.
    """

    stations: tuple[int, ...]
    times: tuple[float, ...]
    onward: tuple[tuple[float, ...], ...]
    arrivals: tuple[float, ...]
    paces: tuple[tuple[float, ...], ...]
    populations: tuple[tuple[int, range], ...]
    load: float

    @cached_property
    def start(self) -> State:
        first = {kinds[0]: jobs for jobs, kinds in self.populations}
        return tuple(first.get(kind, 0) for kind in range(len(self.times)))

    def transitions(self, state: State, most: float) -> Iterator[tuple[State, float]]:
        """The next states and their rates. While `most` jobs are present, none arrives."""
        present = [0] * len(self.paces)
        for station, count in zip(self.stations, state, strict=True):
            present[station] += count
        for kind, count in enumerate(state):
            if self.arrivals[kind] and sum(state) < most:
                yield linear.changed(state, kind, +1), self.arrivals[kind]
            if count:
                station = self.stations[kind]
                n = present[station]
                rate = self.paces[station][n] * count / n / self.times[kind]
                rest = linear.changed(state, kind, -1)
                yield rest, rate * self.onward[kind][-1]
                for following, probability in enumerate(self.onward[kind][:-1]):
                    if probability:
                        yield linear.changed(rest, following, +1), rate * probability

    def count_states(self, open_jobs: int) -> int:
        """With at most so many open jobs."""
        closed = [math.comb(jobs + len(kinds) - 1, jobs) for jobs, kinds in self.populations]
        open_kinds = len(self.times) - sum(len(kinds) for _, kinds in self.populations)
        return math.prod(closed) * math.comb(open_jobs + open_kinds, open_kinds)

    @property
    def most_states(self) -> int:
        """Elimination fills in the faster, the more dimensions the state space has."""
        dimensions = len(self.times) - len(self.populations)
        return {0: 1, 1: 20_000, 2: 16_000, 3: 9_000, 4: 5_000}.get(dimensions, 3_200)


@dataclass(frozen=True, eq=False)
class Solved:
    """The states and their probabilities. Beyond a cut-off lies at most the probability `tail`,
    on average `reach` jobs further out."""

    states: np.ndarray
    weights: np.ndarray
    tail: float = 0.0
    reach: float = 1.0

    @property
    def method(self) -> str:
        return f"a Markov chain of {len(self.weights):,} states"

    def mean(self, values: np.ndarray) -> Value:
        """Of a function of the state that is not negative, and grows no faster than the jobs."""
        error = (10 * self.tail + 1e-250) * (values.max() + self.reach)
        return Value(float(self.weights @ values), float(error), self.method)


@dataclass(frozen=True, eq=False)
class Simulated:
    """States along one run, each weighted by the mean time of a stay in it."""

    states: np.ndarray
    weights: np.ndarray

    def mean(self, values: np.ndarray) -> Value:
        """By batch means, if the batches are long enough to be nearly independent and normal."""
        values = values.astype(float)
        ratio = Ratio(self.weights * values, self.weights)
        mean, spread = ratio.number, ratio.spread
        # Neither a rare event nor the rare lack of one can be measured.
        distance = min(mean - values.min(), values.max() - mean)
        if not 0 < spread < min(0.2 * len(values) * ratio.errors.std(), 0.4 * distance):
            raise NoReference("A short simulation of the network is not accurate enough.")
        return Value(mean, ratio.half_width, "a simulation of the network", simulated=True)


class SimulatedCount:
    """The measures of a distribution that are averages along a run."""

    def __init__(self, run: Simulated, counts: np.ndarray) -> None:
        self._run, self._counts = run, counts

    def pmf(self, n: float) -> Value:
        return self._run.mean(self._counts == n)

    def cdf(self, t: float) -> Value:
        return self._run.mean(self._counts <= t)

    def sf(self, t: float) -> Value:
        return self._run.mean(self._counts > t)

    def mean(self) -> Value:
        return self.moment(1)

    def moment(self, k: float) -> Value:
        return self._run.mean(self._counts**k)

    def variance(self) -> Value:
        return self._run.mean((self._counts - self.mean().number) ** 2)

    def __getattr__(self, name: str) -> Value:
        raise NoReference(f"A simulation of the network does not give the {name}.")


@lru_cache(maxsize=8)
def long_run(events: Events, seed: int) -> Solved | Simulated:
    """The states of a network, weighted by their shares of the time."""
    if events.load > 0.999:
        raise NoReference("The network is unstable, or nearly so.")
    with suppress(NoReference):
        if solved := _solved(events):
            return solved
    return _simulated(events, seed)


def _solved(events: Events) -> Solved | None:
    """None if there are too many states. An open network is cut off at a total number of jobs."""
    if events.count_states(0) > events.most_states:
        return None
    if not any(events.arrivals):
        return Solved(*_balance(events, 0))
    depths = range(1, len(events.paces[0]) - sum(events.start))
    deepest = sum(events.count_states(depth) <= events.most_states for depth in depths)
    if deepest < 3 or events.load**deepest > TOLERABLE:
        return None
    solved = _cut_off(events, depth := max(2, deepest // 3))
    if solved.tail > NEGLIGIBLE:
        more = solved.reach * math.log(solved.tail / NEGLIGIBLE)
        solved = _cut_off(events, math.ceil(min(depth + more, deepest)))
    return solved if solved.tail < TOLERABLE else None


def _balance(events: Events, open_jobs: int) -> tuple[np.ndarray, np.ndarray]:
    most = sum(events.start) + open_jobs
    states, rates = linear.explore(
        events.start, lambda state: events.transitions(state, most), events.most_states
    )
    return np.array(states, dtype=int), linear.stationary(rates)


def _cut_off(events: Events, open_jobs: int) -> Solved:
    """The tail is taken to fall as it does at the cut-off, or by the load if that is slower."""
    states, weights = _balance(events, open_jobs)
    before, last = np.bincount(states.sum(axis=1), weights)[-2:]
    ratio = max(last / before if last else 0.0, events.load)
    if ratio >= 1:
        return Solved(states, weights, math.inf)
    return Solved(states, weights, last / (1 - ratio), 1 / (1 - ratio))


def _simulated(events: Events, seed: int) -> Simulated:
    from qsym.reference.networks.simulation import run

    paces = np.array(events.paces)
    slows_late = np.any(paces[:, 6:] < (1 - 1e-12) * paces[:, 5:-1])
    if slows_late or np.any(paces < np.maximum.accumulate(paces, axis=1) / 2):
        raise NoReference("A simulation may miss the long queues at a station that slows down.")
    kinds = len(events.times)
    if kinds > 40:
        raise NoReference("The network is too large for a short simulation.")
    samples = BATCHES * (40_000 // (kinds + 6))
    tables = events.start, events.stations, events.times, events.onward, events.arrivals
    random = np.random.default_rng(seed)
    states, weights, services = run(*map(np.array, tables), paces, samples, random)
    if services.min() < 100 * BATCHES:
        raise NoReference("Some events of the network are too rare for a short simulation.")
    for counts in states.T:
        if counts.reshape(BATCHES, -1).mean(axis=1).std() > 0.2 * counts.std():
            raise NoReference("The network settles too slowly for a short simulation.")
    return Simulated(states, weights)

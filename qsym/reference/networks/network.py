"""The measures of a network, as averages over its states."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache, cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, xlogy

from qsym.reference.chains import CTMC
from qsym.reference.distributions import Discrete
from qsym.reference.linear import explore
from qsym.reference.networks.events import Events, Simulated, SimulatedCount, Solved, long_run
from qsym.reference.networks.routes import Routes, Station, Stream
from qsym.reference.value import SEED, NoReference, Value, quotient

MOST_JOBS = 20_000
OPEN_JOBS, OPEN_JOBS_BY_FUNCTION = 5_000, 500  # The most that speeds are tabulated for.
ROUTES = "the routes of the jobs"


class Bounds(NamedTuple):
    lower: Value
    upper: Value


class Kind(NamedTuple):
    """Jobs that are counted together."""

    stream: Stream
    station: int
    job_class: Any


class Network:
    """A mean time is all the time that jobs spend, shared among their visits or passes."""

    def __init__(
        self,
        stations: Iterable[Station],
        arrival_rate: Any = None,
        population: Any = None,
        routing: Any = None,
        entry: Any = None,
    ) -> None:
        self.stations = tuple(stations)
        self._given = {
            "arrival_rate": arrival_rate,
            "population": population,
            "routing": routing,
            "entry": entry,
        }
        self._routes = Routes(self.stations, arrival_rate, population, routing, entry)
        self._streams = self._routes.streams
        self._kinds = [
            Kind(stream, i, job_class)
            for stream in self._streams
            for i, job_class in stream.visits
            if stream.size and self.stations[i].time(job_class)
        ]

    def throughput(self, station: Any = None, job_class: Any = None, method: Any = None) -> Value:
        if station is None:
            return self._flow(dict.fromkeys(self._whole(job_class), 1.0))
        return self._flow({s: self._per_pass(s, station, job_class) for s in self._streams})

    def utilization(self, station: Any = None, job_class: Any = None, method: Any = None) -> Value:
        if station is None:
            each = [self.utilization(s, job_class) for s in self.stations if not s.is_delay]
            busiest = max(each, key=lambda value: value.number, default=Value(0.0, 0.0, ROUTES))
            return replace(busiest, error=max((value.error for value in each), default=0.0))
        servers = self.stations[self._routes.place(station)].servers
        servers = 1 if servers == math.inf else servers
        return self._mean(self._at(station, job_class), lambda k: self._served(k) / servers)

    def mean_number(self, station: Any = None, job_class: Any = None, method: Any = None) -> Value:
        return self._jobs(self._at(station, job_class))

    def mean_queue_length(
        self, station: Any = None, job_class: Any = None, method: Any = None
    ) -> Value:
        return self._mean(self._queueing(self._at(station, job_class)), self._waiting)

    def mean_sojourn(self, station: Any = None, job_class: Any = None, method: Any = None) -> Value:
        if station is None:
            return self.mean_residence_time(None, job_class)
        return self._per_visit(self.mean_number(station, job_class), station, job_class)

    def mean_wait(self, station: Any = None, job_class: Any = None, method: Any = None) -> Value:
        if station is None:
            waiting = self._mean(self._queueing(self._on_pass(None, job_class)), self._waiting)
            return quotient(waiting, self.throughput(None, job_class))
        return self._per_visit(self.mean_queue_length(station, job_class), station, job_class)

    def mean_residence_time(
        self, station: Any = None, job_class: Any = None, method: Any = None
    ) -> Value:
        present = self._jobs(self._on_pass(station, job_class))
        return quotient(present, self.throughput(None, job_class))

    def mean_response_time(self, job_class: Any = None, method: Any = None) -> Value:
        kinds = [k for k in self._on_pass(None, job_class) if not self.stations[k.station].is_delay]
        return quotient(self._jobs(kinds), self.throughput(None, job_class))

    def visits(self, station: Any, job_class: Any = None) -> Value:
        return self._of_one_stream(station, job_class, timed=False)

    def demand(self, station: Any, job_class: Any = None) -> Value:
        return self._of_one_stream(station, job_class, timed=True)

    def number(self, station: Any) -> Any:
        solved, counts = self._long_run, self._total(self._at(station, None))
        if isinstance(solved, Simulated):
            return SimulatedCount(solved, counts.astype(float))
        shares = np.bincount(counts, solved.weights)
        error = solved.mean(np.ones(len(solved.weights))).error
        return Discrete(dict(enumerate(shares.tolist()))).found_by(solved.method, error)

    def joint_probability(self, state: Any) -> Value:
        if isinstance(state, Mapping):
            named = {self._routes.place(station): jobs for station, jobs in state.items()}
            state = [named.get(i, 0) for i in range(len(self.stations))]
        matches = []
        for station, jobs in zip(self.stations, state, strict=True):
            by_class = dict(jobs) if isinstance(jobs, Mapping) else {None: jobs}
            wanted = {None: sum(by_class.values())} | by_class
            matches += [self._total(self._at(station, c)) == n for c, n in wanted.items()]
        return self._long_run.mean(np.all(matches, axis=0).astype(float))

    def normalizing_constant(self, n: Any = None) -> Value:
        """By its definition: the sum over all states of the product of the stations' factors."""
        if n is not None:
            return self.with_population(n).normalizing_constant()
        if self._routes.rates:
            raise NoReference("The normalizing constant is defined for closed classes only.")
        logs, present = np.zeros(1), np.zeros((1, len(self.stations)), dtype=int)
        for stream in self._streams:
            jobs, size = int(stream.size), len(self.stations)
            if jobs > MOST_JOBS or len(logs) * math.comb(jobs + size - 1, jobs) > 200_000:
                raise NoReference("The network has too many states to sum over.")
            counts = _placements(jobs, size)
            demands = [self._per_pass(stream, s, None, timed=True) for s in self.stations]
            own = np.sum(xlogy(counts, demands) - gammaln(counts + 1), axis=1)
            logs = np.add.outer(logs, own).ravel()
            present = (present[:, None] + counts).reshape(-1, size)
        for station, counts in zip(self.stations, present.T, strict=True):
            factors = [k / station.pace(k) for k in range(1, counts.max() + 1)]
            logs += np.cumsum(np.log([1, *factors]))[counts]
        if not abs(total := logsumexp(logs)) < 700:
            raise NoReference("The normalizing constant is out of the range of floating point.")
        return Value(math.exp(total), 0.0, f"a sum over {len(logs):,} states")

    def max_arrival_rate(self, job_class: Any = None) -> Value:
        """The rate at which work first comes to some station as fast as it can be done."""
        varied = [stream for stream in self._whole(job_class) if stream.is_open]
        others = [stream for stream in self._streams if stream.is_open and stream not in varied]
        total, rates = sum(stream.size for stream in varied), [(math.inf, 0.0)]
        for station in self.stations:
            work = sum(
                (s.size / total if len(varied) > 1 else 1) * self._per_pass(s, station, None, True)
                for s in varied
            )
            if work and (top := _top_pace(station)) < math.inf:
                rates.append(((top - self._work(others, station)) / work, 1e-10 * top / work))
        return Value(*min(rates), ROUTES)

    def throughput_bounds(self, method: Any = None, job_class: Any = None) -> Bounds:
        truth = self._flow({self._closed_stream(job_class): 1.0})
        return Bounds(truth, truth)

    def response_time_bounds(self, method: Any = None, job_class: Any = None) -> Bounds:
        stream = self._closed_stream(job_class)
        kinds = [k for k in self._kinds if k.stream is stream]
        kinds = [k for k in kinds if not self.stations[k.station].is_delay]
        truth = quotient(self._jobs(kinds), self._flow({stream: 1.0}))
        return Bounds(truth, truth)

    def with_population(self, population: Any) -> Network:
        jobs = self._routes.jobs
        if isinstance(population, Mapping):
            population = jobs | {self._routes.class_called(c): n for c, n in population.items()}
        else:
            counts = population if isinstance(population, list | tuple) else [population]
            population = dict(zip(jobs or [None], counts, strict=True))
        changed = {"population": population} | ({} if jobs else {"arrival_rate": None})
        return Network(self.stations, **self._given | changed)

    def subnetwork(self, stations: Any) -> Network:
        kept = [self._with_visits(i) for i in self._places(stations)]
        return Network(kept, self._given["arrival_rate"], self._given["population"])

    def flow_equivalent(
        self, stations: Any = None, *, keep: Any = None, name: Any = "FES"
    ) -> Network:
        """With n jobs, the new station works as fast as the merged ones do on their own."""
        (stream,), everything = self._streams, range(len(self.stations))
        chosen = self._places(keep if stations is None else stations)
        merged = chosen if keep is None else [i for i in everything if i not in chosen]
        inside = self.subnetwork([self.stations[i] for i in merged])
        counts = np.array(list(stream.visits.values()))
        outside = np.array([i not in merged for i, _ in stream.visits])
        visits = counts[outside][0] if outside.sum() == 1 else 1.0
        if outside.sum() > 1 and stream.cycles:
            visits = (counts * outside) @ stream.routing[:-1, :-1] @ ~outside

        @cache
        def speed(n: int) -> Value:
            if n > 60 or math.comb(n + len(merged), n) > 20_000:
                raise NoReference("The merged stations have too many states.")
            return quotient(inside.with_population(n).throughput(), Value(1 / visits, 0.0, ROUTES))

        kept = [self._with_visits(i) for i in everything if i not in merged]
        server = Station(name, 1.0, float(visits), speed=speed)
        return Network([*kept, server], population=self._given["population"])

    def markov_chain(self) -> CTMC:
        events, classes = self._events, self._routes.classes
        states, rates = explore(events.start, lambda state: events.transitions(state, 0), 5_000)

        def label(state: tuple[int, ...]) -> tuple[Any, ...]:
            jobs = {kind[1:]: count for kind, count in zip(self._kinds, state, strict=True)}
            rows = [tuple(jobs.get((i, c), 0) for c in classes) for i in range(len(self.stations))]
            return tuple(row[0] if len(classes) == 1 else row for row in rows)

        return CTMC(rates, [label(state) for state in states])

    # Which jobs a question is about.

    def _at(self, station: Any, job_class: Any) -> list[Kind]:
        """Those at a station that are in a class. None stands for all."""
        i = None if station is None else self._routes.place(station)
        called = None if job_class is None else self._routes.class_called(job_class)
        return [k for k in self._kinds if i in (None, k.station) and called in (None, k.job_class)]

    def _whole(self, job_class: Any) -> list[Stream]:
        """The streams whose passes are those of a class, or all."""
        if job_class is None:
            return self._streams
        called = self._routes.class_called(job_class)
        if own := [stream for stream in self._streams if stream.classes == (called,)]:
            return own
        raise NoReference(f"Class {job_class!r} makes no passes of its own.")

    def _on_pass(self, station: Any, job_class: Any) -> list[Kind]:
        """Those at a station that began their pass in a class."""
        return [kind for kind in self._at(station, None) if kind.stream in self._whole(job_class)]

    def _queueing(self, kinds: list[Kind]) -> list[Kind]:
        """Those at a station that can hold more jobs than it has servers."""

        def most(i: int) -> float:
            streams = {kind.stream for kind in self._kinds if kind.station == i}
            return sum(math.inf if stream.is_open else stream.size for stream in streams)

        return [kind for kind in kinds if most(kind.station) > self.stations[kind.station].servers]

    def _closed_stream(self, job_class: Any) -> Stream:
        (stream,) = (stream for stream in self._whole(job_class) if not stream.is_open)
        return stream

    def _places(self, stations: Any) -> list[int]:
        listed = [stations] if isinstance(stations, str | int | Station) else stations
        return list(dict.fromkeys(map(self._routes.place, listed)))

    # What the routes alone say.

    def _per_pass(self, stream: Stream, station: Any, job_class: Any, timed: bool = False) -> float:
        """The visits to a station in one pass, or if `timed` the service that they need."""
        place = self._routes.place(station)
        called = None if job_class is None else self._routes.class_called(job_class)
        return sum(
            visits * (self.stations[i].time(c) if timed else 1.0)
            for (i, c), visits in stream.visits.items()
            if i == place and called in (None, c)
        )

    def _of_one_stream(self, station: Any, job_class: Any, timed: bool) -> Value:
        called = None if job_class is None else self._routes.class_called(job_class)
        (stream,) = (s for s in self._streams if called is None or called in s.classes)
        amount = self._per_pass(stream, station, None if stream.is_open else called, timed)
        return Value(float(amount), 0.0, ROUTES)

    def _work(self, streams: Iterable[Stream], station: Station) -> float:
        """The service that open streams ask of a station in a unit of time."""
        return sum(s.size * self._per_pass(s, station, None, True) for s in streams if s.is_open)

    def _with_visits(self, i: int) -> Station:
        visits = {
            c: sum(stream.visits.get((i, c), 0.0) for stream in self._streams)
            for c in self._routes.classes
        }
        return replace(self.stations[i], visits=visits)

    # The events.

    @cached_property
    def _events(self) -> Events:
        count = len(self._kinds)
        onward, arrivals, populations = np.zeros((count, count + 1)), np.zeros(count), []
        for stream in (stream for stream in self._streams if stream.size):
            own = [k for k, kind in enumerate(self._kinds) if kind.stream is stream]
            if not own and not stream.is_open:
                raise NoReference("The jobs of a closed class need no service.")
            routing = _between_services(stream, [self._kinds[k][1:] for k in own])
            onward[np.ix_(own, [*own, count])] = routing[:-1]
            if stream.is_open:
                arrivals[own] = stream.size * routing[-1, :-1]
            else:
                populations.append((int(stream.size), range(own[0], own[-1] + 1)))
        most = sum(jobs for jobs, _ in populations)
        if most > MOST_JOBS:
            raise NoReference("The network holds too many jobs.")
        if arrivals.any():
            by_function = any(callable(station.speed) for station in self.stations)
            most += OPEN_JOBS_BY_FUNCTION if by_function else OPEN_JOBS
        paces = [self._paces(i, most) for i in range(len(self.stations))]
        slowest = [_slowest_in_long_queues(np.array(row)) for row in paces]
        works = [self._work(self._streams, station) for station in self.stations]
        return Events(
            stations=tuple(kind.station for kind in self._kinds),
            times=tuple(self.stations[kind.station].time(kind.job_class) for kind in self._kinds),
            onward=tuple(map(tuple, onward.tolist())),
            arrivals=tuple(arrivals.tolist()),
            paces=tuple(paces),
            populations=tuple(populations),
            load=max((w / pace for w, pace in zip(works, slowest, strict=True) if w), default=0.0),
        )

    def _paces(self, i: int, most: int) -> tuple[float, ...]:
        """A station is asked for its speed only with as many jobs as can be there."""
        streams = {kind.stream for kind in self._kinds if kind.station == i}
        held = min(most, sum(most if stream.is_open else int(stream.size) for stream in streams))
        paces = [self.stations[i].pace(n) for n in range(held + 1)]
        if not all(0 < pace < math.inf for pace in paces[1:]):
            raise NoReference("A speed is not positive and finite.")
        return tuple(paces + paces[-1:] * (most - held))

    @cached_property
    def _long_run(self) -> Solved | Simulated:
        return long_run(self._events, SEED.get())

    # Functions of the state, and their means.

    def _total(self, kinds: list[Kind]) -> np.ndarray:
        return self._long_run.states[:, [self._kinds.index(kind) for kind in kinds]].sum(axis=1)

    def _count(self, kind: Kind) -> np.ndarray:
        return self._long_run.states[:, self._kinds.index(kind)]

    def _share(self, kind: Kind, amount: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The kind's part of an amount that depends on the number at its station."""
        present = self._total(self._at(self.stations[kind.station], None))
        return amount(present) * self._count(kind) / np.maximum(present, 1)

    def _served(self, kind: Kind) -> np.ndarray:
        return self._share(kind, lambda n: np.minimum(n, self.stations[kind.station].servers))

    def _waiting(self, kind: Kind) -> np.ndarray:
        return self._share(kind, lambda n: np.maximum(n - self.stations[kind.station].servers, 0))

    def _pace(self, kind: Kind) -> np.ndarray:
        return self._share(kind, np.array(self._events.paces[kind.station]).take)

    def _mean(self, kinds: list[Kind], amount: Callable[[Kind], np.ndarray]) -> Value:
        if not kinds:
            return Value(0.0, 0.0, ROUTES)
        return self._long_run.mean(np.sum([amount(kind) for kind in kinds], axis=0))

    def _jobs(self, kinds: list[Kind]) -> Value:
        """Their mean number. If they are all the jobs of closed streams, it does not vary."""
        closed = [s for s in self._streams if not s.is_open and any(k.stream is s for k in kinds)]
        if kinds == [kind for kind in self._kinds if kind.stream in closed]:
            return Value(float(sum(stream.size for stream in closed)), 0.0, ROUTES)
        return self._mean(kinds, self._count)

    def _flow(self, counts: Mapping[Stream, float]) -> Value:
        """The rate of something that happens so many times in a pass of each stream.

        Open jobs pass as fast as they arrive, and closed ones as fast as their work is done.
        """
        arriving = sum(stream.size * count for stream, count in counts.items() if stream.is_open)
        scales = {
            stream: count / sum(self._per_pass(stream, s, None, True) for s in self.stations)
            for stream, count in counts.items()
            if count and stream.size and not stream.is_open
        }
        unit = max(scales.values(), default=1.0)
        kinds = [kind for kind in self._kinds if kind.stream in scales]
        done = self._mean(kinds, lambda kind: self._pace(kind) * scales[kind.stream] / unit)
        return replace(done, number=arriving + unit * done.number, error=unit * done.error)

    def _per_visit(self, jobs: Value, station: Any, job_class: Any) -> Value:
        if not any(self._per_pass(stream, station, job_class) for stream in self._streams):
            return Value(0.0, 0.0, ROUTES)
        return quotient(jobs, self.throughput(station, job_class))


def _between_services(stream: Stream, served: list[Any]) -> np.ndarray:
    """The routing among the nodes that take time, and last the outside.

    A job passes straight through any other node. A closed job that leaves enters again.
    """
    routing = stream.routing.copy()
    kept = [k for k, node in enumerate(stream.visits) if node in served]
    outside = len(routing) - 1
    for k in range(len(routing)):
        if k not in kept and not (k == outside and stream.is_open):
            routing[k, k] = 0
            routing += np.outer(routing[:, k], routing[k] / routing[k].sum())
            routing[:, k] = 0
    return routing[np.ix_([*kept, outside], [*kept, outside])]


def _slowest_in_long_queues(paces: np.ndarray) -> float:
    """The last pace, or an earlier one to which the station has slowed down."""
    return float(paces[paces < np.maximum.accumulate(paces)].min(initial=paces[-1]))


def _top_pace(station: Station) -> float:
    """The pace under a long queue."""
    if not callable(station.speed):
        return float(station.servers * (station.speed[-1] if station.speed else 1))
    paces = {station.pace(n) for n in (1_000, 1_001, 10_000, 100_000)}
    if len(paces) > 1:
        raise NoReference(f"The speed of station {station.name!r} does not level off.")
    return paces.pop()


def _placements(jobs: int, stations: int) -> np.ndarray:
    """All ways to place the jobs, as the spaces between bars that are set among them in a row."""
    places = jobs + stations - 1
    bars = [(-1, *chosen, places) for chosen in combinations(range(places), stations - 1)]
    return np.diff(bars) - 1

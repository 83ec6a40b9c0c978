"""The model of a network: its arguments, read and checked, as stations and routing chains."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sympy

from qsym.algebra.arguments import is_iterable
from qsym.algebra.conditions import (
    Condition,
    Conditions,
    merge,
    parameters,
    positive,
    relations,
    whole,
)
from qsym.algebra.letters import free_name
from qsym.algebra.memo import cached_property
from qsym.algebra.names import name, quote
from qsym.algebra.proof import is_zero
from qsym.algebra.text import number_text
from qsym.errors import ModelError
from qsym.markov import reachable
from qsym.networks.routing import Node, RoutingReader, Row, place_of
from qsym.networks.station import Station, conditions_in, number, of_class, speed_of
from qsym.networks.traffic import Traffic

Sizes = dict[Any, sympy.Expr]
"""Arrival rates or populations by class. A single unnamed class has the key None."""


@dataclass(eq=False)
class RoutingChain:
    """Jobs that are counted together: an open class with the classes that it switches into, or
    closed classes that switch into each other. `size` is the arrival rate or the population."""

    classes: tuple[Any, ...]
    is_open: bool
    size: sympy.Expr
    visits: Row
    traffic: Traffic | None = None
    demands: list[sympy.Expr] = field(default_factory=list)
    """By station: the service that a job needs there in one pass through the network."""

    @cached_property
    def switches(self) -> bool:
        return len({job_class for _, job_class in self.visits}) > 1


class Model:
    """Reads and checks the arguments of `Network`. With one unnamed class, the class is None."""

    def __init__(
        self,
        stations: Iterable[Station],
        arrival_rate: Any,
        population: Any,
        routing: Any,
        entry: Any,
    ) -> None:
        self.stations = _stations(stations)
        self.names = tuple(station.name for station in self.stations)
        self._found: list[Condition] = [c for s in self.stations for c in conditions_in(s)]
        self.rates, self.jobs = read_sizes(arrival_rate, population, self._found)
        self.classes = read_classes(self.stations, self.rates, self.jobs, routing, entry)
        self.rows: dict[Node, Row] | None = None
        if routing is not None:
            self.chains = self._routed(routing, entry)
        elif entry is not None:
            raise ModelError(
                "entry goes with routing. Without routing, give each station's visits."
            )
        else:
            self.chains = [self._by_visits(job_class) for job_class in self.classes]
        for chain in self.chains:
            self._add_demands(chain)
        self.open = [chain for chain in self.chains if chain.is_open]
        self.closed = [chain for chain in self.chains if not chain.is_open]
        self.speeds = [
            speed_of(s, self.most_jobs(i), self._found) for i, s in enumerate(self.stations)
        ]
        self.conditions: Conditions = _fewest(merge(self._found, parameters(*self.speeds)))

    def place(self, station: Any) -> int:
        return place_of(
            station.name if isinstance(station, Station) else station, self.names, "station"
        )

    def class_called(self, job_class: Any) -> Any:
        if None in self.classes:
            raise ModelError(f"There is no class {job_class!r}: this network has no named classes.")
        return self.classes[place_of(job_class, self.classes, "class")]

    def with_class(self, job_class: Any) -> list[RoutingChain]:
        """The chain of a class. For a class that open jobs only switch into, the chains that do."""
        called = self.class_called(job_class)
        own = [chain for chain in self.chains if called in chain.classes]
        return own or [chain for chain in self.chains if any(c == called for _, c in chain.visits)]

    def time(self, node: Node) -> sympy.Expr:
        return of_class(self.stations[node[0]].service_time, node[1])

    def load(self, i: int) -> sympy.Expr:
        """The work that the open classes bring to a station in a unit of time."""
        return sympy.Add(*(chain.size * chain.demands[i] for chain in self.open))

    def _chain(
        self, classes: Sequence[Any], visits: Row, traffic: Traffic | None = None
    ) -> RoutingChain:
        is_open = classes[0] in self.rates
        jobs = (self.jobs.get(c, 0) for c in classes)
        size = self.rates[classes[0]] if is_open else sympy.Add(*jobs)
        return RoutingChain(tuple(classes), is_open, size, visits, traffic)

    def _by_visits(self, job_class: Any) -> RoutingChain:
        visits = {
            (i, job_class): of_class(station.visits, job_class)
            for i, station in enumerate(self.stations)
            if isinstance(station.visits, Mapping) or self._serves(i, job_class)
        }
        return self._chain([job_class], {node: v for node, v in visits.items() if v != 0})

    def _serves(self, i: int, job_class: Any) -> bool:
        times = self.stations[i].service_time
        return not isinstance(times, Mapping) or job_class in times

    def _routed(self, routing: Any, entry: Any) -> list[RoutingChain]:
        reader = RoutingReader(self.names, self.classes)
        self.rows = reader.routing(routing)
        entries = {} if entry is None else reader.entry(entry)
        self._found += reader.conditions
        chains: list[RoutingChain] = []
        for job_class in (*self.rates, *self.jobs):
            if not any(job_class in chain.classes for chain in chains if not chain.is_open):
                chains.append(self._followed(job_class, entries.get(job_class), reader))
        self._check_reach(chains)
        return chains

    def _followed(self, first: Any, entry: Row | None, reader: RoutingReader) -> RoutingChain:
        """The chain of the jobs that start in a class. Without an entry, they start at the first
        station that serves them; with several classes, at the first that also has a routing row."""
        assert self.rows is not None
        rows, is_open = self.rows, first in self.rates
        own = [(i, first) for i in range(len(self.names)) if self._serves(i, first)] or [(0, first)]
        several = len(self.classes) > 1
        start = entry or {next((x for x in own if several and rows.get(x)), own[0]): sympy.S.One}
        nodes = sorted(reachable(rows, start), key=lambda x: (x[0], self.classes.index(x[1])))
        classes = list(dict.fromkeys([first, *(job_class for _, job_class in nodes)]))
        for other in classes:
            if other in (self.jobs if is_open else self.rates):
                raise ModelError(
                    f"Jobs of class {first!r} turn into class {other!r}, but one is open and the "
                    "other closed."
                )
        traffic = Traffic({node: rows.get(node, {}) for node in nodes}, start)
        if is_open or entry and traffic.exits:
            self._found += traffic.require_exit(reader.called)
        else:
            self._found += traffic.require_cycle(reader.called)
            places = {i for i, _ in start}
            traffic = Traffic(traffic.rows, start, tuple(x for x in nodes if x[0] in places))
        visits = traffic.visits(relations(self._found))
        return self._chain([first] if is_open else classes, visits, traffic)

    def _check_reach(self, chains: list[RoutingChain]) -> None:
        closed = [c for chain in chains if not chain.is_open for c in chain.classes]
        if twice := [c for c in closed if closed.count(c) > 1]:
            raise ModelError(f"Jobs turn into class {twice[0]!r} for good. Start them in it.")
        for i, station in enumerate(self.stations):
            solved = [(x[1], v) for chain in chains for x, v in chain.visits.items() if x[0] == i]
            if not solved:
                raise ModelError(
                    f"Station {station.name!r} is unreachable: no route leads to it from where the "
                    "jobs start. Route jobs to it, name it in entry, or leave it out."
                )
            for job_class, visits in solved if station.visits != 1 else ():
                if not is_zero(visits - of_class(station.visits, job_class)):
                    raise ModelError(
                        f"The routing gives station {station.name!r} {number_text(visits)} visits"
                        f"{of_named(job_class)}, against the visits that it was given. "
                        "Leave those out."
                    )

    def _add_demands(self, chain: RoutingChain) -> None:
        chain.demands = [sympy.S.Zero] * len(self.names)
        for (i, job_class), visits in chain.visits.items():
            if not self._serves(i, job_class):
                raise ModelError(
                    f"Class {job_class!r} visits station {self.names[i]!r}, which has no service "
                    "time for it."
                )
            chain.demands[i] += visits * self.time((i, job_class))
        if not chain.is_open and all(demand == 0 for demand in chain.demands):
            raise ModelError(
                f"The jobs{of_named(chain.classes[0])} need no service at any station, so they "
                "would circulate infinitely fast."
            )

    def most_jobs(self, i: int) -> int | None:
        """The most jobs that the station can hold, or None if there is no limit. An empty class
        counts as one job, because its times are those that one job of it would have."""
        total = sympy.Add(*(chain.size for chain in self.closed))
        bounded = total.is_Integer and all(chain.demands[i] == 0 for chain in self.open)
        return int(total) + any(chain.size == 0 for chain in self.closed) if bounded else None

    def symbol(self, letter: str, i: int | None = None, whose: Any = None) -> sympy.Symbol:
        """A symbol such as X_{0,web} or E[N_{cpu,web}], for a station and a class or a chain.

        As is usual, station 0 is the whole network. A bare letter avoids the user's symbols.
        """
        place = [quote(str(self.names[i]))] if i is not None else []
        label = self._subscript(whose)
        if parts := ",".join((place or ["0"] * bool(label)) + label):
            stem, end = (letter[:-1], "]") if letter.endswith("]") else (letter, "")
            return name(f"{stem}_{{{parts}}}{end}")
        return name(free_name(letter, self.conditions) if len(letter) == 1 else letter)

    def visit_symbol(self, chain: RoutingChain, node: Node) -> sympy.Symbol:
        """The unknown of a node in the traffic equations of a chain."""
        if not chain.switches:
            return self.symbol("V", node[0], chain)
        origin = self._subscript(chain) if chain.is_open else []
        return name(self.symbol("V", *node).name + (f"^{{{origin[0]}}}" if origin else ""))

    def _subscript(self, whose: Any) -> list[str]:
        if not isinstance(whose, RoutingChain):
            return [quote(str(whose))] if whose is not None and len(self.classes) > 1 else []
        if len(self.chains) == 1:
            return []
        if whose.is_open and any(chain.switches for chain in self.open):
            return [quote(f"from {whose.classes[0]}")]
        return [quote("+".join(map(str, whose.classes)))]


def _fewest(conditions: Conditions) -> Conditions:
    """Drop a condition such as p ≤ 1 if p < 1 or p = 1 is there too."""
    strict = {r.gts - r.lts for r in relations(conditions) if isinstance(r, sympy.Lt | sympy.Gt)}
    strict |= {r.rhs - r.lhs for r in relations(conditions) if isinstance(r, sympy.Eq)}
    weak = [c for c in conditions if isinstance(c.relation, sympy.Le | sympy.Ge)]
    implied = {c for c in weak if c.relation.gts - c.relation.lts in strict}
    return tuple(c for c in conditions if c not in implied)


def _stations(given: Any) -> tuple[Station, ...]:
    stations = tuple(given) if is_iterable(given) and not isinstance(given, str) else ()
    if not stations or not all(isinstance(station, Station) for station in stations):
        raise ModelError('A network needs a list of stations, such as [Station("cpu", 0.1)].')
    seen = set()
    for station in stations:
        if str(station.name) in seen:
            raise ModelError(
                f"Two stations are named {station.name!r}. Duplicate names are ambiguous."
            )
        seen.add(str(station.name))
    return stations


def of_named(job_class: Any) -> str:
    """The end of a phrase in a message, such as "the population of class 'web'"."""
    return "" if job_class is None else f" of class {job_class!r}"


def read_sizes(arrival_rate: Any, population: Any, found: list[Condition]) -> tuple[Sizes, Sizes]:
    """The arrival rates and the populations. Their conditions are added to `found`."""
    if arrival_rate is None and population is None:
        raise ModelError("Give arrival_rate for an open network, or population for a closed one.")
    rates, jobs = _read(arrival_rate, "arrival rate", found), _read(population, "population", found)
    if rates and jobs and (None in rates or None in jobs):
        raise ModelError(
            "A network with both arrival_rate and population is mixed, and needs both as dicts "
            'by class: arrival_rate={"web": 2}, population={"batch": 5}.'
        )
    for job_class in [c for c in rates if c in jobs]:
        if 0 not in (rates[job_class], jobs[job_class]):
            raise ModelError(f"Class {job_class!r} has both an arrival rate and a population.")
        del (jobs if rates[job_class] != 0 else rates)[job_class]
    empty = all(size == 0 for size in (*rates.values(), *jobs.values()))
    for job_class, rate in rates.items():
        if rate != 0 or empty:
            found += positive(rate, "the arrival rate" + of_named(job_class))
    for job_class, count in jobs.items():
        found += whole(count, "the population" + of_named(job_class), least=0)
    return rates, jobs


def _read(given: Any, what: str, found: list[Condition]) -> Sizes:
    if given is None:
        return {}
    by_class = isinstance(given, Mapping)
    if isinstance(given, list | tuple) or by_class and (not given or None in given):
        raise ModelError(f"The {what} must be one value, or a dict by the name of a class.")
    values = given if by_class else {None: given}
    found += (condition for value in values.values() for condition in conditions_in(value))
    return {c: number(value, f"the {what}{of_named(c)}") for c, value in values.items()}


def read_classes(
    stations: Sequence[Station], rates: Sizes, jobs: Sizes, routing: Any, entry: Any
) -> tuple[Any, ...]:
    """The classes that have a rate or a population, and those that jobs only switch into."""
    named = [
        (station.name, table)
        for station in stations
        for table in (station.service_time, station.visits)
        if isinstance(table, Mapping)
    ]
    if None in rates or None in jobs:
        if named:
            raise ModelError(
                f"Station {named[0][0]!r} has values by class, so arrival_rate or population "
                "must be a dict by class too."
            )
        return (None,)
    words = {station.name for station in stations if isinstance(station.name, str)}
    if rates and rates.keys() <= words and not named and entry is None:
        raise ModelError(
            "The keys of arrival_rate are classes, but these are names of stations. For "
            "arrivals at several stations, give their total rate, and their shares as entry."
        )
    classes = tuple(dict.fromkeys((*rates, *jobs, *_with_rows(routing))))
    for station, table in named:
        for unknown in (c for c in table if c not in classes):
            where = f" in arrival_rate or population, but station {station!r} names it"
            twin = classes[place_of(unknown, classes, "class", where)]
            raise ModelError(f"There is no class {unknown!r}{where}. Write it as {twin!r}.")
    return classes


def _with_rows(routing: Any) -> Iterator[Any]:
    """The classes of the (station, class) pairs that have a routing row."""
    for key, row in routing.items() if isinstance(routing, Mapping) else ():
        if type(key) is tuple and len(key) == 2:
            yield key[1]
        elif isinstance(row, Mapping):
            pairs = (k for k, x in row.items() if type(k) is tuple and isinstance(x, Mapping | str))
            yield from (pair[1] for pair in pairs if len(pair) == 2)

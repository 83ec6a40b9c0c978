"""The description of a network: its stations, and the routes that its jobs take."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from qsym.reference import linear
from qsym.reference.value import NoReference, Value

Node = tuple[int, Any]
"""The index of a station, and a class. In a network without named classes, the class is None."""
Row = dict[Node, float]


@dataclass
class Station:
    """Its servers are shared equally among the jobs present, whose service is exponential."""

    name: Any
    service_time: Any
    visits: Any = 1
    servers: Any = 1
    speed: Any = None
    discipline: str = "PS"

    def __post_init__(self) -> None:
        self.servers = math.inf if self.servers is None else self.servers

    @property
    def is_delay(self) -> bool:
        return self.servers == math.inf and self.speed is None

    def serves(self, job_class: Any) -> bool:
        return not isinstance(self.service_time, Mapping) or job_class in self.service_time

    def time(self, job_class: Any) -> float:
        """The mean service time of a class."""
        time = _of_class(self.service_time, job_class)
        return _number(time.mean() if hasattr(time, "mean") else time)

    def pace(self, n: int) -> float:
        """The service that is done in a unit of time while n jobs are present."""
        if n == 0 or self.speed is None:
            return float(min(n, self.servers))
        speed = self.speed(n) if callable(self.speed) else self.speed[min(n, len(self.speed)) - 1]
        return float(min(n, self.servers) * _number(speed))


@dataclass(eq=False)
class Stream:
    """An open class with all that its jobs turn into, or closed classes that turn into each other.

    Attributes:
        size: The arrival rate or the population.
        visits: The mean number of visits to each node in one pass.
        routing: The probabilities of the next node, in that order, and last of the outside. The
            outside's own row is where jobs enter.
        cycles: Whether the given routing lets no job leave.
    """

    classes: tuple[Any, ...]
    is_open: bool
    size: float
    visits: Row
    routing: np.ndarray
    cycles: bool = False


class Routes:
    """Reads the arguments of a network into its `streams`."""

    def __init__(
        self,
        stations: Sequence[Station],
        arrival_rate: Any,
        population: Any,
        routing: Any,
        entry: Any,
    ) -> None:
        self.stations, self.names = stations, [station.name for station in stations]
        rates, jobs = _sizes(arrival_rate), _sizes(population)
        self.rates = {c: rate for c, rate in rates.items() if rate or c not in jobs}
        self.jobs = {c: int(n) for c, n in jobs.items() if c not in self.rates}
        starting = [*self.rates, *self.jobs]
        paired = [] if None in starting else _classes_with_rows(routing)
        self.classes = list(dict.fromkeys(starting + paired))
        self.streams: list[Stream] = []
        if routing is None:
            self.streams = [self._by_visits(job_class) for job_class in starting]
            return
        rows = self._rows(routing)
        entries = {} if entry is None else self._by_class(entry, depth=1)
        for job_class in starting:
            if not any(job_class in stream.classes for stream in self.streams):
                start = self._row(entries.get(job_class), job_class)
                self.streams.append(self._by_routing(job_class, start, rows))

    def place(self, station: Any) -> int:
        return _index(station.name if isinstance(station, Station) else station, self.names)

    def class_called(self, label: Any) -> Any:
        return self.classes[_index(label, self.classes)]

    def _stream(self, classes: list[Any], *route: Any) -> Stream:
        if classes[0] in self.rates:
            return Stream((classes[0],), True, self.rates[classes[0]], *route)
        return Stream(tuple(classes), False, sum(self.jobs.get(c, 0) for c in classes), *route)

    def _by_visits(self, job_class: Any) -> Stream:
        """A job picks each next station in proportion to the visits, or the outside as 1 visit."""
        visits = {
            (i, job_class): count
            for i, station in enumerate(self.stations)
            if station.serves(job_class) and (count := _of_class(station.visits, job_class))
        }
        row = np.array([*visits.values(), 1.0])
        return self._stream([job_class], visits, np.tile(row / row.sum(), (len(row), 1)))

    def _by_routing(self, job_class: Any, entry: Row, rows: dict[Node, Row]) -> Stream:
        """A pass ends when a job leaves, or if none does, when it is at an entry station again."""
        if not entry:
            own = [(i, job_class) for i, s in enumerate(self.stations) if s.serves(job_class)]
            routed = [node for node in own if rows.get(node) and len(self.classes) > 1]
            entry = {[*routed, *own, (0, job_class)][0]: 1.0}
        nodes = list(entry)
        for node in nodes:
            nodes += [target for target in rows.get(node, {}) if target not in nodes]
        nodes.sort(key=lambda node: (node[0], self.classes.index(node[1])))
        table = [*(rows.get(node, {}) for node in nodes), entry]
        routing = np.array([[*(row.get(x, 0.0) for x in nodes), _lack(row)] for row in table])
        shares = linear.stationary(linear.without_diagonal(sparse.csr_array(routing)))
        cycles = not routing[:, -1].any()
        if not shares[:-1].all() or not shares[-1] and (job_class in self.rates or not cycles):
            raise NoReference("Some jobs are trapped in a part of the network.")
        at_entry = [k for k, (i, _) in enumerate(nodes) if any(i == first for first, _ in entry)]
        passes = shares[at_entry].sum() if cycles else shares[-1]
        visits = dict(zip(nodes, (shares[:-1] / passes).tolist(), strict=True))
        classes = list(dict.fromkeys([job_class, *(c for _, c in nodes)]))
        return self._stream(classes, visits, routing, cycles)

    def _rows(self, routing: Any) -> dict[Node, Row]:
        """The row of a (station, class) pair takes the place of that station's row."""
        plain, paired = dict[Node, Row](), dict[Node, Row]()
        for job_class, table in self._by_class(routing, depth=2).items():
            for key, row in self._items(table):
                node = self._node(key, job_class)
                (paired if isinstance(key, tuple) else plain)[node] = self._row(row, node[1])
        return plain | paired

    def _by_class(self, given: Any, depth: int) -> dict[Any, Any]:
        """A dict by class, or the same for all. If the keys could be classes as well as stations,
        it is by class if its values have the `depth` of the thing itself."""
        if isinstance(given, Mapping) and given and None not in self.classes:
            by_class = all(key in self.classes for key in given)
            if by_class == all(key in self.names for key in given):
                has_pairs = any(isinstance(key, tuple) for key in given)
                by_class = not has_pairs and _depth(given) > depth
            if by_class:
                return {self.class_called(key): value for key, value in given.items()}
        return dict.fromkeys(self.classes, given)

    def _items(self, given: Any) -> Any:
        return given.items() if isinstance(given, Mapping) else zip(self.names, given, strict=True)

    def _node(self, key: Any, job_class: Any) -> Node:
        if isinstance(key, tuple):
            return self.place(key[0]), self.class_called(key[1])
        return self.place(key), job_class

    def _row(self, given: Any, job_class: Any) -> Row:
        """One station or (station, class) pair, or probabilities by name or in station order."""
        is_pair = isinstance(given, tuple) and isinstance(given[0], str)
        if is_pair or isinstance(given, str | int):
            given = {given: 1.0}
        row: Row = {}
        for key, probability in self._items(given or {}):
            if probability:
                node = self._node(key, job_class)
                row[node] = row.get(node, 0.0) + probability
        return row


def _number(value: Any) -> float:
    """A number, or the result of another reference solution if only rounding limits it."""
    if not isinstance(value, Value):
        return float(value)
    if value.simulated or value.error > 2e-7 * value.number:
        raise NoReference("A service time or a speed is not known accurately.")
    return value.number


def _of_class(value: Any, job_class: Any) -> Any:
    return value.get(job_class, 0) if isinstance(value, Mapping) else value


def _sizes(given: Any) -> Mapping[Any, float]:
    return given if isinstance(given, Mapping) else {} if given is None else {None: given}


def _index(label: Any, known: Sequence[Any]) -> int:
    """A number and its digits are the same name."""
    written = [str(name) for name in known]
    if str(label) not in written:
        raise NoReference(f"There is no station or class {label!r}.")
    return written.index(str(label))


def _lack(row: Row) -> float:
    """The probability of leaving the network."""
    lack = 1 - math.fsum(row.values())
    if abs(lack) < 1e-15:
        return 0.0
    if lack < 1e-6 or min(row.values(), default=0) < 0:
        raise NoReference("A routing probability is negative, or is lost in rounding errors.")
    return lack


def _classes_with_rows(routing: Any) -> list[Any]:
    """The classes of the (station, class) pairs that have a row."""
    found = []
    for key, value in routing.items() if isinstance(routing, Mapping) else ():
        if isinstance(key, tuple):
            found.append(key[1])
        elif isinstance(value, Mapping):
            rows = {k: row for k, row in value.items() if isinstance(row, Mapping | str)}
            found += [k[1] for k in rows if isinstance(k, tuple)]
    return found


def _depth(value: Any) -> int:
    """How deeply rows are nested in a value. A station's name stands for a row."""
    if isinstance(value, Mapping | list | tuple):
        parts = value.values() if isinstance(value, Mapping) else value
        return 1 + max(map(_depth, parts), default=0)
    return int(isinstance(value, str) and not value[:1].isdigit())

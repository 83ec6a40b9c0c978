"""A network in a TOML file, whose keys are the arguments of `Network` and `Station`.

format = 1
population = "N"

[[station]]
name = "users"
service_time = 5
servers = inf

[[station]]
name = "cpu"
service_time = "1/mu"

[routing]
users = "cpu"
cpu = { users = 0.9, cpu = 0.1 }
"""

import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import sympy

from qsym.algebra.exact import exact, symbols
from qsym.errors import ParseError, QsymError
from qsym.files.text import check_keys, read_toml
from qsym.networks import Network, Station, place_of
from qsym.reading import parse_expression

_NETWORK_KEYS = ("arrival_rate", "population", "entry", "routing", "station")
_STATION_KEYS = ("name", "service_time", "visits", "servers", "speed", "discipline")
_INFINITE = ("inf", "infinite", "infinity", "oo", "∞")
_UNIT = re.compile(
    r"[\d.,]+(e[+-]?\d+)?\s*(/|per )?\s*"
    r"([mnuµμ]?s|(milli|micro)?sec(ond)?s?|min(ute)?s?|h|hrs?|hours?|days?)",
    re.IGNORECASE,
)
_MAX_EXPONENT = 400


def read_network(path: str | Path, values: Mapping[str, sympy.Expr] | None = None) -> Network:
    """The network that a file describes, with these `values` for the symbols of those names."""
    content = read_toml(path)
    try:
        return _File(content, values or {}).network()
    except QsymError as error:
        raise type(error)(f"{path}: {error}") from None


class _File:
    def __init__(self, content: dict[str, Any], values: Mapping[str, sympy.Expr]) -> None:
        self.values = values
        check_keys(content, _NETWORK_KEYS, "at the top")
        self.content, self.tables = content, content.get("station")
        if not isinstance(self.tables, list) or not all(isinstance(t, dict) for t in self.tables):
            raise ParseError("Each station is a table that starts with the line [[station]].")
        self.names = [self.name(table, place) for place, table in enumerate(self.tables, 1)]
        sizes = (content.get(key) for key in ("arrival_rate", "population"))
        self.classes = [job_class for size in sizes if isinstance(size, dict) for job_class in size]
        for both in set(self.classes) & set(self.names):
            raise ParseError(f"{both!r} names both a class and a station. Rename one of them.")
        self.counts: list[sympy.Symbol] = []

    def name(self, table: dict[str, Any], place: int) -> str:
        for key in table.keys() & {*_NETWORK_KEYS, "format"}:
            raise ParseError(
                f"station {place}: {key!r} is not a key of a station. Move it above the first "
                "[[station]], as TOML puts every later key into the table before it."
            )
        check_keys(table, _STATION_KEYS, f"station {table.get('name', place)!r}")
        for key in ("name", "service_time"):
            if key not in table:
                raise ParseError(f"station {table.get('name', place)!r} has no {key}.")
        if type(table["name"]) not in (str, int):
            raise ParseError(f"station {place}: the name must be a text in quotes.")
        return str(table["name"]).strip()

    def network(self) -> Network:
        """Read the counts first, so that their symbols are integers wherever else they occur."""
        population = self.by_class(self.content.get("population"), self.count, "population")
        servers = [self.count(t.get("servers", 1), f"servers of {n!r}") for n, t in self.stations()]
        return Network(
            [
                self.station(*pair, count)
                for pair, count in zip(self.stations(), servers, strict=True)
            ],
            self.by_class(self.content.get("arrival_rate"), self.value, "arrival_rate"),
            population,
            self.for_classes(self.content.get("routing"), self.routing, "routing"),
            self.for_classes(self.content.get("entry"), self.row, "entry"),
        )

    def stations(self) -> list[tuple[str, dict[str, Any]]]:
        return list(zip(self.names, self.tables or (), strict=True))

    def station(self, name: str, table: dict[str, Any], servers: sympy.Expr) -> Station:
        time, visits = (
            self.by_class(table.get(key, 1), self.value, f"{key} of {name!r}")
            for key in ("service_time", "visits")
        )
        speed = self.speed(table.get("speed"), f"speed of {name!r}")
        return Station(name, time, visits, servers, speed, table.get("discipline", "PS"))

    def value(self, given: Any, what: str, *known: sympy.Symbol) -> sympy.Expr:
        if isinstance(given, Decimal) and given and abs(given.adjusted()) > _MAX_EXPONENT:
            raise ParseError(f"{what}: {given} is past the limit of 10^±{_MAX_EXPONENT}.")
        if type(given) in (int, Decimal):
            return exact(given, what)
        if not isinstance(given, str):
            raise ParseError(f"{what} must be a number or a formula in quotes, not {given!r}.")
        if given.strip().lower() in _INFINITE:
            return sympy.oo
        if _UNIT.fullmatch(given.strip()):
            raise ParseError(
                f"{what}: {given!r} seems to have a unit. Give bare numbers, all in one unit of "
                "time; for a product with a symbol, write *."
            )
        try:
            value = parse_expression(given, [*self.counts, *known])
        except ParseError as error:
            raise ParseError(f"{what}: {error}") from None
        free = value.free_symbols - set(known)
        return value.xreplace({x: self.values.get(x.name, x) for x in free})

    def count(self, given: Any, what: str) -> sympy.Expr:
        value = self.value(given, what)
        new = {x: symbols(x.name, integer=True) for x in value.free_symbols if not x.is_integer}
        self.counts += new.values()
        return value.xreplace(new)

    def speed(self, given: Any, what: str) -> Any:
        if given is None or isinstance(given, list):
            return given and [self.value(x, what) for x in given]
        n = symbols("n", integer=True)
        return sympy.Lambda(n, self.value(given, what, n))

    def by_class(self, given: Any, read: Callable[[Any, str], Any], what: str) -> Any:
        if isinstance(given, dict):
            return {
                job_class: read(x, f"{what} for {job_class!r}") for job_class, x in given.items()
            }
        return None if given is None else read(given, what)

    def for_classes(self, given: Any, read: Callable[[Any, str], Any], what: str) -> Any:
        """One value for all classes, or a table whose keys are classes."""
        if isinstance(given, dict) and any(key in self.classes for key in given):
            for key in given:
                place_of(key, self.classes, "class", f" in {what}")
            return self.by_class(given, read, what)
        return None if given is None else read(given, what)

    def routing(self, given: Any, what: str) -> Any:
        if isinstance(given, list):
            return [self.row(row, what) for row in given]
        if not isinstance(given, dict):
            raise ParseError(f"{what} must be a table by station, or a list of rows.")
        return {
            self.known(key, what): self.row(row, f"{what} from {key!r}")
            for key, row in given.items()
        }

    def known(self, station: str, what: str) -> str:
        return self.names[place_of(station.strip(), self.names, "station", f" in {what}")]

    def row(self, given: Any, what: str) -> Any:
        """Read a row of routing probabilities: a station's name, a list in station order, or a
        table.

        In a table, ``disk.batch = 0.3`` also switches the job's class.
        """
        if type(given) in (str, int):
            return self.known(str(given), what)
        if isinstance(given, list):
            return [self.value(x, what) for x in given]
        if not isinstance(given, dict):
            raise ParseError(f"{what} must be a station's name or a table of probabilities.")
        row: dict[Any, sympy.Expr] = {}
        for key, share in given.items():
            station, where = self.known(key, what), f"{what} to {key!r}"
            for job_class, x in share.items() if isinstance(share, dict) else [(None, share)]:
                if job_class is not None:
                    place_of(job_class, self.classes, "class", f" in {where}")
                row[station if job_class is None else (station, job_class)] = self.value(x, where)
        return row

"""Routing and entry probabilities, in all the forms that users give them."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import sympy

from qsym.algebra.conditions import Condition, probability, require
from qsym.algebra.region import decide
from qsym.algebra.text import number_text
from qsym.errors import ModelError, suggestion
from qsym.networks.station import conditions_in, number

Node = tuple[int, Any]
"""The index of a station, and a class."""
Row = dict[Node, sympy.Expr]
_ROUNDING = sympy.Rational(1, 10**14)
"""A row that misses 1 by less, as the doubles 0.7 and 1 - 0.7 do, is scaled to 1."""


def place_of(label: Any, known: Sequence[Any], what: str, where: str = "") -> int:
    """The index of a name among the known ones. The number 1 and the text "1" are the same name."""
    if str(label) in (written := list(map(str, known))):
        return written.index(str(label))
    near = suggestion(str(label), map(str, known))
    raise ModelError(
        f"There is no {what} {label!r}{where}.{near} The {what} names are: "
        f"{', '.join(map(str, known[:30]))}{', ...' * (len(known) > 30)}."
    )


def as_lists(given: Any) -> Any:
    """An array or a matrix as lists. Single-precision floats keep the decimals that they print."""
    if str(getattr(given, "dtype", "")) in ("float16", "float32"):
        given = given.astype(str).astype(float)
    return given.tolist() if hasattr(given, "tolist") else given


class RoutingReader:
    """Reads rows of probabilities over the nodes of a network, and collects their conditions."""

    def __init__(self, names: Sequence[Any], classes: Sequence[Any]) -> None:
        self.names, self.classes = names, classes
        self.places = {str(label): i for i, label in enumerate(names)}
        self.conditions: list[Condition] = []

    def called(self, node: Node) -> str:
        i, job_class = node
        return f"station {self.names[i]!r}" + f" (class {job_class!r})" * (job_class is not None)

    def routing(self, given: Any) -> dict[Node, Row]:
        """Read a matrix or a dict by station, given for all classes or in a dict by class.

        The row of a (station, class) pair overrides the station's row, whichever comes first.
        """
        by_class = self._by_class(given, 2, " in the routing")
        rows: dict[Node, Row] = {}
        paired: dict[Node, Row] = {}
        for job_class, own in (by_class or dict.fromkeys(self.classes, given)).items():
            for key, row in self._items(own, "The routing"):
                node = self._node(key, job_class, " in the routing")
                if node[1] == job_class or by_class:
                    read = self._row(row, node[1], f"from {self.called(node)}")
                    (paired if type(key) is tuple else rows)[node] = read
        return rows | paired

    def entry(self, given: Any) -> dict[Any, Row]:
        """Read where each class enters: a station, or probabilities by name or in order."""
        by_class, rows = self._by_class(given, 1, " in the entry"), {}
        for job_class, own in (by_class or dict.fromkeys(self.classes, given)).items():
            where = "of entry" + f" for class {job_class!r}" * (job_class is not None)
            row = rows[job_class] = self._row(own, job_class, where)
            total = sympy.Add(*row.values())
            if decide(sympy.Eq(total, 1, evaluate=False)) is False:
                raise ModelError(f"The probabilities {where} sum to {number_text(total)}, not 1.")
            self.conditions += require(total, "==", 1, f"for the probabilities {where}")
        return rows

    def _by_class(self, given: Any, depth: int, where: str) -> dict[Any, Any]:
        """The dict itself if its keys are classes, and else an empty one. If the keys could also be
        stations, they are classes when the values are nested `depth` levels deep."""
        if not isinstance(given, Mapping) or None in self.classes or not given:
            return {}
        classes, stations = (all(key in x for key in given) for x in (self.classes, self.names))
        if classes == stations:
            pairs = any(type(key) is tuple for key in given)
            classes = not pairs and max(map(_depth, given.values())) >= depth
        return {self._class(key, where): x for key, x in given.items()} if classes else {}

    def _class(self, label: Any, where: str) -> Any:
        return self.classes[place_of(label, self.classes, "class", where)]

    def _items(self, given: Any, what: str) -> Iterable[tuple[Any, Any]]:
        if isinstance(given, Mapping):
            return given.items()
        given = as_lists(given)
        if not isinstance(given, list | tuple):
            raise ModelError(f"{what} must be a dict by station name or a list, not {given!r}.")
        if len(given) != len(self.names):
            raise ModelError(
                f"{what} must have an entry for each of the {len(self.names)} stations, "
                f"but has {len(given)}."
            )
        return zip(self.names, given, strict=True)

    def _node(self, key: Any, job_class: Any, where: str) -> Node:
        if type(key) is tuple and len(key) == 2 and None not in self.classes:
            key, job_class = key[0], self._class(key[1], where)
        i = self.places.get(str(key))
        return place_of(key, self.names, "station", where) if i is None else i, job_class

    def _row(self, given: Any, job_class: Any, where: str) -> Row:
        if isinstance(given, str | Integral) or type(given) is tuple and self._is_pair(given):
            return {self._node(given, job_class, f" {where}"): sympy.S.One}
        row: Row = {}
        for key, value in self._items({} if given is None else given, f"The row {where}"):
            node = self._node(key, job_class, f" in the row {where}")
            if type(value) in (int, float) and value == 0:
                continue
            what = f"the probability {where} to {self.called(node)}"
            p = number(value, what)
            if not (p.is_Rational and 0 <= p <= 1):
                self.conditions += (*conditions_in(value), *probability(p, what))
            if p != 0:
                row[node] = row.get(node, 0) + p
        total = sympy.Add(*row.values())
        if total.is_Rational and abs(total - 1) < _ROUNDING and len(row) > 1:
            return {node: p / total for node, p in row.items()}
        if decide(sympy.Le(total, 1, evaluate=False)) is False:
            raise ModelError(f"The probabilities {where} sum to {number_text(total)}, above 1.")
        self.conditions += require(total, "<=", 1, f"for the probabilities {where}")
        return row

    def _is_pair(self, given: tuple[Any, ...]) -> bool:
        return len(given) == 2 and isinstance(given[0], str) and given[1] in self.classes


def _depth(value: Any) -> int:
    """How deeply rows are nested in a value. A station's name counts as a row."""
    value = as_lists(value)
    if isinstance(value, Mapping | list | tuple):
        parts = value.values() if isinstance(value, Mapping) else value
        return 1 + max(map(_depth, parts), default=0)
    return int(isinstance(value, str) and not value[:1].isdigit())

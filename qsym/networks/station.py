"""A station of a network, and its rate as a function of the number of jobs present."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import sympy

from qsym.algebra.arguments import is_array, is_iterable
from qsym.algebra.conditions import Condition, Conditions, merge, nonnegative, positive, whole
from qsym.algebra.exact import exact
from qsym.algebra.proof import is_zero
from qsym.algebra.text import text
from qsym.distributions import Distribution, conditions_on, exponential_rate, moment_of
from qsym.errors import ModelError, QsymError, TooLarge, opening
from qsym.formula import Formula, inherited_from, value_of
from qsym.formula.calls import Recordable, constructed, tabulated
from qsym.formula.render.page import Displayed, Page, Paragraph, literal
from qsym.markov import rate_expression
from qsym.networks.recursions.layout import Speed, speed_at
from qsym.queues.model import IN_ORDER, discipline_called

_RECORDED_SPEEDS = 200
_SYMMETRIC = ("PS", "LCFS-PR")
"""Disciplines under which only the mean service time of each class matters."""
Listed = tuple[sympy.Expr, ...]
"""Values for 1, 2, … jobs. The last one holds for all larger numbers."""
MAX_TABULATED = 100_000
_JOBS = sympy.Symbol("jobs present", integer=True, positive=True)
_CONFIRMED = 12
_MAX_SETTLING = 1_000


@constructed
@dataclass(frozen=True, init=False, repr=False)
class Station(Displayed, Recordable):
    """A place in a network where jobs queue and are served.

    Attributes:
        name: A text or a whole number.
        service_time: The mean time of one visit, or a dict of those by class. A `Distribution`
            stands for its mean.
        visits: The mean number of visits of a job, or a dict by class. Leave it out if the
            network has `routing`.
        servers: Their number; `qsym.oo` makes the station a delay.
        speed: A factor on the rate with n jobs present: a function of n, or a list from n = 1
            whose last entry holds for all larger n.
        discipline: "PS" or "LCFS-PR"; or, if all classes have the same exponential service time,
            "FCFS", "LCFS" or "RANDOM".
    """

    name: Any
    service_time: Any
    visits: Any
    servers: Any
    speed: Any
    discipline: str

    def __init__(
        self,
        name: Any,
        service_time: Any,
        visits: Any = 1,
        servers: Any = 1,
        speed: Any = None,
        discipline: str = "PS",
    ) -> None:
        name = name.item() if hasattr(name, "item") and not is_array(name) else name
        if not isinstance(name, str | int) or isinstance(name, bool) or name == "":
            raise ModelError(f"A station's name must be a text or a whole number, not {name!r}.")
        at, found = f"at station {name!r}", list[Any]()

        def amount(value: Any, what: str) -> sympy.Expr:
            found.extend(conditions_in(value))
            value = moment_of(value) if isinstance(value, Distribution) else number(value, what)
            found.extend(nonnegative(value, what))
            return value

        count = sympy.oo if servers is None else exact(servers, f"the number of servers {at}")
        found += () if count is sympy.oo else whole(count, f"the number of servers {at}")
        vars(self).update(
            name=name,
            service_time=_by_class(service_time, amount, f"the service time {at}"),
            visits=_by_class(visits, amount, f"the visits {at}"),
            servers=count,
            speed=_speed(speed, at, found),
            discipline=discipline_called(discipline),
            _conditions=merge(found),
        )
        if count is not sympy.oo:
            self._require_product_form(service_time)

    def _plain_arguments(self, given: dict[str, Any]) -> dict[str, Any]:
        plain = {"discipline": self.discipline}
        if inspect.isfunction(self.speed):
            return plain | {"speed": tabulated(self.speed, range(1, _RECORDED_SPEEDS + 1))}
        return plain

    def _require_product_form(self, given: Any) -> None:
        times_given = given.values() if isinstance(given, Mapping) else [given]
        if self.discipline not in (*_SYMMETRIC, *IN_ORDER):
            cause = "is scheduled by the jobs' sizes or ages"
        elif self.discipline in _SYMMETRIC:
            return
        elif any(isinstance(x, Distribution) and exponential_rate(x) is None for x in times_given):
            cause = "has a service time that is not exponential"
        elif self._times_differ():
            cause = "has service times that differ by class"
        else:
            return
        raise ModelError(
            f"Station {self.name!r} {cause}, so under {self.discipline} the network has no product "
            'form. Use processor sharing (discipline="PS"), "LCFS-PR" or a delay station.'
        )

    def _times_differ(self) -> bool:
        if not isinstance(self.service_time, Mapping):
            return False
        times = [time for c, time in self.service_time.items() if of_class(self.visits, c) != 0]
        return not all(is_zero(time - times[0]) for time in times[1:])

    def __hash__(self) -> int:
        return hash(self.name)

    def __getstate__(self) -> dict[str, Any]:
        return {k: dict(x) if isinstance(x, Mapping) else x for k, x in vars(self).items()}

    def _page(self) -> Page:
        shown = [repr(self.name), _written(self.service_time)]
        for key, default in (("visits", 1), ("servers", 1), ("speed", None), ("discipline", "PS")):
            shown += [f"{key}={_written(getattr(self, key))}"] * (getattr(self, key) != default)
        return [Paragraph(literal(f"Station({', '.join(shown)})"))]


def number(value: Any, what: str) -> sympy.Expr:
    """A user's value as an expression. The special objects of a Formula are not written out."""
    return value_of(value) if isinstance(value, Formula) else exact(value, what)


def conditions_in(value: Any) -> Conditions:
    """The conditions that a network inherits from a Formula, a Distribution or a Station."""
    if isinstance(value, Distribution):
        return conditions_on(value)
    return getattr(value, "_conditions", ()) or inherited_from(value)


def of_class(value: Any, job_class: Any) -> sympy.Expr:
    """One value for all classes, or the class's own; 0 if it has none."""
    return value.get(job_class, sympy.S.Zero) if isinstance(value, Mapping) else value


def _by_class(value: Any, read: Callable[[Any, str], sympy.Expr], what: str) -> Any:
    if isinstance(value, list | tuple):
        raise ModelError(f"{opening(what)} must be one value or a dict by class.")
    if not isinstance(value, Mapping):
        return read(value, what)
    return MappingProxyType({c: read(x, f"{what} for class {c!r}") for c, x in value.items()})


def _speed(speed: Any, at: str, found: list[Any]) -> Any:
    if speed is None or callable(speed) and not isinstance(speed, sympy.Symbol):
        found += conditions_in(speed)
        return speed
    listed = is_iterable(speed) and not isinstance(speed, str | Mapping)
    given = list(speed) if listed else []
    if not given:
        raise ModelError(
            f"The speed {at} must be a function of the number of jobs or a list such as "
            f"[1, 1.8, 2.4], not {speed!r}."
        )
    return read_speeds(given, at, found)


def read_speeds(given: list[Any], at: str, found: list[Any]) -> tuple[sympy.Expr, ...]:
    """Read the speeds for 1, 2, … jobs, and add their conditions to `found`."""
    speeds = []
    for n, value in enumerate(given, 1):
        what = f"the speed {at} with {n} present"
        speeds.append(number(value, what))
        found += conditions_in(value)
        if not (speeds[-1].is_number and speeds[-1].is_positive):
            found += positive(speeds[-1], what)
    return tuple(speeds)


def _written(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{c!r}: {_written(x)}" for c, x in value.items()) + "}"
    if isinstance(value, tuple):
        return "[" + ", ".join(map(_written, value[:8])) + ", ..." * (len(value) > 8) + "]"
    if callable(value) and not isinstance(value, sympy.Symbol):
        return "a function of n"
    return text(value) if isinstance(value, sympy.Basic) else repr(value)


def speed_of(station: Station, most: int | None, found: list[Condition]) -> Speed:
    """The rate for up to `most` jobs, or for any number. Conditions are added to `found`."""
    servers = station.servers
    if station.speed is None:
        return servers
    factor = _factor(station, most, found)
    if isinstance(factor, tuple):
        busy = servers if servers.is_Integer else most
        if busy is not None:
            return _times_servers((*factor, *factor[-1:] * (int(busy) - len(factor))), servers)
        factor = sympy.Lambda(_JOBS, speed_at(sympy.Tuple(*factor), _JOBS))
    nested = len(factor.expr.atoms(sympy.Lambda))  # An inner function must bind another name.
    n = sympy.Symbol(_JOBS.name + "'" * nested, **_JOBS.assumptions0)
    return sympy.Lambda(n, sympy.Min(n, servers) * factor(n))


def _factor(station: Station, most: int | None, found: list[Condition]) -> Listed | sympy.Lambda:
    """The station's `speed` as a list, if that is possible."""
    speed = station.speed
    if hasattr(speed, "_as_lambda"):  # That of a flow-equivalent server.
        speed = speed._as_lambda(most, found)
    if not isinstance(speed, tuple | sympy.Lambda):
        speed = _traced(station, found) if most is None else _tabulated(station, most, found)
    if isinstance(speed, sympy.Lambda) and (settled := _settled(speed)):
        return read_speeds(settled, f"at station {station.name!r}", found)
    return speed


def _times_servers(factors: Listed, servers: sympy.Expr) -> sympy.Tuple:
    rates = [x if servers == 1 else x * sympy.Min(n, servers) for n, x in enumerate(factors, 1)]
    while len(rates) > 1 and rates[-1] == rates[-2]:
        rates.pop()
    return sympy.Tuple(*rates)


def _tabulated(station: Station, most: int, found: list[Condition]) -> Listed:
    if most > MAX_TABULATED:
        raise TooLarge(
            f"The speed of station {station.name!r} would be needed for {most:,} jobs, past the "
            f"limit of {MAX_TABULATED:,}. Give it as a list, whose last entry holds for ever."
        )
    values = [_called(station, n) for n in range(1, max(most, 1) + 1)]
    return read_speeds(values, f"at station {station.name!r}", found)


def _called(station: Station, n: int) -> Any:
    try:
        try:
            return station.speed(sympy.Integer(n))
        except TypeError:
            return station.speed(n)  # NumPy's functions take no SymPy numbers.
    except QsymError:
        raise
    except (TypeError, LookupError, ArithmeticError, ValueError) as error:
        raise ModelError(
            f"The speed of station {station.name!r} fails for n = {n}: {error!r}."
        ) from error


def _traced(station: Station, found: list[Condition]) -> sympy.Lambda:
    """The speed function as an expression, which is needed if the number of jobs has no limit."""
    first = [_called(station, n) for n in range(1, _CONFIRMED + 1)]
    read_speeds(first, f"at station {station.name!r}", [])
    found += (condition for value in first for condition in conditions_in(value))
    what = f"{station.name!r} station's"
    return sympy.Lambda(_JOBS, rate_expression(station.speed, _JOBS, 1, sympy.oo, what))


def _settled(speed: sympy.Lambda) -> list[sympy.Expr]:
    """The values of a function that becomes constant, as min(n, 4) does; otherwise none."""
    has_cases = speed.expr.has(sympy.Piecewise, sympy.Min, sympy.Max)
    if speed.expr.has(*speed.variables) and not has_cases:
        return []
    edge = int(max((abs(x) for x in speed.expr.atoms(sympy.Rational)), default=0)) + 1
    if edge > _MAX_SETTLING or speed(_JOBS + edge).has(_JOBS):
        return []
    return [speed_at(speed, n) for n in range(1, edge + 2)]

"""A station's servers and speed, as the rate with each number of jobs present."""

from typing import Any

import sympy

from qsym.algebra.conditions import Condition
from qsym.errors import ModelError, QsymError, TooLarge
from qsym.markov.birth_death.rates import rate_expression
from qsym.networks.recursions.layout import Speed, speed_at
from qsym.networks.station import Station, conditions_in, read_speeds

Listed = tuple[sympy.Expr, ...]
"""Values from one job on. The last holds for any more."""
MAX_TABULATED = 100_000
_JOBS = sympy.Symbol("jobs present", integer=True, positive=True)
_CONFIRMED = 12
_MAX_SETTLING = 1_000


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
    if hasattr(speed, "_function"):  # That of a flow-equivalent server.
        speed = speed._function(most, found)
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
    """The function as an expression, which is needed where the jobs have no limit."""
    first = [_called(station, n) for n in range(1, _CONFIRMED + 1)]
    read_speeds(first, f"at station {station.name!r}", [])
    found += (condition for value in first for condition in conditions_in(value))
    what = f"{station.name!r} station's"
    return sympy.Lambda(_JOBS, rate_expression(station.speed, _JOBS, 1, sympy.oo, what))


def _settled(speed: sympy.Lambda) -> list[sympy.Expr]:
    """The values of a function that stops changing, as min(n, 4) does; of any other, none."""
    has_cases = speed.expr.has(sympy.Piecewise, sympy.Min, sympy.Max)
    if speed.expr.has(*speed.variables) and not has_cases:
        return []
    edge = int(max((abs(x) for x in speed.expr.atoms(sympy.Rational)), default=0)) + 1
    if edge > _MAX_SETTLING or speed(_JOBS + edge).has(_JOBS):
        return []
    return [speed_at(speed, n) for n in range(1, edge + 2)]

"""A station's servers and speed, as the rate with each number of jobs present."""

from typing import Any

import sympy

from qsym.algebra.conditions import Condition
from qsym.algebra.series import limit
from qsym.errors import ModelError, NoClosedForm, QsymError, TooLarge
from qsym.networks.recursions.layout import Speed, speed_at, speed_product
from qsym.networks.station import Station, number, read_speeds

MAX_TABULATED = 100_000
_JOBS = sympy.Symbol("jobs present", integer=True, positive=True)
_CONFIRMED = 40


def speed_of(station: Station, most: int | None, found: list[Condition]) -> Speed:
    """The rate for up to `most` jobs, or for any number. Conditions are added to `found`."""
    speed, servers = getattr(station.speed, "_function", station.speed), station.servers
    if speed is None:
        return servers
    if isinstance(speed, tuple) and servers.is_Integer:
        speed = tuple(speed[min(n, len(speed) - 1)] for n in range(max(len(speed), servers)))
    elif isinstance(speed, tuple):
        speed = sympy.Lambda(_JOBS, speed_at(sympy.Tuple(*speed), _JOBS))
    elif not isinstance(speed, sympy.Lambda):
        speed = _traced(station) if most is None else _tabulated(station, most, found)
    if isinstance(speed, sympy.Lambda):
        return sympy.Lambda(_JOBS, sympy.Min(_JOBS, servers) * speed(_JOBS))
    rates = [x if servers == 1 else x * sympy.Min(n, servers) for n, x in enumerate(speed, 1)]
    while len(rates) > 1 and rates[-1] == rates[-2]:
        rates.pop()
    return sympy.Tuple(*rates)


def _tabulated(station: Station, most: int, found: list[Condition]) -> tuple[sympy.Expr, ...]:
    if most > MAX_TABULATED:
        raise TooLarge(
            f"The speed of station {station.name!r} would be needed for {most:,} jobs, past the "
            f"limit of {MAX_TABULATED:,}. Give it as a list, whose last entry holds for ever."
        )
    values = [_called(station, n) for n in range(1, max(most, 1) + 1)]
    return read_speeds(values, f"at station {station.name!r}", found)


def _called(station: Station, n: int) -> Any:
    try:
        return station.speed(sympy.Integer(n))
    except QsymError:
        raise
    except (TypeError, LookupError, ArithmeticError, ValueError) as error:
        raise ModelError(
            f"The speed of station {station.name!r} fails for n = {n}: {error!r}."
        ) from error


def _traced(station: Station) -> sympy.Lambda:
    """The function as an expression, confirmed at the first few numbers."""
    given = read_speeds(
        [_called(station, n) for n in range(1, _CONFIRMED + 1)], f"at station {station.name!r}", []
    )
    try:
        speed = sympy.Lambda(_JOBS, number(station.speed(_JOBS), "a speed"))
        if all((speed(n) - x).expand() == 0 for n, x in enumerate(given, 1)):
            return speed
    except (TypeError, LookupError, ArithmeticError, ValueError):
        pass
    raise ModelError(
        f"The speed of station {station.name!r} is needed for every n, so it must accept a symbol. "
        "Write it with sympy.Min or sympy.Piecewise, or give a list, whose last entry holds for ever."
    )


def capacity(speed: Speed) -> sympy.Expr:
    """The rate under a long queue."""
    if isinstance(speed, sympy.Lambda):
        return limit(speed.expr, speed.variables[0], sympy.oo)
    return speed[-1] if isinstance(speed, sympy.Tuple) else speed


def expansion(speed: Speed, load: sympy.Expr, k: Any, name: Any) -> sympy.Expr:
    """E(k) = Σ_m C(k + m, k)·load^m/A(k + m): the weight of k closed jobs at a station, summed
    over the open ones. Beyond the last change of speed, the series is negative binomial."""
    if speed is sympy.oo:
        return sympy.exp(load) / sympy.factorial(k)
    if not (isinstance(speed, sympy.Tuple) or speed.is_Integer):
        raise NoClosedForm(
            f"Station {name!r} serves open and closed classes, so it needs a whole number of "
            "servers and its speed as a list."
        )
    count, last = len(speed) if isinstance(speed, sympy.Tuple) else int(speed), capacity(speed)
    level = last ** (count - 1) / speed_product(speed, count - 1)
    head = (
        sympy.binomial(t, k) * load ** (t - k) * (1 / speed_product(speed, t) - level / last**t)
        for t in range(k if sympy.S(k).is_Integer else 0, count - 1)
    )
    return sympy.Add(*head) + level * last / (last - load) ** (k + 1)


def slowed(speed: Speed, load: sympy.Expr, name: Any) -> Speed:
    """The speed that is left for closed jobs, E(k − 1)/E(k), beside open jobs with this load."""
    if speed is sympy.oo or load == 0:
        return speed
    first = expansion(speed, load, 0, name)
    count = len(speed) if isinstance(speed, sympy.Tuple) else int(speed)
    weights = [first, *(expansion(speed, load, k, name) for k in range(1, count))]
    head = (weights[k - 1] / weights[k] for k in range(1, count))
    return sympy.Tuple(*head, capacity(speed) - load)

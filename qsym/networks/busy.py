"""The utilisation of a station whose speed varies, where work done is no measure of busy time."""

from collections.abc import Callable

import sympy

from qsym.errors import NoClosedForm
from qsym.formula import RIGHT, Derivation, Equal, Formula, deferred, value_of
from qsym.formula.render.page import literal
from qsym.networks.marginals import number
from qsym.networks.measures import Measures
from qsym.networks.notation import Names, state
from qsym.networks.recursions import APPROXIMATE
from qsym.networks.recursions.layout import speed_at


def busy_share(measures: Measures, i: int) -> Formula:
    """From the law of the number at the station."""
    analysis, model, job_class = measures.analysis, measures.model, measures.job_class
    servers, users = model.stations[i].servers, [c for c in model.chains if c.demands[i] != 0]
    if not servers.is_Integer or analysis.asked in APPROXIMATE and i in analysis.reduction.shared:
        raise NoClosedForm(
            f"Station {model.names[i]!r} has a speed that varies, so its utilization needs an "
            "exact method and a given number of servers."
        )
    if len(users) <= 1:
        share = sympy.Add(*(measures.share(i, chain) for chain in users))
    elif job_class is None or i not in analysis.reduction.shared:
        own = sympy.Add(*(chain.size * measures.demand(i, chain) for chain in users))
        share = sympy.S.One if job_class is None else own / model.load(i)
    else:
        return _busy_with_class(measures, i)
    tails = list(map(number(analysis, i).sf, range(servers)))
    reason = "The $k$-th server is busy while $k$ or more jobs are present."
    return _utilization(measures, tails, lambda *xs: share * sympy.Add(*xs) / servers, reason)


def _busy_with_class(measures: Measures, i: int) -> Formula:
    """A class's work, stretched by the speed at the number that its arriving jobs complete."""
    analysis, model = measures.analysis, measures.model
    speed, servers = model.speeds[i], model.stations[i].servers
    chains = [chain for chain in model.chains if measures.demand(i, chain) != 0 and chain.size != 0]
    closed = [chain for chain in chains if not chain.is_open]
    if not isinstance(speed, sympy.Tuple):
        raise NoClosedForm(
            f"The utilization of station {model.names[i]!r} by one class needs a speed that levels "
            "off, or only closed classes with given populations."
        )
    fewer = (chain.size - int(chain in closed) for chain in model.closed)
    law, last = number(analysis.at(fewer), i), max(len(speed), int(servers))
    parts = [measures.throughput(), *map(law.pmf, range(last - 1))]
    paces = [sympy.Min(j, servers) / servers / speed_at(speed, j) for j in range(1, last + 1)]

    def busy(rate: sympy.Expr, *chances: sympy.Expr) -> sympy.Expr:
        early = ((pace - paces[-1]) * p for pace, p in zip(paces, chances, strict=False))
        return rate * model.time((i, measures.job_class)) * sympy.Add(paces[-1], *early)

    reason = (
        "The utilisation law, with the service time divided by the speed at the number that an "
        "arriving job makes; by the arrival theorem, it finds the network as it is without it."
    )
    found = "The number at the station, without the arriving job."
    return _utilization(measures, parts, busy, reason, found)


def _utilization(
    measures: Measures,
    parts: list[Formula],
    law: Callable[..., sympy.Expr],
    reason: str,
    later: str = "",
) -> Formula:
    """The `law` applied to earlier results; `later` is the reason for all but the first."""
    model, (i,), value = measures.model, measures.stations, law(*map(value_of, parts))
    called = Names(model).of("U", i, measures.job_class)
    title = f"Utilization at {literal(model.names[i])}"
    conditions = measures.analysis.reduction.conditions

    def derive() -> Derivation:
        page = Derivation(title, conditions)
        stated = law(page.recall(parts[0]), *(page.recall(part, later) for part in parts[1:]))
        page.premise(called, stated, reason)
        state(page, {called: value}, "Put in the values.", Equal(RIGHT, stated))
        return page

    return deferred(called, value, title, conditions, derive)

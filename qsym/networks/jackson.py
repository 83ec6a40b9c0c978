"""Jackson's theorem: the stations of an open network behave as independent queues.

Each has Poisson arrivals. Time is counted in service times here, so a station's arrival rate is its
load, and its mean sojourn time is its stretch factor.
"""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

import sympy

from qsym.algebra.linear import solve
from qsym.algebra.names import name
from qsym.algebra.tidy import tidy
from qsym.distributions import Exponential
from qsym.formula import Derivation, Formula, Solves, formula_of, value_of
from qsym.formula.render.page import literal
from qsym.markov import BirthDeath
from qsym.networks.model import Model
from qsym.networks.notation import sides
from qsym.networks.recursions.layout import speed_at
from qsym.queues import Queue

if TYPE_CHECKING:
    from qsym.networks.analysis import Analysis, Needs

ABBREVIATED = 5
"""With up to so many stations, a result is shown in terms of their loads."""
_LOAD = sympy.Symbol("a", positive=True)
_CLOSED = sympy.Symbol("n", positive=True)
_SERVERS = sympy.Symbol("c", positive=True, integer=True)


def explain(d: Derivation, analysis: Analysis, needs: Needs) -> None:
    """Derive the residence times and mean numbers at stations that only open classes use."""
    model = analysis.model
    singles = [i for i in needs.stations if model.speeds[i] == 1]
    loads = write_loads(d, model, singles)
    cite_product_form(d, model)
    stretches = {i: stretch_of_one(loads[i]) for i in singles}
    if singles:
        _single_servers(d, model, singles, stretches)
    others = [i for i in needs.stations if i not in singles]
    stretches |= {i: _recalled(d, analysis, i) for i in others}
    _other_stations(d, needs, {i: stretches[i] for i in others})
    if needs.numbers:
        _littles_law(d, needs, loads, stretches)


def cite_product_form(d: Derivation, model: Model) -> None:
    whose = "Jackson's theorem" if len(model.classes) == 1 else "The BCMP theorem"
    d.premise(
        "P(n_1, ..., n_M)",
        sympy.Product(name("P_i(n_i)"), (name("i"), 1, name("M"))),
        f"{whose}: in steady state, the stations behave as independent queues with Poisson "
        "arrivals. This extends Burke's theorem, that the departures of an M/M/c queue are "
        "Poisson.",
    )


def _single_servers(
    d: Derivation, model: Model, stations: list[int], stretches: dict[int, sympy.Expr]
) -> None:
    equations, solution = [], []
    for i in stations:
        users = [chain for chain in model.open if chain.demands[i] != 0]
        found = sympy.Add(*(chain.size * model.symbol("R", i, chain) for chain in users))
        for chain in users:
            time, demand = model.symbol("R", i, chain), model.symbol("D", i, chain)
            equations.append((time, demand * (1 + found)))
            solution.append((time, d.tidy(demand) * stretches[i]))
    system = d.premise(
        *sides(*equations),
        "By the arrival theorem, the residence time $R$ at a single server is the demand times "
        "one plus the mean number present. By Little's law, that number is the arrival rate "
        "times $R$.",
    )
    d.derive(*sides(*solution), "Solve for the residence time.", Solves(system))


def _recalled(d: Derivation, analysis: Analysis, i: int) -> sympy.Expr:
    """Cite the stretch factor of a station that is not a single server."""
    model = analysis.model
    if model.speeds[i] is sympy.oo:
        return sympy.S.One
    varies = isinstance(model.speeds[i], sympy.Tuple | sympy.Lambda)
    return d.recall(
        analysis.reduction.alone(i),
        f"In isolation, {literal(model.names[i])} is "
        f"{'a birth–death process' if varies else 'an M/M/c queue'}. This is its mean sojourn "
        "time divided by the service time.",
        called=model.symbol("sigma", i),
    )


def _other_stations(d: Derivation, needs: Needs, stretches: dict[int, sympy.Expr]) -> None:
    model = needs.model
    if keys := [key for key in needs.residences | needs.numbers if key[0] in stretches]:
        reason = "The residence time is the demand times that factor."
        if all(model.speeds[i] is sympy.oo for i, _ in keys):
            reason = "Nobody waits at a delay station."
        lines = ((model.symbol("R", i, c), model.symbol("D", i, c) * stretches[i]) for i, c in keys)
        d.premise(*sides(*lines), reason)


def _littles_law(
    d: Derivation, needs: Needs, loads: dict[int, sympy.Expr], stretches: dict[int, sympy.Expr]
) -> None:
    model, equations, values = needs.model, [], []
    for (i, chain), number in needs.numbers.items():
        is_whole_load = i in loads and len(model.open) == 1
        load = loads[i] if is_whole_load else d.tidy(chain.size * chain.demands[i])
        equations.append((number, chain.size * model.symbol("R", i, chain)))
        values.append((number, load * d.tidy(stretches[i])))
    d.premise(*sides(*equations), "Apply Little's law to the station.")
    d.derive(*sides(*values), "Substitute the residence time.")


def list_loads(d: Derivation, model: Model, stations: list[int]) -> dict[int, sympy.Expr]:
    """Name the loads of the stations in one step."""
    called = _load_names(model, stations)
    lines = ((called[i], d.tidy(model.load(i))) for i in stations)
    reason = "A station's load is the arrival rate times the demand, summed over the open classes."
    d.premise(*sides(*lines), reason)
    return called


def _load_names(model: Model, stations: list[int]) -> dict[int, sympy.Expr]:
    return {i: model.symbol("rho" if model.speeds[i] == 1 else "a", i) for i in stations}


def write_loads(d: Derivation, model: Model, stations: list[int]) -> dict[int, sympy.Expr]:
    """Name the loads. If they are few, they are abbreviations, which the result keeps."""
    symbolic = any(model.load(i).free_symbols for i in stations)
    if len(stations) > (ABBREVIATED if symbolic else 1):
        return list_loads(d, model, stations)
    reason = "The load at {}: the arrival rate times the demand"
    reason += "." if len(model.open) == 1 else ", summed over the open classes."
    return {
        i: d.define(called, d.tidy(model.load(i)), reason.format(literal(model.names[i])))
        for i, called in _load_names(model, stations).items()
    }


def isolated_queue(model: Model, i: int) -> BirthDeath | Queue:
    """Station i as a queue in isolation."""
    speed, load = model.speeds[i], model.load(i)
    if isinstance(speed, sympy.Tuple | sympy.Lambda):
        return BirthDeath(lambda n: load, lambda n: speed_at(speed, n))
    return Queue(Exponential(load), Exponential(1), servers=speed)


def isolated_stretch(model: Model, i: int) -> Formula:
    """The mean sojourn time at station i in isolation, divided by the service time."""
    if model.load(i) == 0:
        return formula_of(1 / speed_at(model.speeds[i], 1))
    return isolated_queue(model, i).mean_sojourn()


def stretch_of_servers(load: sympy.Expr, servers: sympy.Expr) -> sympy.Expr:
    """The stretch factor of an M/M/c queue, which is derived once for all stations."""
    if servers == 1:
        return stretch_of_one(load)
    return _any_servers().xreplace({_LOAD: load, _SERVERS: servers})


def stretch_of_one(load: sympy.Expr, closed: sympy.Expr = sympy.S.Zero) -> sympy.Expr:
    """The stretch factor of a single server at which a job also finds `closed` closed jobs."""
    return _one_server().xreplace({_LOAD: load, _CLOSED: closed})


@cache
def _any_servers() -> sympy.Expr:
    return value_of(Queue(Exponential(_LOAD), Exponential(1), servers=_SERVERS).mean_sojourn())


@cache
def _one_server() -> sympy.Expr:
    """By the arrival theorem, the stretch factor counts the job itself and the jobs that it finds.
    By Little's law, the number of open jobs is the load times the stretch factor."""
    stretch = sympy.Symbol("sigma")
    return tidy(solve([(stretch, 1 + _CLOSED + _LOAD * stretch)], [stretch])[stretch], [_LOAD < 1])

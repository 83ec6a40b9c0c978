"""The steps for stations that only open classes use: each is a queue by itself."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

import sympy

from qsym.algebra.conditions import relations
from qsym.algebra.linear import solve
from qsym.algebra.names import name
from qsym.algebra.tidy import tidy
from qsym.distributions import Exponential
from qsym.formula import Derivation, Formula, Solves, formula_of, value_of
from qsym.formula.render.page import literal
from qsym.markov import BirthDeath
from qsym.networks.model import Model, RoutingChain
from qsym.networks.notation import one_or_all, sides
from qsym.networks.recursions.layout import speed_at
from qsym.queues import Queue

if TYPE_CHECKING:
    from qsym.networks.analysis import Analysis, Needs

ABBREVIATED = 5
"""With up to so many stations, a result is shown in terms of their loads."""
_LOAD = sympy.Symbol("a", positive=True)
_CLOSED = sympy.Symbol("n", positive=True)
_SERVERS = sympy.Symbol("c", positive=True, integer=True)


def cite_product_form(page: Derivation, model: Model) -> None:
    whose = "Jackson's theorem" if len(model.classes) == 1 else "The BCMP theorem"
    page.premise(
        "P(n_1, ..., n_M)",
        sympy.Product(name("P_i(n_i)"), (name("i"), 1, name("M"))),
        f"{whose}, which extends Burke's (what leaves an M/M/c queue is a Poisson stream): the "
        "stations behave as independent queues with Poisson arrivals.",
    )


def list_loads(page: Derivation, model: Model, stations: list[int]) -> dict[int, sympy.Expr]:
    """Name the loads of the stations in one step."""
    called, region = _load_names(model, stations), relations(page.conditions)
    lines = ((called[i], tidy(model.load(i), region)) for i in stations)
    reason = "A station's load is the arrival rate times the demand, over all open classes."
    page.premise(*sides(*lines), reason)
    return called


def _load_names(model: Model, stations: list[int]) -> dict[int, sympy.Expr]:
    return {i: model.symbol("rho" if model.speeds[i] == 1 else "a", i) for i in stations}


def _write_loads(page: Derivation, model: Model, stations: list[int]) -> dict[int, sympy.Expr]:
    """A few symbolic loads become abbreviations, which the result keeps."""
    symbolic = any(model.load(i).free_symbols for i in stations)
    if len(stations) > (ABBREVIATED if symbolic else 1):
        return list_loads(page, model, stations)
    reason = "The load at {}: the arrival rate times the demand"
    reason += "." if len(model.open) == 1 else ", over all open classes."
    region = relations(page.conditions)
    return {
        i: page.define(called, tidy(model.load(i), region), reason.format(literal(model.names[i])))
        for i, called in _load_names(model, stations).items()
    }


def explain(page: Derivation, analysis: Analysis, needs: Needs) -> None:
    model = analysis.model
    singles = [i for i in needs.stations if model.speeds[i] == 1]
    loads = _write_loads(page, model, singles)
    cite_product_form(page, model)
    stretches = {i: stretch_of_one(loads[i]) for i in singles}
    if singles:
        _single_servers(page, model, singles, stretches)
    for i in (i for i in needs.stations if i not in singles):
        stretches[i] = sympy.S.One if model.speeds[i] is sympy.oo else _recalled(page, analysis, i)
    asked = (*needs.residences, *needs.numbers)
    if others := dict.fromkeys(key for key in asked if key[0] not in singles):
        page.premise(
            one_or_all([model.symbol("R", *key) for key in others]),
            one_or_all([model.symbol("D", *key) * stretches[key[0]] for key in others]),
            "Nobody waits at a delay station."
            if all(model.speeds[i] is sympy.oo for i, _ in others)
            else "The time at a station is the demand, stretched by that factor.",
        )

    def number(i: int, chain: RoutingChain) -> sympy.Expr:
        whole = i in loads and len(model.open) == 1
        load = loads[i] if whole else page.tidy(chain.size * chain.demands[i])
        return load * page.tidy(stretches[i])

    if needs.numbers:
        called = one_or_all(list(needs.numbers.values()))
        little = [chain.size * model.symbol("R", i, chain) for i, chain in needs.numbers]
        page.premise(called, one_or_all(little), "Little's law, for a station.")
        page.derive(called, one_or_all([number(*key) for key in needs.numbers]), "Put in the time.")


def _single_servers(
    page: Derivation, model: Model, stations: list[int], stretches: dict[int, sympy.Expr]
) -> None:
    equations, solution = [], []
    for i in stations:
        users = [chain for chain in model.open if chain.demands[i] != 0]
        found = sympy.Add(*(chain.size * model.symbol("R", i, chain) for chain in users))
        for chain in users:
            time, demand = model.symbol("R", i, chain), model.symbol("D", i, chain)
            equations.append((time, demand * (1 + found)))
            solution.append((time, page.tidy(demand) * stretches[i]))
    system = page.premise(
        *sides(*equations),
        "The arrival theorem: a job's time $R$ at a single server is its own demand, and as much "
        "again for each job that it finds; by Little's law, these are the arrival rate times $R$.",
    )
    page.derive(*sides(*solution), "Solve for the time.", Solves(system))


def _recalled(page: Derivation, analysis: Analysis, i: int) -> sympy.Expr:
    model = analysis.model
    varies = isinstance(model.speeds[i], sympy.Tuple | sympy.Lambda)
    return page.recall(
        analysis.reduction.alone(i),
        f"By itself {literal(model.names[i])} is "
        f"{'a birth–death process' if varies else 'an M/M/c queue'}, with this sojourn time in "
        "units of the service time.",
        called=model.symbol("sigma", i),
    )


def isolated_queue(model: Model, i: int) -> BirthDeath | Queue:
    speed, load = model.speeds[i], model.load(i)
    if isinstance(speed, sympy.Tuple | sympy.Lambda):
        return BirthDeath(lambda n: load, lambda n: speed_at(speed, n))
    return Queue(Exponential(load), Exponential(1), servers=speed)


def isolated_stretch(model: Model, i: int) -> Formula:
    """The sojourn time over the service time."""
    if model.load(i) == 0:
        return formula_of(1 / speed_at(model.speeds[i], 1))
    return isolated_queue(model, i).mean_sojourn()


def stretch_of_servers(load: sympy.Expr, servers: sympy.Expr) -> sympy.Expr:
    """The value of `stretch` for an M/M/c queue, which is derived once for all stations."""
    if servers == 1:
        return stretch_of_one(load)
    return _any_servers().xreplace({_LOAD: load, _SERVERS: servers})


def stretch_of_one(load: sympy.Expr, closed: sympy.Expr = sympy.S.Zero) -> sympy.Expr:
    """At a single server, where a job finds so many closed jobs beside the open ones."""
    return _one_server().xreplace({_LOAD: load, _CLOSED: closed})


@cache
def _any_servers() -> sympy.Expr:
    return value_of(Queue(Exponential(_LOAD), Exponential(1), servers=_SERVERS).mean_sojourn())


@cache
def _one_server() -> sympy.Expr:
    """By the arrival theorem, the stretch counts a job itself and those that it finds. By Little's
    law, the open ones among them are the load times the stretch."""
    stretch = sympy.Symbol("sigma")
    return tidy(solve([(stretch, 1 + _CLOSED + _LOAD * stretch)], [stretch])[stretch], [_LOAD < 1])

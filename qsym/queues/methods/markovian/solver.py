"""M/M/c/K/N, with or without impatience, as a birth–death process."""

from __future__ import annotations

from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, merge, relations, require, stable
from qsym.algebra.letters import free_symbol
from qsym.algebra.memo import cached_property
from qsym.algebra.region import decide
from qsym.distributions import exponential_rate
from qsym.errors import NoClosedForm
from qsym.markov import Process, from_process, prob_abandon
from qsym.queues.description import kendall_name
from qsym.queues.measures import Trait, having
from qsym.queues.model import QueueModel
from qsym.queues.solver import Rank, Solver

LARGE = 6
"""A larger count goes through the derivation as a letter, and is substituted last."""
_SMALL_POPULATION = "for this form of the result (for fewer sources, give numbers in the model)"


class Markovian(Solver):
    rank = Rank.BIRTH_DEATH
    offers = (*having(Trait.OF_NUMBER | Trait.COMMON | Trait.OF_RATES), "busy_period")
    extras = ("patience",)

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        times = (model.arrivals, model.service, model.patience)
        return all(time is None or exponential_rate(time) is not None for time in times)

    @cached_property
    def process(self) -> Process:
        return rates_of(self.model)

    def answer(self, measure: str, *arguments: Any) -> Any:
        if measure == "busy_period" and self.model.is_single_line and not self.model.extras:
            raise NoClosedForm("The busy period of M/M/1 is that of M/G/1.")
        process = from_process(self.process)
        if measure == "prob_abandon":
            return prob_abandon(process)
        return process if measure == "birth_death" else getattr(process, measure)()


def rates_of(model: QueueModel) -> Process:
    """Arrivals come from the idle sources; departures, from busy servers and from impatience."""
    (c, capacity, population), sizes = _lettered(model)
    n = free_symbol(
        "n m x", model.conditions, c, capacity, population, integer=True, nonnegative=True
    )
    lam, mu = (sympy.S(exponential_rate(time)) for time in model.times)
    theta = sympy.S.Zero if model.patience is None else exponential_rate(model.patience)
    stability = "lambda < mu" if c == 1 else "lambda < c mu"
    if c in sizes and model.is_open_ended and theta == 0:
        stable(lam / (model.servers * mu), stability)
    capacity, order = _ordered(model, c, capacity, population, sizes)
    death = mu if c == 1 else mu * (n if c is sympy.oo else sympy.Min(n, c))
    source = "from each idle source" if population is not sympy.oo else "from outside"
    leaving = "" if theta == 0 else " and from those who give up"
    return Process(
        n,
        birth=lam if population is sympy.oo else lam * (population - n),
        death=death + (0 if c is sympy.oo else theta * sympy.Max(n - c, 0)),
        capacity=capacity,
        given_servers=c,
        impatience=theta,
        given_conditions=merge(model.conditions, order),
        subject=kendall_name(model) + ("" if theta == 0 else "+M"),
        origin=(
            f"The number present, $#$, rises with arrivals {source} and falls with departures from "
            f"each busy server{leaving}."
        ),
        stability=stability,
        sizes=sizes,
    )


def _ordered(
    model: QueueModel,
    servers: sympy.Expr,
    capacity: sympy.Expr,
    population: sympy.Expr,
    sizes: dict[sympy.Symbol, sympy.Expr],
) -> tuple[sympy.Expr, Conditions]:
    """The capacity that matters, and the order of the counts.

    Where symbols leave it open, the population is taken to be at least the other two.
    """

    def order(count: sympy.Expr) -> Conditions:
        if sympy.oo in (count, population):
            return ()
        if outnumbers(count):
            return require(population, "<=", count)
        return require(count, "<=", population, _SMALL_POPULATION)

    def outnumbers(count: sympy.Expr) -> bool:
        sides = (x.xreplace(sizes) for x in (population, count))
        finite = sympy.oo not in (count, population)
        return finite and bool(
            decide(sympy.Le(*sides, evaluate=False), relations(model.conditions))
        )

    if capacity is sympy.oo or outnumbers(capacity):
        return sympy.oo, order(servers)
    return capacity, merge(require(servers, "<=", capacity), order(capacity))


def _lettered(model: QueueModel) -> tuple[list[sympy.Expr], dict[sympy.Symbol, sympy.Expr]]:
    """The servers, capacity and population, with letters if one is large; and their values."""
    counts = [model.servers, model.capacity, model.population]
    letters: dict[sympy.Expr, sympy.Symbol] = {}
    room = min((x for x in counts[1:] if x.is_Integer), default=0)
    if room > LARGE or model.servers.is_Integer and model.servers > LARGE:
        for count, wanted in zip(counts, "cKN", strict=True):
            if count.is_Integer and count > 1 and count not in letters:
                letters[count] = free_symbol(wanted, model.conditions, integer=True, positive=True)
    return [letters.get(x, x) for x in counts], {letter: x for x, letter in letters.items()}

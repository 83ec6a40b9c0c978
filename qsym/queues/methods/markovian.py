"""M/M/c/K/N, with or without impatience, as a birth–death process.

Erlang's loss and delay formulas continue its results to any positive number of servers.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import sympy
from flint import acb, fmpq

from qsym.algebra.arithmetic import Number
from qsym.algebra.conditions import Conditions, merge, positive, relations, require, stable
from qsym.algebra.letters import free_symbol
from qsym.algebra.memo import cached_property
from qsym.algebra.precise import Point
from qsym.algebra.region import decide
from qsym.algebra.special import UNIT, Array, Floats, Special
from qsym.algebra.sums import Average, Stretch, aligned, gathered
from qsym.algebra.sums.terms import at
from qsym.distributions import Exponential, exponential_rate
from qsym.errors import NoClosedForm
from qsym.formula import (
    RIGHT,
    Derivation,
    Equal,
    Formula,
    Obligation,
    Scope,
    Step,
    Verdict,
    deferred,
    formula_of,
    inherited_from,
    name_of,
    value_of,
)
from qsym.formula.calls import recorded
from qsym.formula.obligations import judge
from qsym.markov import Process, from_process, prob_abandon
from qsym.markov.birth_death import measures
from qsym.queues.measures import Trait, having
from qsym.queues.model import QueueModel, kendall_name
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


SOLVERS = (Markovian,)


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


@recorded
def erlang_b(servers: Any, load: Any) -> Formula:
    """The blocking probability of M/M/c/c at the offered load λ/μ, continued to any real c > 0.

    >>> round(float(erlang_b(2.5, 2)), 6)
    0.29542
    """
    return _continued(servers, load, lost=True)


@recorded
def erlang_c(servers: Any, load: Any) -> Formula:
    """The probability of waiting in M/M/c at the offered load λ/μ, continued to any real c > 0."""
    return _continued(servers, load, lost=False)


def _continued(servers: Any, load: Any, lost: bool) -> Formula:
    given = formula_of(servers), formula_of(load)
    servers, load = map(value_of, given)
    conditions: Conditions = merge(
        inherited_from(*given),
        positive(servers, "the number of servers"),
        positive(load, "the offered load"),
        () if lost else stable(load / servers, "a < c"),
    )
    c = free_symbol("c m j", servers, load, integer=True, positive=True)
    a = free_symbol("a y", servers, load, positive=True)
    a = load if load.is_Symbol and load.is_positive and load != servers else a
    process = rates_of(QueueModel(Exponential(a), Exponential(1), c, c if lost else sympy.oo))
    whole = (measures.prob_block if lost else measures.prob_wait)(process)
    label = name_of(whole)
    formula = Scope((), whole.steps).resolve(label)
    (found,), loss = formula.atoms(sympy.Sum), sympy.Dummy("B")
    k = found.variables[0]
    total = sympy.Sum(found.function, (k, 0, c))
    formula, last = aligned(formula, total), at(total.function, k, c)
    in_loss = gathered(formula.xreplace({total: last / loss}))
    value = in_loss.xreplace({loss: ErlangLoss(servers, load), c: servers, a: load})

    def steps() -> Derivation:
        d = Derivation("", ())
        d.recall(whole, "For a whole number of servers, from the birth–death process.")
        tail = sympy.exp(a) * sympy.uppergamma(c + 1, a, evaluate=False) / sympy.gamma(c + 1)
        reason = "Integrate by parts: the sum is an incomplete gamma function."
        d.derive(total, tail, reason, _ByInduction(c, last))
        general = formula.xreplace({total: tail}).replace(
            sympy.factorial, lambda x: sympy.gamma(x + 1)
        )
        general = gathered(general)
        reason = f"This expression is defined for any real ${c} > 0$, and so continues the formula."
        d.premise(label, general, reason)
        special = general.xreplace({c: servers, a: load})
        if special != general:
            d.derive(label, special, "Substitute the servers and the load.", Equal(RIGHT, value))
        return d

    title = f"Erlang's {'loss' if lost else 'delay'} formula"
    return deferred(label, value, title, conditions, steps, shown_by_steps=bool(value.free_symbols))


@dataclass(frozen=True)
class _ByInduction(Obligation):
    """By induction on c: the step's right side starts at 1, and grows by the sum's last term."""

    c: sympy.Symbol
    last: sympy.Expr

    def discharge(self, step: Step, before: Scope) -> Verdict:
        c, total = self.c, step.rhs
        later = at(total, c, c + 1).replace(sympy.uppergamma, self.by_parts)
        found = sympy.Tuple(at(total, c, 0), later - total)
        return judge(found, sympy.Tuple(1, at(self.last, c, c + 1)), before.region)

    @staticmethod
    def by_parts(order: sympy.Expr, x: sympy.Expr) -> sympy.Expr:
        return (order - 1) * sympy.uppergamma(order - 1, x) + x ** (order - 1) * sympy.exp(-x)


class ErlangLoss(Special):
    """``ErlangLoss(c, a)`` is a^c exp(−a) / Γ(c + 1, a).

    The gamma function overflows from 171 servers on. So it is evaluated only at the fractional
    part of c, and Erlang's recursion carries the value up from there.
    """

    def eval_arb(self, at: Point) -> Number:
        c, a = map(at, self.args)
        whole = at.integer(sympy.floor(self.args[0]))
        part = acb(c - whole)
        start = acb(a).exp() * acb(a) ** -part * acb(a).gamma_upper(part + 1)
        return Point({_WHOLE: fmpq(whole), _PART: c - whole, _LOAD: a, _START: start})(_RECURSION)

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
        import numpy as np
        from scipy import special

        c, a = map(at, self.args)
        whole, part = np.floor(c), c - np.floor(c)
        term = far = 1.0  # The asymptotic series, for a load at which exp(a) may overflow.
        for i in range(14):
            term = term * (part - i) / a
            far = far + term
        near = np.exp(a) * a**-part * special.gammaincc(part + 1, a) * special.gamma(part + 1)
        start = np.where(a > 100, far, near)
        inner = at.bind({_WHOLE: whole, _PART: part, _LOAD: a, _START: start})
        value = inner(_RECURSION)
        given = (abs(c - a) + a * value + 1) * at.error(self.args[1])
        given = given + c * (abs(np.log(c / a)) + 2 / np.sqrt(c)) * at.error(self.args[0])
        return value, np.where(value == 0, 1.0, inner.error(_RECURSION) + given + 2000 * UNIT)

    def costly(self, at: Point) -> bool:
        return False

    def expansion(self) -> sympy.Expr:
        c, a = self.args
        return a**c * sympy.exp(-a) / sympy.uppergamma(c + 1, a, evaluate=False)

    def closed_form(self) -> sympy.Expr | None:
        c, a = self.args
        if c.is_number and c > _MAX_WRITTEN:
            return None
        return a**c * sympy.exp(-a) / sympy.uppergamma(c + 1, a)

    def notation(self) -> tuple[Any, ...]:
        return "B(#, #)", *self.args

    def legend(self) -> tuple[Any, ...]:
        return ("$B(c, a)$ is Erlang's loss formula $a^c e^{-a}/Gamma(c + 1, a)$.",)


_MAX_WRITTEN = 60
_N, _WHOLE = (sympy.Dummy(name, integer=True, nonnegative=True) for name in "nm")
_PART, _LOAD, _START = (sympy.Dummy(name, nonnegative=True) for name in "fas")
_RECURSION = Average.of(
    _N,
    [Stretch(sympy.S.Zero, _WHOLE, _LOAD / (_N + 1 + _PART))],
    [(0, Stretch(_WHOLE, _WHOLE, sympy.S.One))],
    [
        (0, Stretch(sympy.S.Zero, sympy.S.Zero, _START)),
        (0, Stretch(sympy.S.One, _WHOLE, sympy.S.One)),
    ],
)

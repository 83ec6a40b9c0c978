"""Erlang's loss and delay formulas for any positive number of servers, whole or not."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import sympy
from flint import acb, fmpq

from qsym.algebra.arithmetic import Number
from qsym.algebra.conditions import Conditions, merge, positive, stable
from qsym.algebra.letters import free_symbol
from qsym.algebra.precise import Point
from qsym.algebra.special import UNIT, Array, Floats, Special
from qsym.algebra.sums import Average, Stretch, aligned, gathered
from qsym.algebra.sums.terms import at
from qsym.distributions import Exponential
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
from qsym.markov.birth_death import measures
from qsym.queues.methods.markovian.solver import rates_of
from qsym.queues.model import QueueModel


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
        d = Derivation()
        d.recall(whole, "For a whole number of servers, from the birth–death process.")
        tail = sympy.exp(a) * sympy.uppergamma(c + 1, a, evaluate=False) / sympy.gamma(c + 1)
        reason = "Integrate by parts: the sum is an incomplete gamma function."
        d.derive(total, tail, reason, _ByInduction(c, last))
        general = formula.xreplace({total: tail}).replace(
            sympy.factorial, lambda x: sympy.gamma(x + 1)
        )
        general = gathered(general)
        d.premise(
            label,
            general,
            f"This expression is defined for any real ${c} > 0$, and so continues the formula.",
        )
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

"""What a random observer and a Poisson stream see of a random time."""

from __future__ import annotations

from typing import Any

import sympy
from sympy.functions.combinatorial.numbers import stirling

from qsym.algebra.conditions import positive
from qsym.algebra.exact import exact
from qsym.algebra.linear import solve_sparse
from qsym.algebra.special import Special
from qsym.algebra.text import text
from qsym.algebra.tidy import tidy
from qsym.distributions.base import Distribution
from qsym.distributions.combined import Combined
from qsym.distributions.excess import recall_excess
from qsym.distributions.moments import from_transform
from qsym.distributions.phases import Phases
from qsym.distributions.structure import finite_moment, is_unknown, lst_at, moment_of, phase_type
from qsym.distributions.transforms import expectation
from qsym.errors import ModelError
from qsym.formula import Derivation, Formula

ONE = sympy.S.One


class Residual(Combined):
    """Made by ``X.residual()``."""

    _label = "R"

    def __init__(self, law: Distribution) -> None:
        self._parameters, mean = (law,), moment_of(law)
        if mean in (0, sympy.oo):
            raise ModelError(
                f"The mean of {law._subject} is {text(mean)}, so it has no residual life."
            )
        self._made_of([law], finite_moment(law, 1, "for a residual life"))
        self._refuse_signed("A residual life")

    @property
    def _subject(self) -> str:
        return f"the residual life of {self._parts[0]._subject}"

    def _pdf(self, t: sympy.Symbol) -> Formula:
        def rule(page: Derivation) -> sympy.Expr:
            return self._recall(page, 0, "sf", t) / self._recall(page, 0, "moment", ONE)

        reason = (
            "By renewal theory, a random instant falls into a time in proportion to its length."
        )
        return self._by_rule("pdf", t, rule, reason)

    def _sf(self, t: sympy.Symbol) -> Formula:
        def rule(page: Derivation) -> sympy.Expr:
            over = recall_excess(page, self._parts[0], self._part_label(0), 1)
            return over(t) / self._recall(page, 0, "moment", ONE)

        reason = "The density of the residual life is the tail over the mean; integrate it."
        return self._by_rule("sf", t, rule, reason)

    def _end(self, upper: bool) -> sympy.Expr | None:
        return self._parts[0]._end(upper) if upper else sympy.S.Zero

    def _states(self, role: str) -> bool:
        return role in ("lst", "pdf", "moment")

    def _lst(self, s: sympy.Symbol) -> Formula:
        def rule(page: Derivation) -> sympy.Expr:
            return (1 - self._recall(page, 0, "lst", s)) / (
                s * self._recall(page, 0, "moment", ONE)
            )

        reason = (
            "The density of the residual life is the tail over the mean; transform it by parts."
        )
        return self._by_rule("lst", s, rule, reason)

    def _moment(self, k: sympy.Expr) -> Formula:
        if k.is_Integer and self._parts[0]._unknown:
            return from_transform(self, int(k))

        def rule(page: Derivation) -> sympy.Expr:
            higher, mean = (self._recall(page, 0, "moment", j) for j in (k + 1, ONE))
            return higher / ((k + 1) * mean)

        reason = "The density of the residual life is the tail over the mean; integrate by parts."
        return self._infinite_moment(k, k + 1) or self._by_rule("moment", k, rule, reason)

    def _phases(self) -> Phases | None:
        chain = phase_type(self._parts[0])
        if chain is None:
            return None
        rows = [dict(enumerate(column)) for column in (-chain.generator).T.tolist()]
        times = solve_sparse(rows, chain.initial)
        return Phases(tuple(tidy(x / sympy.Add(*times)) for x in times), chain.generator)


class PoissonArrivals(Combined):
    """Made by ``X.poisson_arrivals(rate)``."""

    _label = "N"
    _is_count = True

    def __init__(self, law: Distribution, rate: Any) -> None:
        self._rate = exact(rate, "the arrival rate")
        self._parameters = (law, self._rate)
        self._made_of([law], positive(self._rate, "the arrival rate"))
        self._refuse_signed("Counting arrivals")

    @property
    def _subject(self) -> str:
        return f"the number of arrivals at rate {text(self._rate)} during {self._parts[0]._subject}"

    def _pgf(self, z: sympy.Symbol) -> Formula:
        def rule(page: Derivation) -> sympy.Expr:
            s = self._variable("lst")
            return self._recall(page, 0, "lst", s).subs(s, self._rate * (1 - z))

        reason = "Given the time, the count is Poisson; average its generating function over it."
        return self._by_rule("pgf", z, rule, reason)

    def _states(self, role: str) -> bool:
        if role != "pmf":
            return super()._states(role)
        (time,) = self._parts
        if time._is_discrete:
            return False
        return (
            is_unknown(time)
            and time._states("pdf")
            or lst_at(time, self._rate).has(sympy.Integral, Special)
        )

    def _pmf(self, n: sympy.Symbol) -> Formula:
        if not self._states("pmf"):
            return super()._pmf(n)

        def poisson(t: sympy.Expr) -> sympy.Expr:
            return (self._rate * t) ** n * sympy.exp(-self._rate * t) / sympy.factorial(n)

        what = "a Poisson probability, averaged over the time"
        return expectation(self._parts[0], self._begin("pmf"), self._name("pmf", n), poisson, what)

    def _moment(self, k: sympy.Expr) -> Formula:
        if not k.is_Integer:
            return super()._moment(k)

        def rule(page: Derivation) -> sympy.Expr:
            orders = map(sympy.S, range(1, k + 1))
            return sum(
                stirling(k, j) * self._rate**j * self._recall(page, 0, "moment", j) for j in orders
            )

        reason = "Given the time, the count is Poisson; average its moment over the time."
        return self._infinite_moment(k, k) or self._by_rule("moment", k, rule, reason)

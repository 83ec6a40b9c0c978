"""The residual life of a random time, and the number of Poisson arrivals during it."""

from typing import Any

import sympy

from qsym.algebra.conditions import positive
from qsym.algebra.exact import exact
from qsym.algebra.linear import solve_sparse
from qsym.algebra.moments import raw_moment
from qsym.algebra.special import Special
from qsym.algebra.text import text
from qsym.algebra.tidy import tidy
from qsym.distributions import inputs
from qsym.distributions.base import Distribution
from qsym.distributions.combined import Cite, Combined, recall
from qsym.distributions.excess import recall_excess
from qsym.distributions.moments import from_transform
from qsym.distributions.phases import Phases
from qsym.distributions.structure import finite_moment, is_unknown, lst_at, moment_of, phase_type
from qsym.distributions.transforms import expectation
from qsym.errors import ModelError
from qsym.formula import Formula

_DENSITY = "The density of the residual life is the tail divided by the mean"


class Residual(Combined):
    """Made by ``X.residual()``."""

    _label = "R"
    _is_discrete = False

    def __init__(self, dist: Distribution) -> None:
        self._parameters, mean = (dist,), moment_of(dist)
        if mean in (0, sympy.oo):
            raise ModelError(
                f"The mean of {dist._subject} is {text(mean)}, so it has no residual life."
            )
        self._made_of([dist], finite_moment(dist, 1, "for a residual life"))
        inputs.refuse_signed("A residual life", *self._parts)

    @property
    def _subject(self) -> str:
        return f"the residual life of {self._parts[0]._subject}"

    def _pdf(self, t: sympy.Symbol) -> Formula:
        reason = (
            "By renewal theory, the probability that a random instant falls into an interval is "
            "proportional to its length."
        )
        return self._by_rule("pdf", t, lambda part: part("sf", t) / part("moment", 1), reason)

    def _sf(self, t: sympy.Symbol) -> Formula:
        derivation, (time,) = self._begin("sf"), self._parts
        label = self._label_for(time, "X")
        excess = recall_excess(derivation, time, label, 1)(t)
        mean = recall(derivation, time, label, "moment", sympy.S.One)
        return self._from_parts(derivation, "sf", t, excess / mean, f"{_DENSITY}; integrate it.")

    def _end(self, upper: bool) -> sympy.Expr | None:
        return self._parts[0]._end(upper) if upper else sympy.S.Zero

    def _states(self, role: str) -> bool:
        return role in ("lst", "pdf", "moment")

    def _lst(self, s: sympy.Symbol) -> Formula:
        def rule(part: Cite) -> sympy.Expr:
            return (1 - part("lst", s)) / (s * part("moment", 1))

        return self._by_rule("lst", s, rule, f"{_DENSITY}; transform it by parts.")

    def _moment(self, k: sympy.Expr) -> Formula:
        if k.is_Integer and self._parts[0]._unknown:
            return from_transform(self, int(k))

        def rule(part: Cite) -> sympy.Expr:
            return part("moment", k + 1) / ((k + 1) * part("moment", 1))

        reason = f"{_DENSITY}; integrate by parts."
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
    _is_count = _is_discrete = True

    def __init__(self, dist: Distribution, rate: Any) -> None:
        self._rate = exact(rate, "the arrival rate")
        self._parameters = (dist, self._rate)
        self._made_of([dist], positive(self._rate, "the arrival rate"))
        inputs.refuse_signed("Counting arrivals", *self._parts)

    @property
    def _subject(self) -> str:
        return f"the number of arrivals at rate {text(self._rate)} during {self._parts[0]._subject}"

    def _pgf(self, z: sympy.Symbol) -> Formula:
        s, argument = self._variable("lst"), self._rate * (1 - z)
        reason = "Given the time, the count is Poisson; average its generating function over it."
        return self._by_rule("pgf", z, lambda part: part("lst", s).subs(s, argument), reason)

    def _states(self, role: str) -> bool:
        if role != "pmf":
            return super()._states(role)
        (time,) = self._parts
        if time._is_discrete:
            return False
        has_general_density = is_unknown(time) and time._states("pdf")
        return has_general_density or lst_at(time, self._rate).has(sympy.Integral, Special)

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

        def rule(part: Cite) -> sympy.Expr:
            return raw_moment([self._rate**j * part("moment", j) for j in range(k + 1)])

        reason = "Given the time, the count is Poisson; average its moment over the time."
        return self._infinite_moment(k, k) or self._by_rule("moment", k, rule, reason)

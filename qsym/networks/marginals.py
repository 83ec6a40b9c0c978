"""The distribution of the number at a station."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import sympy

from qsym.algebra.conditions import relations
from qsym.algebra.distribution_names import law_function, law_name
from qsym.algebra.letters import free_symbol
from qsym.algebra.memo import cached_property
from qsym.algebra.names import function, name
from qsym.distributions import Distribution
from qsym.distributions.derived import Derived
from qsym.formula import RIGHT, Derivation, Equal, Formula, deferred
from qsym.formula.render.page import literal
from qsym.networks import convolution, isolated, jackson
from qsym.networks.analysis import Analysis
from qsym.networks.effective import Shared
from qsym.networks.measures import Measures
from qsym.networks.mixed import write_closed_network
from qsym.networks.notation import Names, presented, state, write_demands
from qsym.networks.recursions import Marginal, rechecked
from qsym.networks.recursions.layout import speed_at

_WRITTEN_OUT = 30


def number(analysis: Analysis, i: int) -> Distribution:
    model = analysis.model
    if i not in analysis.reduction.shared:
        law: Law = OpenLaw(analysis, i) if model.load(i) != 0 else EmptyLaw(analysis, i)
    else:
        law = MixedLaw(analysis, i) if model.load(i) != 0 else ClosedLaw(analysis, i)
    sources: dict[str, Any] = {role: partial(law.result, role) for role in law.roles}
    subject = f"the number at {model.names[i]}"
    return Derived(law.label, subject, law.conditions, discrete=True, moment=law.moment, **sources)


class Law:
    """The sources of a `Derived`: a `result` for each of the `roles`, and the moments."""

    def __init__(self, analysis: Analysis, i: int) -> None:
        self.analysis, self.model, self.i = analysis, analysis.model, i
        self.label = Names(self.model).of("N", i).name
        self.conditions = analysis.reduction.conditions
        self.title = f"The number at {literal(self.model.names[i])}"

    @property
    def roles(self) -> tuple[str, ...]:
        return ("pmf", "cdf", "sf", "pgf")

    def called(self, role: str, x: Any) -> sympy.Expr:
        return law_name(role, self.label, x)

    def moment(self, order: int) -> Formula | None:
        if order == 1:
            return Measures(self.analysis, self.i, None).mean_number()
        return self.result("moment", order)

    def result(self, role: str, x: Any) -> Formula | None:
        raise NotImplementedError


class OpenLaw(Law):
    """That of the station by itself."""

    @cached_property
    def alone(self) -> Distribution:
        return isolated.queue(self.model, self.i).number()

    def result(self, role: str, x: Any) -> Formula:
        page = Derivation(self.title, self.conditions)
        write_demands(page, self.model, self.model.open, [self.i])
        jackson.cite_product_form(page, self.model)
        called, alone = self.called(role, x), law_name(role, "Q", x)
        reason = "The number $Q$ in that queue, whose load is the arrival rate times the demand."
        page.recall(getattr(self.alone, role)(x), reason, alone)
        page.derive(
            called,
            page.steps[-1].rhs,
            "Sum the product over the states of the other stations, whose factors add up to 1.",
            Equal(RIGHT, alone),
            *self._balance(role, called),
        )
        return page.result()

    def _balance(self, role: str, called: sympy.Expr) -> list[Equal]:
        """That the probabilities balance the station's own arrivals and departures."""
        if role not in ("pmf", "cdf", "sf") or not called.args[0].is_Symbol:
            return []
        f, n = called.func, sympy.Dummy("n", integer=True, nonnegative=True) + int(role != "pmf")
        here, above = (f(k) if role == "pmf" else f(k) - f(k - 1) for k in (n, n + 1))
        names, model, i = Names(self.model), self.model, self.i
        users = (chain for chain in model.open if chain.demands[i] != 0)
        load = sympy.Add(*(chain.size * names.of("D", i, chain) for chain in users))
        return [Equal(load * here, speed_at(model.speeds[i], n + 1) * above)]


class EmptyLaw(Law):
    """That of a station at which no job spends any time."""

    def result(self, role: str, x: Any) -> Formula:
        page = Derivation(self.title, self.conditions)
        value = sympy.KroneckerDelta(x, 0) if role == "pmf" else int(role in ("cdf", "pgf"))
        reason = "No job needs service at the station, so it is always empty."
        page.premise(self.called(role, x), value, reason)
        return page.result()


class ClosedLaw(Law):
    """From the normalising constants with and without the station."""

    @cached_property
    def total(self) -> sympy.Expr:
        return sympy.Add(*self.analysis.jobs)

    @property
    def has_few_jobs(self) -> bool:
        return bool(self.total.is_Integer and self.total <= _WRITTEN_OUT)

    def chance(self, k: Any, side: int = 0) -> sympy.Expr:
        return Marginal(*self.analysis.problem[:2], "convolution", self.i, side, k)

    def summed(self, term: Callable[[Any], sympy.Expr], *mentioned: Any) -> sympy.Expr:
        """Over the numbers of closed jobs that the station can hold."""
        if self.has_few_jobs:
            return sympy.Add(*(term(sympy.Integer(k)) for k in range(self.total + 1)))
        k = self.index(*mentioned)
        return sympy.Sum(term(k), (k, 0, self.total))

    def index(self, *mentioned: Any) -> sympy.Symbol:
        return free_symbol("k m l", self.conditions, mentioned, integer=True, nonnegative=True)

    def value(self, role: str, x: Any) -> sympy.Expr:
        if role in ("pgf", "moment"):
            return self.summed(lambda k: (x**k if role == "pgf" else k**x) * self.chance(k), x)
        return self.chance(x, {"pmf": 0, "cdf": -1, "sf": 1}[role])

    def result(self, role: str, x: Any) -> Formula:
        value, called = self.value(role, x), self.called(role, x)

        def derive() -> Derivation:
            page = Derivation(self.title, self.conditions)
            k = x if role == "pmf" else self.index(x)
            self.conclude(page, role, x, called, value, self.write_closed_law(page, k))
            return page

        return deferred(called, value, self.title, self.conditions, derive)

    def write_closed_law(self, page: Derivation, k: sympy.Symbol) -> Any:
        """The probabilities of k closed jobs, as a function; their sum and mean are checked."""
        analysis, mixed = self.analysis, self.model.load(self.i) != 0
        write_closed_network(page, analysis.reduction)
        convolution.explain_constant(page, analysis)
        page.premise(
            "P_i(k | n)",
            name("F_i(k)") * name("G^{(i)}(n - k)") / name("G(n)"),
            "Sum the product form over the states of the other stations, whose normalising "
            "constant is $G^{(i)}$"
            + (", and over the classes' shares." if len(analysis.jobs) > 1 else "."),
        )
        p = function("p(#)") if mixed else law_function("pmf", self.label)
        exactly = Analysis(analysis.reduction, "convolution", analysis.population)
        mean = rechecked(sympy.Add(*(exactly.number(self.i, c) for c in self.model.closed)))
        checks = Equal(self.summed(p), 1), Equal(self.summed(lambda j: j * p(j)), mean)
        (shown,) = presented([self.chance(k)], relations(self.conditions))
        page.derive(
            p(k), shown, "Put in the constants" + ", for the closed jobs" * mixed + ".", *checks
        )
        return p

    def conclude(
        self, page: Derivation, role: str, x: Any, called: Any, value: Any, p: Any
    ) -> None:
        weights: dict[str, Callable[[Any], Any]] = {
            "cdf": lambda k: sympy.Piecewise((1, k <= x), (0, True)),
            "sf": lambda k: sympy.Piecewise((1, k > x), (0, True)),
            "pgf": lambda k: x**k,
            "moment": lambda k: k**x,
        }
        if role in weights:
            total = self.summed(lambda k: weights[role](k) * p(k), x)
            state(page, {called: value}, "Sum over the probabilities.", Equal(RIGHT, total))


class MixedLaw(ClosedLaw):
    """With k closed jobs present, the open ones follow the terms of the series E(k)."""

    @property
    def roles(self) -> tuple[str, ...]:
        """The general methods find a tail from these two: short for few jobs, and slow for many."""
        return ("pmf", "pgf") if self.has_few_jobs else ("pmf", "pgf", "sf")

    def moment(self, order: int) -> Formula | None:
        return super().moment(order) if order == 1 else None

    def averaged(self, role: str, x: Any, p: Callable[[Any], sympy.Expr]) -> sympy.Expr:
        """Over the number k of closed jobs, which has the probabilities p(k)."""
        station = Shared(self.model, self.i)
        if role == "pmf":
            return self.summed(lambda k: p(k) * station.term(k, x) / station.weight(k), x)
        if role == "pgf":
            return self.summed(lambda k: p(k) * station.weight(k, x) / station.weight(k), x)
        k, most = self.index(x), sympy.Min(x, self.total)
        with_open = sympy.Sum(p(k) * station.tail(k, x), (k, 0, most))
        return with_open + sympy.Sum(p(k), (k, most + 1, self.total))

    def value(self, role: str, x: Any) -> sympy.Expr:
        return self.averaged(role, x, self.chance)

    def conclude(
        self, page: Derivation, role: str, x: Any, called: Any, value: Any, p: Any
    ) -> None:
        page.premise(
            called,
            self.averaged(role, x, p),
            "Beside $k$ closed jobs, the product form gives the open jobs' distribution; "
            "average over $k$.",
        )
        state(page, {called: value}, "Put in the probabilities.")

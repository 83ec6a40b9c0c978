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
from qsym.errors import NoClosedForm
from qsym.formula import RIGHT, Derivation, Equal, Formula, deferred, value_of
from qsym.formula.render.page import literal
from qsym.networks import convolution, jackson
from qsym.networks.analysis import Analysis
from qsym.networks.measures import MeanMeasures
from qsym.networks.mixed import SharedStation, write_closed_network
from qsym.networks.notation import presented, state
from qsym.networks.recursions import APPROXIMATE, MarginalProbability, rechecked
from qsym.networks.recursions.layout import speed_at
from qsym.networks.traffic import write_demands

_WRITTEN_OUT = 30


def number(analysis: Analysis, i: int) -> Distribution:
    model = analysis.model
    if i not in analysis.reduction.shared:
        law: StationMarginal = (
            OpenMarginal(analysis, i) if model.load(i) != 0 else EmptyMarginal(analysis, i)
        )
    else:
        law = MixedMarginal(analysis, i) if model.load(i) != 0 else ClosedMarginal(analysis, i)
    sources: dict[str, Any] = {role: partial(law.result, role) for role in law.roles}
    subject = f"the number at {model.names[i]}"
    return Derived(law.label, subject, law.conditions, discrete=True, moment=law.moment, **sources)


class StationMarginal:
    """The sources of a `Derived`: a `result` for each of the `roles`, and the moments."""

    def __init__(self, analysis: Analysis, i: int) -> None:
        self.analysis, self.model, self.i = analysis, analysis.model, i
        self.label = self.model.symbol("N", i).name
        self.conditions = analysis.reduction.conditions
        self.title = f"The number at {literal(self.model.names[i])}"

    @property
    def roles(self) -> tuple[str, ...]:
        return ("pmf", "cdf", "sf", "pgf")

    def called(self, role: str, x: Any) -> sympy.Expr:
        return law_name(role, self.label, x)

    def moment(self, order: int) -> Formula | None:
        if order == 1:
            return MeanMeasures(self.analysis, self.i, None).mean_number()
        return self.result("moment", order)

    def result(self, role: str, x: Any) -> Formula | None:
        raise NotImplementedError


class OpenMarginal(StationMarginal):
    """That of the station by itself."""

    @cached_property
    def alone(self) -> Distribution:
        return jackson.isolated_queue(self.model, self.i).number()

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
        model, i = self.model, self.i
        users = (chain for chain in model.open if chain.demands[i] != 0)
        load = sympy.Add(*(chain.size * model.symbol("D", i, chain) for chain in users))
        return [Equal(load * here, speed_at(model.speeds[i], n + 1) * above)]


class EmptyMarginal(StationMarginal):
    """That of a station at which no job spends any time."""

    def result(self, role: str, x: Any) -> Formula:
        page = Derivation(self.title, self.conditions)
        value = sympy.KroneckerDelta(x, 0) if role == "pmf" else int(role in ("cdf", "pgf"))
        reason = "No job needs service at the station, so it is always empty."
        page.premise(self.called(role, x), value, reason)
        return page.result()


class ClosedMarginal(StationMarginal):
    """From the normalising constants with and without the station."""

    @cached_property
    def total(self) -> sympy.Expr:
        return sympy.Add(*self.analysis.jobs)

    @property
    def has_few_jobs(self) -> bool:
        return bool(self.total.is_Integer and self.total <= _WRITTEN_OUT)

    def chance(self, k: Any, side: int = 0) -> sympy.Expr:
        return MarginalProbability(*self.analysis.problem[:2], "convolution", self.i, side, k)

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


class MixedMarginal(ClosedMarginal):
    """With k closed jobs present, the open ones follow the terms of the series E(k)."""

    @property
    def roles(self) -> tuple[str, ...]:
        """The general methods find a tail from these two: short for few jobs, and slow for many."""
        return ("pmf", "pgf") if self.has_few_jobs else ("pmf", "pgf", "sf")

    def moment(self, order: int) -> Formula | None:
        return super().moment(order) if order == 1 else None

    def averaged(self, role: str, x: Any, p: Callable[[Any], sympy.Expr]) -> sympy.Expr:
        """Over the number k of closed jobs, which has the probabilities p(k)."""
        station = SharedStation(self.model, self.i)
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


def busy_share(measures: MeanMeasures, i: int) -> Formula:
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


def _busy_with_class(measures: MeanMeasures, i: int) -> Formula:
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
    measures: MeanMeasures,
    parts: list[Formula],
    law: Callable[..., sympy.Expr],
    reason: str,
    later: str = "",
) -> Formula:
    """The `law` applied to earlier results; `later` is the reason for all but the first."""
    model, (i,), value = measures.model, measures.stations, law(*map(value_of, parts))
    called = model.symbol("U", i, measures.job_class)
    title = f"Utilization at {literal(model.names[i])}"
    conditions = measures.analysis.reduction.conditions

    def derive() -> Derivation:
        page = Derivation(title, conditions)
        stated = law(page.recall(parts[0]), *(page.recall(part, later) for part in parts[1:]))
        page.premise(called, stated, reason)
        state(page, {called: value}, "Put in the values.", Equal(RIGHT, stated))
        return page

    return deferred(called, value, title, conditions, derive)

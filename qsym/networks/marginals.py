"""The distribution of the number at a station, and the utilization that follows from it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import sympy

from qsym.algebra.distribution_names import quantity_function, quantity_name
from qsym.algebra.letters import free_symbol
from qsym.algebra.memo import cached_property
from qsym.algebra.names import function, name
from qsym.distributions import Derived, Distribution
from qsym.errors import NoClosedForm
from qsym.formula import RIGHT, Derivation, Equal, Formula, deferred, value_of
from qsym.formula.render.page import literal
from qsym.networks import convolution, jackson
from qsym.networks.analysis import Analysis
from qsym.networks.measures import MeanMeasures
from qsym.networks.mixed import SharedStation, write_closed_network
from qsym.networks.notation import presented, write_values
from qsym.networks.recursions.layout import APPROXIMATE, speed_at
from qsym.networks.recursions.quantities import MarginalProbability, rechecked
from qsym.networks.traffic import write_demands

_WRITTEN_OUT = 30


def number(analysis: Analysis, i: int) -> Distribution:
    model = analysis.model
    kind: type[StationMarginal]
    if i in analysis.reduction.shared:
        kind = MixedMarginal if model.load(i) != 0 else ClosedMarginal
    else:
        kind = OpenMarginal if model.load(i) != 0 else EmptyMarginal
    of, subject = kind(analysis, i), f"the number at {model.names[i]}"
    sources: dict[str, Any] = {role: partial(of.result, role) for role in of.roles}
    return Derived(of.label, subject, of.conditions, discrete=True, moment=of.moment, **sources)


class StationMarginal:
    """Gives a `Derived` distribution its moments, and a `result` for each of the `roles`."""

    def __init__(self, analysis: Analysis, i: int) -> None:
        self.analysis, self.model, self.i = analysis, analysis.model, i
        self.label = self.model.symbol("N", i).name
        self.conditions = analysis.reduction.conditions
        self.title = f"The number at {literal(self.model.names[i])}"

    @property
    def roles(self) -> tuple[str, ...]:
        return ("pmf", "cdf", "sf", "pgf")

    def called(self, role: str, x: Any) -> sympy.Expr:
        return quantity_name(role, self.label, x)

    def moment(self, order: int) -> Formula | None:
        if order == 1:
            return MeanMeasures(self.analysis, self.i, None).mean_number()
        return self.result("moment", order)

    def result(self, role: str, x: Any) -> Formula | None:
        raise NotImplementedError


class OpenMarginal(StationMarginal):
    """At a station that only open classes use, the number is that of the isolated queue."""

    @cached_property
    def alone(self) -> Distribution:
        return jackson.isolated_queue(self.model, self.i).number()

    def result(self, role: str, x: Any) -> Formula:
        d = Derivation(self.title, self.conditions)
        write_demands(d, self.model, self.model.open, [self.i])
        jackson.cite_product_form(d, self.model)
        called, alone = self.called(role, x), quantity_name(role, "Q", x)
        reason = (
            "Let $Q$ be the number in the isolated queue, whose load is the arrival rate times "
            "the demand."
        )
        d.recall(getattr(self.alone, role)(x), reason, alone)
        reason = "Sum the product over the states of the other stations, whose factors add up to 1."
        d.derive(called, d.steps[-1].rhs, reason, Equal(RIGHT, alone), *self._balance(role, called))
        return d.result()

    def _balance(self, role: str, called: sympy.Expr) -> list[Equal]:
        """The obligation that the probabilities satisfy the station's balance equations."""
        if role not in ("pmf", "cdf", "sf") or not called.args[0].is_Symbol:
            return []
        f, n = called.func, sympy.Dummy("n", integer=True, nonnegative=True) + int(role != "pmf")
        here, above = (f(k) if role == "pmf" else f(k) - f(k - 1) for k in (n, n + 1))
        model, i = self.model, self.i
        users = (chain for chain in model.open if chain.demands[i] != 0)
        load = sympy.Add(*(chain.size * model.symbol("D", i, chain) for chain in users))
        return [Equal(load * here, speed_at(model.speeds[i], n + 1) * above)]


class EmptyMarginal(StationMarginal):
    """A station at which no job spends any time is always empty."""

    def result(self, role: str, x: Any) -> Formula:
        d = Derivation(self.title, self.conditions)
        value = sympy.KroneckerDelta(x, 0) if role == "pmf" else int(role in ("cdf", "pgf"))
        reason = "No job needs service at the station, so it is always empty."
        d.premise(self.called(role, x), value, reason)
        return d.result()


class ClosedMarginal(StationMarginal):
    """The probabilities follow from the normalising constants with and without the station."""

    @cached_property
    def total(self) -> sympy.Expr:
        return sympy.Add(*self.analysis.jobs)

    @property
    def has_few_jobs(self) -> bool:
        return bool(self.total.is_Integer and self.total <= _WRITTEN_OUT)

    def probability(self, k: Any, side: int = 0) -> sympy.Expr:
        return MarginalProbability(*self.analysis.problem[:2], "convolution", self.i, side, k)

    def summed(self, term: Callable[[Any], sympy.Expr], *mentioned: Any) -> sympy.Expr:
        """The sum of a term over the numbers of closed jobs that the station can hold."""
        if self.has_few_jobs:
            return sympy.Add(*(term(sympy.Integer(k)) for k in range(self.total + 1)))
        k = self.index(*mentioned)
        return sympy.Sum(term(k), (k, 0, self.total))

    def index(self, *mentioned: Any) -> sympy.Symbol:
        return free_symbol("k m l", self.conditions, mentioned, integer=True, nonnegative=True)

    def value(self, role: str, x: Any, p: Callable[..., sympy.Expr]) -> sympy.Expr:
        if role in ("pgf", "moment"):
            return self.summed(lambda k: (x**k if role == "pgf" else k**x) * p(k), x)
        return p(x, {"pmf": 0, "cdf": -1, "sf": 1}[role])

    def result(self, role: str, x: Any) -> Formula:
        value, called = self.value(role, x, self.probability), self.called(role, x)

        def derive() -> Derivation:
            d = Derivation(self.title, self.conditions)
            k = x if role == "pmf" else self.index(x)
            self.write_result(d, role, x, value, self.write_closed_pmf(d, k))
            return d

        return deferred(called, value, self.title, self.conditions, derive)

    def write_closed_pmf(self, d: Derivation, k: sympy.Symbol) -> Any:
        """Derive the probability of k closed jobs, and return the function that names it."""
        analysis, mixed = self.analysis, self.model.load(self.i) != 0
        write_closed_network(d, analysis.reduction)
        convolution.explain_constant(d, analysis)
        reason = (
            "Sum the product form over the states of the other stations, whose normalising "
            "constant is $G^{(i)}$"
        )
        reason += ", and over the ways to split $k$ among the classes" * (len(analysis.jobs) > 1)
        marginal = name("F_i(k)") * name("G^{(i)}(n - k)") / name("G(n)")
        d.premise("P_i(k | n)", marginal, reason + ".")
        p = function("p(#)") if mixed else quantity_function("pmf", self.label)
        exactly = Analysis(analysis.reduction, "convolution", analysis.population)
        mean = rechecked(sympy.Add(*(exactly.number(self.i, c) for c in self.model.closed)))
        checks = Equal(self.summed(p), 1), Equal(self.summed(lambda j: j * p(j)), mean)
        reason = "Substitute the normalising constants" + ", for the closed jobs" * mixed + "."
        write_values(d, {p(k): self.probability(k)}, reason, *checks)
        return p

    def write_result(self, d: Derivation, role: str, x: Any, value: Any, p: Any) -> None:
        weights: dict[str, Callable[[Any], Any]] = {
            "cdf": lambda k: sympy.Piecewise((1, k <= x), (0, True)),
            "sf": lambda k: sympy.Piecewise((1, k > x), (0, True)),
            "pgf": lambda k: x**k,
            "moment": lambda k: k**x,
        }
        if role in weights:
            total = self.summed(lambda k: weights[role](k) * p(k), x)
            reason = "Sum over the probabilities."
            write_values(d, {self.called(role, x): value}, reason, Equal(RIGHT, total))


class MixedMarginal(ClosedMarginal):
    """Given k closed jobs, the total number is distributed as the terms of the series E(k)."""

    @property
    def roles(self) -> tuple[str, ...]:
        """A tail that is derived from the pmf and pgf is short for few jobs, but slow for many."""
        return ("pmf", "pgf") if self.has_few_jobs else ("pmf", "pgf", "sf")

    def moment(self, order: int) -> Formula | None:
        return super().moment(order) if order == 1 else None

    def value(self, role: str, x: Any, p: Callable[..., sympy.Expr]) -> sympy.Expr:
        """Average over the number k of closed jobs, which has the probabilities p(k)."""
        station = SharedStation(self.model, self.i)
        if role == "pmf":
            return self.summed(lambda k: p(k) * station.term(k, x) / station.weight(k), x)
        if role == "pgf":
            return self.summed(lambda k: p(k) * station.weight(k, x) / station.weight(k), x)
        k, most = self.index(x), sympy.Min(x, self.total)
        with_open = sympy.Sum(p(k) * station.tail(k, x), (k, 0, most))
        return with_open + sympy.Sum(p(k), (k, most + 1, self.total))

    def write_result(self, d: Derivation, role: str, x: Any, value: Any, p: Any) -> None:
        d.premise(
            self.called(role, x),
            self.value(role, x, p),
            "Given $k$ closed jobs, the product form gives the distribution of the open jobs. "
            "Average over $k$.",
        )
        d.conclude("Substitute the probabilities.", *presented(d, [value]))


def varying_utilization(measures: MeanMeasures, i: int) -> Formula:
    """The utilization of a station whose speed varies. The work done does not measure its busy
    time, so this uses the distribution of the number."""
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
    """The utilization by one class, from the number of jobs that its arrivals find."""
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
    seen, last = number(analysis.at(fewer), i), max(len(speed), int(servers))
    parts = [measures.throughput(), *map(seen.pmf, range(last - 1))]
    unit_times = [sympy.Min(j, servers) / servers / speed_at(speed, j) for j in range(1, last + 1)]

    def busy(rate: sympy.Expr, *probabilities: sympy.Expr) -> sympy.Expr:
        early = ((t - unit_times[-1]) * p for t, p in zip(unit_times, probabilities, strict=False))
        return rate * model.time((i, measures.job_class)) * sympy.Add(unit_times[-1], *early)

    reason = (
        "Apply the utilization law, dividing the service time by the speed just after a job "
        "arrives. By the arrival theorem, the job finds the network as it would be without that "
        "job."
    )
    found = "The distribution of the number that an arriving job finds."
    return _utilization(measures, parts, busy, reason, found)


def _utilization(
    measures: MeanMeasures,
    parts: list[Formula],
    combine: Callable[..., sympy.Expr],
    reason: str,
    later: str = "",
) -> Formula:
    """Combine earlier results into a utilization. `later` is the reason for all but the first."""
    model, (i,), value = measures.model, measures.stations, combine(*map(value_of, parts))
    called = model.symbol("U", i, measures.job_class)
    title = f"Utilization at {literal(model.names[i])}"
    conditions = measures.analysis.reduction.conditions

    def derive() -> Derivation:
        d = Derivation(title, conditions)
        stated = combine(d.recall(parts[0]), *(d.recall(part, later) for part in parts[1:]))
        d.premise(called, stated, reason)
        d.conclude("Substitute the values.", *presented(d, [value]))
        return d

    return deferred(called, value, title, conditions, derive)

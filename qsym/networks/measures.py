"""The mean measures. Each is an operational law applied to the results of a method."""

from collections.abc import Callable
from itertools import product
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, merge, relations, require
from qsym.errors import ModelError
from qsym.formula import Derivation, Formula, deferred
from qsym.formula.kinds import Kind
from qsym.formula.render.page import literal
from qsym.networks import convolution, jackson, mva
from qsym.networks.analysis import Analysis, Needs
from qsym.networks.mixed import write_closed_network
from qsym.networks.model import RoutingChain
from qsym.networks.notation import presented
from qsym.networks.recursions.layout import APPROXIMATE
from qsym.networks.saturation import greatest
from qsym.networks.traffic import write_demands, write_visits

Source = Analysis | Needs
"""An operational law gives its value on an `Analysis`, and its statement in names on `Needs`."""
Law = Callable[[Source], sympy.Expr]
Term = Callable[[int, RoutingChain], sympy.Expr]
_FEW_JOBS = 100
"""With more jobs, a part of the cycle time is summed, because a difference could lose digits."""


class MeanMeasures:
    """The means at station i, or in the whole network, for one class or for all."""

    def __init__(self, analysis: Analysis, i: int | None, job_class: Any) -> None:
        self.analysis, self.model, self.i, self.job_class = analysis, analysis.model, i, job_class
        self.stations = list(range(len(self.model.names))) if i is None else [i]
        self._delays = [k for k in self.stations if self.model.speeds[k] is sympy.oo]
        self._queues = [k for k in self.stations if self.model.speeds[k] is not sympy.oo]

    def visits(self, i: int, chain: RoutingChain) -> sympy.Expr:
        classes = self.model.classes if self.job_class is None else (self.job_class,)
        return sympy.Add(*(chain.visits.get((i, c), 0) for c in classes))

    def demand(self, i: int, chain: RoutingChain) -> sympy.Expr:
        if self.job_class is None:
            return chain.demands[i]
        node = i, self.job_class
        return chain.visits.get(node, 0) * self.model.time(node)

    def share(self, i: int, chain: RoutingChain) -> sympy.Expr:
        """The class's fraction of the chain's demand, and therefore of its jobs and its time."""
        demand = self.demand(i, chain)
        return sympy.S.Zero if demand == 0 else demand / chain.demands[i]

    @property
    def chains(self) -> list[RoutingChain]:
        """The chains whose passes through the network are those of the class."""
        own = list(filter(self._is_all_of, self.model.chains))
        if not own:
            raise ModelError(
                f"Jobs switch into or out of class {self.job_class!r} on their way, so it has no "
                "passes through the network of its own. Name a station, or leave job_class out."
            )
        return own

    def _is_all_of(self, chain: RoutingChain) -> bool:
        return self.job_class is None or chain.classes == (self.job_class,)

    def _sum(self, weight: Term, term: Term, stations: list[int] | None = None) -> sympy.Expr:
        """A weighted sum over stations and chains. A term of weight 0 is not computed."""
        pairs = product(self.stations if stations is None else stations, self.model.chains)
        return sympy.Add(*(w * term(*pair) for pair in pairs if (w := weight(*pair)) != 0))

    def _flow(self, of: Source) -> sympy.Expr:
        if self.i is None:
            return sympy.Add(*map(of.rate, self.chains))
        return self._sum(self.visits, lambda _, chain: of.rate(chain))

    def throughput(self) -> Formula:
        if self.i is not None:
            reason = "By the forced flow law, this is the network's throughput times the visits."
        elif self.model.closed:
            reason = "Sum over the classes."
        else:
            reason = "In steady state, the throughput equals the arrival rate."
        return self._derive("Throughput", "X", self._flow, reason)

    def utilization(self) -> Formula:
        if self.i is None:
            reason = "Apply the utilization law to the station with the highest load per server."
            return self._derive("Utilization of the busiest station", "U", self._busiest, reason)
        i, servers = self.i, self.model.speeds[self.i]
        endings = {sympy.oo: ". At a delay station it is the mean number present.", 1: "."}
        reason = "By the utilization law, this is the throughput times the demand"
        reason += endings.get(servers, ", per server.")
        return self._derive("Utilization", "U", lambda of: self._busy(of, i), reason)

    def _busy(self, of: Source, i: int) -> sympy.Expr:
        demands = {chain: self.demand(i, chain) for chain in self.model.chains}
        work = sympy.Add(*(x * of.rate(chain) for chain, x in demands.items() if x != 0))
        return work if i in self._delays else work / self.model.speeds[i]

    def _busiest(self, of: Source) -> sympy.Expr:
        region = relations(self.model.conditions)
        if len(self.model.chains) > 1:
            return greatest({i: self._busy(of, i) for i in self._queues}, region)
        (chain,) = self.model.chains
        per_server = {i: self.demand(i, chain) / self.model.speeds[i] for i in self._queues}
        return of.rate(chain) * greatest(per_server, region)

    def mean_number(self) -> Formula:
        if self.i is None:
            fixed = "The population of a closed network is fixed."
            reason = "Sum over the stations." if self.model.open else fixed
        else:
            part = "A class's share of the jobs is its share of the demand."
            reason = "Sum over the classes." if self.job_class is None else part
        return self._derive("Mean number", "E[N]", self._number, reason)

    def _number(self, of: Source) -> sympy.Expr:
        whole = [c for c in self.model.closed if self.i is None and self._is_all_of(c)]
        rest = self._sum(lambda i, c: sympy.S.Zero if c in whole else self.share(i, c), of.number)
        return rest + sympy.Add(*(chain.size for chain in whole))

    def mean_queue_length(self) -> Formula:
        def law(of: Source) -> sympy.Expr:
            served = self._sum(self.demand, lambda _, chain: of.rate(chain), self._queues)
            return self._sum(self.share, of.number, self._queues) - served

        def by_waits(of: Source) -> sympy.Expr:
            return self._sum(self.share, lambda i, chain: of.rate(chain) * of.waiting(i, chain))

        tiny = any(self.i is not None or _has_many_jobs(chain) for chain in self.model.closed)
        reason = "Subtract the mean number in service, which is the throughput times the demand."
        return self._derive("Mean queue length", "E[Q]", law, reason, by_waits if tiny else None)

    def mean_sojourn(self) -> Formula:
        def law(of: Source) -> sympy.Expr:
            return self._per_pass(of) if self.i is None else self._per_visit(of, of.residence)

        reason = self._time_reason("Divide the residence time by the visits") + "."
        return self._derive_time("Mean sojourn time", "E[T]", law, reason)

    def mean_wait(self) -> Formula:
        def law(of: Source) -> sympy.Expr:
            if self.i is None:
                return self._part_of_pass(of, of.waiting, self.stations)
            return self._per_visit(of, of.waiting if self._queues else lambda *_: sympy.S.Zero)

        reason = self._time_reason("Divide the residence time by the visits")
        reason += ". The wait is the sojourn time minus the service time."
        return self._derive_time("Mean wait", "E[W]", law, reason)

    def mean_residence_time(self) -> Formula:
        reason = self._time_reason("The residence time is the total over all visits to the station")
        return self._derive_time("Mean residence time", "R", self._per_pass, reason + ".")

    def mean_response_time(self) -> Formula:
        def law(of: Source) -> sympy.Expr:
            return self._part_of_pass(of, of.residence, self._delays)

        reason = (
            "By the response time law, this is the population over the throughput, minus the "
            "think time."
        )
        if self.model.open:
            reason = "Sum over the stations other than delays."
        return self._derive_time("Mean response time", "E[R]", law, reason)

    def _per_visit(self, of: Source, time: Term) -> sympy.Expr:
        (i,) = self.stations

        def spent(chain: RoutingChain) -> sympy.Expr:
            share = self.share(i, chain)
            return share if share == 0 else share * time(i, chain)

        return _averaged(of, spent, {chain: self.visits(i, chain) for chain in self.model.chains})

    def _per_pass(self, of: Source) -> sympy.Expr:
        def spent(chain: RoutingChain) -> sympy.Expr:
            if self.i is None and _circulates(chain):
                return chain.size / of.rate(chain)
            return sympy.Add(*(of.residence(i, chain) for i in self.stations))

        return _averaged(of, spent, dict.fromkeys(self.chains, sympy.S.One))

    def _part_of_pass(self, of: Source, time: Term, without: list[int]) -> sympy.Expr:
        """The time of a pass less the demands at the stations `without`. It equals the sum of
        `time` over the queues."""

        def spent(chain: RoutingChain) -> sympy.Expr:
            cancels = of is self.analysis and without and _has_many_jobs(chain)
            if _circulates(chain) and not cancels:
                return chain.size / of.rate(chain) - sympy.Add(*(chain.demands[i] for i in without))
            return sympy.Add(*(time(i, chain) for i in self._queues))

        return _averaged(of, spent, dict.fromkeys(self.chains, sympy.S.One))

    def _time_reason(self, what: str) -> str:
        chains = self.model.chains
        if self.i is None:
            cycle = "Apply Little's law to the whole cycle"
            what = "Sum over the stations" if self.model.open else cycle
        elif all(self.visits(self.i, chain) == 0 for chain in chains):
            return "These jobs never visit the station"
        elif all(self.demand(self.i, chain) == 0 for chain in chains):
            return "These jobs need no service at the station"
        elif {self.visits(self.i, chain) for chain in chains} <= {0, 1}:
            what = "With one visit per pass, the sojourn time equals the residence time"
        several = self.job_class is None and len(chains) > 1
        return what + ", with the classes weighted by their throughputs" * several

    def _derive_time(self, title: str, letter: str, law: Law, reason: str) -> Formula:
        """Derive a time. Little's law gives that of a pass only if the population is positive."""
        jobs = sympy.Add(*(chain.size for chain in self.chains)) if self.i is None else sympy.S.Zero
        some = require(jobs, ">", 0, "for a job to make a pass") if jobs.is_zero is None else ()
        return self._derive(title, letter, law, reason, needed=() if self.model.open else some)

    def _derive(
        self,
        title: str,
        letter: str,
        law: Law,
        reason: str,
        evaluated: Law | None = None,
        needed: Conditions = (),
    ) -> Formula:
        """The steps state the `law`. The value may be `evaluated` by a more accurate form."""
        if self.i is not None:
            title += f" at {literal(self.model.names[self.i])}"
        if self.job_class is not None:
            title += f" for class {literal(self.job_class)}"
        analysis, needs = self.analysis, Needs(self.model)
        conditions = merge(analysis.reduction.conditions, needed)
        value = (evaluated or law)(analysis)
        lhs, rhs = self.model.symbol(letter, self.i, self.job_class), law(needs)
        closed = needs.within(analysis.reduction.shared, rates=True)
        by_recursion = bool(closed.rates or closed.stations)
        approximate = by_recursion and analysis.asked in APPROXIMATE
        in_loads = not by_recursion and bool(value.free_symbols)

        def derive() -> Derivation:
            d = Derivation(title, conditions)
            self._explain(d, needs, closed)
            if lhs != rhs:
                d.premise(lhs, rhs, reason)
            last = d.steps[-1]
            found = last.lhs == lhs and last.role == "computed" and (by_recursion or in_loads)
            if not found and rhs != value:
                if in_loads:
                    shown = sympy.Add(*map(d.tidy, sympy.Add.make_args(rhs)))
                else:
                    (shown,) = presented(d, [value])
                if (last.lhs, last.rhs) != (lhs, shown):
                    relation = "~" if approximate else "="
                    d.derive(lhs, shown, "Substitute the values.", relation=relation)
            return d

        if in_loads and len(needs.stations) <= jackson.ABBREVIATED:
            return derive().result()
        kind: Kind = "approximation" if approximate else "exact"
        return deferred(lhs, value, title, conditions, derive, kind)

    def _explain(self, d: Derivation, needs: Needs, closed: Needs) -> None:
        """Derive what a law needs: the `closed` part by the method, and the rest by Jackson."""
        analysis, model = self.analysis, self.model
        alone = needs.within(set(needs.stations) - set(closed.stations), rates=False)
        if closed.rates or closed.stations:
            write_closed_network(d, analysis.reduction, means=True, of_open=closed.has_open)
            any_population = analysis.asked is None and not analysis.jobs[0].is_Integer
            if analysis.method in APPROXIMATE:
                mva.explain_approximation(d, analysis, closed)
            elif analysis.method == "convolution" or any_population:
                convolution.explain(d, analysis, closed)
            else:
                mva.explain(d, analysis, closed)
        elif alone.stations:
            write_demands(d, model, model.open, alone.stations)
        elif self.i is not None:
            write_visits(d, model, model.chains)
        if alone.stations:
            jackson.explain(d, analysis, alone)


def _averaged(
    of: Source, spent: Callable[[RoutingChain], sympy.Expr], counts: dict[RoutingChain, sympy.Expr]
) -> sympy.Expr:
    """The mean time of one visit or pass, from the time `spent` by each chain on its `counts`."""
    counts = {chain: count for chain, count in counts.items() if count != 0}
    if len(counts) <= 1:
        return sympy.Add(*(spent(chain) / count for chain, count in counts.items()))
    counts = {chain: count for chain, count in counts.items() if chain.size != 0}
    if not counts:
        raise ModelError("None of these classes has any jobs to average over. Name a job_class.")
    flow = sympy.Add(*(of.rate(chain) * count for chain, count in counts.items()))
    return sympy.Add(*(of.rate(chain) * spent(chain) for chain in counts)) / flow


def _circulates(chain: RoutingChain) -> bool:
    return not chain.is_open and chain.size != 0


def _has_many_jobs(chain: RoutingChain) -> bool:
    return chain.size.is_Integer and chain.size > _FEW_JOBS

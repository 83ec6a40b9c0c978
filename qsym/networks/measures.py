"""The mean measures: each is an operational law, applied to what a method gives."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy

from qsym.algebra.conditions import relations
from qsym.algebra.names import name
from qsym.errors import ModelError
from qsym.formula import Derivation, Formula, deferred
from qsym.formula.render.page import literal
from qsym.networks import convolution, jackson, mva
from qsym.networks.analysis import Analysis, Needs
from qsym.networks.model import Chain
from qsym.networks.notation import Names, presented, write_demands, write_visits
from qsym.networks.recursions import APPROXIMATE
from qsym.networks.saturation import greatest

Law = Callable[[Any], sympy.Expr]
"""An expression in the `rate`, `residence` and `number` of an `Analysis`, or of its `Needs`."""
_FEW_JOBS = 100
"""With more, a part of the cycle is evaluated as a sum, as the difference could lose its digits."""


class Measures:
    """The measures at one station, or in the whole network, of one class or of all."""

    def __init__(self, analysis: Analysis, i: int | None, job_class: Any) -> None:
        self.analysis, self.model, self.i, self.job_class = analysis, analysis.model, i, job_class
        self.stations = list(range(len(self.model.names))) if i is None else [i]

    def visits(self, i: int, chain: Chain) -> sympy.Expr:
        return sympy.Add(*(chain.visits.get((i, c), 0) for c in self._classes))

    def demand(self, i: int, chain: Chain) -> sympy.Expr:
        if self.job_class is None:
            return chain.demands[i]
        node = i, self.job_class
        return chain.visits.get(node, 0) * self.model.time(node)

    def share(self, i: int, chain: Chain) -> sympy.Expr:
        """The class's part of the chain's demand, and so of its jobs and its time."""
        demand = self.demand(i, chain)
        return sympy.S.Zero if demand == 0 else demand / chain.demands[i]

    @property
    def _classes(self) -> tuple[Any, ...]:
        return self.model.classes if self.job_class is None else (self.job_class,)

    @property
    def chains(self) -> list[Chain]:
        """The chains that make up the class, end to end."""
        if self.job_class is None:
            return self.model.chains
        own = [chain for chain in self.model.chains if chain.classes == (self.job_class,)]
        if not own:
            raise ModelError(
                f"Jobs switch into or out of class {self.job_class!r} on their way, so it has no "
                "passes through the network of its own. Name a station, or leave job_class out."
            )
        return own

    def _sum(
        self, weight: Callable[[int, Chain], sympy.Expr], term: Callable[[int, Chain], Any]
    ) -> sympy.Expr:
        weights = (
            (weight(i, chain), i, chain) for i in self.stations for chain in self.model.chains
        )
        return sympy.Add(*(w * term(i, chain) for w, i, chain in weights if w != 0))

    def _flow(self, of: Any) -> sympy.Expr:
        if self.i is None:
            return sympy.Add(*map(of.rate, self.chains))
        return self._sum(self.visits, lambda _, chain: of.rate(chain))

    def throughput(self) -> Formula:
        reason = "The forced flow law: a station's throughput is the network's times the visits."
        if self.i is None:
            reason = (
                "Add up the classes."
                if self.model.closed
                else "In a steady state, all who arrive also leave."
            )
        return self._derive("Throughput", "X", self._flow, reason)

    def utilization(self) -> Formula:
        servers = {i: self.model.speeds[i] for i in self.stations}

        def busy(of: Any, i: int) -> sympy.Expr:
            own = (
                self.demand(i, c) * of.rate(c) for c in self.model.chains if self.demand(i, c) != 0
            )
            return sympy.Add(*own) / (1 if servers[i] is sympy.oo else servers[i])

        if self.i is not None:
            reason = "The utilisation law: the throughput times the demand" + (
                ", which at a delay station is the mean number in it."
                if servers[self.i] is sympy.oo
                else "."
                if servers[self.i] == 1
                else ", per server."
            )
            return self._derive("Utilization", "U", lambda of: busy(of, self.stations[0]), reason)
        queues = [i for i in self.stations if servers[i] is not sympy.oo]
        region = relations(self.model.conditions)
        return self._derive(
            "Utilization of the busiest station",
            "U",
            lambda of: self._busiest(of, queues, busy, region),
            "The utilisation law, at the station with the most work for each server.",
        )

    def _busiest(self, of: Any, queues: list[int], busy: Any, region: Any) -> sympy.Expr:
        if len(self.model.chains) > 1:
            return greatest({i: busy(of, i) for i in queues}, region)
        (chain,) = self.model.chains
        strains = {i: self.demand(i, chain) / self.model.speeds[i] for i in queues}
        return of.rate(chain) * greatest(strains, region)

    def mean_number(self) -> Formula:
        def law(of: Any) -> sympy.Expr:
            return self._sum(self.share, of.number) if self.i is not None else self._everywhere(of)

        reason = (
            "Add up the classes."
            if self.job_class is None
            else "A class has its share of the demand."
        )
        if self.i is None:
            reason = (
                "Add up the stations."
                if self.model.open
                else "The population of a closed network is fixed."
            )
        return self._derive("Mean number", "E[N]", law, reason)

    def _everywhere(self, of: Any) -> sympy.Expr:
        whole = [
            c for c in self.model.closed if self.job_class is None or c.classes == (self.job_class,)
        ]
        rest = self._sum(lambda i, c: sympy.S.Zero if c in whole else self.share(i, c), of.number)
        return rest + sympy.Add(*(chain.size for chain in whole))

    def mean_queue_length(self) -> Formula:
        def law(of: Any) -> sympy.Expr:
            many = any(map(_is_many, self.model.closed))
            if of is self.analysis and self.model.closed and (many or self.i is not None):
                return self._sum(self.share, lambda i, c: of.rate(c) * of.waiting(i, c))
            served = self._sum(self._queueing(self.demand), lambda _, chain: of.rate(chain))
            return self._sum(self._queueing(self.share), of.number) - served

        reason = "Of the jobs present, the throughput times the demand are in service."
        return self._derive("Mean queue length", "E[Q]", law, reason)

    def _queueing(
        self, weight: Callable[[int, Chain], sympy.Expr]
    ) -> Callable[[int, Chain], sympy.Expr]:
        return lambda i, chain: (
            sympy.S.Zero if self.model.speeds[i] is sympy.oo else weight(i, chain)
        )

    def _time(
        self, of: Any, per_visit: bool, delays: bool = True, service: bool = True
    ) -> sympy.Expr:
        """The time at the stations for each visit or each pass, averaged over the chains."""
        if self.i is None:
            passes = dict.fromkeys(self.chains, sympy.S.One)
        else:
            visits = {chain: self.visits(self.i, chain) for chain in self.model.chains}
            passes = visits if per_visit else dict.fromkeys(self.chains, sympy.S.One)
            passes = {chain: count for chain, count in passes.items() if count != 0}

        def spent(chain: Chain) -> sympy.Expr:
            idle = [i for i in self.stations if self.model.speeds[i] is sympy.oo]
            left_out = self.stations if not service else () if delays else idle
            cancels = of is self.analysis and left_out and _is_many(chain)
            if self.i is None and not chain.is_open and chain.size != 0 and not cancels:
                return chain.size / of.rate(chain) - sympy.Add(
                    *(chain.demands[i] for i in left_out)
                )
            kept = [i for i in self.stations if delays and service or i not in idle]
            shares = {
                i: self.share(i, chain) if per_visit and self.i is not None else 1 for i in kept
            }
            own = (
                w * (of.residence if service else of.waiting)(i, chain)
                for i, w in shares.items()
                if w != 0
            )
            return sympy.Add(*own)

        if len(passes) <= 1:
            return sympy.Add(*(spent(chain) / count for chain, count in passes.items()))
        passes = {chain: count for chain, count in passes.items() if chain.size != 0} or passes
        flow = sympy.Add(*(of.rate(chain) * count for chain, count in passes.items()))
        if all(chain.size == 0 for chain in passes):
            raise ModelError(
                "None of these classes has any jobs to average over. Name a job_class."
            )
        return sympy.Add(*(of.rate(chain) * spent(chain) for chain in passes)) / flow

    def _time_reason(self, what: str) -> str:
        if self.i is not None and all(self.visits(self.i, c) == 0 for c in self.model.chains):
            return "These jobs never visit the station."
        if self.i is not None and all(self.demand(self.i, c) == 0 for c in self.model.chains):
            return "These jobs need no service at the station."
        if self.i is not None and {self.visits(self.i, c) for c in self.model.chains} <= {0, 1}:
            what = "A pass has one visit, which takes that time"
        if self.i is None:
            what = "Add up the stations" if self.model.open else "Little's law, for the whole cycle"
        several = self.job_class is None and len(self.model.chains) > 1
        return what + ", and weigh the classes by their throughputs" * several

    def mean_sojourn(self) -> Formula:
        reason = self._time_reason("Divide the time in one pass by the visits").rstrip(".") + "."
        return self._derive("Mean sojourn time", "E[T]", lambda of: self._time(of, True), reason)

    def mean_wait(self) -> Formula:
        reason = self._time_reason("Divide the time in one pass by the visits").rstrip(".")
        reason += "; a wait is a sojourn less the service."
        return self._derive(
            "Mean wait", "E[W]", lambda of: self._time(of, True, service=False), reason
        )

    def mean_residence_time(self) -> Formula:
        reason = self._time_reason("The time at the station over all visits").rstrip(".") + "."
        return self._derive("Mean residence time", "R", lambda of: self._time(of, False), reason)

    def mean_response_time(self) -> Formula:
        reason = "The response time law: the population over the throughput, less the delays."
        if self.model.open:
            reason = "Add up the stations that are no delays."
        return self._derive(
            "Mean response time", "E[R]", lambda of: self._time(of, False, delays=False), reason
        )

    def _derive(self, title: str, letter: str, law: Law, reason: str) -> Formula:
        analysis, names = self.analysis, Names(self.model)
        conditions = analysis.reduction.conditions
        value, called = law(analysis), names.of(letter, self.i, self.job_class)
        needs = Needs(names)
        stated = law(needs)
        closed = needs.within(analysis.reduction.shared, rates=True)
        solved = bool(closed.rates or closed.stations)
        kind: Any = "approximation" if solved and analysis.asked in APPROXIMATE else "exact"
        if self.i is not None:
            title += f" at {literal(self.model.names[self.i])}"
        if self.job_class is not None:
            title += f" for class {literal(self.job_class)}"

        def derive() -> Derivation:
            page = Derivation(title, conditions)
            alone = needs.within(set(needs.stations) - set(closed.stations), rates=False)
            if solved:
                convolution.write_closed_demands(page, analysis)
                _explain_closed(page, analysis, closed)
            elif alone.stations:
                write_demands(page, self.model, self.model.open, alone.stations)
            elif self.i is not None:
                write_visits(page, self.model, self.model.chains)
            if alone.stations:
                jackson.explain(page, analysis, alone)
            _conclude(page, called, stated, reason, value, kind, solved)
            return page

        if solved or not value.free_symbols or len(needs.stations) > jackson.ABBREVIATED:
            return deferred(called, value, title, conditions, derive, kind)
        return derive().result()


def _is_many(chain: Chain) -> bool:
    return chain.size.is_Integer and chain.size > _FEW_JOBS


def _explain_closed(page: Derivation, analysis: Analysis, needs: Needs) -> None:
    if any(chain.is_open for _, chain in (*needs.residences, *needs.numbers)):
        page.premise(
            "R_{i,open}",
            name("D_{i,open}") * (1 + name("E[N_{i,closed}]")) / (1 - name("rho_i")),
            "An open job finds the time averages, the whole closed population included; at a "
            "station of varying speed, their distribution enters in the same way.",
        )
    if analysis.method in APPROXIMATE:
        mva.explain_approximation(page, analysis, needs)
    elif (
        analysis.method == "convolution"
        or analysis.asked is None
        and not analysis.jobs[0].is_Integer
    ):
        convolution.explain(page, analysis, needs)
    else:
        mva.explain(page, analysis, needs)


def _conclude(
    page: Derivation,
    called: sympy.Symbol,
    stated: sympy.Expr,
    reason: str,
    value: sympy.Expr,
    kind: str,
    solved: bool,
) -> None:
    """Apply the law to the quantities that the steps so far have named."""
    relation = "=" if kind == "exact" else "~"
    last = page.steps[-1] if page.steps else None
    if stated == called and last is not None and last.lhs == called:
        if last.role == "computed" and (solved or value.free_symbols):
            return
    elif stated != called:
        page.premise(called, stated, reason)
        if stated == value:
            return
    if solved or not value.free_symbols:
        (shown,) = presented([value], relations(page.conditions))
    else:
        shown = sympy.Add(*map(page.tidy, sympy.Add.make_args(stated)))
    if page.steps[-1].lhs != called or page.steps[-1].rhs != shown:
        page.derive(called, shown, "Put in the values.", relation=relation)

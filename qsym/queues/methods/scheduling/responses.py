"""The mean response time T(u) of a job of size u in M/G/1, by a mean-value argument.

Among jobs of equal size, SPT and SRPT serve the earlier arrival first, and FB shares the server.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions
from qsym.algebra.names import function
from qsym.algebra.tidy import tidy
from qsym.distributions import moment_of
from qsym.formula import Formula, amend, display_as_if, drop_unused, reserve
from qsym.queues.methods.mg1.mean_values import separate, solve_mean_value
from qsym.queues.methods.mg1.notation import begin
from qsym.queues.methods.scheduling.by_size import (
    RESPONSE,
    TAIL,
    ResponseTime,
    where_finite,
)
from qsym.queues.methods.scheduling.sizes import IsIntegral
from qsym.queues.model import QueueModel

CUT_LOAD, CUT_SQUARE = function("rho_{#}"), function("m_2(#)")
UP_TO, UNDER = function("rho(<= #)"), function("rho(< #)")
PACE, RESIDENCE = function("c(#)"), function("R(#)")

Meaning = Callable[[sympy.Expr, int], sympy.Expr]
"""The value of an abbreviation for a size. The depth of nesting picks the bound variables."""


class MG1Response(ResponseTime):
    """T(u) in M/G/1. It abbreviates partial moments of the size, such as the load ρ(≤ u)."""

    def __init__(
        self, title: str, model: QueueModel, conditions: Conditions, size: Any = None
    ) -> None:
        d, self.mg1 = begin(title, model, conditions)
        own = size.name if isinstance(size, sympy.Symbol) and len(size.name) == 1 else "u"
        is_free = own not in "CUWR" and d.symbol([own]).name == own
        u = d.symbol([own if is_free else "u"], nonnegative=True)
        reserve(d, getattr(size, "free_symbols", None))
        super().__init__(d, u, model.service)
        self.rate = d.resolve(self.mg1.lam)
        self.meanings: dict[Any, Meaning] = {}

    def partial(
        self, name: Any, meaning: Meaning, slope: Callable[[], sympy.Expr], reason: str
    ) -> sympy.Expr:
        """Abbreviate an integral up to u. For a smooth distribution, its slope checks the step."""
        self.meanings[name] = meaning
        value = self.compact(meaning(self.u, 0), self.u)
        self.d.define(name(self.u), value, reason)
        if self.sizes.is_smooth:
            amend(self.d, self.d.steps[-1], obligations=(IsIntegral(self.u, slope()),))
        return name(self.u)

    def compact(self, value: sympy.Expr, u: sympy.Symbol) -> sympy.Expr:
        """The value with its common factors taken out, and λ/μ written as ρ."""
        value = self.d.tidy(self.sizes.by_cases(value, u))
        if value.has(sympy.Integral, sympy.Sum, sympy.Piecewise, sympy.Min):
            return value
        weight, shape = sympy.factor_terms(value).as_independent(u, as_Add=False)
        share = self.d.tidy(weight / self.d.resolve(self.mg1.rho))
        return (self.mg1.rho * share if share.is_number and weight.free_symbols else weight) * shape

    def result(self, termwise: bool = True) -> Formula:
        drop_unused(self.d, self.mg1.rho)
        return super().result(termwise)

    def slope(self) -> sympy.Expr:
        u = self.u
        known = {
            CUT_LOAD(u).diff(u): self.mg1.lam * TAIL(u),
            CUT_SQUARE(u).diff(u): 2 * u * TAIL(u),
        }
        return super().slope().xreplace(known)

    def near(self, point: sympy.Expr) -> sympy.Expr:
        """If the mean size is finite, E[min(S, u)²] is negligible beside u at both ends."""
        u, load = self.u, self.mg1.rho if point else sympy.S.Zero
        ends = {f(u): load for f in (CUT_LOAD, UP_TO, UNDER)} | {CUT_SQUARE(u): sympy.S.Zero}
        if RESIDENCE in self.meanings:
            ends[RESIDENCE(u)] = u * self.pace(load)
        if (near := self.value.xreplace(ends)) != self.value:
            end = (
                "grows, the partial loads tend to $rho$"
                if point
                else "vanishes, so do the partial loads"
            )
            reason = f"As ${u}$ {end}, and a cut second moment is small beside ${u}$."
            self.d.premise(RESPONSE(u), near, reason, relation="~")
        return near

    def at(self, expr: sympy.Expr, size: sympy.Expr) -> sympy.Expr:
        """Write out an expression in the abbreviations for a job of another size."""
        if size == self.u:
            return expr
        own = {
            name(self.u): meaning(size, 1)
            for name, meaning in self.meanings.items()
            if expr.has(name)
        }
        return expr.xreplace(own | {self.u: size})

    def cut_square(self) -> sympy.Expr:
        return self.partial(
            CUT_SQUARE,
            lambda u, depth: self.sizes.cut(2, u, depth),
            lambda: 2 * self.u * self.sizes.tail(self.u),
            f"The second moment of $min(S, {self.u})$, the size cut off at ${self.u}$.",
        )

    def load_up_to(self) -> sympy.Expr:
        return self._load(UP_TO, f"The load of the jobs of size at most ${self.u}$.")

    def load_under(self) -> sympy.Expr:
        """The load of the strictly smaller jobs. It is `load_up_to` unless sizes can be equal."""
        if self.sizes.is_smooth:
            return self.load_up_to()
        return self._load(UNDER, f"The load of the jobs that are smaller than ${self.u}$.")

    def _load(self, name: Any, reason: str) -> sympy.Expr:
        if name in self.meanings:
            return name(self.u)
        display_as_if(self.d, name(self.u) < 1)
        return self.partial(
            name,
            lambda u, depth: self.rate * self.sizes.below(lambda x: x, u, name is UNDER, depth),
            lambda: self.rate * self.u * self.sizes.density(self.u),
            reason,
        )

    def write_pace(self) -> sympy.Expr:
        """Derive the time c(u) that a unit of service takes under SRPT, when u remains."""
        under, pace = self.load_under(), PACE(self.u)
        reason = (
            f"With ${self.u}$ to go, a unit of service takes the time $c$: that unit, and the work "
            "of the smaller jobs that arrive meanwhile."
        )
        self._pace = under, solve_mean_value(self.d, pace, 1 + under * pace, reason)
        return self._pace[1]

    def pace(self, load: sympy.Expr) -> sympy.Expr:
        """The result of `write_pace`, for another load of the smaller jobs."""
        under, value = self._pace
        return value.xreplace({under: load})


def _last_come_preemptive(job: MG1Response) -> sympy.Expr:
    stay = RESPONSE(job.u)
    reason = "The job stays for its own service, and for all the work that arrives while it stays."
    return solve_mean_value(job.d, stay, job.u + job.mg1.rho * stay, reason)


def _processor_sharing(job: MG1Response) -> sympy.Expr:
    stay, stretch = RESPONSE(job.u), job.d.symbol("C")
    reason = "By Kelly's theorem on symmetric queues, the response is proportional to the size."
    job.d.premise(stay, stretch * job.u, reason)
    reason = "A very long job outlasts nearly all the work that arrives while it stays."
    solve_mean_value(job.d, stretch, 1 + job.mg1.rho * stretch, reason)
    return job.d.derive(stay, job.d.tidy(stay), "Put it in.").rhs


def _least_attained(job: MG1Response) -> sympy.Expr:
    u, stay, found = job.u, RESPONSE(job.u), function("W_{#}")(job.u)
    load = job.partial(
        CUT_LOAD,
        lambda u, depth: job.rate * job.sizes.cut(1, u, depth),
        lambda: job.rate * job.sizes.tail(u),
        f"Only the first ${u}$ units of another job matter, and they make this load.",
    )
    display_as_if(job.d, load < 1)
    solve_mean_value(
        job.d,
        found,
        job.mg1.lam * job.cut_square() / 2 + load * found,
        "The job finds the work of an FCFS queue with these cut sizes: a residual, and a queue.",
    )
    reason = "It stays for its own service, that work, and the cut work that arrives meanwhile."
    solve_mean_value(job.d, stay, u + found + load * stay, reason)
    return separate(job.d, CUT_SQUARE(u))


def _wait_by_size(job: MG1Response, residual: sympy.Expr, reason: str) -> sympy.Expr:
    """Derive the wait until service starts: for jobs that are no larger, and smaller arrivals."""
    up_to, under = job.load_up_to(), job.load_under()
    found, wait = function("U(#)")(job.u), function("W(#)")(job.u)
    solve_mean_value(
        job.d,
        found,
        residual + up_to * found,
        f"The work ahead of the job is the wait in an FCFS queue: {reason}, and by Little's law "
        "the waiting jobs that are no larger.",
    )
    solve_mean_value(
        job.d, wait, found + under * wait, "It waits for that, and for smaller arrivals."
    )
    return wait


def _shortest_first(job: MG1Response) -> sympy.Expr:
    job.finite = where_finite(moment_of(job.mg1.service.actual, 2))
    residual = job.mg1.lam * job.mg1.service.moment(2) / 2
    wait = _wait_by_size(job, residual, "the residual of the service in progress")
    job.d.premise(RESPONSE(job.u), wait + job.u, "Once it has started, it is not disturbed.")
    return job.d.derive(RESPONSE(job.u), job.d.tidy(wait) + job.u, "Put in the wait.").rhs


def _shortest_remaining(job: MG1Response) -> sympy.Expr:
    sizes, residual = job.sizes, job.mg1.lam * job.cut_square() / 2
    wait = _wait_by_size(job, residual, f"the residual of a job with at most ${job.u}$ to go")
    pace, up_to = job.write_pace(), job.meanings[UP_TO]

    def residence(u: sympy.Expr, depth: int) -> sympy.Expr:
        """The integral of the pace. If the pace is a step function, integrate by parts."""
        if sizes.has_density:
            x = sizes.variable(depth)
            return sizes.up_to(job.pace(job.compact(up_to(x, depth + 1), x)), x, u)
        before, after = sympy.Dummy(), sympy.Dummy()
        rise = tidy(
            (job.pace(after) - job.pace(before)) / (after - before), [before < 1, after < 1]
        )

        def jump(v: sympy.Expr) -> sympy.Expr:
            loads = {before: job.meanings[UNDER](v, depth + 1), after: up_to(v, depth + 1)}
            return job.rate * v * rise.xreplace(loads)

        return u * job.pace(up_to(u, depth)) - sizes.below(lambda v: v * jump(v), u, depth=depth)

    reason = f"The time from its first service on: the integral of $c$ from 0 to ${job.u}$."
    served = job.partial(RESIDENCE, residence, lambda: pace, reason)
    job.d.premise(RESPONSE(job.u), wait + served, "The response is the wait and that time.")
    return job.d.derive(RESPONSE(job.u), job.d.tidy(wait) + served, "Put in the wait.").rhs


RESPONSES = {
    "LCFS-PR": _last_come_preemptive,
    "PS": _processor_sharing,
    "FB": _least_attained,
    "SPT": _shortest_first,
    "SRPT": _shortest_remaining,
}

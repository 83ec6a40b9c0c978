"""The mean response T(u) of a job of size u in M/G/1, for each discipline by its own equation.

Where sizes tie, SPT and SRPT serve the earlier arrival first, and FB shares the server.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, relations
from qsym.algebra.letters import names_in
from qsym.algebra.names import function
from qsym.algebra.tidy import tidy
from qsym.distributions import moment_of
from qsym.formula import Formula, Step
from qsym.queues.methods.mg1.station import Station
from qsym.queues.methods.scheduling.by_size import RESPONSE, TAIL, SizedSheet, where_finite
from qsym.queues.methods.scheduling.sizes import Grows, Sizes
from qsym.queues.model import QueueModel

CUT_LOAD, CUT_SQUARE = function("rho_{#}"), function("m_2(#)")
UP_TO, UNDER = function("rho(<= #)"), function("rho(< #)")
PACE, RESIDENCE = function("c(#)"), function("R(#)")

Meaning = Callable[[sympy.Expr, int], sympy.Expr]
"""From a size and the depth of nesting, which picks the bound variables."""


class Response(Station, SizedSheet):
    """It abbreviates moments of a part of the law, and can write them out for any size."""

    termwise = True

    def __init__(
        self, title: str, model: QueueModel, conditions: Conditions, size: Any = None
    ) -> None:
        super().__init__(title, model, conditions)
        own = size.name if isinstance(size, sympy.Symbol) and len(size.name) == 1 else "u"
        self.u = self.symbol("u" if own in self.taken | set("CUWR") else own, nonnegative=True)
        self.taken |= names_in(self.u, getattr(size, "free_symbols", None))
        self.rate = self.resolve(self.lam)
        self.sizes = Sizes(model.service, relations(self.conditions), self.taken)
        self.meanings: dict[Any, Meaning] = {}

    def partial(
        self, name: Any, meaning: Meaning, slope: Callable[[], sympy.Expr], reason: str
    ) -> sympy.Expr:
        """Abbreviate an integral up to u. Where the law is smooth, its slope is the check."""
        self.meanings[name] = meaning
        value = self.compact(meaning(self.u, 0), self.u)
        checks = (Grows(self.u, slope()),) if self.sizes.is_smooth else ()
        self._add(
            Step(name(self.u), value, reason, "definition", obligations=checks, abbreviation=True)
        )
        return name(self.u)

    def compact(self, value: sympy.Expr, u: sympy.Symbol) -> sympy.Expr:
        """Common factors taken out, and λ/μ written as ρ."""
        value = self.neat(self.sizes.by_cases(value, u))
        if value.has(sympy.Integral, sympy.Sum, sympy.Piecewise, sympy.Min):
            return value
        weight, shape = sympy.factor_terms(value).as_independent(u, as_Add=False)
        share = self.neat(weight / self.resolve(self.rho))
        return (self.rho * share if share.is_number and weight.free_symbols else weight) * shape

    def conclude(self) -> Formula:
        others = (step for step in self.steps if step.lhs != self.rho)
        if not any(step.rhs.has(self.rho) for step in others):
            self.forget(self.rho)
        return super().conclude()

    def slope(self) -> sympy.Expr:
        u = self.u
        known = {CUT_LOAD(u).diff(u): self.lam * TAIL(u), CUT_SQUARE(u).diff(u): 2 * u * TAIL(u)}
        return super().slope().xreplace(known)

    def near(self, point: sympy.Expr) -> sympy.Expr:
        """With a finite mean, E[min(S, u)²] is negligible beside u at both ends."""
        u, load = self.u, self.rho if point else sympy.S.Zero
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
            self.premise(RESPONSE(u), near, reason, relation="~")
        return near

    def at(self, expr: sympy.Expr, size: sympy.Expr) -> sympy.Expr:
        """An expression in the abbreviations, written out for a job of another size."""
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
        """That of the strictly smaller jobs, which is the same unless sizes tie."""
        if self.sizes.is_smooth:
            return self.load_up_to()
        return self._load(UNDER, f"The load of the jobs that are smaller than ${self.u}$.")

    def _load(self, name: Any, reason: str) -> sympy.Expr:
        if name in self.meanings:
            return name(self.u)
        self.below_one.append(name(self.u))
        return self.partial(
            name,
            lambda u, depth: self.rate * self.sizes.below(lambda x: x, u, name is UNDER, depth),
            lambda: self.rate * self.u * self.sizes.density(self.u),
            reason,
        )

    def write_pace(self) -> sympy.Expr:
        """Under SRPT. From then on, `pace` gives the same for any load of the smaller jobs."""
        under, pace = self.load_under(), PACE(self.u)
        reason = (
            f"With ${self.u}$ to go, a unit of service takes the time $c$: that unit, and the work "
            "of the smaller jobs that arrive meanwhile."
        )
        self._pace = under, self.solved(pace, 1 + under * pace, reason)
        return self._pace[1]

    def pace(self, load: sympy.Expr) -> sympy.Expr:
        under, value = self._pace
        return value.xreplace({under: load})


def respond(page: Response, discipline: str) -> Response:
    page.value = _DISCIPLINES[discipline](page)
    return page


def _last_come_preemptive(page: Response) -> sympy.Expr:
    stay = RESPONSE(page.u)
    reason = "The job stays for its own service, and for all the work that arrives while it stays."
    return page.solved(stay, page.u + page.rho * stay, reason)


def _processor_sharing(page: Response) -> sympy.Expr:
    stay, stretch = RESPONSE(page.u), page.symbol("C")
    reason = "By Kelly's theorem on symmetric queues, the response is proportional to the size."
    page.premise(stay, stretch * page.u, reason)
    reason = "A very long job outlasts nearly all the work that arrives while it stays."
    page.solved(stretch, 1 + page.rho * stretch, reason)
    return page.derive(stay, page.neat(stay), "Put it in.").rhs


def _least_attained(page: Response) -> sympy.Expr:
    u, stay, found = page.u, RESPONSE(page.u), function("W_{#}")(page.u)
    load = page.partial(
        CUT_LOAD,
        lambda u, depth: page.rate * page.sizes.cut(1, u, depth),
        lambda: page.rate * page.sizes.tail(u),
        f"Only the first ${u}$ units of another job matter, and they make this load.",
    )
    page.below_one.append(load)
    page.solved(
        found,
        page.lam * page.cut_square() / 2 + load * found,
        "The job finds the work of an FCFS queue with these cut sizes: a residual, and a queue.",
    )
    reason = "It stays for its own service, that work, and the cut work that arrives meanwhile."
    page.solved(stay, u + found + load * stay, reason)
    return page.split(CUT_SQUARE(u))


def _wait_by_size(page: Response, residual: sympy.Expr, reason: str) -> sympy.Expr:
    """The wait until the first service: behind the work of no larger jobs, and smaller arrivals."""
    up_to, under = page.load_up_to(), page.load_under()
    found, wait = function("U(#)")(page.u), function("W(#)")(page.u)
    page.solved(
        found,
        residual + up_to * found,
        f"The work ahead of the job is the wait in an FCFS queue: {reason}, and by Little's law "
        "the waiting jobs that are no larger.",
    )
    page.solved(wait, found + under * wait, "It waits for that, and for smaller arrivals.")
    return wait


def _shortest_first(page: Response) -> sympy.Expr:
    page.finite = where_finite(moment_of(page.service.law, 2))
    residual = page.lam * page.service.moment(2) / 2
    wait = _wait_by_size(page, residual, "the residual of the service in progress")
    page.premise(RESPONSE(page.u), wait + page.u, "Once it has started, it is not disturbed.")
    return page.derive(RESPONSE(page.u), page.neat(wait) + page.u, "Put in the wait.").rhs


def _shortest_remaining(page: Response) -> sympy.Expr:
    sizes, residual = page.sizes, page.lam * page.cut_square() / 2
    wait = _wait_by_size(page, residual, f"the residual of a job with at most ${page.u}$ to go")
    pace, up_to = page.write_pace(), page.meanings[UP_TO]

    def residence(u: sympy.Expr, depth: int) -> sympy.Expr:
        """The integral of the pace; by parts, where the pace only jumps."""
        if sizes.has_density:
            x = sizes.variable(depth)
            return sizes.up_to(page.pace(page.compact(up_to(x, depth + 1), x)), x, u)
        before, after = sympy.Dummy(), sympy.Dummy()
        rise = tidy(
            (page.pace(after) - page.pace(before)) / (after - before), [before < 1, after < 1]
        )

        def jump(v: sympy.Expr) -> sympy.Expr:
            loads = {before: page.meanings[UNDER](v, depth + 1), after: up_to(v, depth + 1)}
            return page.rate * v * rise.xreplace(loads)

        return u * page.pace(up_to(u, depth)) - sizes.below(lambda v: v * jump(v), u, depth=depth)

    reason = f"The time from its first service on: the integral of $c$ from 0 to ${page.u}$."
    served = page.partial(RESIDENCE, residence, lambda: pace, reason)
    page.premise(RESPONSE(page.u), wait + served, "The response is the wait and that time.")
    return page.derive(RESPONSE(page.u), page.neat(wait) + served, "Put in the wait.").rhs


_DISCIPLINES = {
    "LCFS-PR": _last_come_preemptive,
    "PS": _processor_sharing,
    "FB": _least_attained,
    "SPT": _shortest_first,
    "SRPT": _shortest_remaining,
}

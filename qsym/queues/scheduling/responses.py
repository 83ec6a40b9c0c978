"""The mean response T(u) of a job of size u in M/G/1, for each discipline by its own equation.

Where sizes tie, SPT and SRPT serve the earlier arrival first, and FB shares the server.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, relations
from qsym.algebra.linear import solve
from qsym.algebra.names import function
from qsym.formula import Formula, Solves, Step
from qsym.queues.mg1.station import Station
from qsym.queues.model import QueueModel
from qsym.queues.scheduling.sizes import Grows, Sizes

RESPONSE, TAIL = function("T(#)"), function("P(S > #)")
CUT_LOAD, CUT_SQUARE = function("rho_{#}"), function("m_2(#)")
UP_TO, UNDER, RESIDENCE = function("rho(<= #)"), function("rho(< #)"), function("R(#)")


class Response(Station):
    """A sheet with the size `u` of a job. Its steps end with T(u), whose right side is `value`."""

    def __init__(
        self, title: str, model: QueueModel, conditions: Conditions, size: Any = None
    ) -> None:
        super().__init__(title, model, conditions)
        own = isinstance(size, sympy.Symbol) and size.name not in self.taken and len(size.name) == 1
        self.u = self.symbol(
            size.name if own and size.name not in "CUWR" else "u", nonnegative=True
        )
        self.taken |= {self.u.name, *(x.name for x in getattr(size, "free_symbols", ()))}
        self.model, self.rate = model, self.resolve(self.lam)
        self.sizes = Sizes(model.service, relations(self.conditions), self.taken)
        self.meanings: dict[Any, Callable[..., sympy.Expr]] = {}
        self.termwise = True
        self.value = _DISCIPLINES[model.discipline](self)

    def solved(self, unknown: sympy.Expr, equation: sympy.Expr, reason: str) -> sympy.Expr:
        """Set up a mean-value equation, and solve it."""
        step = self.premise(unknown, equation, reason)
        value = solve([(unknown, self.neat(equation))], [unknown])[unknown]
        return self.derive(unknown, self.neat(value), "Solve for it.", Solves(step)).rhs

    def partial(
        self, name: Any, meaning: Callable[..., sympy.Expr], slope: Callable[[], Any], reason: str
    ) -> sympy.Expr:
        """Abbreviate `meaning(u, depth)`, a moment of a part of the law. Its slope is the check."""
        self.meanings[name] = meaning
        value, smooth = (
            self.compact(meaning(self.u, 0), self.u),
            self.sizes.has_density and not self.sizes.atoms,
        )
        checks = (Grows(self.u, slope()),) if smooth else ()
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

    def at(self, expr: sympy.Expr, size: sympy.Expr, depth: int = 1) -> sympy.Expr:
        """An expression in the abbreviations, written out for a job of another size."""
        if size == self.u:
            return expr
        own = {
            name(self.u): meaning(size, depth)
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

    def smaller_loads(self) -> tuple[sympy.Expr, sympy.Expr]:
        """The loads of the jobs that are no larger, and of those that are smaller."""

        def load(name: Any, strict: bool, reason: str) -> sympy.Expr:
            self.below_one.append(name(self.u))
            return self.partial(
                name,
                lambda u, depth: self.rate * self.sizes.below(lambda x: x, u, strict, depth),
                lambda: self.rate * self.u * self.sizes.density(self.u),
                reason,
            )

        up_to = load(UP_TO, False, f"The load of the jobs of size at most ${self.u}$.")
        if self.sizes.has_density and not self.sizes.atoms:
            return up_to, up_to
        return up_to, load(UNDER, True, "The load of those that are strictly smaller.")


def _last_come_preemptive(page: Response) -> sympy.Expr:
    stay = RESPONSE(page.u)
    reason = "The job stays for its own service, and for all the work that arrives while it stays."
    return page.solved(stay, page.u + page.rho * stay, reason)


def _processor_sharing(page: Response) -> sympy.Expr:
    stay, crowd = RESPONSE(page.u), page.symbol("C")
    reason = "A job in service shares the server with a crowd whose mean size $C$ does not change."
    page.premise(stay, crowd * page.u, reason)
    reason = "A very long job outlasts nearly all the work that arrives while it stays."
    page.solved(crowd, 1 + page.rho * crowd, reason)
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
    return _by_parts(page, page.solved(stay, u + found + load * stay, reason))


def _wait_by_size(page: Response, residual: sympy.Expr, reason: str) -> sympy.Expr:
    """The wait until the first service: behind the work of no larger jobs, and smaller arrivals."""
    up_to, under = page.smaller_loads()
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
    residual = page.lam * page.service.moment(2) / 2
    wait = _wait_by_size(page, residual, "the residual of the service in progress")
    page.premise(RESPONSE(page.u), wait + page.u, "Once it has started, it is not disturbed.")
    return page.derive(RESPONSE(page.u), page.neat(wait) + page.u, "Put in the wait.").rhs


def _shortest_remaining(page: Response) -> sympy.Expr:
    sizes, residual = page.sizes, page.lam * page.cut_square() / 2
    wait = _wait_by_size(page, residual, f"the residual of a job with at most ${page.u}$ to go")
    up_to = page.meanings[UP_TO]

    def residence(u: sympy.Expr, depth: int) -> sympy.Expr:
        if sizes.has_density:
            x = sizes.variable(depth)
            return sympy.Integral(1 / (1 - page.compact(up_to(x, depth + 1), x)), (x, 0, u))
        under = page.meanings[UNDER]

        def step(v: sympy.Expr) -> sympy.Expr:
            return page.rate * v**2 / ((1 - up_to(v, depth + 1)) * (1 - under(v, depth + 1)))

        return u / (1 - up_to(u, depth)) - sizes.below(step, u, depth=depth)

    served = page.partial(
        RESIDENCE,
        residence,
        lambda: 1 / (1 - UP_TO(page.u)),
        "From its first service on, with $x$ to go it gets the time that smaller jobs leave.",
    )
    page.premise(RESPONSE(page.u), wait + served, "The response is the wait and that time.")
    return page.derive(RESPONSE(page.u), page.neat(wait) + served, "Put in the wait.").rhs


def _by_parts(page: Response, value: sympy.Expr) -> sympy.Expr:
    """The last step again, as the job's own term and that of the others."""
    own = value.xreplace({CUT_SQUARE(page.u): sympy.S.Zero})
    page.steps[-1] = replace(page.steps[-1], rhs=page.neat(own) + page.neat(value - own))
    return page.steps[-1].rhs


_DISCIPLINES = {
    "LCFS-PR": _last_come_preemptive,
    "PS": _processor_sharing,
    "FB": _least_attained,
    "SPT": _shortest_first,
    "SRPT": _shortest_remaining,
}

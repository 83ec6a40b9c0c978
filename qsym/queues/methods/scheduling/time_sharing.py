"""M/G/1 under a discipline that preempts or looks at sizes.

A mean-value argument gives the mean response time T(u) of a job of size u, and the overall means
are averages of T(u). Among jobs of equal size, SPT and SRPT serve the earlier arrival first, and FB
shares the server.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions
from qsym.algebra.names import function
from qsym.algebra.tidy import tidy
from qsym.distributions import exponential_rate, moment_of
from qsym.formula import (
    Derivation,
    Formula,
    amend,
    at_argument,
    display_as_if,
    drop_unused,
    reserve,
)
from qsym.queues.measures import MEAN_SOJOURN, MEAN_WAIT
from qsym.queues.methods.mg1.mean_values import conclude_by_terms, separate, solve_mean_value
from qsym.queues.methods.mg1.notation import MG1Symbols, is_poisson_single
from qsym.queues.methods.mg1.transforms import TransformDerivation
from qsym.queues.methods.scheduling.by_size import (
    DENSITY,
    DENSITY_TITLE,
    MEAN_SLOWDOWN,
    RESPONSE,
    TAIL,
    BySize,
    IsIntegral,
    ResponseTime,
    finite_size,
    where_finite,
)
from qsym.queues.methods.scheduling.invariance import BY_SIZE, SHARING, Invariant
from qsym.queues.model import QueueModel
from qsym.queues.solver import Lossless

CUT_LOAD, CUT_SQUARE = function("rho_{#}"), function("m_2(#)")
UP_TO, UNDER = function("rho(<= #)"), function("rho(< #)")
PACE, RESIDENCE = function("c(#)"), function("R(#)")

Meaning = Callable[[sympy.Expr, int], sympy.Expr]
"""The value of an abbreviation for a size. The depth of nesting picks the bound variables."""


class TimeSharing(BySize, Lossless):
    offers = (*BySize.offers, *Lossless.offers)
    disciplines = (*SHARING, *BY_SIZE)

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return is_poisson_single(model)

    def response(self, title: str, size: Any = None) -> MG1Response:
        job = MG1Response(title, self.model, self.conditions, size)
        job.derive(self.model.discipline)
        return job

    def mean_sojourn(self) -> Formula:
        if self.model.discipline == "FB" and exponential_rate(self.model.service) is not None:
            return Invariant(self.model, self.ask).answer("mean_sojourn")
        return self._average(MEAN_SOJOURN.title, MEAN_SOJOURN.symbol, 0)

    def mean_slowdown(self) -> Formula:
        return self._average("Mean slowdown", MEAN_SLOWDOWN, -1)

    def mean_wait(self) -> Formula:
        d = TransformDerivation(MEAN_WAIT.title, self.conditions, self.model.distributions)
        reason = "The wait is the sojourn time minus the job's own service."
        d.premise(MEAN_WAIT.symbol, d.recall(self.mean_sojourn()) - self.mean_service, reason)
        return conclude_by_terms(d, "Substitute the sojourn.")

    def attained_service_density(self, size: Any) -> Formula:
        if self.model.discipline != "SRPT":
            return super().attained_service_density(size)
        job = MG1Response(DENSITY_TITLE, self.model, self.conditions, finite_size(size))
        d, u = job.d, job.u
        job.write_pace()
        d.premise(
            DENSITY(u),
            job.lam * job.sizes.above(lambda size: PACE(size - u), u, depth=1),
            "Little's law for a thin slice of attained service, which each larger job crosses at "
            "the pace for its remaining size.",
        )
        return at_argument(job.result(), u, size)

    def entering(self, d: Derivation) -> sympy.Expr:
        return d.abbreviate("lambda", self.rate, "The arrival rate.")

    def _average(self, title: str, label: str, power: int) -> Formula:
        """The mean of T(S)·S^power."""
        job = self.response(title)
        d, sizes, u, rest = job.d, job.sizes, job.u, job.value
        if power and self.model.discipline in ("FB", *BY_SIZE):
            sizes.need_no_zero()
        if power and self.model.discipline == "SPT":
            job.finite &= where_finite(sizes.mean_reciprocal())
        if job.finite is sympy.false:
            reason = "Even the smallest jobs wait for a residual service, so the mean diverges."
            d.premise(label, sympy.oo, reason)
            return d.result()
        slope = sympy.Add(*(t / u for t in sympy.Add.make_args(rest) if not (t / u).has(u)))
        total, rest = slope * (1 if power else self.mean_service), rest - slope * u
        reason = "Divide by the size, and average over it" if power else "Average over the size"
        if rest.has(RESIDENCE) and (sizes.has_density or sizes.is_infinite_count):
            total, rest = total + _mean_residence(job, power), rest - RESIDENCE(u)
            reason += ", with the order of the integrals in $R$ exchanged"
        if rest != 0:
            total += sizes.average(lambda x: job.at(rest * u**power, x), u)
        d.premise(label, total, f"{reason}.")
        termwise = total.has(sympy.Integral, sympy.Sum)
        if sizes.atoms and not termwise and (short := d.tidy(d.resolve(total))) != total:
            d.derive(label, short, "Simplify.")
        return job.or_infinite(job.result(termwise))


def _mean_residence(job: MG1Response, power: int) -> sympy.Expr:
    """E[R(S)·S^power]: the pace at each remaining size, weighted by the jobs that are larger."""
    sizes, u, pace = job.sizes, job.u, job.pace(UP_TO(job.u))
    if sizes.is_infinite_count:
        n = sizes.variable(0, whole=True)
        larger = sizes.above(lambda x: 1 / x, n, 1) if power else sizes.tail(n)
        return sympy.Sum(larger * job.at(pace, n), (n, 0, sympy.oo))
    larger = sizes.above(lambda x: 1 / x, u) if power else sizes.tail(u)
    return sizes.over(pace, sizes.by_cases(larger, u), u)


class MG1Response(ResponseTime):
    """T(u) in M/G/1. It abbreviates partial moments of the size, such as the load ρ(≤ u)."""

    def __init__(
        self, title: str, model: QueueModel, conditions: Conditions, size: Any = None
    ) -> None:
        mg1 = MG1Symbols.begin(title, model, conditions)
        d, self.lam, self.rho, self.service = mg1.d, mg1.lam, mg1.rho, mg1.service
        own = size.name if isinstance(size, sympy.Symbol) and len(size.name) == 1 else "u"
        is_free = own not in "CUWR" and d.symbol([own]).name == own
        u = d.symbol([own if is_free else "u"], nonnegative=True)
        reserve(d, getattr(size, "free_symbols", None))
        super().__init__(d, u, model.service)
        self.rate = d.resolve(self.lam)
        self.meanings: dict[Any, Meaning] = {}

    def derive(self, discipline: str) -> None:
        self.value = {
            "LCFS-PR": self._last_come_preemptive,
            "PS": self._processor_sharing,
            "FB": self._least_attained,
            "SPT": self._shortest_first,
            "SRPT": self._shortest_remaining,
        }[discipline]()

    def _last_come_preemptive(self) -> sympy.Expr:
        stay = RESPONSE(self.u)
        reason = (
            "The job stays for its own service, and for all the work that arrives while it stays."
        )
        return solve_mean_value(self.d, stay, self.u + self.rho * stay, reason)

    def _processor_sharing(self) -> sympy.Expr:
        stay, stretch = RESPONSE(self.u), self.d.symbol("C")
        reason = (
            "By Kelly's theorem on symmetric queues, the response time is proportional to size."
        )
        self.d.premise(stay, stretch * self.u, reason)
        reason = "Nearly all the work that arrives while a very long job stays is done before it."
        solve_mean_value(self.d, stretch, 1 + self.rho * stretch, reason)
        return self.d.derive(stay, self.d.tidy(stay), "Substitute it.").rhs

    def _least_attained(self) -> sympy.Expr:
        u, stay, found = self.u, RESPONSE(self.u), function("W_{#}")(self.u)
        load = self.partial(
            CUT_LOAD,
            lambda u, depth: self.rate * self.sizes.cut(1, u, depth),
            lambda: self.rate * self.sizes.tail(u),
            f"The load of the first ${u}$ units of each job, which are all that matters.",
        )
        display_as_if(self.d, load < 1)
        reason = "The job finds the residual and the waiting work of FCFS with truncated sizes."
        solve_mean_value(self.d, found, self.lam * self.cut_square() / 2 + load * found, reason)
        reason = "It stays for its own service, that work, and the truncated work that arrives."
        solve_mean_value(self.d, stay, u + found + load * stay, reason)
        return separate(self.d, CUT_SQUARE(u))

    def _wait_by_size(self, residual: sympy.Expr, reason: str) -> sympy.Expr:
        """Derive the wait for the work of jobs that are no larger, and for smaller arrivals."""
        up_to, under = self.load_up_to(), self.load_under()
        found, wait = function("U(#)")(self.u), function("W(#)")(self.u)
        reason = (
            f"The work ahead of the job is the wait in an FCFS queue: {reason}, and by Little's "
            "law the waiting jobs that are no larger."
        )
        solve_mean_value(self.d, found, residual + up_to * found, reason)
        reason = "The job waits for that work, and for the smaller jobs that arrive meanwhile."
        solve_mean_value(self.d, wait, found + under * wait, reason)
        return wait

    def _shortest_first(self) -> sympy.Expr:
        self.finite = where_finite(moment_of(self.service.actual, 2))
        residual = self.lam * self.service.moment(2) / 2
        wait = self._wait_by_size(residual, "the residual of the service in progress")
        self.d.premise(RESPONSE(self.u), wait + self.u, "Its service is not preempted.")
        reason = "Substitute the wait."
        return self.d.derive(RESPONSE(self.u), self.d.tidy(wait) + self.u, reason).rhs

    def _shortest_remaining(self) -> sympy.Expr:
        sizes, residual = self.sizes, self.lam * self.cut_square() / 2
        wait = self._wait_by_size(residual, f"the residual of a job with at most ${self.u}$ left")
        pace, up_to = self.write_pace(), self.meanings[UP_TO]

        def residence(u: sympy.Expr, depth: int) -> sympy.Expr:
            """The integral of the pace. If the pace is a step function, integrate by parts."""
            if sizes.has_density:
                x = sizes.variable(depth)
                return sizes.up_to(self.pace(self.compact(up_to(x, depth + 1), x)), x, u)
            before, after = sympy.Dummy(), sympy.Dummy()
            rise = tidy(
                (self.pace(after) - self.pace(before)) / (after - before), [before < 1, after < 1]
            )

            def jump(v: sympy.Expr) -> sympy.Expr:
                loads = {before: self.meanings[UNDER](v, depth + 1), after: up_to(v, depth + 1)}
                return self.rate * v**2 * rise.xreplace(loads)

            return u * self.pace(up_to(u, depth)) - sizes.below(jump, u, depth=depth)

        reason = (
            "The residence time, from the start of service, is the integral of $c$ from 0 to "
            f"${self.u}$."
        )
        served = self.partial(RESIDENCE, residence, lambda: pace, reason)
        self.d.premise(RESPONSE(self.u), wait + served, "Add the wait and the residence time.")
        reason = "Substitute the wait."
        return self.d.derive(RESPONSE(self.u), self.d.tidy(wait) + served, reason).rhs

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
        share = self.d.tidy(weight / self.d.resolve(self.rho))
        return (self.rho * share if share.is_number and weight.free_symbols else weight) * shape

    def result(self, termwise: bool = True) -> Formula:
        drop_unused(self.d, self.rho)
        return super().result(termwise)

    def slope(self) -> sympy.Expr:
        u = self.u
        known = {CUT_LOAD(u).diff(u): self.lam * TAIL(u), CUT_SQUARE(u).diff(u): 2 * u * TAIL(u)}
        return super().slope().xreplace(known)

    def near(self, point: sympy.Expr) -> sympy.Expr:
        """If the mean size is finite, E[min(S, u)²] is negligible beside u at both ends."""
        u, load = self.u, self.rho if point else sympy.S.Zero
        ends = {f(u): load for f in (CUT_LOAD, UP_TO, UNDER)} | {CUT_SQUARE(u): sympy.S.Zero}
        if RESIDENCE in self.meanings:
            ends[RESIDENCE(u)] = u * self.pace(load)
        if (near := self.value.xreplace(ends)) != self.value:
            end = "grows, the partial loads tend to $rho$"
            if not point:
                end = "vanishes, so do the partial loads"
            reason = f"As ${u}$ {end}, and the truncated second moment is small beside ${u}$."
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
            f"The second moment of $min(S, {self.u})$, the size truncated at ${self.u}$.",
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
            f"When ${self.u}$ remains, a unit of service takes the time $c$: that unit, and the "
            "work of the smaller jobs that arrive meanwhile."
        )
        self._pace = under, solve_mean_value(self.d, pace, 1 + under * pace, reason)
        return self._pace[1]

    def pace(self, load: sympy.Expr) -> sympy.Expr:
        """The result of `write_pace`, for another load of the smaller jobs."""
        under, value = self._pace
        return value.xreplace({under: load})

"""Measures by the size of a job: its response, its slowdown, and the service that jobs have had."""

from __future__ import annotations

from typing import Any

import sympy

from qsym.algebra.conditions import relations
from qsym.algebra.exact import exact
from qsym.algebra.names import function, name
from qsym.algebra.series import limit
from qsym.distributions import exponential_rate, moment_of
from qsym.errors import ModelError, NoClosedForm
from qsym.formula import RIGHT, Formula, Tends, at_argument
from qsym.queues.family.insensitive import nobody_waits
from qsym.queues.mg1.sheet import Sheet
from qsym.queues.mg1.station import is_poisson_single, laws_of
from qsym.queues.model import EXTRAS, QueueModel
from qsym.queues.scheduling.invariance import BY_SIZE, IN_ORDER, SHARING, Invariant, is_symmetric
from qsym.queues.scheduling.responses import (
    CUT_LOAD,
    CUT_SQUARE,
    RESIDENCE,
    RESPONSE,
    TAIL,
    UNDER,
    UP_TO,
    Response,
)
from qsym.queues.scheduling.sizes import Sizes
from qsym.queues.solver import MEAN_SOJOURN, MEAN_WAIT, Lossless, Solver

_SLOWDOWN, _MEAN_SLOWDOWN, _DENSITY = function("T(#)/#"), "E[T/S]", function("n(#)")


class _BySize(Solver):
    """`response` writes the steps to T(u) on a sheet that has `u`, `sizes` and `value`."""

    def response(self, title: str, size: Any = None) -> Any:
        raise NotImplementedError

    def mean_sojourn_of_size(self, size: Any) -> Formula:
        page = self.response("Mean sojourn time of a job of known size", _finite(size))
        return at_argument(page.conclude(), page.u, size)

    def mean_wait_of_size(self, size: Any) -> Formula:
        page = self.response("Mean wait of a job of known size", _finite(size))
        reason = "The wait is the part of the response that is not the job's own service."
        page.premise(
            function("E[W | S = #]")(page.u), RESPONSE(page.u) - self._served(page), reason
        )
        return at_argument(page.conclude(), page.u, size)

    def mean_slowdown_of_size(self, size: Any) -> Formula:
        if (point := exact(size, "the size")) in (0, sympy.oo):
            return self._slowdown_limit(point)
        page = self.response("Mean slowdown of a job of known size", size)
        reason = "The slowdown is the response over the size."
        page.premise(_SLOWDOWN(page.u, page.u), RESPONSE(page.u) / page.u, reason)
        return at_argument(page.conclude(), page.u, size)

    def attained_service_density(self, size: Any) -> Formula:
        page = self.response("Density of the service that those present have had", _finite(size))
        u, rate = page.u, self._entering(page)
        page.define(TAIL(u), page.sizes.tail(u), "The share of the jobs that get this far.")
        undisturbed = self.model.discipline in (*IN_ORDER, "SPT")
        slope = sympy.S.One if undisturbed else page.value.diff(u)
        law = page.premise(
            _DENSITY(u),
            rate * TAIL(u) * (slope if undisturbed else sympy.Derivative(RESPONSE(u), u)),
            "Little's law for a thin slice of attained service: the jobs that enter it, times the "
            "time that they need to cross it.",
        )
        known = {CUT_LOAD(u).diff(u): page.rate * TAIL(u), CUT_SQUARE(u).diff(u): 2 * u * TAIL(u)}
        terms = sympy.Add.make_args(slope.xreplace(known))
        value = rate * TAIL(u) * sympy.Add(*map(page.neat, terms))
        if value != law.rhs:
            page.derive(law.lhs, value, "Differentiate.")
        return at_argument(page.conclude(), u, size)

    def _slowdown_limit(self, point: sympy.Expr) -> Formula:
        """With a finite mean, E[min(S, u)²] is negligible beside u at both ends."""
        page = self.response(f"Slowdown of very {'large' if point else 'small'} jobs")
        u, label = page.u, name(f"lim_{{{page.u} -> {'oo' if point else 0}}} T({page.u})/{page.u}")
        if (
            page.value is sympy.oo
            or self.model.discipline == "SPT"
            and moment_of(self.model.service, 2) is sympy.oo
        ):
            page.premise(label, sympy.oo, "Every job waits infinitely long on average.")
            return page.result()
        load = page.rho if point and hasattr(page, "rho") else sympy.S.Zero
        ends = {f(u): load for f in (CUT_LOAD, UP_TO, UNDER)}
        ends |= {CUT_SQUARE(u): sympy.S.Zero, RESIDENCE(u): u / (1 - load)}
        near = page.value.xreplace(ends)
        if near != page.value:
            end = (
                "grows, the partial loads tend to $rho$"
                if point
                else "vanishes, so do the partial loads"
            )
            reason = f"As ${u}$ {end}, and a cut second moment is small beside ${u}$."
            page.premise(RESPONSE(u), near, reason, relation="~")
        value = limit(page.resolve(near) / u, u, point, relations(page.conditions))
        if value.is_infinite:
            page.premise(label, sympy.oo, "The wait does not vanish with the size.")
        else:
            shown = page.neat(limit(near / u, u, point)) if point else value
            page.derive(
                label,
                shown,
                "Divide by the size, and take the limit.",
                Tends(near / u, u, point, RIGHT),
            )
        return page.conclude()

    def _served(self, page: Any) -> sympy.Expr:
        return page.u

    def _entering(self, page: Any) -> sympy.Expr:
        return page.recall(_ask(self.model, "throughput"))


class _Plain(Sheet):
    """For a response that is built on the overall means."""

    def __init__(self, title: str, model: QueueModel, size: Any) -> None:
        super().__init__(title, model.conditions, laws_of(model))
        self.u, self.rate = self.symbol("u", nonnegative=True), sympy.S.One
        self.sizes = Sizes(model.service, relations(self.conditions), self.taken | {self.u.name})
        self.value = self.u

    def respond(self, value: sympy.Expr, reason: str) -> _Plain:
        self.premise(RESPONSE(self.u), value, reason)
        self.put_in("Put it in.")
        self.value = self.steps[-1].rhs
        return self


class BlindToSize(_BySize):
    """Any queue whose order of service neither preempts nor looks at sizes."""

    disciplines = (*IN_ORDER, *SHARING, *BY_SIZE)
    extras = EXTRAS

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return model.discipline in IN_ORDER or nobody_waits(model)

    def response(self, title: str, size: Any = None) -> _Plain:
        page = _Plain(title, self.model, size)
        wait = page.recall(_exact(_ask(self.model, "mean_wait")))
        reason = "The wait does not depend on the job's own size."
        if self.model.patience:
            reason += " Only those who do not abandon are served."
        return page.respond(wait + self._served(page), reason)

    def _served(self, page: Any) -> sympy.Expr:
        if self.model.patience is None:
            return page.u
        stay, wait = (page.recall(_ask(self.model, m)) for m in ("mean_sojourn", "mean_wait"))
        return page.u * (stay - wait) / moment_of(self.model.service)

    def attained_service_density(self, size: Any) -> Formula:
        if self.model.patience:
            raise NoClosedForm("qsym has no method for attained_service_density with patience.")
        return super().attained_service_density(size)

    def mean_slowdown(self) -> Formula:
        page = self.response("Mean slowdown")
        _need_positive_sizes(page.sizes)
        wait, reciprocal = page.value.subs(page.u, 0), page.sizes.mean_reciprocal()
        reason = "The mean of the reciprocal size."
        if reciprocal is sympy.oo:
            reason = "The density does not vanish at 0, so the mean reciprocal size is infinite."
        inverse = page.premise(page.symbol("E[1/S]"), reciprocal, reason).lhs
        value = page.value.diff(page.u) + wait * inverse
        page.premise(_MEAN_SLOWDOWN, value, "Divide by the size, and average.")
        return page.put_in("Put it in.")


class Proportional(_BySize):
    """A symmetric queue with several servers or with limits."""

    disciplines = ("PS", "LCFS-PR")

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return is_symmetric(model) and not is_poisson_single(model)

    def response(self, title: str, size: Any = None) -> _Plain:
        page = _Plain(title, self.model, size)
        stay = page.recall(_ask(self.model, "mean_sojourn"))
        reason = "In a symmetric queue, the mean response is in proportion to the size."
        return page.respond(page.u * stay / moment_of(self.model.service), reason)

    def mean_slowdown(self) -> Formula:
        page = self.response("Mean slowdown")
        page.premise(_MEAN_SLOWDOWN, RESPONSE(1), "The slowdown is the same for every size.")
        return page.put_in("Put it in.")


class TimeSharing(_BySize, Lossless):
    """M/G/1 under a discipline that preempts or looks at sizes."""

    disciplines = (*SHARING, *BY_SIZE)

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return is_poisson_single(model)

    def response(self, title: str, size: Any = None) -> Response:
        return Response(title, self.model, self.conditions, size)

    def mean_sojourn(self) -> Formula:
        if self.model.discipline == "FB" and exponential_rate(self.model.service) is not None:
            return Invariant(self.model).mean_sojourn()
        return self._average("Mean sojourn time", MEAN_SOJOURN, 0)

    def mean_slowdown(self) -> Formula:
        return self._average("Mean slowdown", _MEAN_SLOWDOWN, -1)

    def mean_wait(self) -> Formula:
        page = Sheet("Mean wait", self.conditions, laws_of(self.model))
        reason = "The wait is the part of the sojourn that is not the job's own service."
        page.premise(MEAN_WAIT, page.recall(self.mean_sojourn()) - self.mean_service, reason)
        return page.put_in("Put in the sojourn.")

    def attained_service_density(self, size: Any) -> Formula:
        if self.model.discipline != "SRPT":
            return super().attained_service_density(size)
        page = self.response("Density of the service that those present have had", _finite(size))
        sizes, u = page.sizes, page.u
        page.premise(
            _DENSITY(u),
            page.lam * sizes.above(lambda x: 1 / (1 - page.at(_smaller(page), x - u)), u),
            "Little's law for a thin slice of attained service: a larger job crosses it in the "
            "time that the jobs below its remaining size leave.",
        )
        return at_argument(page.conclude(), u, size)

    def _entering(self, page: Any) -> sympy.Expr:
        return page.lam

    def _average(self, title: str, label: str, power: int) -> Formula:
        """The mean of T(S)·S^power."""
        page = self.response(title)
        sizes, u, rest = page.sizes, page.u, page.value
        if power and self.model.discipline in ("FB", *BY_SIZE):
            _need_positive_sizes(sizes)
        if self.model.discipline == "SPT" and (
            moment_of(self.model.service, 2) is sympy.oo
            or power
            and sizes.mean_reciprocal() is sympy.oo
        ):
            reason = "Even the smallest jobs wait for a residual service, so the mean diverges."
            page.premise(label, sympy.oo, reason)
            return page.result()
        slope = sympy.Add(*(t / u for t in sympy.Add.make_args(rest) if not (t / u).has(u)))
        total, rest = slope * (1 if power else self.mean_service), rest - slope * u
        reason = "Divide by the size, and average over it." if power else "Average over the size."
        if sizes.has_density and rest.has(RESIDENCE):
            rest -= RESIDENCE(u)
            larger = sizes.above(lambda x: 1 / x, u) if power else sizes.tail(u)
            larger = sizes.by_cases(larger, u)
            total += sympy.Integral(larger / (1 - UP_TO(u)), (u, 0, sizes.largest(u)))
            reason = reason[:-1] + ", with the order of the integrals in $R$ exchanged."
        if sizes.endless and rest.has(RESIDENCE):
            n, rest = sizes.variable(0, whole=True), rest - RESIDENCE(u)
            larger = sizes.above(lambda x: 1 / x, n, 1) if power else sizes.tail(n)
            total += sympy.Sum(larger / (1 - page.at(UP_TO(u), n)), (n, 0, sympy.oo))
        if rest != 0:
            total += sizes.average(lambda x: page.at(rest * u**power, x), u)
        page.premise(label, total, reason)
        page.termwise = total.has(sympy.Integral, sympy.Sum)
        if not page.termwise and (short := page.neat(page.resolve(total))) != total and sizes.atoms:
            page.derive(label, short, "Simplify.")
        return page.conclude()


def _smaller(page: Response) -> sympy.Expr:
    return (UNDER if UNDER in page.meanings else UP_TO)(page.u)


def _finite(size: Any) -> Any:
    if exact(size, "the size") is sympy.oo:
        raise ModelError("The size must be finite. For the limit, use mean_slowdown(size=qsym.oo).")
    return size


def _need_positive_sizes(sizes: Sizes) -> None:
    if sizes.may_be_zero():
        raise ModelError("A job of size 0 has no slowdown, and this service law has such jobs.")


def _exact(formula: Formula) -> Formula:
    if formula.kind != "exact":
        raise NoClosedForm("The mean wait of this queue is not known exactly.")
    return formula


def _ask(model: QueueModel, measure: str) -> Any:
    from qsym.queues.dispatch import ask

    return ask(model, measure)

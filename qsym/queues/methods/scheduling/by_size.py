"""Measures by the size of a job. They all follow from its mean response time T(u).

The solvers here are for queues whose overall means determine T(u).
"""

from typing import Any

import sympy

from qsym.algebra.conditions import relations
from qsym.algebra.exact import exact
from qsym.algebra.names import function, name
from qsym.algebra.series import limit
from qsym.distributions import Distribution, moment_of
from qsym.errors import ModelError, NoClosedForm
from qsym.formula import RIGHT, Derivation, Equal, Formula, Tends, at_argument, reserve, value_of
from qsym.queues.measures import Trait, having
from qsym.queues.methods.mg1.mean_values import conclude_by_terms
from qsym.queues.methods.mg1.notation import is_poisson_single
from qsym.queues.methods.mg1.transforms import TransformDerivation
from qsym.queues.methods.mg1_variants.insensitive import nobody_waits
from qsym.queues.methods.scheduling.invariance import BY_SIZE, SHARING, is_symmetric
from qsym.queues.methods.scheduling.sizes import Sizes
from qsym.queues.model import EXTRAS, IN_ORDER, QueueModel
from qsym.queues.solver import Rank, Solver

RESPONSE, TAIL, DENSITY = function("T(#)"), function("P(S > #)"), function("n(#)")
MEAN_SLOWDOWN = "E[T/S]"
DENSITY_TITLE = "Density of the attained service"


class ResponseTime:
    """The mean response time T(u) of a job of size `u`, as the derivation `d` has found it."""

    value: sympy.Expr
    finite: sympy.Basic = sympy.true
    """The condition under which T(u) is finite."""

    def __init__(self, d: TransformDerivation, u: sympy.Symbol, service: Distribution) -> None:
        reserve(d, u)
        self.d, self.u, self.sizes = d, u, Sizes(service, d)

    def slope(self) -> sympy.Expr:
        """The derivative of T(u)."""
        return self.value.diff(self.u)

    def near(self, point: sympy.Expr) -> sympy.Expr:
        """T(u) without the terms that are negligible beside u, as u tends to 0 or to infinity."""
        return self.value

    def result(self, termwise: bool = False) -> Formula:
        return self.d.substitute_distributions(termwise)

    def or_infinite(self, result: Formula) -> Formula:
        """Extend the derivation's result by the case in which T(u) is infinite."""
        if self.finite is sympy.true:
            return result
        last = self.d.steps[-1]
        reason = "If a moment of the model is infinite, so is every job's mean wait."
        self.d.premise(last.lhs, sympy.Piecewise((last.rhs, self.finite), (sympy.oo, True)), reason)
        return self.d.result()


class BySize(Solver):
    """A subclass derives the `response` time, and the measures by size follow from it."""

    rank = Rank.DISCIPLINE
    offers = having(Trait.OF_SIZE)

    def response(self, title: str, size: Any = None) -> ResponseTime:
        raise NotImplementedError

    def served(self, d: Derivation, u: sympy.Symbol) -> sympy.Expr:
        """The mean service that a job of size u receives."""
        return u

    def entering(self, d: Derivation) -> sympy.Expr:
        """The rate at which jobs start their service."""
        return d.recall(self.ask(self.model, "throughput"))

    def mean_sojourn_of_size(self, size: Any) -> Formula:
        job = self.response("Mean sojourn time of a job of known size", finite_size(size))
        return at_argument(job.result(), job.u, size)

    def mean_wait_of_size(self, size: Any) -> Formula:
        job = self.response("Mean wait of a job of known size", finite_size(size))
        d, u = job.d, job.u
        reason = "The wait is the response time minus the job's own service."
        d.premise(function("E[W | S = #]")(u), RESPONSE(u) - self.served(d, u), reason)
        return at_argument(job.result(), u, size)

    def mean_slowdown_of_size(self, size: Any) -> Formula:
        if (point := exact(size, "the size")) in (0, sympy.oo):
            return self._slowdown_limit(point)
        job = self.response("Mean slowdown of a job of known size", size)
        d, u, reason = job.d, job.u, "The slowdown is the response time divided by the size."
        value = sympy.Add(*(d.tidy(term / u) for term in sympy.Add.make_args(job.value)))
        d.derive(function("T(#)/#")(u, u), value, reason, Equal(RIGHT, RESPONSE(u) / u))
        return at_argument(job.result(), u, size)

    def attained_service_density(self, size: Any) -> Formula:
        job = self.response(DENSITY_TITLE, finite_size(size))
        d, u, rate = job.d, job.u, self.entering(job.d)
        d.define(TAIL(u), job.sizes.tail(u), "The fraction of jobs that attain this service.")
        reason = (
            "Little's law for a thin slice of attained service: the rate at which jobs enter it, "
            "times the time that they need to cross it."
        )
        if self.model.discipline in (*IN_ORDER, "SPT"):
            d.premise(DENSITY(u), rate * TAIL(u), reason)
        else:
            stated = d.premise(
                DENSITY(u), rate * TAIL(u) * sympy.Derivative(RESPONSE(u), u), reason
            )
            slope = sympy.Add(*map(d.tidy, sympy.Add.make_args(job.slope())))
            check = Equal(RIGHT, stated.rhs, job.sizes.off_atoms(u))
            d.derive(DENSITY(u), rate * TAIL(u) * slope, "Differentiate.", check)
        return at_argument(job.result(), u, size)

    def _slowdown_limit(self, point: sympy.Expr) -> Formula:
        job = self.response(f"Slowdown of very {'large' if point else 'small'} jobs")
        d, u = job.d, job.u
        label = name(f"lim_{{{u} -> {'oo' if point else 0}}} T({u})/{u}")
        if job.finite is sympy.false:
            d.premise(label, sympy.oo, "Every job waits infinitely long on average.")
            return d.result()
        near = job.near(point)
        value = limit(d.resolve(near) / u, u, point, relations(d.conditions))
        if value.is_infinite:
            d.premise(label, sympy.oo, "The wait does not vanish with the size.")
            return job.result()
        shown = d.tidy(limit(near / u, u, point)) if point else value
        d.derive(
            label,
            shown,
            "Divide by the size, and take the limit.",
            Tends(near / u, u, point, RIGHT),
        )
        return job.or_infinite(job.result())


def where_finite(value: sympy.Expr) -> sympy.Basic:
    """The condition under which all the moments in a mean are finite."""
    if value is sympy.oo:
        return sympy.false
    cases = (case.args for case in value.atoms(sympy.Piecewise))
    return sympy.And(*(case[0].cond for case in cases if case[-1].expr is sympy.oo))


def finite_size(size: Any) -> Any:
    if exact(size, "the size") is sympy.oo:
        raise ModelError("The size must be finite. For the limit, use mean_slowdown(size=qsym.oo).")
    return size


def _begin(title: str, model: QueueModel) -> ResponseTime:
    d = TransformDerivation(title, model.conditions, model.distributions)
    return ResponseTime(d, d.symbol("u", nonnegative=True), model.service)


def _state(job: ResponseTime, value: sympy.Expr, reason: str) -> ResponseTime:
    """State T(u) in terms of the overall means, and substitute them."""
    job.d.premise(RESPONSE(job.u), value, reason)
    job.finite = where_finite(value_of(conclude_by_terms(job.d, "Substitute it.")))
    job.value = job.d.steps[-1].rhs
    return job


class BlindToSize(BySize):
    """Any queue whose order of service neither preempts nor looks at sizes."""

    disciplines = (*IN_ORDER, *SHARING, *BY_SIZE)
    extras = EXTRAS

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return model.discipline in IN_ORDER or nobody_waits(model)

    def response(self, title: str, size: Any = None) -> ResponseTime:
        job = _begin(title, self.model)
        wait = job.d.recall(self.ask(self.model, "mean_wait"))
        reason = "The wait does not depend on the job's own size."
        if self.model.patience:
            reason += " Only those who do not abandon are served."
        return _state(job, wait + self.served(job.d, job.u), reason)

    def served(self, d: Derivation, u: sympy.Symbol) -> sympy.Expr:
        if self.model.patience is None:
            return u
        stay, wait = (d.recall(self.ask(self.model, m)) for m in ("mean_sojourn", "mean_wait"))
        return u * (stay - wait) / moment_of(self.model.service)

    def attained_service_density(self, size: Any) -> Formula:
        if self.model.patience:
            raise NoClosedForm("qsym has no method for attained_service_density with patience.")
        return super().attained_service_density(size)

    def mean_slowdown(self) -> Formula:
        job = self.response("Mean slowdown")
        job.sizes.need_no_zero()
        wait, reciprocal = job.value.subs(job.u, 0), job.sizes.mean_reciprocal()
        reason = "The mean of the reciprocal size."
        if reciprocal is sympy.oo:
            reason = "The density does not vanish at 0, so the mean reciprocal size is infinite."
        inverse = job.d.premise(job.d.symbol("E[1/S]"), reciprocal, reason).lhs
        value = job.value.diff(job.u) + wait * inverse
        job.d.premise(MEAN_SLOWDOWN, value, "Divide by the size, and average.")
        return conclude_by_terms(job.d, "Substitute it.")


class Proportional(BySize):
    """A symmetric queue with several servers or with limits."""

    disciplines = ("PS", "LCFS-PR")

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return is_symmetric(model) and not is_poisson_single(model)

    def response(self, title: str, size: Any = None) -> ResponseTime:
        job = _begin(title, self.model)
        stay = job.d.recall(self.ask(self.model, "mean_sojourn"))
        reason = (
            "By Kelly's theorem on symmetric queues, the response time is proportional to size."
        )
        return _state(job, job.u * stay / moment_of(self.model.service), reason)

    def mean_slowdown(self) -> Formula:
        job = self.response("Mean slowdown")
        job.d.premise(MEAN_SLOWDOWN, RESPONSE(1), "The slowdown is the same for every size.")
        return conclude_by_terms(job.d, "Substitute it.")

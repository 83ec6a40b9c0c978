"""Measures by the size of a job. They all follow from its mean response time T(u)."""

from __future__ import annotations

from typing import Any

import sympy

from qsym.algebra.conditions import relations
from qsym.algebra.exact import exact
from qsym.algebra.names import function, name
from qsym.algebra.series import limit
from qsym.distributions import Distribution
from qsym.errors import ModelError
from qsym.formula import RIGHT, Derivation, Equal, Formula, Tends, at_argument, reserve
from qsym.queues.measures import Trait, having
from qsym.queues.methods.mg1.transforms import TransformDerivation
from qsym.queues.methods.scheduling.sizes import Sizes
from qsym.queues.model import IN_ORDER
from qsym.queues.solver import Rank, Solver

RESPONSE, TAIL, DENSITY = function("T(#)"), function("P(S > #)"), function("n(#)")
MEAN_SLOWDOWN = "E[T/S]"
DENSITY_TITLE = "Density of the service that those present have had"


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
        reason = "Where a moment of the model is infinite, so is every job's mean wait."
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
        reason = "The wait is the part of the response that is not the job's own service."
        d.premise(function("E[W | S = #]")(u), RESPONSE(u) - self.served(d, u), reason)
        return at_argument(job.result(), u, size)

    def mean_slowdown_of_size(self, size: Any) -> Formula:
        if (point := exact(size, "the size")) in (0, sympy.oo):
            return self._slowdown_limit(point)
        job = self.response("Mean slowdown of a job of known size", size)
        d, u, reason = job.d, job.u, "The slowdown is the response over the size."
        value = sympy.Add(*(d.tidy(term / u) for term in sympy.Add.make_args(job.value)))
        d.derive(function("T(#)/#")(u, u), value, reason, Equal(RIGHT, RESPONSE(u) / u))
        return at_argument(job.result(), u, size)

    def attained_service_density(self, size: Any) -> Formula:
        job = self.response(DENSITY_TITLE, finite_size(size))
        d, u, rate = job.d, job.u, self.entering(job.d)
        d.define(TAIL(u), job.sizes.tail(u), "The share of the jobs that get this far.")
        reason = (
            "Little's law for a thin slice of attained service: the jobs that enter it, times the "
            "time that they need to cross it."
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

"""Measures by the size of a job, all from its mean response T(u), whichever method gives that."""

from __future__ import annotations

from typing import Any

import sympy

from qsym.algebra.conditions import relations
from qsym.algebra.exact import exact
from qsym.algebra.names import function, name
from qsym.algebra.series import limit
from qsym.errors import ModelError
from qsym.formula import RIGHT, Equal, Formula, Tends, at_argument
from qsym.queues.dispatch import ask
from qsym.queues.methods.mg1.sheet import Sheet
from qsym.queues.methods.scheduling.sizes import Sizes
from qsym.queues.model import IN_ORDER
from qsym.queues.solver import Solver

RESPONSE, TAIL, DENSITY = function("T(#)"), function("P(S > #)"), function("n(#)")
MEAN_SLOWDOWN = "E[T/S]"
DENSITY_TITLE = "Density of the service that those present have had"


class SizedSheet(Sheet):
    """A sheet with the size `u` of a job. Its steps end with T(u), whose right side is `value`."""

    u: sympy.Symbol
    sizes: Sizes
    value: sympy.Expr
    finite: sympy.Basic = sympy.true
    """Where T(u) is finite."""

    def slope(self) -> sympy.Expr:
        """The derivative of T(u)."""
        return self.value.diff(self.u)

    def near(self, point: sympy.Expr) -> sympy.Expr:
        """What matters of T(u) beside u, as u tends to 0 or to infinity."""
        return self.value

    def unless_infinite(self) -> Formula:
        """The result where T(u) is finite, and else infinity."""
        result, last = self.conclude(), self.steps[-1]
        if self.finite is sympy.true:
            return result
        reason = "Where a moment of the model is infinite, so is every job's mean wait."
        self.premise(last.lhs, sympy.Piecewise((last.rhs, self.finite), (sympy.oo, True)), reason)
        return self.result()


class BySize(Solver):
    def response(self, title: str, size: Any = None) -> SizedSheet:
        raise NotImplementedError

    def served(self, page: SizedSheet) -> sympy.Expr:
        """The mean service that a job of size u gets."""
        return page.u

    def entering(self, page: SizedSheet) -> sympy.Expr:
        """The rate at which jobs start their service."""
        return page.recall(ask(self.model, "throughput"))

    def mean_sojourn_of_size(self, size: Any) -> Formula:
        page = self.response("Mean sojourn time of a job of known size", finite_size(size))
        return at_argument(page.conclude(), page.u, size)

    def mean_wait_of_size(self, size: Any) -> Formula:
        page = self.response("Mean wait of a job of known size", finite_size(size))
        reason = "The wait is the part of the response that is not the job's own service."
        page.premise(function("E[W | S = #]")(page.u), RESPONSE(page.u) - self.served(page), reason)
        return at_argument(page.conclude(), page.u, size)

    def mean_slowdown_of_size(self, size: Any) -> Formula:
        if (point := exact(size, "the size")) in (0, sympy.oo):
            return self._slowdown_limit(point)
        page = self.response("Mean slowdown of a job of known size", size)
        u, reason = page.u, "The slowdown is the response over the size."
        value = sympy.Add(*(page.neat(term / u) for term in sympy.Add.make_args(page.value)))
        page.derive(function("T(#)/#")(u, u), value, reason, Equal(RIGHT, RESPONSE(u) / u))
        return at_argument(page.conclude(), u, size)

    def attained_service_density(self, size: Any) -> Formula:
        page = self.response(DENSITY_TITLE, finite_size(size))
        u, rate = page.u, self.entering(page)
        page.define(TAIL(u), page.sizes.tail(u), "The share of the jobs that get this far.")
        reason = (
            "Little's law for a thin slice of attained service: the jobs that enter it, times the "
            "time that they need to cross it."
        )
        if self.model.discipline in (*IN_ORDER, "SPT"):
            page.premise(DENSITY(u), rate * TAIL(u), reason)
        else:
            law = rate * TAIL(u) * sympy.Derivative(RESPONSE(u), u)
            page.premise(DENSITY(u), law, reason)
            slope = sympy.Add(*map(page.neat, sympy.Add.make_args(page.slope())))
            check = Equal(RIGHT, law, page.sizes.off_atoms(u))
            page.derive(DENSITY(u), rate * TAIL(u) * slope, "Differentiate.", check)
        return at_argument(page.conclude(), u, size)

    def _slowdown_limit(self, point: sympy.Expr) -> Formula:
        page = self.response(f"Slowdown of very {'large' if point else 'small'} jobs")
        u, label = page.u, name(f"lim_{{{page.u} -> {'oo' if point else 0}}} T({page.u})/{page.u}")
        if page.finite is sympy.false:
            page.premise(label, sympy.oo, "Every job waits infinitely long on average.")
            return page.result()
        near = page.near(point)
        value = limit(page.resolve(near) / u, u, point, relations(page.conditions))
        if value.is_infinite:
            page.premise(label, sympy.oo, "The wait does not vanish with the size.")
            return page.conclude()
        shown = page.neat(limit(near / u, u, point)) if point else value
        reason = "Divide by the size, and take the limit."
        page.derive(label, shown, reason, Tends(near / u, u, point, RIGHT))
        return page.unless_infinite()


def where_finite(value: sympy.Expr) -> sympy.Basic:
    """Where the moments in a mean are finite."""
    if value is sympy.oo:
        return sympy.false
    cases = (case.args for case in value.atoms(sympy.Piecewise))
    return sympy.And(*(case[0].cond for case in cases if case[-1].expr is sympy.oo))


def finite_size(size: Any) -> Any:
    if exact(size, "the size") is sympy.oo:
        raise ModelError("The size must be finite. For the limit, use mean_slowdown(size=qsym.oo).")
    return size

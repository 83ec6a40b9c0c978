"""The response of a job of known size, where the overall means settle it."""

from __future__ import annotations

from typing import Any

import sympy

from qsym.algebra.conditions import relations
from qsym.distributions import moment_of
from qsym.errors import NoClosedForm
from qsym.formula import Formula, value_of
from qsym.queues.dispatch import ask
from qsym.queues.methods.mg1.station import is_poisson_single, laws_of
from qsym.queues.methods.mg1_variants.insensitive import nobody_waits
from qsym.queues.methods.scheduling.by_size import (
    MEAN_SLOWDOWN,
    RESPONSE,
    BySize,
    SizedSheet,
    where_finite,
)
from qsym.queues.methods.scheduling.invariance import BY_SIZE, SHARING, is_symmetric
from qsym.queues.methods.scheduling.sizes import Sizes
from qsym.queues.model import EXTRAS, IN_ORDER, QueueModel


class _Page(SizedSheet):
    def __init__(self, title: str, model: QueueModel) -> None:
        super().__init__(title, model.conditions, laws_of(model))
        self.u = self.symbol("u", nonnegative=True)
        self.sizes = Sizes(model.service, relations(self.conditions), self.taken | {self.u.name})

    def respond(self, value: sympy.Expr, reason: str) -> SizedSheet:
        self.premise(RESPONSE(self.u), value, reason)
        self.finite = where_finite(value_of(self.put_in("Put it in.")))
        self.value = self.steps[-1].rhs
        return self


class BlindToSize(BySize):
    """Any queue whose order of service neither preempts nor looks at sizes."""

    disciplines = (*IN_ORDER, *SHARING, *BY_SIZE)
    extras = EXTRAS

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return model.discipline in IN_ORDER or nobody_waits(model)

    def response(self, title: str, size: Any = None) -> SizedSheet:
        page = _Page(title, self.model)
        wait = page.recall(ask(self.model, "mean_wait"))
        reason = "The wait does not depend on the job's own size."
        if self.model.patience:
            reason += " Only those who do not abandon are served."
        return page.respond(wait + self.served(page), reason)

    def served(self, page: SizedSheet) -> sympy.Expr:
        if self.model.patience is None:
            return page.u
        stay, wait = (page.recall(ask(self.model, m)) for m in ("mean_sojourn", "mean_wait"))
        return page.u * (stay - wait) / moment_of(self.model.service)

    def attained_service_density(self, size: Any) -> Formula:
        if self.model.patience:
            raise NoClosedForm("qsym has no method for attained_service_density with patience.")
        return super().attained_service_density(size)

    def mean_slowdown(self) -> Formula:
        page = self.response("Mean slowdown")
        page.sizes.need_no_zero()
        wait, reciprocal = page.value.subs(page.u, 0), page.sizes.mean_reciprocal()
        reason = "The mean of the reciprocal size."
        if reciprocal is sympy.oo:
            reason = "The density does not vanish at 0, so the mean reciprocal size is infinite."
        inverse = page.premise(page.symbol("E[1/S]"), reciprocal, reason).lhs
        value = page.value.diff(page.u) + wait * inverse
        page.premise(MEAN_SLOWDOWN, value, "Divide by the size, and average.")
        return page.put_in("Put it in.")


class Proportional(BySize):
    """A symmetric queue with several servers or with limits."""

    disciplines = ("PS", "LCFS-PR")

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return is_symmetric(model) and not is_poisson_single(model)

    def response(self, title: str, size: Any = None) -> SizedSheet:
        page = _Page(title, self.model)
        stay = page.recall(ask(self.model, "mean_sojourn"))
        reason = "By Kelly's theorem on symmetric queues, the response is proportional to the size."
        return page.respond(page.u * stay / moment_of(self.model.service), reason)

    def mean_slowdown(self) -> Formula:
        page = self.response("Mean slowdown")
        page.premise(MEAN_SLOWDOWN, RESPONSE(1), "The slowdown is the same for every size.")
        return page.put_in("Put it in.")

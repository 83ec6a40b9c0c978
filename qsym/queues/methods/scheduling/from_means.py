"""The response time of a job of known size, in queues whose overall means determine it."""

from __future__ import annotations

from typing import Any

import sympy

from qsym.distributions import moment_of
from qsym.errors import NoClosedForm
from qsym.formula import Derivation, Formula, value_of
from qsym.queues.methods.mg1.mean_values import conclude_by_terms
from qsym.queues.methods.mg1.notation import distributions_of, is_poisson_single
from qsym.queues.methods.mg1.transforms import TransformDerivation
from qsym.queues.methods.mg1_variants.insensitive import nobody_waits
from qsym.queues.methods.scheduling.by_size import (
    MEAN_SLOWDOWN,
    RESPONSE,
    BySize,
    ResponseTime,
    where_finite,
)
from qsym.queues.methods.scheduling.invariance import BY_SIZE, SHARING, is_symmetric
from qsym.queues.model import EXTRAS, IN_ORDER, QueueModel


def _begin(title: str, model: QueueModel) -> ResponseTime:
    d = TransformDerivation(title, model.conditions, distributions_of(model))
    return ResponseTime(d, d.symbol("u", nonnegative=True), model.service)


def _state(job: ResponseTime, value: sympy.Expr, reason: str) -> ResponseTime:
    """State T(u) in terms of the overall means, and substitute them."""
    job.d.premise(RESPONSE(job.u), value, reason)
    job.finite = where_finite(value_of(conclude_by_terms(job.d, "Put it in.")))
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
        return conclude_by_terms(job.d, "Put it in.")


class Proportional(BySize):
    """A symmetric queue with several servers or with limits."""

    disciplines = ("PS", "LCFS-PR")

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return is_symmetric(model) and not is_poisson_single(model)

    def response(self, title: str, size: Any = None) -> ResponseTime:
        job = _begin(title, self.model)
        stay = job.d.recall(self.ask(self.model, "mean_sojourn"))
        reason = "By Kelly's theorem on symmetric queues, the response is proportional to the size."
        return _state(job, job.u * stay / moment_of(self.model.service), reason)

    def mean_slowdown(self) -> Formula:
        job = self.response("Mean slowdown")
        job.d.premise(MEAN_SLOWDOWN, RESPONSE(1), "The slowdown is the same for every size.")
        return conclude_by_terms(job.d, "Put it in.")

"""M/G/1 under a discipline that preempts or looks at sizes: averages of T(u) over the sizes."""

from __future__ import annotations

from typing import Any

import sympy

from qsym.distributions import exponential_rate
from qsym.formula import Derivation, Formula, at_argument
from qsym.queues.measures import MEAN_SOJOURN, MEAN_WAIT
from qsym.queues.methods.mg1.mean_values import conclude_by_terms
from qsym.queues.methods.mg1.notation import distributions_of, is_poisson_single
from qsym.queues.methods.mg1.transforms import TransformDerivation
from qsym.queues.methods.scheduling.by_size import (
    DENSITY,
    DENSITY_TITLE,
    MEAN_SLOWDOWN,
    BySize,
    finite_size,
    where_finite,
)
from qsym.queues.methods.scheduling.invariance import BY_SIZE, SHARING, Invariant
from qsym.queues.methods.scheduling.responses import (
    PACE,
    RESIDENCE,
    RESPONSES,
    UP_TO,
    MG1Response,
)
from qsym.queues.model import QueueModel
from qsym.queues.solver import Lossless


class TimeSharing(BySize, Lossless):
    offers = (*BySize.offers, *Lossless.offers)
    disciplines = (*SHARING, *BY_SIZE)

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return is_poisson_single(model)

    def response(self, title: str, size: Any = None) -> MG1Response:
        job = MG1Response(title, self.model, self.conditions, size)
        job.value = RESPONSES[self.model.discipline](job)
        return job

    def mean_sojourn(self) -> Formula:
        if self.model.discipline == "FB" and exponential_rate(self.model.service) is not None:
            return Invariant(self.model, self.ask).answer("mean_sojourn")
        return self._average(MEAN_SOJOURN.title, MEAN_SOJOURN.symbol, 0)

    def mean_slowdown(self) -> Formula:
        return self._average("Mean slowdown", MEAN_SLOWDOWN, -1)

    def mean_wait(self) -> Formula:
        d = TransformDerivation(MEAN_WAIT.title, self.conditions, distributions_of(self.model))
        reason = "The wait is the part of the sojourn that is not the job's own service."
        d.premise(MEAN_WAIT.symbol, d.recall(self.mean_sojourn()) - self.mean_service, reason)
        return conclude_by_terms(d, "Put in the sojourn.")

    def attained_service_density(self, size: Any) -> Formula:
        if self.model.discipline != "SRPT":
            return super().attained_service_density(size)
        job = MG1Response(DENSITY_TITLE, self.model, self.conditions, finite_size(size))
        d, u = job.d, job.u
        job.write_pace()
        d.premise(
            DENSITY(u),
            job.mg1.lam * job.sizes.above(lambda size: PACE(size - u), u, depth=1),
            "Little's law for a thin slice of attained service, which each larger job crosses at "
            "the pace of its remaining size.",
        )
        return at_argument(job.result(), u, size)

    def entering(self, d: Derivation) -> sympy.Expr:
        return d.abbreviate("lambda", self.rate, "The rate of arrivals.")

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

"""M/G/1 under a discipline that preempts or looks at sizes: averages of T(u) over the sizes."""

from __future__ import annotations

from typing import Any

import sympy

from qsym.distributions import exponential_rate
from qsym.formula import Formula, at_argument
from qsym.queues.methods.mg1.sheet import Sheet
from qsym.queues.methods.mg1.station import is_poisson_single, laws_of
from qsym.queues.methods.scheduling.by_size import (
    DENSITY,
    DENSITY_TITLE,
    MEAN_SLOWDOWN,
    BySize,
    SizedSheet,
    finite_size,
    where_finite,
)
from qsym.queues.methods.scheduling.invariance import BY_SIZE, SHARING, Invariant
from qsym.queues.methods.scheduling.responses import (
    PACE,
    RESIDENCE,
    UP_TO,
    Response,
    respond,
)
from qsym.queues.model import QueueModel
from qsym.queues.solver import MEAN_SOJOURN, MEAN_WAIT, Lossless


class TimeSharing(BySize, Lossless):
    disciplines = (*SHARING, *BY_SIZE)

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return is_poisson_single(model)

    def response(self, title: str, size: Any = None) -> Response:
        return respond(Response(title, self.model, self.conditions, size), self.model.discipline)

    def mean_sojourn(self) -> Formula:
        if self.model.discipline == "FB" and exponential_rate(self.model.service) is not None:
            return Invariant(self.model).mean_sojourn()
        return self._average("Mean sojourn time", MEAN_SOJOURN, 0)

    def mean_slowdown(self) -> Formula:
        return self._average("Mean slowdown", MEAN_SLOWDOWN, -1)

    def mean_wait(self) -> Formula:
        page = Sheet("Mean wait", self.conditions, laws_of(self.model))
        reason = "The wait is the part of the sojourn that is not the job's own service."
        page.premise(MEAN_WAIT, page.recall(self.mean_sojourn()) - self.mean_service, reason)
        return page.put_in("Put in the sojourn.")

    def attained_service_density(self, size: Any) -> Formula:
        if self.model.discipline != "SRPT":
            return super().attained_service_density(size)
        page = Response(DENSITY_TITLE, self.model, self.conditions, finite_size(size))
        u = page.u
        page.write_pace()
        page.premise(
            DENSITY(u),
            page.lam * page.sizes.above(lambda size: PACE(size - u), u, depth=1),
            "Little's law for a thin slice of attained service, which each larger job crosses at "
            "the pace of its remaining size.",
        )
        return at_argument(page.conclude(), u, size)

    def entering(self, page: SizedSheet) -> sympy.Expr:
        return page.abbreviate("lambda", self.rate, "The rate of arrivals.")

    def _average(self, title: str, label: str, power: int) -> Formula:
        """The mean of T(S)·S^power."""
        page = self.response(title)
        sizes, u, rest = page.sizes, page.u, page.value
        if power and self.model.discipline in ("FB", *BY_SIZE):
            sizes.need_no_zero()
        if power and self.model.discipline == "SPT":
            page.finite &= where_finite(sizes.mean_reciprocal())
        if page.finite is sympy.false:
            reason = "Even the smallest jobs wait for a residual service, so the mean diverges."
            page.premise(label, sympy.oo, reason)
            return page.result()
        slope = sympy.Add(*(t / u for t in sympy.Add.make_args(rest) if not (t / u).has(u)))
        total, rest = slope * (1 if power else self.mean_service), rest - slope * u
        reason = "Divide by the size, and average over it" if power else "Average over the size"
        if rest.has(RESIDENCE) and (sizes.has_density or sizes.endless):
            total, rest = total + _mean_residence(page, power), rest - RESIDENCE(u)
            reason += ", with the order of the integrals in $R$ exchanged"
        if rest != 0:
            total += sizes.average(lambda x: page.at(rest * u**power, x), u)
        page.premise(label, total, f"{reason}.")
        page.termwise = total.has(sympy.Integral, sympy.Sum)
        if sizes.atoms and not page.termwise and (short := page.neat(page.resolve(total))) != total:
            page.derive(label, short, "Simplify.")
        return page.unless_infinite()


def _mean_residence(page: Response, power: int) -> sympy.Expr:
    """The mean of R(S)·S^power: the pace at each remaining size, for all jobs that are larger."""
    sizes, u, pace = page.sizes, page.u, page.pace(UP_TO(page.u))
    if sizes.endless:
        n = sizes.variable(0, whole=True)
        larger = sizes.above(lambda x: 1 / x, n, 1) if power else sizes.tail(n)
        return sympy.Sum(larger * page.at(pace, n), (n, 0, sympy.oo))
    larger = sizes.above(lambda x: 1 / x, u) if power else sizes.tail(u)
    return sizes.over(pace, sizes.by_cases(larger, u), u)

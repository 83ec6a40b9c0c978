"""A measure that the discipline does not change is that of FCFS. All others are refused."""

from dataclasses import replace
from typing import Any, NoReturn

from qsym.algebra.names import name, quote
from qsym.distributions import exponential_rate
from qsym.errors import NoClosedForm
from qsym.formula import Step
from qsym.queues.measures import Trait, having
from qsym.queues.methods.mg1.equivalent_queues import carried_over, exponential_equivalent
from qsym.queues.methods.mg1_variants.insensitive import nobody_waits
from qsym.queues.model import EXTRAS, IN_ORDER, QueueModel
from qsym.queues.solver import Rank, Solver

SHARING = ("PS", "LCFS-PR", "FB")
"""The disciplines that preempt without knowing the sizes."""
BY_SIZE = ("SPT", "SRPT")

_OF_NUMBER, _OF_WORK, _OF_SIZE = map(having, (Trait.OF_NUMBER, Trait.OF_WORK, Trait.OF_SIZE))


def is_symmetric(model: QueueModel) -> bool:
    """Whether the queue is symmetric in Kelly's sense, so that the number is insensitive."""
    fair = model.discipline == "PS" or model.discipline == "LCFS-PR" and model.servers == 1
    return fair and not model.extras and exponential_rate(model.arrivals) is not None


class Invariant(Solver):
    rank = Rank.DISCIPLINE
    offers = (*_OF_NUMBER, "prob_wait", "busy_period", "wait", "sojourn", *_OF_SIZE)
    disciplines = (*IN_ORDER[1:], *SHARING, *BY_SIZE)
    extras = EXTRAS

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return True

    def answer(self, measure: str, *arguments: Any) -> Any:
        if measure in _OF_SIZE:
            self._refuse(measure.replace("_of_size", "(size)"))
        equivalent, letter, reason = self._equivalent(measure)
        own, plain = (name(f"{letter}_{quote(x)}") for x in (self.model.discipline, "FCFS"))
        result = self.ask(equivalent, measure)
        return carried_over(result, Step(own, plain, reason), self.model.conditions)

    def _equivalent(self, measure: str) -> tuple[QueueModel, str, str]:
        """A queue with the same measure, the letter of the process that both share, and why."""
        model, fcfs = self.model, replace(self.model, discipline="FCFS")
        memoryless = model.patience is None or exponential_rate(model.patience) is not None
        single = model.patience is None and model.bulk is None
        if nobody_waits(model):
            return fcfs, "N", "Nobody ever waits, so the discipline has no effect."
        if model.discipline in IN_ORDER and memoryless and measure not in ("wait", "sojourn"):
            reason = (
                "The order ignores sizes and does not preempt, so the number behaves as under FCFS."
            )
            return fcfs, "N", reason
        if model.discipline in SHARING and single and exponential_rate(model.service) is not None:
            if measure in _OF_NUMBER or measure == "busy_period":
                reason = (
                    "Service is memoryless, so departures occur as under FCFS whoever is served."
                )
                return fcfs, "N", reason
        elif is_symmetric(model) and measure in _OF_NUMBER:
            reason = (
                "The queue is symmetric, so the number is distributed as under FCFS with "
                "exponential service of the same mean (Kelly's insensitivity theorem)."
            )
            return exponential_equivalent(model), "N", reason
        idle_only = measure == "prob_wait" and model.discipline == "SPT" and not model.extras
        if model.is_single_line and single and (measure in _OF_WORK or idle_only):
            return fcfs, "V", "The work $V$ in the system does not depend on the order of service."
        return self._refuse(measure)

    def _refuse(self, measure: str) -> NoReturn:
        raise NoClosedForm(
            f"{measure} depends on the discipline, and qsym has no method for it under "
            f"{self.model.discipline} in this queue. {self._advice()}"
        )

    def _advice(self) -> str:
        if self.model.discipline in IN_ORDER or is_symmetric(self.model):
            return "Try the means, such as mean_sojourn, or number."
        return "With Poisson arrivals, one server, no limits and no extras, mean_sojourn is known."

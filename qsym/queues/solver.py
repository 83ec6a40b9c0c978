"""A method for a family of queues, and the measures that Little's law adds to any of them."""

from typing import ClassVar

import sympy

from qsym.algebra.conditions import Conditions, merge, stable
from qsym.formula import Derivation, Formula, value_of
from qsym.queues.model import QueueModel

MEAN_NUMBER, MEAN_QUEUE_LENGTH = "E[N]", "E[N_q]"
MEAN_WAIT, MEAN_SOJOURN = "E[W]", "E[T]"
PROB_WAIT, PROB_BLOCK = "P_wait", "P_block"
THROUGHPUT, UTILIZATION = "X", "U"


class Solver:
    """Base class. A subclass has a method for each measure of `Queue` that it can derive.

    It is asked only about models that it `accepts`, and whose discipline and extras it lists.
    """

    disciplines: ClassVar[tuple[str, ...]] = ("FCFS",)
    extras: ClassVar[tuple[str, ...]] = ()

    def __init__(self, model: QueueModel) -> None:
        self.model = model

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        raise NotImplementedError

    @classmethod
    def applies_to(cls, model: QueueModel) -> bool:
        listed = model.discipline in cls.disciplines and model.extras <= set(cls.extras)
        return listed and cls.accepts(model)

    def advice(self) -> str:
        """What to ask for when no method has a measure."""
        return ""


class Lossless(Solver):
    """For a queue that serves everyone: all means follow from `mean_wait`."""

    @property
    def rate(self) -> sympy.Expr:
        """Customers per unit of time."""
        group = 1 if self.model.batch is None else value_of(self.model.batch.mean())
        return group / value_of(self.model.arrivals.mean())

    @property
    def mean_service(self) -> sympy.Expr:
        return value_of(self.model.service.mean())

    @property
    def load(self) -> sympy.Expr:
        """The utilisation of one server."""
        return self.rate * self.mean_service / self.model.servers

    @property
    def conditions(self) -> Conditions:
        one_by_one = self.model.servers == 1 and not self.model.extras & {"batch", "bulk"}
        wording = "lambda < mu" if one_by_one else "rho < 1"
        return merge(self.model.conditions, stable(self.load, wording))

    def mean_wait(self) -> Formula:
        raise NotImplementedError

    def mean_sojourn(self) -> Formula:
        page = Derivation("Mean sojourn time", self.conditions)
        wait = page.recall(self.mean_wait())
        total = page.premise(
            MEAN_SOJOURN, wait + self.mean_service, "A sojourn is a wait and a service."
        )
        page.derive(
            total.lhs, page.tidy(wait) + page.tidy(self.mean_service), "Put in the mean wait."
        )
        return page.result()

    def mean_queue_length(self) -> Formula:
        return self._little(MEAN_QUEUE_LENGTH, "Mean queue length", self.mean_wait(), "queue")

    def mean_number(self) -> Formula:
        return self._little(MEAN_NUMBER, "Mean number in the system", self.mean_sojourn(), "system")

    def _little(self, label: str, title: str, time: Formula, place: str) -> Formula:
        page = Derivation(title, self.conditions)
        law = page.premise(label, self.rate * page.recall(time), f"Little's law, for the {place}.")
        shown, _ = time._shown()
        terms = sympy.Add.make_args(page.resolve(shown, keep=shown.free_symbols))
        page.derive(law.lhs, sum(page.tidy(self.rate * term) for term in terms), "Multiply out.")
        return page.result()

    def throughput(self) -> Formula:
        page = Derivation("Throughput", self.conditions)
        page.premise(THROUGHPUT, self.rate, "In a steady state, all who arrive also leave.")
        return page.result()

    def utilization(self) -> Formula:
        page = Derivation("Utilization", self.conditions)
        law = page.premise(UTILIZATION, self.load, "Little's law, for a server.")
        page.derive(law.lhs, page.tidy(self.load), "Simplify.")
        return page.result()

    def prob_block(self) -> Formula:
        page = Derivation("Blocking probability", self.conditions)
        page.premise(PROB_BLOCK, 0, "The waiting room is unlimited, so nobody is turned away.")
        return page.result()


def moment_title(k: int, subject: str) -> str:
    """`subject` is such as "the busy period"."""
    if k > 1:
        return f"Moment of order {k} of {subject}"
    return f"Mean of {subject}" if " of " in subject else f"Mean {subject.removeprefix('the ')}"

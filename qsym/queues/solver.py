"""The base classes of the methods that derive a queue's measures."""

from collections.abc import Callable
from enum import IntEnum, auto
from typing import Any, ClassVar

import sympy

from qsym.algebra.conditions import Conditions, merge, stable
from qsym.algebra.memo import Memo, cached_property
from qsym.errors import NoClosedForm
from qsym.formula import Derivation, Formula, textbook_form, value_of
from qsym.markov import little
from qsym.queues import measures
from qsym.queues.measures import QueueMeasure
from qsym.queues.model import QueueModel

Ask = Callable[..., Any]
"""``ask(model, measure, *arguments)`` gives a measure of any queue by the best method for it."""


class Rank(IntEnum):
    """The order in which solvers are asked: a more specific method gives a simpler derivation."""

    DISCIPLINE = auto()
    BIRTH_DEATH = auto()
    POISSON_ARRIVALS = auto()
    EXPONENTIAL_SERVICE = auto()
    FACTORIZATION = auto()
    FINITE_CHAIN = auto()
    ANY_QUEUE = auto()


def _nobody_to_ask(model: QueueModel, measure: str, *arguments: Any) -> Any:
    raise NoClosedForm(f"This solver needs {measure} from another, but was built without `ask`.")


class Solver:
    """A method for a family of queues.

    A subclass states its `rank`, and in `offers` the names of the measures that it derives. It has
    a method of each such name, or else overrides `answer`. It is asked only about models that it
    `accepts` and whose discipline and extras it lists. To build on the result of another solver,
    it calls `self.ask`. To hand a question on, it raises `NoClosedForm` or `TooLarge`.
    """

    rank: ClassVar[Rank]
    offers: ClassVar[tuple[str, ...]] = ()
    disciplines: ClassVar[tuple[str, ...]] = ("FCFS",)
    extras: ClassVar[tuple[str, ...]] = ()

    def __init__(self, model: QueueModel, ask: Ask = _nobody_to_ask) -> None:
        self.model, self.ask = model, ask

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        raise NotImplementedError

    @classmethod
    def applies_to(cls, model: QueueModel) -> bool:
        listed = model.discipline in cls.disciplines and model.extras <= set(cls.extras)
        return listed and cls.accepts(model)

    def answer(self, measure: str, *arguments: Any) -> Any:
        """Derive one of the measures in `offers`. One without arguments is derived only once."""
        derive = getattr(self, measure)
        return derive(*arguments) if arguments else self._answers(measure, derive)

    @cached_property
    def _answers(self) -> Memo:
        return Memo()

    def advice(self) -> str:
        """What the user can ask for when no solver has a measure."""
        return ""


class Lossless(Solver):
    """For a queue that serves everyone: all means follow from `mean_wait`."""

    offers: ClassVar[tuple[str, ...]] = (
        *("mean_wait", "mean_sojourn", "mean_queue_length", "mean_number"),
        *("throughput", "utilization", "prob_block"),
    )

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
        return little.utilization(self.rate, self.mean_service, self.model.servers)

    @property
    def conditions(self) -> Conditions:
        one_by_one = self.model.servers == 1 and not self.model.extras & {"batch", "bulk"}
        wording = "lambda < mu" if one_by_one else "rho < 1"
        return merge(self.model.conditions, stable(self.load, wording))

    def mean_wait(self) -> Formula:
        raise NotImplementedError

    def mean_sojourn(self) -> Formula:
        d = Derivation(measures.MEAN_SOJOURN.title, self.conditions)
        wait, service = d.recall(self.answer("mean_wait")), self.mean_service
        total = little.sojourn_from_wait.state(d, measures.MEAN_SOJOURN.symbol, wait, service)
        d.derive(total.lhs, d.tidy(wait) + d.tidy(service), "Substitute the mean wait.")
        return d.result()

    def mean_queue_length(self) -> Formula:
        wait = self.answer("mean_wait")
        return self._by_little(measures.MEAN_QUEUE_LENGTH, little.queue_length, wait)

    def mean_number(self) -> Formula:
        return self._by_little(measures.MEAN_NUMBER, little.number, self.mean_sojourn())

    def _by_little(
        self, count: QueueMeasure, relation: little.MeanRelation, time: Formula
    ) -> Formula:
        d = Derivation(count.title, self.conditions)
        stated = relation.state(d, count.symbol, self.rate, d.recall(time))
        shown, _ = textbook_form(time)
        terms = sympy.Add.make_args(d.resolve(shown, keep=shown.free_symbols))
        d.derive(stated.lhs, sum(d.tidy(self.rate * term) for term in terms), "Multiply out.")
        return d.result()

    def throughput(self) -> Formula:
        reason = "In a steady state, all who arrive also leave."
        return self.evident(measures.THROUGHPUT, self.rate, reason)

    def utilization(self) -> Formula:
        return self.evident(measures.UTILIZATION, self.load, little.utilization.reason, tidy=True)

    def prob_block(self) -> Formula:
        reason = "The waiting room is unlimited, so nobody is turned away."
        return self.evident(measures.PROB_BLOCK, 0, reason)

    def evident(
        self, measure: QueueMeasure, value: sympy.Expr | int, reason: str, tidy: bool = False
    ) -> Formula:
        """A result that follows from the model in one step, and is simplified if `tidy`."""
        d = Derivation(measure.title, self.conditions)
        stated = d.premise(measure.symbol, value, reason)
        if tidy:
            d.derive(stated.lhs, d.tidy(stated.rhs), "Simplify.")
        return d.result()


def moment_title(k: int, subject: str) -> str:
    """The title of a moment of order k of a `subject` such as "the busy period"."""
    if k > 1:
        return f"Moment of order {k} of {subject}"
    return f"Mean of {subject}" if " of " in subject else f"Mean {subject.removeprefix('the ')}"

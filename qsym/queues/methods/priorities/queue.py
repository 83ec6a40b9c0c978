"""The priority queue that users build, and the choice of a method for each of its measures."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import sympy

from qsym.algebra.arguments import flag
from qsym.algebra.conditions import Conditions, merge, nonnegative, symbols_in
from qsym.algebra.exact import exact
from qsym.algebra.letters import free_symbol, names_in
from qsym.algebra.memo import Memo, cached_property
from qsym.algebra.names import function, name
from qsym.algebra.region import Values
from qsym.distributions import Distribution, exponential_rate, subject_of
from qsym.errors import ModelError, NoClosedForm, TooLarge, UnstableError
from qsym.formula import (
    Formula,
    Table,
    abbreviations_of,
    assuming,
    at_argument,
    conditions_of,
    inherited_from,
    owned,
    parameters_of,
    with_values,
)
from qsym.formula.calls import Recordable, constructed, recorded
from qsym.formula.render.page import Displayed, Grid, Page, Paragraph, literal
from qsym.formula.substitution import read_values
from qsym.markov import little
from qsym.queues import measures
from qsym.queues.methods.mg1.mean_values import conclude_by_terms
from qsym.queues.methods.priorities import means, order
from qsym.queues.methods.priorities.classes import (
    Classes,
    IndexedClasses,
    ListedClasses,
    all_stable,
    listed,
    read_classes,
    stable_through,
    throughputs,
)
from qsym.queues.methods.priorities.delays import Delays
from qsym.queues.simulation import PrioritySimulation, with_advice

MAX_RULE_CLASSES = 30
WRITTEN_OUT = 4
"""From this place on, the wait of a class is derived by induction."""
_MEASURES = {
    "W": measures.MEAN_WAIT,
    "T": measures.MEAN_SOJOURN,
    "N": measures.MEAN_NUMBER,
    "Q": measures.MEAN_QUEUE_LENGTH,
    "X": measures.THROUGHPUT,
    "U": measures.UTILIZATION,
}


@constructed
@recorded
class PriorityQueue(Displayed, Recordable):
    """One server with several Poisson classes, the first highest; FCFS within a class.

    Args:
        classes: A list of pairs (arrival rate, service distribution), or a dict of them by name.
            A symbol stands for that many general classes. A function of the index, with `count`,
            gives classes that follow a pattern.
        preemptive: Whether a higher arrival interrupts a service, which is later resumed.
        names: Names for a list of classes.
        count: The number of classes that a function gives. It may be a symbol.
        rule: In place of strict priority, ``rule(i, j, waits)`` returns the mean numbers of class j
            that are served before an arrival of class i: those whom it finds waiting, and those
            who overtake it. Both are linear in the list `waits` of the mean waits.
        overload: Whether symbolic results for the high classes are to be written, with Min and
            Max, so that they also hold where the low ones are unstable.

    A measure takes a class, by name or by its number from 0. With none, it is over all customers.
    """

    def __init__(
        self,
        classes: Any,
        preemptive: bool = False,
        *,
        names: Any = None,
        count: Any = None,
        rule: means.Rule | None = None,
        overload: bool = False,
    ) -> None:
        self._classes = read_classes(classes, names, count)
        preemptive, overload = flag(preemptive, "preemptive"), flag(overload, "overload")
        if rule is not None:
            if not callable(rule) or preemptive:
                raise ModelError("A rule is a function of (i, j, waits), and does not preempt.")
            if len(listed(self._classes, "a rule").rates) > MAX_RULE_CLASSES:
                raise TooLarge(f"A rule takes at most {MAX_RULE_CLASSES} classes.")
        self._measures = ClassMeasures(self._classes, preemptive, rule, overload)

    def _plain_arguments(self, given: dict[str, Any]) -> dict[str, Any]:
        classes, read = given["classes"], self._classes
        if not isinstance(read, ListedClasses):
            return {}
        if isinstance(classes, dict):
            classes = list(classes.values())
        elif not isinstance(classes, list | tuple):
            classes = list(zip(read.rates, read.services, strict=True))
        return {"classes": classes, "names": read.labels, "count": None}

    def mean_wait(self, i: Any = None) -> Formula:
        """The mean time not in service: under preemption, the sojourn less the own service."""
        return self._ask("W", i)

    def mean_sojourn(self, i: Any = None, size: Any = None) -> Formula:
        """The mean time in the system; with a `size`, of a job that needs that much service."""
        if i is None and size is not None:
            raise ModelError("A size goes with a class, as in mean_sojourn(0, size=u).")
        return self._ask("T", i, size)

    def mean_number(self, i: Any = None) -> Formula:
        """The mean number in the system."""
        return self._ask("N", i)

    def mean_queue_length(self, i: Any = None) -> Formula:
        """The mean number that is present and not in service."""
        return self._ask("Q", i)

    def throughput(self, i: Any = None) -> Formula:
        """Departures per unit of time: for an unstable class, fewer than its arrivals."""
        return self._ask("X", i)

    def utilization(self, i: Any = None) -> Formula:
        """The share of the time that the server spends on the class."""
        return self._ask("U", i)

    def wait(self, i: Any) -> Distribution:
        """The distribution of the wait of a class, with its transform, moments and variance."""
        return self._distribution(measures.WAIT, i)

    def sojourn(self, i: Any) -> Distribution:
        """The distribution of the sojourn time of a class."""
        return self._distribution(measures.SOJOURN, i)

    def residual_work(self) -> Formula:
        """The mean of what is left of the service in progress, which is 0 at an idle server."""
        return self._measures.residual_work

    def conservation_law(self) -> Formula:
        """Σ ρᵢE[Wᵢ], which is the same for every order of service that does not preempt."""
        self._need_no_preemption("The conservation law for mean waits")
        classes, conditions = self._classes, all_stable(self._classes)
        few = isinstance(classes, ListedClasses) and classes.count <= WRITTEN_OUT
        waits = [self.mean_wait(label) for label in self._labels] if few else []
        argument = means.MeanDelays(
            "The conservation law", classes, conditions, self.residual_work()
        )
        return argument.conservation_law(waits)

    def optimal_order(self, costs: Any) -> order.Order:
        """The order of priorities that minimises Σ cᵢλᵢE[Wᵢ], for costs per customer and time."""
        self._need_no_preemption("The cμ rule")
        classes = listed(self._classes, "the best order")
        values, conditions = order.read_costs(classes, costs)
        conditions = merge(all_stable(classes), conditions)
        places = order.best_places(classes, values, conditions)
        best = order.Order(classes.labels[j] for j in places)
        pairs = {classes.labels[j]: (classes.rates[j], classes.services[j]) for j in places}
        preemptive = self._measures.preemptive
        best.queue, best.exchange = PriorityQueue(pairs, preemptive), order.exchange(preemptive)
        weights = [values[j] * classes.rates[j] for j in places]
        waits = [best.queue.mean_wait(label) for label in best]
        best.cost = order.least_cost(classes, conditions, weights, waits)
        return best

    def summary(self) -> Table:
        """The main measures of each class."""
        columns = (self.utilization, self.mean_wait, self.mean_sojourn, self.mean_number)

        def cell(measure: Callable[[Any], Formula], label: Any) -> Any:
            try:
                return measure(label)
            except UnstableError:
                return "unstable"

        general = isinstance(self._classes, IndexedClasses)
        i = free_symbol("i k", symbols_in(self._classes.conditions), integer=True, nonnegative=True)
        labels = [i] if general else self._labels
        rows = [[_cell(label), *(cell(m, label) for m in columns)] for label in labels]
        return Table(["class", *(m.__name__ for m in columns)], rows)

    def simulate(self, customers: int = 1_000_000, seed: int = 0) -> PrioritySimulation:
        """Simulate so many arrivals. The result estimates the measures, with 95% intervals."""
        if self._measures.rule:
            raise ModelError(
                "A rule gives mean numbers, not the order of service, so it cannot be simulated. "
                "Leave it out to simulate strict priorities."
            )
        preemptive, overload = self._measures.preemptive, self._measures.overload
        return PrioritySimulation(self._classes, preemptive, overload, customers, seed)

    def _page(self) -> Page:
        preempts = self._measures.preemptive
        kind = "Preemptive priorities" if preempts else "Priorities without preemption"
        kind = "Classes served by a rule" if self._measures.rule else kind
        if isinstance(self._classes, IndexedClasses):
            return [Paragraph(f"{kind}, with $#$ classes.", (self._classes.count,))]
        rows = zip(self._labels, self._classes.rates, self._classes.services, strict=True)
        cells = [
            [literal(label), rate, literal(subject_of(service))] for label, rate, service in rows
        ]
        return [Paragraph(f"{kind}."), Grid(["class", "arrival rate", "service"], cells)]

    @property
    def _labels(self) -> tuple[Any, ...]:
        return listed(self._classes, "a measure over all classes").labels

    def _ask(self, letter: str, i: Any, size: Any = None) -> Formula:
        k = None if i is None else self._classes.place(i)
        result = self._result(self._measures, letter, k, size)
        if not self._measures.outlasts_overload(letter, k):
            return result
        return with_overload(
            result, partial(self._result, self._measures.overloaded, letter, k, size)
        )

    def _distribution(self, time: measures.QueueMeasure, i: Any) -> Distribution:
        return with_advice(self._measures.distribution(time, i), f"{time.name}(i)")

    def _result(self, source: ClassMeasures, letter: str, k: Any, size: Any) -> Formula:
        u = None if size is None else exact(size, "the size")
        found = source.of_all(letter) if k is None else source.of_class(letter, k, u)
        return owned(assuming(found, inherited_from(size)), self)

    def _need_no_preemption(self, what: str) -> None:
        if self._measures.preemptive:
            services = listed(self._classes, "this result under preemption").services
            if any(exponential_rate(service) is None for service in services):
                raise NoClosedForm(f"{what} holds under preemption only for exponential service.")


def _cell(label: Any) -> Any:
    return label if isinstance(label, int | sympy.Basic) else literal(label)


def class_labels(queue: PriorityQueue) -> tuple[Any, ...]:
    """The labels of its classes; only that of the first if their number is a symbol."""
    return getattr(queue._classes, "labels", (0,))


@dataclass
class ClassMeasures:
    """A measure is named by its letter in `_MEASURES`, and a class by its index k."""

    classes: Classes
    preemptive: bool
    rule: means.Rule | None
    overload: bool
    _memo: Memo = field(default_factory=Memo, init=False)

    def of_class(self, letter: str, k: sympy.Expr, size: sympy.Expr | None = None) -> Formula:
        """A measure of class k, optionally for a job of known size.

        A symbol for the class or the size may be 0, although `qsym.symbols` declares it positive.
        """
        if k.is_Symbol and not self.classes.count.has(k):
            own = sympy.Symbol(k.name, integer=True, nonnegative=True)
            if own != k:
                return at_argument(self.of_class(letter, own, size), own, k)
        taken = names_in(k, symbols_in(self.classes.conditions))
        if isinstance(size, sympy.Symbol) and not names_in(size) & taken:
            own = sympy.Symbol(size.name, nonnegative=True)
            if own != size:
                return at_argument(self.of_class(letter, k, own), own, size)
        return self._memo((letter, k, size), lambda: self._derive(letter, k, size))

    def of_all(self, letter: str) -> Formula:
        if letter in "XU":
            return self._share(letter, None)
        classes = listed(self.classes, "a measure over all classes")
        d = means.begin(_MEASURES[letter].title, classes, all_stable(classes))
        parts = [d.recall(self.of_class(letter, sympy.S(k))) for k in range(classes.count)]
        total, reason = sympy.Add(*parts), "Sum over the classes."
        if letter in "WT":
            weighted = (rate * part for rate, part in zip(classes.rates, parts, strict=True))
            total = sympy.Add(*weighted) / sympy.Add(*classes.rates)
            reason = "Weight each class by its share of the arrivals."
        d.premise(f"E[{letter}]", total, reason)
        return conclude_by_terms(d, "Substitute the results.")

    def distribution(self, time: measures.QueueMeasure, i: Any) -> Distribution:
        classes = listed(self.classes, "the distribution of a waiting or sojourn time")
        if self.rule:
            raise NoClosedForm("A rule gives the mean waits only, not the distributions of times.")
        k = classes.place(i)
        served = classes.rate if self.preemptive else self._served[1]
        rates = [served(j) for j in range(classes.count)]
        delays = Delays(classes, self._conditions(k), rates, self.preemptive, int(k))
        return self._memo((time, k), lambda: delays.distribution(time))

    @cached_property
    def residual_work(self) -> Formula:
        return means.residual_work(self.classes, *self._served, self.classes.count - 1)

    def outlasts_overload(self, letter: str, k: sympy.Expr | None) -> bool:
        """Whether the measure stays finite, by another formula, if lower classes are unstable."""
        if self.overload or self.rule or isinstance(self.classes, IndexedClasses):
            return False
        return letter in "XU" or not (self.preemptive or k in (None, self.classes.count - 1))

    @cached_property
    def overloaded(self) -> ClassMeasures:
        return replace(self, overload=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return ClassMeasures, (self.classes, self.preemptive, self.rule, self.overload)

    @cached_property
    def _served(self) -> tuple[Conditions, means.Served]:
        """The conditions for the throughputs, and the throughput of each class."""
        classes = self.classes
        if self.rule or isinstance(classes, IndexedClasses):
            return all_stable(classes), classes.rate
        if not self.overload:
            with suppress(UnstableError):
                return all_stable(classes, advice=True), classes.rate
        return classes.conditions, throughputs(classes, classes.conditions).__getitem__

    def _conditions(self, k: sympy.Expr) -> Conditions:
        """The conditions under which class k has a steady state and its formula holds."""
        own = stable_through(self.classes, k)
        if self.preemptive:
            return own
        shared, _ = self._served
        implied = any(c.stability for c in shared)
        return merge((c for c in own if not (implied and c.stability)), shared)

    def _derive(self, letter: str, k: sympy.Expr, size: sympy.Expr | None) -> Formula:
        if letter in "XU":
            return self._share(letter, k)
        classes, conditions = self.classes, self._conditions(k)
        if size is not None:
            conditions = merge(conditions, nonnegative(size, "the size"))
        title = f"{_MEASURES[letter].title} of {classes.called(k)}"
        if letter == "T" and self.preemptive:
            residual = means.residual_work(classes, conditions, classes.rate, k)
            return means.MeanDelays(title, classes, conditions, residual).preempted_sojourn(k, size)
        if letter == "W" and not self.preemptive:
            delays = means.MeanDelays(title, classes, conditions, self.residual_work)
            if isinstance(classes, ListedClasses) and (self.rule or k < WRITTEN_OUT):
                return delays.wait_by_rule(self.rule, int(k))
            return delays.wait_by_induction(k)

        d, label = means.begin(title, classes, conditions), means.measure(letter, classes, k, size)
        own = classes.moment(k) if size is None else size
        time = d.recall(self.of_class("T" if letter in "WN" else "W", k))
        if letter == "T":
            little.sojourn_from_wait.state(d, label, time, own)
            return conclude_by_terms(d, "Substitute the wait.")
        if letter == "W":
            reason = "The wait is the sojourn time minus the job's own service."
            d.premise(label, time - own, reason)
            return conclude_by_terms(d, "Substitute the sojourn.")
        relation = little.number if letter == "N" else little.queue_length
        relation.state(d, label, classes.rate(k), time)
        return conclude_by_terms(d, "Multiply out.")

    def _share(self, letter: str, k: sympy.Expr | None) -> Formula:
        """The throughput or the utilization, of one class or of all."""
        classes, (conditions, served) = self.classes, self._served

        def share(j: Any) -> sympy.Expr:
            return served(j) * (classes.moment(j) if letter == "U" else 1)

        if k is None:
            label, value = name(letter), classes.total(share, classes.count - 1)
        else:
            label, value = function(f"{letter}_{{#}}")(k + self.classes.first), share(k)
            conditions = merge(classes.valid(k), conditions)
        d = means.begin(_MEASURES[letter].title, classes, conditions)
        reason = "A class is served at its arrival rate, if the higher classes leave enough time."
        d.premise(label, d.tidy(value), reason)
        return d.result()


def with_overload(formula: Formula, wider: Callable[[], Formula]) -> Formula:
    """`wider` derives the same measure without the condition that the total load is below 1."""
    if not any(condition.stability for condition in conditions_of(formula)):
        return formula
    result = _TwoForms.__new__(_TwoForms)
    vars(result).update(vars(formula), _wider=wider)
    return result


class _TwoForms(Formula):
    """A result in Cobham's form that also accepts values that overload the lower classes.

    Its `conditions` are those of its `expr`. Outside them, `subs` and `compile` use another
    formula, and the display says so.
    """

    _wider: Callable[[], Formula]

    def subs(self, values: Any = None, value: Any = None, /, **named: Any) -> Formula:
        """Substitute values. If they overload the server, the result is derived for that case."""
        given = read_values(
            parameters_of(self), values, value, named, lambda: abbreviations_of(self)
        )
        wider = partial(_at, self._wider, *given)
        try:
            return with_overload(with_values(self, *given), wider)
        except UnstableError:
            return wider()

    def compile(self, *symbols_or_names: Any, invalid: str = "raise") -> Callable[..., Any]:
        """A fast function that holds wherever the class itself has a steady state."""
        return self._wider().compile(*symbols_or_names, invalid=invalid)

    def _widest(self) -> Formula:
        return self._wider()

    def _page(self) -> Page:
        beyond = "At a higher load, subs and compile use the formula of overload=True."
        return [*super()._page(), Paragraph(beyond)]

    def __copy__(self) -> Formula:
        return with_overload(super().__copy__(), self._wider)

    def __reduce__(self) -> tuple[Any, ...]:
        return with_overload, (super().__copy__(), self._wider)


def _at(wider: Callable[[], Formula], given: Values, inherited: Conditions) -> Formula:
    return with_values(wider(), given, inherited)

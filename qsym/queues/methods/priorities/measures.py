"""Choose the method and the conditions for each measure of a priority queue."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, merge, nonnegative, symbols_in
from qsym.algebra.letters import names_in
from qsym.algebra.memo import Memo, cached_property
from qsym.algebra.names import function, name
from qsym.distributions import Distribution
from qsym.errors import NoClosedForm, UnstableError
from qsym.formula import Formula, at_argument
from qsym.markov import little
from qsym.queues.measures import (
    MEAN_NUMBER,
    MEAN_QUEUE_LENGTH,
    MEAN_SOJOURN,
    MEAN_WAIT,
    THROUGHPUT,
    UTILIZATION,
    Measure,
)
from qsym.queues.methods.mg1.mean_values import conclude_by_terms
from qsym.queues.methods.priorities import means
from qsym.queues.methods.priorities.classes import (
    Classes,
    IndexedClasses,
    ListedClasses,
    all_stable,
    listed,
    stable_through,
    throughputs,
)
from qsym.queues.methods.priorities.delays import Delays

WRITTEN_OUT = 4
"""From this place on, the wait of a class is derived by induction."""
_MEASURES = {
    "W": MEAN_WAIT,
    "T": MEAN_SOJOURN,
    "N": MEAN_NUMBER,
    "Q": MEAN_QUEUE_LENGTH,
    "X": THROUGHPUT,
    "U": UTILIZATION,
}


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
        total, reason = sympy.Add(*parts), "Add up the classes."
        if letter in "WT":
            weighted = (rate * part for rate, part in zip(classes.rates, parts, strict=True))
            total = sympy.Add(*weighted) / sympy.Add(*classes.rates)
            reason = "Weight each class with its share of the arrivals."
        d.premise(f"E[{letter}]", total, reason)
        return conclude_by_terms(d, "Put in the results.")

    def distribution(self, time: Measure, i: Any) -> Distribution:
        classes = listed(self.classes, "the law of a waiting or sojourn time")
        if self.rule:
            raise NoClosedForm(
                "A rule gives the mean waits only, not the law of a wait or sojourn."
            )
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
    def overloaded(self) -> "ClassMeasures":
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
        if letter == "T" and self.preemptive:
            return means.preempted_sojourn(classes, conditions, k, size)
        if letter == "W" and not self.preemptive:
            if isinstance(classes, ListedClasses) and (self.rule or k < WRITTEN_OUT):
                return means.wait_by_rule(
                    classes, conditions, self.residual_work, self.rule, int(k)
                )
            return means.wait_by_induction(classes, conditions, self.residual_work, k)

        d = means.begin(f"{_MEASURES[letter].title} of {classes.called(k)}", classes, conditions)
        label, own = (
            means.measure(letter, classes, k, size),
            classes.moment(k) if size is None else size,
        )
        time = d.recall(self.of_class("T" if letter in "WN" else "W", k))
        if letter == "T":
            little.sojourn_from_wait.state(d, label, time, own)
            return conclude_by_terms(d, "Put in the wait.")
        if letter == "W":
            reason = "The wait is the part of the sojourn that is not the job's own service."
            d.premise(label, time - own, reason)
            return conclude_by_terms(d, "Put in the sojourn.")
        d.premise(label, little.number(classes.rate(k), time), "Little's law.")
        return conclude_by_terms(d, "Multiply out.")

    def _share(self, letter: str, k: sympy.Expr | None) -> Formula:
        """The throughput or the utilization, of one class or of all."""
        classes, (conditions, served) = self.classes, self._served

        def share(j: Any) -> sympy.Expr:
            return served(j) * (classes.moment(j) if letter == "U" else 1)

        if k is None:
            label, value = name(letter), classes.total(share, classes.count - 1)
        else:
            label, value = function(f"{letter}_{{#}}")(k), share(k)
            conditions = merge(classes.valid(k), conditions)
        d = means.begin(_MEASURES[letter].title, classes, conditions)
        reason = "A class is served as it arrives, as far as the higher classes leave it time."
        d.premise(label, d.tidy(value), reason)
        return d.result()

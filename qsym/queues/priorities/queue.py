"""The priority queue that users build and ask."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, merge, nonnegative, symbols_in
from qsym.algebra.exact import exact
from qsym.algebra.names import function, name
from qsym.distributions import Distribution, exponential_rate
from qsym.distributions.arguments import flag
from qsym.errors import ModelError, NoClosedForm, TooLarge, UnstableError
from qsym.formula import Formula, Table, at_argument
from qsym.formula.render.page import Displayed, Grid, Page, Paragraph, literal
from qsym.queues.priorities import means, order
from qsym.queues.priorities.classes import (
    Indexed,
    Listed,
    all_stable,
    listed,
    read_classes,
    stable_through,
    throughputs,
)
from qsym.queues.priorities.delays import Delays
from qsym.queues.priorities.overload import with_overload

MAX_RULE_CLASSES = 30
_WRITTEN_OUT = 4
"""With more classes above it than this, the wait of a class is derived by induction."""


class PriorityQueue(Displayed):
    """One server with several Poisson classes, the first highest; FCFS within a class.

    Args:
        classes: A list of pairs (arrival rate, service law), or a dict of them by name. A symbol
            stands for that many general classes; a function of the index, with `count`, for
            classes that follow a pattern.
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
        self._preemptive, self._rule, self._overload = preemptive, rule, overload
        self._results: dict[Any, Any] = {}

    def mean_wait(self, i: Any = None) -> Formula:
        """The mean time not in service: under preemption, the sojourn less the own service."""
        if i is None:
            return self._overall("W", "Mean wait", self.mean_wait, per_customer=True)
        return self._or_overloaded(self._of_class("wait", i, self._mean_wait), "mean_wait", i)

    def mean_sojourn(self, i: Any = None, size: Any = None) -> Formula:
        """The mean time in the system; with a `size`, of a job that needs that much service."""
        if i is None:
            each = lambda j: self.mean_sojourn(j, size)  # noqa: E731
            if size is not None:
                raise ModelError("A size goes with a class, as in mean_sojourn(0, size=u).")
            return self._overall("T", "Mean sojourn time", each, per_customer=True)
        size = None if size is None else exact(size, "the size")
        stay = self._of_class(("sojourn", size), i, lambda k: self._of_size(k, size))
        return self._or_overloaded(stay, "mean_sojourn", i, size)

    def mean_number(self, i: Any = None) -> Formula:
        """The mean number in the system."""
        return self._little(
            "N", "Mean number in the system", self.mean_number, self.mean_sojourn, i
        )

    def mean_queue_length(self, i: Any = None) -> Formula:
        """The mean number that is present and not in service."""
        return self._little("Q", "Mean queue length", self.mean_queue_length, self.mean_wait, i)

    def throughput(self, i: Any = None) -> Formula:
        """Departures per unit of time: for an unstable class, fewer than its arrivals."""
        return self._or_overloaded(self._share("X", "Throughput", i, lambda j: 1), "throughput", i)

    def utilization(self, i: Any = None) -> Formula:
        """The share of the time that the server spends on the class."""
        share = self._share("U", "Utilization", i, self._classes.moment)
        return self._or_overloaded(share, "utilization", i)

    def wait(self, i: Any) -> Distribution:
        """The law of the wait of a class, with its transform, moments and variance."""
        return self._law("W", i)

    def sojourn(self, i: Any) -> Distribution:
        """The law of the sojourn time of a class."""
        return self._law("T", i)

    def residual_work(self) -> Formula:
        """The mean of what is left of the service in progress, which is 0 at an idle server."""
        conditions, served = self._served()
        return self._once(
            "residual",
            lambda: means.residual_work(self._classes, conditions, served, self._classes.count - 1),
        )

    def conservation_law(self) -> Formula:
        """Σ ρᵢE[Wᵢ], which is the same for every order of service that does not preempt."""
        self._need_no_preemption("The conservation law for mean waits")
        classes, conditions = self._classes, all_stable(self._classes)
        few = isinstance(classes, Listed) and classes.count <= _WRITTEN_OUT
        waits = [self.mean_wait(label) for label in self._labels] if few else []
        return means.conservation_law(classes, conditions, self.residual_work(), waits)

    def optimal_order(self, costs: Any) -> order.Order:
        """The order of priorities that minimises Σ cᵢλᵢE[Wᵢ], for costs per customer and time."""
        self._need_no_preemption("The cμ rule")
        classes = listed(self._classes, "the best order")
        values, conditions = order.read_costs(classes, costs)
        conditions = merge(all_stable(classes), conditions)
        places = order.best_places(classes, values, conditions)
        best = order.Order(classes.labels[j] for j in places)
        pairs = {classes.labels[j]: (classes.rates[j], classes.laws[j]) for j in places}
        best.queue, best.exchange = PriorityQueue(pairs, self._preemptive), order.exchange()
        page = means.sheet("The least waiting cost", classes, conditions)
        waits = [page.recall(best.queue.mean_wait(label)) for label in best]
        terms = [values[j] * classes.rates[j] * w for j, w in zip(places, waits, strict=True)]
        page.premise(
            page.symbol("C"), sympy.Add(*terms), "Each who waits costs at the class's rate."
        )
        best.cost = page.put_in("Put in the waits.")
        return best

    def summary(self) -> Table:
        """The main measures of each class."""
        measures = (self.utilization, self.mean_wait, self.mean_sojourn, self.mean_number)

        def cell(measure: Callable[[Any], Formula], label: Any) -> Any:
            try:
                return measure(label)
            except UnstableError:
                return "unstable"

        general = isinstance(self._classes, Indexed)
        labels = [sympy.Symbol("i", integer=True, nonnegative=True)] if general else self._labels
        rows = [[_cell(label), *(cell(m, label) for m in measures)] for label in labels]
        return Table(["class", *(m.__name__ for m in measures)], rows)

    def _page(self) -> Page:
        kind = "Preemptive priorities" if self._preemptive else "Priorities without preemption"
        kind = "Classes served by a rule" if self._rule else kind
        if isinstance(self._classes, Indexed):
            return [Paragraph(f"{kind}, with $#$ classes.", (self._classes.count,))]
        rows = zip(self._labels, self._classes.rates, self._classes.laws, strict=True)
        cells = [[literal(label), rate, literal(law._subject)] for label, rate, law in rows]
        return [Paragraph(f"{kind}."), Grid(["class", "arrival rate", "service"], cells)]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_results": {}}

    @property
    def _labels(self) -> tuple[Any, ...]:
        return listed(self._classes, "a measure over all classes").labels

    def _once(self, key: Any, compute: Callable[[], Any]) -> Any:
        if key not in self._results:
            self._results[key] = compute()
        return self._results[key]

    def _of_class(self, key: Any, i: Any, derive: Callable[[sympy.Expr], Formula]) -> Formula:
        """A symbol for the class may be 0, although `qsym.symbols` makes it positive."""
        k = self._classes.place(i)
        own = sympy.Symbol(k.name, integer=True, nonnegative=True) if k.is_Symbol else k
        if own.is_Symbol and self._classes.count.has(k):
            own = k
        result = self._once((key, own), lambda: derive(own))
        return self._own(result if own == k else at_argument(result, own, k))

    def _own(self, result: Formula) -> Formula:
        """Marked as this queue's, so that `check` can look at its other measures."""
        result = copy.copy(result)
        result._owner = self
        return result

    def _or_overloaded(self, result: Formula, measure: str, *arguments: Any) -> Formula:
        """The result, with what it is where lower classes are unstable, if that is another."""
        if self._overload or self._rule or isinstance(self._classes, Indexed):
            return result
        if measure.startswith("mean") and (
            self._preemptive or self._classes.place(arguments[0]) == self._classes.count - 1
        ):
            return result
        twin = self._once("overloaded", lambda: copy.copy(self))
        twin._overload = True
        return with_overload(result, partial(getattr(twin, measure), *arguments))

    def _served(self) -> tuple[Conditions, Callable[[Any], sympy.Expr]]:
        """The throughput of each class, and the conditions under which it is that."""

        def find() -> tuple[Conditions, Callable[[Any], sympy.Expr]]:
            classes = self._classes
            if self._rule or isinstance(classes, Indexed):
                return all_stable(classes), classes.rate
            if not self._overload:
                try:
                    return all_stable(classes, advice=True), classes.rate
                except UnstableError:
                    pass
            rates = throughputs(classes, classes.conditions)
            return classes.conditions, lambda j: rates[j]

        return self._once("served", find)

    def _conditions(self, k: sympy.Expr) -> Conditions:
        """For class k to have a steady state, and for its formula to hold."""
        if self._preemptive:
            return stable_through(self._classes, k)
        own, (shared, _) = stable_through(self._classes, k), self._served()
        implied = any(c.stability for c in shared)
        return merge((c for c in own if not (implied and c.stability)), shared)

    def _mean_wait(self, k: sympy.Expr) -> Formula:
        classes, conditions = self._classes, self._conditions(k)
        if self._preemptive:
            page = means.sheet(f"Mean wait of {classes.called(k)}", classes, conditions)
            stay = page.recall(
                self._once((("sojourn", None), k), lambda: self._mean_sojourn(k, None))
            )
            reason = "The wait is the part of the sojourn that is not the job's own service."
            page.premise(means.measure("W", classes, k), stay - classes.moment(k), reason)
            return page.put_in("Put in the sojourn.")
        if isinstance(classes, Listed) and (self._rule or k < _WRITTEN_OUT):
            return means.wait_by_rule(classes, conditions, self.residual_work(), self._rule, int(k))
        return means.wait_by_induction(classes, conditions, self.residual_work(), k)

    def _of_size(self, k: sympy.Expr, size: sympy.Expr | None) -> Formula:
        """A symbol for the size may be 0 too, unless it is a parameter of the model."""
        taken = {x.name for x in symbols_in(self._conditions(k))}
        if not isinstance(size, sympy.Symbol) or size.name in taken | set(map(str, k.free_symbols)):
            return self._mean_sojourn(k, size)
        own = sympy.Symbol(size.name, nonnegative=True)
        return at_argument(self._mean_sojourn(k, own), own, size)

    def _mean_sojourn(self, k: sympy.Expr, size: sympy.Expr | None) -> Formula:
        classes = self._classes
        conditions = merge(
            self._conditions(k), () if size is None else nonnegative(size, "the size")
        )
        if self._preemptive:
            return means.preempted_sojourn(classes, conditions, k, size)
        page = means.sheet(f"Mean sojourn time of {classes.called(k)}", classes, conditions)
        wait = page.recall(self._once(("wait", k), lambda: self._mean_wait(k)))
        own = classes.moment(k) if size is None else size
        page.premise(
            means.measure("T", classes, k, size), wait + own, "A sojourn is a wait and a service."
        )
        return page.put_in("Put in the wait.")

    def _little(self, letter: str, title: str, number: Any, time: Any, i: Any) -> Formula:
        if i is None:
            return self._overall(letter, title, number, per_customer=False)

        def derive(k: sympy.Expr) -> Formula:
            classes = self._classes
            page = means.sheet(f"{title} of {classes.called(k)}", classes, ())
            stay = page.recall(time(classes.labels[k] if isinstance(classes, Listed) else k))
            page.premise(means.measure(letter, classes, k), classes.rate(k) * stay, "Little's law.")
            return page.put_in("Multiply out.")

        return self._or_overloaded(self._of_class(letter, i, derive), number.__name__, i)

    def _overall(self, letter: str, title: str, each: Any, per_customer: bool) -> Formula:
        classes = listed(self._classes, "a measure over all classes")
        page = means.sheet(title, classes, all_stable(classes))
        parts = [page.recall(each(label)) for label in classes.labels]
        total, reason = sympy.Add(*parts), "Add up the classes."
        if per_customer:
            weighted = (rate * part for rate, part in zip(classes.rates, parts, strict=True))
            total = sympy.Add(*weighted) / sympy.Add(*classes.rates)
            reason = "Weight each class with its share of the arrivals."
        page.premise(f"E[{letter}]", total, reason)
        return self._own(page.put_in("Put in the results."))

    def _share(self, letter: str, title: str, i: Any, weight: Callable[[Any], Any]) -> Formula:
        classes, (conditions, served) = self._classes, self._served()

        def derive(k: sympy.Expr | None) -> Formula:
            if k is None:
                label, valid = name(letter), classes.conditions
                value = classes.total(lambda j: served(j) * weight(j), classes.count - 1)
            else:
                label, valid = function(f"{letter}_{{#}}")(k), classes.valid(k)
                value = served(k) * weight(k)
            page = means.sheet(title, classes, merge(valid, conditions))
            reason = "A class is served as it arrives, as far as the higher classes leave it time."
            page.premise(label, page.neat(value), reason)
            return page.result()

        return derive(None) if i is None else self._of_class(letter, i, derive)

    def _law(self, letter: str, i: Any) -> Distribution:
        classes = listed(self._classes, "the law of a waiting or sojourn time")
        if self._rule:
            raise NoClosedForm(
                "A rule gives the mean waits only, not the law of a wait or sojourn."
            )
        k = classes.place(i)
        served = classes.rate if self._preemptive else self._served()[1]
        rates = [served(j) for j in range(len(classes.rates))]
        delays = Delays(classes, self._conditions(k), rates, self._preemptive, int(k))
        return self._once((letter, "law", k), lambda: delays.law(letter))

    def _need_no_preemption(self, what: str) -> None:
        if self._preemptive:
            laws = listed(self._classes, "this result under preemption").laws
            if any(exponential_rate(law) is None for law in laws):
                raise NoClosedForm(f"{what} holds under preemption only for exponential service.")


def _cell(label: Any) -> Any:
    return label if isinstance(label, int | sympy.Basic) else literal(label)

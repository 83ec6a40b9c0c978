"""The classes of a priority queue, read and checked: a list, or a formula in the class index."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy

from qsym.algebra.arguments import is_array, is_iterable
from qsym.algebra.conditions import (
    Condition,
    Conditions,
    declared_labels,
    merge,
    positive,
    relations,
    require,
    stable,
    symbols_in,
    whole,
)
from qsym.algebra.exact import exact
from qsym.algebra.letters import free_symbol
from qsym.algebra.memo import cached_property
from qsym.algebra.names import function, quote
from qsym.algebra.region import decide, sign
from qsym.algebra.text import text
from qsym.algebra.tidy import tidy
from qsym.algebra.unknowns import Declaration
from qsym.distributions import (
    Distribution,
    conditions_on,
    exponential_rate,
    is_signed,
    moment_of,
    subject_of,
)
from qsym.errors import ModelError, NoClosedForm, TooLarge, suggestion
from qsym.formula import inherited_from
from qsym.formula.render.page import literal
from qsym.queues.methods.mg1.notation import finite_mean

MAX_CLASSES = 100
_SUBSCRIPT = re.compile(r"(?<![\d^])(\d+)\}?$")
_FORM = "A class is a pair (arrival rate, service distribution), as in (0.3, qsym.Exponential(1))"
_ALL = "for all classes together (for the high classes of an overloaded server, use overload=True)"


@dataclass(frozen=True)
class ListedClasses:
    """Classes that are given one by one. The first has the highest priority."""

    rates: tuple[sympy.Expr, ...]
    services: tuple[Distribution, ...]
    labels: tuple[Any, ...]
    inherited: Conditions = ()
    """The conditions that come with rates that were given as Formulas or distributions."""

    @property
    def count(self) -> sympy.Expr:
        return sympy.Integer(len(self.rates))

    @cached_property
    def conditions(self) -> Conditions:
        rates = (
            positive(r, f"the arrival rate of {self.called(j)}") for j, r in enumerate(self.rates)
        )
        return merge(self.inherited, *rates, *(conditions_on(service) for service in self.services))

    def place(self, label: Any) -> sympy.Expr:
        """The index of the class that a user means by a name or a number."""
        if not isinstance(label, bool) and not is_array(label):
            for j, own in enumerate(self.labels):
                if own == label or isinstance(label, str) and str(own) == label:
                    return sympy.Integer(j)
            if hasattr(label, "__index__") and 0 <= label < len(self.labels):
                return sympy.Integer(label)
        names = [str(own) for own in self.labels]
        shown = ", ".join(names if len(names) <= 12 else [*names[:3], "...", names[-1]])
        raise ModelError(
            f"There is no class {label!r}.{suggestion(str(label), names)} The classes are: {shown}."
        )

    @cached_property
    def first(self) -> int:
        """The number that is printed for the first class: 1 if the user's symbols count from 1."""
        if self.labels != tuple(range(len(self.labels))):
            return 0
        own = [
            rate.free_symbols | symbols_in(known) | set(declared_labels(known))
            for rate, known in zip(self.rates, map(conditions_on, self.services), strict=True)
        ]
        shared = set.intersection(*own) if len(own) > 1 else set()
        ends = ((j, _SUBSCRIPT.search(str(x))) for j, xs in enumerate(own) for x in xs - shared)
        return int({int(end[1]) - j for j, end in ends if end} == {1})

    def called(self, j: Any) -> str:
        return f"class {literal(j + 1 if self.first else self.labels[j])}"

    def tag(self, j: Any) -> str:
        """The class as a subscript."""
        return "{" + quote(j + 1 if self.first else self.labels[j]) + "}"

    def rate(self, j: Any) -> sympy.Expr:
        return self.rates[j]

    def moment(self, j: Any, k: int = 1) -> sympy.Expr:
        return moment_of(self.services[j], k)

    def total(self, term: Callable[[Any], sympy.Expr], last: Any) -> sympy.Expr:
        """The sum over the classes 0 to `last`."""
        return sympy.Add(*map(term, range(last + 1)))

    def valid(self, j: Any) -> Conditions:
        """The conditions under which there is a class j."""
        return self.conditions


@dataclass(frozen=True)
class IndexedClasses:
    """A number of classes, which may be a symbol, with a rate and moments that depend on j."""

    count: sympy.Expr
    index: sympy.Symbol
    rates: sympy.Expr
    moments: tuple[sympy.Expr, sympy.Expr]
    conditions: Conditions
    first = 0

    def place(self, label: Any) -> sympy.Expr:
        j = exact(label, "the class")
        self.valid(j)
        return j

    def called(self, j: Any) -> str:
        return f"class {literal(text(sympy.S(j)))}"

    def tag(self, j: Any) -> str:
        return "{" + str(j) + "}"

    def rate(self, j: Any) -> sympy.Expr:
        return self.rates.subs(self.index, j)

    def moment(self, j: Any, k: int = 1) -> sympy.Expr:
        return self.moments[k - 1].subs(self.index, j)

    def total(self, term: Callable[[Any], sympy.Expr], last: Any) -> sympy.Expr:
        body = term(self.index)
        if last == -1 or not body.has(self.index):
            return (last + 1) * body
        return term(0) if last == 0 else sympy.Sum(body, (self.index, 0, last))

    def valid(self, j: Any) -> Conditions:
        exists = require(j, "<=", self.count - 1, "for there to be such a class; they count from 0")
        return merge(self.conditions, whole(j, "the class", 0), exists)


Classes = ListedClasses | IndexedClasses


def load(classes: Classes, last: Any) -> sympy.Expr:
    """The load of the classes 0 to `last`."""
    return classes.total(lambda j: tidy(classes.rate(j) * classes.moment(j)), last)


def stable_through(classes: Classes, last: Any) -> Conditions:
    purpose = f"for {classes.called(last)}"
    return merge(classes.valid(last), stable(load(classes, last), "sigma < 1", purpose))


def all_stable(classes: Classes, advice: bool = False) -> Conditions:
    found = stable(load(classes, classes.count - 1), "rho < 1", _ALL if advice else "")
    return merge(classes.conditions, found)


def throughputs(classes: ListedClasses, conditions: Conditions) -> list[sympy.Expr]:
    """The throughput of each class: its arrival rate, or less if the higher classes leave less."""
    region, found, left = relations(conditions), [], sympy.S.One
    for j, rate in enumerate(classes.rates):
        finite_mean(classes.services[j], f"a service of {classes.called(j)}")
        mean = classes.moment(j)
        enough = decide(sympy.Le(rate * mean, left, evaluate=False), region)
        some = decide(sympy.Gt(left, 0, evaluate=False), region)
        if enough:
            found.append(rate)
        elif some is False:
            found.append(sympy.S.Zero)
        else:
            spare = (left if some else sympy.Max(left, 0)) / mean
            found.append(spare if enough is False else sympy.Min(rate, spare))
        left -= rate * mean
    return found


def listed(classes: Classes, measure: str) -> ListedClasses:
    if isinstance(classes, IndexedClasses):
        raise NoClosedForm(f"For {measure}, list the classes one by one.")
    return classes


def read_classes(classes: Any, names: Any, count: Any) -> Classes:
    if callable(classes) and not isinstance(classes, sympy.Basic | Distribution):
        if count is None:
            raise ModelError("Classes that are given by a function need their number, as count=p.")
        number = exact(count, "the number of classes")
        whole(number, "the number of classes")
        if not number.is_Integer or number > MAX_CLASSES:
            return _indexed(number, classes, names)
        classes = [classes(sympy.Integer(j)) for j in range(number)]
    elif count is not None:
        raise ModelError("count goes only with a function that gives the classes.")
    if isinstance(classes, sympy.Expr) and not classes.is_number:
        return _indexed(classes, None, names)
    if isinstance(classes, Mapping):
        if names is not None:
            raise ModelError("A dict of classes has their names already.")
        names, classes = list(classes), list(classes.values())
    return _listed(classes, names)


def _listed(classes: Any, names: Any) -> ListedClasses:
    if isinstance(classes, str) or not is_iterable(classes) or not (given := list(classes)):
        raise ModelError(f"PriorityQueue needs a list of classes, not {classes!r}. {_FORM}.")
    if len(given) > MAX_CLASSES:
        raise TooLarge(
            f"{len(given):,} classes are past the limit of {MAX_CLASSES}. "
            "Give them as a function of the index, with count."
        )
    several = is_iterable(names) and not isinstance(names, str)
    labels = tuple(names) if several else tuple(range(len(given))) if names is None else ()
    if not len(labels) == len(set(map(str, labels))) == len(given):
        raise ModelError(
            f"There must be {len(given)} distinct names, one for each class, not {names!r}."
        )
    rates, services, carried = zip(*map(_read_class, given), strict=True)
    found = ListedClasses(rates, services, labels, merge(*carried))
    found.conditions  # noqa: B018
    return found


def _read_class(entry: Any) -> tuple[sympy.Expr, Distribution, Conditions]:
    """The rate, the service distribution, and the conditions that come with the rate."""
    if not (isinstance(entry, Sequence) and len(entry) == 2 and isinstance(entry[1], Distribution)):
        raise ModelError(f"{_FORM}, not {entry!r}.")
    rate, service = entry
    inherited = conditions_on(rate) if isinstance(rate, Distribution) else inherited_from(rate)
    if isinstance(rate, Distribution) and (rate := exponential_rate(rate)) is None:
        raise ModelError(f"The arrivals of a class are Poisson. {_FORM}.")
    if is_signed(service):
        raise ModelError(
            f"{subject_of(service)} takes negative values, so it cannot be a service time."
        )
    return exact(rate, "the arrival rate of a class"), service, inherited


def _indexed(count: sympy.Expr, make: Any, names: Any) -> IndexedClasses:
    if names is not None:
        raise ModelError("Names go only with classes that are listed.")
    conditions = whole(count, "the number of classes")
    j = free_symbol("j k", count, integer=True, nonnegative=True)
    if make is None:
        rate, first, second = (
            function(template, positive=True)(j)
            for template in ("lambda_{#}", "E[S_{#}]", "E[S_{#}^2]")
        )
        return IndexedClasses(count, j, rate, (first, second), conditions)
    index = sympy.Dummy("j", integer=True, nonnegative=True)
    rate, service, inherited = _read_class(make(index))
    own = merge(inherited, positive(rate, "the arrival rate of a class"), conditions_on(service))
    j = free_symbol("j k", count, symbols_in(own) - {index}, integer=True, nonnegative=True)
    for condition in own:
        for each in condition.at({index: j}):
            conditions = merge(conditions, _for_all(each, j, count - 1))
    rate, first, second = (
        x.subs(index, j) for x in (rate, moment_of(service), moment_of(service, 2))
    )
    return IndexedClasses(count, j, rate, (first, second), conditions)


def _for_all(condition: Condition, j: sympy.Symbol, last: sympy.Expr) -> Conditions:
    """The condition for all j from 0 to `last`. If it is monotone in j, the two ends suffice."""
    relation = condition.relation
    ends = merge(condition.at({j: sympy.S.Zero}), condition.at({j: last}))
    if isinstance(relation, Declaration) and relation.has(j):
        raise ModelError(
            "Classes with different General distributions cannot share one name. List them, each "
            "with a name of its own, or give only their number, as in PriorityQueue(p)."
        )
    if condition.vacuous or not relation.has(j) or not relation.is_Relational:
        return ends
    region = (*relations(ends), j <= last)
    if sign((relation.lhs - relation.rhs).diff(j), region) or decide(relation, region):
        return ends
    failures = sympy.Sum(sympy.Piecewise((0, relation), (1, True)), (j, 0, last))
    return merge(ends, require(failures, "<", 1, f"{condition.purpose}, in every class"))

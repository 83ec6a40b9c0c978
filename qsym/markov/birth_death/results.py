"""How a measure becomes a `Formula`, and a random variable a `Distribution`.

The value of a result is found at once, in the form that is best evaluated. Its steps are written
only on demand, and `verify` confirms that they reach that value.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import sympy

from qsym.algebra.conditions import Condition, merge, relations
from qsym.algebra.distribution_names import quantity_name
from qsym.algebra.names import name
from qsym.algebra.special import close
from qsym.algebra.sums import size
from qsym.algebra.tidy import tidy
from qsym.distributions import Derived, Distribution
from qsym.errors import NoClosedForm
from qsym.formula import (
    RIGHT,
    Derivation,
    Equal,
    Formula,
    Step,
    amend,
    conditions_of,
    deferred,
    formula_of,
    include,
    revised,
    value_of,
    with_values,
    written_steps,
)
from qsym.formula.namesakes import primed_while
from qsym.markov.birth_death.process import Process, Span
from qsym.markov.birth_death.stationary import is_too_large, stationary
from qsym.markov.birth_death.sums import Sums, substituted
from qsym.markov.little import MeanRelation

_DIVERGES = "The probabilities fall so slowly that the sum diverges, by Raabe's test."
_MOST_STEPS = 13
"""A result with more steps than this is recalled, and its steps are not repeated."""
_TOO_LONG = 45
"""A result that would be longer than this is left in terms of the results before it."""
_TITLES = {
    "lst": "Transform",
    "pgf": "Generating function",
    "pdf": "Density",
    "pmf": "Distribution",
    "cdf": "Distribution function",
    "sf": "Tail",
}


@dataclass(frozen=True)
class Quantity:
    """The name and title of a result. Each method is one way in which its steps can go."""

    process: Process
    name: sympy.Expr
    title: str

    def __post_init__(self) -> None:
        """A user's plain ``Symbol("X")`` must not be taken for the throughput."""
        object.__setattr__(self, "name", primed_while(self.name, self.process.symbols.__contains__))

    def derived(
        self,
        value: sympy.Expr,
        write: Callable[[Derivation], object],
        conditions: Iterable[Condition] = (),
    ) -> Formula:
        """The result with this value, whose steps `write` adds to an empty derivation."""
        process = self.process
        title, needed = f"{self.title} of {process.subject}", merge(process.conditions, conditions)

        def steps() -> Derivation:
            d = Derivation(title, needed)
            write(d)
            if not process.symbols and d.steps[-1].rhs.free_symbols - self.name.free_symbols:
                reason = "Substitute the numbers."
                d.derive(self.name, tidy(close(value), relations(needed)), reason)
            return d

        showable = bool(process.symbols) and not is_too_large(process)
        return deferred(self.name, value, title, needed, steps, shown_by_steps=showable)

    def summed(
        self,
        value: sympy.Expr,
        write: Callable[[Sums], object],
        conditions: Iterable[Condition] = (),
    ) -> Formula:
        """The same, where `write` continues from the stationary distribution."""
        return self.derived(value, lambda d: write(stationary(d, self.process)), conditions)

    def stated(self, value: sympy.Expr, reason: str) -> Formula:
        """A result that the model gives outright."""
        return self.derived(value, lambda d: d.premise(self.name, value, reason))

    def expectation(
        self,
        span: Span,
        reason: str,
        before: Callable[[Sums], object] | None = None,
        value: sympy.Expr | None = None,
    ) -> Formula:
        """The mean of a function of the state, after the steps that `before` writes."""
        process, finite = self.process, self.process.finiteness(span)
        if finite is None:
            return self.stated(sympy.oo, _DIVERGES)

        def write(sums: Sums) -> None:
            if before:
                before(sums)
            sums.evaluate(self.name, sums.over(span), reason)

        value = process.average(span) if value is None else value
        return self.summed(value, write, (*process.windows(span)[1], *finite))

    def combined(
        self, relation: MeanRelation, *given: Formula | sympy.Expr, value: sympy.Expr | None = None
    ) -> Formula:
        """A result in terms of other results and of parameters, as by Little's law.

        The steps continue those of the first result, and recall the others.
        """
        parts = [x for x in given if isinstance(x, Formula)]
        if any(value_of(part) is sympy.oo for part in parts):
            if value_of(parts[-1]) is sympy.oo and len(parts) > 1:
                raise NoClosedForm(
                    f"{self.title}: it would be a quotient or a sum of infinite means."
                )
            return self.stated(sympy.oo, _DIVERGES)

        def write(d: Derivation) -> None:
            means = [self._cite(d, x) if isinstance(x, Formula) else x for x in given]
            stated = relation.state(d, self.name, *means)
            used = {step.lhs: step for step in d.steps[:-1] if stated.rhs.has(step.lhs)}
            if used and size(together := substituted(d, stated.rhs)) <= _TOO_LONG:
                d.derive(self.name, together, "Substitute the results above.")
                return
            for step in used.values():
                amend(d, step, abbreviation=True)

        if value is None:
            value = relation(*(value_of(formula_of(x)) for x in given))
        return self.derived(value, write, merge(*map(conditions_of, parts)))

    def _cite(self, d: Derivation, part: Formula) -> sympy.Expr:
        if all(step.role == "premise" for step in part.steps):
            return value_of(part)
        if d.steps or len(part.steps) > _MOST_STEPS + (not self.process.symbols):
            return d.recall(part)
        return include(d, part)


def sized(process: Process, formula: Formula) -> Formula:
    """The result for the user, with the large counts substituted for their letters.

    If other symbols remain, the steps keep the letters and state their values.
    """
    if not process.sizes:
        return formula
    case = with_values(formula, dict(process.sizes))
    if len(process.symbols) == len(process.sizes):
        return case

    def steps() -> Sequence[Step]:
        d, last = Derivation("", ()), written_steps(formula)[-1]
        include(d, formula)
        used = [x for x in process.sizes if any(step.rhs.has(x) for step in written_steps(formula))]
        for x in used:
            d.define(x, process.sizes[x], "As in the model.")
        if used:
            reason = "The result holds for any sizes."
            d.derive(last.lhs, last.rhs, reason, Equal(RIGHT, last.rhs))
        return d.steps

    return revised(case, steps=steps, shown_by_steps=True)


class RandomVariable:
    """A random variable of a process. A subclass has a method for each role that it derives."""

    label = ""
    noun = ""
    has_atom = True
    """Whether a time can be 0."""

    def __init__(self, process: Process) -> None:
        self.process, self.n = process, process.n

    def quantity(self, role: str, x: Any) -> Quantity:
        what = _TITLES.get(role) or ("Mean" if x == 1 else f"Moment {x}")
        called = quantity_name(role, self.label, x)
        return Quantity(self.process, called, f"{what} of the {self.noun}")

    def distribution(self) -> Distribution:
        process = self.process

        def ask(role: str, x: Any) -> Formula | None:
            found = getattr(self, role)(x)
            return None if found is None else sized(process, found)

        def made() -> Distribution:
            offered = (role for role in (*_TITLES, "moment") if hasattr(self, role))
            roles: dict[str, Any] = {role: partial(ask, role) for role in offered}
            conditions = merge(*(c.at(process.sizes) for c in process.conditions))
            subject = f"the {self.noun} of {process.subject}"
            own = [*process.sizes, *([] if "pmf" in roles else [process.n])]
            atoms = None if self.has_atom else dict
            found = _ProcessDistribution(
                self.label, subject, conditions, symbols=own, atoms=atoms, **roles
            )
            found._source = self
            return found

        return process.memo(type(self).__name__, made)


class _ProcessDistribution(Derived):
    _source: Any

    def variance(self) -> Formula:
        """E[X²] − E[X]²."""
        source = self._source
        moments = [source.moment(k) for k in (2, 1)]
        if any(moment is None or value_of(moment) is sympy.oo for moment in moments):
            return super().variance()
        called, title = name(f"Var[{source.label}]"), f"Variance of the {source.noun}"
        asked = Quantity(source.process, called, title)
        definition = MeanRelation(lambda m2, m1: m2 - m1**2, "The definition of the variance.")
        return sized(source.process, asked.combined(definition, *moments))

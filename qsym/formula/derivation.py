"""The page on which a method writes its steps. The last step is the result."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import sympy

from qsym.algebra.conditions import (
    Condition,
    Conditions,
    merge,
    refuse_shared_labels,
    relations,
    symbols_in,
)
from qsym.algebra.letters import names_in
from qsym.algebra.names import name
from qsym.algebra.region import sign
from qsym.algebra.tidy import tidy
from qsym.algebra.unknowns import labels_in
from qsym.errors import ModelError
from qsym.formula.formula import Formula, conditions_of, name_of, value_of
from qsym.formula.kinds import KINDS, SIGNS, Kind
from qsym.formula.namesakes import is_name, primed_while, same_letter, spelling
from qsym.formula.obligations import Obligation, Restates, Same
from qsym.formula.scope import Scope
from qsym.formula.steps import Step

_RECALLED = "As derived before."


class Derivation:
    """Collects steps and conditions.

    A left side given as text is a name. In a reason, text between dollar signs is a name too.

    A name means one thing. An abbreviation or an earlier result whose name is in use gets a prime,
    so go on with the name that `define` or `recall` returns. No step may define a parameter.
    """

    def __init__(self, title: str = "", conditions: Iterable[Condition] = ()) -> None:
        self.title = title
        self.conditions = merge(conditions)
        self.steps: list[Step] = []

    @property
    def conditions(self) -> Conditions:
        return self._conditions

    @conditions.setter
    def conditions(self, conditions: Conditions) -> None:
        self._conditions, self._parameters = conditions, symbols_in(conditions)

    def continued(self, title: str) -> "Derivation":
        """A copy to go on from, for results that share their first steps."""
        copy = Derivation(title, self.conditions)
        copy.steps = list(self.steps)
        return copy

    def assume(self, conditions: Iterable[Condition]) -> None:
        known, self.conditions = self._parameters, merge(self.conditions, conditions)
        for step in self.steps if self._parameters != known else ():
            self._refuse_parameters(step)

    def define(self, label: Any, meaning: Any, reason: str, **assumptions: bool) -> sympy.Expr:
        """Introduce an abbreviation, such as ρ, and return it."""
        symbol = name(label, **assumptions) if isinstance(label, str) else label
        taken = names_in(_side(meaning), symbols_in(self.conditions))
        if _side(meaning) == symbol or symbol.is_Symbol and symbol.name in taken:
            return meaning
        symbol = primed_while(symbol, lambda x: self._means_another(x, _side(meaning)))
        if not any(step.lhs == symbol and step.rhs == meaning for step in self.steps):
            self._add(Step(symbol, _side(meaning), reason, "definition", abbreviation=True))
        return symbol

    def premise(self, lhs: Any, rhs: Any, reason: str, **details: Any) -> Step:
        """State the model, or cite a named theorem. `details` are `relation`, `when`, `labels`."""
        return self._add(Step(self._left(lhs), _side(rhs), reason, "premise", **details))

    def derive(self, lhs: Any, rhs: Any, reason: str, *checks: Obligation, **details: Any) -> Step:
        """A computed step and how to check it; by default, that it only rearranges (`Same`).

        With ``abbreviation=True``, later steps and the result keep its name.
        """
        sides = self._left(lhs), _side(rhs)
        return self._add(
            Step(*sides, reason, "computed", obligations=checks or (Same(),), **details)
        )

    def recall(self, earlier: Formula, reason: str = "", called: Any = None) -> sympy.Expr:
        """Use an earlier result, with its conditions and abbreviations, and return its name."""
        self.assume(conditions_of(earlier))
        shown, abbreviations = earlier._shown()
        meanings = {step.lhs: step.rhs for step in self.steps}
        parameters = set(map(spelling, self._parameters))
        if any(
            meanings.get(step.lhs, step.rhs) != step.rhs
            or (step.lhs.is_Symbol and spelling(step.lhs) in parameters)
            for step in abbreviations
        ):
            shown, abbreviations = value_of(earlier), ()
        for step in (step for step in abbreviations if step.lhs not in meanings):
            if step.role != "definition":
                check = (Restates(Scope((), earlier.steps).resolve(step.lhs), step.relation),)
                step = replace(step, reason=_RECALLED, role="earlier result", obligations=check)
            self._add(replace(step, source=earlier) if step.obligations else step)
        lhs = name_of(earlier) if called is None else _side(called)
        if lhs != shown:
            lhs = primed_while(lhs, lambda x: self._means_another(x, shown))
            reason = reason or f"Derived before: {earlier._title or 'an earlier result'}."
            relation = SIGNS[earlier.kind]
            check = (Restates(value_of(earlier), relation),)
            self._add(
                Step(lhs, shown, reason, "earlier result", relation, sympy.true, check, earlier)
            )
        return lhs

    def resolve(self, expr: Any, keep: Iterable[Any] = ()) -> Any:
        """The expression with every name but those to `keep` replaced by its meaning."""
        return Scope((), self.steps).resolve(_side(expr), keep)

    def tidy(self, expr: Any) -> sympy.Expr:
        """The textbook form: names resolved down to the abbreviations, factors positive."""
        defined = [step for step in self.steps if step.abbreviation]
        region = [*relations(self.conditions)]
        for step in (step for step in defined if step.lhs.is_Symbol):
            region += _bounds(step.lhs, self.resolve(step.lhs), relations(self.conditions))
        return tidy(self.resolve(expr, keep=[step.lhs for step in defined]), region)

    def result(self, kind: Kind | None = None) -> Formula:
        """The last step, as a Formula. Its relation gives the kind: =, <=, >= or ~."""
        last = self.steps[-1]
        value = Scope((), self.steps[:-1]).resolve(last.rhs)
        refuse_shared_labels(self.conditions, labels_in(value))
        kind = kind or KINDS[last.relation]
        return Formula._made(value, last.lhs, self.title, self.conditions, kind, tuple(self.steps))

    def _left(self, side: Any) -> Any:
        """A left side. A name that is given as text avoids a parameter that is the same symbol."""
        if isinstance(side, str):
            return primed_while(name(side), self._parameters.__contains__)
        return _side(side)

    def _means_another(self, label: Any, meaning: Any) -> bool:
        """Whether the name is taken by a parameter, by its own meaning or by a different result."""
        if not is_name(label):
            return False
        if label in self._parameters or meaning.has(label):
            return True
        given = (step.lhs for step in self.steps if step.abbreviation or step.source is not None)
        if not any(same_letter(label, x) for x in given):
            return False
        return self.resolve(label) not in (label, self.resolve(meaning))

    def _refuse_parameters(self, step: Step) -> None:
        for left, right in step.pairs():
            if left in self._parameters and left != right and step.relation == "=":
                raise ModelError(
                    f"The symbol {spelling(left)} is a parameter of the model, but the derivation "
                    "uses that name for a quantity of its own. Give the parameter another name."
                )

    def _add(self, step: Step) -> Step:
        self._refuse_parameters(step)
        self.steps.append(step)
        return step


def _bounds(symbol: sympy.Symbol, meaning: sympy.Expr, region: Any) -> list[sympy.Basic]:
    found = [sympy.Gt(symbol, 0)] if sign(meaning, region) == 1 else []
    return found + ([sympy.Lt(symbol, 1)] if sign(1 - meaning, region) == 1 else [])


def _side(side: Any) -> Any:
    if isinstance(side, str):
        return name(side)
    if isinstance(side, list | tuple):
        return sympy.Tuple(*map(_side, side))
    if isinstance(side, sympy.MatrixBase):
        return sympy.ImmutableMatrix(side)
    return sympy.Integer(side) if isinstance(side, int) else side

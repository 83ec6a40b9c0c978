"""A derivation as it is being written: equations with reasons, of which the last is the result."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from functools import lru_cache
from typing import Any, Self

import sympy

from qsym.algebra.conditions import (
    Condition,
    Conditions,
    merge,
    refuse_shared_labels,
    relations,
    symbols_in,
)
from qsym.algebra.letters import free_symbol, names_in
from qsym.algebra.linear import solve
from qsym.algebra.names import name
from qsym.algebra.region import sign
from qsym.algebra.tidy import tidy
from qsym.algebra.unknowns import labels_in
from qsym.errors import ModelError
from qsym.formula.formula import Formula, conditions_of, name_of, value_of
from qsym.formula.kinds import KINDS, SIGNS, Kind
from qsym.formula.namesakes import is_name, primed_while, same_letter, spelling
from qsym.formula.obligations import RIGHT, Equal, Follows, Obligation, Restates, Same, Solves
from qsym.formula.scope import Scope
from qsym.formula.slack import DIRECTIONS
from qsym.formula.steps import Step

_RECALLED = "As derived before."
_MUTABLE = (list, set, dict)


class Derivation:
    """Collects steps and conditions, and turns them into a `Formula`.

    Pick letters with `symbol`, and name quantities with `define` or `abbreviate`. State the model
    with `premise`, and use earlier results with `recall`. Add computed steps with `solve` and
    `derive`, in the form that `tidy` gives. End with `conclude` or `result`.

    A left side given as text is a name. In a reason, text between dollar signs is a name too.

    A name means one thing. An abbreviation or an earlier result whose name is in use gets a prime,
    so go on with the name that `define` or `recall` returns. No step may define a parameter.
    """

    def __init__(self, title: str = "", conditions: Iterable[Condition] = ()) -> None:
        self.title = title
        self.conditions = merge(conditions)
        self.steps: list[Step] = []
        self._reserved: set[str] = set()
        self._display: list[sympy.Basic] = []

    @property
    def conditions(self) -> Conditions:
        return self._conditions

    @conditions.setter
    def conditions(self, conditions: Conditions) -> None:
        self._conditions, self._parameters = conditions, symbols_in(conditions)

    def continued(self, title: str | None = None, upto: Step | None = None) -> Self:
        """A copy to go on from, for results that share their first steps.

        With `upto`, the copy ends at that step.
        """
        twin = copy(self)
        vars(twin).update({k: copy(v) for k, v in vars(self).items() if type(v) in _MUTABLE})
        twin.title = self.title if title is None else title
        if upto is not None:
            del twin.steps[self._place(upto) + 1 :]
        return twin

    def symbol(self, wanted: str | Sequence[str], *beside: Any, **facts: bool) -> sympy.Symbol:
        """A letter for a variable or an index: the first wanted one that no parameter has.

        ``d.symbol("k j", integer=True)`` is k, or else j, or else k′. It also avoids the symbols
        of the expressions `beside`. A name that contains a space goes into a list.
        """
        return free_symbol(wanted, self._parameters, self._reserved, *beside, **facts)

    def assume(self, conditions: Iterable[Condition]) -> None:
        """Add conditions under which the result holds."""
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

    def abbreviate(self, label: str, meaning: sympy.Expr, reason: str) -> sympy.Expr:
        """`define` a positive quantity under a free `symbol`. A single symbol is left as it is."""
        if meaning.is_Symbol:
            return meaning
        return self.define(self.symbol([label], positive=True), meaning, reason)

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

    def solve(
        self, unknown: Any, *, using: Step, reason: str = "Solve for it.", keep: Iterable[Any] = ()
    ) -> sympy.Expr:
        """Add the step that solves an equation for the unknown, and return the solution.

        Abbreviations stay in the solution, and so do the names to `keep`.
        """
        keep = tuple(keep)
        sides = self.resolve((using.lhs, using.rhs), [unknown, *kept_names(self), *keep])
        value = self.tidy(solve([sides], [unknown])[unknown], *keep)
        return self.derive(unknown, value, reason, Solves(using)).rhs

    def tidy(self, expr: Any, *keep: Any) -> sympy.Expr:
        """The textbook form: names resolved down to abbreviations and those to `keep`, and
        factors written so that they are positive.
        """
        names, known = kept_names(self), relations(self.conditions)
        # A sign may be costly to find, so a name that is already placed against 1 is skipped.
        placed = {b.lhs for b in self._display if b.is_Relational and b.rhs == 1}
        unplaced = (x for x in names if x.is_Symbol and not (x.is_positive and x in placed))
        bounds = (b for x in unplaced for b in _bounds(x, self.resolve(x), known))
        return tidy(self.resolve(expr, [*names, *keep]), [*known, *bounds, *self._display])

    def conclude(self, reason: str = "Put in the values.", value: Any = None) -> Formula:
        """Substitute what is known into the last step, and return the result.

        The new right side is `value`, or else the `tidy` form. If it is the same, no step is added.
        """
        last = self.steps[-1]
        value = self.tidy(last.rhs) if value is None else value
        if value != last.rhs:
            check = Follows() if last.relation in DIRECTIONS else Equal(RIGHT, last.rhs)
            self.derive(last.lhs, value, reason, check, relation=last.relation)
        return self.result()

    def result(self, kind: Kind | None = None) -> Formula:
        """The last step, as a Formula. Its relation gives the kind: =, <=, >= or ~."""
        last = self.steps[-1]
        value = Scope((), self.steps[:-1]).resolve(last.rhs)
        refuse_shared_labels(self.conditions, labels_in(value))
        kind = kind or KINDS[last.relation]
        return Formula._made(value, last.lhs, self.title, self.conditions, kind, tuple(self.steps))

    def _place(self, step: Step) -> int:
        return [id(x) for x in self.steps].index(id(step))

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


def kept_names(derivation: Derivation) -> list[sympy.Expr]:
    """The names that later steps and the result keep."""
    return [step.lhs for step in derivation.steps if step.abbreviation]


def reserve(derivation: Derivation, *things: Any) -> None:
    """Make `symbol` avoid these names, and those in these expressions or sets of symbols."""
    derivation._reserved |= names_in(*things)


def display_as_if(derivation: Derivation, *inequalities: sympy.Basic) -> None:
    """Let `tidy` choose signs as if these held: with z < 1 it writes 1 − z. Nothing is assumed."""
    derivation._display += inequalities


def include(derivation: Derivation, earlier: Formula) -> sympy.Expr:
    """Repeat all the steps of an earlier result, where `recall` would cite it; return its name."""
    derivation.steps += earlier.steps
    return derivation.steps[-1].lhs


def amend(derivation: Derivation, step: Step, **changes: Any) -> Step:
    """Give a step another form, as with ``rhs=...`` or ``abbreviation=True``, and return it."""
    derivation.steps[derivation._place(step)] = changed = replace(step, **changes)
    return changed


def drop_unused(derivation: Derivation, abbreviation: sympy.Expr) -> None:
    """Leave out the definition of an abbreviation, unless another step mentions it."""
    others = [step for step in derivation.steps if step.lhs != abbreviation]
    if not any(step.rhs.has(abbreviation) or step.lhs.has(abbreviation) for step in others):
        derivation.steps = others


@lru_cache(maxsize=256)
def _bounds(symbol: sympy.Symbol, meaning: sympy.Expr, region: Any) -> tuple[sympy.Basic, ...]:
    """Those of 0 < symbol and symbol < 1 that hold for its meaning."""
    bounds = ((meaning, sympy.Gt(symbol, 0)), (1 - meaning, sympy.Lt(symbol, 1)))
    return tuple(bound for margin, bound in bounds if sign(margin, region) == 1)


def _side(side: Any) -> Any:
    if isinstance(side, str):
        return name(side)
    if isinstance(side, list | tuple):
        return sympy.Tuple(*map(_side, side))
    if isinstance(side, sympy.MatrixBase):
        return sympy.ImmutableMatrix(side)
    return sympy.Integer(side) if isinstance(side, int) else side

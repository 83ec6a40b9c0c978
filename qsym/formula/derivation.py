"""A derivation as it is being written: equations with reasons, of which the last is the result."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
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
from qsym.algebra.tidy import tidy
from qsym.algebra.unknowns import labels_in
from qsym.errors import ModelError
from qsym.extensions import extension
from qsym.formula.formula import Formula, conditions_of, name_of, value_of
from qsym.formula.kinds import KINDS, SIGNS, Kind
from qsym.formula.namesakes import is_name, primed_while, same_letter, spelling
from qsym.formula.obligations import RIGHT, Equal, Follows, Obligation, Restates, Same, Solves
from qsym.formula.render.page import Displayed, Heading, Page, Paragraph, literal
from qsym.formula.scope import Scope
from qsym.formula.simplifying import bounds
from qsym.formula.slack import DIRECTIONS
from qsym.formula.steps import Step, Steps

_RECALLED = "As derived before."
_MUTABLE = (list, set, dict)


class Derivation(Displayed):
    """A derivation of your own: state a model's equations, and let qsym solve and check them.

    >>> import qsym as q
    >>> lam, mu = q.symbols("lambda mu")
    >>> d = q.Derivation("Mean wait of M/M/1", conditions=[lam < mu])
    >>> W, N = d.unknowns("E[W] E[N]")
    >>> _ = d.premise(W, N / mu, "An arrival waits for all whom it finds.")
    >>> _ = d.premise("E[N] = lambda (E[W] + 1/mu)", "Little's law.")
    >>> d.solve(W)
    lambda/(mu*(-lambda + mu))
    >>> d.result().verify().status
    'proved'

    Equations, sides and conditions are SymPy, LaTeX or plain text, and may hold earlier results.
    Stating a step again changes nothing, and stating a changed version replaces it.

    qsym's methods use this class too, and say so by giving a tuple of `Condition` records, which
    may be empty. They declare no unknowns and give exact expressions, so nothing is read or
    searched for. For them, a left side given as text is a name, and so is text between dollar signs
    in a reason. An abbreviation or an earlier result whose name is in use gets a prime: go on with
    the name that `define` or `recall` returns.
    """

    def __init__(self, title: str = "", conditions: Any = None) -> None:
        if not isinstance(title, str):
            raise ModelError(f"A derivation's title comes first and is text, not {title!r}.")
        self.title = title
        self._steps: list[Step] = []
        self._reserved: set[str] = set()
        self._display: list[sympy.Basic] = []
        self._sheet: Any = None
        """The `Worksheet` that keeps the steps, if the derivation is a user's."""
        self.conditions = ()
        if not isinstance(conditions, tuple) or not all(type(c) is Condition for c in conditions):
            self._sheet = self._worksheet
        self.assume(() if conditions is None else conditions)

    @property
    def steps(self) -> Steps:
        """The steps so far."""
        return Steps(self._sheet.steps if self._sheet else self._steps)

    @property
    def conditions(self) -> Conditions:
        """The conditions so far, each with its `relation`."""
        return self._sheet.conditions if self._sheet else self._conditions

    @conditions.setter
    def conditions(self, conditions: Conditions) -> None:
        if self._sheet:
            raise ModelError("Add conditions with assume, or start a new Derivation.")
        self._conditions, self._parameters = conditions, symbols_in(conditions)

    def continued(self, title: str | None = None, upto: Step | None = None) -> Self:
        """A copy to go on from, for results that share their first steps.

        With `upto`, the copy ends at that step.
        """
        twin, end = copy(self), len(self.steps) if upto is None else self._place(upto) + 1
        vars(twin).update({k: copy(v) for k, v in vars(self).items() if type(v) in _MUTABLE})
        twin.title = self.title if title is None else title
        twin._steps, twin._sheet = self._steps[:end], self._sheet and self._sheet.copied(end)
        return twin

    def unknowns(self, names: Any) -> Any:
        """Declare what the equations are to determine, as in ``unknowns("E[W] p_n P(z) p(n, t)")``.

        It returns a symbol for each number, and a function for each of the others: ``p(n + 1)``.
        Every name that is not declared is a parameter.
        """
        return self._worksheet.declare(names)

    def symbol(self, wanted: str | Sequence[str], *beside: Any, **facts: bool) -> sympy.Symbol:
        """A letter for a variable or an index: the first wanted one that no parameter has.

        ``d.symbol("k j", integer=True)`` is k, or else j, or else k′. It also avoids the symbols
        of the expressions `beside`. A name that contains a space goes into a list.
        """
        used = self._sheet.notation.symbols.values() if self._sheet else self._parameters
        return free_symbol(wanted, used, self._reserved, *beside, **facts)

    def assume(self, conditions: Any) -> None:
        """Add one condition or several. One on an unknown, such as σ < 1, selects among roots."""
        several = isinstance(conditions, Iterable) and not isinstance(conditions, str)
        conditions = tuple(conditions) if several else (conditions,)
        if self._sheet or not all(isinstance(c, Condition) for c in conditions):
            self._worksheet.assume(conditions)
            return
        known, self.conditions = self._parameters, merge(self.conditions, conditions)
        for step in self._steps if self._parameters != known else ():
            self._refuse_parameters(step)

    def define(
        self, label: Any, meaning: Any = None, reason: str | None = None, **assumptions: bool
    ) -> Any:
        """Introduce an abbreviation such as ρ, or a name for something unknown, and return it."""
        if self._sheet:
            return self._worksheet.define(label, meaning, reason)
        symbol = name(label, **assumptions) if isinstance(label, str) else label
        taken = names_in(_side(meaning), symbols_in(self.conditions))
        if _side(meaning) == symbol or symbol.is_Symbol and symbol.name in taken:
            return meaning
        symbol = primed_while(symbol, lambda x: self._means_another(x, _side(meaning)))
        if not any(step.lhs == symbol and step.rhs == meaning for step in self.steps):
            self._add(Step(symbol, _side(meaning), reason or "", "definition", abbreviation=True))
        return symbol

    def abbreviate(self, label: str, meaning: sympy.Expr, reason: str) -> sympy.Expr:
        """`define` a positive quantity under a free `symbol`. A single symbol is left as it is."""
        if meaning.is_Symbol:
            return meaning
        return self.define(self.symbol([label], positive=True), meaning, reason)

    def premise(self, lhs: Any, rhs: Any = None, reason: str | None = None, **details: Any) -> Step:
        """State an equation of the model, or cite a theorem: its two sides, or the whole of it.

        ``when="n >= 1"`` gives the range of an index, and ``relation="<="`` makes an inequality.
        """
        if self._sheet:
            return self._worksheet.equation("premise", lhs, rhs, reason, **details)
        return self._add(Step(_side(lhs), _side(rhs), reason or "", "premise", **details))

    def derive(
        self,
        lhs: Any,
        rhs: Any = None,
        reason: str | None = None,
        *checks: Obligation,
        **details: Any,
    ) -> Step:
        """Add a step of your own, given as to `premise`. `verify` checks that it follows.

        A method says by its `checks` how; by default, that the step only rearranges (`Same`).
        With ``abbreviation=True``, its later steps and its result keep the step's name.
        """
        if self._sheet:
            if checks:
                raise ModelError("derive takes two sides and a reason, and the rest by keyword.")
            return self._worksheet.equation("computed", lhs, rhs, reason, **details)
        sides = _side(lhs), _side(rhs), reason or ""
        return self._add(Step(*sides, "computed", obligations=checks or (Same(),), **details))

    def recall(self, earlier: Formula, reason: str = "", called: Any = None) -> Any:
        """Use an earlier result, with its conditions, and return its name: its own, or `called`."""
        if self._sheet:
            return self._worksheet.recall(earlier, reason, called)
        self.assume(conditions_of(earlier))
        shown, abbreviations = earlier._derived_form()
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
                check = (Restates(Scope((), earlier._written).resolve(step.lhs), step.relation),)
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
        expr = self._sheet.notation.expression(expr) if self._sheet else _side(expr)
        return Scope((), self.steps).resolve(expr, keep)

    def tidy(self, expr: Any, *keep: Any) -> sympy.Expr:
        """The textbook form: names resolved down to abbreviations and those to `keep`, and
        factors written so that they are positive.
        """
        names, known = kept_names(self), relations(self.conditions)
        # A sign may be costly to find, so a name that is already placed against 1 is skipped.
        placed = {b.lhs for b in self._display if b.is_Relational and b.rhs == 1}
        unplaced = (x for x in names if x.is_Symbol and not (x.is_positive and x in placed))
        signs = (b for x in unplaced for b in bounds(x, self.resolve(x), known))
        return tidy(self.resolve(expr, [*names, *keep]), [*known, *signs, *self._display])

    def solve(
        self,
        *unknowns: Any,
        using: Step | None = None,
        reason: str | None = None,
        keep: Iterable[Any] = (),
    ) -> Any:
        """Solve the equations so far for these unknowns, add a step for each, and return them.

        The equations may be linear, polynomial with one admissible root, or linear differential
        equations of first order. Abbreviations stay in the solution, and so do the names to `keep`.
        A method names the one linear equation that it is `using`.
        """
        if self._sheet or using is None:
            return self._worksheet.solve(unknowns, reason, keep)
        (unknown,), keep = unknowns, tuple(keep)
        sides = self.resolve((using.lhs, using.rhs), [unknown, *kept_names(self), *keep])
        value = self.tidy(solve([sides], [unknown])[unknown], *keep)
        return self.derive(unknown, value, reason or "Solve for it.", Solves(using)).rhs

    def generating_function(self, *sequences: Any, called: Any = None) -> Any:
        """Multiply each equation in n by zⁿ and sum. Return the generating functions.

        By default it takes all sequences, and that of p_n is `called` P(z).
        """
        return _moves().generating_function(self._worksheet, sequences, called)

    def laplace_transform(self, *functions: Any, called: Any = None) -> Any:
        """Take the Laplace transform of each equation in t. Return the transforms.

        By default it takes all functions of time, and that of p(t) is `called` p*(s).
        """
        return _moves().laplace_transform(self._worksheet, functions, called)

    def cancel_poles(self, *transforms: Any) -> Any:
        """Fix constants by the zeros of a denominator in the unit disc (for a Laplace transform,
        in the right half-plane), where the numerator must vanish too. Return the transforms.
        """
        return _moves().cancel_poles(self._worksheet, transforms)

    def normalize(self, *transforms: Any) -> Any:
        """Fix the last constant: the transforms, by default all, sum to 1 at z = 1. Return them."""
        return _moves().normalize(self._worksheet, transforms)

    def invert(self, transform: Any) -> sympy.Expr:
        """Add the step from a transform back to its sequence or function, and return that."""
        return _moves().invert(self._worksheet, transform)

    def moment(self, transform: Any = None, order: int = 1, called: str | None = None) -> Any:
        """Add the step that gives a moment of the `distribution`, and return the moment."""
        return _moves().moment(self._worksheet, transform, order, called, literal(self.title))

    def distribution(self, transform: Any = None, called: str | None = None) -> Any:
        """The `Distribution` with this transform; by default, the sum of all generating functions.

        The random variable is `called` N if it is a count, and else X.
        """
        return _moves().distribution(self._worksheet, transform, called, literal(self.title))

    def conclude(self, reason: str = "Substitute the values.", value: Any = None) -> Formula:
        """Substitute what is known into the last step, and return the result.

        The new right side is `value`, or else the `tidy` form. If it is the same, no step is added.
        """
        if self._sheet:
            return self.result()
        last = self.steps[-1]
        value = self.tidy(last.rhs) if value is None else value
        if value != last.rhs:
            check = Follows() if last.relation in DIRECTIONS else Equal(RIGHT, last.rhs)
            self.derive(last.lhs, value, reason, check, relation=last.relation)
        return self.result()

    def result(self, kind: Kind | None = None) -> Formula:
        """The last step, as a Formula. Its relation gives the kind: =, <=, >= or ~."""
        if self._sheet or not self._steps:
            return self._worksheet.result(literal(self.title))
        last = self.steps[-1]
        value = Scope((), self.steps[:-1]).resolve(last.rhs)
        refuse_shared_labels(self.conditions, labels_in(value))
        kind = kind or KINDS[last.relation]
        return Formula._made(value, last.lhs, self.title, self.conditions, kind, tuple(self.steps))

    @property
    def _worksheet(self) -> Any:
        if self._sheet is None:
            if self._steps:
                raise ModelError("For a derivation of your own, give the conditions as a list.")
            self._sheet = extension("worksheet").Worksheet(self._conditions)
        return self._sheet

    def _page(self) -> Page:
        if self._sheet:
            self._sheet.runs += 1
        known = relations(self.conditions)
        holes = ", ".join(["$#$"] * len(known))
        page: Page = [Heading(literal(self.title))] if self.title else []
        page += [Paragraph(f"Assume that {holes}.", known)] if known else []
        return page + (self.steps._page() if self.steps else [Paragraph("No steps yet.")])

    def _place(self, step: Step) -> int:
        return [id(x) for x in self.steps].index(id(step))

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
        self._steps.append(step)
        return step


def _moves() -> Any:
    return extension("worksheet").moves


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
    derivation._steps += earlier._written
    return derivation.steps[-1].lhs


def amend(derivation: Derivation, step: Step, **changes: Any) -> Step:
    """Give a step another form, as with ``rhs=...`` or ``abbreviation=True``, and return it."""
    derivation._steps[derivation._place(step)] = changed = replace(step, **changes)
    return changed


def drop_unused(derivation: Derivation, abbreviation: sympy.Expr) -> None:
    """Leave out the definition of an abbreviation, unless another step mentions it."""
    others = [step for step in derivation._steps if step.lhs != abbreviation]
    if not any(step.rhs.has(abbreviation) or step.lhs.has(abbreviation) for step in others):
        derivation._steps = others


def _side(side: Any) -> Any:
    if isinstance(side, str):
        return name(side)
    if isinstance(side, list | tuple):
        return sympy.Tuple(*map(_side, side))
    if isinstance(side, sympy.MatrixBase):
        return sympy.ImmutableMatrix(side)
    return sympy.Integer(side) if isinstance(side, int) else side

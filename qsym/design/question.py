"""What every design question starts from: a formula, one of its symbols, and a derivation."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import Conditions, merge, parameters, relations
from qsym.algebra.exact import find_symbol, spell
from qsym.algebra.expressions import is_short
from qsym.algebra.letters import free_symbol
from qsym.algebra.memo import cached_property
from qsym.algebra.names import function, name, template_of
from qsym.algebra.region import Region, Values, points, sign
from qsym.algebra.roots.interval import between
from qsym.algebra.special import Special, close
from qsym.algebra.unknowns import instantiate
from qsym.design.ranges import Range, range_of
from qsym.errors import QsymError
from qsym.formula.derivation import Derivation
from qsym.formula.formula import (
    Formula,
    conditions_of,
    formula_of,
    inherited_from,
    parameters_of,
    parts_of,
    revised,
    symbols_of,
    title_of,
    value_of,
)
from qsym.formula.kinds import INEXACT
from qsym.formula.namesakes import in_a_sentence
from qsym.formula.restating import in_terms_of

_WORKABLE_PARTS = 400
_QUOTED_PARTS = 30


class Question:
    """A formula seen as a function of one symbol, `x`."""

    def __init__(self, formula: Formula, symbol: Any) -> None:
        self.formula = formula = in_terms_of(formula, [symbol])
        self.x = find_symbol(
            symbol, sorted(parameters_of(formula), key=symbols_of(formula).__contains__)
        )
        self.value = value_of(formula)
        self.conditions = conditions_of(formula)
        called: Any = parts_of(formula).name
        self.is_named = called != self.value and isinstance(called, sympy.Symbol | AppliedUndef)
        self.name: sympy.Expr = called if self.is_named else self.fresh("f")
        self.subject = in_a_sentence(self.name)
        self.answer_name = self.fresh(f"{self.x.name}^*")
        self.letter = f"${self.x.name}$"

    @property
    def region(self) -> tuple[sympy.Basic, ...]:
        return relations(self.conditions)

    @property
    def label(self) -> tuple[str, tuple[sympy.Expr, ...]]:
        """How to refer to the formula: a name with holes, and what fills them."""
        if not self.is_named and is_short(self.closed, _QUOTED_PARTS):
            return "#", (self.closed,)
        return self.name_with_holes

    @property
    def name_with_holes(self) -> tuple[str, tuple[sympy.Expr, ...]]:
        if self.name.is_Symbol:
            return self.name.name, ()
        return template_of(self.name), self.name.args

    @cached_property
    def span(self) -> Range:
        """The range of x. It is read after any target has added its conditions."""
        return range_of(self.x, self.conditions)

    def sign(self, expr: sympy.Expr) -> int | None:
        """The sign that an expression is proved to have wherever the conditions hold."""
        if found := sign(expr, self.region):
            return found
        low, high = (end.value for end in (self.span.low, self.span.high))
        if self.span.low.closed or self.span.high.closed or low.is_infinite or high.is_infinite:
            return None
        inside = between(low, high, sympy.Dummy("g", positive=True))
        return sign(expr.xreplace({self.x: inside}), relations(self.span.conditions))

    @cached_property
    def closed(self) -> sympy.Expr:
        return written_out(self.value)

    def fresh(self, wanted: str, **assumptions: bool) -> sympy.Symbol:
        """A name that none of the model's symbols has."""
        return free_symbol([wanted], parameters_of(self.formula), **assumptions)

    def given(self, target: Any) -> sympy.Expr:
        """A number, expression or Formula of the user's, in this formula's own symbols."""
        target = formula_of(target)
        own = {spell(x.name): x for x in parameters_of(self.formula)}
        self.conditions = merge(self.conditions, inherited_from(target))
        value = value_of(target)
        return value.xreplace({x: own.get(spell(x.name), x) for x in value.free_symbols})

    def derivation(self, title: str, conditions: Conditions | None = None) -> Derivation:
        """Start a derivation by recalling the formula.

        `conditions`, if given, replace the formula's own.
        """
        derivation = Derivation(title, self.conditions)
        reason = "" if title_of(self.formula) else "The given formula."
        derivation.recall(self.formula, reason, called=self.name)
        if conditions is None:
            derivation.assume(parameters(*parameters_of(self.formula)))
        else:
            others = parameters_of(self.formula) - {self.x}
            inexact = [c for c in self.conditions if c == INEXACT]
            derivation.conditions = merge(conditions, parameters(*others), inexact)
        return derivation

    def answer(self, derivation: Derivation, value: sympy.Expr | None = None) -> Formula:
        """The last step as a Formula. `value` is an equal form that is better to evaluate."""
        result = derivation.result()
        base = value_of(result) if value is None else value
        return revised(result, base=base, aliases=parts_of(self.formula).aliases)

    @property
    def relation(self) -> str:
        """What is derived from a bound or an approximation is an approximation."""
        return "=" if self.formula.kind == "exact" else "~"


def named(label: str, fillers: tuple[sympy.Expr, ...]) -> sympy.Expr:
    return function(label)(*fillers) if fillers else name(label)


def is_workable(expr: sympy.Basic) -> bool:
    """Whether it is short enough for algebra to be quick and worth showing."""
    return is_short(expr, _WORKABLE_PARTS)


def written_out(expr: sympy.Expr) -> sympy.Expr:
    """The expression with its special objects in closed form, if that leaves it short."""
    if not (expr.has(Special) and is_workable(expr)):
        return expr
    try:
        opened = close(expr)
    except QsymError:
        return expr
    return opened if is_workable(opened) else expr


def trials(
    exprs: tuple[sympy.Basic, ...], region: Region, but: Any = None, most: int = 12
) -> Iterator[tuple[tuple[Any, ...], Values]]:
    """The expressions, with concrete distributions for general ones, and values for their symbols.

    The symbol `but` gets no value. If no other is left, there is a single trial.
    """
    whole = sympy.Tuple(sympy.Tuple(*exprs), sympy.Tuple(*region))
    unknown = whole.has(AppliedUndef)
    for seed in range(most):
        concrete, inside = instantiate(whole, seed) if unknown else whole
        symbols = concrete.free_symbols - {but}
        for point in islice(points(symbols, inside, seed), 1):
            yield tuple(concrete), {x: v for x, v in point.items() if x != but}
        if not symbols and not unknown:
            return

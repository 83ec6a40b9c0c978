"""The steps of a formula once values are put in, or its variable is renamed."""

from dataclasses import dataclass, replace
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.letters import without_capture
from qsym.algebra.names import name
from qsym.algebra.special import Special
from qsym.algebra.substitution import put_in
from qsym.algebra.text import text
from qsym.formula.formula import Formula, revised
from qsym.formula.kinds import SIGNS
from qsym.formula.namesakes import with_expressions
from qsym.formula.obligations import Obligation, judge, spot_check
from qsym.formula.render.page import literal
from qsym.formula.scope import Scope
from qsym.formula.steps import Step
from qsym.formula.substitution import Values, read_values
from qsym.formula.verdict import Verdict, weakest

_SLOW = (Special, sympy.Integral, sympy.Sum)
_DIGITS = 12


@dataclass(frozen=True)
class Specialises(Obligation):
    """The step's value is that of a general formula at a point, with the same relation.

    An elementary value is also compared with the general formula evaluated there, since that
    route substitutes nothing.
    """

    general: sympy.Expr
    values: Values
    relation: str
    checks_relation = True

    def discharge(self, step: Step, before: Scope) -> Verdict:
        if step.relation not in (self.relation, "~"):
            return Verdict("refuted")
        claimed, region = before.resolve(step.rhs), before.region
        verdict = judge(claimed, put_in(self.general, self.values), region)
        if not verdict or claimed.has(*_SLOW) or self.general.has(AppliedUndef):
            return verdict
        return weakest([verdict, spot_check(claimed, self.general, region, _DIGITS, self.values)])


def special_case_steps(case: Formula) -> list[Step]:
    assert case._parts.origin is not None
    general, values = case._parts.origin
    setting = ", ".join(f"${x.name}$ = {literal(text(v))}" for x, v in values.items())
    lhs = name("value") if case._parts.name is None else case._parts.name
    check = (Specialises(general._value, values, SIGNS[general.kind]),)
    reason = f"Put in {setting or 'nothing'}."
    last = Step(lhs, case._shown()[0], reason, "computed", SIGNS[case.kind], obligations=check)
    return [*general.steps, last]


def renamed(formula: Formula, old: sympy.Symbol, new: sympy.Expr) -> Formula:
    """The formula and its whole derivation with another symbol for a variable."""
    parts = formula._parts
    if old == new:
        return formula

    def in_expression(expr: Any) -> Any:
        if expr.is_Relational and expr.lhs == expr.rhs:
            return expr
        return without_capture(expr, {old: new}).xreplace({old: new})

    def rename(thing: Any) -> Any:
        return with_expressions(thing, in_expression)

    def steps() -> tuple[Step, ...]:
        """Steps that use the new name for something else keep the old variable."""
        mentioned = (
            x
            for step in formula.steps
            for side in (step.lhs, step.rhs)
            for x in side.atoms(sympy.Symbol)
        )
        if new.is_Symbol and not any(x.name == new.name and x != old for x in mentioned):
            return rename(tuple(formula.steps))
        last = formula.steps[-1]
        check = (Specialises(formula._value, {old: new}, last.relation),)
        final = Step(
            rename(last.lhs),
            rename(formula._shown()[0]),
            "At the given argument.",
            "computed",
            last.relation,
        )
        return (*formula.steps, replace(final, obligations=check))

    if parts.origin:
        general, values = parts.origin
        if old not in values:
            return renamed(general, old, new)._at(rename(values), rename(parts.conditions))
    changed = {key: rename(getattr(parts, key)) for key in ("base", "name", "conditions")}
    written = steps if callable(parts.steps) else steps() if parts.steps else ()
    return revised(formula, steps=written, origin=None, **changed)


def at_argument(formula: Formula, variable: sympy.Symbol, argument: Any) -> Formula:
    """A result in a variable such as t, at the user's argument: a number, symbol or expression.

    A symbol takes the variable's place in the steps too, and keeps its range: t may be 0 although
    ``qsym.symbols`` makes it positive. The variable must be no parameter of the model.
    """
    clash = isinstance(argument, sympy.Symbol) and any(
        x.name == argument.name for x in formula._symbols - {variable}
    )
    if clash or not isinstance(argument, sympy.Symbol):
        given, inherited = read_values({variable}, {variable: argument}, None, {})
        if variable in formula._symbols:
            return formula._at(given, inherited)
        return renamed(formula, variable, given[variable])
    inner = sympy.Symbol(argument.name, **variable.assumptions0)
    result = renamed(formula, variable, inner)
    aliases = {**formula._parts.aliases, inner: argument}
    return revised(result, aliases=aliases)

"""A result in a variable, such as a distribution function, at the user's argument."""

from dataclasses import replace
from typing import Any

import sympy

from qsym.algebra.letters import without_capture
from qsym.formula.formula import Formula, revised
from qsym.formula.namesakes import with_expressions
from qsym.formula.obligations import Specialises
from qsym.formula.steps import Step
from qsym.formula.substitution import read_values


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
            for step in formula._written
            for side in (step.lhs, step.rhs)
            for x in side.atoms(sympy.Symbol)
        )
        if new.is_Symbol and not any(x.name == new.name and x != old for x in mentioned):
            return rename(tuple(formula._written))
        last = formula._written[-1]
        check = (Specialises(formula._value, {old: new}, last.relation),)
        final = Step(
            rename(last.lhs),
            rename(formula._derived_form()[0]),
            "At the given argument.",
            "computed",
            last.relation,
        )
        return (*formula._written, replace(final, obligations=check))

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

"""Rewriting a claim without simplifying it, so that it stays what its author wrote."""

from collections.abc import Sequence
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import declared, relations
from qsym.algebra.expressions import LOOPS
from qsym.algebra.names import function, template_of
from qsym.algebra.substitution import substitute
from qsym.algebra.text import text
from qsym.errors import ModelError
from qsym.formula import Formula, conditions_of, formula_of, value_of
from qsym.formula.verdict import phrase


def names_of(expr: sympy.Basic) -> set[Any]:
    """The free symbols and the calls of undefined functions."""
    return expr.free_symbols | expr.atoms(AppliedUndef)


def spelling_of(name: Any) -> str:
    """The text of a symbol or of a call, as `qsym.algebra.names` writes it."""
    return template_of(name) if isinstance(name, AppliedUndef) else name.name


def displayed(expr: Any) -> Any:
    """The reading, with plain symbols and functions for the placeholders."""
    if isinstance(expr, sympy.Dummy):
        return sympy.Symbol(expr.name, **expr.assumptions0)
    if isinstance(expr, sympy.MatrixBase):
        return expr.applyfunc(displayed)
    func = function(template_of(expr)) if hasattr(expr.func, "serial") else expr.func
    args = tuple(map(displayed, expr.args))
    return expr if (func, args) == (expr.func, expr.args) else rebuilt(expr, args, func)


def shown(expr: Any) -> str:
    return text(displayed(sympy.S(expr)))


def said(template: str, *parts: Any) -> str:
    """A phrase of a hint, with each {} filled by a text or by a part of the claim."""
    return phrase(template, *(x if isinstance(x, str) else displayed(sympy.S(x)) for x in parts))


def rebuilt(node: Any, args: Sequence[Any], func: Any = None) -> Any:
    """The node with other arguments. Its cases and relations stay unevaluated."""
    held = (sympy.Piecewise, sympy.Min, sympy.Max, sympy.Abs, sympy.And, sympy.Or)
    if node.is_Relational or isinstance(node, held):
        return node.func(*args, evaluate=all(arg.is_Rational for arg in args))
    return (func or node.func)(*args)


def replaced(expr: Any, values: dict[Any, Any]) -> Any:
    """`xreplace`, through `rebuilt`."""
    if expr in values:
        return values[expr]
    if isinstance(expr, sympy.MatrixBase):
        return expr.applyfunc(lambda entry: replaced(entry, values))
    args = tuple(replaced(arg, values) for arg in expr.args)
    return expr if args == expr.args else rebuilt(expr, args)


def at(formula: Any, variables: Sequence[sympy.Symbol], arguments: Sequence[Any]) -> Formula:
    """A formula at other arguments. The ranges of its variables become conditions."""
    formula, values = formula_of(formula), dict(zip(variables, arguments, strict=True))
    used = set(variables).union(*(a.free_symbols for a in arguments))
    value, *region = _apart(
        sympy.Tuple(value_of(formula), *relations(conditions_of(formula))), used
    )
    ranges = (c.relation for c in declared(variables) if not isinstance(c.relation, sympy.Eq))
    stated = [c.xreplace(values) for c in (*region, *ranges)]
    if sympy.false in stated:
        where = ", ".join(f"{x.name} = {text(v)}" for x, v in values.items())
        raise ModelError(f"The claim uses a result at {where}, where it does not hold.")
    return Formula(substitute(value, values), stated)


def _apart(expr: Any, used: set[sympy.Symbol]) -> Any:
    """The expression with fresh indices for those of its sums whose index is in `used`."""
    args = tuple(_apart(arg, used) for arg in expr.args)
    expr = expr if args == expr.args else rebuilt(expr, args)
    taken = used & set(expr.variables) if isinstance(expr, LOOPS) else ()
    if not taken:
        return expr
    fresh = {x: sympy.Dummy(x.name, **x.assumptions0) for x in taken}
    limits = ((fresh.get(x, x), *ends) for x, *ends in expr.limits)
    return expr.func(expr.function.xreplace(fresh), *limits)

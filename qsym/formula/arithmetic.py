"""Arithmetic on formulas: the result has the conditions of both, and a step that combines them.

Arithmetic on a bound gives a bound if the operation is monotone between the bound and the quantity
that it bounds. All that is known of that interval is its sign, where it has one.
"""

from collections.abc import Callable, Sequence
from typing import Any

import sympy

from qsym.algebra.conditions import merge, one_declaration_each, parameters, relations
from qsym.algebra.region import Region, possible_signs
from qsym.formula.calls import Call
from qsym.formula.derivation import Derivation
from qsym.formula.formula import Formula, Parts, formula_of
from qsym.formula.kinds import SIGNS, Kind
from qsym.formula.namesakes import is_name, primed_while, same_letter
from qsym.formula.obligations import RIGHT, Equal, Follows
from qsym.formula.special_case import renamed

Operation = Callable[[Any, Any], Any]
_DIRECTIONS = {"upper bound": 1, "lower bound": -1}


def _in_the_symbols_of(derived: Formula, operand: Formula) -> sympy.Expr:
    """The operand's value. In a bare expression, a symbol is the model's one of that name."""
    parts = operand._parts
    if parts.steps or parts.conditions or not derived._parts.steps:
        return operand._value
    own = {x.name: x for x in derived._parameters if not x.is_Dummy}
    return parts.base.xreplace({x: own.get(x.name, x) for x in parts.base.free_symbols})


def combine(operation: Operation, left: Formula, right: Formula) -> Formula:
    aliases = {**left._parts.aliases, **right._parts.aliases}
    inner = {user: own for own, user in aliases.items()}
    a, b = (_in_the_symbols_of(g, f).xreplace(inner) for f, g in ((left, right), (right, left)))
    value = operation(a, b)
    conditions = one_declaration_each(merge(left._parts.conditions, right._parts.conditions))
    kind, signed = _combined_kind(
        operation, (left._parts, right._parts), (a, b), relations(conditions)
    )

    def steps() -> Any:
        derivation = Derivation(conditions=merge(conditions, parameters(a, b)))
        sides: list[sympy.Expr] = []
        for formula, plain in ((left, a), (right, b)):
            for user, own in inner.items():
                formula = renamed(formula, user, own) if user in formula._symbols else formula
            called = formula._parts.name
            if sides and is_name(called) and a != b and left._title != right._title:
                called = primed_while(called, lambda x: same_letter(x, sides[0]))
            if called is None and formula._parts.steps:
                called = sympy.Symbol(f"R_{len(sides) + 1}")
            sides.append(plain if called is None else derivation.recall(formula, called=called))
        combined = operation(*sides)
        check = Follows(combined) if kind.endswith("bound") else Equal(RIGHT, combined)
        derivation.derive(
            "result", derivation.tidy(combined), "Combine.", check, relation=SIGNS[kind]
        )
        return derivation.steps

    result = Formula._made(
        value, None, "", conditions, kind, steps, aliases=aliases, signed=signed, budget=0
    )
    if left._call or right._call:
        operands = (left,) if operation is _abs else (left, right)
        result._call = Call(None, operation.__name__.lstrip("_"), operands)
    return result


def absolute(formula: Formula) -> Formula:
    return combine(_abs, formula, formula_of(0))


def _abs(value: Any, _: Any) -> Any:
    return abs(value)


def _combined_kind(
    operation: Operation, operands: Sequence[Parts], values: Sequence[sympy.Expr], region: Region
) -> tuple[Kind, bool]:
    """The kind of the result, and whether the quantity that it bounds may be negative."""
    kinds = [parts.kind for parts in operands]
    if set(kinds) == {"exact"}:
        return "exact", False
    if "approximation" in kinds:
        return "approximation", False
    unknowns = [
        _between(parts, value, region) for parts, value in zip(operands, values, strict=True)
    ]
    result, directions = operation(*unknowns), set()
    for x, kind in zip(unknowns, kinds, strict=True):
        if kind != "exact":
            slope = result.diff(x)
            if slope.has(x) and not (x.is_nonzero or result.is_real):
                return "approximation", False  # There may be a pole in between.
            directions |= {s * _DIRECTIONS[kind] for s in possible_signs(slope, region) - {0}}
    if len(directions) != 1:
        return "approximation", False
    signed = -1 in possible_signs(result, region)
    return "upper bound" if directions == {1} else "lower bound", signed


def _between(parts: Parts, value: sympy.Expr, region: Region) -> sympy.Expr:
    """A symbol for any value between a bound and what it bounds."""
    if parts.kind == "exact":
        return value
    signs = possible_signs(value, region)
    if parts.kind == "lower bound" and -1 not in signs:
        return sympy.Dummy(nonnegative=True) if 0 in signs else sympy.Dummy(positive=True)
    if parts.kind == "upper bound" and signs == {-1}:
        return sympy.Dummy(negative=True)
    if parts.kind == "upper bound" and not parts.signed:
        return sympy.Dummy(positive=True)
    return sympy.Dummy(real=True)

"""Arithmetic on Formulas. Conditions add up, and the result has the kind that is certain."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import sympy

from qsym.algebra.conditions import merge, one_declaration_each, parameters, relations
from qsym.algebra.precise import holds_at, value_at
from qsym.algebra.proof import is_zero
from qsym.algebra.region import points
from qsym.algebra.special import close
from qsym.errors import ModelError, QsymError
from qsym.formula.bounding import Operation, combined_kind
from qsym.formula.calls import Call
from qsym.formula.kinds import SIGNS
from qsym.formula.namesakes import is_name, primed_while, same_letter

if TYPE_CHECKING:
    from qsym.formula.formula import Formula


def _operator(operation: Operation, swap: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        from qsym.formula.formula import formula_of

        try:
            operands = [self, formula_of(other)]
        except ModelError:
            return NotImplemented
        return _combine(operation, *(operands[::-1] if swap else operands))

    return method


def _ordering(relation: str) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        from qsym.formula.formula import formula_of

        other = formula_of(other)
        if self._symbols or other._symbols:
            return sympy.Rel(self.expr, other.expr, relation)
        return holds_at(sympy.Rel(self._value, other._value, relation, evaluate=False))

    return method


class Arithmetic:
    """The operators of a Formula."""

    _op_priority = 20.0

    __add__, __radd__ = _operator(operator.add), _operator(operator.add, swap=True)
    __sub__, __rsub__ = _operator(operator.sub), _operator(operator.sub, swap=True)
    __mul__, __rmul__ = _operator(operator.mul), _operator(operator.mul, swap=True)
    __truediv__, __rtruediv__ = _operator(operator.truediv), _operator(operator.truediv, swap=True)
    __pow__, __rpow__ = _operator(operator.pow), _operator(operator.pow, swap=True)
    __lt__, __le__, __gt__, __ge__ = (_ordering(sign) for sign in ("<", "<=", ">", ">="))

    def __neg__(self: Any) -> Formula:
        return -1 * self

    def __pos__(self: Any) -> Formula:
        return self

    def __abs__(self: Any) -> Formula:
        from qsym.formula.formula import formula_of

        return _combine(_abs, self, formula_of(0))

    def __eq__(self: Any, other: object) -> bool:
        """Whether the two are provably the same expression. `qsym.check` says more."""
        from qsym.formula.formula import formula_of

        try:
            other = formula_of(other)
        except ModelError:
            return NotImplemented
        if self._value == other._value:
            return True
        difference = self - other
        return is_zero(close(difference._value), relations(difference._parts.conditions))

    def __hash__(self: Any) -> int:
        """Equality is a proof, which preserves no form. Only a constant's value is safe to hash."""
        try:
            return hash(_constant_value(self))
        except QsymError:
            return hash(None)


def _constant_value(formula: Formula) -> float | None:
    """Its value if it does not depend on its symbols, as e^(a + b)/(e^a e^b) does not."""
    value, region = formula._value, relations(formula._parts.conditions)
    point: Any = {}
    if value.free_symbols:
        twins = {x: sympy.Dummy(**x.assumptions0) for x in formula._symbols}
        both = (*region, *(relation.xreplace(twins) for relation in region))
        closed = close(value)
        if not is_zero(closed - closed.xreplace(twins), both):
            return None
        point = next(iter(points(value.free_symbols, region, 0, "generic")), {})
    return float(value_at(value, point, 30).real)


def _in_the_symbols_of(derived: Formula, operand: Formula) -> sympy.Expr:
    """The operand's value. In a bare expression, a symbol is the model's one of that name."""
    parts = operand._parts
    if parts.steps or parts.conditions or not derived._parts.steps:
        return operand._value
    own = {x.name: x for x in derived._parameters if not x.is_Dummy}
    return parts.base.xreplace({x: own.get(x.name, x) for x in parts.base.free_symbols})


def _combine(operation: Operation, left: Formula, right: Formula) -> Formula:
    from qsym.formula.derivation import Derivation
    from qsym.formula.formula import Formula
    from qsym.formula.obligations import RIGHT, Equal, Follows
    from qsym.formula.special_case import renamed

    aliases = {**left._parts.aliases, **right._parts.aliases}
    inner = {user: own for own, user in aliases.items()}
    a, b = (_in_the_symbols_of(g, f).xreplace(inner) for f, g in ((left, right), (right, left)))
    value = operation(a, b)
    conditions = one_declaration_each(merge(left._parts.conditions, right._parts.conditions))
    kind, signed = combined_kind(
        operation, (left._parts, right._parts), (a, b), relations(conditions)
    )

    def steps() -> Any:
        page = Derivation(conditions=merge(conditions, parameters(a, b)))
        sides: list[sympy.Expr] = []
        for formula, plain in ((left, a), (right, b)):
            for user, own in inner.items():
                formula = renamed(formula, user, own) if user in formula._symbols else formula
            called = formula._parts.name
            if sides and is_name(called) and a != b and left._title != right._title:
                called = primed_while(called, lambda x: same_letter(x, sides[0]))
            if called is None and formula._parts.steps:
                called = sympy.Symbol(f"R_{len(sides) + 1}")
            sides.append(plain if called is None else page.recall(formula, called=called))
        combined = operation(*sides)
        check = Follows(combined) if kind.endswith("bound") else Equal(RIGHT, combined)
        page.derive("result", page.tidy(combined), "Combine.", check, relation=SIGNS[kind])
        return page.steps

    result = Formula._made(value, None, "", conditions, kind, steps, aliases=aliases, signed=signed)
    if left._call or right._call:
        operands = (left,) if operation is _abs else (left, right)
        result._call = Call(None, operation.__name__.lstrip("_"), operands)
    return result


def _abs(value: Any, _: Any) -> Any:
    return abs(value)

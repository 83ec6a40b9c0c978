"""Arithmetic on Formulas. Conditions add up, and a bound stays a bound only where it must."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import sympy

from qsym.algebra.conditions import merge, relations
from qsym.algebra.precise import holds_at
from qsym.algebra.proof import is_zero
from qsym.algebra.region import possible_signs
from qsym.algebra.special import close
from qsym.errors import ModelError
from qsym.formula.kinds import SIGNS, Kind

if TYPE_CHECKING:
    from qsym.formula.formula import Formula

Operation = Callable[[Any, Any], Any]
_DIRECTIONS = {"exact": 0, "upper bound": 1, "lower bound": -1}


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

        return _combine(lambda a, _: abs(a), self, formula_of(0))

    def __eq__(self: Any, other: object) -> bool:
        """Whether the two are provably the same expression. `qsym.check` says more."""
        from qsym.formula.formula import formula_of

        try:
            difference = self - formula_of(other)
        except ModelError:
            return NotImplemented
        if self._value == formula_of(other)._value:
            return True
        return is_zero(close(difference._value), relations(difference._parts.conditions))

    def __hash__(self: Any) -> int:
        return hash(self.expr)


def _combine(operation: Operation, left: Formula, right: Formula) -> Formula:
    from qsym.formula.derivation import Derivation
    from qsym.formula.formula import Formula
    from qsym.formula.obligations import RIGHT, Equal

    aliases = {**left._parts.aliases, **right._parts.aliases}
    inner = {user: own for own, user in aliases.items()}
    a, b = (f._value.xreplace(inner) for f in (left, right))
    value = operation(a, b)
    conditions = merge(left._parts.conditions, right._parts.conditions)
    kind = _kind(operation, (left, right), relations(conditions))

    def steps() -> Any:
        page = Derivation(conditions=conditions)
        sides: list[sympy.Expr] = []
        for formula, plain in ((left, a), (right, b)):
            called = formula._parts.name
            if called is not None and called in sides:
                called = sympy.Symbol(f"second {called}") if a != b else called
            if called is None and formula._parts.steps:
                called = sympy.Symbol(f"R_{len(sides) + 1}")
            sides.append(plain if called is None else page.recall(formula, called=called))
        check = Equal(RIGHT, operation(*sides))
        page.derive("result", page.tidy(operation(*sides)), "Combine.", check, relation=SIGNS[kind])
        return page.steps

    result = Formula._made(value, None, "", conditions, kind, steps)
    return Formula._from(replace(result._parts, aliases=aliases))


def _kind(operation: Operation, operands: tuple[Formula, Formula], region: Any) -> Kind:
    if all(f.kind == "exact" for f in operands):
        return "exact"
    if any(f.kind == "approximation" for f in operands):
        return "approximation"
    xs = [sympy.Dummy(positive=True) if f.kind != "exact" else f._value for f in operands]
    linear = operation in (operator.add, operator.sub)
    directions = set()
    for x, formula in zip(xs, operands, strict=True):
        if formula.kind != "exact":
            slope = operation(*xs).diff(x)
            if slope.has(x) and not linear and possible_signs(formula._value, region) != {1}:
                return "approximation"
            signs = possible_signs(slope, region) - {0}
            directions |= {s * _DIRECTIONS[formula.kind] for s in signs}
    if len(directions) != 1:
        return "approximation"
    return "upper bound" if directions == {1} else "lower bound"

"""The values that one symbol may take, read off a formula's conditions."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import sympy

from qsym.algebra.conditions import Condition, Conditions, declared, merge, require
from qsym.algebra.rational import factors
from qsym.algebra.region import Region, decide, flatten, sign
from qsym.algebra.text import text
from qsym.algebra.tidy import tidy
from qsym.errors import NoClosedForm, QsymError
from qsym.numeric.structure import wholeness_of


class End(NamedTuple):
    """An end of a range. For a whole number, a finite end is closed."""

    value: sympy.Expr
    closed: bool = False
    stability: bool = False

    @property
    def approach(self) -> str:
        """The words for a symbol that tends to this end, for messages."""
        if self.value.is_infinite:
            return "grows" if self.value > 0 else "falls"
        return f"nears {text(self.value)}"


@dataclass(frozen=True)
class Range:
    """The two ends, and the conditions that are left on the other symbols."""

    low: End
    high: End
    conditions: Conditions


def range_of(x: sympy.Symbol, conditions: Conditions) -> Range:
    signs = (c for c in declared([x]) if wholeness_of(c.relation) is None)
    stated = [
        replace(c, relation=part)
        for c in merge(signs, conditions)
        for part in flatten([c.relation])
        if not c.vacuous
    ]
    others = tuple(c for c in stated if x not in c.relation.free_symbols)
    region = [c.relation for c in others]
    sides: dict[int, list[End]] = {1: [], -1: []}
    for condition in stated:
        if x in condition.relation.free_symbols:
            rest = [c.relation for c in stated if c is not condition]
            for side, end in _ends(x, condition, region, rest):
                sides[side].append(_rounded(end, side) if x.is_integer else end)
    low, high = (_tightest(sides[side], side, region) for side in (1, -1))
    if not (low.value.is_infinite or high.value.is_infinite):
        relation = "<=" if low.closed and high.closed else "<"
        for a, b in product(_rivals(low.value, sympy.Max), _rivals(high.value, sympy.Min)):
            others += require(*_balanced(a - b, relation), f"for some {text(x)} to be possible")
    return Range(low, high, others)


def _rivals(end: sympy.Expr, kind: Any) -> tuple[sympy.Expr, ...]:
    return end.args if isinstance(end, kind) else (end,)


def _balanced(residual: sympy.Expr, relation: str) -> tuple[sympy.Expr, str, sympy.Expr]:
    """``residual < 0``, with the negative terms taken to the right."""
    right = -sympy.Add(*(t for t in sympy.Add.make_args(residual) if t.could_extract_minus_sign()))
    return residual + right, relation, right


def _ends(x: sympy.Symbol, condition: Condition, region: Region, rest: Region) -> list:
    """The end that a condition sets, with 1 for a lower end and -1 for an upper one."""
    relation = condition.relation
    if relation.is_Relational and relation.rel_op == "!=":
        return []
    if relation.is_Relational and relation.rel_op != "==":
        residual = relation.gts - relation.lts
        for form in (residual, deciding_factor(residual, x, rest)):
            slope = form.diff(x)
            if not slope.has(x) and (side := sign(slope, region)):
                edge = tidy(-form.xreplace({x: sympy.S.Zero}) / slope, region)
                return [(side, End(edge, "=" in relation.rel_op, condition.stability))]
            base, power = (form - form.xreplace({x: sympy.S.Zero})).as_independent(x)
            if x.is_nonnegative and power.is_Pow and power.base == x and power.exp.is_positive:
                level = -form.xreplace({x: sympy.S.Zero}) / base
                if (side := sign(base, region)) and sign(level, region) == 1:
                    edge = level ** (1 / power.exp)
                    return [(side, End(edge, "=" in relation.rel_op, condition.stability))]
        if decide(relation, rest):
            return []
    raise NoClosedForm(
        f"The condition {text(relation)} cannot be solved for {text(x)}, so its range is not "
        "known. Give the other symbols values with subs, or choose another symbol."
    )


def deciding_factor(residual: sympy.Expr, x: sympy.Symbol, region: Region) -> sympy.Expr:
    """An expression of the same sign, without the factors whose sign is known."""
    try:
        content, parts = factors(residual)
    except (QsymError, ZeroDivisionError):
        return residual
    return sympy.Mul(content, *((sign(f, region) or f) for f, k in parts if k % 2))


def _rounded(end: End, side: int) -> End:
    if side > 0:
        value = sympy.ceiling(end.value) if end.closed else sympy.floor(end.value) + 1
    else:
        value = sympy.floor(end.value) if end.closed else sympy.ceiling(end.value) - 1
    return End(value, True, end.stability)


def _tightest(ends: list[End], side: int, region: Region) -> End:
    def yields_to(end: End, other: End) -> bool:
        if end.value == other.value:
            return end.closed or not other.closed
        return bool(decide(sympy.Ge(side * (other.value - end.value), 0, evaluate=False), region))

    kept: list[End] = []
    for end in sorted(ends, key=lambda end: not end.stability):
        if not any(yields_to(end, other) for other in kept):
            kept = [other for other in kept if not yields_to(other, end)] + [end]
    if not kept:
        return End(-side * sympy.oo)
    extreme = (sympy.Max if side > 0 else sympy.Min)(*(end.value for end in kept))
    return End(extreme, all(end.closed for end in kept), any(end.stability for end in kept))

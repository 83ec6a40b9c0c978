"""Inequalities on arrays: where they hold, and where doubles cannot tell."""

import operator
from fractions import Fraction
from functools import lru_cache, reduce

import numpy as np
import sympy

from qsym.numeric.arrays import Arrays
from qsym.numeric.bounded import Array

OPERATORS = {
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">": operator.gt,
    ">=": operator.ge,
}


def holds(at: Arrays, condition: sympy.Basic) -> tuple[Array, Array]:
    """Where the condition seems to hold, and where that is certain either way."""
    if condition.is_Relational:
        (a, da), (b, db) = map(at.bounded, condition.args)
        truth = OPERATORS[condition.rel_op](a.real, b.real)
        if all(side in at.decimals or is_decimal(side) for side in condition.args):
            return truth, np.True_
        room = da + db
        return truth, (abs(a.real - b.real) > 2 * room) | (room == 0) & (a == a) & (b == b)
    if isinstance(condition, sympy.And | sympy.Or):
        parts = [holds(at, part) for part in condition.args]
        decisive = isinstance(condition, sympy.Or)
        settled = reduce(operator.or_, ((truth == decisive) & sure for truth, sure in parts))
        return settled == decisive, settled | reduce(operator.and_, (sure for _, sure in parts))
    if isinstance(condition, sympy.Not):
        truth, sure = holds(at, condition.args[0])
        return ~truth, sure
    if isinstance(condition, sympy.ITE):
        return holds(at, condition.to_nnf(simplify=False))
    return np.bool_(condition is sympy.true), np.bool_(condition in (sympy.true, sympy.false))


@lru_cache(maxsize=1024)
def is_decimal(number: sympy.Expr) -> bool:
    """Whether some double prints as this number, so that comparing doubles with it is exact."""
    if not number.is_Rational or number.p.bit_length() > 1000:
        return False
    return Fraction(repr(number.p / number.q)) == Fraction(number.p, number.q)

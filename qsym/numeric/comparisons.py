"""Inequalities on arrays: where they hold, and where doubles cannot tell."""

import operator
from functools import reduce

import numpy as np
import sympy

from qsym.numeric.arrays import Arrays
from qsym.numeric.bounded import Array, everywhere
from qsym.numeric.sharpening import settled
from qsym.numeric.structure import is_decimal, wholeness_of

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
    if wholeness_of(condition) in at.decimals:
        x = at(condition.lhs)
        return x == np.rint(x), np.True_
    if condition.is_Relational:
        (a, da), (b, db) = map(at.bounded, condition.args)
        truth = OPERATORS[condition.rel_op](a.real, b.real)
        if all(side in at.decimals or is_decimal(side) for side in condition.args):
            return truth, np.True_
        room = da + db
        sure = abs(a.real - b.real) > 2 * room
        if everywhere(sure):
            return truth, np.True_
        return settled(at, condition, truth, sure | (room == 0) & (a == a) & (b == b))
    if isinstance(condition, sympy.And | sympy.Or):
        parts = [holds(at, part) for part in condition.args]
        decisive = isinstance(condition, sympy.Or)
        decided = reduce(operator.or_, ((truth == decisive) & sure for truth, sure in parts))
        return decided == decisive, decided | reduce(operator.and_, (sure for _, sure in parts))
    if isinstance(condition, sympy.Not):
        truth, sure = holds(at, condition.args[0])
        return ~truth, sure
    if isinstance(condition, sympy.ITE):
        return holds(at, condition.to_nnf(simplify=False))
    return np.bool_(condition is sympy.true), np.bool_(condition in (sympy.true, sympy.false))

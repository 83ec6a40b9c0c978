"""Where a formula changes its case, and so may have no derivative."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, merge, require
from qsym.algebra.loops import COSTLY
from qsym.algebra.proof import is_zero
from qsym.algebra.region import possible_signs
from qsym.algebra.series import taylor
from qsym.design.question import Question, is_workable
from qsym.design.slopes import ROUNDINGS
from qsym.errors import QsymError

_PURPOSE = "for the derivative, since the formula may bend or jump where it changes its case"


def away_from_kinks(question: Question, order: int) -> Conditions:
    """Conditions that exclude each boundary inside the range, unless it is proved to be smooth."""
    found = []
    for left, right in dict.fromkeys(_boundaries(question.value, question.x)):
        gap = left - right
        crossed = isinstance(right, sympy.floor) or possible_signs(gap, question.region) >= {-1, 1}
        if crossed and not _joins_smoothly(question, gap, order):
            found.append(require(left, "!=", right, _PURPOSE))
    return merge(*found)


def _boundaries(node: Any, x: sympy.Symbol) -> Iterator[tuple[sympy.Expr, sympy.Expr]]:
    """Pairs that are equal on a boundary. Those inside a sum or a special object are not seen."""
    if isinstance(node, COSTLY) or x not in node.free_symbols:
        return
    if isinstance(node, sympy.Lt | sympy.Le | sympy.Gt | sympy.Ge):
        yield node.lhs, node.rhs
    elif isinstance(node, sympy.Min | sympy.Max):
        yield from (pair[::-1] for pair in combinations(node.args, 2) if sympy.Tuple(*pair).has(x))
    elif isinstance(node, sympy.Abs | sympy.sign | sympy.Heaviside):
        yield node.args[0], sympy.S.Zero
    elif isinstance(node, ROUNDINGS):
        yield node.args[0], sympy.floor(node.args[0])
    for arg in node.args:
        yield from _boundaries(arg, x)


def _joins_smoothly(question: Question, gap: sympy.Expr, order: int) -> bool:
    """Whether the Taylor series on the two sides of a linear boundary agree up to this order."""
    f, x = question.value, question.x
    if gap.has(*ROUNDINGS, *COSTLY) or not is_workable(f):
        return False
    if (slope := gap.diff(x)).has(x) or slope == 0:
        return False
    place, h = -gap.xreplace({x: sympy.S.Zero}) / slope, sympy.Dummy("h", positive=True)
    region = [relation for relation in question.region if not relation.has(x)]
    try:
        above, below = (
            taylor(f.xreplace({x: place + s * h}), h, 0, order, region) for s in (1, -1)
        )
        return all(is_zero(above[k] - (-1) ** k * below[k], region) for k in range(order + 1))
    except QsymError:
        return False

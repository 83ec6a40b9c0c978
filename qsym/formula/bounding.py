"""Whether arithmetic on bounds gives a bound.

It does if the operation only rises, or only falls, on the whole way from each bound to the
quantity that it bounds. All that is known of that way is its sign, where it has one.
"""

from collections.abc import Callable, Sequence
from typing import Any

import sympy

from qsym.algebra.region import Region, possible_signs
from qsym.formula.kinds import Kind
from qsym.formula.parts import Parts

Operation = Callable[[Any, Any], Any]
_DIRECTIONS = {"upper bound": 1, "lower bound": -1}


def combined_kind(
    operation: Operation, operands: Sequence[Parts], values: Sequence[sympy.Expr], region: Region
) -> tuple[Kind, bool]:
    """The kind of the result, and whether the quantity that it bounds may be negative."""
    kinds = [parts.kind for parts in operands]
    if set(kinds) == {"exact"}:
        return "exact", False
    if "approximation" in kinds:
        return "approximation", False
    ways = [_way(parts, value, region) for parts, value in zip(operands, values, strict=True)]
    result, directions = operation(*ways), set()
    for x, kind in zip(ways, kinds, strict=True):
        if kind != "exact":
            slope = result.diff(x)
            if slope.has(x) and not (x.is_nonzero or result.is_real):
                return "approximation", False  # There may be a pole on the way.
            directions |= {s * _DIRECTIONS[kind] for s in possible_signs(slope, region) - {0}}
    if len(directions) != 1:
        return "approximation", False
    signed = -1 in possible_signs(result, region)
    return "upper bound" if directions == {1} else "lower bound", signed


def _way(parts: Parts, value: sympy.Expr, region: Region) -> sympy.Expr:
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

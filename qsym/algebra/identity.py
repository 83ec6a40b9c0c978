"""Test an equation or inequality on a region: by a proof if possible, else at sample points."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, Literal

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.arithmetic import ZERO_BITS, Real, values_context
from qsym.algebra.precise import SIGNS, value_at
from qsym.algebra.proof import is_zero
from qsym.algebra.region import Region, Values, decide, flatten, points
from qsym.algebra.special import close
from qsym.algebra.unknowns import instantiate, moment_of
from qsym.errors import QsymError, TooLarge

Status = Literal["proved", "agrees", "refuted", "undecided"]
_MAX_CASES = 4
_FEWEST_POINTS = 3


@dataclass(frozen=True)
class Comparison:
    """The outcome of `compare`. A refutation has the point and the values of both sides there."""

    status: Status
    point: Values | None = None
    values: tuple[Any, Any] | None = None


def compare(
    left: sympy.Expr,
    right: sympy.Expr,
    region: Region = (),
    relation: str = "=",
    styles: tuple[str, ...] = ("generic",) * 4 + ("simple", "edge"),
    digits: int = 20,
) -> Comparison:
    """Judge ``left relation right``.

    Without a proof, it is tried at one point for each entry of `styles` (see `region.points`) and
    in each case, with concrete functions for undefined ones. Nested integrals, which are slow to
    evaluate, get only as many points as agreement needs. No clock is read, so the outcome is the
    same on every machine.
    """
    region = flatten(region)
    if proves(left, right, region, relation):
        return Comparison("proved")
    needed, agreed = min(_FEWEST_POINTS, len(styles)), 0
    is_slow = _has_nested_integrals(left) or _has_nested_integrals(right)
    for a, b, point in _trials(left, right, region, styles):
        if values := _values(a, b, point, digits):
            if order(*values, digits) not in SIGNS[relation]:
                return Comparison("refuted", point, values)
            if not point:
                return Comparison("agrees")
            agreed += 1
        if is_slow and agreed >= needed:
            break
    return Comparison("agrees" if agreed >= needed else "undecided")


def _has_nested_integrals(expr: sympy.Expr) -> bool:
    integrals = expr.atoms(sympy.Integral)
    return any(len(x.limits) > 1 or x.function.has(sympy.Integral) for x in integrals)


def _values(a: sympy.Expr, b: sympy.Expr, point: Values, digits: int) -> tuple[Any, Any] | None:
    """Both values, or None if one does not exist or is too small to be told from an exact 0."""
    try:
        values = value_at(a, point, digits), value_at(b, point, digits)
    except QsymError:
        return None
    smaller, larger = sorted(map(abs, values))
    return None if smaller == 0 < larger < values_context.ldexp(1, 20 - ZERO_BITS) else values


def order(a: Any, b: Any, digits: int) -> int | None:
    """Compare two values that are correct to `digits`: -1, 0, 1, or None if they have no order."""
    finite = values_context.isfinite(a) and values_context.isfinite(b)
    if a == b or finite and abs(a - b) <= max(abs(a), abs(b)) * Real(10) ** (2 - digits):
        return 0
    return None if a.imag or b.imag else 1 if a > b else -1


def proves(left: sympy.Expr, right: sympy.Expr, region: Region, relation: str) -> bool:
    """Whether ``left relation right`` is proved throughout the region."""
    if left == right:
        return 0 in SIGNS[relation]
    difference = left - right
    if relation != "=" and not difference.has(sympy.nan, sympy.zoo):
        return decide(sympy.Rel(difference, 0, relation, evaluate=False), region) is True
    if is_zero(difference, region):
        return True
    try:
        closed = close(difference)
    except TooLarge:
        return False
    return closed != difference and is_zero(closed, region)


def _trials(
    left: sympy.Expr, right: sympy.Expr, region: tuple[sympy.Basic, ...], styles: tuple[str, ...]
) -> Iterator[tuple[sympy.Expr, sympy.Expr, Values]]:
    whole = sympy.Tuple(left, right, *region)
    unknown = whole.has(AppliedUndef) or any(moment_of(x) for x in whole.free_symbols)
    for seed, style in enumerate(styles):
        a, b, *inside = instantiate(whole, seed) if unknown else whole
        wanted = a.free_symbols | b.free_symbols
        draws = [points(wanted, inside, seed, style)]
        if seed == len(styles) - 1:
            draws += [points(wanted, (*inside, case), 0, "simple") for case in _cases(a, b)]
        yield from ((a, b, point) for draw in draws for point in islice(draw, 1))


def _cases(*sides: sympy.Expr) -> list[sympy.Basic]:
    """The conditions of the `Piecewise` cases. Each gets a sample point of its own."""
    free = set().union(*(side.free_symbols for side in sides))
    found = {when for side in sides for f in side.atoms(sympy.Piecewise) for _, when in f.args}
    usable = (when for when in found if when.free_symbols and when.free_symbols <= free)
    return list(islice(sympy.ordered(usable), _MAX_CASES))

"""Where a law lives: the stretches of its tail, and the two ends of its range."""

from __future__ import annotations

from typing import TYPE_CHECKING

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.inversion import Coefficient, InverseLaplace
from qsym.algebra.piecewise import Piece, in_order, pieces
from qsym.algebra.proof import is_zero
from qsym.algebra.quadrature import kinks
from qsym.algebra.region import Region, sign
from qsym.algebra.staircase import Staircase
from qsym.distributions.tails import long_table
from qsym.errors import NoClosedForm
from qsym.formula import Formula

if TYPE_CHECKING:
    from qsym.distributions.base import Distribution

ZERO = sympy.S.Zero
_MOST_TRIED = 200
"""The least value of a count is looked for below this."""
_UNREADABLE = (InverseLaplace, Staircase, AppliedUndef, sympy.floor)
"""A tail with one of these may be flat where its cases do not show it."""


def stretches(tail: sympy.Expr, t: sympy.Symbol, region: Region) -> list[Piece] | None:
    """The tail from left to right, with one formula on each stretch."""
    try:
        parts = pieces(tail, t, ZERO, sympy.oo, region)
    except NoClosedForm:
        return None
    ends = in_order([ZERO, sympy.oo, *(end for part in parts for end in part[:2])], region)
    if ends is None:
        return None
    spans = [(ends.index(part.low), ends.index(part.high), part.body) for part in parts]
    return [
        Piece(ends[i], ends[i + 1], sympy.Add(*(body for a, b, body in spans if a <= i < b)))
        for i in range(len(ends) - 1)
    ]


def end_of_range(law: Distribution, upper: bool) -> Formula:
    """The quantile at 1 or 0."""
    value, which = law._end(upper), "upper" if upper else "lower"
    if value is None:
        raise NoClosedForm(
            f"The {which} end of the range of {law._subject} is not known. "
            "Ask for a level strictly between 0 and 1."
        )
    return law._define("quantile", sympy.S(int(upper)), value, f"The {which} end of the range.")


def end(law: Distribution, upper: bool) -> sympy.Expr | None:
    """As the tail shows it."""
    if law._is_signed:
        return sympy.oo if upper else -sympy.oo
    if table := long_table(law):
        return table[0][-1 if upper else 0]
    usual = _greatest(law) if upper else _least(law)
    if usual is None:
        return None
    return sympy.Piecewise(*_collapses(law, usual, upper), (usual, True))


def _collapses(law: Distribution, usual: sympy.Expr, upper: bool) -> list[tuple[sympy.Expr, ...]]:
    """Other ends, each with its condition: for some parameters, a stretch has no probability."""
    t, region = law._variable("sf"), law._region
    tail = law._value("sf", t)
    if not tail.free_symbols - {t}:
        return []
    if t.is_integer:
        least = _least(law) or ZERO
        places = {ZERO, least, *(end + k for end in kinks(tail, t) for k in (0, 1))}
        beyond = {x: tail.subs(t, x if upper else x - 1) for x in places if upper or x != 0}
    else:
        parts = stretches(tail, t, region) or ()
        sides = ((part.low if upper else part.high, part.body) for part in parts)
        beyond = {x: body.subs(t, x) for x, body in sides if x is not sympy.oo}
    inside = [x for x in beyond if sign(usual - x, region) not in ((0, -1) if upper else (0, 1))]
    inside = list(beyond) if usual is sympy.oo else inside
    ordered = in_order(inside, region) or list(sympy.ordered(inside))
    masses = ((x, beyond[x] if upper else 1 - beyond[x]) for x in ordered[:: 1 if upper else -1])
    return [(x, sympy.Eq(mass, 0)) for x, mass in masses if sign(mass, region) != 1]


def _least(law: Distribution) -> sympy.Expr | None:
    t = law._variable("sf")
    if t.is_integer:
        return next((sympy.S(n) for n in range(_MOST_TRIED) if law.pmf(n) != 0), None)
    parts = stretches(law._value("sf", t), t, law._region) or ()
    low, _, body = next((part for part in parts if part.body != 1), (None, None, ZERO))
    return None if body.has(*_UNREADABLE) and law.cdf(low) == 0 else low


def _greatest(law: Distribution) -> sympy.Expr | None:
    t = law._variable("sf")
    tail = law._value("sf", t)
    if tail.has(Coefficient, sympy.Sum, *_UNREADABLE):
        return None
    if t.is_integer:
        ends = in_order({end + k for end in kinks(tail, t) for k in (0, 1)}, law._region) or ()
        last = next((end for end in ends if is_zero(tail.subs(t, end), law._region)), None)
        return sympy.oo if last is None and len(ends) >= len(kinks(tail, t)) else last
    parts = stretches(tail, t, law._region)
    return parts and (parts[-1].low if parts[-1].body == 0 else sympy.oo)

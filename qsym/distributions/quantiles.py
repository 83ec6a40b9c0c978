"""Quantiles, and the ends of the support, which are the quantiles at 0 and 1.

The equation P(X > t) = 1 − p is solved on each piece of the tail. If that fails, the quantile is an
object that is evaluated by a numerical search.
"""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import probability, relations
from qsym.algebra.incomplete import NormalCdf
from qsym.algebra.inversion import Coefficient, InverseLaplace
from qsym.algebra.inversion.monotone import Quantile, WholeQuantile
from qsym.algebra.piecewise import Piece, in_order, pieces
from qsym.algebra.proof import is_zero
from qsym.algebra.quadrature import kinks
from qsym.algebra.region import Region, sign
from qsym.algebra.roots import root_between
from qsym.algebra.roots.binding import bind
from qsym.algebra.special import Special, close
from qsym.algebra.staircase import Staircase
from qsym.algebra.tidy import tidy
from qsym.distributions.tails import long_table
from qsym.errors import NoClosedForm, TooLarge
from qsym.formula import RIGHT, Derivation, Equal, Formula, Obligation, revised

if TYPE_CHECKING:
    from qsym.distributions.base import Distribution

ZERO = sympy.S.Zero
_MOST_OCCURRENCES = 12
"""If t occurs more often in the tail, tidying is slow and will not leave a single occurrence."""
_MOST_TRIED = 200
"""The search for the least value of a count stops here."""
_UNREADABLE = (InverseLaplace, Staircase, AppliedUndef, sympy.floor)
"""A tail with one of these may be constant on an interval that its cases do not show."""


def quantile(dist: Distribution, p: sympy.Symbol) -> Formula:
    derivation, t, name = dist._begin("quantile"), dist._variable("sf"), dist._name("quantile", p)
    derivation.assume(probability(p, "the level of a quantile"))
    known = dist._cite(derivation, "cdf" if dist._is_signed else "sf")
    tail = dist._value("sf", t)
    if tail.has(AppliedUndef):
        raise NoClosedForm(
            f"No quantiles of {dist._subject} are known. Use a concrete distribution."
        )
    reaches = f"The first value at which the distribution function reaches ${p}$."
    if table := long_table(dist):
        derivation.premise(name, Staircase(p, table[1][1:-1], table[0], 0), reaches)
        return derivation.result()
    if dist._is_signed:
        return _on_the_line(derivation, name, known)
    region = relations(derivation.conditions)
    solved = None if t.is_integer else _solved(tail, t, p, region)
    if solved is None:
        own = {"nonnegative": True, **({"integer": True} if t.is_integer else {})}
        sides = bind(t, dist._value("cdf", t), **own), bind(t, tail, **own)
        search = (WholeQuantile if t.is_integer else Quantile)(*sides, p)
        derivation.premise(name, search, "The definition of a quantile.")
        return derivation.result()
    value, checks = solved
    if not checks:
        derivation.premise(name, value, reaches)
        return derivation.result()
    if value.has(Special):  # It is long when written out, so the step keeps the tail's names.
        names = [x.lhs for x in derivation.steps if x.abbreviation and x.role != "definition"]
        solved = _solved(derivation.resolve(known, names), t, p, region) or solved
    reason = f"Set the tail to $1 - {p}$ and solve for ${t}$, wherever it does not jump."
    derivation.derive(name, solved[0], reason, *solved[1])
    return revised(derivation.result(), base=value)


def _on_the_line(derivation: Derivation, name: sympy.Expr, cdf: sympy.Expr) -> Formula:
    """The quantile of a distribution that also takes negative values."""
    (p,), (t,), below = name.args, cdf.args, derivation.resolve(cdf)
    root = unwound(below, p, t, relations(derivation.conditions))
    if root is None:
        root = root_between(below - p, t, -sympy.oo, sympy.oo, f"{t}_{p}")
        derivation.premise(name, root, "The definition of a quantile.")
    else:
        reason = f"Set the distribution function to ${p}$ and solve."
        derivation.derive(name, root, reason, Equal(cdf.func(RIGHT), p))
    return derivation.result()


def _solved(
    tail: sympy.Expr, t: sympy.Symbol, p: sympy.Symbol, region: Region
) -> tuple[sympy.Expr, list[Obligation]] | None:
    """The quantile by cases, with a check for each case that solves an equation.

    Only the special objects that contain t are written out. The others keep their fast numerical
    routines.
    """
    cases, level = [], ZERO
    checks: list[Obligation] = []
    for low, high, body in tail_pieces(tail, t, region) or ():
        if any(node.lengthy for node in _varying(body, t)):
            return None
        with contextlib.suppress(TooLarge):
            body = body.xreplace({node: close(node) for node in _varying(body, t)})
        if _varying(body, t) or body.count(t) > _MOST_OCCURRENCES:
            return None
        start = tidy(1 - body.subs(t, low), region)
        if not is_zero(start - level, region):
            cases.append((low, p <= start))
        level = sympy.S.One if high is sympy.oo else tidy(1 - body.subs(t, high), region)
        if body.has(t):
            inside = (*region, t > low, *([] if high is sympy.oo else [t < high]))
            root = unwound(tidy(sympy.powsimp(body), inside), 1 - p, t, inside)
            if root is None:
                return None
            cases.append((tidy(root, (*region, p < 1)), p <= level))
            checks.append(Equal(body.subs(t, RIGHT), 1 - p, sympy.And(p > start, p < level)))
        else:
            level = start
    if not cases:
        return None
    return sympy.Piecewise(*cases[:-1], (cases[-1][0], True)), checks


def _varying(expr: sympy.Expr, t: sympy.Symbol) -> list[Special]:
    return [node for node in expr.atoms(Special) if t in node.free_symbols]


def unwound(
    expr: sympy.Expr, value: sympy.Expr, t: sympy.Symbol, region: Region
) -> sympy.Expr | None:
    """The t with expr = value, by undoing one operation after another; None if t occurs twice."""
    while expr != t:
        inner = [arg for arg in expr.args if arg.has(t)]
        if expr.is_Mul and all(isinstance(arg, sympy.exp) for arg in inner) and inner[1:]:
            value /= expr / sympy.Mul(*inner)
            expr = sympy.exp(sympy.collect(sympy.Add(*(e.args[0] for e in inner)).expand(), t))
            continue
        if len(inner) != 1:
            linear = expr.is_Add and not expr.diff(t).has(t)
            return (value - expr.subs(t, 0)) / expr.diff(t) if linear else None
        if expr.is_Add or expr.is_Mul:
            rest = expr.func(*(arg for arg in expr.args if arg != inner[0]))
            value = value - rest if expr.is_Add else value / rest
        elif isinstance(expr, sympy.exp | sympy.log):
            value = sympy.log(value) if isinstance(expr, sympy.exp) else sympy.exp(value)
        elif isinstance(expr, NormalCdf):
            value = sympy.sqrt(2) * sympy.erfinv(2 * value - 1)
        elif expr.is_Pow and inner[0] == expr.exp:
            value = sympy.log(value) / sympy.log(expr.base)
        elif expr.is_Pow and (side := sign(expr.base, region)):
            value = side * (value * side**expr.exp) ** (1 / expr.exp)
        else:
            return None
        expr = inner[0]
    return value


def tail_pieces(tail: sympy.Expr, t: sympy.Symbol, region: Region) -> list[Piece] | None:
    """The tail as consecutive intervals from left to right, with one formula on each."""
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


def end_of_range(dist: Distribution, upper: bool) -> Formula:
    """The quantile at 1 or 0."""
    value, which = dist._end(upper), "upper" if upper else "lower"
    if value is None:
        raise NoClosedForm(
            f"The {which} end of the range of {dist._subject} is not known. "
            "Ask for a level strictly between 0 and 1."
        )
    return dist._define("quantile", sympy.S(int(upper)), value, f"The {which} end of the range.")


def end(dist: Distribution, upper: bool) -> sympy.Expr | None:
    """An end of the support, read off the tail."""
    if dist._is_signed:
        return sympy.oo if upper else -sympy.oo
    if table := long_table(dist):
        return table[0][-1 if upper else 0]
    usual = _greatest(dist) if upper else _least(dist)
    if usual is None:
        return None
    return sympy.Piecewise(*_collapses(dist, usual, upper), (usual, True))


def _collapses(dist: Distribution, usual: sympy.Expr, upper: bool) -> list[tuple[sympy.Expr, ...]]:
    """Other ends, each for the parameters at which an outer piece has no probability."""
    t, region = dist._variable("sf"), dist._region
    tail = dist._value("sf", t)
    if not tail.free_symbols - {t}:
        return []
    if t.is_integer:
        least = _least(dist) or ZERO
        places = {ZERO, least, *(end + k for end in kinks(tail, t) for k in (0, 1))}
        beyond = {x: tail.subs(t, x if upper else x - 1) for x in places if upper or x != 0}
    else:
        parts = tail_pieces(tail, t, region) or ()
        sides = ((part.low if upper else part.high, part.body) for part in parts)
        beyond = {x: body.subs(t, x) for x, body in sides if x is not sympy.oo}
    inside = [x for x in beyond if sign(usual - x, region) not in ((0, -1) if upper else (0, 1))]
    inside = list(beyond) if usual is sympy.oo else inside
    ordered = in_order(inside, region) or list(sympy.ordered(inside))
    masses = ((x, beyond[x] if upper else 1 - beyond[x]) for x in ordered[:: 1 if upper else -1])
    return [(x, sympy.Eq(mass, 0)) for x, mass in masses if sign(mass, region) != 1]


def _least(dist: Distribution) -> sympy.Expr | None:
    t = dist._variable("sf")
    if t.is_integer:
        return next((sympy.S(n) for n in range(_MOST_TRIED) if dist.pmf(n) != 0), None)
    parts = tail_pieces(dist._value("sf", t), t, dist._region) or ()
    low, _, body = next((part for part in parts if part.body != 1), (None, None, ZERO))
    return None if body.has(*_UNREADABLE) and dist.cdf(low) == 0 else low


def _greatest(dist: Distribution) -> sympy.Expr | None:
    t = dist._variable("sf")
    tail = dist._value("sf", t)
    if tail.has(Coefficient, sympy.Sum, *_UNREADABLE):
        return None
    if t.is_integer:
        ends = in_order({end + k for end in kinks(tail, t) for k in (0, 1)}, dist._region) or ()
        last = next((end for end in ends if is_zero(tail.subs(t, end), dist._region)), None)
        return sympy.oo if last is None and len(ends) >= len(kinks(tail, t)) else last
    parts = tail_pieces(tail, t, dist._region)
    return parts and (parts[-1].low if parts[-1].body == 0 else sympy.oo)

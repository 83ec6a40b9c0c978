"""Quantiles: by solving P(X > t) = 1 − p stretch by stretch, or else as a search."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING, Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import probability, relations
from qsym.algebra.inversion import Coefficient, InverseLaplace
from qsym.algebra.inversion.monotone import Quantile, WholeQuantile
from qsym.algebra.piecewise import Piece, in_order, pieces
from qsym.algebra.proof import is_zero
from qsym.algebra.quadrature import kinks
from qsym.algebra.region import sign
from qsym.algebra.roots import root_between
from qsym.algebra.roots.binding import bind
from qsym.algebra.special import Special, close
from qsym.algebra.staircase import Staircase
from qsym.algebra.tidy import tidy
from qsym.distributions.tails import long_table
from qsym.errors import NoClosedForm, TooLarge
from qsym.formula import RIGHT, Equal, Formula

if TYPE_CHECKING:
    from qsym.distributions.base import Distribution

ZERO = sympy.S.Zero
_MOST_OCCURRENCES = 12
"""With more of t in the tail, tidying takes long and will not leave just one."""


def quantile(law: Distribution, p: sympy.Symbol) -> Formula:
    page, t, name = law._begin("quantile"), law._variable("sf"), law._name("quantile", p)
    page.assume(probability(p, "the level of a quantile"))
    law._cite(page, "sf")
    tail = law._value("sf", t)
    if tail.has(AppliedUndef):
        raise NoClosedForm(f"No quantiles of {law._subject} are known. Use a concrete law.")
    if table := long_table(law):
        steps = Staircase(p, table[1][1:-1], table[0], 0)
        page.premise(name, steps, f"The first value at which the probabilities reach ${p}$.")
        return page.result()
    if law._is_signed:
        root = root_between(law._value("cdf", t) - p, t, -sympy.oo, sympy.oo, f"{t}_{p}")
        page.premise(name, root, "The definition of a quantile.")
        return page.result()
    region = relations(page.conditions)
    solved = None if t.is_integer else _solved(tail, t, p, region)
    if solved is None:
        own = {"nonnegative": True, **({"integer": True} if t.is_integer else {})}
        sides = bind(t, law._value("cdf", t), **own), bind(t, tail, **own)
        search = (WholeQuantile if t.is_integer else Quantile)(*sides, p)
        page.premise(name, search, "The definition of a quantile.")
    elif solved[1]:
        reason = f"Set the tail to $1 - {p}$ and solve for ${t}$, wherever it does not jump."
        page.derive(name, solved[0], reason, *solved[1])
    else:
        page.premise(name, solved[0], f"The first value at which the probabilities reach ${p}$.")
    return page.result()


def _stretches(tail: sympy.Expr, t: sympy.Symbol, region: Any) -> list[Piece] | None:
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


def _solved(tail: sympy.Expr, t: sympy.Symbol, p: sympy.Symbol, region: Any) -> Any:
    """The quantile by cases, and the checks of those that solve an equation; or None."""
    stretches = _stretches(tail, t, region)
    cases, checks, level = [], [], ZERO
    for low, high, body in stretches or ():
        if any(node.lengthy for node in body.atoms(Special)):
            return None
        with contextlib.suppress(TooLarge):
            body = close(body)
        if body.has(Special) or body.count(t) > _MOST_OCCURRENCES:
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


def unwound(expr: sympy.Expr, value: sympy.Expr, t: sympy.Symbol, region: Any) -> Any:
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
        elif expr.is_Pow and inner[0] == expr.exp:
            value = sympy.log(value) / sympy.log(expr.base)
        elif expr.is_Pow and (side := sign(expr.base, region)):
            value = side * (value * side**expr.exp) ** (1 / expr.exp)
        else:
            return None
        expr = inner[0]
    return value


def end_of_range(law: Distribution, level: sympy.Expr) -> Formula:
    """The quantile at 0 or 1: the least or the greatest value that the law can take."""
    if law._is_signed:
        value = sympy.oo if level == 1 else -sympy.oo
    elif table := long_table(law):
        value = table[0][-1 if level == 1 else 0]
    else:
        value = (_greatest if level == 1 else _least)(law)
    which = "upper" if level == 1 else "lower"
    if value is None:
        raise NoClosedForm(
            f"The {which} end of the range of {law._subject} is not known. "
            "Ask for a level strictly between 0 and 1."
        )
    return law._define("quantile", level, value, f"The {which} end of the range.")


def _least(law: Distribution) -> sympy.Expr | None:
    t = law._variable("sf")
    if t.is_integer:
        return next((sympy.S(n) for n in range(200) if law.pmf(n) != 0), None)
    stretches = _stretches(law._value("sf", t), t, law._region) or ()
    low, _, body = next((part for part in stretches if part.body != 1), (None, None, ZERO))
    return None if body.has(InverseLaplace, Staircase, AppliedUndef) and law.cdf(0) == 0 else low


def _greatest(law: Distribution) -> sympy.Expr | None:
    t = law._variable("sf")
    tail = law._value("sf", t)
    if tail.has(Coefficient, InverseLaplace, Staircase, AppliedUndef, sympy.Sum):
        return None
    if t.is_integer:
        ends = in_order({end + k for end in kinks(tail, t) for k in (0, 1)}, law._region) or ()
        last = next((end for end in ends if is_zero(tail.subs(t, end), law._region)), None)
        return sympy.oo if last is None and len(ends) >= len(kinks(tail, t)) else last
    stretches = _stretches(tail, t, law._region)
    return stretches and (stretches[-1].low if stretches[-1].body == 0 else sympy.oo)

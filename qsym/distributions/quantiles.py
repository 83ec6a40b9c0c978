"""Quantiles: by solving P(X > t) = 1 − p stretch by stretch, or else as a search."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import probability, relations
from qsym.algebra.incomplete import NormalCdf
from qsym.algebra.inversion.monotone import Quantile, WholeQuantile
from qsym.algebra.proof import is_zero
from qsym.algebra.region import Region, sign
from qsym.algebra.roots import root_between
from qsym.algebra.roots.binding import bind
from qsym.algebra.special import Special, close
from qsym.algebra.staircase import Staircase
from qsym.algebra.tidy import tidy
from qsym.distributions.ranges import stretches
from qsym.distributions.tails import long_table
from qsym.errors import NoClosedForm, TooLarge
from qsym.formula import RIGHT, Derivation, Equal, Formula, Obligation, revised

if TYPE_CHECKING:
    from qsym.distributions.base import Distribution

ZERO = sympy.S.Zero
_MOST_OCCURRENCES = 12
"""With more of t in the tail, tidying takes long and will not leave just one."""


def quantile(law: Distribution, p: sympy.Symbol) -> Formula:
    page, t, name = law._begin("quantile"), law._variable("sf"), law._name("quantile", p)
    page.assume(probability(p, "the level of a quantile"))
    known = law._cite(page, "cdf" if law._is_signed else "sf")
    tail = law._value("sf", t)
    if tail.has(AppliedUndef):
        raise NoClosedForm(f"No quantiles of {law._subject} are known. Use a concrete law.")
    if table := long_table(law):
        steps = Staircase(p, table[1][1:-1], table[0], 0)
        page.premise(name, steps, f"The first value at which the probabilities reach ${p}$.")
        return page.result()
    if law._is_signed:
        return _on_the_line(page, name, known)
    region = relations(page.conditions)
    solved = None if t.is_integer else _solved(tail, t, p, region)
    if solved is None:
        own = {"nonnegative": True, **({"integer": True} if t.is_integer else {})}
        sides = bind(t, law._value("cdf", t), **own), bind(t, tail, **own)
        search = (WholeQuantile if t.is_integer else Quantile)(*sides, p)
        page.premise(name, search, "The definition of a quantile.")
        return page.result()
    value, checks = solved
    if not checks:
        page.premise(name, value, f"The first value at which the probabilities reach ${p}$.")
        return page.result()
    if value.has(Special):  # It is long when written out, so the step keeps the tail's names.
        names = [x.lhs for x in page.steps if x.abbreviation and x.role != "definition"]
        solved = _solved(page.resolve(known, names), t, p, region) or solved
    reason = f"Set the tail to $1 - {p}$ and solve for ${t}$, wherever it does not jump."
    page.derive(name, solved[0], reason, *solved[1])
    return revised(page.result(), base=value)


def _on_the_line(page: Derivation, name: sympy.Expr, cdf: sympy.Expr) -> Formula:
    """For a law that takes negative values too."""
    (p,), (t,), below = name.args, cdf.args, page.resolve(cdf)
    root = unwound(below, p, t, relations(page.conditions))
    if root is None:
        root = root_between(below - p, t, -sympy.oo, sympy.oo, f"{t}_{p}")
        page.premise(name, root, "The definition of a quantile.")
    else:
        page.derive(name, root, f"Set it to ${p}$ and solve.", Equal(cdf.func(RIGHT), p))
    return page.result()


def _solved(
    tail: sympy.Expr, t: sympy.Symbol, p: sympy.Symbol, region: Region
) -> tuple[sympy.Expr, list[Obligation]] | None:
    """The quantile by cases, and the checks of those that solve an equation.

    Only the special objects that hold t are opened: the others keep their kernels.
    """
    cases, level = [], ZERO
    checks: list[Obligation] = []
    for low, high, body in stretches(tail, t, region) or ():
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

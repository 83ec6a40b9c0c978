"""Candidates in closed form for the solution of an equation, by undoing one operation at a time.

A candidate may be spurious: the caller tests it. Nothing here searches, so nothing hangs.
"""

import contextlib
from collections.abc import Iterator

import sympy

from qsym.algebra.rational import fraction, generators
from qsym.algebra.region import Region
from qsym.algebra.roots import Root, explicit_roots
from qsym.algebra.roots.binding import call
from qsym.algebra.tidy import tidy
from qsym.design.question import is_workable
from qsym.errors import QsymError

_DEEPEST = 6
_MOST_CANDIDATES = 8


def closed_forms(
    left: sympy.Expr, right: sympy.Expr, x: sympy.Symbol, region: Region
) -> Iterator[sympy.Expr]:
    """The `candidates` that are real in form and short, as they are to be shown."""
    found = dict.fromkeys(candidates(left, right, x, region)) if is_workable(left) else {}
    for candidate in list(found)[:_MOST_CANDIDATES]:
        if not candidate.has(sympy.I) and is_workable(candidate):
            with contextlib.suppress(QsymError, ZeroDivisionError):
                yield _plainest(tidy(candidate, region))


def _plainest(answer: sympy.Expr) -> sympy.Expr:
    """The most readable form: μ − 1/w rather than (μw − 1)/w, and ln(b/a) rather than −ln(a/b)."""
    logs = [x for x in sympy.Mul.make_args(answer) if isinstance(x, sympy.log)]
    if logs and answer.as_coeff_Mul()[0] < 0 and logs[0].args[0].as_numer_denom()[1] != 1:
        return -answer / logs[0] * sympy.log(1 / logs[0].args[0])
    top, bottom = answer.as_numer_denom()
    if not top.is_Add or bottom.has(sympy.Add):
        return answer
    split = sympy.Add(*(term / bottom for term in top.args))
    return split if sympy.count_ops(split) <= sympy.count_ops(answer) else answer


def candidates(
    left: sympy.Expr, right: sympy.Expr, x: sympy.Symbol, region: Region, depth: int = 0
) -> Iterator[sympy.Expr]:
    """Values of x that may give ``left = right``."""
    if left == x and not right.has(x):
        yield right
    elif depth < _DEEPEST:
        try:
            equations = list(_simpler(left, right, x, region))
        except (QsymError, ZeroDivisionError):
            return
        for a, b in equations:
            if not b.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
                yield from candidates(a, b, x, region, depth + 1)


def _simpler(left: sympy.Expr, right: sympy.Expr, x: sympy.Symbol, region: Region) -> Iterator:
    """Simpler equations, at least one of which holds whenever this one does."""
    if isinstance(left, sympy.log):
        yield left.args[0], sympy.exp(right)
    elif isinstance(left, Root):
        yield call(left.equation, right), sympy.S.Zero
    elif isinstance(left, sympy.Piecewise):
        yield from ((case.expr, right) for case in left.args)
    elif isinstance(left, sympy.Min | sympy.Max):
        yield from ((arg, right) for arg in left.args)
    elif isinstance(left, sympy.exp) and not right.has(x):
        yield left.args[0], sympy.log(right)
    elif left.is_Pow and not left.base.has(x) and not right.has(x):
        yield left.exp, sympy.log(right) / sympy.log(left.base)
    elif left.is_Pow and not left.exp.has(x) and not left.exp.is_negative:
        yield left.base, right ** (1 / left.exp)
    elif left.has(x):
        yield from _by_algebra(sympy.powsimp(left - right), x, region)


def _by_algebra(residual: sympy.Expr, x: sympy.Symbol, region: Region) -> Iterator:
    """The equation is rational in x, in one function of x, or linear in that function."""
    top = fraction(residual)[0]
    inner = [g for g in generators([top]) if g.has(x)]
    if len(inner) == 1:
        y = sympy.Dummy("y", real=True)
        roots = explicit_roots(top.xreplace({inner[0]: y}), y, given=region)
        yield from ((inner[0], root) for root in dict.fromkeys(roots or ()))
        weight, rest = (top - top.xreplace({inner[0]: sympy.S.Zero})).as_independent(x)
        if roots is None and rest.is_Pow:
            yield rest, -top.xreplace({inner[0]: sympy.S.Zero}) / weight
    elif len(inner) == 2 and x in inner:
        (g,), y = set(inner) - {x}, sympy.Dummy("y")
        linear = top.xreplace({g: y})
        if not (slope := linear.diff(y)).has(y):
            other = -linear.xreplace({y: sympy.S.Zero}) / slope
            yield from _lambert(g, other, x) if isinstance(g, sympy.exp) else [(g, other)]


def _lambert(g: sympy.exp, other: sympy.Expr, x: sympy.Symbol) -> Iterator:
    """exp(ax + b) = k (x + c)^±1 is solved by the two real branches of Lambert's function."""
    a, b = g.args[0].diff(x), g.args[0].xreplace({x: sympy.S.Zero})
    for side, form in ((1, other), (-1, 1 / other)):
        top, bottom = fraction(form)
        k = top.diff(x) / bottom
        if k != 0 and not (k.has(x) or a.has(x)):
            c, rate = top.xreplace({x: sympy.S.Zero}) / top.diff(x), -side * a
            argument = rate * sympy.exp(sympy.expand(side * b + rate * c)) / k
            yield from ((x, sympy.LambertW(argument, branch) / rate - c) for branch in (0, -1))

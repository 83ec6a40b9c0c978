"""Moments of a transform that is written in the transforms of other laws.

Those are replaced by polynomials in their moments, which leaves a rational function. A busy
period's transform is known only implicitly, but along the curve x = s + λ − λB*(s) both it and s
are explicit in x, and Lagrange's inversion theorem gives the coefficients in s.
"""

from dataclasses import dataclass

import sympy
from sympy.core.function import AppliedUndef
from sympy.functions.combinatorial.numbers import stirling

from qsym.algebra.rational import Ring, cancel
from qsym.algebra.series import taylor
from qsym.distributions import Distribution, is_unknown, moment_of
from qsym.errors import TooLarge
from qsym.formula import Obligation, Scope, Step, Verdict
from qsym.formula.obligations import judge
from qsym.queues.mg1.sheet import MAX_ORDER, Sheet, moment_name

Pairs = tuple[tuple[sympy.Expr, sympy.Expr], ...]
X = sympy.Symbol(" x")
"""The variable along a curve, which is 0 where s = 0 or z = 1."""


def as_rational(expr: sympy.Expr, curve: Pairs, stand_ins: Pairs) -> sympy.Expr:
    """The expression along the curve, with a polynomial for each transform."""
    expr = expr.xreplace(dict(curve))
    if len(curve) > 1:
        calls = expr.atoms(AppliedUndef)
        expr = expr.xreplace({call: call.func(*map(cancel, call.args)) for call in calls})
    for call, polynomial in stand_ins:
        near = 1 if call.func.role == "pgf" else 0
        expr = expr.replace(
            call.func,
            lambda a, call=call, polynomial=polynomial, near=near: (
                polynomial.xreplace({X: a}) if a.has(X) or a == near else call.func(a)
            ),
        )
    return expr


@dataclass(frozen=True)
class Differentiates(Obligation):
    """The step gives (−d/ds)^order of a transform at s = 0, found again by the quotient rule.

    The first pair of `curve` has the variable. For a generating function, z is e^(−s).
    """

    transform: sympy.Expr
    curve: Pairs
    stand_ins: Pairs
    order: int
    counts: bool = False

    def discharge(self, step: Step, before: Scope) -> Verdict:
        f = before.resolve(as_rational(before.resolve(self.transform), self.curve, self.stand_ins))
        slope = before.resolve(as_rational(self.curve[0][1], (), self.stand_ins)).diff(X)
        speed = 1 + X if self.counts else -1 / slope
        return judge(before.resolve(step.rhs), _derivative(f, speed, self.order), before.region)


def _derivative(f: sympy.Expr, speed: sympy.Expr, order: int) -> sympy.Expr:
    """(speed·d/dx)^order f at 0. Powers of x that cannot reach the constant term are dropped."""
    ring = Ring([f, speed, X])
    (top, bottom), (push, drag) = ring.quotient(f), ring.quotient(speed)
    x, place = ring.quotient(X)[0], ring.generators.index(X)
    top, push, bottom = (p % x ** (order + 1) for p in (top * drag, push * bottom, bottom * drag))
    for done in range(order):
        rise = top.derivative(place) * bottom - (2 * done + 1) * top * bottom.derivative(place)
        top = push * (rise % x ** (order - done)) % x ** (order - done)
    return ring.expr(top % x) / ring.expr(bottom % x) ** (2 * order + 1)


@dataclass(frozen=True)
class Normalises(Obligation):
    """With the step's constant, a generating function tends to 1 at 1, or a transform at 0."""

    pgf: sympy.Expr
    variable: sympy.Symbol
    stand_ins: Pairs
    point: int = 1

    def discharge(self, step: Step, before: Scope) -> Verdict:
        after = before.after(step)
        near = as_rational(
            after.resolve(self.pgf), ((self.variable, self.point + X),), self.stand_ins
        )
        return judge(_derivative(after.resolve(near), sympy.S.One, 0), sympy.S.One, before.region)


def limit_at_one(page: Sheet, pgf: sympy.Expr, z: sympy.Symbol) -> sympy.Expr:
    near = as_rational(page.neat(pgf), ((z, 1 + X),), page.stand_ins(1))
    return taylor(near, X, 0, 0)[0]


def write_moment(
    page: Sheet, label: str, transform: sympy.Expr, k: int, curve: Pairs = (), counts: bool = False
) -> None:
    """Add the step from a transform, such as W*(s) or G_N(z), to its moment of order k."""
    if k > MAX_ORDER:
        raise TooLarge(f"A moment of order {k:,} is past the limit of {MAX_ORDER} for this model.")
    (variable,) = transform.args
    implicit, curve = bool(curve), curve or ((variable, X + int(counts)),)
    stand_ins = page.stand_ins(k + 1)
    f = as_rational(page.neat(transform), curve, stand_ins)
    if implicit:
        s = as_rational(curve[0][1], (), stand_ins)
        slopes = taylor(f, X, 0, k)[1:]
        stretch = taylor((X / s) ** k, X, 0, k - 1)
        terms = (j * slope * stretch[k - j] for j, slope in enumerate(slopes, 1))
        value = (-1) ** k * sympy.factorial(k - 1) * sympy.Add(*terms)
    elif counts:
        terms_at_one = taylor(f, X, 0, k)
        value = sum(stirling(k, j) * sympy.factorial(j) * terms_at_one[j] for j in range(1, k + 1))
    else:
        value = (-1) ** k * sympy.factorial(k) * taylor(f, X, 0, k)[k]
    check = Differentiates(transform, curve, stand_ins, k, counts)
    page.derive(moment_name(label, k), _by_order(page, value), _how(variable, k, counts), check)


def _by_order(page: Sheet, value: sympy.Expr) -> sympy.Expr:
    """A term for each product of higher moments, as in λE[S³]/(3(1 − ρ)) + λ²E[S²]²/(2(1 − ρ)²)."""
    top, bottom = cancel(value).as_numer_denom()
    higher = [x for x in top.free_symbols if x.name.startswith("E[") and "^" in x.name]
    groups: dict[sympy.Expr, sympy.Expr] = {}
    for term in sympy.Add.make_args(top.expand()):
        weight, key = term.as_independent(*higher, as_Add=False) if higher else (term, sympy.S.One)
        groups[key] = groups.get(key, 0) + weight
    return sympy.Add(*(page.tidy(weight / bottom) * key for key, weight in groups.items()))


def _how(variable: sympy.Symbol, k: int, counts: bool) -> str:
    if counts:
        what = "the mean is the slope" if k == 1 else "the coefficients are factorial moments"
        return f"Expand about ${variable} = 1$, where {what}."
    if k == 1:
        return f"Expand in powers of ${variable}$: the mean is minus the first coefficient."
    return f"Expand in powers of ${variable}$: a moment is $(-1)^k k!$ times its coefficient."


def moment_title(k: int, subject: str) -> str:
    return f"Mean of {subject}" if k == 1 else f"Moment of order {k} of {subject}"


def has_series(law: Distribution, order: int) -> bool:
    """Whether the law has a concrete transform with a power series to this order."""
    if is_unknown(law) or not (law._is_atomic or law._states("lst") or law._states("pgf")):
        return False
    return not moment_of(law, order).has(sympy.oo)

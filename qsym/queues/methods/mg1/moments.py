"""Moments of a transform that is written in the transforms of other laws.

Those are replaced by polynomials in their moments, which leaves a rational function. A busy
period's transform is known only implicitly, but along the curve x = s + λ − λB*(s) both it and s
are explicit in x, and Lagrange's inversion theorem gives the coefficients in s.
"""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.functions.combinatorial.numbers import stirling

from qsym.algebra.conditions import Conditions, symbols_in
from qsym.algebra.distribution_names import moment_name
from qsym.algebra.linear import solve
from qsym.algebra.rational import Polynomial, Ring, cancel
from qsym.algebra.series import taylor
from qsym.distributions import Distribution, is_unknown, moment_of
from qsym.errors import TooLarge
from qsym.formula import Obligation, Scope, Step, Verdict
from qsym.formula.obligations import judge
from qsym.queues.methods.mg1.sheet import Pairs, Sheet, X

LETTERED_ORDERS = 4
"""Up to this order, a moment of a concrete model is first derived for general laws."""
MAX_ORDER = {(True, False): 20, (True, True): 10, (False, False): 18, (False, True): 6}
"""By whether the laws are concrete, and whether there are several."""
MAX_PLAIN_ORDER = 50
"""For a model that `is_plain`."""


def along(expr: sympy.Expr, curve: Pairs, stand_ins: Pairs) -> sympy.Expr:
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
    counts: bool

    def discharge(self, step: Step, before: Scope) -> Verdict:
        f = before.resolve(along(before.resolve(self.transform), self.curve, self.stand_ins))
        slope = before.resolve(along(self.curve[0][1], (), self.stand_ins)).diff(X)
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
    point: int

    def discharge(self, step: Step, before: Scope) -> Verdict:
        after = before.after(step)
        near = along(after.resolve(self.pgf), ((self.variable, self.point + X),), self.stand_ins)
        return judge(_derivative(after.resolve(near), sympy.S.One, 0), sympy.S.One, before.region)


def write_constant(
    page: Sheet, constant: sympy.Expr, transform: sympy.Expr, point: int, **details: bool
) -> None:
    """Add the step that fixes a constant: a pgf is 1 at the `point` 1, and a transform at 0."""
    (x,), stand_ins = transform.args, page.stand_ins(1)
    near = along(page.neat(transform), ((x, point + X),), stand_ins)
    value = solve([(taylor(near, X, 0, 0)[0], 1)], [constant])[constant]
    reason = f"The probabilities sum to 1: let ${x} -> {point}$, by l'Hôpital's rule."
    check = Normalises(transform, x, stand_ins, point)
    page.derive(constant, page.neat(value), reason, check, **details)


def write_moment(
    page: Sheet, label: str, transform: sympy.Expr, k: int, curve: Pairs = (), counts: bool = False
) -> None:
    """Add the step from a transform, such as W*(s) or G_N(z), to its moment of order k.

    A `curve` gives s, and whatever is known only implicitly, in terms of `X`.
    """
    stand_ins = _stand_ins(page, k)
    (variable,) = transform.args
    implicit, curve = bool(curve), curve or ((variable, X + int(counts)),)
    f = along(page.neat(transform), curve, stand_ins)
    s = along(curve[0][1], (), stand_ins) if implicit else X
    if k > LETTERED_ORDERS and not any(is_unknown(letter.law) for letter in page.letters):
        f, s = page.resolve(f), page.resolve(s)
    ring = Ring([f, s, X])
    terms, base = _coefficients(ring, f, k)
    below = base ** (k + 1)
    if counts:
        weights = [int(stirling(k, j)) * math.factorial(j) for j in range(k + 1)]
    else:
        stretch, scale = _coefficients(ring, X / s, k - 1)
        power, front = reduce(_times, [stretch] * k), (-1) ** k * math.factorial(k - 1)
        weights = [front * j * power[-j] * scale**j for j in range(k + 1)]
        below *= scale ** (2 * k)
    top: Polynomial = sum(weights[j] * terms[j] * base ** (k - j) for j in range(k + 1))
    common = top.gcd(below)
    value = _by_order(page, ring, top / common, below / common)
    check = Differentiates(transform, curve, stand_ins, k, counts)
    page.derive(moment_name(label, k), value, _how(variable, k, counts), check)


def _stand_ins(page: Sheet, k: int) -> Pairs:
    """For a high order, the moments of concrete laws are put in at once."""

    def check(concrete: bool) -> None:
        limit = MAX_ORDER[concrete, len(page.letters) > 1]
        if concrete and len(page.letters) == 1 and is_plain(page.conditions):
            limit = MAX_PLAIN_ORDER
        if k > limit:
            raise TooLarge(f"A moment of order {k:,} is past the limit of {limit} for this model.")

    check(not any(is_unknown(letter.law) for letter in page.letters))
    if k <= LETTERED_ORDERS:
        return page.stand_ins(k + 1)
    known = {
        letter.moment(j): moment_of(letter.law, j)
        for letter in page.letters
        if has_series(letter.law, k + 1)
        for j in range(1, k + 2)
    }
    check(all(letter.moment(2) in known for letter in page.letters))
    return tuple((call, start.xreplace(known)) for call, start in page.stand_ins(k + 1))


def _coefficients(ring: Ring, f: sympy.Expr, order: int) -> tuple[list[Polynomial], Polynomial]:
    """Of X⁰ to X^order in a rational function: that of X^j is the jth over base^(j + 1).

    They have a term for each partition, so they stay in the ring, where `taylor` would leave it.
    """
    x = ring.quotient(X)[0]
    top, bottom = ([p // x**j % x for j in range(order + 1)] for p in ring.quotient(f))
    base, found = bottom[0], [top[0]]
    for j in range(1, order + 1):
        known = sum(bottom[i] * found[j - i] * base ** (i - 1) for i in range(1, j + 1))
        found.append(top[j] * base**j - known)
    return found, base


def _times(a: list[Polynomial], b: list[Polynomial]) -> list[Polynomial]:
    return [sum(a[i] * b[j - i] for i in range(j + 1)) for j in range(len(a))]


def _by_order(page: Sheet, ring: Ring, top: Polynomial, bottom: Polynomial) -> sympy.Expr:
    """A term for each product of higher moments: λE[S³]/(3(1 − ρ)) + λ²E[S²]²/(2(1 − ρ)²)."""
    higher = [g.is_Symbol and g.name.startswith("E[") and "^" in g.name for g in ring.generators]
    groups: dict[tuple[int, ...], dict[Any, Any]] = {}
    for powers, c in top.terms():
        key = tuple(p * high for p, high in zip(powers, higher, strict=True))
        groups.setdefault(key, {})[tuple(p - q for p, q in zip(powers, key, strict=True))] = c
    total = []
    for key, terms in groups.items():
        weight = ring.context.from_dict(terms)
        common = weight.gcd(bottom)
        shown = page.neat(ring.expr(weight / common) / ring.expr(bottom / common))
        total.append(shown * ring.expr(ring.context.from_dict({key: 1})))
    return sympy.Add(*total)


def _how(variable: sympy.Symbol, k: int, counts: bool) -> str:
    if counts:
        what = "the mean is the slope" if k == 1 else "the coefficients are factorial moments"
        return f"Expand about ${variable} = 1$, where {what}."
    if k == 1:
        return f"Expand in powers of ${variable}$: the mean is minus the first coefficient."
    return f"Expand in powers of ${variable}$: a moment is $(-1)^k k!$ times its coefficient."


def is_plain(conditions: Conditions) -> bool:
    """With at most two symbols, the number of terms in a moment grows slowly with its order."""
    return len(symbols_in(conditions)) <= 2


def has_series(law: Distribution, order: int) -> bool:
    """Whether the law has a concrete transform with a power series to this order."""
    if is_unknown(law) or not (law._is_atomic or law._states("lst") or law._states("pgf")):
        return False
    return not moment_of(law, order).has(sympy.oo)

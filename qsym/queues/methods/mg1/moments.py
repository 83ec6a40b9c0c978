"""Moments of a transform that is written in terms of the transforms of other distributions.

Those transforms are replaced by their Taylor polynomials, which leaves a rational function. The
transform of a busy period is known only implicitly. But along the curve x = s + λ − λB*(s), both it
and s are explicit in x, and Lagrange's inversion theorem gives the coefficients in s.
"""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import Conditions, symbols_in
from qsym.algebra.distribution_names import moment_name
from qsym.algebra.linear import solve
from qsym.algebra.moments import series_weights
from qsym.algebra.rational import Polynomial, Ring, cancel
from qsym.algebra.series import taylor
from qsym.distributions import Distribution, finite_values, is_unknown, moment_of, states
from qsym.errors import TooLarge
from qsym.formula import Obligation, Scope, Step, Verdict
from qsym.formula.obligations import judge
from qsym.queues.methods.mg1.transforms import TransformDerivation

Pairs = tuple[tuple[sympy.Expr, sympy.Expr], ...]
X = sympy.Symbol(" x")
"""The variable of the power series, which is 0 where s = 0 or z = 1."""

GENERIC_ORDERS = 4
"""Up to this order, a moment of a concrete model is first derived for generic distributions."""
MAX_ORDER = {(True, False): 20, (True, True): 10, (False, False): 18, (False, True): 6}
"""The highest order, by whether the distributions are concrete and whether there are several."""
MAX_PLAIN_ORDER = 50
"""The highest order for a model that `is_plain`."""


def along(expr: sympy.Expr, curve: Pairs, expansions: Pairs) -> sympy.Expr:
    """The expression along the curve, with each transform replaced by its Taylor polynomial."""
    expr = expr.xreplace(dict(curve))
    if len(curve) > 1:
        calls = expr.atoms(AppliedUndef)
        expr = expr.xreplace({call: call.func(*map(cancel, call.args)) for call in calls})
    for call, polynomial in expansions:
        near = 1 if call.func.role == "pgf" else 0
        expr = expr.replace(
            call.func,
            lambda a, call=call, polynomial=polynomial, near=near: (
                polynomial.xreplace({X: a}) if a.has(X) or a == near else call.func(a)
            ),
        )
    return expr


@dataclass(frozen=True)
class IsMoment(Obligation):
    """The step gives (−d/ds)^order of a transform at s = 0, as the quotient rule confirms.

    The first pair in `curve` gives the variable. For a generating function, z is e^(−s).
    """

    transform: sympy.Expr
    curve: Pairs
    expansions: Pairs
    order: int
    counts: bool

    def discharge(self, step: Step, before: Scope) -> Verdict:
        f = before.resolve(along(before.resolve(self.transform), self.curve, self.expansions))
        slope = before.resolve(along(self.curve[0][1], (), self.expansions)).diff(X)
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
    expansions: Pairs
    point: int

    def discharge(self, step: Step, before: Scope) -> Verdict:
        after = before.after(step)
        near = along(after.resolve(self.pgf), ((self.variable, self.point + X),), self.expansions)
        return judge(_derivative(after.resolve(near), sympy.S.One, 0), sympy.S.One, before.region)


def write_constant(
    d: TransformDerivation, constant: sympy.Expr, transform: sympy.Expr, point: int, **details: bool
) -> None:
    """Fix a constant by normalisation: the transform is 1 at the `point`, z = 1 or s = 0."""
    (x,), expansions = transform.args, _expansions(d, 1)
    near = along(d.tidy(transform), ((x, point + X),), expansions)
    value = solve([(taylor(near, X, 0, 0)[0], 1)], [constant])[constant]
    reason = f"The probabilities sum to 1: let ${x} -> {point}$, by l'Hôpital's rule."
    check = Normalises(transform, x, expansions, point)
    d.derive(constant, d.tidy(value), reason, check, **details)


def write_moment(
    d: TransformDerivation,
    label: str,
    transform: sympy.Expr,
    k: int,
    curve: Pairs = (),
    counts: bool = False,
) -> None:
    """Add the step from a transform, such as W*(s) or G_N(z), to its moment of order k.

    A `curve` gives s, and whatever is known only implicitly, in terms of `X`.
    """
    expansions = _expansions_for_moment(d, k)
    (variable,) = transform.args
    implicit, curve = bool(curve), curve or ((variable, X + int(counts)),)
    f = along(d.tidy(transform), curve, expansions)
    s = along(curve[0][1], (), expansions) if implicit else X
    if k > GENERIC_ORDERS and not any(is_unknown(generic.actual) for generic in d.generics):
        f, s = d.resolve(f), d.resolve(s)
    ring = Ring([f, s, X])
    terms, base = _coefficients(ring, f, k)
    below = base ** (k + 1)
    if counts:
        weights = series_weights(k, counts=True)
    else:
        stretch, scale = _coefficients(ring, X / s, k - 1)
        power, front = reduce(_times, [stretch] * k), (-1) ** k * math.factorial(k - 1)
        weights = [front * j * power[-j] * scale**j for j in range(k + 1)]
        below *= scale ** (2 * k)
    top: Polynomial = sum(weights[j] * terms[j] * base ** (k - j) for j in range(k + 1))
    common = top.gcd(below)
    value = _by_order(d, ring, top / common, below / common)
    check = IsMoment(transform, curve, expansions, k, counts)
    d.derive(moment_name(label, k), value, _reason(variable, k, counts), check)


def _expansions(d: TransformDerivation, order: int) -> Pairs:
    """Each generic transform, paired with its Taylor polynomial of this order."""
    return tuple((generic(X), generic.polynomial(X, order)) for generic in d.generics)


def _expansions_for_moment(d: TransformDerivation, k: int) -> Pairs:
    """The expansions that moment k needs. A high order takes the actual moments at once."""

    def check(concrete: bool) -> None:
        limit = MAX_ORDER[concrete, len(d.generics) > 1]
        if concrete and len(d.generics) == 1 and is_plain(d.conditions):
            limit = MAX_PLAIN_ORDER
        if k > limit:
            raise TooLarge(f"A moment of order {k:,} is past the limit of {limit} for this model.")

    check(not any(is_unknown(generic.actual) for generic in d.generics))
    if k <= GENERIC_ORDERS:
        return _expansions(d, k + 1)
    known = {
        generic.moment(j): moment_of(generic.actual, j)
        for generic in d.generics
        if _has_series(generic.actual, k + 1)
        for j in range(1, k + 2)
    }
    check(all(generic.moment(2) in known for generic in d.generics))
    return tuple((call, start.xreplace(known)) for call, start in _expansions(d, k + 1))


def _coefficients(ring: Ring, f: sympy.Expr, order: int) -> tuple[list[Polynomial], Polynomial]:
    """The Taylor coefficients of a rational function, as numerators and a `base`.

    The coefficient of X^j is numerator j over base^(j + 1). It has a term for each partition of j,
    so it is computed in the polynomial ring, and not by `taylor`.
    """
    x = ring.quotient(X)[0]
    top, bottom = ([p // x**j % x for j in range(order + 1)] for p in ring.quotient(f))
    base, found = bottom[0], [top[0]]
    for j in range(1, order + 1):
        known = sum(bottom[i] * found[j - i] * base ** (i - 1) for i in range(1, j + 1))
        found.append(top[j] * base**j - known)
    return found, base


def _times(a: list[Polynomial], b: list[Polynomial]) -> list[Polynomial]:
    """The product of two truncated power series."""
    return [sum(a[i] * b[j - i] for i in range(j + 1)) for j in range(len(a))]


def _by_order(
    d: TransformDerivation, ring: Ring, top: Polynomial, bottom: Polynomial
) -> sympy.Expr:
    """Collect by products of higher moments: λE[S³]/(3(1 − ρ)) + λ²E[S²]²/(2(1 − ρ)²)."""
    higher = [g.is_Symbol and g.name.startswith("E[") and "^" in g.name for g in ring.generators]
    groups: dict[tuple[int, ...], dict[Any, Any]] = {}
    for powers, c in top.terms():
        key = tuple(p * high for p, high in zip(powers, higher, strict=True))
        groups.setdefault(key, {})[tuple(p - q for p, q in zip(powers, key, strict=True))] = c
    total = []
    for key, terms in groups.items():
        weight = ring.context.from_dict(terms)
        common = weight.gcd(bottom)
        shown = d.tidy(ring.expr(weight / common) / ring.expr(bottom / common))
        total.append(shown * ring.expr(ring.context.from_dict({key: 1})))
    return sympy.Add(*total)


def _reason(variable: sympy.Symbol, k: int, counts: bool) -> str:
    if counts:
        what = "the mean is the derivative" if k == 1 else "the coefficients are factorial moments"
        return f"Expand about ${variable} = 1$, where {what}."
    if k == 1:
        return f"Expand in powers of ${variable}$: the mean is minus the first coefficient."
    return f"Expand in powers of ${variable}$: a moment is $(-1)^k k!$ times its coefficient."


def is_plain(conditions: Conditions) -> bool:
    """Whether there are at most two symbols, so that high moments have few terms."""
    return len(symbols_in(conditions)) <= 2


def needs_actual_series(k: int, given: list[Distribution], plain: bool) -> bool:
    """Whether moment k is better taken from the power series of the actual transform."""
    high = k > (MAX_PLAIN_ORDER if plain else GENERIC_ORDERS)
    return high and all(_has_series(distribution, k + 1) for distribution in given)


def _has_series(distribution: Distribution, order: int) -> bool:
    """Whether the distribution has a concrete transform with a power series to this order."""
    stated = states(distribution, "lst") or states(distribution, "pgf")
    if is_unknown(distribution) or not (stated or finite_values(distribution) is not None):
        return False
    return not moment_of(distribution, order).has(sympy.oo)

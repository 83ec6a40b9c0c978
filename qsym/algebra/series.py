"""Truncated Laurent series, and limits by means of them.

SymPy's `series` and `limit` are slow, and wrong or stuck with an undefined transform. Here a series
is built from the leaves of the expression up, and more terms are taken until enough survive the
cancellations. The transform of an unknown law expands in its moments. A point is approached from
above, and infinity from below.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import count
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.incomplete import PowerTransform
from qsym.algebra.proof import is_zero
from qsym.algebra.rational import cancel, generators
from qsym.algebra.region import Region, flatten, sign
from qsym.algebra.special import Special
from qsym.algebra.tidy import tidy
from qsym.algebra.unknowns import derivative_at
from qsym.errors import NoClosedForm, TooLarge

ZERO, ONE = sympy.S.Zero, sympy.S.One
_EXTRA_TERMS = (0, 1, 2, 4, 8, 16, 32)


class NotAnalytic(NoClosedForm):
    """The expression has no Laurent series at the point, or none that can be found."""


class _TooShort(Exception):
    """All the terms that were kept have cancelled."""


@dataclass(frozen=True)
class Series:
    """``terms[0] h**start + terms[1] h**(start + 1) + ... + O(h**end)``."""

    start: int
    terms: tuple[sympy.Expr, ...]

    @property
    def end(self) -> int:
        return self.start + len(self.terms)

    def __getitem__(self, power: int) -> sympy.Expr:
        """The coefficient of this power."""
        return self.terms[power - self.start] if power >= self.start else ZERO

    def __add__(self, other: Series) -> Series:
        start, end = min(self.start, other.start), min(self.end, other.end)
        return _made(start, (self[k] + other[k] for k in range(start, end)))

    def __mul__(self, other: Series) -> Series:
        a, b = self.terms, other.terms
        products = (_dot(a[: k + 1], b[k::-1]) for k in range(min(len(a), len(b))))
        return _made(self.start + other.start, products)

    def scaled(self, factor: sympy.Expr) -> Series:
        return _made(self.start, (factor * term for term in self.terms))


def series(
    expr: sympy.Expr, x: sympy.Symbol, point: Any, order: int, region: Region = ()
) -> Series:
    """The series in h = x − point (h = 1/x at infinity), through the power `order`."""
    for extra in _EXTRA_TERMS:
        try:
            found = _Expander(x, sympy.S(point), max(order, 0) + 1 + extra, flatten(region))(expr)
        except _TooShort:
            continue
        if found.end > order:
            return found
    raise NotAnalytic(f"No power series in {x} was found at {point}.")


def taylor(
    expr: sympy.Expr, x: sympy.Symbol, point: Any, order: int, region: Region = ()
) -> list[sympy.Expr]:
    """The coefficients of the powers 0 to `order` of x − point."""
    found = series(expr, x, point, order, region)
    if found.start < 0:
        raise NotAnalytic(f"The expression has a pole at {x} = {point}.")
    return [found[k] for k in range(order + 1)]


def limit(expr: sympy.Expr, x: sympy.Symbol, point: Any, region: Region = ()) -> sympy.Expr:
    """The limit. At a pole it is ±oo, or zoo where the sign is not known."""
    region = flatten(region)
    try:
        found = series(expr, x, point, 0, region)
    except NotAnalytic:
        return _branch_limit(expr, x, sympy.S(point), region)
    if found.start >= 0:
        return found[0]
    side = sign(found.terms[0], region)
    return side * sympy.oo if side else sympy.zoo


def _branch_limit(expr: sympy.Expr, x: sympy.Symbol, point: sympy.Expr, region: Any) -> sympy.Expr:
    """At a branch point: the limits of the parts if they settle it, and else SymPy's answer."""
    if isinstance(expr, Special) and (opened := expr.expansion()) is not None:
        return limit(opened, x, point, region)
    if expr.is_Add or expr.is_Mul or expr.is_Pow or isinstance(expr, sympy.Function):
        plain = all(isinstance(arg, sympy.Expr) for arg in expr.args)
        parts = [limit(arg, x, point, region) for arg in expr.args] if plain else [sympy.nan]
        if expr.is_Pow and parts[0] in (0, sympy.oo) and (side := sign(parts[1], region)):
            return parts[0] ** side
        if not any(part.has(sympy.nan, sympy.zoo) for part in parts):
            value = expr.func(*parts)
            if value.is_Mul and value.has(sympy.oo, -sympy.oo):
                side = sign(value.xreplace({sympy.oo: ONE, -sympy.oo: -ONE}), region)
                value = side * sympy.oo if side else sympy.nan
            vague = expr.is_Pow and parts == [0, 0] or expr.is_Pow and parts == [sympy.oo, 0]
            finite = value.is_Atom or not value.has(sympy.oo, -sympy.oo, sympy.AccumBounds)
            if finite and not vague and not value.has(sympy.nan, sympy.zoo):
                return value
    if not expr.has(AppliedUndef, Special, sympy.Sum, sympy.Integral):
        h = sympy.Dummy("h", positive=True)
        try:
            value = sympy.limit(expr.subs(x, 1 / h if point is sympy.oo else point + h), h, 0)
        except (NotImplementedError, ValueError, TypeError, sympy.PoleError):
            value = sympy.nan
        if not value.has(sympy.Limit, sympy.AccumBounds, sympy.nan):
            return value
    raise NotAnalytic(f"The limit as {x} tends to {point} was not found.")


def _dot(a: Iterable[sympy.Expr], b: Iterable[sympy.Expr]) -> sympy.Expr:
    return sympy.Add(*(p * q for p, q in zip(a, b, strict=True)))


def _reduced(term: sympy.Expr) -> sympy.Expr:
    if term.is_Rational:
        return term
    if term.has(sympy.nan, sympy.zoo) or term.is_infinite:
        raise NotAnalytic("A coefficient of the series is not finite.")
    return cancel(term) if term.has(sympy.Add) else term


def _made(start: int, terms: Iterable[sympy.Expr]) -> Series:
    """The series with its terms in lowest terms, and those that vanish at its head dropped."""
    kept: list[sympy.Expr] = []
    for term in map(_reduced, terms):
        hidden = not kept and term.has(sympy.Add) and any(g.args for g in generators([term]))
        if not kept and (term == 0 or hidden and is_zero(term)):
            start += 1
        else:
            kept.append(term)
    return Series(start, tuple(kept))


class _Expander:
    """Expands expressions, keeping `length` terms of each."""

    def __init__(self, x: sympy.Symbol, point: sympy.Expr, length: int, region: Any) -> None:
        self.x, self.point, self.length, self.region = x, point, length, region
        variable = self.polynomial(-1, ONE) if point is sympy.oo else self.polynomial(0, point, ONE)
        self.done: dict[sympy.Expr, Series] = {x: variable}

    def polynomial(self, start: int, *terms: sympy.Expr) -> Series:
        return _made(start, (*terms, *[ZERO] * self.length)[: self.length + (terms[0] == 0)])

    def __call__(self, expr: sympy.Expr) -> Series:
        if expr not in self.done:
            constant = self.x not in expr.free_symbols
            self.done[expr] = self.polynomial(0, expr) if constant else self.expand(expr)
        return self.done[expr]

    def shifted(self, total: sympy.Add) -> Series | None:
        """A polynomial that is multiplied out, by the binomial theorem."""
        terms = [term.as_coeff_exponent(self.x) for term in total.args]
        if self.point is sympy.oo or any(
            c.has(self.x) or not k.is_Integer or k < 0 for c, k in terms
        ):
            return None
        sums = (
            sympy.Add(*(c * math.comb(k, j) * self.point ** (k - j) for c, k in terms if k >= j))
            for j in range(self.length)
        )
        return _made(0, sums)

    def expand(self, expr: sympy.Expr) -> Series:
        if expr.is_Add and len(expr.args) > 4 and (found := self.shifted(expr)):
            return found
        if expr.is_Add or expr.is_Mul:
            constant, rest = expr.as_independent(self.x, as_Add=expr.is_Add)
            total, *others = map(self, expr.func.make_args(rest))
            for other in others:
                total = total + other if expr.is_Add else total * other
            return total + self(constant) if expr.is_Add else total.scaled(constant)
        if isinstance(expr, sympy.exp):
            return self.exponential(self(expr.args[0]))
        if expr.is_Pow and self.x in expr.exp.free_symbols:
            return self.exponential(self(expr.exp * sympy.log(expr.base)), expr)
        if expr.is_Pow:
            return self.power(self(expr.base), expr.exp)
        if isinstance(expr, sympy.Min | sympy.Max | sympy.Abs | sympy.Heaviside):
            return self.extreme(expr)
        if isinstance(expr, sympy.Piecewise):
            return self.cases(expr)
        if isinstance(expr, Special):
            return self.special(expr)
        if isinstance(expr, sympy.Sum | sympy.Integral):
            return self.termwise(expr)
        if isinstance(expr, sympy.Derivative | sympy.Subs):
            return self.derivative(expr)
        return self.function(expr)

    def power(self, base: Series, exponent: sympy.Expr) -> Series:
        """By the recurrence that follows from f·(f^a)′ = a·f′·f^a."""
        if not base.terms:
            if exponent.is_Integer and exponent > 0:
                return Series(base.start * int(exponent), ())
            raise _TooShort
        start, f = base.start * exponent, base.terms
        if not start.is_Integer:
            raise NotAnalytic("The expression has a branch point.")
        g = [f[0] ** exponent if exponent.is_Integer else tidy(f[0] ** exponent, self.region)]
        for k in range(1, len(f)):
            weights = ((exponent * j - k + j) * f[j] for j in range(1, k + 1))
            g.append(_reduced(_dot(weights, g[::-1]) / (k * f[0])))
        return _made(int(start), g)

    def exponential(self, f: Series, original: sympy.Expr | None = None) -> Series:
        if f.start < 0 and f.terms:
            if sign(f.terms[0], self.region) == -1:
                return Series(self.length, ())
            raise NotAnalytic("The expression has an essential singularity.")
        if f.end <= 0:
            raise _TooShort
        g = [sympy.exp(f[0])]
        if original is not None and min(self(part).start for part in original.args) >= 0:
            g = [self(original.base)[0] ** self(original.exp)[0]]
        for k in range(1, f.end):
            g.append(_reduced(_dot((j * f[j] for j in range(1, k + 1)), g[::-1]) / k))
        return _made(0, g)

    def composed(self, inner: Series, coefficient: Callable[[int], sympy.Expr]) -> Series:
        """Σ coefficient(k)·(inner − its constant term)^k."""
        step = _made(1, (inner[k] for k in range(1, inner.end)))
        total, power = self.polynomial(0, coefficient(0)), step
        for k in count(1):
            if power.start >= min(total.end, inner.end):
                break
            total, power = total + power.scaled(coefficient(k)), power * step
        return total + Series(inner.end, ())

    def regular(self, expr: sympy.Expr) -> Series:
        found = self(expr)
        if found.start < 0 and found.terms:
            raise NotAnalytic("The argument of a function is not finite.")
        if found.end <= 0:
            raise _TooShort
        return found

    def function(self, call: sympy.Expr) -> Series:
        """Taylor's theorem, for a function with one argument that varies."""
        varying = [arg for arg in call.args if self.x in arg.free_symbols]
        if len(varying) != 1 or not isinstance(call, sympy.Function):
            raise NotAnalytic(f"{call.func.__name__} has no known power series.")
        inner, y = self.regular(varying[0]), sympy.Dummy("y")
        if isinstance(call, sympy.floor | sympy.ceiling) and inner[0].is_number:
            side = sign(self(varying[0] - inner[0]).terms[0], self.region) if inner.end > 1 else 0
            if not side:
                raise _TooShort
            rising = isinstance(call, sympy.floor) == (side > 0)
            return self.polynomial(
                0, call.func(inner[0]) + (inner[0].is_integer and not rising) * side
            )
        if isinstance(call, sympy.gamma) and inner[0].is_Integer and inner[0] <= 0:
            return self(sympy.gamma(varying[0] + 1, evaluate=False) / varying[0])
        outer = call.func(*(y if arg == varying[0] else arg for arg in call.args))
        return self.composed(
            inner, lambda k: derivative_at(outer, y, k, inner[0]) / sympy.factorial(k)
        )

    def derivative(self, expr: sympy.Derivative | sympy.Subs) -> Series:
        y, body, argument = self.x, expr, self.x
        if isinstance(expr, sympy.Subs):
            y, body, argument = expr.variables[0], expr.expr, expr.point[0]
        if not isinstance(body, sympy.Derivative) or set(body.variables) != {y}:
            raise NotAnalytic("A mixed derivative has no known power series.")
        inner, times = self.regular(argument), int(body.derivative_count)
        outer = taylor(body.expr, y, inner[0], inner.end + times, self.region)
        return self.composed(inner, lambda k: outer[k + times] * sympy.rf(k + 1, times))

    def special(self, expr: Special) -> Series:
        if isinstance(expr, PowerTransform) and (inner := self(expr.args[1])).start < 0:
            return self.composed(self.power(inner, -ONE), expr.asymptotic_coefficient)
        try:
            opened = expr.closed_form()
        except TooLarge:
            opened = None
        opened = expr.expansion() if opened is None else opened
        if opened is not None:
            return self(opened)
        if self.point is sympy.oo:
            raise NotAnalytic(f"{type(expr).__name__} has no known series at infinity.")
        return self.composed(
            self(self.x),
            lambda k: expr.diff(self.x, k).subs(self.x, self.point) / sympy.factorial(k),
        )

    def termwise(self, expr: sympy.Sum | sympy.Integral) -> Series:
        if any(self.x in bounds.free_symbols for bounds in expr.limits):
            raise NotAnalytic("The range of a sum or an integral varies.")
        _, low, high = expr.limits[-1]
        if isinstance(expr, sympy.Sum) and (high - low).is_Integer and high - low < 200:
            return self(expr.doit(deep=False))
        body = self(expr.function)
        return _made(body.start, (expr.func(c, *expr.limits) if c != 0 else c for c in body.terms))

    def near(self, condition: sympy.Basic) -> sympy.Basic:
        """What the condition comes to beside the point."""
        if self.x not in condition.free_symbols:
            return condition
        if not condition.is_Relational:
            return condition.func(*map(self.near, condition.args))
        gap = self(condition.lhs - condition.rhs)
        if not gap.terms:
            raise _TooShort
        return condition.func(sign(gap.terms[0], self.region) or gap.terms[0], 0)

    def cases(self, expr: sympy.Piecewise) -> Series:
        kept = []
        for value, condition in expr.args:
            if (when := self.near(condition)) is not sympy.false:
                kept.append((self(value), when))
            if when is sympy.true:
                break
        start, end = min(s.start for s, _ in kept), min(s.end for s, _ in kept)
        terms = (sympy.Piecewise(*((s[k], when) for s, when in kept)) for k in range(start, end))
        return _made(start, terms)

    def extreme(self, expr: sympy.Expr) -> Series:
        first, *others = expr.args
        if isinstance(expr, sympy.Heaviside | sympy.Abs):
            high, low = (first, -first) if isinstance(expr, sympy.Abs) else (ONE, ZERO)
            gap = first
        else:
            high, low = first, expr.func(*others)
            gap = high - low if isinstance(expr, sympy.Max) else low - high
        above = sympy.Gt(gap, 0, evaluate=False)
        return self.cases(sympy.Piecewise((high, above), (low, True), evaluate=False))

"""The Laurent series of an expression, built up from the series of its parts.

The number of terms is raised until enough survive cancellation. The transform of an unknown
distribution expands in its moments. A coefficient that vanishes only for special values of the
parameters counts as nonzero.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import count
from typing import Any

import sympy

from qsym.algebra.incomplete import PowerTransform
from qsym.algebra.piecewise import CASES, cases_of
from qsym.algebra.proof import is_zero
from qsym.algebra.rational import cancel, generators
from qsym.algebra.region import Region, flatten, sign
from qsym.algebra.special import Special
from qsym.algebra.tidy import tidy
from qsym.algebra.unknowns import derivative_at
from qsym.errors import NoClosedForm, TooLarge

ZERO, ONE = sympy.S.Zero, sympy.S.One
_EXTRA_TERMS = (0, 1, 2, 4, 8, 16, 32)
_MAX_UNROLLED = 200
JUMPS = (*CASES, sympy.KroneckerDelta, sympy.floor, sympy.ceiling, sympy.frac, sympy.Mod)
Reading = Callable[[sympy.Expr], sympy.Expr]


class NotAnalytic(NoClosedForm):
    """The expression has no Laurent series at the point, or none that can be found."""


class TooShort(Exception):
    """All the terms that were kept have cancelled."""


@dataclass(frozen=True)
class Series:
    """``terms[0] h**start + terms[1] h**(start + 1) + ... + O(h**end)``.

    An operation keeps only the terms that its operands determine.
    """

    start: int
    terms: tuple[sympy.Expr, ...]

    @classmethod
    def of(cls, start: int, terms: Iterable[sympy.Expr]) -> Series:
        """The series with each term in lowest terms, and without leading zeros."""
        kept = tuple(map(_reduced, terms))
        zeros = next((k for k, term in enumerate(kept) if term != 0), len(kept))
        return cls(start + zeros, kept[zeros:])

    @property
    def end(self) -> int:
        return self.start + len(self.terms)

    @property
    def leading(self) -> sympy.Expr:
        if not self.terms:
            raise TooShort
        return self.terms[0]

    def __getitem__(self, power: int) -> sympy.Expr:
        """The coefficient of this power."""
        return self.terms[power - self.start] if power >= self.start else sympy.S.Zero

    def __add__(self, other: Series) -> Series:
        start, end = min(self.start, other.start), min(self.end, other.end)
        return Series.of(start, (self[k] + other[k] for k in range(start, end)))

    def __mul__(self, other: Series) -> Series:
        a, b = self.terms, other.terms
        products = (_dot(a[: k + 1], b[k::-1]) for k in range(min(len(a), len(b))))
        return Series.of(self.start + other.start, products)

    def scaled(self, factor: sympy.Expr) -> Series:
        return Series.of(self.start, (factor * term for term in self.terms))

    def power(self, exponent: sympy.Expr, first: sympy.Expr) -> Series:
        """The power, given its `first` term, by the recurrence from f·(f^a)′ = a·f′·f^a."""
        start, f, g = self.start * exponent, self.terms, [first]
        if not start.is_Integer:
            raise NotAnalytic("The expression has a branch point.")
        for k in range(1, len(f)):
            weights = ((exponent * j - k + j) * f[j] for j in range(1, k + 1))
            g.append(_reduced(_dot(weights, g[::-1]) / (k * f[0])))
        return Series.of(int(start), g)

    def exponential(self, first: sympy.Expr) -> Series:
        """The exponential, given its `first` term, by the recurrence from (e^f)′ = f′·e^f."""
        g = [first]
        for k in range(1, self.end):
            g.append(_reduced(_dot((j * self[j] for j in range(1, k + 1)), g[::-1]) / k))
        return Series.of(0, g)


def series(
    expr: sympy.Expr, x: sympy.Symbol, point: Any, order: int, region: Region = ()
) -> Series:
    """The series in h = x − point (h = 1/x at infinity), through the power `order`."""
    for extra in _EXTRA_TERMS:
        try:
            found = _Expander(x, sympy.S(point), max(order, 0) + 1 + extra, flatten(region))(expr)
        except TooShort:
            continue
        if found.end > order:
            return found
    raise NotAnalytic(f"No power series in {x.name} was found at {point}.")


def taylor(
    expr: sympy.Expr, x: sympy.Symbol, point: Any, order: int, region: Region = ()
) -> list[sympy.Expr]:
    """The coefficients of the powers 0 to `order` of x − point."""
    found = series(expr, x, point, order, region)
    if found.start < 0:
        raise NotAnalytic(f"The expression has a pole at {x.name} = {point}.")
    return [found[k] for k in range(order + 1)]


def evaluated(value: sympy.Expr, region: Region) -> sympy.Expr:
    """Evaluate exponential integrals at 0. SymPy leaves them, which can hide a zero."""
    at_zero = {call: call.args[0] - 1 for call in value.atoms(sympy.expint) if call.args[1] == 0}
    sides = {call: side for call, p in at_zero.items() if (side := sign(p, region)) is not None}
    return value.xreplace({f: 1 / at_zero[f] if s > 0 else sympy.zoo for f, s in sides.items()})


class _Expander:
    """Expands expressions, keeping `length` terms of each."""

    def __init__(self, x: sympy.Symbol, point: sympy.Expr, length: int, region: Region) -> None:
        self.x, self.point, self.length, self.region = x, point, length, region
        self.has_equations = any(isinstance(relation, sympy.Eq) for relation in region)
        variable = self.polynomial(-1, ONE) if point is sympy.oo else self.polynomial(0, point, ONE)
        self.done: dict[sympy.Expr, Series] = {x: variable}

    def polynomial(self, start: int, *terms: sympy.Expr) -> Series:
        return Series.of(start, (*terms, *[ZERO] * self.length)[: self.length + (terms[0] == 0)])

    def __call__(self, expr: sympy.Expr) -> Series:
        if expr not in self.done:
            constant = self.x not in expr.free_symbols
            found = self.polynomial(0, expr) if constant else self.expand(expr)
            while found.terms and self.is_hidden_zero(found.leading):
                found = Series.of(found.start + 1, found.terms[1:])
            self.done[expr] = found
        return self.done[expr]

    def is_hidden_zero(self, term: sympy.Expr) -> bool:
        """Whether the term is 0 by an identity such as ln 4 = 2 ln 2, or by the region."""
        if not term.has(sympy.Add):
            return False
        if not self.has_equations and not any(part.args for part in generators([term])):
            return False
        elementary = term.is_number and not term.has(Special, sympy.Sum, sympy.Integral)
        return sign(term) == 0 if elementary else is_zero(term, self.region)

    def shifted(self, total: sympy.Add) -> Series | None:
        """Expand a multiplied-out polynomial by the binomial theorem; None for other sums."""
        terms = [term.as_coeff_exponent(self.x) for term in total.args]
        if self.point is sympy.oo or any(
            c.has(self.x) or not k.is_Integer or k < 0 for c, k in terms
        ):
            return None
        sums = (
            sympy.Add(*(c * math.comb(k, j) * self.point ** (k - j) for c, k in terms if k >= j))
            for j in range(self.length)
        )
        return Series.of(0, sums)

    def expand(self, expr: sympy.Expr) -> Series:
        if expr.is_Add and len(expr.args) > 4 and (found := self.shifted(expr)):
            return found
        if expr.is_Add or expr.is_Mul:
            constant, rest = expr.as_independent(self.x, as_Add=expr.is_Add)
            total, *others = map(self, expr.func.make_args(rest))
            for other in others:
                total = total + other if expr.is_Add else total * other
            return total + self(constant) if expr.is_Add else total.scaled(constant)
        if isinstance(expr, sympy.exp) or expr.is_Pow and self.x in expr.exp.free_symbols:
            return self.exponential(*expr.as_base_exp())
        if expr.is_Pow:
            return self.power(self(expr.base), expr.exp)
        if isinstance(expr, JUMPS):
            return self.cases(expr)
        if isinstance(expr, sympy.binomial) and expr.args[1].is_Integer and expr.args[1] < 30:
            return self(sympy.expand_func(expr))
        if isinstance(expr, Special):
            return self.special(expr)
        if isinstance(expr, sympy.Sum | sympy.Integral):
            return self.termwise(expr)
        if isinstance(expr, sympy.Derivative | sympy.Subs):
            return self.derivative(expr)
        return self.function(expr)

    def power(self, base: Series, exponent: sympy.Expr) -> Series:
        if not base.terms and exponent.is_Integer and exponent > 0:
            return Series(base.start * int(exponent), ())
        first = base.leading**exponent
        return base.power(exponent, first if exponent.is_Integer else tidy(first, self.region))

    def exponential(self, base: sympy.Expr, exponent: sympy.Expr) -> Series:
        f = self(exponent * sympy.log(base))
        if f.start < 0 and f.terms:
            if sign(f.leading, self.region) == -1:
                return Series(self.length, ())
            raise NotAnalytic("The expression has an essential singularity.")
        if f.end <= 0:
            raise TooShort
        finite = min(self(base).start, self(exponent).start) >= 0
        return f.exponential(self(base)[0] ** self(exponent)[0] if finite else sympy.exp(f[0]))

    def composed(self, inner: Series, coefficient: Callable[[int], sympy.Expr]) -> Series:
        """Σ coefficient(k)·(inner − its constant term)^k."""
        step = Series.of(1, (inner[k] for k in range(1, inner.end)))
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
            raise TooShort
        return found

    def function(self, call: sympy.Expr) -> Series:
        """Taylor's theorem, for a function with one argument that varies."""
        varying = [arg for arg in call.args if self.x in arg.free_symbols]
        plain = isinstance(call, sympy.Function) and isinstance(varying[0], sympy.Expr)
        if len(varying) != 1 or not plain:
            raise NotAnalytic(f"{call.func.__name__} has no known power series.")
        inner, y = self.regular(varying[0]), sympy.Dummy("y")
        if isinstance(call, sympy.gamma) and inner[0].is_Integer and inner[0] <= 0:
            return self(sympy.gamma(varying[0] + 1, evaluate=False) / varying[0])
        if isinstance(call, sympy.LambertW) and inner[0] == -sympy.exp(-1):
            raise NotAnalytic("Lambert's function has a branch point there.")
        outer = call.func(*(y if arg == varying[0] else arg for arg in call.args))

        def coefficient(k: int) -> sympy.Expr:
            return evaluated(derivative_at(outer, y, k, inner[0]), self.region) / sympy.factorial(k)

        return self.composed(inner, coefficient)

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
        """Expand term by term. Dominated convergence is assumed unless the first term diverges."""
        if any(self.x in bounds.free_symbols for bounds in expr.limits):
            raise NotAnalytic("The range of a sum or an integral varies.")
        _, low, high = expr.limits[-1]
        if isinstance(expr, sympy.Sum) and (high - low).is_Integer and high - low < _MAX_UNROLLED:
            return self(expr.doit(deep=False))
        body = self(expr.function)
        if body.terms and any(self.diverges(body.leading, *bounds) for bounds in expr.limits):
            raise NotAnalytic("A sum or an integral cannot be expanded term by term.")
        return Series.of(
            body.start, (expr.func(c, *expr.limits) if c != 0 else c for c in body.terms)
        )

    def diverges(self, body: sympy.Expr, k: sympy.Symbol, low: Any, high: Any) -> bool:
        """Whether the body has a pole at an end, or decays no faster than 1/k."""
        for end, order in ((low, -1), (high, 1 if high is sympy.oo else -1)):
            with contextlib.suppress(NotAnalytic, TooShort):
                near = _Expander(k, end, 2, self.region)(body)
                if near.terms and near.start <= order:
                    return True
        return False

    def cases(self, call: sympy.Expr) -> Series:
        near = beside(
            call, self.x, lambda e: self.regular(e)[0], lambda e: self(e).leading, self.region
        )
        if near != call:
            return self(near)
        kept = [(self(value), when) for value, when in near.args]
        start, end = min(s.start for s, _ in kept), min(s.end for s, _ in kept)
        terms = (sympy.Piecewise(*((s[k], when) for s, when in kept)) for k in range(start, end))
        return Series.of(start, terms)


def beside(
    call: sympy.Expr, x: sympy.Symbol, value: Reading, leading: Reading, region: Region
) -> sympy.Expr:
    """Replace one of the `JUMPS` by the branch that applies just beside the point.

    Cases that depend only on parameters remain. `value` gives the limit of an expression, and
    `leading` gives a constant with the sign that the expression has near the point.
    """

    def settled(condition: sympy.Basic) -> sympy.Basic:
        if x not in condition.free_symbols:
            return condition
        if not condition.is_Relational:
            return condition.func(*map(settled, condition.args))
        difference = leading(condition.lhs - condition.rhs)
        if any(body == 0 for cases in difference.atoms(sympy.Piecewise) for body, _ in cases.args):
            raise NotAnalytic("It is not known which case holds near the point.")
        return condition.func(sign(difference, region) or difference, 0)

    def floor(inner: sympy.Expr) -> sympy.Expr:
        there = value(inner)
        if there.is_infinite:
            raise NotAnalytic("The argument of a function is not finite.")
        if there.is_integer is False:
            return sympy.floor(there)
        rising = settled(sympy.Ge(inner - there, 0, evaluate=False))
        return sympy.Piecewise((sympy.floor(there), rising), (sympy.ceiling(there) - 1, True))

    first = call.args[0]
    if isinstance(call, sympy.floor):
        return floor(first)
    if isinstance(call, sympy.ceiling):
        return -floor(-first)
    if isinstance(call, sympy.frac | sympy.Mod):
        period = call.args[1] if isinstance(call, sympy.Mod) else 1
        return first - period * floor(first / period)
    if isinstance(call, sympy.KroneckerDelta):
        return sympy.Piecewise((1, settled(sympy.Eq(*call.args[:2]))), (0, True))
    kept = []
    for body, condition in cases_of(call):
        kept.append((body, settled(condition)))
        if kept[-1][1] is sympy.true:
            break
    return sympy.Piecewise(*kept)


def _dot(a: Iterable[sympy.Expr], b: Iterable[sympy.Expr]) -> sympy.Expr:
    return sympy.Add(*(p * q for p, q in zip(a, b, strict=True)))


def _reduced(term: sympy.Expr) -> sympy.Expr:
    if term.is_Rational:
        return term
    if term.has(sympy.nan, sympy.zoo) or term.has(sympy.oo, -sympy.oo) and term.is_infinite:
        raise NotAnalytic("A coefficient of the series is not finite.")
    return cancel(term) if term.has(sympy.Add) else term

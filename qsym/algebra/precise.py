"""Evaluate an expression to any number of correct digits.

Rational arithmetic stays exact, so that a case such as ρ = 1 is decided exactly. Everything else is
computed in Arb's ball arithmetic, with more and more bits until the ball is small enough.
Cancellation therefore costs time and never digits. Infinite sums, derivatives and most integrals
have a radius that is estimated and not proved.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import mpmath
import sympy
from flint import acb, arb, ctx, fmpq, fmpz
from sympy.core.function import AppliedUndef

from qsym.algebra.arithmetic import (
    MAX_TERMS,
    ZERO_BITS,
    Imprecise,
    Number,
    Real,
    as_fraction,
    bounded,
    check_terms,
    extended,
    from_mpmath,
    is_whole_number,
    mp,
    power,
    refined,
    to_mpmath,
    values_context,
    working_bits,
)
from qsym.algebra.expressions import COSTLY, Evaluable, outer_loop
from qsym.algebra.memo import Memo, cached_property
from qsym.algebra.names import name_text, template_of
from qsym.algebra.progress import tracked
from qsym.algebra.quadrature import integral, irregularities
from qsym.algebra.rational import as_fmpq
from qsym.errors import ModelError, NoClosedForm, NoConvergence, TooLarge

SIGNS = {"<": {-1}, "<=": {-1, 0}, "=": {0}, "==": {0}, "!=": {-1, 1}, ">": {1}, ">=": {0, 1}}
"""For each relation, the signs of left − right with which it holds."""
Rule = Callable[["Point", Any], Number]

_BLOCK, _MAX_ENDLESS_TERMS = 16, 20_000
_FARTHEST_CASE = 100_000
"""A series is summed past every change of its formula up to this index. Later ones are sampled."""


class Point:
    """Values for symbols. Calling it evaluates an expression at the working precision."""

    def __init__(self, values: Mapping[sympy.Symbol, Number]) -> None:
        self.values = dict(values)
        self._known: dict[Any, Any] = dict(values)

    @classmethod
    def of(cls, values: Mapping[sympy.Symbol, sympy.Expr]) -> Point:
        """The point with these SymPy numbers as its values, at the working precision."""
        origin = cls({})
        return cls({symbol: origin(value) for symbol, value in values.items()})

    def __call__(self, expr: sympy.Expr) -> Number:
        if expr not in self._known:
            self._known[expr] = self._evaluate(expr)
        return self._known[expr]

    def ball(self, expr: sympy.Expr) -> acb:
        return acb(self(expr))

    def integer(self, expr: sympy.Expr) -> int:
        value = self(expr)
        if not is_whole_number(value):
            raise ModelError(f"{expr} must be a whole number here, not {value}.")
        return int(value.p)

    def bind(self, values: Mapping[sympy.Symbol, Number]) -> Point:
        """This point with further variables set. Python integers count as exact."""
        return Point(self.values | {x: fmpq(v) if type(v) is int else v for x, v in values.items()})

    def apply(self, function: sympy.Lambda, *arguments: Number) -> Number:
        return self.bind(dict(zip(function.variables, arguments, strict=True)))(function.expr)

    @cached_property
    def shared(self) -> Memo:
        """Results that several special objects have in common at this point."""
        return Memo()

    def compare(self, left: sympy.Expr, right: sympy.Expr) -> int:
        """-1, 0 or 1. Balls that still overlap at 1,400 bits count as equal."""
        a, b = self(left), self(right)
        if isinstance(a, float) or isinstance(b, float):
            a, b = (x if isinstance(x, float) else 0.0 for x in (a, b))
            return (a > b) - (a < b)
        difference = a - b
        if isinstance(difference, acb):
            difference = difference.real
            if (
                difference.contains(0)
                and not difference.is_zero()
                and not difference.rad() < arb(2) ** -ZERO_BITS
            ):
                raise Imprecise
        return int(difference > 0) - int(difference < 0)

    def holds(self, condition: sympy.Basic) -> bool:
        if condition.is_Relational:
            return self.compare(*condition.args) in SIGNS[condition.rel_op]
        if isinstance(condition, sympy.And | sympy.Or):
            return (all if isinstance(condition, sympy.And) else any)(
                map(self.holds, condition.args)
            )
        if isinstance(condition, sympy.Not):
            return not self.holds(condition.args[0])
        if isinstance(condition, sympy.ITE):
            return self.holds(condition.args[1 if self.holds(condition.args[0]) else 2])
        return bool(condition)

    def _evaluate(self, expr: sympy.Expr) -> Number:
        if expr.is_Rational:
            return as_fmpq(expr)
        if expr.is_Symbol:
            raise ModelError(f"A number needs a value for {expr}. Give it one with subs.")
        if isinstance(expr, Evaluable):
            return expr.eval_arb(self)
        rule = next((_RULES[kind] for kind in type(expr).__mro__ if kind in _RULES), None)
        if rule is None:
            holes = ["·"] * len(expr.args)
            what = name_text(template_of(expr), holes) if isinstance(expr, AppliedUndef) else expr
            raise NoClosedForm(f"{what} has no numerical value. Substitute a concrete function.")
        return rule(self, expr)


def value_at(
    expr: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr] | None = None, digits: int = 17
) -> Any:
    """The value as an mpmath number with that many correct digits.

    `values` are exact numbers. At a removable singularity the value is the limit.
    """
    return _inexact(number_at(expr, values, digits), digits)


def _inexact(value: Any, digits: int) -> Any:
    if not isinstance(value, fmpq):
        return value
    bits = int(digits * 3.33) + 28
    return values_context.make_mpf(
        mpmath.libmp.from_rational(int(value.p), int(value.q), bits, "n")
    )


def number_at(
    expr: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr] | None, digits: int
) -> Any:
    """Like `value_at`, but a value that was found by rational arithmetic stays an `fmpq`."""
    values = values or {}
    try:
        return _regular_value(expr, values, digits)
    except ZeroDivisionError:
        return _limit_value(expr, values, digits)


def _regular_value(expr: sympy.Expr, values: Mapping[Any, Any], digits: int) -> Any:
    wanted = int(digits * 3.33) + 4

    def attempt() -> Any:
        value = Point.of(values)(expr)
        if isinstance(value, acb):
            if not value.is_finite() and ctx.prec > 3 * ZERO_BITS + 3 * wanted:
                raise ZeroDivisionError
            if value.contains(0) and value.rad() < arb(2) ** -ZERO_BITS:
                return Real(0)
            if value.rel_accuracy_bits() < wanted:
                raise Imprecise
        return value if isinstance(value, fmpq) else values_context.convert(to_mpmath(value))

    return refined(attempt, wanted + 24)


def _limit_value(expr: sympy.Expr, values: Mapping[Any, Any], digits: int) -> Any:
    """The limit at the point, from two nearby points whose values agree or tend to 0."""
    movable = sorted((x for x in values if not x.is_integer and values[x].is_finite), key=str)

    def nearby(closeness: int, line: int) -> Any:
        step = sympy.Rational(1, 10**closeness)
        moved = {x: values[x] + step * (abs(values[x]) or 1) * sympy.prime(i + line) ** (i + 1)
                 for i, x in enumerate(movable)}  # fmt: skip
        return _inexact(_regular_value(expr, {**values, **moved}, digits + 3), digits + 3)

    try:
        far, near = nearby(2 * digits + 30, 1), nearby(4 * digits + 60, 2)
    except ZeroDivisionError:
        pass
    else:
        if abs(near - far) <= abs(near) * Real(10) ** -digits:
            return near
        if abs(near) < abs(far) * Real(10) ** -digits:
            return Real(0)
    where = ", ".join(f"{x} = {v}" for x, v in values.items())
    raise ModelError(f"The formula has no finite value{' at ' if where else ''}{where}.")


def holds_at(
    condition: sympy.Basic, values: Mapping[sympy.Symbol, sympy.Expr] | None = None
) -> bool:
    """Whether an inequality, or a combination of them, is true at a point."""
    return bool(refined(lambda: Point.of(values or {}).holds(condition), 64))


def _add(at: Point, expr: sympy.Add) -> Number:
    terms = [at(arg) for arg in expr.args]
    infinite = [term for term in terms if isinstance(term, float)]
    return extended(sum(infinite)) if infinite else bounded(sum(terms[1:], terms[0]))


def _multiply(at: Point, expr: sympy.Mul) -> Number:
    factors = [at(arg) for arg in expr.args]
    if any(isinstance(factor, float) for factor in factors):
        signs = (at.compare(arg, sympy.S.Zero) for arg in expr.args)
        return extended(math.prod(signs) * math.inf)
    return bounded(math.prod(factors[1:], start=factors[0]))


def _piecewise(at: Point, expr: sympy.Piecewise) -> Number:
    for value, condition in expr.args:
        if at.holds(condition):
            return at(value)
    raise ZeroDivisionError


def _extreme(at: Point, expr: sympy.Min | sympy.Max) -> Number:
    best, *others = expr.args
    for other in others:
        if at.compare(other, best) == (1 if isinstance(expr, sympy.Max) else -1):
            best = other
    return at(best)


def _floor(value: Number) -> Number:
    if isinstance(value, float):
        return value
    whole = value.floor() if isinstance(value, fmpq) else value.real.floor().unique_fmpz()
    if whole is None and value.real.rad() < arb(2) ** -ZERO_BITS:
        whole = value.real.unique_fmpz()  # As in `Point.compare`, this close counts as equal.
    if whole is None:
        raise Imprecise
    return fmpq(whole)


def _gamma(x: Number) -> Number:
    if is_whole_number(x) and x <= 1000:
        return fmpq(fmpz.fac_ui(int(x.p) - 1)) if x > 0 else math.inf
    return acb(x).gamma()


def _rising(x: Number, count: Number) -> Number:
    if is_whole_number(count) and 0 <= count <= 200:
        return math.prod((x + k for k in range(int(count.p))), start=fmpq(1))
    return acb(x).rising(acb(count))


def _binomial(n: Number, k: Number) -> Number:
    if is_whole_number(k) and k < 0:
        return fmpq(0)
    return _rising(n - k + 1, k) / _gamma(k + 1)


def _exp(x: Number) -> Number:
    if isinstance(x, float):
        return extended(math.exp(x))
    return fmpq(1) if isinstance(x, fmpq) and x == 0 else acb(x).exp()


def _log(x: Number) -> Number:
    if isinstance(x, fmpq) and x == 0:
        return -math.inf
    return x if isinstance(x, float) else acb(x).log()


def _hyper(at: Point, expr: sympy.hyper) -> Number:
    return at.ball(expr.argument).hypgeom(*([at.ball(x) for x in xs] for xs in (expr.ap, expr.bq)))


def _sum_or_product(at: Point, expr: sympy.Sum | sympy.Product) -> Number:
    body, (index, low, high) = outer_loop(expr)
    first = at.integer(low)

    def term(k: int) -> Number:
        return at.bind({index: k})(body)

    if isinstance(expr, sympy.Sum) and at(high) == math.inf:
        changes, periods = (_whole_parts(at, xs) for xs in irregularities(body, index))
        period = math.lcm(*(abs(x) for x in periods if x))
        block, ahead = period * -(-_BLOCK // period), [x - first for x in changes]
        horizon = block + max((x for x in ahead if 0 < x <= _FARTHEST_CASE), default=0)
        total = _series(lambda k: term(first + k), block, horizon, cheap=not body.has(*COSTLY))
        far = (first + x - 2 + 2**j for x in ahead if x > _FARTHEST_CASE for j in range(24))
        if any(acb(term(k)).abs_lower() > total.rad() for k in far):
            raise TooLarge(f"An infinite sum changes its formula past term {_FARTHEST_CASE:,}.")
        return total
    indices = range(first, at.integer(high) + 1)
    check_terms(indices.stop - first)
    total = fmpq(int(isinstance(expr, sympy.Product)))
    for k in tracked(indices, "adding terms"):
        total = bounded(total + term(k) if isinstance(expr, sympy.Sum) else total * term(k))
    return total


def _whole_parts(at: Point, exprs: list[sympy.Expr]) -> list[int]:
    """The values of the expressions, rounded up, without the infinite ones."""
    values = (at(x) for x in exprs)
    return [int(as_fraction(x).ceil()) for x in values if not isinstance(x, float)]


def _series(term: Callable[[int], Number], block: int, horizon: int, cheap: bool) -> acb:
    """Add blocks of terms until they shrink geometrically and the remainder is negligible.

    At least `horizon` terms are added. If terms are `cheap`, some distant ones are tried before
    stopping, because a mixture can have a second peak.
    """
    check_terms(8 * block)
    total, previous = acb(0), arb(0)
    most = min(horizon + max(_MAX_ENDLESS_TERMS, 256 * block), MAX_TERMS)
    for done in range(block, most + 1, block):
        terms = [acb(term(k)) for k in range(done - block, done)]
        total += sum(terms)
        size = sum((x.abs_upper() for x in terms), arb(0))
        if not total.is_finite():
            raise Imprecise
        rest = 4 * size * size / (previous - size) if 0 < size < previous else None
        if size.is_zero() and done > 16 * block:
            rest = size
        negligible = total.abs_upper() * arb(2) ** -ctx.prec + total.rad()
        if rest is not None and rest.upper() <= negligible.upper() and done >= horizon:
            horizon = _next_rise(term, done, size) if cheap else 0
            if not horizon:
                return total + arb(0, rest.upper())
        previous = size
    raise NoConvergence("An infinite sum diverges, or converges too slowly to be added up.")


def _next_rise(term: Callable[[int], Number], k: int, size: arb) -> int:
    """The first of 2k, 4k, ... at which the terms have grown again, or 0 if there is none."""
    while (k := 2 * k) < _MAX_ENDLESS_TERMS:
        far = acb(term(k))
        if far.abs_lower() > size:
            return k
        size = size if far.contains(0) else far.abs_upper()
    return 0


def _derivative(at: Point, expr: sympy.Derivative) -> Number:
    """A central difference with a step so small that its error is below the working precision."""
    (x, order), *others = expr.variable_count
    body = sympy.Derivative(expr.expr, *others) if others else expr.expr
    order, bits = at.integer(order), ctx.prec
    with working_bits((order + 1) * (bits // 2 + 20) + bits):
        centre = at(x)
        scale = int(mp.mag(to_mpmath(centre) or 1))
        step = fmpq(2) ** (scale - bits // 2 - 20)
        total = sum(
            (-1) ** k
            * math.comb(order, k)
            * at.bind({x: centre + step * fmpq(order - 2 * k, 2)})(body)
            for k in range(order + 1)
        )
        return acb(total / step**order) * (1 + arb(0, arb(2) ** -bits))


def _subs(at: Point, expr: sympy.Subs) -> Number:
    return at.bind(dict(zip(expr.variables, map(at, expr.point), strict=True)))(expr.expr)


def _undefined(at: Point, expr: sympy.Expr) -> Number:
    raise ZeroDivisionError


def _of_values(function: Callable[..., Number]) -> Rule:
    return lambda at, expr: function(*map(at, expr.args))


def _of_balls(function: Callable[..., Number]) -> Rule:
    return lambda at, expr: acb(function(*map(at.ball, expr.args)))


def _heaviside(at: Point, expr: sympy.Heaviside) -> Number:
    side = at.compare(expr.args[0], sympy.S.Zero)
    return fmpq(int(side > 0)) if side else at(expr.args[1])


_RULES: dict[Any, Rule] = {
    sympy.Add: _add,
    sympy.Mul: _multiply,
    sympy.Pow: _of_values(power),
    sympy.Piecewise: _piecewise,
    sympy.Min: _extreme,
    sympy.Max: _extreme,
    sympy.Sum: _sum_or_product,
    sympy.Product: _sum_or_product,
    sympy.Integral: integral,
    sympy.Derivative: _derivative,
    sympy.Subs: _subs,
    sympy.hyper: _hyper,
    sympy.Heaviside: _heaviside,
    sympy.UnevaluatedExpr: lambda at, expr: at(expr.args[0]),
    sympy.KroneckerDelta: lambda at, expr: fmpq(int(at.compare(*expr.args[:2]) == 0)),
    sympy.sign: lambda at, expr: fmpq(at.compare(expr.args[0], sympy.S.Zero)),
    sympy.Float: lambda at, expr: at(sympy.Rational(expr)),
    sympy.NumberSymbol: lambda at, expr: from_mpmath(
        mp.make_mpf(expr._as_mpf_val(ctx.prec)), mp.eps * 8
    ),
    type(sympy.I): lambda at, expr: acb(0, 1),
    type(sympy.oo): lambda at, expr: math.inf,
    type(-sympy.oo): lambda at, expr: -math.inf,
    type(sympy.nan): _undefined,
    type(sympy.zoo): _undefined,
    sympy.floor: _of_values(_floor),
    sympy.ceiling: _of_values(lambda x: -_floor(-x)),
    sympy.Mod: _of_values(lambda x, m: x - m * _floor(x / m)),
    sympy.Abs: _of_values(lambda x: acb(abs(x)) if isinstance(x, acb) else abs(x)),
    sympy.exp: _of_values(_exp),
    sympy.log: _of_values(_log),
    sympy.gamma: _of_values(_gamma),
    sympy.factorial: _of_values(lambda n: _gamma(n + 1)),
    sympy.binomial: _of_values(_binomial),
    sympy.RisingFactorial: _of_values(_rising),
    sympy.FallingFactorial: _of_values(lambda x, k: _rising(x - k + 1, k)),
    sympy.harmonic: _of_balls(
        lambda n, m=None: (
            (n + 1).digamma() + arb.const_euler() if m is None else m.zeta() - m.zeta(n + 1)
        )
    ),
    sympy.re: _of_balls(lambda x: x.real),
    sympy.im: _of_balls(lambda x: x.imag),
    sympy.atan2: _of_balls(lambda y, x: arb.atan2(y.real, x.real)),
    sympy.loggamma: _of_balls(acb.lgamma),
    sympy.polygamma: _of_balls(lambda n, x: x.polygamma(n)),
    sympy.polylog: _of_balls(lambda s, x: x.polylog(s)),
    sympy.lowergamma: _of_balls(lambda s, x: x.gamma_lower(s)),
    sympy.uppergamma: _of_balls(lambda s, x: x.gamma_upper(s)),
    sympy.expint: _of_balls(lambda s, x: x.expint(s)),
    sympy.Ei: _of_balls(acb.ei),
    sympy.besseli: _of_balls(lambda n, x: x.bessel_i(n)),
    sympy.besselj: _of_balls(lambda n, x: x.bessel_j(n)),
    sympy.besselk: _of_balls(lambda n, x: x.bessel_k(n)),
    sympy.beta: _of_balls(lambda a, b: a.gamma() * b.gamma() * (a + b).rgamma()),
    sympy.erfinv: _of_balls(lambda x: x.real.erfinv()),
    sympy.erfcinv: _of_balls(lambda x: x.real.erfcinv()),
    sympy.LambertW: lambda at, expr: at.ball(expr.args[0]).lambertw(*map(int, expr.args[1:])),
    **{
        getattr(sympy, function): _of_balls(getattr(acb, function))
        for function in (
            *("sin", "cos", "tan", "cot", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
            *("asinh", "acosh", "atanh", "erf", "erfc", "erfi", "zeta", "conjugate", "arg"),
        )
    },
}

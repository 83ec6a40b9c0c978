"""How each kind of SymPy expression is evaluated in ball arithmetic."""

import math
from collections.abc import Callable
from typing import Any

import sympy
from flint import acb, arb, ctx, fmpq, fmpz

from qsym.algebra.loops import COSTLY, outer_loop
from qsym.algebra.precise import (
    MAX_TERMS,
    ZERO_BITS,
    Imprecise,
    Number,
    Point,
    as_fraction,
    bounded,
    check_terms,
    extended,
    from_mpmath,
    is_whole_number,
    mp,
    power,
    to_mpmath,
    working_bits,
)
from qsym.algebra.progress import tracked
from qsym.algebra.quadrature import integral, irregularities
from qsym.errors import NoConvergence, TooLarge

Rule = Callable[[Point, Any], Number]

_BLOCK, _MAX_ENDLESS_TERMS = 16, 20_000
_FARTHEST_CASE = 100_000
"""A series is added up to each change of its formula before this; later ones are only sampled."""


def rule_for(expr: sympy.Basic) -> Rule | None:
    return next((_RULES[kind] for kind in type(expr).__mro__ if kind in _RULES), None)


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
        whole = value.real.unique_fmpz()  # As in `Point.compare`: so near is equal.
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
            raise TooLarge(f"An infinite sum has cases past its term {_FARTHEST_CASE:,}.")
        return total
    indices = range(first, at.integer(high) + 1)
    check_terms(indices.stop - first)
    total = fmpq(int(isinstance(expr, sympy.Product)))
    for k in tracked(indices, "adding terms"):
        total = bounded(total + term(k) if isinstance(expr, sympy.Sum) else total * term(k))
    return total


def _whole_parts(at: Point, exprs: list[sympy.Expr]) -> list[int]:
    """The finite ones of these values, rounded up."""
    values = (at(x) for x in exprs)
    return [int(as_fraction(x).ceil()) for x in values if not isinstance(x, float)]


def _series(term: Callable[[int], Number], block: int, horizon: int, cheap: bool) -> acb:
    """Add blocks of terms until they shrink geometrically and what is left is negligible.

    At least `horizon` terms are added. If terms are `cheap`, some far ones are tried before
    stopping: a mixture has a second hump.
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
    """The first of 2k, 4k, ... at which the terms have grown again, or 0. Nothing underflows."""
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

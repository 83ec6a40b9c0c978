"""Integrals of the functions that distributions are made of, by rules and with no search.

The integrand is cut into smooth pieces, and each piece into terms. There is a rule for a polynomial
times each of: exp(bx)·cos(ωx), x^a·exp(−b x^m), (cx + d)^a, a Gaussian, and a gamma or normal tail,
also inside a sum over roots. Any other piece stays an `Integral`, which is evaluated numerically.
SymPy's `integrate` is not used because it can hang.

If convergence depends on a power, the result has a case for it. An exponential whose rate has an
unknown sign is assumed to decay.
"""

import contextlib
from collections.abc import Callable
from functools import reduce
from typing import Any

import sympy
from sympy.simplify.fu import TR8

from qsym.algebra.incomplete import GammaHead, GammaTail, NormalCdf, PowerTransform
from qsym.algebra.piecewise import Piece, at_most, larger, pieces
from qsym.algebra.rational import cancel, generators, is_rational_in
from qsym.algebra.region import Region, decide, flatten, sign
from qsym.algebra.roots.binding import call
from qsym.algebra.roots.polynomials import coefficients
from qsym.algebra.roots.sets import RootResidues, SumOverRoots
from qsym.algebra.series import NotAnalytic, limit, taylor
from qsym.algebra.tidy import tidy
from qsym.errors import NoClosedForm

_INFINITE = {sympy.oo, -sympy.oo}
Bound = tuple[sympy.Expr, list[sympy.Basic]]
"""The value of an antiderivative at an end, and the conditions under which that is finite."""
ZERO, ONE = sympy.S.Zero, sympy.S.One
_MAX_PARTS = 60
"""Past this power of x, integration by parts gives way to the incomplete gamma function."""

Terms = list[sympy.Expr]
Shape = tuple[sympy.Expr, frozenset[sympy.Expr]]
"""The exponent of e in a term, and the factors that are neither that nor a whole power of x."""
_OVER_ROOTS = (SumOverRoots, RootResidues)


def integrate(
    expr: sympy.Expr, x: sympy.Symbol, low: Any, high: Any, region: Region = ()
) -> sympy.Expr:
    """The integral from `low` to `high`, where 0 ≤ low ≤ high. A divergent one is infinite."""
    low, high, region = sympy.S(low), sympy.S(high), flatten(region)
    try:
        parts = pieces(expr, x, low, high, region)
    except NoClosedForm:
        return sympy.Integral(expr, (x, low, high))
    parts = _with_one_tail(parts, x, region)
    totals = [_off_the_poles(_over(part, x, region), part.low, region) for part in parts]
    if infinite := _INFINITE & set(totals):
        return infinite.pop() if len(infinite) == 1 else sympy.Integral(expr, (x, low, high))
    risky = [t for t in totals if isinstance(t, sympy.Piecewise) and t.args[-1].expr is sympy.oo]
    finite = sympy.Add(*(t.args[0].expr if t in risky else t for t in totals))
    return _finite_if(finite, [t.args[0].cond for t in risky])


def tail_integral(
    expr: sympy.Expr, x: sympy.Symbol, t: sympy.Symbol, region: Region
) -> list[Piece]:
    """The integral from t to infinity, as pieces in t ≥ 0."""
    region, found = flatten(region), []
    for low, high, body in _with_one_tail(pieces(expr, x, ZERO, sympy.oo, region), x, region):
        high = larger(low, high, region)
        if low != 0:
            found.append(Piece(ZERO, low, _over(Piece(low, high, body), x, region)))
        inside = [sympy.Gt(t, 0), *([] if high is sympy.oo else [sympy.Lt(t, high)])]
        rest = _over(Piece(t, high, body), x, (*region, *inside), smooth_from=low)
        found.append(Piece(low, high, rest))
    return found


def _with_one_tail(parts: list[Piece], x: sympy.Symbol, region: Region) -> list[Piece]:
    """Join the unbounded pieces into one if some diverge, because their sum may converge."""
    tails = [part for part in parts if part.high is sympy.oo]
    if len(tails) < 2 or not any(_over(tail, x, region).has(*_INFINITE) for tail in tails):
        return parts
    cut = reduce(lambda a, b: larger(a, b, region), (tail.low for tail in tails))
    bounded = [part._replace(high=cut) if part in tails else part for part in parts]
    last = Piece(cut, sympy.oo, sympy.Add(*(tail.body for tail in tails)))
    return [part for part in (*bounded, last) if part.low != part.high and part.body != 0]


def _off_the_poles(total: sympy.Expr, low: sympy.Expr, region: Region) -> sympy.Expr:
    """Rewrite Γ(a)·GammaTail(a, x), which is finite for x > 0 but reads ∞·0 at a = −1."""
    tails = [g for g in total.atoms(GammaTail) if total.has(sympy.gamma(g.args[0]))]
    doubtful = [g for g in tails if sign(g.args[0], region) != 1 and sign(low, region) == 1]
    return total.xreplace({g: g.with_exponential() for g in doubtful})


def _finite_if(value: sympy.Expr, conditions: list[sympy.Basic]) -> sympy.Expr:
    return sympy.Piecewise((value, sympy.And(*conditions)), (sympy.oo, True))


def _over(
    part: Piece, x: sympy.Symbol, region: Region, smooth_from: sympy.Expr | None = None
) -> sympy.Expr:
    """The integral of one piece. Poles at or below `smooth_from` are known to lie outside it."""
    low, high = part.low, larger(part.low, part.high, region)
    y = sympy.Dummy("y", positive=True)
    body = part.body.xreplace({x: y})
    found = antiderivative(body, y, region)
    if found is None and high is sympy.oo and _decays_slowly(body, y, region):
        return sympy.oo
    first = low if smooth_from is None else smooth_from
    inside = (r for r in _poles(body, y, region) if not at_most(r, first, region))
    if found is None or not all(at_most(part.high, pole, region) for pole in inside):
        return sympy.Integral(part.body, (x, low, high))
    start, needed = _at_zero(found, body, y, region) if low == 0 else _at(found, y, low, region)
    endless = high is sympy.oo
    end, more = _at_infinity(found, y, region) if endless else _at(found, y, high, region, -1)
    if end.is_infinite or start.is_infinite:
        return -sympy.oo if (end - start).as_coeff_Add()[0] is -sympy.oo else sympy.oo
    verdicts = {condition: decide(condition, region) for condition in needed + more}
    if False in verdicts.values():
        return sympy.oo
    return _finite_if(end - start, [condition for condition, sure in verdicts.items() if not sure])


def _poles(body: sympy.Expr, x: sympy.Symbol, region: Region) -> list[sympy.Expr]:
    """The zeros of the linear functions that the body may raise to a negative power."""
    bases = (p.base for p in body.atoms(sympy.Pow) if sign(p.exp, region) != 1)
    lines = (b for b in bases if b.has(x) and is_rational_in(b, x) and not b.diff(x).has(x))
    return [-b.subs(x, 0) / b.diff(x) for b in lines if not sign(b, region)]


def _decays_slowly(body: sympy.Expr, x: sympy.Symbol, region: Region) -> bool:
    try:
        return sign(limit(x * body, x, sympy.oo, region), region) == 1
    except NotAnalytic:
        return False


def _at(
    expr: sympy.Expr, x: sympy.Symbol, place: sympy.Expr, region: Region, side: int = 1
) -> Bound:
    """The value, or else the limit from above (`side` is 1) or from below."""
    value = expr.xreplace({x: place})
    value = value.xreplace({g: g.closed_form() for g in value.atoms(GammaTail) if g.args[1] == 0})
    if value.has(sympy.nan, sympy.zoo):
        value = limit(expr.xreplace({x: place + side * x}), x, 0, region)
    return value, []


def _at_zero(expr: sympy.Expr, body: sympy.Expr, x: sympy.Symbol, region: Region) -> Bound:
    """The value at 0, where positive powers vanish and gamma tails of positive shape are 1."""
    powers = (p for p in expr.atoms(sympy.Pow) if p.base.is_Mul or p.base == x)
    rising = [p for p in powers if p.base.has(x) and p.base.subs(x, 0) == 0]
    rising = [p for p in rising if sign(p.exp, region) != -1]
    tails = (g for g in expr.atoms(GammaTail) if g.args[1].has(x) and g.args[1].subs(x, 0) == 0)
    orders = [p.exp for p in rising] + [g.args[0] for g in tails]
    orders = [order for order in orders if sign(order, region) != 1]
    if orders:
        # Terms may cancel, so convergence is decided by the leading power of the whole body.
        factors = (factor.as_base_exp() for factor in sympy.Mul.make_args(body))
        slope = sympy.Add(*((k * sympy.log(base)).diff(x) for base, k in factors))
        with contextlib.suppress(NotAnalytic):
            orders = [taylor(x * slope, x, 0, 0, region)[0] + 1]
    value, _ = _at(expr.xreplace(dict.fromkeys(rising, ZERO)), x, ZERO, region)
    return value, [order > 0 for order in orders]


def _at_infinity(expr: sympy.Expr, x: sympy.Symbol, region: Region) -> Bound:
    slow, needed = ZERO, []
    for term in sympy.Add.make_args(expr):
        rates = [e.args[0].diff(x) for e in term.atoms(sympy.exp) if e.has(x)]
        is_tail = any(g.has(x) for g in term.atoms(GammaTail, NormalCdf))
        if is_tail or rates and sign(sympy.Add(*rates), region) != 1:
            continue
        powers = [f.as_base_exp()[1] for f in sympy.Mul.make_args(term) if f.has(x)]
        if len(powers) == 1 and not rates and not powers[0].is_number:
            needed.append(powers[0] < 0)
        else:
            slow += term
    return limit(slow, x, sympy.oo, region), needed


def antiderivative(expr: sympy.Expr, x: sympy.Symbol, region: Region = ()) -> sympy.Expr | None:
    """An antiderivative for x > 0, as a sum of terms; None if some term has no rule."""
    if expr.has(sympy.sin, sympy.cos):
        expr = TR8(_opened(expr, x))
    found = []
    for shape, weight in _by_shape(_opened(expr, x), x).items():
        polynomial = [sympy.Add(*weight.get(k, ())) for k in range(max(weight) + 1)]
        own = _rule(shape, polynomial, x, flatten(region))
        if own is None:
            return None
        found += own
    return sympy.Add(*found)


def _opened(expr: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """Multiply out the factors that contain x, and leave constant factors as they are."""
    if x not in expr.free_symbols:
        return expr
    if isinstance(expr, NormalCdf) and not expr.args[0].diff(x).could_extract_minus_sign():
        return 1 - NormalCdf(-expr.args[0])
    if isinstance(expr, sympy.erfc | sympy.erf):
        tail = 2 * NormalCdf(-sympy.sqrt(2) * expr.args[0])
        return _opened(tail if isinstance(expr, sympy.erfc) else 1 - tail, x)
    if isinstance(expr, GammaHead):
        return _opened(expr.canonical(), x)
    if isinstance(expr, GammaTail) and expr.args[0].is_Integer and expr.closed_form() is not None:
        return _opened(expr.closed_form(), x)
    if expr.is_Add:
        return sympy.Add(*(_opened(term, x) for term in expr.args))
    repeated = expr.is_Pow and expr.base.is_Add and expr.exp.is_Integer and expr.exp > 0
    if not (expr.is_Mul or repeated):
        return expr
    terms = [ONE]
    for factor in expr.args if expr.is_Mul else [expr.base] * expr.exp:
        parts = sympy.Add.make_args(_opened(factor, x)) if x in factor.free_symbols else [factor]
        terms = list(sympy.Add.make_args(sympy.Add(*(a * b for a in terms for b in parts))))
    return sympy.Add(*terms)


def _by_shape(expr: sympy.Expr, x: sympy.Symbol) -> dict[Shape, dict[int, Terms]]:
    """Group the terms by their `Shape`, and within each group by their power of x."""
    groups: dict[Shape, dict[int, Terms]] = {}
    for term in sympy.Add.make_args(expr):
        weight, power, exponent, others = ONE, ZERO, ZERO, []
        for factor in sympy.Mul.make_args(term):
            base, times = factor.as_base_exp()
            if x not in factor.free_symbols:
                weight *= factor
            elif x not in base.free_symbols:
                exponent += times * sympy.log(base)
            elif x not in times.free_symbols and x not in (base / x).free_symbols:
                weight, power = weight * (base / x) ** times, power + times
            else:
                others.append(factor)
        constant, exponent = exponent.expand(power_exp=False).as_independent(x, as_Add=True)
        if not (power.is_Integer and 0 <= power <= _MAX_PARTS):
            others, power = [*others, x**power], ZERO
        group = groups.setdefault((exponent, frozenset(others)), {})
        group.setdefault(int(power), []).append(weight * sympy.exp(constant))
    return groups


def _rule(shape: Shape, weights: Terms, x: sympy.Symbol, region: Region) -> Terms | None:
    """The integral of the shape times the polynomial whose coefficients are the weights."""
    exponent, others = shape
    other = max(sympy.ordered(others), key=lambda f: isinstance(f, _OVER_ROOTS), default=ONE)
    rate = exponent.diff(x)
    base, power = other.as_base_exp()
    if isinstance(other, _OVER_ROOTS):
        rest = sympy.exp(exponent) * sympy.Add(*(w * x**k for k, w in enumerate(weights)))
        rest *= sympy.Mul(*(others - {other}))
        inner = _inside_roots(other, lambda body: antiderivative(rest * body, x, region))
        return None if inner is None or x in other.roots.free_symbols else [inner]
    if len(others) > 1:
        return None
    tail = isinstance(other, GammaTail) and x not in other.args[0].free_symbols
    if (tail or isinstance(other, NormalCdf)) and not rate.has(x):
        first = _by_parts(weights, rate, x)
        second = antiderivative(sympy.Add(*first) * other.diff(x), x, region)
        return None if second is None else [*(term * other for term in first), -second]
    if isinstance(other, sympy.cos | sympy.sin) and not (rate + other.args[0].diff(x)).has(x):
        return _sinusoids(weights, rate, other, x)
    if other == 1 and not rate.has(x):
        return _by_parts(weights, rate, x)
    if other == 1 and not (bend := cancel(rate.diff(x))).has(x) and rate.subs(x, 0) != 0:
        return None if sign(bend, region) == 1 else _gaussians(weights, exponent, -bend, x, region)
    if x in power.free_symbols:
        return None
    if exponent != 0 and base in (x, 1):
        found = _gammas(weights, power if base == x else ZERO, exponent, x, region)
        if found is not None:
            return found
    if base != 1 and not (base.diff(x) + rate).has(x) and (rate == 0 or sign(rate, region) == -1):
        return _powers(weights, base, power, rate, x, region)
    return None


def _inside_roots(total: Any, change: Callable[[sympy.Expr], Any]) -> sympy.Expr | None:
    """Apply a linear operation to each term of a sum over roots."""
    root = sympy.Dummy("root")
    body = change(call(total.body, root))
    return None if body is None else getattr(total.roots, total.operation)(body, root)


def _by_parts(weights: Terms, rate: sympy.Expr, x: sympy.Symbol) -> Terms:
    if cancel(rate) == 0:
        return [w * x ** (k + 1) / (k + 1) for k, w in enumerate(weights)]
    found, above = [], ZERO
    for k in reversed(range(len(weights))):
        above = (weights[k] - (k + 1) * above) / rate
        found.append(above * x**k * sympy.exp(rate * x))
    return found


def _sinusoids(weights: Terms, rate: sympy.Expr, wave: sympy.Expr, x: sympy.Symbol) -> Terms:
    angle = wave.args[0]
    speed, a, b, found = angle.diff(x), ZERO, ZERO, []
    for k in reversed(range(len(weights))):
        p = weights[k] * int(isinstance(wave, sympy.cos)) - (k + 1) * a
        q = weights[k] * int(isinstance(wave, sympy.sin)) - (k + 1) * b
        a, b = (c / (rate**2 + speed**2) for c in (rate * p - speed * q, speed * p + rate * q))
        decay = x**k * sympy.exp(rate * x)
        found += [a * decay * sympy.cos(angle), b * decay * sympy.sin(angle)]
    return found


def _gaussians(
    weights: Terms, exponent: sympy.Expr, bend: sympy.Expr, x: sympy.Symbol, region: Region
) -> Terms | None:
    """Integrate a polynomial times exp(bx − bend·x²/2) by parts, down to a normal tail."""
    slope, weights, found = cancel(exponent.diff(x).subs(x, 0)), list(weights), []
    for k in reversed(range(1, len(weights))):
        share = weights[k] / bend
        found.append(-share * x ** (k - 1) * sympy.exp(exponent))
        weights[k - 1] += share * slope
        weights[max(k - 2, 0)] += share * (k - 1)
    width = tidy(sympy.sqrt(tidy(1 / bend, region)), region)
    area = sympy.sqrt(2 * sympy.pi) * width * sympy.exp(slope**2 / (2 * bend))
    return [*found, -weights[0] * area * NormalCdf((slope / bend - x) / width)]


def _powers(
    weights: Terms,
    base: sympy.Expr,
    power: sympy.Expr,
    rate: sympy.Expr,
    x: sympy.Symbol,
    region: Region,
) -> Terms | None:
    """Integrate a polynomial times base^power·exp(rate·x), in powers of the linear base."""
    y, slope = sympy.Dummy("y"), base.diff(x)
    inner = (y - base.subs(x, 0)) / slope
    polynomial = sympy.Add(*(w * inner**k for k, w in enumerate(weights)))
    shifted = coefficients(polynomial, y) if y in generators([polynomial]) else (polynomial,)

    def integral(a: sympy.Expr) -> sympy.Expr | None:
        if rate == 0:
            return sympy.log(base) if a == 0 else base**a / a
        decay = -rate / slope
        if sign(base, region) == 1 or sign(a, region) in (0, -1):
            return -(base**a) * sympy.exp(rate * x) * PowerTransform(1 - a, decay * base)
        # Where the base vanishes, the form above is 0·∞, but a gamma tail is simply 1.
        if sign(a, region) != 1 or sign(slope, region) != 1:
            return None
        area = sympy.exp(decay * base.subs(x, 0)) * sympy.gamma(a) / decay**a
        return -area * GammaTail(a, decay * base)

    integrals = [integral(power + k + 1) for k in range(len(shifted))]
    if None in integrals:
        return None
    return [c / slope * found for c, found in zip(shifted, integrals, strict=True)]


def _gammas(
    weights: Terms, power: sympy.Expr, exponent: sympy.Expr, x: sympy.Symbol, region: Region
) -> Terms | None:
    """Integrate a polynomial times x^a·exp(−b x^m), by the substitution y = b x^m."""
    scale, rest = sympy.factor_terms(sympy.expand_power_base(-exponent)).as_independent(x)
    base, m = rest.as_base_exp()
    if base != x or m.has(x) or sign(m, region) != 1 or sign(scale, region) == -1:
        return None
    found = []
    for k, weight in enumerate(weights):
        shape = cancel((power + k + 1) / m).expand()
        if weight != 0 and sign(shape, region) in (0, -1):
            return None
        counts = shape.is_integer and sign(shape, region) == 1
        whole = sympy.factorial(shape - 1) if counts else sympy.gamma(shape)
        if weight != 0:
            found.append(
                sympy.powsimp(-weight * whole * scale**-shape / m) * GammaTail(shape, scale * rest)
            )
    return found


def exponential_terms(expr: sympy.Expr, x: sympy.Symbol) -> list[tuple[Any, int, Any]] | None:
    """(c, k, b) for each term c·x^k·exp(bx) with b ≠ 0; None if there is any other term."""
    found = []
    for (exponent, others), weights in _by_shape(_opened(expr, x), x).items():
        rate = exponent.diff(x)
        if others or rate == 0 or rate.has(x):
            return None
        found += [(sympy.Add(*weight), k, rate) for k, weight in weights.items()]
    return found

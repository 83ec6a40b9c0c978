"""Definite integrals: the integrand is cut into smooth pieces, each with an antiderivative.

Any other piece stays an `Integral`, which has a numerical value. Convergence that depends on a
power is a case of the result, but an exponential whose sign is not known is taken to decay.
"""

import contextlib
from functools import reduce
from typing import Any

import sympy

from qsym.algebra.incomplete import GammaTail, NormalCdf
from qsym.algebra.integrals.antiderivatives import antiderivative
from qsym.algebra.piecewise import Piece, at_most, larger, pieces
from qsym.algebra.rational import is_rational_in
from qsym.algebra.region import Region, decide, flatten, sign
from qsym.algebra.series import NotAnalytic, limit, taylor
from qsym.errors import NoClosedForm

ZERO = sympy.S.Zero
_INFINITE = {sympy.oo, -sympy.oo}
Bound = tuple[sympy.Expr, list[sympy.Basic]]
"""The value of an antiderivative at an end, and the conditions under which that is finite."""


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
    """The same function with one unbounded piece, if several diverge: their sum may not."""
    tails = [part for part in parts if part.high is sympy.oo]
    if len(tails) < 2 or not any(_over(tail, x, region).has(*_INFINITE) for tail in tails):
        return parts
    cut = reduce(lambda a, b: larger(a, b, region), (tail.low for tail in tails))
    bounded = [part._replace(high=cut) if part in tails else part for part in parts]
    last = Piece(cut, sympy.oo, sympy.Add(*(tail.body for tail in tails)))
    return [part for part in (*bounded, last) if part.low != part.high and part.body != 0]


def _off_the_poles(total: sympy.Expr, low: sympy.Expr, region: Region) -> sympy.Expr:
    """From above 0 any shape converges, and Γ(a) times its gamma tail would be ∞·0 at a = −1."""
    tails = [g for g in total.atoms(GammaTail) if total.has(sympy.gamma(g.args[0]))]
    doubtful = [g for g in tails if sign(g.args[0], region) != 1 and sign(low, region) == 1]
    return total.xreplace({g: g.with_exponential() for g in doubtful})


def _finite_if(value: sympy.Expr, conditions: list[sympy.Basic]) -> sympy.Expr:
    return sympy.Piecewise((value, sympy.And(*conditions)), (sympy.oo, True))


def _over(
    part: Piece, x: sympy.Symbol, region: Region, smooth_from: sympy.Expr | None = None
) -> sympy.Expr:
    """The integral of one piece. It is known to start at or after `smooth_from`."""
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
    """Where a linear function vanishes of which the body may hold a negative power."""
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
    """Powers of x vanish if they are positive, and gamma tails are 1 if their shapes are."""
    powers = (p for p in expr.atoms(sympy.Pow) if p.base.is_Mul or p.base == x)
    rising = [p for p in powers if p.base.has(x) and p.base.subs(x, 0) == 0]
    rising = [p for p in rising if sign(p.exp, region) != -1]
    tails = (g for g in expr.atoms(GammaTail) if g.args[1].has(x) and g.args[1].subs(x, 0) == 0)
    orders = [p.exp for p in rising] + [g.args[0] for g in tails]
    orders = [order for order in orders if sign(order, region) != 1]
    if orders:
        # Terms may cancel, so the power with which the whole body starts is the better judge.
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

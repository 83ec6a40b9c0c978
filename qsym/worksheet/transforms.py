"""Transforms of equations, and the solutions of first-order differential equations."""

from collections.abc import Callable

import sympy

from qsym.algebra.integrals import antiderivative, integrate
from qsym.algebra.inversion import laplace
from qsym.algebra.rational import cancel, fraction, is_rational_in
from qsym.algebra.region import Region, sign
from qsym.algebra.roots import explicit_roots
from qsym.algebra.roots.polynomials import coefficients
from qsym.algebra.sums import add_up
from qsym.algebra.text import text
from qsym.algebra.tidy import tidy
from qsym.algebra.unknowns import unknown_distribution_of
from qsym.errors import NoClosedForm
from qsym.worksheet.forms import collected
from qsym.worksheet.unknowns import Transform, Unknowns, with_argument


def _termwise(expr: sympy.Expr, x: sympy.Symbol, rule: Callable[..., sympy.Expr]) -> sympy.Expr:
    """Apply a linear operator to each different function of x in the expression."""
    weights: dict[sympy.Expr, sympy.Expr] = {}
    for term in sympy.Add.make_args(sympy.expand(expr)):
        weight, part = term.as_independent(x, as_Add=False)
        weights[part] = weights.get(part, 0) + weight
    return sympy.Add(*(tidy(w) * rule(part) for part, w in weights.items() if w != 0))


def _transform_of(call: sympy.Expr, x: sympy.Symbol, unknowns: Unknowns) -> Transform | None:
    fitting = (t for t in unknowns.transforms if t.original.func == call.func)
    return next((t for t in fitting if call.args[t.place].has(x)), None)


def generating_sum(
    expr: sympy.Expr, n: sympy.Symbol, start: int, z: sympy.Symbol, unknowns: Unknowns
) -> sympy.Expr:
    """The sum of expr·z^n over n ≥ start, in terms of the generating functions of the sequences."""

    def rule(part: sympy.Expr) -> sympy.Expr:
        if part.is_Mul and not (part / n).as_numer_denom()[1].has(n):
            return z * rule(part / n).diff(z)
        if isinstance(part, sympy.Derivative):
            return rule(part.expr).diff(*part.variable_count)
        if isinstance(part, sympy.Sum):
            return convolution(part)
        if transform := _transform_of(part, n, unknowns):
            return shifted(part, transform.place, transform.of(part, z))
        if (general := unknown_distribution_of(part)) and part.func.role == "pmf":
            return shifted(part, 0, general.function("pgf")(z))
        if unknowns.calls(part):
            raise refusal(part)
        if (total := add_up(part * z**n, n, start, sympy.oo).value).has(sympy.Sum):
            raise refusal(part)
        return total

    def shifted(call: sympy.Expr, place: int, whole: sympy.Expr) -> sympy.Expr:
        if not (shift := call.args[place] - n).is_Integer:
            raise refusal(call)
        first = (with_argument(call, place, k) * z**k for k in range(start + shift))
        return (whole - sympy.Add(*first)) / z**shift

    def convolution(total: sympy.Sum) -> sympy.Expr:
        """The sum over k of a(k)·b(n − k) becomes a product."""
        (k, low, high), m = total.limits[-1], sympy.Dummy("m", integer=True)
        b, a = sympy.expand(total.function.subs(n, k + m)).as_independent(k, as_Add=False)
        if len(total.limits) > 1 or a.has(m) or not (low.is_Integer and (n - high).is_Integer):
            raise refusal(total)
        early = (unknowns.at_index(total, n, i) * z**i for i in range(low + n - high, start))
        factors = (generating_sum(*x, z, unknowns) for x in ((a, k, low), (b, m, n - high)))
        late = (unknowns.at_index(total, n, i) * z**i for i in range(start, low + n - high))
        return sympy.Mul(*factors) - sympy.Add(*early) + sympy.Add(*late)

    def refusal(part: sympy.Expr) -> NoClosedForm:
        return NoClosedForm(
            f"The term {text(part)} has no generating function that qsym can find. Rates must be "
            f"polynomials in {n}; where they change their form, state each range of {n} apart."
        )

    found = _termwise(expr, n, rule)
    return (
        collected(found, unknowns) if found.has(sympy.Derivative) or expr.has(sympy.Sum) else found
    )


def laplace_integral(
    expr: sympy.Expr, t: sympy.Symbol, s: sympy.Symbol, unknowns: Unknowns, region: Region
) -> sympy.Expr:
    """The Laplace transform, in terms of those of the unknowns and their initial values."""

    def rule(part: sympy.Expr) -> sympy.Expr:
        if not unknowns.calls(part):
            return tidy(laplace(part, t, s, region), region)
        if isinstance(part, sympy.Derivative):
            lower = list(part.variables)
            x = lower.pop()
            inner = part.expr.diff(*lower) if lower else part.expr
            return s * rule(inner) - inner.subs(t, 0) if x == t else rule(inner).diff(x)
        if (transform := _transform_of(part, t, unknowns)) and part.args[transform.place] == t:
            return transform.of(part, s)
        raise NoClosedForm(
            f"The term {text(part)} has no Laplace transform that qsym can find. The equations "
            f"must be linear, with coefficients that do not depend on {t}."
        )

    return _termwise(expr, t, rule)


def homogeneous_solution(slope: sympy.Expr, x: sympy.Symbol, region: Region) -> sympy.Expr | None:
    """The solution of y′ = slope·y that is 1 at 0, by partial fractions."""
    powers, exponent = sympy.S.One, sympy.S.Zero
    for term in sympy.Add.make_args(sympy.apart(slope, x) if is_rational_in(slope, x) else slope):
        weight, part = sympy.factor_terms(term).as_independent(x, as_Add=False)
        base, rise = 1 / part, (1 / part).diff(x)
        if rise != 0 and not rise.has(x):
            if (first := base.subs(x, 0)) == 0:
                return None
            powers *= (1 + cancel(rise / first) * x) ** tidy(weight / rise, region)
        elif (integral := antiderivative(term, x, region)) is not None:
            exponent += integral - integral.subs(x, 0)
        else:
            return None
    if sympy.Tuple(powers, exponent).has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
        return None
    return powers * sympy.exp(tidy(exponent, region))


def first_order_solution(
    start: sympy.Expr, x: sympy.Symbol, slope: sympy.Expr, source: sympy.Expr, region: Region
) -> sympy.Expr | None:
    """The solution of y′ = slope·y + source that is `start` at 0, by an integrating factor."""
    if (growth := homogeneous_solution(slope, x, region)) is None:
        return _power_series(start, x, slope, source, region)
    u = sympy.Dummy("u", positive=True)
    integrand = (source / growth).xreplace({x: u})
    if (integral := antiderivative(integrand, u, region)) is None:
        return growth * (start + integrate(integrand, u, sympy.S.Zero, x, region))
    gained = integral.subs(u, x) - integral.subs(u, 0)
    return None if gained.has(sympy.nan, sympy.zoo) else growth * (start + gained)


def _power_series(
    start: sympy.Expr, x: sympy.Symbol, slope: sympy.Expr, source: sympy.Expr, region: Region
) -> sympy.Expr | None:
    """For x(1 − bx)·y′ = (c + ax)·y − c·start, which is singular at 0, as with impatience.

    The coefficients obey (n + 1 − c)·y(n + 1) = (a + bn)·y(n), so the series is hypergeometric.
    """
    if not is_rational_in(slope, x):
        return None
    top, bottom = ((*coefficients(part, x), 0, 0) for part in fraction(slope))
    if bottom[0] != 0 or bottom[1] == 0:
        return None
    c, a, b = (tidy(part / bottom[1], region) for part in (top[0], top[1], -bottom[2]))
    leading = x * (1 - b * x)
    if (
        any(map(cancel, (slope * leading - c - a * x, source * leading + c * start)))
        or sign(1 - c, region) != 1
    ):
        return None
    above, scale = ([1], a) if b == 0 else ([1, tidy(a / b, region)], b)
    return start * sympy.hyper(above, [tidy(1 - c, region)], scale * x)


def along_characteristics(
    start: sympy.Expr,
    z: sympy.Symbol,
    t: sympy.Symbol,
    drift: sympy.Expr,
    slope: sympy.Expr,
    region: Region,
) -> sympy.Expr | None:
    """The solution of ∂P/∂t = drift·∂P/∂z + slope·P, for a drift of degree 1 or 2 in z.

    P divided by a stationary solution is constant along each characteristic curve.
    """
    if sympy.Tuple(drift, slope).has(t) or not drift.is_polynomial(z):
        return None
    zeros, rate = explicit_roots(drift, z, given=region), coefficients(drift, z)[-1]
    stationary = homogeneous_solution(cancel(-slope / drift), z, region)
    if not zeros or len(zeros) > 2 or stationary is None:
        return None
    a, b = zeros[0], zeros[-1]
    if len(zeros) == 1:
        foot = a + (z - a) * sympy.exp(rate * t)
    elif cancel(a - b) == 0:
        foot = a + (z - a) / (1 - rate * t * (z - a))
    else:
        decay = sympy.exp(tidy(rate * (a - b), region) * t)
        foot = (a * (z - b) - b * (z - a) * decay) / (z - b - (z - a) * decay)
    return sympy.powsimp(stationary * (start / stationary).subs(z, foot))

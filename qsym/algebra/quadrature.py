"""Definite integrals at the working precision.

A meromorphic integrand on a finite range goes to Arb's `acb.integral`, which is rigorous and about
three times as fast. Arb cannot handle infinite ranges, kinks or singular ends, so all other
integrals use mpmath's tanh-sinh quadrature. Its nodes crowd towards the ends of an interval. The
range is therefore cut at the integrand's kinks and at each narrow or distant peak.
"""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import sympy
from flint import acb, ctx

from qsym.algebra.arithmetic import Imprecise, Number, from_mpmath, mp, to_mpmath, working_bits
from qsym.algebra.expressions import COSTLY, Evaluable, gamma_arguments, outer_loop
from qsym.errors import NoConvergence

if TYPE_CHECKING:
    from qsym.algebra.precise import Point

MAX_QUADRATURE_BITS = 900
_ENTIRE = (sympy.Add, sympy.Mul, sympy.exp, sympy.sin, sympy.cos, sympy.erf, sympy.erfc)
_LOST_BITS = 20
"""If Arb's enclosure loses more bits than this, tanh-sinh quadrature is used."""
_MAX_SPLITS = 40
_REACH, _STRIDE, _FARTHEST = 24, 3, 720
"""The range, the step and the outer limit of the search for a peak, on the logarithmic scale."""
_FAR = 9
_NARROW = 200
"""A peak is narrow if the second difference of the integrand's logarithm exceeds this."""

Function = Callable[[Any], Any]
_GENTLE_POWER = 8


def integral(at: "Point", expr: sympy.Integral) -> Number:
    body, (x, low, high) = outer_loop(expr)
    if ctx.prec > MAX_QUADRATURE_BITS:
        raise NoConvergence(f"The integral over {x} does not reach the digits asked for.")
    start, end = to_mpmath(at(low)), to_mpmath(at(high))
    if mp.isfinite(end - start) and _is_meromorphic(body, x):
        found = _by_arb(lambda t: at.bind({x: t}).ball(body), at.ball(low), at.ball(high))
        if found.rel_accuracy_bits() > ctx.prec - _LOST_BITS:
            return found
    inside = {to_mpmath(at(kink)) for kink in kinks(body, x)}
    ends = sorted({start, end, *(k for k in inside if (k - start) * (end - k) > 0)})
    if len(ends) == 1:
        return acb(0)

    def integrand(t: Any) -> Any:
        if t in ends:
            return mp.mpf(0)
        with working_bits(mp.prec + 30):
            return to_mpmath(at.bind({x: from_mpmath(t)})(body))

    def height(peak: sympy.Expr, t: Any) -> Any:
        try:
            return to_mpmath(at.bind({x: from_mpmath(t)})(peak)).real
        except (Imprecise, ZeroDivisionError):
            return -mp.inf

    heights: list[Function] = [partial(height, peak) for peak in log_peaks(body, x)]
    heights.append(lambda t: mp.log(abs(integrand(t))))
    cuts = set(ends).union(*(_cuts(f, a, b) for f in heights for a, b in pairwise(ends)))
    return _between(integrand, sorted(cuts, reverse=end < start))


@lru_cache(maxsize=256)
def _is_meromorphic(expr: sympy.Expr, x: sympy.Symbol) -> bool:
    """Whether it is elementary, and has no branch cut or kink that Arb would need to be told of."""
    if expr == x or not expr.has_free(x):
        return not expr.has(*COSTLY)
    plain = isinstance(expr, _ENTIRE) or expr.is_Pow and expr.exp.is_Integer
    return plain and all(_is_meromorphic(arg, x) for arg in expr.args)


def _by_arb(integrand: Callable[[acb], acb], start: acb, end: acb) -> acb:
    """A rigorous enclosure. It is wide or infinite if the budget of evaluations runs out."""
    if not all(integrand(t).is_finite() for t in (start, end)):
        return acb("nan")
    return acb.integral(lambda t, _: integrand(t), start, end, abs_tol=0, eval_limit=6 * ctx.prec)


def kinks(body: sympy.Expr, x: sympy.Symbol) -> set[sympy.Expr]:
    """The points at which the expression changes its case, for linear and quadratic conditions."""
    switches = [r.lhs - r.rhs for r in body.atoms(sympy.core.relational.Relational)]
    switches += [f.args[0] for f in body.atoms(sympy.Abs, sympy.Heaviside, sympy.sign)]
    switches += [a - b for f in body.atoms(sympy.Min, sympy.Max) for a in f.args for b in f.args]
    switches += [f.args[0] - f.args[1] for f in body.atoms(sympy.KroneckerDelta)]
    found = set()
    for switch in switches:
        slope = switch.diff(x)
        if slope == 0 or not switch.free_symbols <= body.free_symbols:
            continue
        if not slope.has(x):
            found.add(-switch.xreplace({x: sympy.S.Zero}) / slope)
        elif switch.is_polynomial(x) and (a := slope.diff(x)).is_nonzero and not a.has(x):
            b, c = (part.xreplace({x: sympy.S.Zero}) for part in (slope, switch))
            root = sympy.sqrt(sympy.Max(b**2 - 2 * a * c, 0))
            found |= {(-b - root) / a, (-b + root) / a}
    return found


@lru_cache(maxsize=256)
def irregularities(term: sympy.Expr, n: sympy.Symbol) -> tuple[list[sympy.Expr], ...]:
    """The indices at which the term of a series changes its formula, and the periods of its steps.

    Small terms imply a small remainder only past the last of these indices and over a full period.
    """
    rounded = {f: f.args[0] for f in term.atoms(sympy.floor, sympy.ceiling) if f.has_free(n)}
    phases = [*rounded.values(), *(f.args[0] / f.args[1] for f in term.atoms(sympy.Mod))]
    slopes = (phase.diff(n) for phase in phases if phase.free_symbols <= term.free_symbols)
    periods = [1 / slope for slope in slopes if slope != 0 and not slope.has(n)]
    thresholds = filter(None, (f.threshold() for f in term.atoms(Evaluable) if f.has_free(n)))
    cases = [sympy.Lt(*sides, evaluate=False) for sides in thresholds]
    cases += term.atoms(sympy.core.relational.Relational)
    own = (case.xreplace(rounded) for case in cases if case.free_symbols <= term.free_symbols)
    smooth = sympy.Tuple(*own)
    return list(kinks(term, n) | kinks(smooth, n)), periods


def _cuts(log_height: Function, start: Any, end: Any) -> list[Any]:
    """The points at which to cut: the top of a narrow peak, and steps towards a distant one."""

    def place(u: Any) -> Any:
        if mp.isinf(start) and mp.isinf(end):
            return mp.sinh(u)
        if mp.isinf(start) or mp.isinf(end):
            return start + mp.exp(u) if mp.isinf(end) else end - mp.exp(u)
        return start + (end - start) / (1 + mp.exp(-u))

    @cache
    def weight(u: Any) -> Any:
        """The logarithm of the area under the integrand over one step of the scale."""
        width = abs(place(u + 1) - place(u - 1))
        return log_height(place(u)) + mp.log(width) if width else -mp.inf

    top = max(range(-_REACH, _REACH + 1, _STRIDE), key=weight)
    if weight(top) == -mp.inf:
        return []
    outward = _STRIDE if top > 0 else -_STRIDE
    while weight(top + outward) > weight(top):
        top += outward
        if abs(top) > _FARTHEST:
            return []
    cuts = [place(u) for u in range(top, 0, -4 * outward)] if abs(top) >= _FAR else []
    low, high = float(top - _STRIDE), float(top + _STRIDE)
    if _NARROW < 2 * weight(top) - weight(low) - weight(high) < mp.inf:
        for _ in range(50):
            left, right = (2 * low + high) / 3, (low + 2 * high) / 3
            low, high = (left, high) if weight(left) < weight(right) else (low, right)
        cuts.append(place(low))
    return cuts


def _between(integrand: Function, cuts: list[Any]) -> acb:
    """Integrate between the cuts. mpmath's tolerance is absolute, so the integrand is rescaled."""
    tolerance = mp.ldexp(1, 16 - ctx.prec)
    scale = abs(mp.quad(lambda t: abs(integrand(t)), cuts, maxdegree=2)) or 1
    missed = sum(_beyond_the_nodes(integrand, *piece) for piece in pairwise(cuts))
    total, radius, todo = 0, missed, list(pairwise(cuts))
    for turn in range(_MAX_SPLITS + len(todo)):
        a, b = todo.pop()
        value, error = _scaled(integrand, a, b, scale)
        overrated = len(cuts) == 2 and not turn and abs(value) < scale / 1000
        if (overrated or abs(value) > 1000 * scale) and abs(value) > error:
            scale = abs(value)
            value, error = _scaled(integrand, a, b, scale)
        if error <= max(tolerance * scale, 1000 * missed):
            total, radius = total + value, radius + error + abs(value) * mp.eps
        else:
            middle = _middle(a, b)
            todo += [(middle, b), (a, middle)]
        if not todo:
            return from_mpmath(total, radius)
    raise NoConvergence("An integral diverges, or its integrand is too rough to be integrated.")


def _beyond_the_nodes(integrand: Function, start: Any, end: Any) -> Any:
    """Estimate the area between each end and its nearest node, which is large at a pole."""
    with mp.workprec(ctx.prec + 20):
        sliver = mp.ldexp(end - start if mp.isfinite(end - start) else 1, -ctx.prec - 10)
        near = (
            x for x in (start + sliver, end - sliver) if mp.isfinite(x) and x not in (start, end)
        )
        return 16 * sum(abs(sliver * integrand(x)) for x in near)


def _scaled(integrand: Function, a: Any, b: Any, scale: Any) -> tuple[Any, Any]:
    """The integral and its error. On a half-line, the nodes spread in proportion to its start."""
    unit = max(1, min(abs(a), abs(b))) if mp.isinf(a) != mp.isinf(b) else 1
    unit = mp.ldexp(1, mp.mag(unit) - 1)
    ends = [a / unit, b / unit]
    value, error = mp.quad(lambda t: integrand(t * unit) * unit / scale, ends, error=True)
    return value * scale, error * scale


def _middle(a: Any, b: Any) -> Any:
    if mp.isinf(a) and mp.isinf(b):
        return mp.mpf(0)
    if mp.isinf(a) or mp.isinf(b):
        finite, infinite = (b, a) if mp.isinf(a) else (a, b)
        return finite + mp.sign(infinite) * 8 * (abs(finite) + 1)
    return (a + b) / 2


@lru_cache(maxsize=256)
def log_peaks(body: sympy.Expr, x: sympy.Symbol) -> tuple[sympy.Expr, ...]:
    """Functions whose maxima locate the peaks of an integrand, so that quadrature finds them.

    In a mixture, the flanks of a narrow or distant peak vanish beside the other terms. But the
    logarithm of each product's steep factors varies slowly, and leads to the peak from far away.
    """
    own = (y for y in _peaks(body, x) if y != 0 and y.free_symbols <= body.free_symbols)
    return tuple(sympy.ordered(own))


@lru_cache(maxsize=4096)
def _peaks(expr: sympy.Basic, x: sympy.Symbol) -> frozenset[sympy.Expr]:
    """The logarithms for one subexpression. A factor outside a sum applies to each of its terms."""
    if not expr.has_free(x) or isinstance(expr, COSTLY):
        return frozenset()
    outside = _logarithm(expr, x) if isinstance(expr, sympy.Expr) else sympy.S.Zero
    found = {outside}
    for part in expr.args:
        if expr.is_Mul and part.is_Add:
            found |= {outside + inside for inside in _peaks(part, x)}
        elif not expr.is_Mul or _logarithm(part, x) == 0:
            found |= _peaks(part, x)
    return frozenset(found)


def _logarithm(expr: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    if expr.is_Mul:
        return sympy.Add(*(_logarithm(factor, x) for factor in expr.args))
    if not expr.has_free(x) or expr.has(*COSTLY):
        return sympy.S.Zero
    above, below = (
        sympy.Add(*(sympy.loggamma(y, evaluate=False) for y in side if y.has_free(x)))
        for side in gamma_arguments(expr)
    )
    if above != 0 or below != 0:
        return above - below
    base, exponent = expr.as_base_exp()
    if exponent.is_Rational and abs(exponent) <= _GENTLE_POWER:
        return exponent * _logarithm(base, x) if exponent != 1 else sympy.S.Zero
    return exponent * sympy.log(base**2) / 2

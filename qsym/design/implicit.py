"""Power series of a root that runs into an end of its interval, as σ does in heavy traffic."""

import sympy

from qsym.algebra.precise import value_at
from qsym.algebra.rational import cancel, fraction
from qsym.algebra.region import Region, sign
from qsym.algebra.roots import Root, explicit_roots, root_between
from qsym.algebra.roots.binding import call
from qsym.algebra.series import NotAnalytic, series
from qsym.algebra.special import Special
from qsym.design.question import trials
from qsym.errors import QsymError

_SMALL = sympy.Rational(1, 10**9)
_TRIALS = 3


def with_roots_expanded(
    expr: sympy.Expr, h: sympy.Symbol, order: int, region: Region
) -> sympy.Expr:
    """The expression with a polynomial in h for each root that depends on h."""
    moving = {root: root for root in expr.atoms(Root) if h in root.free_symbols}
    for w in expr.atoms(sympy.LambertW):
        if len(w.args) == 1 and w.args[0].xreplace({h: sympy.S.Zero}) == -sympy.exp(-1):
            y = sympy.Dummy("y", real=True)
            rising = y * sympy.exp(y + 1) - sympy.powsimp(w.args[0] * sympy.E)
            moving[w] = root_between(rising, y, -1, sympy.oo)
    expr = expr.xreplace({old: _expanded(root, h, order, region) for old, root in moving.items()})
    for special in expr.atoms(Special):
        if h in special.free_symbols and special.expansion() is None:
            _confirm_regular(special, h, region)
    return expr


def _confirm_regular(special: Special, h: sympy.Symbol, region: Region) -> None:
    """Taylor's theorem needs the object to have a value at the end itself."""
    for (concrete,), point in trials((special,), region, but=h, most=1):
        try:
            near, at = (value_at(concrete, {**point, h: v}, 8) for v in (_SMALL, sympy.S.Zero))
        except (QsymError, ZeroDivisionError) as error:
            raise NotAnalytic("A root has no value at the end.") from error
        if abs(near - at) > 1e-6 * (1 + abs(at)):
            raise NotAnalytic("A root is not smooth at the end.")


def _expanded(root: Root, h: sympy.Symbol, order: int, region: Region) -> sympy.Expr:
    """Undetermined coefficients: each makes the first term that is left of the equation vanish."""
    known, y = _end(root, h, region), sympy.Dummy("y", real=True)
    lag = None
    for k in range(1, order + 1):
        equation = call(root.equation, known + y * h**k)
        left = series(equation, h, 0, 3 if lag is None else k + lag, region)
        if not left.terms:
            raise NotAnalytic("The root has no power series.")
        first = cancel(left.terms[0])
        if k == 1 and first.diff(y).has(y):
            first = y - _inward(first, y, 1 if known == root.low else -1, region)
        slope, lag = cancel(first.diff(y)), left.start - k
        if slope == 0 or slope.has(y):
            raise NotAnalytic("The root has no power series.")
        known += cancel(-first.xreplace({y: sympy.S.Zero}) / slope) * h**k
    return known


def _inward(equation: sympy.Expr, y: sympy.Symbol, side: int, region: Region) -> sympy.Expr:
    """Two roots meet at the end; the wanted one leaves it into the interval."""
    roots = explicit_roots(fraction(equation)[0], y, given=region) or ()
    inward = [root for root in roots if sign(root, region) == side]
    if len(inward) != 1:
        raise NotAnalytic("The root has no power series.")
    return inward[0]


def _end(root: Root, h: sympy.Symbol, region: Region) -> sympy.Expr:
    ends = [end for end in (root.low, root.high) if not (end.is_infinite or end.has(h))]
    seen = set()
    for (concrete, *places), point in trials((root, *ends), region, but=h, most=_TRIALS):
        value = value_at(concrete, {**point, h: _SMALL}, 8)
        pairs = zip(ends, places, strict=True)
        seen.add(next((e for e, x in pairs if abs(value - value_at(x, point)) < 1e-6), None))
    if len(seen) != 1 or None in seen:
        raise NotAnalytic("The root does not run into one end of its interval.")
    return seen.pop()

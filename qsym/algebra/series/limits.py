"""Limits: from a Laurent series, else from the limits of the parts, and as a last resort by SymPy.

SymPy takes the value at a jump for the limit there, so jumps are removed before it is asked.
"""

import contextlib
from itertools import islice
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.expressions import COSTLY
from qsym.algebra.precise import value_at
from qsym.algebra.rational import cancel, generators
from qsym.algebra.region import Region, flatten, points, sign
from qsym.algebra.series.expansion import JUMPS, NotAnalytic, beside, evaluated, series
from qsym.algebra.special import Special
from qsym.algebra.text import text
from qsym.errors import QsymError

_NO_LIMIT = (sympy.nan, sympy.Limit, sympy.AccumBounds)
_INFINITE = (sympy.oo, -sympy.oo)
_TRIALS, _STEPS = 24, (sympy.Rational(1, 2**40), sympy.Rational(1, 2**120))
_CONTINUOUS = (sympy.Min, sympy.Max, sympy.Abs)


def limit(expr: sympy.Expr, x: sympy.Symbol, point: Any, region: Region = ()) -> sympy.Expr:
    """The limit. At a pole it is ±oo, or zoo where the sign is not known."""
    return _Approach(x, sympy.S(point), flatten(region)).limit(expr)


class _Approach:
    def __init__(self, x: sympy.Symbol, point: sympy.Expr, region: Region) -> None:
        self.x, self.point, self.region = x, point, region

    def limit(self, expr: sympy.Expr) -> sympy.Expr:
        try:
            found = series(expr, self.x, self.point, 0, self.region)
        except NotAnalytic:
            return self.without_series(expr)
        if found.start >= 0:
            return found[0]
        if side := sign(found.leading, self.region):
            return side * sympy.oo
        return self.without_series(expr) if found.leading.has(sympy.Piecewise) else sympy.zoo

    def without_series(self, expr: sympy.Expr) -> sympy.Expr:
        if isinstance(expr, Special) and (opened := expr.expansion()) is not None:
            return self.limit(opened)
        if (smooth := self.smooth(expr)) != expr:
            return self.limit(smooth)
        for method in (self.from_parts, self.by_decay, self.by_sympy):
            if not (value := method(expr)).has(*_NO_LIMIT):
                return value
        raise NotAnalytic(f"The limit as {text(self.x)} → {text(self.point)} was not found.")

    def smooth(self, expr: sympy.Basic) -> sympy.Basic:
        """Replace each jump by the branch that applies beside the point, where that is known."""
        binder = isinstance(expr, COSTLY)
        if binder or not self.jumps(expr):
            return expr
        if isinstance(expr, JUMPS):
            with contextlib.suppress(NotAnalytic):
                if (near := beside(expr, self.x, self.limit, self.leading, self.region)) != expr:
                    return self.smooth(near)
        return expr.func(*map(self.smooth, expr.args))

    def jumps(self, expr: sympy.Basic) -> list[sympy.Expr]:
        return [call for call in expr.atoms(*JUMPS) if self.x in call.free_symbols]

    def leading(self, difference: sympy.Expr) -> sympy.Expr:
        """A constant with the sign that the difference has beside the point."""
        if _is_vague(value := self.limit(difference)):
            raise NotAnalytic("It is not known which case holds near the point.")
        if value != 0:
            return value
        h = sympy.Dummy("h", positive=True)
        if side := sign(self.displaced(difference, h), self.region):
            return sympy.Integer(side)
        if (value := self.limit(1 / difference)) in _INFINITE:
            return value
        raise NotAnalytic("It is not known which case holds near the point.")

    def displaced(self, expr: sympy.Expr, h: sympy.Symbol) -> sympy.Expr:
        return expr.subs(self.x, 1 / h if self.point is sympy.oo else self.point + h)

    def from_parts(self, expr: sympy.Expr) -> sympy.Expr:
        """The limit by continuity, or NaN for an indeterminate form."""
        if isinstance(expr, sympy.Piecewise):
            if any(self.x in when.free_symbols for _, when in expr.args):
                return sympy.nan
            return sympy.Piecewise(*((self.limit(value), when) for value, when in expr.args))
        if isinstance(expr, sympy.floor | sympy.ceiling):
            inner = self.limit(expr.args[0])
            return inner if inner in _INFINITE else sympy.nan
        smooth = isinstance(expr, sympy.Function) and not isinstance(expr, JUMPS)
        continuous = smooth or isinstance(expr, (sympy.Add, sympy.Mul, sympy.Pow, *_CONTINUOUS))
        if not continuous or not all(isinstance(arg, sympy.Expr) for arg in expr.args):
            return sympy.nan
        parts = [self.limit(arg) for arg in expr.args]
        if any(map(_is_vague, parts)):
            others = sympy.Mul(*(part for part in parts if not _is_vague(part)))
            scaled = expr.is_Mul and others != 0 and not others.has(*_INFINITE)
            alone = sum(map(_is_vague, parts)) == 1 and sympy.zoo not in parts
            return sympy.Mul(*parts) if scaled and alone else sympy.nan
        if expr.is_Pow and parts[0] in (0, sympy.oo):
            if side := sign(parts[1], self.region):
                return parts[0] ** side
            if parts[0] != 0 or self.x in expr.exp.free_symbols:
                return sympy.nan
        if expr.is_Pow and parts[1] in _INFINITE and sign(parts[0], self.region) == 1:
            side = sign(parts[0] - 1, self.region)
            return sympy.exp(side * parts[1]) if side else sympy.nan
        value = evaluated(expr.func(*parts), self.region)
        if value.is_Mul and value.args[0] in _INFINITE:
            side = sign(sympy.Mul(*value.args[1:]), self.region)
            return side * value.args[0] if side else sympy.nan
        return value if value in _INFINITE or not value.has(*_INFINITE, sympy.zoo) else sympy.nan

    def by_decay(self, expr: sympy.Expr) -> sympy.Expr:
        """Rewrite growing exponentials, as in ρ^x/(1 − ρ^x), in terms of their reciprocals."""
        opened = sympy.expand_power_exp(expr)
        powers = (g for g in generators([opened]) if g.is_Pow and self.x in g.exp.free_symbols)
        with contextlib.suppress(NotAnalytic):
            logarithms = {g: g.exp * sympy.log(g.base) for g in powers}
            small = {g: sympy.Dummy() for g, f in logarithms.items() if self.limit(f) is sympy.oo}
            if small:
                turned = cancel(opened.xreplace({g: 1 / u for g, u in small.items()}))
                turned = turned.xreplace({u: 1 / g for g, u in small.items()})
                if (found := series(turned, self.x, self.point, 0, self.region)).start >= 0:
                    return found[0]
        return sympy.nan

    def by_sympy(self, expr: sympy.Expr) -> sympy.Expr:
        unknown = expr.has(AppliedUndef, sympy.hyper, *COSTLY)
        rounding = (sympy.floor, sympy.ceiling)
        if unknown or not all(isinstance(f, _CONTINUOUS + rounding) for f in self.jumps(expr)):
            return sympy.nan
        if any(self.branches(call) for call in expr.atoms(sympy.LambertW)):
            return sympy.nan
        h = sympy.Dummy("h", positive=True)
        try:
            value = sympy.limit(self.displaced(expr, h), h, 0)
        except (NotImplementedError, ValueError, TypeError, RecursionError, sympy.PoleError):
            return sympy.nan
        powers = value.atoms(sympy.Pow, sympy.exp)
        if value.has(*_NO_LIMIT) or any(p.has(*_INFINITE) or p.base == 0 for p in powers):
            return sympy.nan
        symbolic = any(p.exp.free_symbols - {self.x} for p in expr.atoms(sympy.Pow))
        return sympy.nan if self.recedes(expr, value, _TRIALS if symbolic else 1) else value

    def branches(self, call: sympy.LambertW) -> bool:
        """Whether Lambert's function may near its branch point, where SymPy expands it wrongly."""
        if self.x not in call.free_symbols:
            return False
        try:
            argument = self.limit(call.args[0])
        except NotAnalytic:
            return True
        return argument is not sympy.oo and not sign(argument + sympy.exp(-1), self.region)

    def recedes(self, expr: sympy.Expr, value: sympy.Expr, trials: int) -> bool:
        """Whether values move away from SymPy's limit, which may rest on a guessed sign."""
        h = sympy.Dummy("h", positive=True)
        near = self.displaced(expr, h)
        distance = -sympy.sign(value) * near if value in _INFINITE else abs(near - value)
        for point in islice(points(distance.free_symbols - {h}, self.region), trials):
            with contextlib.suppress(QsymError):
                far, close = (value_at(distance, point | {h: step}, 5).real for step in _STEPS)
                if close - far > abs(far) / 100:
                    return True
        return False


def _is_vague(value: sympy.Expr) -> bool:
    """Whether it is infinite with no known sign, or for some parameters only, as 0**(a − 1) is."""
    hidden = value.has(*_INFINITE, sympy.zoo) or any(p.base == 0 for p in value.atoms(sympy.Pow))
    return hidden and value not in _INFINITE

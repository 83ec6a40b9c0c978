"""Power series in ball arithmetic, which reach thousands of terms where exact series reach dozens.

Arb's power operator is used for natural exponents and for linear bases. Other powers go through the
reciprocal or the logarithm, because the operator loses more digits on them.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import sympy
from flint import acb, acb_series, ctx

from qsym.algebra.arithmetic import Imprecise, Number, is_whole_number
from qsym.algebra.precise import Point
from qsym.algebra.series.expansion import NotAnalytic


def series_at(
    function: sympy.Lambda, centre: Number, length: int, at: Point, differentiate: bool = True
) -> acb_series:
    """The first `length` terms of the Taylor series around `centre`.

    A part that has no rule of its own is differentiated repeatedly, which suits only a short
    series. If `differentiate` is false, such a part raises `NotAnalytic` instead.
    """
    with series_length(length):
        taylor = _Taylor(at, function.variables[0], centre, length, differentiate)
        return taylor(function.expr)


@contextmanager
def series_length(terms: int) -> Iterator[None]:
    before, ctx.cap = ctx.cap, terms
    try:
        yield
    finally:
        ctx.cap = before


def series_power(base: acb_series, exponent: Number) -> acb_series:
    whole = is_whole_number(exponent)
    if whole and exponent >= 0 or len(_regular(base)) <= 2:
        return base ** acb(exponent)
    return (1 / base) ** acb(-exponent) if whole else (base.log() * acb(exponent)).exp()


def _regular(series: acb_series) -> acb_series:
    if series[0].contains(0):
        raise ZeroDivisionError if series[0].is_zero() else Imprecise
    return series


@dataclass(frozen=True)
class _Taylor:
    at: Point
    x: sympy.Symbol
    centre: Number
    length: int
    differentiate: bool

    def __call__(self, expr: sympy.Expr) -> acb_series:
        x, at = self.x, self.at
        if expr == x:
            return acb_series([self.centre, 1])
        if x not in expr.free_symbols:
            return acb_series([at.ball(expr)])
        if expr.is_Add or expr.is_Mul:
            first, *others = map(self, expr.args)
            return sum(others, first) if expr.is_Add else math.prod(others, start=first)
        if isinstance(expr, sympy.exp):
            return self(expr.args[0]).exp()
        if isinstance(expr, sympy.log):
            return _regular(self(expr.args[0])).log()
        if expr.is_Pow and x not in expr.exp.free_symbols:
            return series_power(self(expr.base), at(expr.exp))
        if isinstance(expr, sympy.Piecewise) and all(x not in c.free_symbols for _, c in expr.args):
            return self(next(value for value, when in expr.args if at.holds(when)))
        if hasattr(expr, "factors") and x not in expr.roots.free_symbols:
            factors = (replace(self, at=root)(expr.body.expr) ** k for root, k in expr.factors(at))
            return math.prod(factors, start=acb_series([1]))
        if not self.differentiate:
            raise NotAnalytic
        here, terms = at.bind({x: acb(self.centre)}), []
        for order in range(self.length):
            terms.append(here.ball(expr) / math.factorial(order))
            expr = expr.diff(x)
        return acb_series(terms)

"""The convolution of two exponentials, which has its value also where their rates meet."""

from __future__ import annotations

import sympy

from qsym.algebra.precise import Number, Point
from qsym.algebra.rational import cancel
from qsym.algebra.special import UNIT, Array, Floats, Special


class Convolution(Special):
    """(exp(−xt) − exp(−yt))/(y − x), and t exp(−xt) for x = y. Arguments: x, y, t."""

    def ball(self, at: Point) -> Number:
        x, y, t = map(at.ball, self.args)
        return t * (-x * t).exp() * ((x - y) * t).hypgeom([1], [2])

    def kernel(self, at: Floats) -> tuple[Array, Array] | None:
        import numpy as np

        x, y, t = map(at, self.args)
        slow, gap = np.minimum(x, y), np.abs(x - y) * t
        value = t * np.exp(-slow * t) * np.where(gap > 0, -np.expm1(-gap) / gap, 1.0)
        error = sum(map(at.error, self.args)) + 4 * UNIT
        return value, error * (2 + slow * t + np.maximum(x, y) * t / (1 + gap))

    def closed_form(self) -> sympy.Expr:
        x, y, t = self.args
        if cancel(x - y) == 0:
            return t * sympy.exp(-(x * t))
        return (sympy.exp(-(x * t)) - sympy.exp(-(y * t))) / (y - x)

    expansion = closed_form

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        x, y, t = self.args
        if x.has(symbol) or y.has(symbol):
            return self.closed_form().diff(symbol)
        return (sympy.exp(-y * t) - x * self) * t.diff(symbol)

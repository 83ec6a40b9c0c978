"""The transform of a busy period: the root in the unit disc of y = g(y, s).

The root is found by a safeguarded Newton iteration. For Re s ≥ 0 the map g is a contraction of the
disc, so a Newton step is taken only if it stays in the disc and lowers the residual, and a
fixed-point step otherwise.

`roots_of` is not used here. Its homotopy is about five times slower in compiled functions, and it
cannot follow the root onto the unit circle at s = 0, or beyond it for s < 0.
"""

from functools import lru_cache
from typing import Any

import sympy
from flint import acb, arb, ctx, fmpq

from qsym.algebra.arithmetic import Imprecise, Number
from qsym.algebra.precise import Point
from qsym.algebra.rational import fraction
from qsym.algebra.roots.lambert import lambert_form
from qsym.algebra.special import Array, Floats, Special
from qsym.algebra.tidy import tidy
from qsym.errors import ModelError, NoConvergence

_MAX_STEPS = 400


class BusyRoot(Special):
    """``BusyRoot(Lambda((y, s), g), s)``, with g(1, 0) = 1."""

    __slots__ = ()

    def __new__(cls, equation: sympy.Lambda, s: sympy.Expr) -> Any:
        return sympy.S.One if s == 0 else super().__new__(cls, equation, s)

    def eval_arb(self, at: Point) -> Number:
        equation, s = self.args[0], at(self.args[1])
        if isinstance(s, fmpq) and s == 0:
            return fmpq(1)
        continued = bool(acb(s).real < 0)
        if continued and not acb(s).imag.contains(0):
            raise ModelError("The transform of a busy period needs an argument with Re s ≥ 0.")

        def residual_at(y: acb) -> tuple[acb, Point]:
            """The residual g(y) − y, and the point, whose cached values the slope reuses."""
            there = at.bind(dict(zip(equation.variables, (y, s), strict=True)))
            return there.ball(equation.expr) - y, there

        y, derivative = acb(int(continued)), _slope(equation).expr
        residual, there = residual_at(y)
        for _ in range(_MAX_STEPS):
            slope = there.ball(derivative) - 1
            if not (residual.is_finite() and slope.is_finite()) or slope.contains(0):
                raise Imprecise
            if continued and not slope.real < 0:
                raise ModelError("The transform of the busy period diverges at this argument.")
            step = residual / slope
            if residual.contains(0) or abs(step) < abs(y) * arb(2) ** (8 - ctx.prec):
                error = arb(0, 4 * step.abs_upper())
                return y + acb(error, 0 if y.imag.is_zero() else error)
            trial = (y - step).mid()
            found = residual_at(trial) if continued or abs(trial) < 1 else None
            if found is None or not (continued or abs(found[0].mid()) < abs(residual.mid())):
                trial = (y + residual).mid()
                found = residual_at(trial)
            y, (residual, there) = trial, found
        raise NoConvergence("The equation of the busy period could not be solved at this point.")

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
        import numpy

        equation, s = self.args[0], at(self.args[1])
        (unknown, variable), y = equation.variables, 0 * s
        for _ in range(60):
            here = at.bind({unknown: y, variable: s})
            value, slope = here(equation.expr), here(_slope(equation).expr) - 1
            step = (value - y) / slope
            y = numpy.where(abs(y - step) <= 1, y - step, value)[()]
            if not numpy.any(abs(step) > 1e-14 * abs(y)):
                break
        noise = here.error(equation.expr) + at.error(self.args[1]) * (1 + abs(numpy.log(y)))
        error = abs(step / y) + noise / abs(slope)
        return numpy.where(s == 0, 1, y), numpy.where(numpy.real(s) < 0, numpy.inf, error)

    def closed_form(self) -> sympy.Expr | None:
        """The smaller root of a quadratic, or the principal branch of Lambert's function."""
        (y, s), g = self.args[0].variables, self.args[0].expr
        if g.is_rational_function(y):
            top, bottom = fraction(g)
            if top.has(y) or bottom.diff(y).has(y):
                return None
            a, b = -bottom.diff(y), bottom.subs(y, 0)
            side = -1 if b.could_extract_minus_sign() else 1
            root = (side * b - sympy.sqrt(b**2 - tidy(4 * a * top))) / (2 * side * a)
        elif form := lambert_form(g, y):
            root = form.root
        else:
            return None
        return root.subs(s, self.args[1])

    def notation(self) -> tuple[Any, ...]:
        return "beta(#)", self.args[1]

    def legend(self) -> tuple[Any, ...]:
        y = sympy.Symbol(self.args[0].variables[0].name.strip())
        sentence = "$#$ is the root $#$ in the unit disc of $# = #$."
        return sentence, self, y, y, tidy(self.args[0](y, self.args[1]))

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr:
        equation, argument = self.args
        (y, s), g = equation.variables, equation.expr
        drift = (g.diff(s) * argument.diff(x) + g.diff(x)) / (1 - g.diff(y))
        return drift.subs({y: self, s: argument}, simultaneous=True)


@lru_cache(maxsize=64)
def _slope(equation: sympy.Lambda) -> sympy.Lambda:
    return sympy.Lambda(equation.variables, equation.expr.diff(equation.variables[0]))

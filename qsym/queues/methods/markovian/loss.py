"""Erlang's loss formula at a real number of servers, as a special object.

Its gamma function overflows from 171 servers on. So that is taken only at the fractional part of c,
and Erlang's recursion carries the value up from there.
"""

from __future__ import annotations

from typing import Any

import sympy
from flint import acb, fmpq

from qsym.algebra.precise import Number, Point
from qsym.algebra.special import UNIT, Array, Floats, Special
from qsym.algebra.sums import Average, Stretch


class ErlangLoss(Special):
    """a^c exp(−a) / Γ(c + 1, a). Arguments: c, a."""

    def ball(self, at: Point) -> Number:
        c, a = map(at, self.args)
        whole = at.integer(sympy.floor(self.args[0]))
        part = acb(c - whole)
        start = acb(a).exp() * acb(a) ** -part * acb(a).gamma_upper(part + 1)
        return Point({_WHOLE: fmpq(whole), _PART: c - whole, _LOAD: a, _START: start})(_RECURSION)

    def kernel(self, at: Floats) -> tuple[Array, Array] | None:
        import numpy as np
        from scipy import special

        c, a = map(at, self.args)
        whole, part = np.floor(c), c - np.floor(c)
        term = far = 1.0  # The asymptotic series, for a load at which exp(a) may overflow.
        for i in range(14):
            term = term * (part - i) / a
            far = far + term
        near = np.exp(a) * a**-part * special.gammaincc(part + 1, a) * special.gamma(part + 1)
        start = np.where(a > 100, far, near)
        inner = at.bind({_WHOLE: whole, _PART: part, _LOAD: a, _START: start})
        value = inner(_RECURSION)
        given = (abs(c - a) + a * value + 1) * at.error(self.args[1])
        given = given + c * (abs(np.log(c / a)) + 2 / np.sqrt(c)) * at.error(self.args[0])
        return value, np.where(value == 0, 1.0, inner.error(_RECURSION) + given + 2000 * UNIT)

    def costly(self, at: Point) -> bool:
        return False

    def expansion(self) -> sympy.Expr:
        c, a = self.args
        return a**c * sympy.exp(-a) / sympy.uppergamma(c + 1, a, evaluate=False)

    def closed_form(self) -> sympy.Expr | None:
        c, a = self.args
        if c.is_number and c > _MAX_WRITTEN:
            return None
        return a**c * sympy.exp(-a) / sympy.uppergamma(c + 1, a)

    def notation(self) -> tuple[Any, ...]:
        return "B(#, #)", *self.args

    def legend(self) -> tuple[Any, ...]:
        return ("$B(c, a)$ is Erlang's loss formula $a^c e^{-a}/Gamma(c + 1, a)$.",)


_MAX_WRITTEN = 60
_N, _WHOLE = (sympy.Dummy(name, integer=True, nonnegative=True) for name in "nm")
_PART, _LOAD, _START = (sympy.Dummy(name, nonnegative=True) for name in "fas")
_RECURSION = Average.of(
    _N,
    [Stretch(sympy.S.Zero, _WHOLE, _LOAD / (_N + 1 + _PART))],
    [(0, Stretch(_WHOLE, _WHOLE, sympy.S.One))],
    [
        (0, Stretch(sympy.S.Zero, sympy.S.Zero, _START)),
        (0, Stretch(sympy.S.One, _WHOLE, sympy.S.One)),
    ],
)

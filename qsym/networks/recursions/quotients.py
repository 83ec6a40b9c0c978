"""Rational functions as numbers, so that a recursion can run on them."""

from __future__ import annotations

import math
from typing import Any

import sympy

from qsym.algebra.rational import Polynomial, Ring
from qsym.errors import TooLarge

MAX_TERMS = 20_000


def too_long() -> TooLarge:
    return TooLarge(
        f"Written out, the formula is past the limit of {MAX_TERMS:,} terms or a few seconds of "
        "work. Put in numbers for some symbols, make the population a symbol, or use float() or "
        "compile(), which never write it out."
    )


class Quotient:
    """Two FLINT polynomials without a common factor, the lower one monic."""

    __slots__ = ("bottom", "top")

    def __init__(self, top: Polynomial, bottom: Polynomial) -> None:
        if max(len(top), len(bottom)) > MAX_TERMS:
            raise too_long()
        scale = bottom.leading_coefficient()
        self.top, self.bottom = (top, bottom) if scale == 1 else (top / scale, bottom / scale)

    def _like(self, other: Any) -> Quotient:
        if isinstance(other, Quotient):
            return other
        one = self.top.context().constant(1)
        return Quotient(one * other, one)

    def __add__(self, other: Any) -> Quotient:
        other = self._like(other)
        common = self.bottom.gcd(other.bottom)
        mine, theirs = self.bottom / common, other.bottom / common
        top = _times(self.top, theirs) + _times(other.top, mine)
        left = top.gcd(common)
        return Quotient(top / left, _times(mine, other.bottom / left))

    def __mul__(self, other: Any) -> Quotient:
        other = self._like(other)
        a, b = self.top.gcd(other.bottom), other.top.gcd(self.bottom)
        return Quotient(
            _times(self.top / a, other.top / b), _times(self.bottom / b, other.bottom / a)
        )

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> Quotient:
        return self + other * -1

    def __rtruediv__(self, other: Any) -> Quotient:
        if self.top.is_zero():
            raise ZeroDivisionError
        return Quotient(self.bottom, self.top) * other

    def __truediv__(self, other: Any) -> Quotient:
        return self * (1 / self._like(other))

    def expr(self, ring: Ring) -> sympy.Expr:
        scale = math.lcm(*(int(c.q) for c in self.bottom.coeffs()))
        return ring.expr(self.top * scale) / ring.expr(self.bottom * scale)


def _times(a: Polynomial, b: Polynomial) -> Polynomial:
    if len(a) * len(b) > 2_000 * MAX_TERMS:
        raise too_long()
    return a * b

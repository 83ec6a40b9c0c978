"""The recursions in exact arithmetic, on rationals and on rational functions."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from qsym.algebra.rational import Polynomial, Ring, as_fmpq, as_rational
from qsym.algebra.special import close
from qsym.errors import TooLarge
from qsym.networks.recursions.convolution import BuzenConvolution
from qsym.networks.recursions.inputs import Inputs, NumberType, bad_speed
from qsym.networks.recursions.layout import (
    TEXTBOOK,
    Jobs,
    NetworkLayout,
    cost,
    speed_at,
    speeds_needed,
    terms,
    work,
)
from qsym.networks.recursions.mva import MeanValues, TextbookMeanValues

MAX_EXACT_WORK = 1_000_000
"""Multiplications of short fractions; one of long fractions counts as several."""
_MAX_SYMBOLIC_WORK = 60_000
_MAX_TERM_WORK = 4_000_000
_MAX_IRRATIONAL_WORK = 150
MAX_TERMS = 20_000


@lru_cache(maxsize=32)
def solved_exactly(
    layout: NetworkLayout, jobs: Jobs, method: str
) -> tuple[Any, Callable[[Any], Any]] | None:
    """The solution, and a function that converts its numbers to SymPy's.

    Returns None if the fractions would be too long, and raises `TooLarge` if a formula would be.
    """
    steps: float = work(layout, jobs)
    if layout.free_symbols and _is_too_long(layout, jobs):
        raise too_long()
    if steps > MAX_EXACT_WORK:
        return None
    speeds: dict[int, list[Any]] = {}
    for i in layout.varying:
        counts = range(speeds_needed(layout.speeds[i], jobs), 0, -1)
        speeds[i] = [close(speed_at(layout.speeds[i], j)) for j in counts][::-1]
        for j, speed in enumerate(speeds[i], 1):
            if speed.is_number and not speed.is_positive:
                raise bad_speed(layout, i, j)
    entries = [x for row in (*layout.demands, *speeds.values()) for x in row]
    ring = Ring(entries)
    if ring.generators:
        if not layout.free_symbols and steps > _MAX_IRRATIONAL_WORK:
            return None
        number, back = (lambda x: RationalFunction(*ring.quotient(x))), (lambda x: x.expr(ring))
        by_means = steps < 1000 and terms(layout, jobs) < 500
    else:
        number, back = as_fmpq, as_rational
        steps *= cost(_bits(layout, speeds, jobs))
        by_means = steps < MAX_EXACT_WORK / 20
    if steps > (_MAX_SYMBOLIC_WORK if ring.generators else MAX_EXACT_WORK):
        return None
    speeds = {i: [number(x) for x in xs] for i, xs in speeds.items()}
    inputs = Inputs.of(layout, speeds, number, NumberType(number(sympy.S.One)))
    if method == TEXTBOOK:
        return (TextbookMeanValues(inputs, np.array([jobs])), back) if by_means else None
    means = TextbookMeanValues if speeds else MeanValues
    solver = means if method == "mva" and by_means else BuzenConvolution
    return solver(inputs, np.array([jobs])), back


def _is_too_long(layout: NetworkLayout, jobs: Jobs) -> bool:
    """A step on polynomials costs their number of terms times the length of the coefficients."""
    steps, count = work(layout, jobs), terms(layout, jobs)
    if steps > _MAX_SYMBOLIC_WORK or count > MAX_TERMS:
        return True
    for speed in (layout.speeds[i] for i in layout.varying):
        if speed.free_symbols:
            degrees = min(speeds_needed(speed, jobs) ** len(speed.free_symbols), 1000)
            count = max(count, 3 * sum(jobs)) * degrees
    return steps * count * (1 + sum(jobs) / 50) > _MAX_TERM_WORK


def _bits(layout: NetworkLayout, speeds: dict[int, list[Any]], jobs: Jobs) -> float:
    """An estimate of the number of bits in the normalising constant."""
    demands = [d for row in layout.demands for d in row]
    scale = math.lcm(*(d.q for d in demands), *(xs[-1].p for xs in speeds.values()))
    each: float = int(scale * (max(demands) + 1)).bit_length()
    each += math.log2(sum(jobs) + 1) * bool(layout.delays)
    return sum(jobs) * each + sum(x.p.bit_length() for xs in speeds.values() for x in xs)


def too_long() -> TooLarge:
    return TooLarge(
        f"Written out, the formula is past the limit of {MAX_TERMS:,} terms or a few seconds of "
        "work. Substitute numbers for some symbols, make the population a symbol, or use float() "
        "or compile(), which never write it out."
    )


class RationalFunction:
    """A quotient of two FLINT polynomials without a common factor. The denominator is monic."""

    __slots__ = ("bottom", "top")

    def __init__(self, top: Polynomial, bottom: Polynomial) -> None:
        if max(len(top), len(bottom)) > MAX_TERMS:
            raise too_long()
        scale = bottom.leading_coefficient()
        self.top, self.bottom = (top, bottom) if scale == 1 else (top / scale, bottom / scale)

    def _like(self, other: Any) -> RationalFunction:
        if isinstance(other, RationalFunction):
            return other
        one = self.top.context().constant(1)
        return RationalFunction(one * other, one)

    def __add__(self, other: Any) -> RationalFunction:
        other = self._like(other)
        common = self.bottom.gcd(other.bottom)
        mine, theirs = self.bottom / common, other.bottom / common
        top = _times(self.top, theirs) + _times(other.top, mine)
        left = top.gcd(common)
        return RationalFunction(top / left, _times(mine, other.bottom / left))

    def __mul__(self, other: Any) -> RationalFunction:
        other = self._like(other)
        a, b = self.top.gcd(other.bottom), other.top.gcd(self.bottom)
        return RationalFunction(
            _times(self.top / a, other.top / b), _times(self.bottom / b, other.bottom / a)
        )

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> RationalFunction:
        return self + other * -1

    def __rtruediv__(self, other: Any) -> RationalFunction:
        if self.top.is_zero():
            raise ZeroDivisionError
        return RationalFunction(self.bottom, self.top) * other

    def __truediv__(self, other: Any) -> RationalFunction:
        return self * (1 / self._like(other))

    def expr(self, ring: Ring) -> sympy.Expr:
        scale = math.lcm(*(int(c.q) for c in self.bottom.coeffs()))
        return ring.expr(self.top * scale) / ring.expr(self.bottom * scale)


def _times(a: Polynomial, b: Polynomial) -> Polynomial:
    if len(a) * len(b) > 2_000 * MAX_TERMS:
        raise too_long()
    return a * b

"""The roots of a polynomial as certified balls, and the test of which lie in a region.

Arb isolates the roots, and Newton's method then sharpens them. The `tol` of `acb_poly.roots` cannot
replace that step: it is absolute, and the call fails if any one root cannot meet it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy
from flint import acb, acb_poly, arb, ctx, fmpq, fmpq_poly

from qsym.algebra.arithmetic import Imprecise, Number
from qsym.algebra.precise import Point
from qsym.algebra.roots.polynomials import degree_bound
from qsym.errors import ModelError, NoConvergence, TooLarge

MAX_DEGREE = 400
GIVE_UP_BITS = 4_000

Located = list[tuple[Number, int]]
"""Distinct roots with their multiplicities."""


@dataclass(frozen=True)
class Zone:
    """A half-plane, or a side of the unit circle. `side` is -1 for the left or the inside."""

    circle: bool
    side: int

    def depth(self, point: Any) -> Any:
        """Positive in the region and negative outside it, for a ball or an array."""
        return self.side * (abs(point) - 1 if self.circle else point.real)

    @property
    def landmark(self) -> int:
        """The boundary point s = 0 or z = 1, where transforms are 1 and equations have a root."""
        return int(self.circle)

    def wording(self, variable: str) -> str:
        sign = "<" if self.side < 0 else ">"
        return f"$abs({variable}) {sign} 1$" if self.circle else f"$Re({variable}) {sign} 0$"


ZONES: dict[str, Zone | None] = {
    "all": None,
    "left": Zone(False, -1),
    "right": Zone(False, 1),
    "inside": Zone(True, -1),
    "outside": Zone(True, 1),
}


def distinct_roots(expr: sympy.Expr, x: sympy.Symbol, at: Point) -> Located:
    """The roots of a product, found factor by factor unless two factors share a root."""
    parts = [f.as_base_exp() for f in sympy.Mul.make_args(expr) if x in f.free_symbols]
    found = [(r, k * at.integer(n)) for f, n in parts for r, k in _of_polynomial(f, x, at)]
    balls = [acb(root) for root, _ in found] if len(parts) > 1 else []
    if not any(a.overlaps(b) for i, a in enumerate(balls) for b in balls[:i]):
        return found
    if not all(isinstance(root, fmpq) for root, _ in found):
        return _of_polynomial(expr, x, at)
    distinct = dict.fromkeys(root for root, _ in found)
    return [(root, sum(k for other, k in found if other == root)) for root in distinct]


def _of_polynomial(expr: sympy.Expr, x: sympy.Symbol, at: Point) -> Located:
    degree = at.integer(degree_bound(expr, x))
    if degree > MAX_DEGREE:
        raise TooLarge(f"A polynomial of degree {degree:,} is past the limit of {MAX_DEGREE}.")
    return _all_roots(_polynomial_at(expr, x, at))


def _polynomial_at(expr: sympy.Expr, x: sympy.Symbol, at: Point) -> Any:
    """The polynomial at the point's values. It is exact if all its coefficients are."""
    if expr == x:
        return fmpq_poly([0, 1])
    if x not in expr.free_symbols:
        value = at(expr)
        return fmpq_poly([value]) if isinstance(value, fmpq) else acb_poly([value])
    if expr.is_Pow:
        return _polynomial_at(expr.base, x, at) ** at.integer(expr.exp)
    parts = [_polynomial_at(arg, x, at) for arg in expr.args]
    if any(isinstance(part, acb_poly) for part in parts):
        parts = [acb_poly(part) for part in parts]
    return sum(parts[1:], parts[0]) if expr.is_Add else math.prod(parts[1:], start=parts[0])


def _all_roots(polynomial: Any) -> Located:
    if isinstance(polynomial, fmpq_poly):
        return list(_exact_roots(tuple(polynomial.coeffs()), ctx.prec))
    terms = polynomial.coeffs()
    zeros = next((k for k, c in enumerate(terms) if not c.is_zero()), 0)
    polynomial = acb_poly(terms[zeros:])
    try:
        rough = polynomial.roots(maxprec=2 * ctx.prec)
    except ValueError:
        if ctx.prec > GIVE_UP_BITS:
            raise NoConvergence(
                "The roots of a polynomial with irrational coefficients cannot be told apart. "
                "Give the parameters as decimals or fractions."
            ) from None
        raise Imprecise from None
    return [(fmpq(0), zeros)] * bool(zeros) + [(r, 1) for r in _sharpened(polynomial, rough)]


def _sharpened(polynomial: acb_poly, rough: list[acb]) -> Iterator[acb]:
    """Newton's method from each isolating ball. A root lies within the degree times a step."""
    slope = polynomial.derivative()
    for root in rough:
        guess = root.mid()
        for _ in range(ctx.prec.bit_length() + 4):
            guess = (guess - polynomial(guess) / slope(guess)).mid()
        reach = arb(0, (polynomial.degree() * polynomial(guess) / slope(guess)).abs_upper())
        sharp = guess + acb(reach, reach)
        strays = any(sharp.overlaps(other) for other in rough if other is not root)
        yield sharp if sharp.is_finite() and not strays else root


@lru_cache(maxsize=32)
def _exact_roots(terms: tuple[fmpq, ...], bits: int) -> tuple[tuple[Number, int], ...]:
    """The roots of a rational polynomial. Rational ones stay exact, as on a boundary."""
    found: Located = []
    for factor, multiplicity in fmpq_poly(list(terms)).factor()[1]:
        if factor.degree() == 1:
            found.append((-factor[0] / factor[1], multiplicity))
        else:
            found += [(root, multiplicity) for root, _ in factor.numer().complex_roots()]
    return tuple(found)


def roots_in_zone(found: Located, zone: Zone, count: int) -> Located:
    """The roots in the zone. Those on its edge are dropped once `count` are certainly inside."""
    depths = [zone.depth(acb(root)) for root, _ in found]
    inside = [pair for pair, depth in zip(found, depths, strict=True) if depth > 0]
    certain = sum(k for _, k in inside)
    possible = sum(k for (_, k), depth in zip(found, depths, strict=True) if not depth <= 0)
    if certain == count:
        return inside
    if certain < count <= possible and ctx.prec < GIVE_UP_BITS:
        raise Imprecise
    raise ModelError(
        f"The formula needs {count} roots in a region that has {certain} at these values, "
        "so they lie outside its conditions."
    )

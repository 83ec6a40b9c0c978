"""The hypergeometric series that have names."""

from __future__ import annotations

from dataclasses import dataclass

import sympy

from qsym.algebra.region import sign
from qsym.algebra.sums.terms import at, coefficients

ARGUMENT = sympy.Symbol("series argument", positive=True)


@dataclass(frozen=True)
class Series:
    """`function` is the sum over k ≥ 0 of y^k Π (a)_k / Π (b)_k, with `ARGUMENT` for y."""

    above: tuple[sympy.Expr, ...]
    below: tuple[sympy.Expr, ...]
    x: sympy.Expr
    function: sympy.Expr
    name: str

    def weighted(self, polynomial: sympy.Expr, k: sympy.Symbol) -> sympy.Expr:
        """The function with the k-th term multiplied by a polynomial, as y d/dy multiplies by k."""
        total, derivative = sympy.S.Zero, self.function
        for i, weight in enumerate(coefficients(polynomial, k) or ()):
            derivative = ARGUMENT * derivative.diff(ARGUMENT) if i else derivative
            total += weight * derivative
        return total


def series(x: sympy.Expr, above: list[sympy.Expr], below: list[sympy.Expr]) -> Series:
    """The series whose terms have the ratio x · Π (k + a) / Π (k + b), and start with 1."""
    return Series(tuple(above), tuple(below), x, *_function(x, above, below))


def _function(
    x: sympy.Expr, above: list[sympy.Expr], below: list[sympy.Expr]
) -> tuple[sympy.Expr, str]:
    y, k = ARGUMENT, sympy.Dummy("k")
    if x == 1 and len(above) == len(below):
        return sympy.hyper([1, *above], below, y), "hypergeometric"
    late = min((b for b in below if b.is_Integer and b > 0), default=0)
    if 1 < late <= 6 and not any(a.is_Integer and a < late for a in above):
        above, below = [a - late + 1 for a in above], [b - late + 1 for b in below]
        whole, name = _function(x, above, below)
        term = y**k * sympy.Mul(*(sympy.rf(a, k) for a in above))
        term /= sympy.Mul(*(sympy.rf(b, k) for b in below))
        if not whole.has(sympy.hyper) and all(sign(p) for p in above + below):
            head = sum(at(term, k, i) for i in range(late - 1))
            return (whole - head) / at(term, k, late - 1), name
        above, below = [a + late - 1 for a in above], [b + late - 1 for b in below]
    others = list(below)
    if 1 in below:
        others.remove(1)
        if not others and not above:
            return sympy.exp(y), "exponential"
        if not others and len(above) == 1:
            return (1 - y) ** -above[0], "binomial"
        if len(others) == 1 and not above and sign(x) == 1:
            b = others[0]
            bessel = sympy.besseli(b - 1, 2 * sympy.sqrt(y))
            return sympy.gamma(b) * y ** ((1 - b) / 2) * bessel, "Bessel"
    elif above == [1] and below == [2]:
        return -sympy.log(1 - y) / y, "logarithmic"
    elif not above and len(below) == 1 and sign(x) == sign(below[0] - 1) == 1:
        b = below[0] - 1
        return b * sympy.exp(y) * y**-b * sympy.lowergamma(b, y), "incomplete gamma"
    elif not above and len(below) == 1 and sign(x) == sign(below[0]) == 1:
        b = below[0]
        return 1 + sympy.exp(y) * y ** (1 - b) * sympy.lowergamma(b, y), "incomplete gamma"
    return sympy.hyper(above if 1 in below else [1, *above], others, y), "hypergeometric"

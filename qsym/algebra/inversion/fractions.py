"""Partial fractions in real form. Poles that have no short form are left to a `Roots` object."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, islice
from typing import Any, NamedTuple

import sympy

from qsym.algebra.precise import value_at
from qsym.algebra.proof import is_zero
from qsym.algebra.rational import cancel, factors, generators
from qsym.algebra.region import Region, flatten, points, sign
from qsym.algebra.roots import Roots, roots_of
from qsym.algebra.roots.polynomials import coefficients, halves_of
from qsym.algebra.series import taylor
from qsym.algebra.tidy import tidy
from qsym.errors import QsymError

ZERO = sympy.S.Zero
Factors = list[tuple[sympy.Expr, int]]


class Pole(NamedTuple):
    """(weight + i·twist)/(x − real − i·imag)^order, with its conjugate unless `imag` is 0."""

    real: sympy.Expr
    order: int
    weight: sympy.Expr
    imag: sympy.Expr = ZERO
    twist: sympy.Expr = ZERO

    def fraction(self, x: sympy.Symbol, region: Region) -> sympy.Expr:
        shifted = x - self.real
        if self.imag == 0:
            return self.weight / shifted**self.order
        i = sympy.Dummy("i")
        top = (self.weight + i * self.twist) * (shifted + i * self.imag) ** self.order
        real = sympy.Add(*(c * (-1) ** k for k, c in enumerate(coefficients(top, i)[::2])))
        return tidy(2 * real, region) / (shifted**2 + self.imag**2) ** self.order


@dataclass(frozen=True)
class Fractions:
    """The poles of a rational function of `x`. Its polynomial part is left out.

    Near `roots`, the function is `numerator` over the product of the x − r.
    """

    x: sympy.Symbol
    poles: tuple[Pole, ...]
    roots: Roots | None = None
    numerator: sympy.Expr = ZERO

    def over_roots(self, weight: Callable[[sympy.Symbol], sympy.Expr]) -> sympy.Expr:
        """The sum of the residues of the function times `weight`, at the roots."""
        if self.roots is None:
            return ZERO
        return self.roots.residues(self.numerator * weight(self.x), self.x)

    def written(self, region: Region = ()) -> sympy.Expr:
        """The sum of the fractions."""
        own = sympy.Dummy("own")
        hidden = self.over_roots(lambda root: 1 / (own - root)).xreplace({own: self.x})
        return sympy.Add(*(pole.fraction(self.x, region) for pole in self.poles), hidden)


def partial_fractions(expr: sympy.Expr, x: sympy.Symbol, region: Region = ()) -> Fractions:
    """Write out the poles of linear and quadratic factors, and keep all others as `Roots`."""
    return _partial_fractions(expr, x, flatten(region))


@lru_cache(maxsize=64)
def _partial_fractions(expr: sympy.Expr, x: sympy.Symbol, region: Any) -> Fractions:
    content, parts = factors(expr)
    parts = _equal_poles_joined([(content, 1), *parts], x, region)
    poles: list[Pole] = []
    hard: Factors = []
    for factor, exponent in parts:
        if exponent < 0 and x in factor.free_symbols:
            others = [pair for pair in parts if pair[0] != factor]
            found = _poles_of(coefficients(factor, x), -exponent, others, x, region)
            poles += [pole for pole in found or () if pole.weight != 0 or pole.twist != 0]
            hard += [(factor, exponent)] * (found is None)
    if not hard:
        return Fractions(x, tuple(poles))
    if any(f.free_symbols != {x} for f, k in parts if k < 0 and x in f.free_symbols):
        # Poles of different factors can coincide, and only a single set of roots handles that.
        hard = [(f, k) for f, k in parts if k < 0 and x in f.free_symbols and f != x]
        poles = [pole for pole in poles if pole.real == 0 and pole.imag == 0]
    lead = [(coefficients(f, x)[-1], k) for f, k in hard]
    rest = _product([pair for pair in parts if pair not in hard] + lead)
    equation = sympy.Mul(*(sympy.collect(f, x) ** -k for f, k in hard))
    return Fractions(x, tuple(poles), roots_of(equation, x), rest)


def _equal_poles_joined(parts: Factors, x: sympy.Symbol, region: Any) -> Factors:
    """Merge the poles that factoring misses, as in x² + 2√2x + 2 or when the region has λ = μ.

    The mean of each factor's roots is tried in every factor, and divided out where it is a root.
    """
    below = [f for f, k in parts if k < 0 and x in f.free_symbols]
    stated = any(isinstance(relation, sympy.Eq) for relation in region)
    if not stated and all(g.is_Symbol for g in generators(below)):
        return parts
    orders: dict[sympy.Expr, int] = {}
    for terms in (coefficients(f, x) for f in below):
        orders[-terms[-2] / ((len(terms) - 1) * terms[-1])] = 0
    joined: Factors = []
    for factor, exponent in parts:
        for root in orders if factor in below else ():
            while x in factor.free_symbols and is_zero(factor.xreplace({x: root}), region):
                factor = _deflated(factor, x, root)
                orders[root] += exponent
        joined.append((factor, exponent))
    left = any(x in f.free_symbols and (f, k) not in parts for f, k in joined)
    joined += [(x - root, order) for root, order in orders.items() if order]
    return _equal_poles_joined(joined, x, region) if left else joined


def _deflated(polynomial: sympy.Expr, x: sympy.Symbol, root: sympy.Expr) -> sympy.Expr:
    """The quotient by x − root, by Horner's rule."""
    terms = accumulate(coefficients(polynomial, x)[:0:-1], lambda above, c: above * root + c)
    return sympy.Add(*(cancel(c) * x**k for k, c in enumerate(reversed(list(terms)))))


def _product(parts: Factors) -> sympy.Expr:
    return sympy.Mul(*(f**k for f, k in parts))


def _poles_of(
    terms: tuple[sympy.Expr, ...], order: int, others: Factors, x: sympy.Symbol, region: Any
) -> list[Pole] | None:
    others = [*others, (terms[-1], -order)]
    if len(terms) == 2:
        root = tidy(-terms[0] / terms[1], region)
        weights = _expanded(others, x, root, order, region)
        return [Pole(root, order - k, tidy(w, region)) for k, w in enumerate(weights)]
    if len(terms) > 3:
        return None
    centre = tidy(-terms[1] / (2 * terms[2]), region)
    square = cancel(centre**2 - terms[0] / terms[2])
    side = sign(square, region) or _usual_sign(square, region)
    if side is None:
        return None
    spread, delta = tidy(sympy.sqrt(tidy(side * square, region)), region), sympy.Dummy("delta")
    others.append((x - centre + delta, -order))
    poles = []
    for k, weight in enumerate(_expanded(others, x, centre + delta, order, region)):
        even, odd = halves_of(weight, delta, square)
        even, odd = tidy(even, region), tidy(odd * side * square, region) / spread
        if side < 0:
            poles.append(Pole(centre, order - k, even, spread, odd))
        else:
            poles += [Pole(centre + e * spread, order - k, even + e * odd) for e in (1, -1)]
    return poles


def _expanded(
    parts: Factors, x: sympy.Symbol, point: sympy.Expr, count: int, region: Any
) -> list[sympy.Expr]:
    """The first Taylor coefficients of a product."""
    if count == 1:
        return [_product([(cancel(f.xreplace({x: point})), k) for f, k in parts])]
    return taylor(_product(parts), x, point, count - 1, region)


def _usual_sign(square: sympy.Expr, region: Any) -> int | None:
    """The sign at some sample points, if it is the same at all of them.

    It only chooses between exponentials and sinusoids. Each form is correct for either sign.
    """
    try:
        sample = islice(points(square.free_symbols, region, style="edge"), 24)
        signs = {1 if value_at(square, point, 5).real > 0 else -1 for point in sample}
    except QsymError:
        return None
    return signs.pop() if len(signs) == 1 else None

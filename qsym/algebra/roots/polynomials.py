"""Polynomials in one variable whose coefficients are expressions, on FLINT."""

from functools import lru_cache
from typing import Any

import sympy

from qsym.algebra.rational import Polynomial, Ring


def is_polynomial(expr: sympy.Expr, x: sympy.Symbol) -> bool:
    """Whether it has the form of a polynomial in x. An exponent may be an integer symbol."""
    if expr == x or x not in expr.free_symbols:
        return True
    if expr.is_Pow:
        whole = expr.exp.is_integer and expr.exp.is_nonnegative
        return bool(whole and is_polynomial(expr.base, x))
    return bool(expr.is_Add or expr.is_Mul) and all(is_polynomial(a, x) for a in expr.args)


def degree_bound(expr: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """An upper bound on the degree, which is exact unless leading terms cancel."""
    if x not in expr.free_symbols:
        return sympy.S.Zero
    if expr.is_Pow:
        return expr.exp * degree_bound(expr.base, x)
    degrees = [degree_bound(arg, x) for arg in expr.args]
    return sympy.Max(*degrees) if expr.is_Add else sympy.Add(*degrees) if degrees else sympy.S.One


def leading(polynomial: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """The highest coefficient. Only sums are multiplied out."""
    if x not in polynomial.free_symbols:
        return polynomial
    if polynomial.is_Pow:
        return leading(polynomial.base, x) ** polynomial.exp
    if polynomial.is_Mul:
        return sympy.Mul(*(leading(factor, x) for factor in polynomial.args))
    return coefficients(polynomial, x)[-1]


def split_powers(ring: Ring, polynomial: Polynomial, x: sympy.Symbol) -> list[Polynomial]:
    """The coefficients of 1, x, x², ... in the ring."""
    place = ring.generators.index(x)
    groups: list[dict] = [{} for _ in range(max(int(polynomial.degrees()[place]), 0) + 1)]
    for exponents, c in polynomial.terms():
        groups[int(exponents[place])][(*exponents[:place], 0, *exponents[place + 1 :])] = c
    return [ring.context.from_dict(group) for group in groups]


@lru_cache(maxsize=256)
def coefficients(polynomial: sympy.Expr, x: sympy.Symbol) -> tuple[sympy.Expr, ...]:
    """The coefficients of 1, x, x², ..., each multiplied out."""
    ring = Ring([polynomial, x])
    top, bottom = ring.quotient(polynomial)
    return tuple(ring.expr(c) / ring.expr(bottom) for c in split_powers(ring, top, x))


def product_over_roots(polynomial: sympy.Expr, body: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """The product of a rational function over all roots of a polynomial, by resultants."""
    ring = Ring([polynomial, body, x])
    top, bottom = _norm(ring, polynomial, body, x)
    return ring.expr(top) / ring.expr(bottom)


def sum_over_roots(polynomial: sympy.Expr, body: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """Sum a rational function over all roots, as the coefficient of e in ∏(1 + e·body)."""
    e = sympy.Dummy("e")
    ring = Ring([polynomial, body, x, e])
    top, bottom = _norm(ring, polynomial, 1 + e * body, x)
    linear = [*split_powers(ring, top, e), 0 * ring.one][1]
    common = linear.gcd(bottom)
    return ring.expr(linear / common) / ring.expr(bottom / common)


def _norm(
    ring: Ring, polynomial: sympy.Expr, body: sympy.Expr, x: sympy.Symbol
) -> tuple[Polynomial, Polynomial]:
    place = ring.generators.index(x)
    whole = ring.quotient(polynomial)[0]
    lead = split_powers(ring, whole, x)[-1]
    above, below = ring.quotient(body)
    top = whole.resultant(above, place) * lead ** int(below.degrees()[place])
    bottom = whole.resultant(below, place) * lead ** max(int(above.degrees()[place]), 0)
    if bottom.is_zero():
        raise ZeroDivisionError
    common = top.gcd(bottom)
    return top / common, bottom / common


def halves_of(expr: sympy.Expr, delta: sympy.Symbol, square: sympy.Expr) -> tuple[sympy.Expr, ...]:
    """a and b such that the expression is a + b·delta, where delta² is `square`."""
    ring = Ring([expr, delta, square])
    above, below = ring.quotient(square)
    top, bottom = (split_powers(ring, part, delta) for part in ring.quotient(expr))
    most = max(len(top), len(bottom)) // 2

    def reduced(terms: list[Any]) -> Any:
        return sum((c * above**k * below ** (most - k) for k, c in enumerate(terms)), 0 * ring.one)

    a, b, c, d = (reduced(terms[first::2]) for terms in (top, bottom) for first in (0, 1))
    norm = c * c * below - d * d * above
    if norm.is_zero():
        raise ZeroDivisionError
    halves = a * c * below - b * d * above, (b * c - a * d) * below
    return tuple(ring.expr(h / h.gcd(norm)) / ring.expr(norm / h.gcd(norm)) for h in halves)

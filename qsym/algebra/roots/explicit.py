"""Roots in radicals, if the factors are at most quadratic and each root's region can be proved."""

import sympy

from qsym.algebra.rational import cancel, factors, is_rational_in
from qsym.algebra.region import Region, flatten, sign
from qsym.algebra.roots.isolation import ZONES, Zone
from qsym.algebra.roots.polynomials import coefficients, degree_bound, halves_of, is_polynomial
from qsym.algebra.tidy import tidy
from qsym.errors import TooLarge

MAX_FACTORED_DEGREE = 24
"""A polynomial of higher degree is not searched for small factors."""


def small_factors(polynomial: sympy.Expr, x: sympy.Symbol) -> list[tuple[sympy.Expr, int]] | None:
    """The irreducible factors that hold `x`, with multiplicities; None if that is too much work."""
    if not (is_polynomial(polynomial, x) and is_rational_in(polynomial, x)):
        return None
    if degree_bound(polynomial, x) > MAX_FACTORED_DEGREE:
        return None
    try:
        return [(f, k) for f, k in factors(polynomial)[1] if f.has(x)]
    except TooLarge:
        return None


def explicit_roots(
    polynomial: sympy.Expr,
    x: sympy.Symbol,
    region: str = "all",
    count: sympy.Expr | int | None = None,
    given: Region = (),
) -> list[sympy.Expr] | None:
    """The roots in the region, repeated by multiplicity; None if some have no short form.

    The inequalities `given` prove where each root lies. With a `count`, finding that many suffices.
    """
    parts = small_factors(polynomial, x)
    if parts is None:
        return None
    given, found, complete = flatten(given), [], True
    for factor, multiplicity in parts:
        own = _roots_in(coefficients(factor, x), ZONES[region], given)
        complete &= own is not None
        found += (own or []) * multiplicity
    enough = complete if count is None else len(found) == count
    return [tidy(root, given) for root in found] if enough else None


def _roots_in(
    terms: tuple[sympy.Expr, ...], zone: Zone | None, given: Region
) -> list[sympy.Expr] | None:
    if len(terms) > 3:
        return None
    if sign(terms[-1], given) == -1:
        terms = tuple(-term for term in terms)
    roots = [-terms[0] / terms[1]] if len(terms) == 2 else _quadratic(terms, given)
    if zone is None:
        return roots
    sides = _sides(terms, zone.circle, given) if len(terms) == 3 else None
    if sides is None and (len(terms) == 2 or not any(root.free_symbols for root in roots)):
        sides = [_side(root, zone.circle, given) for root in roots]
    if sides is None or None in sides:
        return None
    return [root for root, side in zip(roots, sides, strict=True) if side == zone.side]


def _quadratic(terms: tuple[sympy.Expr, ...], given: Region) -> list[sympy.Expr]:
    """Both roots; for a > 0 and real roots, the smaller first."""
    c, b, a = terms
    content, rest = sympy.expand(b * b - 4 * a * c).as_content_primitive()
    outside, inside = sympy.sqrt(content).as_coeff_Mul()
    radical = outside * tidy(sympy.sqrt(inside**2 * rest, evaluate=rest.is_number), given)
    return [(-b - radical) / (2 * a), (-b + radical) / (2 * a)]


def rationalised(expr: sympy.Expr, given: Region = ()) -> sympy.Expr | None:
    """Move the expression's only square root into the numerator; None unless it has exactly one."""
    bases = {p.base for p in expr.atoms(sympy.Pow) if p.exp.is_Rational and p.exp.q == 2}
    if len(bases) != 1:
        return None
    square, x = bases.pop(), sympy.Dummy("x")
    marks = {p: x ** (2 * p.exp) for p in expr.atoms(sympy.Pow) if p.base == square}
    try:
        weights = halves_of(expr.xreplace(marks), x, square)
    except ZeroDivisionError:
        return None
    below = sympy.denom(tidy(cancel(weights[0] + weights[1] * x), given))
    plain, factor = (tidy(cancel(weight * below), given) for weight in weights)
    return (plain + factor * sympy.sqrt(square)) / below


def _side(root: sympy.Expr, circle: bool, given: Region) -> int | None:
    real, imaginary = root.as_real_imag() if root.has(sympy.I) else (root, sympy.S.Zero)
    return sign(sympy.expand(real**2 + imaginary**2 - 1) if circle else real, given)


def _sides(terms: tuple[sympy.Expr, ...], circle: bool, given: Region) -> list[int | None] | None:
    """On which side of the boundary each root of a quadratic lies (Routh–Hurwitz, Jury)."""
    c, b, a = terms
    if sign(a, given) != 1:
        return None
    if circle:
        before, after = sign(a - b + c, given), sign(a + b + c, given)
        if before == after == 1:
            return [sign(c - a, given)] * 2
        return [-before, -after] if before and after else None
    product = sign(c, given)
    if product == -1:
        return [-1, 1]
    return [sign(-b, given)] * 2 if product == 1 else None

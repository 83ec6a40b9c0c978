"""Rational functions on FLINT polynomials: convert once, compute in the ring, convert back."""

from collections.abc import Iterable, Mapping
from functools import cmp_to_key, reduce
from typing import Any

import sympy
from flint import fmpq, fmpq_mpoly_ctx

from qsym.errors import TooLarge

Polynomial = Any
Quotient = tuple[Polynomial, Polynomial]

MAX_DEGREE = 500
"""A higher power is not multiplied out: it becomes a generator."""


def _is_small_power(expr: sympy.Expr) -> bool:
    return bool(expr.is_Pow and expr.exp.is_Integer and abs(expr.exp) <= MAX_DEGREE)


def generators(exprs: Iterable[sympy.Expr]) -> list[sympy.Expr]:
    """The parts of which the expressions are rational functions: symbols, exp(x), √2 and so on."""
    found, seen, todo = set(), set(), list(exprs)
    while todo:
        expr = todo.pop()
        if expr in seen or expr.is_Rational:
            continue
        seen.add(expr)
        if expr.is_Add or expr.is_Mul:
            todo += expr.args
        elif _is_small_power(expr):
            todo.append(expr.base)
        else:
            found.add(expr)
    return sorted(found, key=sympy.default_sort_key)


def is_rational_in(expr: sympy.Expr, x: sympy.Symbol) -> bool:
    """Whether it is a ratio of polynomials in x, of known degrees."""
    return all(part == x or x not in part.free_symbols for part in generators([expr]))


def as_rational(number: fmpq) -> sympy.Rational:
    return sympy.Rational.from_coprime_ints(int(number.p), int(number.q))


def as_fmpq(number: sympy.Rational) -> fmpq:
    return fmpq(int(number.p), int(number.q))


class Ring:
    """The polynomials in the generators of some expressions, which it treats as independent."""

    def __init__(self, exprs: Iterable[sympy.Expr], max_terms: int = 2_000_000) -> None:
        self.generators = generators(exprs)
        self.context = fmpq_mpoly_ctx.get(("x", max(len(self.generators), 1)), "lex")
        self.one = self.context.constant(1)
        self.max_terms = max_terms
        self._monomials: dict[tuple[int, ...], list[sympy.Expr]] = {}
        pairs = zip(self.generators, self.context.gens(), strict=False)
        self._known: dict[sympy.Expr, Quotient] = {g: (x, self.one) for g, x in pairs}

    def quotient(self, expr: sympy.Expr) -> Quotient:
        """Numerator and denominator, in lowest terms."""
        if expr not in self._known:
            self._known[expr] = self._convert(expr)
        return self._known[expr]

    def _convert(self, expr: sympy.Expr) -> Quotient:
        if expr.is_Rational:
            return self.context.constant(as_fmpq(expr)), self.one
        if expr.is_Pow:
            top, bottom = self.quotient(expr.base)[:: 1 if expr.exp > 0 else -1]
            if bottom.is_zero():
                raise ZeroDivisionError
            result = self.one, self.one
            for _ in range(abs(int(expr.exp))):
                result = self._times(result[0], top), self._times(result[1], bottom)
            return result
        top, bottom = self.quotient(expr.args[0])
        for arg in expr.args[1:]:
            upper, lower = self.quotient(arg)
            if expr.is_Mul:
                top, bottom = self._times(top, upper), self._times(bottom, lower)
            elif bottom == lower:
                top = top + upper
            else:
                common = bottom.gcd(lower)
                lower = lower / common
                top = self._times(top, lower) + self._times(upper, bottom / common)
                bottom = self._times(bottom, lower)
        common = top.gcd(bottom)
        return top / common, bottom / common

    def _times(self, a: Polynomial, b: Polynomial) -> Polynomial:
        if len(a) * len(b) > 50 * self.max_terms or max(len(a), len(b)) > self.max_terms:
            raise TooLarge(
                "The expression is too large to multiply out. Substitute numbers for some symbols."
            )
        return a * b

    def expr(self, polynomial: Polynomial) -> sympy.Expr:
        """The polynomial as a sum of terms."""
        plain = all(g.is_Symbol for g in self.generators)
        terms = []
        for exponents, c in zip(polynomial.monoms(), polynomial.coeffs(), strict=True):
            if exponents not in self._monomials:
                pairs = zip(self.generators, exponents, strict=False)
                self._monomials[exponents] = _sorted([g ** int(e) for g, e in pairs if e])
            number = [] if c == 1 else [as_rational(c)]
            parts = (*number, *self._monomials[exponents])
            terms.append(sympy.Mul._from_args(parts, True) if plain else sympy.Mul(*parts))
        if not plain or len(terms) < 2:
            return sympy.Add(*terms)
        # Among symbols alone nothing can combine, so SymPy's costly search for that is skipped.
        constant = [terms.pop()] if terms[-1].is_Rational else []
        return sympy.Add._from_args((*constant, *_sorted(terms)), True)

    def factors(self, expr: sympy.Expr) -> tuple[sympy.Rational, list[tuple[sympy.Expr, int]]]:
        """A number, and irreducible factors with their exponents (negative in the denominator)."""
        (upper, above), (lower, below) = (part.factor() for part in self.quotient(expr))
        found = [(self.expr(f), int(k)) for f, k in above]
        found += [(self.expr(f), -int(k)) for f, k in below]
        return as_rational(upper / lower), found


def _sorted(parts: list[sympy.Expr]) -> list[sympy.Expr]:
    """In the order in which SymPy keeps the arguments of a sum or a product."""
    return sorted(parts, key=cmp_to_key(sympy.Basic.compare))


def over_one_denominator(quotients: Mapping[Any, Quotient]) -> tuple[dict[Any, Polynomial], Any]:
    """The numerators over the least common denominator, and that denominator. `fmpz` works too."""
    bottoms = [bottom for _, bottom in quotients.values()]
    common = reduce(lambda a, b: a * (b / a.gcd(b)), bottoms or [1])
    return {key: top * (common / bottom) for key, (top, bottom) in quotients.items()}, common


def fraction(expr: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """Numerator and denominator in lowest terms, each multiplied out."""
    ring = Ring([expr])
    top, bottom = ring.quotient(expr)
    return ring.expr(top), ring.expr(bottom)


def cancel(expr: sympy.Expr) -> sympy.Expr:
    top, bottom = fraction(expr)
    return top / bottom


def factors(expr: sympy.Expr) -> tuple[sympy.Rational, list[tuple[sympy.Expr, int]]]:
    return Ring([expr]).factors(expr)

"""Arithmetic on truncated Laurent series. An operation keeps only the terms it is sure of."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import sympy

from qsym.algebra.rational import cancel
from qsym.errors import NoClosedForm


class NotAnalytic(NoClosedForm):
    """The expression has no Laurent series at the point, or none that can be found."""


class TooShort(Exception):
    """All the terms that were kept have cancelled."""


@dataclass(frozen=True)
class Series:
    """``terms[0] h**start + terms[1] h**(start + 1) + ... + O(h**end)``."""

    start: int
    terms: tuple[sympy.Expr, ...]

    @classmethod
    def of(cls, start: int, terms: Iterable[sympy.Expr]) -> Series:
        """With the terms in lowest terms, and the zeros at their head dropped."""
        kept = tuple(map(_reduced, terms))
        zeros = next((k for k, term in enumerate(kept) if term != 0), len(kept))
        return cls(start + zeros, kept[zeros:])

    @property
    def end(self) -> int:
        return self.start + len(self.terms)

    @property
    def leading(self) -> sympy.Expr:
        if not self.terms:
            raise TooShort
        return self.terms[0]

    def __getitem__(self, power: int) -> sympy.Expr:
        """The coefficient of this power."""
        return self.terms[power - self.start] if power >= self.start else sympy.S.Zero

    def __add__(self, other: Series) -> Series:
        start, end = min(self.start, other.start), min(self.end, other.end)
        return Series.of(start, (self[k] + other[k] for k in range(start, end)))

    def __mul__(self, other: Series) -> Series:
        a, b = self.terms, other.terms
        products = (_dot(a[: k + 1], b[k::-1]) for k in range(min(len(a), len(b))))
        return Series.of(self.start + other.start, products)

    def scaled(self, factor: sympy.Expr) -> Series:
        return Series.of(self.start, (factor * term for term in self.terms))

    def power(self, exponent: sympy.Expr, first: sympy.Expr) -> Series:
        """From its `first` term, by the recurrence that follows from f·(f^a)′ = a·f′·f^a."""
        start, f, g = self.start * exponent, self.terms, [first]
        if not start.is_Integer:
            raise NotAnalytic("The expression has a branch point.")
        for k in range(1, len(f)):
            weights = ((exponent * j - k + j) * f[j] for j in range(1, k + 1))
            g.append(_reduced(_dot(weights, g[::-1]) / (k * f[0])))
        return Series.of(int(start), g)

    def exponential(self, first: sympy.Expr) -> Series:
        """From its `first` term, by the recurrence that follows from (e^f)′ = f′·e^f."""
        g = [first]
        for k in range(1, self.end):
            g.append(_reduced(_dot((j * self[j] for j in range(1, k + 1)), g[::-1]) / k))
        return Series.of(0, g)


def _dot(a: Iterable[sympy.Expr], b: Iterable[sympy.Expr]) -> sympy.Expr:
    return sympy.Add(*(p * q for p, q in zip(a, b, strict=True)))


def _reduced(term: sympy.Expr) -> sympy.Expr:
    if term.is_Rational:
        return term
    if term.has(sympy.nan, sympy.zoo) or term.has(sympy.oo, -sympy.oo) and term.is_infinite:
        raise NotAnalytic("A coefficient of the series is not finite.")
    return cancel(term) if term.has(sympy.Add) else term

"""The roots of an equation in a region, as a set to take sums and products over."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy
from flint import acb
from sympy.core.symbol import Str

from qsym.algebra.letters import free_name
from qsym.algebra.names import function, name
from qsym.algebra.precise import Imprecise, Point, refined, to_mpmath
from qsym.algebra.rational import is_rational_in
from qsym.algebra.region import Region
from qsym.algebra.roots.binding import bind, call
from qsym.algebra.roots.explicit import explicit_roots
from qsym.algebra.roots.isolation import Located, locate
from qsym.algebra.roots.polynomials import (
    coefficients,
    degree_bound,
    is_polynomial,
)
from qsym.algebra.roots.regions import ZONES, Zone
from qsym.algebra.roots.symmetric import RootLeast, RootProduct, RootResidues, SumOverRoots


def roots_of(
    equation: sympy.Expr,
    x: sympy.Symbol,
    region: str = "all",
    count: sympy.Expr | int | None = None,
    letter: str = "r",
    anchor: sympy.Expr | None = None,
) -> Roots:
    """The `count` roots of ``equation = 0`` in an open region, repeated ones counted as often.

    `region` is "all", "left", "right" (half-planes), "inside" or "outside" (the unit circle). The
    count comes from a theorem such as Rouché's; each evaluation must find that many.

    An equation that is no polynomial needs an `anchor`: a polynomial with all its roots in the
    region, and ``abs(equation - anchor) <= abs(anchor)`` on the boundary. Its degree is the count,
    or one more if one of the roots has moved to the boundary, at s = 0 or z = 1. For a polynomial
    of high degree, a factored anchor of that same degree makes compiled functions faster.
    """
    if count is None and region == "all":
        known = is_rational_in(equation, x) and equation.is_Add
        count = len(coefficients(equation, x)) - 1 if known else degree_bound(equation, x)
    if count is None or region not in ZONES or anchor is None and not is_polynomial(equation, x):
        raise ValueError("Roots need a region, a count, and a polynomial or an anchor.")
    start = bind(x, 1 if anchor is None else anchor)
    return Roots(bind(x, equation), Str(region), sympy.S(count), start, Str(letter), Str(x.name))


class Roots(sympy.Basic):
    """A finite set of roots, made by `roots_of`. It is an argument of the sums and products."""

    __slots__ = ()

    equation = property(lambda self: self.args[0])
    region = property(lambda self: self.args[1].name)
    size = property(lambda self: self.args[2])
    anchor = property(lambda self: self.args[3])
    letter = property(lambda self: self.args[4].name)
    variable = property(lambda self: self.args[5].name)

    @property
    def zone(self) -> Zone | None:
        return ZONES[self.region]

    def sum(self, body: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
        """The sum of `body` as `x` runs over the roots."""
        if self.size == 0 or x not in body.free_symbols:
            return self.size * body
        outside, inside = body.as_independent(x, as_Add=False)
        return outside * SumOverRoots(bind(x, inside), self)

    def product(self, body: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
        """The product of `body` as `x` runs over the roots."""
        if self.size == 0 or x not in body.free_symbols:
            return body**self.size
        return RootProduct(bind(x, body), self)

    def residues(self, body: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
        """The sum of the residues of body/∏(x − r) at the roots r, which may be repeated."""
        if self.size == 0 or body == 0:
            return sympy.S.Zero
        outside, inside = body.as_independent(x, as_Add=False)
        return outside * RootResidues(bind(x, inside), self)

    def least(self, body: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
        """The least real part that `body` has at a root."""
        return RootLeast(bind(x, body), self)

    def explicit(self, given: Region = ()) -> list[sympy.Expr] | None:
        """The roots in radicals, if they have a short form and the inequalities sort them."""
        (x,) = self.equation.variables
        return explicit_roots(self.equation.expr, x, self.region, self.size, given)

    def balls(self, at: Point) -> Located:
        """The distinct roots at a point, with their multiplicities."""
        return at.shared(self.unnamed(), lambda: locate(self, at))

    def numbers(self, values: Mapping[sympy.Symbol, sympy.Expr]) -> list[complex]:
        """The roots at these values, each as often as it is repeated."""

        def attempt() -> list[complex]:
            at = Point.of(values)
            balls = [acb(root) for root, k in self.balls(at) for _ in range(k)]
            if any(b.rad() > b.abs_upper() * 2.0**-55 and b.abs_upper() > 1e-300 for b in balls):
                raise Imprecise
            return [complex(to_mpmath(ball)) for ball in balls]

        return refined(attempt, 80)

    def perturbation(self) -> sympy.Lambda:
        """The equation less its anchor."""
        (x,) = self.equation.variables
        return sympy.Lambda(x, self.equation.expr - call(self.anchor, x))

    def unnamed(self) -> Roots:
        return Roots(*self.args[:4], Str("r"), Str("x"))

    def member(self, index: sympy.Expr) -> sympy.Expr:
        """How the root with this number is shown."""
        return function(self.letter + "_{#}")(index)

    def described(self) -> tuple[Any, ...]:
        """The legend of a formula that shows these roots."""
        variable = free_name([self.variable], self.equation)
        where = f" with {self.zone.wording(variable)}" if self.zone else ""
        equation = call(self.equation, name(variable))
        if self.size == 1:
            return f"$#$ is the root of $# = 0${where}.", self.member(self.size), equation
        ends = self.member(sympy.S.One), self.member(self.size)
        listed = "$#, #$" if self.size == 2 else "$#, ..., #$"
        return f"{listed} are the $#$ roots of $# = 0${where}.", *ends, self.size, equation

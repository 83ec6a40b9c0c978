"""The roots of an equation in a region, and the sums and products over them."""

from __future__ import annotations

import math
from functools import reduce
from typing import Any

import sympy
from flint import acb, acb_poly, arb, fmpq
from sympy.core.symbol import Str

from qsym.algebra.names import function, name
from qsym.algebra.precise import Number, Point, bounded
from qsym.algebra.region import Region
from qsym.algebra.roots.binding import bind, call, drift, free_letter, slope
from qsym.algebra.roots.explicit import explicit_roots
from qsym.algebra.roots.isolation import Located, locate
from qsym.algebra.roots.polynomials import (
    coefficients,
    degree_bound,
    is_polynomial,
    is_rational,
    product_over_roots,
    sum_over_roots,
)
from qsym.algebra.roots.regions import ZONES, Zone
from qsym.algebra.special import Array, Floats, Special
from qsym.errors import TooLarge

MAX_RESULTANT_DEGREE = 8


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
    count comes from a theorem such as Rouché's, and is confirmed at each evaluation.

    An equation that is no polynomial needs an `anchor`: a polynomial with all its roots in the
    region, and ``abs(equation - anchor) <= abs(anchor)`` on the boundary. Its degree is the count,
    or one more if one of the roots has moved to the boundary, at s = 0 or z = 1. For a polynomial
    of high degree, a factored anchor of that same degree makes compiled functions faster.
    """
    if count is None and region == "all":
        known = is_rational(equation, x)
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

    @property
    def zone(self) -> Zone | None:
        return ZONES[self.region]

    def sum(self, body: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
        """The sum of `body` as `x` runs over the roots."""
        if self.size == 0 or x not in body.free_symbols:
            return self.size * body
        outside, inside = body.as_independent(x, as_Add=False)
        return outside * RootSum(bind(x, inside), self)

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

    def perturbation(self) -> sympy.Lambda:
        """The equation less its anchor."""
        (x,) = self.equation.variables
        return sympy.Lambda(x, self.equation.expr - call(self.anchor, x))

    def unnamed(self) -> Roots:
        return Roots(*self.args[:4], Str("r"), Str("x"))

    def member(self, index: sympy.Expr) -> sympy.Expr:
        """How the root with this number is shown."""
        return function(self.args[4].name + "_{#}")(index)

    def legend(self) -> tuple[Any, ...]:
        variable = free_letter(self.args[5].name, self.equation)
        where = f" with {self.zone.wording(variable)}" if self.zone else ""
        equation = call(self.equation, name(variable))
        if self.size == 1:
            return f"$#$ is the root of $# = 0${where}.", self.member(self.size), equation
        ends = self.member(sympy.S.One), self.member(self.size)
        listed = "$#, #$" if self.size == 2 else "$#, ..., #$"
        return f"{listed} are the $#$ roots of $# = 0${where}.", *ends, self.size, equation


class _OverRoots(Special):
    """A symmetric function of some roots. The arguments are a `Lambda` and the `Roots`."""

    __slots__ = ()

    body = property(lambda self: self.args[0])
    roots = property(lambda self: self.args[1])

    def legend(self) -> tuple[Any, ...]:
        return self.roots.legend()

    def canonical(self) -> sympy.Expr:
        return self.func(self.body, self.roots.unnamed())

    def kernel(self, at: Floats) -> tuple[Array, Array] | None:
        from qsym.algebra.roots import floats

        found = floats.discs(self.roots, at)
        if found is None:
            return None
        return self._combined(floats, floats.over(self.body, found, at), found)

    def _combined(self, floats: Any, terms: Any, roots: Any) -> tuple[Array, Array]:
        raise NotImplementedError

    def costly(self, at: Point) -> bool:
        return False

    def closed_form(self) -> sympy.Expr | None:
        (x,), equation = self.roots.equation.variables, self.roots.equation.expr
        body = call(self.body, x) if x not in self.body.free_symbols else None
        small = self.roots.size.is_Integer and self.roots.size <= MAX_RESULTANT_DEGREE
        try:
            symmetric = self.roots.zone is None and small and body is not None
            if symmetric and is_rational(body, x) and is_rational(equation, x):
                return self._over_all(equation, body, x)
            listed = self.roots.explicit()
        except (TooLarge, ZeroDivisionError):
            return None
        if listed is None or any(root.has(sympy.I) for root in listed):
            return None
        return self.over(listed)

    def over(self, listed: list[sympy.Expr]) -> sympy.Expr:
        """The value for roots that are written out."""
        raise NotImplementedError

    def _over_all(self, equation: sympy.Expr, body: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
        raise NotImplementedError

    def _index(self, letter: str = "i") -> sympy.Symbol:
        return name(free_letter(letter, self), integer=True)

    def _moving(self, parameter: sympy.Symbol) -> tuple[sympy.Symbol, sympy.Expr]:
        """A variable for a root, and the body's total derivative there."""
        x = sympy.Dummy("x")
        carried = call(slope(self.body), x) * call(drift(self.roots.equation, parameter), x)
        return x, call(self.body, x).diff(parameter) + carried


class RootSum(_OverRoots):
    """Σ f(r) over the roots."""

    __slots__ = ()

    def ball(self, at: Point) -> Number:
        terms = (k * at.apply(self.body, root) for root, k in self.roots.balls(at))
        return bounded(sum(terms, fmpq(0)))

    def over(self, listed: list[sympy.Expr]) -> sympy.Expr:
        return sympy.Add(*(call(self.body, root) for root in listed))

    def _over_all(self, equation: sympy.Expr, body: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
        return sum_over_roots(equation, body, x)

    def _combined(self, floats: Any, terms: Any, roots: Any) -> tuple[Array, Array]:
        return floats.summed(terms)

    def notation(self) -> sympy.Expr:
        i, count = self._index(), self.roots.size
        term = call(self.body, self.roots.member(count if count == 1 else i))
        return term if count == 1 else sympy.Sum(term, (i, 1, count))

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr:
        root, rate = self._moving(x)
        return self.roots.sum(rate, root)


class RootProduct(_OverRoots):
    """∏ f(r) over the roots."""

    __slots__ = ()

    def ball(self, at: Point) -> Number:
        terms = (at.apply(self.body, root) ** k for root, k in self.roots.balls(at))
        return bounded(math.prod(terms, start=fmpq(1)))

    def over(self, listed: list[sympy.Expr]) -> sympy.Expr:
        return sympy.Mul(*(call(self.body, root) for root in listed))

    def _over_all(self, equation: sympy.Expr, body: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
        return product_over_roots(equation, body, x)

    def _combined(self, floats: Any, terms: Any, roots: Any) -> tuple[Array, Array]:
        return floats.multiplied(terms)

    def notation(self) -> sympy.Expr:
        i, count = self._index(), self.roots.size
        term = call(self.body, self.roots.member(count if count == 1 else i))
        return term if count == 1 else sympy.Product(term, (i, 1, count))

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr:
        root, rate = self._moving(x)
        return self * self.roots.sum(rate / call(self.body, root), root)


class RootResidues(_OverRoots):
    """Σ f(rᵢ)/∏(rᵢ − rⱼ) with j ≠ i, and its limit where roots meet: a divided difference."""

    __slots__ = ()

    def ball(self, at: Point) -> Number:
        found, total = self.roots.balls(at), fmpq(0)
        for i, (root, k) in enumerate(found):
            gaps = [(root - other, m) for j, (other, m) in enumerate(found) if j != i]
            if k == 1:
                total += at.apply(self.body, root) / math.prod(gap**m for gap, m in gaps)
                continue
            rest = math.prod((acb_poly([gap, 1]) ** m for gap, m in gaps), start=acb_poly([1]))
            weights = _reciprocal(rest.coeffs(), k)
            derivative = self.body
            for order in range(k):
                total += at.apply(derivative, root) * weights[k - 1 - order] / math.factorial(order)
                derivative = slope(derivative)
        return bounded(total)

    def over(self, listed: list[sympy.Expr]) -> sympy.Expr:
        x, terms = sympy.Dummy("x"), []
        for root in dict.fromkeys(listed):
            order = listed.count(root) - 1
            rest = call(self.body, x) / sympy.Mul(*(x - other for other in listed if other != root))
            terms.append(rest.diff(x, order).xreplace({x: root}) / sympy.factorial(order))
        return sympy.Add(*terms)

    def _over_all(self, equation: sympy.Expr, body: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
        lead = coefficients(equation, x)[-1]
        return sum_over_roots(equation, lead * body / equation.diff(x), x)

    def _combined(self, floats: Any, terms: Any, roots: Any) -> tuple[Array, Array]:
        return floats.divided_differences(terms, roots)

    def notation(self) -> sympy.Expr:
        i, count = self._index(), self.roots.size
        if count == 1:
            return call(self.body, self.roots.member(count))
        j, root = self._index("j"), self.roots.member(i)
        others = function("Pi_{# != #}(#)")(j, i, root - self.roots.member(j))
        return sympy.Sum(call(self.body, root) / others, (i, 1, count))

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr | None:
        if x in self.roots.free_symbols:
            return None
        root = sympy.Dummy("x")
        return self.roots.residues(call(self.body, root).diff(x), root)


class RootLeast(_OverRoots):
    """min Re f(r) over the roots."""

    __slots__ = ()

    def ball(self, at: Point) -> Number:
        values = (acb(at.apply(self.body, root)).real for root, _ in self.roots.balls(at))
        return acb(reduce(arb.min, values))

    def over(self, listed: list[sympy.Expr]) -> sympy.Expr:
        return sympy.Min(*(call(self.body, root) for root in listed))

    def _over_all(self, equation: sympy.Expr, body: sympy.Expr, x: sympy.Symbol) -> None:
        return None

    def _combined(self, floats: Any, terms: Any, roots: Any) -> tuple[Array, Array]:
        return floats.least(terms)

    def notation(self) -> tuple[Any, ...]:
        i = self._index()
        return "min_{#} Re(#)", i, call(self.body, self.roots.member(i))

    def _eval_derivative(self, x: sympy.Symbol) -> None:
        return None


def _reciprocal(series: list[acb], length: int) -> list[acb]:
    series = series + [acb(0)] * (length - len(series))
    inverse = [1 / series[0]]
    for n in range(1, length):
        inverse.append(-sum(series[n - k] * inverse[k] for k in range(n)) * inverse[0])
    return inverse

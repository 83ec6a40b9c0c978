"""The roots of an equation in a region, and sums, products and residues over them.

These are symmetric functions of the roots, so the roots need no order.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache, reduce
from typing import Any, ClassVar

import sympy
from flint import acb, acb_series, arb, ctx, fmpq
from sympy.core.symbol import Str

from qsym.algebra.arithmetic import Imprecise, Number, bounded, refined, to_mpmath
from qsym.algebra.letters import free_name
from qsym.algebra.names import function, name
from qsym.algebra.precise import Point
from qsym.algebra.rational import cancel, factors, fraction, is_rational_in
from qsym.algebra.region import Region
from qsym.algebra.roots.binding import bind, call, drift, slope
from qsym.algebra.roots.explicit import explicit_roots
from qsym.algebra.roots.isolation import ZONES, Located, Zone, distinct_roots, roots_in_zone
from qsym.algebra.roots.polynomials import (
    coefficients,
    degree_bound,
    is_polynomial,
    leading,
    product_over_roots,
    sum_over_roots,
)
from qsym.algebra.series.balls import series_at, series_length, series_power
from qsym.algebra.special import Array, Floats, Special
from qsym.algebra.tidy import factored
from qsym.errors import TooLarge

MAX_RESULTANT_DEGREE = 8
MAX_ORDER = 1_000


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
        """The roots in radicals, if they are short and the inequalities show where they lie."""
        (x,) = self.equation.variables
        return explicit_roots(self.equation.expr, x, self.region, self.size, given)

    def balls(self, at: Point) -> Located:
        """The distinct roots at a point, with their multiplicities."""
        return at.shared(self.unnamed(), lambda: _locate(self, at))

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
        """The equation minus its anchor."""
        (x,) = self.equation.variables
        return sympy.Lambda(x, self.equation.expr - call(self.anchor, x))

    def unnamed(self) -> Roots:
        return Roots(*self.args[:4], Str("r"), Str("x"))

    def member(self, index: sympy.Expr) -> sympy.Expr:
        """The name of the root with this index, such as r₁."""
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


def _locate(roots: Roots, at: Point) -> Located:
    """Find the roots. At exact values they are cached, as a sum or a search asks repeatedly."""
    values = tuple((x, at(x)) for x in sorted(roots.free_symbols, key=str))
    if all(isinstance(value, fmpq) for _, value in values):
        return _remembered(roots, values, ctx.prec)
    return _located(roots, at)


@lru_cache(maxsize=64)
def _remembered(roots: Roots, values: tuple[Any, ...], bits: int) -> Located:
    return _located(roots, Point(dict(values)))


def _located(roots: Roots, at: Point) -> Located:
    (x,), equation = roots.equation.variables, roots.equation.expr
    count = at.integer(roots.size)
    if not is_polynomial(equation, x):
        from qsym.algebra.roots.tracking import tracked

        return tracked(roots, at) if count else []
    found = [(root, k) for root, k in distinct_roots(equation, x, at) if k]
    if roots.zone is None and sum(k for _, k in found) < count:
        raise ZeroDivisionError
    return found if roots.zone is None else roots_in_zone(found, roots.zone, count)


class Listed:
    """The counterpart of `Roots` for a list of expressions, in which a root may be repeated."""

    def __init__(self, members: Iterable[sympy.Expr]) -> None:
        self.members = list(members)
        self.size = sympy.Integer(len(self.members))

    def _values(self, body: sympy.Expr, x: sympy.Symbol) -> list[sympy.Expr]:
        return [call(sympy.Lambda(x, body), root) for root in self.members]

    def sum(self, body: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
        return sympy.Add(*self._values(body, x))

    def product(self, body: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
        return sympy.Mul(*self._values(body, x))

    def least(self, body: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
        return sympy.Min(*self._values(body, x))

    def residues(self, body: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
        terms = []
        for root in dict.fromkeys(self.members):
            order = self.members.count(root) - 1
            rest = body / sympy.Mul(*(x - other for other in self.members if other != root))
            terms.append(call(sympy.Lambda(x, rest.diff(x, order)), root) / sympy.factorial(order))
        return sympy.Add(*terms)


class _OverRoots(Special):
    """A symmetric function of some roots. The arguments are a `Lambda` and the `Roots`."""

    __slots__ = ()

    operation: ClassVar[str]
    """The method of `Roots` and `Listed` that makes it."""

    body = property(lambda self: self.args[0])
    roots = property(lambda self: self.args[1])

    def legend(self) -> tuple[Any, ...]:
        return self.roots.described()

    def canonical(self) -> sympy.Expr:
        x = sympy.Dummy("x")
        body = call(self.body, x)
        return getattr(self.roots.unnamed(), self.operation)(_standard(body, x), x)

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
        from qsym.algebra.roots.floats import over_roots

        return over_roots(self.operation, self.body, self.roots, at)

    def costly(self, at: Point) -> bool:
        return False

    def closed_form(self) -> sympy.Expr | None:
        (x,), equation = self.roots.equation.variables, self.roots.equation.expr
        body = call(self.body, x) if x not in self.body.free_symbols else None
        small = self.roots.size.is_Integer and self.roots.size <= MAX_RESULTANT_DEGREE
        try:
            symmetric = self.roots.zone is None and small and body is not None
            if symmetric and is_rational_in(body, x) and is_rational_in(equation, x):
                return self._over_all(equation, body, x)
            listed = self.roots.explicit()
        except (TooLarge, ZeroDivisionError):
            return None
        if listed is None or any(root.has(sympy.I) for root in listed):
            return None
        if self.body.has(Special) and len(listed) - len(set(listed)) > 2:
            return None
        own = sympy.Dummy("x")
        return getattr(Listed(listed), self.operation)(call(self.body, own), own)

    def _over_all(
        self, equation: sympy.Expr, body: sympy.Expr, x: sympy.Symbol
    ) -> sympy.Expr | None:
        """The value for all roots of a polynomial and a rational body, if it is rational too."""
        return None

    def _indexed(self, kind: type[sympy.Sum | sympy.Product]) -> sympy.Expr:
        i, count = self._index(), self.roots.size
        term = call(self.body, self.roots.member(count if count == 1 else i))
        return term if count == 1 else kind(term, (i, 1, count))

    def _index(self, letter: str = "i") -> sympy.Symbol:
        return name(free_name(letter, self), integer=True)

    def _moving(self, parameter: sympy.Symbol) -> tuple[sympy.Symbol, sympy.Expr]:
        """A variable for a root, and the body's total derivative in the parameter there."""
        x = sympy.Dummy("x")
        carried = call(slope(self.body), x) * call(drift(self.roots.equation, parameter), x)
        return x, call(self.body, x).diff(parameter) + carried


class SumOverRoots(_OverRoots):
    """Σ f(r) over the roots. The name `RootSum` would confuse SymPy's printers."""

    __slots__ = ()
    operation = "sum"

    def eval_arb(self, at: Point) -> Number:
        terms = (k * at.apply(self.body, root) for root, k in self.roots.balls(at))
        return bounded(sum(terms, fmpq(0)))

    def _over_all(self, equation: sympy.Expr, body: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
        return sum_over_roots(equation, body, x)

    def notation(self) -> sympy.Expr:
        return self._indexed(sympy.Sum)

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr:
        root, rate = self._moving(x)
        return self.roots.sum(rate, root)


class RootProduct(_OverRoots):
    """∏ f(r) over the roots."""

    __slots__ = ()
    operation = "product"

    def __new__(cls, body: sympy.Lambda, roots: Roots) -> Any:
        constant = body.variables[0] not in body.expr.free_symbols
        return body.expr**roots.size if constant else super().__new__(cls, body, roots)

    def canonical(self) -> sympy.Expr:
        """One product for each monic irreducible factor of a rational body."""
        x, roots = sympy.Dummy("x"), self.roots.unnamed()
        body = call(self.body, x)
        if not is_rational_in(body, x):
            return super().canonical()
        content, parts = factors(body)
        result = content**roots.size
        for factor, power in parts:
            lead = leading(factor, x)
            monic = roots.product(sympy.expand(factor / lead), x)
            result *= (lead**roots.size * monic) ** power
        return result

    def factors(self, at: Point) -> list[tuple[Point, int]]:
        """For each distinct root, the point at which to evaluate the body, and the multiplicity."""
        return [(at.bind({self.body.variables[0]: root}), k) for root, k in self.roots.balls(at)]

    def eval_arb(self, at: Point) -> Number:
        terms = (point(self.body.expr) ** k for point, k in self.factors(at))
        return bounded(math.prod(terms, start=fmpq(1)))

    def _over_all(self, equation: sympy.Expr, body: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
        return product_over_roots(equation, body, x)

    def notation(self) -> sympy.Expr:
        return self._indexed(sympy.Product)

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr:
        root, rate = self._moving(x)
        return self * self.roots.sum(rate / call(self.body, root), root)


class RootResidues(_OverRoots):
    """Σ f(rᵢ)/∏(rᵢ − rⱼ) with j ≠ i, and its limit where roots meet: a divided difference."""

    __slots__ = ()
    operation = "residues"

    def eval_arb(self, at: Point) -> Number:
        return residue_sum(self.body, self.roots.balls(at), at)

    def canonical(self) -> sympy.Expr:
        """The residues of a rational function add up to 0, so use those at the body's poles."""
        x, size = sympy.Dummy("x"), self.roots.size
        body = call(self.body, x)
        if not (size.is_Integer and is_rational_in(body, x)):
            return super().canonical()
        top, bottom = (coefficients(part, x) for part in fraction(body))
        poles = [(coefficients(f, x), -k) for f, k in factors(body)[1] if k < 0 and f.has(x)]
        excess = len(top) - len(bottom) - (size - 1)
        if excess > 0 or any(len(terms) > 2 or order > 1 for terms, order in poles):
            return super().canonical()
        total = top[-1] / bottom[-1] if excess == 0 else sympy.S.Zero
        for (constant, lead), _ in poles:
            pole = -constant / lead
            residue = cancel(body * (x - pole)).xreplace({x: pole})
            total -= residue / self.roots.product(pole - x, x)
        return total

    def _over_all(self, equation: sympy.Expr, body: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
        lead = coefficients(equation, x)[-1]
        return sum_over_roots(equation, lead * body / equation.diff(x), x)

    def notation(self) -> Any:
        i, count = self._index(), self.roots.size
        if count == 1:
            return call(self.body, self.roots.member(count))
        equation = self.roots.equation
        if _has_repeats(self.roots):
            x = name(free_name([self.roots.variable], self))
            monic = call(equation, x) / leading(equation.expr, *equation.variables)
            return "Sum Res[#]", call(self.body, x) / monic
        j, root = self._index("j"), self.roots.member(i)
        term = call(self.body, root)
        template = "Prod_{# != #}(#)" if sympy.denom(term) == 1 else "[Prod_{# != #}(#)]"
        others = function(template)(j, i, root - self.roots.member(j))
        return sympy.Sum(term / others, (i, 1, count))

    def legend(self) -> tuple[Any, ...]:
        if _has_repeats(self.roots):
            return ("$Sum Res$ is the sum of the residues at the zeros of the denominator.",)
        return self.roots.described()

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr | None:
        if x in self.roots.free_symbols:
            return None
        root = sympy.Dummy("x")
        return self.roots.residues(call(self.body, root).diff(x), root)


class RootLeast(_OverRoots):
    """min Re f(r) over the roots."""

    __slots__ = ()
    operation = "least"

    def eval_arb(self, at: Point) -> Number:
        values = (acb(at.apply(self.body, root)).real for root, _ in self.roots.balls(at))
        return acb(reduce(arb.min, values))

    def notation(self) -> tuple[Any, ...]:
        i = self._index()
        return "min_{#} Re(#)", i, call(self.body, self.roots.member(i))


def _has_repeats(roots: Roots) -> bool:
    """Whether they are all the roots of a product in which a factor is raised to a power."""
    parts, (x,) = sympy.Mul.make_args(roots.equation.expr), roots.equation.variables
    return roots.zone is None and any(part.is_Pow and part.has(x) for part in parts)


def _standard(body: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """A standard form for rational functions, so that proofs recognise equal ones."""
    return factored(body) if is_rational_in(body, x) else body


def residue_sum(body: sympy.Lambda, roots: Located, at: Point) -> Number:
    """The sum of the residues of body(x)/∏(x − r)."""
    total = fmpq(0)
    for i, (root, order) in enumerate(roots):
        differences = [(root - other, k) for j, (other, k) in enumerate(roots) if j != i]
        if order == 1:
            total += at.apply(body, root) / math.prod(
                difference**k for difference, k in differences
            )
            continue
        if order > MAX_ORDER:
            raise TooLarge(f"A pole of order {order:,} is past the limit of {MAX_ORDER:,}.")
        with series_length(order):
            series = series_at(body, root, order, at)
            for difference, k in differences:
                series *= series_power(acb_series([difference, 1]), fmpq(-k))
            total += series[order - 1]
    return bounded(total)


def multiplied_out(expr: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """Write each product over roots that is a polynomial in `x` in powers of `x`."""
    written = {}
    for product in expr.atoms(RootProduct):
        factor = product.body.expr
        if x in product.free_symbols - product.roots.free_symbols and is_polynomial(factor, x):
            degree = product.roots.size * degree_bound(factor, x)
            if degree.is_Integer:
                terms = (Term(bind(x, product), degree, k) * x**k for k in range(degree + 1))
                written[product] = sympy.Add(*terms)
    return expr.xreplace(written)


class Term(Special):
    """A coefficient of a polynomial. The arguments are its `Lambda`, its degree and the power."""

    __slots__ = ()

    def eval_arb(self, at: Point) -> Number:
        polynomial, degree, power = self.args
        series = at.shared(polynomial, lambda: series_at(polynomial, 0, int(degree) + 1, at))
        return series[int(power)]

    def notation(self) -> tuple[Any, ...]:
        x = sympy.Dummy("x")
        return "[#^{#}] #", x, self.args[2], call(self.args[0], x)

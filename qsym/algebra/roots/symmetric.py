"""Symmetric functions of a set of roots: they need no order among them."""

from __future__ import annotations

import math
from functools import reduce
from typing import TYPE_CHECKING, Any, ClassVar

import sympy
from flint import acb, arb, fmpq

from qsym.algebra.letters import free_name
from qsym.algebra.names import function, name
from qsym.algebra.precise import Number, Point, bounded
from qsym.algebra.rational import cancel, factors, fraction, is_rational_in
from qsym.algebra.roots.binding import call, drift, slope
from qsym.algebra.roots.listed import Listed
from qsym.algebra.roots.polynomials import (
    coefficients,
    leading,
    product_over_roots,
    sum_over_roots,
)
from qsym.algebra.roots.residues import residue_sum
from qsym.algebra.special import Array, Floats, Special
from qsym.algebra.tidy import factored
from qsym.errors import TooLarge

if TYPE_CHECKING:
    from qsym.algebra.roots.sets import Roots

MAX_RESULTANT_DEGREE = 8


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

    def kernel(self, at: Floats) -> tuple[Array, Array] | None:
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
        """A variable for a root, and the body's total derivative there."""
        x = sympy.Dummy("x")
        carried = call(slope(self.body), x) * call(drift(self.roots.equation, parameter), x)
        return x, call(self.body, x).diff(parameter) + carried


class SumOverRoots(_OverRoots):
    """Σ f(r) over the roots. It is no `RootSum`, since SymPy's printers know one by that name."""

    __slots__ = ()
    operation = "sum"

    def ball(self, at: Point) -> Number:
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
        """A product for each irreducible factor of a rational body, made monic."""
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
        """The points at which the body is taken, each with its power."""
        return [(at.bind({self.body.variables[0]: root}), k) for root, k in self.roots.balls(at)]

    def ball(self, at: Point) -> Number:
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

    def ball(self, at: Point) -> Number:
        return residue_sum(self.body, self.roots.balls(at), at)

    def canonical(self) -> sympy.Expr:
        """All residues of a rational function add up to 0, so those at its own poles tell."""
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

    def ball(self, at: Point) -> Number:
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
    """One form for equal rational functions, so that proofs can tell them to be equal."""
    return factored(body) if is_rational_in(body, x) else body

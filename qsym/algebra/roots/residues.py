"""Residues at simple and repeated roots, by power series in ball arithmetic."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import sympy
from flint import acb, acb_series, ctx, fmpq

from qsym.algebra.precise import Imprecise, Number, Point, bounded
from qsym.algebra.roots.isolation import Located
from qsym.errors import TooLarge

MAX_ORDER = 1_000


def residue_sum(body: sympy.Lambda, roots: Located, at: Point) -> Number:
    """The sum of the residues of body(x)/∏(x − r)."""
    total = fmpq(0)
    for i, (root, order) in enumerate(roots):
        gaps = [(root - other, k) for j, (other, k) in enumerate(roots) if j != i]
        if order == 1:
            total += at.apply(body, root) / math.prod(gap**k for gap, k in gaps)
            continue
        if order > MAX_ORDER:
            raise TooLarge(f"A pole of order {order:,} is past the limit of {MAX_ORDER:,}.")
        with _terms(order):
            series = series_at(body, root, order, at)
            for gap, k in gaps:
                series *= _power(acb_series([gap, 1]), fmpq(-k))
            total += series[order - 1]
    return bounded(total)


def series_at(function: sympy.Lambda, centre: Number, length: int, at: Point) -> acb_series:
    with _terms(length):
        variables = {function.variables[0]: acb_series([centre, 1])}
        return _Taylor(at, variables, length)(function.expr)


@contextmanager
def _terms(count: int) -> Iterator[None]:
    before, ctx.cap = ctx.cap, count
    try:
        yield
    finally:
        ctx.cap = before


def _power(base: acb_series, exponent: Number) -> acb_series:
    whole = isinstance(exponent, fmpq) and exponent.q == 1
    if not (whole and exponent >= 0) and base[0].contains(0):
        raise ZeroDivisionError if base[0].is_zero() else Imprecise
    return base ** (int(exponent.p) if whole else acb(exponent))


class _Taylor:
    """Expressions as power series, given those of some variables."""

    def __init__(self, at: Point, variables: dict[sympy.Symbol, acb_series], length: int) -> None:
        self.at, self.variables, self.length = at, variables, length

    def __call__(self, expr: sympy.Expr) -> acb_series:
        if expr in self.variables:
            return self.variables[expr]
        if expr.free_symbols.isdisjoint(self.variables):
            return acb_series([self.at(expr)])
        if expr.is_Add or expr.is_Mul:
            first, *others = map(self, expr.args)
            return sum(others, first) if expr.is_Add else math.prod(others, start=first)
        if isinstance(expr, sympy.exp):
            return self(expr.args[0]).exp()
        if expr.is_Pow and expr.exp.free_symbols.isdisjoint(self.variables):
            return _power(self(expr.base), self.at(expr.exp))
        if hasattr(expr, "factors") and expr.roots.free_symbols.isdisjoint(self.variables):
            factors = (
                self.within(point)(expr.body.expr) ** k for point, k in expr.factors(self.at)
            )
            return math.prod(factors, start=acb_series([1]))
        return self.by_derivatives(expr)

    def within(self, at: Point) -> "_Taylor":
        return _Taylor(at, self.variables, self.length)

    def by_derivatives(self, expr: sympy.Expr) -> acb_series:
        ((x, series),) = self.variables.items()
        here, terms = self.at.bind({x: series[0]}), []
        for order in range(self.length):
            terms.append(here.ball(expr) / math.factorial(order))
            expr = expr.diff(x)
        return acb_series(terms)

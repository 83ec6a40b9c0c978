"""A product over roots as a polynomial in another variable, for methods that need coefficients."""

from typing import Any

import sympy

from qsym.algebra.precise import Number, Point
from qsym.algebra.roots.binding import bind, call
from qsym.algebra.roots.polynomials import degree_bound, is_polynomial
from qsym.algebra.roots.symmetric import RootProduct
from qsym.algebra.series.balls import series_at
from qsym.algebra.special import Special


def multiplied_out(expr: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """The expression with each product over roots that is a polynomial in `x` written as one."""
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

    def ball(self, at: Point) -> Number:
        polynomial, degree, power = self.args
        series = at.shared(polynomial, lambda: series_at(polynomial, 0, int(degree) + 1, at))
        return series[int(power)]

    def notation(self) -> tuple[Any, ...]:
        x = sympy.Dummy("x")
        return "[#^{#}] #", x, self.args[2], call(self.args[0], x)

"""Roots that are written out, with the operations of those that are not."""

from collections.abc import Iterable

import sympy

from qsym.algebra.roots.binding import call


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

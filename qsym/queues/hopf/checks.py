"""Obligations of the factorisation's steps."""

from dataclasses import dataclass
from itertools import islice
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.precise import Real, value_at
from qsym.algebra.rational import is_rational_in
from qsym.algebra.region import points
from qsym.algebra.roots import Roots
from qsym.algebra.roots.binding import call
from qsym.algebra.roots.polynomials import coefficients
from qsym.algebra.unknowns import instantiate
from qsym.formula import Obligation, Scope, Step, Verdict
from qsym.formula.obligations import judge, meaning

_MAX_TAILS = 200


@dataclass(frozen=True)
class Splits(Obligation):
    """``left = right``, given that a polynomial is the product of the factors of all its roots.

    These are 0 and the two sets, if their numbers add up to its degree.
    """

    left: Any
    right: Any
    variable: sympy.Symbol
    sets: tuple[Roots, Roots]

    def discharge(self, step: Step, before: Scope) -> Verdict:
        s, x, (one, other) = self.variable, sympy.Dummy("x"), self.sets
        left, right = (meaning(side, step, before) for side in (self.left, self.right))
        equation = call(one.equation, s)
        if one.equation == other.equation and is_rational_in(equation, s):
            terms = coefficients(equation, s)
            if terms[0] == 0 and one.size + other.size + 2 == len(terms):
                rest = (-1) ** other.size * equation / (terms[-1] * s * one.product(s - x, x))
                left, right = (
                    side.xreplace({other.product(x - s, x): rest}) for side in (left, right)
                )
        return judge(left, right, before.region)


@dataclass(frozen=True)
class SumsTails(Obligation):
    """The step gives the moment of this order of a count, as adding up its tails confirms.

    The sum is slow in heavy traffic, so it is taken at the lightest of a few points.
    """

    tail: Any
    order: int

    def discharge(self, step: Step, before: Scope) -> Verdict:
        n = sympy.Dummy("n", integer=True, nonnegative=True)
        tail, claimed = before.resolve(self.tail(n)), before.resolve(step.rhs)
        if claimed.has(AppliedUndef):
            tail, claimed = instantiate(sympy.Tuple(tail, claimed), 0)
        tried = islice(points(claimed.free_symbols, before.region), 4)
        point = min(tried, key=lambda point: value_at(claimed, point, 5))
        total, wanted = Real(0), value_at(claimed, point)
        for j in range(_MAX_TAILS):
            term = ((j + 1) ** self.order - j**self.order) * value_at(
                tail, {**point, n: sympy.S(j)}
            )
            total += term
            if term < 1e-13 * total:
                close = abs(total - wanted) < 1e-10 * total
                return (
                    Verdict("agrees")
                    if close
                    else Verdict("refuted", point, values=(wanted, total))
                )
        return Verdict("undecided")

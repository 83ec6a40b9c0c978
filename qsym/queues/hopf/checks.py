"""Obligations of the factorisation's steps."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Any

import mpmath
import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.precise import value_at
from qsym.algebra.rational import is_rational_in
from qsym.algebra.region import points
from qsym.algebra.roots import RootResidues, Roots
from qsym.algebra.roots.binding import call
from qsym.algebra.roots.polynomials import coefficients
from qsym.algebra.series import NotAnalytic, taylor
from qsym.algebra.unknowns import instantiate
from qsym.formula import Obligation, Scope, Step, Verdict
from qsym.formula.obligations import judge, meaning

_MAX_TAILS = 200


@dataclass(frozen=True)
class Termwise(Obligation):
    """Replacing each exponential of `source` by `image` of its rate gives `target`.

    The exponentials are e^(rt), or r^n if the variable is a whole number. With the image
    1/(s − r), this takes a tail back to its transform.
    """

    source: Any
    variable: sympy.Symbol
    image: sympy.Lambda
    target: Any

    def discharge(self, step: Step, before: Scope) -> Verdict:
        source, image, target = (
            meaning(x, step, before) for x in (self.source, self.image, self.target)
        )
        mapped = termwise(source, self.variable, lambda rate: call(image, rate))
        return judge(mapped, target, before.after(step, within=True).region)


def termwise(
    expr: sympy.Expr, t: sympy.Symbol, image: Callable[[sympy.Expr], sympy.Expr]
) -> sympy.Expr:
    if expr == 0:
        return expr
    if expr.is_Add and t in expr.free_symbols:
        return sympy.Add(*(termwise(term, t, image) for term in expr.args))
    weight, varying = expr.as_independent(t, as_Add=False)
    if varying.is_Add:
        return weight * termwise(varying, t, image)
    if isinstance(varying, RootResidues):
        x = sympy.Dummy("x")
        return weight * varying.roots.residues(termwise(call(varying.body, x), t, image), x)
    powers = [factor.as_base_exp() for factor in sympy.Mul.make_args(varying)]
    if t.is_integer:
        rate = sympy.Mul(*(base ** exponent.diff(t) for base, exponent in powers))
    else:
        rate = sympy.Add(*(exponent.diff(t) * sympy.log(base) for base, exponent in powers))
    return expr.xreplace({t: sympy.S.Zero}) * image(rate)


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
class HasMoment(Obligation):
    """The power series of a transform has this moment of this order."""

    transform: Any
    variable: sympy.Symbol
    order: int
    moment: Any

    def discharge(self, step: Step, before: Scope) -> Verdict:
        transform, moment = (meaning(x, step, before) for x in (self.transform, self.moment))
        try:
            term = taylor(transform, self.variable, 0, self.order, before.region)[-1]
        except NotAnalytic:
            return Verdict("undecided")
        return judge(moment, (-1) ** self.order * sympy.factorial(self.order) * term, before.region)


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
        total, wanted = mpmath.mpf(0), value_at(claimed, point)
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

"""Obligations of the factorisation's steps."""

from dataclasses import dataclass
from itertools import islice
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.arithmetic import Real
from qsym.algebra.integrals import exponential_terms
from qsym.algebra.inversion import invert_laplace
from qsym.algebra.precise import value_at
from qsym.algebra.rational import is_rational_in
from qsym.algebra.region import Values, points
from qsym.algebra.roots import Roots
from qsym.algebra.roots.binding import call
from qsym.algebra.roots.polynomials import coefficients
from qsym.algebra.special import Special
from qsym.algebra.substitution import substitute
from qsym.algebra.unknowns import instantiate
from qsym.formula import Obligation, Scope, Step, Verdict
from qsym.formula.obligations import judge, meaning

_MAX_TAILS = 200
_SMALL_ARGUMENT, _FIRST_TAILS = sympy.Rational(1, 100), 7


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
        tail, claimed = _concrete(before.resolve(self.tail(n)), before.resolve(step.rhs))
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


@dataclass(frozen=True)
class GeneratesTails(Obligation):
    """The step gives a count's generating function, as its first tails confirm at a small z."""

    tail: Any
    z: sympy.Symbol

    def discharge(self, step: Step, before: Scope) -> Verdict:
        n, z = sympy.Dummy("n", integer=True, nonnegative=True), _SMALL_ARGUMENT
        tail, pgf = _concrete(before.resolve(self.tail(n)), before.resolve(step.rhs))
        for point in islice(points(pgf.free_symbols - {self.z}, before.region), 1):
            point = {**point, self.z: z}
            tails = (value_at(tail, {**point, n: sympy.S(j)}) for j in range(_FIRST_TAILS))
            x, claimed = value_at(z), value_at(pgf, point)
            total = 1 - (1 - x) * sum(probability * x**j for j, probability in enumerate(tails))
            if abs(claimed - total) > 2 * x**_FIRST_TAILS:
                return Verdict("refuted", point, values=(claimed, total))
            return Verdict("agrees")
        return Verdict("undecided")


@dataclass(frozen=True)
class Outlasts(Obligation):
    """The step gives P(T > X + A₁ + ... + Aₙ), as a route without residues confirms for n = 1.

    The sum has a distribution function F made of terms tᵏe^(−pt), and E[F(T)] takes derivatives
    of T's transform. If the poles p or that transform have no closed form, it says nothing.
    """

    sojourn: Any
    first: Any
    interarrival: Any
    s: sympy.Symbol

    def discharge(self, step: Step, before: Scope) -> Verdict:
        s, t = self.s, sympy.Dummy("t", positive=True)
        claimed = meaning(step.lhs.func(1), step, before)
        exprs = _concrete(
            claimed, *map(before.resolve, (self.sojourn, self.first * self.interarrival / s))
        )
        for point in islice(points(exprs.free_symbols - {s}, before.region), 1):
            claimed, sojourn, transform = exprs
            cdf = invert_laplace(substitute(transform, point), s, t)
            terms = None if cdf.has(Special) else exponential_terms(cdf - 1, t)
            if terms is None or sojourn.has(sympy.Integral):
                return Verdict("agrees")
            parts = [
                value_at((-1) ** k * weight, {}, 30) * _derivative(sojourn, s, -rate, k, point)
                for weight, k, rate in terms
            ]
            mean, error = 1 + sum(parts), 1e-14 * (1 + sum(map(abs, parts)))
            found = value_at(claimed, point)
            if abs(found - mean) > error:
                return Verdict("refuted", point, values=(found, mean))
            return Verdict("agrees")
        return Verdict("undecided")


def _derivative(expr: sympy.Expr, s: sympy.Symbol, at: sympy.Expr, k: int, point: Values) -> Any:
    """The derivative of order k, to about 18 digits, as a difference quotient in high precision."""
    h = at / 10**20
    weights = ((-1) ** (k - j) * sympy.binomial(k, j) / h**k for j in range(k + 1))
    samples = (w * expr.xreplace({s: at + j * h}) for j, w in enumerate(weights))
    return value_at(sympy.Add(*samples), point, 20)


def _concrete(*exprs: sympy.Expr) -> sympy.Tuple:
    """The expressions with concrete distributions in place of general ones."""
    together = sympy.Tuple(*exprs)
    return instantiate(together, 0) if together.has(AppliedUndef) else together

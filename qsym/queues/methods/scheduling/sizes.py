"""Expectations over the job size S, whose distribution may have a density, atoms, or both."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import sympy

from qsym.algebra.conditions import relations
from qsym.algebra.integrals import antiderivative, integrate
from qsym.algebra.piecewise import Piece, in_order, joined, larger, pieces, smaller
from qsym.algebra.region import decide, sign
from qsym.algebra.series import NotAnalytic, limit
from qsym.algebra.tidy import tidy
from qsym.distributions import Distribution, atoms, finite_values, is_count, is_unknown, value_at
from qsym.errors import ModelError, NoClosedForm
from qsym.formula import Derivation, Obligation, Scope, Step, Verdict
from qsym.formula.obligations import judge

OfSize = Callable[[Any], sympy.Expr]


class Sizes:
    """A `General` distribution is taken to have a density. Bound variables are free in `d`."""

    def __init__(self, distribution: Distribution, d: Derivation) -> None:
        self.distribution, self.region = distribution, relations(d.conditions)
        is_listed = finite_values(distribution) is not None
        self.is_infinite_count = is_count(distribution) and not is_listed
        self.has_density = not is_count(distribution) and not is_listed
        self.atoms = atoms(distribution)
        self.is_smooth = self.has_density and not self.atoms
        self._names = [d.symbol(x).name for x in "xvwq"]

    def variable(self, depth: int, whole: bool = False) -> sympy.Symbol:
        """A bound variable for this depth of nesting."""
        facts = {"integer": True, "nonnegative": True} if whole else {"positive": True}
        return sympy.Symbol(self._names[depth], **facts)

    def density(self, x: sympy.Expr) -> sympy.Expr:
        return value_at(self.distribution, "pdf", x)

    def mass(self, n: sympy.Expr | int) -> sympy.Expr:
        return value_at(self.distribution, "pmf", n)

    def tail(self, u: sympy.Expr) -> sympy.Expr:
        """P(S > u)."""
        if self.has_density or self.is_infinite_count:
            return value_at(
                self.distribution, "sf", sympy.floor(u) if self.is_infinite_count else u
            )
        return sympy.Add(*(self._when(p, v > u) for v, p in self.atoms.items()))

    def off_atoms(self, u: sympy.Expr) -> sympy.Basic:
        """The condition that u is not an atom, so that T(u) is differentiable."""
        places = [sympy.floor(u)] if self.is_infinite_count else self.atoms
        return sympy.And(*(sympy.Ne(u, place) for place in places))

    def below(self, f: OfSize, u: sympy.Expr, strict: bool = False, depth: int = 0) -> sympy.Expr:
        """E[f(S); S ≤ u], or with `strict` E[f(S); S < u]."""
        if self.is_infinite_count:
            n, last = self.variable(depth, True), sympy.ceiling(u) - 1 if strict else sympy.floor(u)
            return sympy.Sum(f(n) * self.mass(n), (n, 0, last))
        terms = (self._when(p * f(v), v < u if strict else v <= u) for v, p in self.atoms.items())
        return sympy.Add(*terms) + self._integral(f, 0, u, depth)

    def above(self, f: OfSize, u: sympy.Expr, depth: int = 0) -> sympy.Expr:
        """E[f(S); S > u]."""
        if self.is_infinite_count:
            n = self.variable(depth, True)
            return sympy.Sum(f(n) * self.mass(n), (n, sympy.floor(u) + 1, sympy.oo))
        terms = (self._when(p * f(v), v > u) for v, p in self.atoms.items())
        return sympy.Add(*terms) + self._integral(f, u, sympy.oo, depth)

    def cut(self, k: int, u: sympy.Expr, depth: int = 0) -> sympy.Expr:
        """E[min(S, u)^k]."""
        if self.is_infinite_count:
            return self.below(lambda x: x**k, u, depth=depth) + u**k * self.tail(u)
        if not self.has_density:
            return sympy.Add(*(p * sympy.Min(v, u) ** k for v, p in self.atoms.items()))
        x = self.variable(depth)
        return integrate(k * x ** (k - 1) * self.tail(x), x, 0, u, self.region)

    def average(self, f: OfSize, x: sympy.Symbol) -> sympy.Expr:
        """E[f(S)], with its integral over x left unevaluated."""
        if self.is_infinite_count:
            n = self.variable(0, True)
            first = int(self.mass(0) == 0)
            return sympy.Sum(f(n) * self.mass(n), (n, first, sympy.oo))
        total = sympy.Add(*(p * f(v) for v, p in self.atoms.items()))
        return total + (self.over(f(x), self.density(x), x) if self.has_density else 0)

    def over(self, f: sympy.Expr, weight: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
        """The integral of f·weight, over the intervals where the weight is not 0."""
        try:
            parts = pieces(weight, x, sympy.S.Zero, sympy.oo, self.region)
        except NoClosedForm:
            return sympy.Integral(f * weight, (x, 0, sympy.oo))
        return sympy.Add(*(sympy.Integral(f * p.body, (x, p.low, p.high)) for p in parts))

    def up_to(self, f: sympy.Expr, x: sympy.Symbol, u: sympy.Expr) -> sympy.Expr:
        """The integral of f from 0 to u, piece by piece, since SymPy is slow to print a kink."""
        try:
            parts = pieces(f, x, sympy.S.Zero, sympy.oo, self.region)
        except NoClosedForm:
            parts = []
        if len(parts) < 2 or in_order((p.low for p in parts), self.region) is None:
            return sympy.Integral(f, (x, 0, u))
        found = []
        for low, high, body in parts:
            found.append(Piece(low, high, integrate(body, x, low, u, (*self.region, u > low))))
            if high is not sympy.oo:
                found.append(Piece(high, sympy.oo, integrate(body, x, low, high, self.region)))
        return joined(found, u, sympy.S.Zero, self.region)

    def by_cases(self, value: sympy.Expr, u: sympy.Symbol) -> sympy.Expr:
        """Replace each Min and Max of u and a breakpoint of the density by one list of cases."""
        extremes = [m for m in value.atoms(sympy.Min, sympy.Max) if m.has(u)]
        ends = {a for m in extremes for a in m.args if not a.has(u)}
        ordered = in_order(ends, self.region) if self.has_density and ends else None
        if ordered is None or value.has(sympy.Integral):
            return value
        cases = []
        for low, high in zip([0, *ordered], [*ordered, sympy.oo], strict=True):
            inside = (*self.region, *(c for c in (u > low, u < high) if c.is_Relational))
            case = value.replace(
                lambda e: isinstance(e, sympy.Min | sympy.Max),
                lambda e, inside=inside: reduce(
                    partial(smaller if e.func is sympy.Min else larger, region=inside), e.args
                ),
            )
            cases.append((tidy(case, self.region), True if high is sympy.oo else u < high))
        return sympy.Piecewise(*cases)

    def need_no_zero(self) -> None:
        if (self.mass(0) if self.is_infinite_count else self.atoms.get(0, 0)) != 0:
            raise ModelError(
                "A job of size 0 has no slowdown, and this service distribution has such jobs."
            )

    def mean_reciprocal(self) -> sympy.Expr:
        """E[1/S], which is infinite unless the density vanishes at 0."""
        x = self.variable(0)
        if self.has_density and not is_unknown(self.distribution):
            try:
                start = limit(self.density(x), x, 0, self.region)
            except NotAnalytic:
                start = sympy.S.Zero
            if start.is_infinite or sign(start, self.region) == 1:
                return sympy.oo
        return self.above(lambda v: 1 / v, sympy.S.Zero)

    def _integral(self, f: OfSize, low: Any, high: Any, depth: int) -> sympy.Expr:
        if not self.has_density:
            return sympy.S.Zero
        x = self.variable(depth)
        found = integrate(f(x) * self.density(x), x, low, high, self.region)
        return found.replace(sympy.Integral, _over_x)

    def _when(self, value: sympy.Expr, condition: sympy.Basic) -> sympy.Expr:
        known = decide(sympy.S(condition), self.region)
        return sympy.Piecewise((value, condition if known is None else known), (0, True))


def _over_x(body: sympy.Expr, *limits: Any) -> sympy.Expr:
    """Evaluate the tail integrals that a factor 1/x leaves: c·e^(−ax)/x^p, and rational ones."""
    x, low, high = limits[0]
    if len(limits) > 1 or high is not sympy.oo or low == 0:
        return sympy.Integral(body, *limits)
    if body.free_symbols == {x} and body.is_rational_function(x):
        found = antiderivative(sympy.apart(body, x), x)
        if found is not None:
            return limit(found, x, sympy.oo) - found.subs(x, low)
    total = sympy.S.Zero
    for term in sympy.Add.make_args(sympy.expand(body, power_exp=False)):
        weight, shape = term.as_independent(x, as_Add=False)
        order = -sympy.powsimp(shape).as_powers_dict()[x]
        top = sympy.powsimp(shape * x**order)
        if isinstance(top, sympy.exp) and not (rate := -top.args[0].diff(x)).has(x) and order != 0:
            total += weight * top.subs(x, 0) * low ** (1 - order) * sympy.expint(order, rate * low)
        else:
            total += integrate(term, x, low, high)
    return sympy.Integral(body, *limits) if total.has(sympy.Integral, sympy.oo) else total


@dataclass(frozen=True)
class IsIntegral(Obligation):
    """The step's value is an integral from 0 to the variable: it starts at 0, with this slope."""

    variable: sympy.Symbol
    slope: sympy.Expr

    def discharge(self, step: Step, before: Scope) -> Verdict:
        value, u = before.resolve(step.rhs), self.variable
        start = value.subs(u, 0).replace(sympy.Integral, _unless_empty)
        if start.has(sympy.nan, sympy.zoo):
            start = limit(value, u, 0, before.region)
        x = sympy.Dummy(u.name, positive=True)
        found = sympy.Tuple(value.subs(u, x).diff(x), start)
        wanted = sympy.Tuple(before.resolve(self.slope).subs(u, x), 0)
        return judge(found, wanted, before.region)


def _unless_empty(body: sympy.Expr, *limits: Any) -> sympy.Expr:
    return sympy.S.Zero if limits[-1][1] == limits[-1][2] else sympy.Integral(body, *limits)

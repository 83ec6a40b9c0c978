"""Moments: from the power series of a transform, or else from their definition."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import count
from typing import TYPE_CHECKING

import sympy
from sympy.functions.combinatorial.numbers import stirling

from qsym.algebra.names import name
from qsym.algebra.proof import is_zero
from qsym.algebra.series import taylor
from qsym.algebra.special import Special
from qsym.algebra.unknowns import derivative_at
from qsym.errors import ModelError, NoClosedForm, TooLarge
from qsym.formula import RIGHT, Equal, Formula, Obligation, Scope, Step, Verdict, value_of
from qsym.formula.obligations import judge

if TYPE_CHECKING:
    from qsym.distributions.base import Distribution

MAX_ORDER = 200


@dataclass(frozen=True)
class Begins(Obligation):
    """The step's polynomial is the start of the power series of its left side.

    With the denominator cleared, the difference and its first derivatives vanish at 0.
    """

    variable: sympy.Symbol
    order: int

    def discharge(self, step: Step, before: Scope) -> Verdict:
        x, whole, start = self.variable, before.resolve(step.lhs), before.resolve(step.rhs)
        claimed = [start.diff(x, k).subs(x, 0) / sympy.factorial(k) for k in range(self.order + 1)]
        if whole.has(Special, sympy.Piecewise, sympy.Sum, sympy.Integral):
            found = taylor(whole, x, 0, self.order, before.region)
            return judge(sympy.Tuple(*claimed), sympy.Tuple(*found), before.region)
        top, bottom = whole.as_numer_denom()
        below: list[sympy.Expr] = []
        for k in count():
            below.append(derivative_at(bottom, x, k, 0) / sympy.factorial(k))
            if len(below) == 1 and is_zero(below[0], before.region):
                below.clear()
            if len(below) > self.order:
                break
        powers = range(k - self.order, k + 1)
        above = [derivative_at(top, x, j, 0) / sympy.factorial(j) for j in powers]
        product = [sum(claimed[i] * below[j - i] for i in range(j + 1)) for j in range(len(above))]
        return judge(sympy.Tuple(*product), sympy.Tuple(*above), before.region)


def total_probability(law: Distribution) -> Formula:
    return law._define("moment", sympy.S.Zero, 1, "The probabilities sum to 1.")


def moment(law: Distribution, k: sympy.Expr) -> Formula:
    if law._is_atomic:
        return _from_atoms(law, k)
    if k.is_Integer:
        return from_transform(law, int(k))
    raise NoClosedForm("not yet")


def _from_atoms(law: Distribution, k: sympy.Expr) -> Formula:
    page = law._begin("moment", k)
    total = sympy.Add(*(p * value**k for value, p in law._atoms().items()))
    page.premise(law._name("moment", k), total, "Weight each value with its probability.")
    return page.result()


def from_transform(law: Distribution, k: int) -> Formula:
    if k > MAX_ORDER:
        raise TooLarge(f"A moment of order {k:,} is past the limit of {MAX_ORDER}.")
    page = law._begin("moment", sympy.Integer(k))
    role = "pgf" if law._is_count else "lst"
    x = law._variable(role)
    h = sympy.Symbol(law._free_name("h u")) if law._is_count else x
    near = page.recall(law._form(role), called=law._name(role, x)).subs(x, h + law._is_count * 1)
    region = tuple(c.relation for c in page.conditions)
    terms = [page.tidy(c) for c in taylor(page.resolve(near), h, 0, k, region)]
    start = sympy.Add(*(c * h**j for j, c in enumerate(terms)))
    reason = (
        f"Expand in powers of ${h}$, up to ${h}^{{{k}}}$." if k > 1 else f"Expand about ${h} = 0$."
    )
    page.derive(near, start, reason, Begins(h, k), relation="~")
    if law._is_count:
        value = sum(stirling(k, j) * sympy.factorial(j) * terms[j] for j in range(1, k + 1))
        reason = (
            f"The coefficient of ${h}^j$ is the $j$th factorial moment over $j!$; combine them."
        )
    else:
        value = (-1) ** k * sympy.factorial(k) * terms[k]
        reason = f"The coefficient of ${h}^k$ is $(-1)^k E[{law._label}^k]/k!$."
    if k == 1:
        reason = f"The mean is {'' if law._is_count else 'minus '}the coefficient of ${h}$."
    page.derive(
        law._name("moment", sympy.Integer(k)), page.tidy(value), reason, Equal(RIGHT, value)
    )
    return page.result()


def variance(law: Distribution) -> Formula:
    page, label = law._begin("variance"), name(f"Var[{law._label}]")
    first, second = (page.recall(law.moment(k)) for k in (1, 2))
    if value_of(law.moment(2)) is sympy.oo:
        page.premise(label, sympy.oo, "The second moment is infinite.")
        return page.result()
    page.premise(label, second - first**2, "The definition of the variance.")
    page.derive(label, page.tidy(label), "Put in the moments.")
    return page.result()


def scv(law: Distribution) -> Formula:
    page, label = law._begin("squared coefficient of variation"), name(f"c_{{{law._label}}}^2")
    if value_of(law.mean()) in (0, sympy.oo):
        raise ModelError(f"The mean of {law._subject} is {value_of(law.mean())}, so it has no scv.")
    mean, spread = page.recall(law.mean()), page.recall(law.variance())
    page.premise(label, spread / mean**2, "The variance, in units of the squared mean.")
    page.derive(label, page.tidy(label), "Put in the mean and the variance.")
    return page.result()

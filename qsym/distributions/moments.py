"""Moments: from the power series of a transform, or else from their definition."""

from __future__ import annotations

from typing import TYPE_CHECKING

import sympy
from sympy.functions.combinatorial.numbers import stirling

from qsym.algebra.conditions import nonnegative, relations
from qsym.algebra.names import name
from qsym.algebra.series import NotAnalytic, limit, taylor
from qsym.algebra.tidy import tidy
from qsym.distributions.obligations import Begins
from qsym.distributions.transforms import expectation
from qsym.errors import ModelError, TooLarge
from qsym.formula import RIGHT, Equal, Formula, value_of

if TYPE_CHECKING:
    from qsym.distributions.base import Distribution

MAX_ORDER = 200


def total_probability(law: Distribution) -> Formula:
    return law._define("moment", sympy.S.Zero, 1, "The probabilities sum to 1.")


def moment(law: Distribution, k: sympy.Expr) -> Formula:
    if law._is_atomic:
        return _from_atoms(law, k)
    if k.is_Integer and law._states("pgf" if law._is_count else "lst"):
        try:
            return from_transform(law, int(k))
        except NotAnalytic:
            if not any(map(law._states, ("pdf", "pmf", "sf", "cdf"))):
                return _from_derivative(law, int(k))
    return from_definition(law, k)


def from_definition(law: Distribution, k: sympy.Expr) -> Formula:
    page = law._begin("moment", k)
    page.assume(nonnegative(k, "the order of a moment"))
    return expectation(law, page, law._name("moment", k), lambda x: x**k, "a moment")


def _from_derivative(law: Distribution, k: int) -> Formula:
    """For a transform that has no power series, as when a moment is infinite."""
    page, role = law._begin("moment", sympy.Integer(k)), "pgf" if law._is_count else "lst"
    s = sympy.Symbol(law._variable("lst").name, positive=True)
    transform = law._cite(page, role)
    slope = (-1) ** k * page.resolve(transform.func(sympy.exp(-s) if law._is_count else s)).diff(
        s, k
    )
    value = page.tidy(limit(slope, s, 0, relations(page.conditions)))
    reason = f"The limit of $(-d/d{s})^{{{k}}} E[e^{{-{s} {law._label}}}]$ as ${s}$ falls to 0."
    page.premise(law._name("moment", sympy.Integer(k)), value, reason)
    return page.result()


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
    near = law._cite(page, role).subs(x, h + law._is_count * 1)
    region = relations(page.conditions)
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
        reason = (
            f"The coefficient of ${h}^{{{k}}}$ is ${'-' * (k % 2)}E[{law._label}^{{{k}}}]/{k}!$."
        )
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
    value = page.resolve(second)
    if isinstance(value, sympy.Piecewise) and value.args[-1].expr is sympy.oo:
        finite, when = value.args[0]
        mean = tidy(page.resolve(first), (*relations(page.conditions), when))
        cases = sympy.Piecewise((page.tidy(finite - mean**2), when), (sympy.oo, True))
        check = Equal(RIGHT, second - first**2, when)
        page.derive(label, cases, "Put in the moments, where the second is finite.", check)
    else:
        page.derive(label, page.tidy(label), "Put in the moments.")
    return page.result()


def scv(law: Distribution) -> Formula:
    page, label = law._begin("squared coefficient of variation"), name(f"c_{{{law._label}}}^2")
    if value_of(law.mean()) in (0, sympy.oo):
        raise ModelError(f"The mean of {law._subject} is {value_of(law.mean())}, so it has no scv.")
    mean, spread = page.recall(law.mean()), page.recall(law.variance())
    page.premise(label, spread / mean**2, "The variance, in units of the squared mean.")
    if value_of(law.variance()) is not sympy.oo:
        page.derive(label, page.tidy(label), "Put in the mean and the variance.")
    return page.result()

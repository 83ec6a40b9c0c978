"""Moments: from the power series of a transform, or else from their definition."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import sympy
from sympy.functions.combinatorial.numbers import stirling

from qsym.algebra.conditions import nonnegative, relations
from qsym.algebra.names import function, name
from qsym.algebra.series import NotAnalytic, limit, taylor
from qsym.algebra.tidy import tidy
from qsym.distributions.obligations import Begins
from qsym.distributions.transforms import expectation, has_law_in_time
from qsym.errors import ModelError, TooLarge
from qsym.formula import RIGHT, Equal, Formula, Obligation, Scope, Step, Tends, Verdict, value_of
from qsym.formula.obligations import judge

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
            if not has_law_in_time(law):
                return _from_derivative(law, int(k))
    return from_definition(law, k)


def from_definition(law: Distribution, k: sympy.Expr) -> Formula:
    page = law._begin("moment", k)
    page.assume(nonnegative(k, "the order of a moment"))
    return expectation(law, page, law._name("moment", k), lambda x: x**k, "a moment")


def _from_derivative(law: Distribution, k: int) -> Formula:
    """For a transform that has no power series, as when a moment is infinite."""
    order, s = sympy.Integer(k), sympy.Symbol(law._variable("lst").name, positive=True)
    page, power = law._begin("moment", order), law._label if k == 1 else f"{law._label}^{{{k}}}"
    transform = law._cite(page, "lst").func(s)
    damped = page.premise(
        function(f"E[{power} e^{{-#{law._label}}}]")(s),
        (-1) ** k * transform.diff(s, k),
        f"For ${s} > 0$ the transform may be differentiated under the expectation.",
    ).lhs
    page.derive(damped, page.resolve(damped), "Differentiate.")
    value = page.tidy(limit(page.resolve(damped), s, 0, relations(page.conditions)))
    reason = f"By monotone convergence, the moment is the limit as ${s}$ falls to 0."
    page.derive(law._name("moment", order), value, reason, Tends(damped, s, 0, RIGHT))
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
    h = law._letter("h u") if law._is_count else x
    near = law._cite(page, role).subs(x, 1 + h if law._is_count else h)
    region = relations(page.conditions)
    terms = [page.tidy(c) for c in taylor(page.resolve(near), h, 0, k, region)]
    start = sympy.Add(*(c * h**j for j, c in enumerate(terms)))
    reason = (
        f"Expand in powers of ${h}$, up to ${h}^{{{k}}}$." if k > 1 else f"Expand about ${h} = 0$."
    )
    page.derive(near, start, reason, Begins(h, k), relation="~")
    if law._is_count:
        value = sum(stirling(k, j) * sympy.factorial(j) * terms[j] for j in range(1, k + 1))
    else:
        value = (-1) ** k * sympy.factorial(k) * terms[k]
    moment = law._name("moment", sympy.Integer(k))
    check = _Differentiates(start, h, k, law._is_count)
    page.derive(moment, page.tidy(value), _read_off(law, h, k), check)
    return page.result()


@dataclass(frozen=True)
class _Differentiates(Obligation):
    """The step gives the moment that differentiating a transform's series at 0 gives: by −d/dh
    for a time, and by (1 + h)·d/dh for a count.
    """

    series: sympy.Expr
    h: sympy.Symbol
    order: int
    is_count: bool

    def discharge(self, step: Step, before: Scope) -> Verdict:
        x, total = sympy.Dummy("x"), sympy.S.Zero
        factor = sympy.Poly(1 + x if self.is_count else -1, x)
        for term in sympy.Add.make_args(self.series):
            coefficient, power = term.as_independent(self.h, as_Add=False)
            monomial = sympy.Poly(power.xreplace({self.h: x}), x)
            for _ in range(self.order):
                monomial = factor * monomial.diff()
            total += coefficient * monomial.eval(0)
        return judge(before.resolve(step.rhs), before.resolve(total), before.region)


def _read_off(law: Distribution, h: sympy.Symbol, k: int) -> str:
    """Where the series has the moment."""
    if k == 1:
        return f"The mean is {'' if law._is_count else 'minus '}the coefficient of ${h}$."
    if law._is_count:
        return f"The coefficient of ${h}^j$ is the $j$th factorial moment over $j!$; combine them."
    return f"The coefficient of ${h}^{{{k}}}$ is ${'-' * (k % 2)}E[{law._label}^{{{k}}}]/{k}!$."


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

"""Moments: from the power series of a transform, or else from their definition."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import sympy

from qsym.algebra.conditions import nonnegative, relations
from qsym.algebra.moments import moment_from_series
from qsym.algebra.names import function, name
from qsym.algebra.series import NotAnalytic, limit, taylor
from qsym.algebra.tidy import tidy
from qsym.distributions.obligations import Begins
from qsym.distributions.transforms import expectation, has_probabilities
from qsym.errors import ModelError, TooLarge
from qsym.formula import RIGHT, Equal, Formula, Obligation, Scope, Step, Tends, Verdict, value_of
from qsym.formula.obligations import judge

if TYPE_CHECKING:
    from qsym.distributions.base import Distribution

MAX_ORDER = 200


def moment(dist: Distribution, k: sympy.Expr) -> Formula:
    if dist._is_atomic:
        total = sympy.Add(*(p * value**k for value, p in dist._atoms().items()))
        return dist._define("moment", k, total, "Weight each value with its probability.")
    if k.is_Integer and dist._states("pgf" if dist._is_count else "lst"):
        try:
            return from_transform(dist, int(k))
        except NotAnalytic:
            if not has_probabilities(dist):
                return _from_derivative(dist, int(k))
    return from_definition(dist, k)


def from_definition(dist: Distribution, k: sympy.Expr) -> Formula:
    derivation = dist._begin("moment", k)
    derivation.assume(nonnegative(k, "the order of a moment"))
    return expectation(dist, derivation, dist._name("moment", k), lambda x: x**k, "a moment")


def _from_derivative(dist: Distribution, k: int) -> Formula:
    """A moment from a transform that has no power series, as when a moment is infinite."""
    order, s = sympy.Integer(k), sympy.Symbol(dist._variable("lst").name, positive=True)
    derivation = dist._begin("moment", order)
    power = dist._label if k == 1 else f"{dist._label}^{{{k}}}"
    transform = dist._cite(derivation, "lst").func(s)
    damped = derivation.premise(
        function(f"E[{power} e^{{-#{dist._label}}}]")(s),
        (-1) ** k * transform.diff(s, k),
        f"For ${s} > 0$ the transform may be differentiated under the expectation.",
    ).lhs
    derivation.derive(damped, derivation.resolve(damped), "Differentiate.")
    value = limit(derivation.resolve(damped), s, 0, relations(derivation.conditions))
    reason = f"By monotone convergence, the moment is the limit as ${s}$ falls to 0."
    check = Tends(damped, s, 0, RIGHT)
    derivation.derive(dist._name("moment", order), derivation.tidy(value), reason, check)
    return derivation.result()


def from_transform(dist: Distribution, k: int) -> Formula:
    if k > MAX_ORDER:
        raise TooLarge(f"A moment of order {k:,} is past the limit of {MAX_ORDER}.")
    derivation = dist._begin("moment", sympy.Integer(k))
    role = "pgf" if dist._is_count else "lst"
    x = dist._variable(role)
    h = derivation.symbol("h u") if dist._is_count else x
    near = dist._cite(derivation, role).subs(x, 1 + h if dist._is_count else h)
    region = relations(derivation.conditions)
    terms = [derivation.tidy(c) for c in taylor(derivation.resolve(near), h, 0, k, region)]
    start = sympy.Add(*(c * h**j for j, c in enumerate(terms)))
    reason = (
        f"Expand in powers of ${h}$, up to ${h}^{{{k}}}$." if k > 1 else f"Expand about ${h} = 0$."
    )
    derivation.derive(near, start, reason, Begins(h, k), relation="~")
    value = moment_from_series(terms, counts=dist._is_count)
    moment = dist._name("moment", sympy.Integer(k))
    check = _Differentiates(start, h, k, dist._is_count)
    derivation.derive(moment, derivation.tidy(value), _read_off(dist, h, k), check)
    return derivation.result()


@dataclass(frozen=True)
class _Differentiates(Obligation):
    """The step's moment is what differentiating the transform's series at h = 0 gives.

    The operator is −d/dh for a time, and (1 + h)·d/dh for a count.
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


def _read_off(dist: Distribution, h: sympy.Symbol, k: int) -> str:
    """The sentence that says how the moment is read off the series."""
    if k == 1:
        return f"The mean is {'' if dist._is_count else 'minus '}the coefficient of ${h}$."
    if dist._is_count:
        return (
            f"The coefficient of ${h}^j$ is the $j$th factorial moment divided by $j!$. "
            "Stirling numbers convert these to the moment."
        )
    return f"The coefficient of ${h}^{{{k}}}$ is ${'-' * (k % 2)}E[{dist._label}^{{{k}}}]/{k}!$."


def variance(dist: Distribution) -> Formula:
    derivation, label = dist._begin("variance"), name(f"Var[{dist._label}]")
    first, second = (derivation.recall(dist.moment(k)) for k in (1, 2))
    if value_of(dist.moment(2)) is sympy.oo:
        derivation.premise(label, sympy.oo, "The second moment is infinite.")
        return derivation.result()
    derivation.premise(label, second - first**2, "The definition of the variance.")
    value = derivation.resolve(second)
    if isinstance(value, sympy.Piecewise) and value.args[-1].expr is sympy.oo:
        finite, when = value.args[0]
        mean = tidy(derivation.resolve(first), (*relations(derivation.conditions), when))
        cases = sympy.Piecewise((derivation.tidy(finite - mean**2), when), (sympy.oo, True))
        check = Equal(RIGHT, second - first**2, when)
        reason = "Substitute the moments, where the second is finite."
        derivation.derive(label, cases, reason, check)
        return derivation.result()
    return derivation.conclude("Substitute the moments.")


def scv(dist: Distribution) -> Formula:
    derivation = dist._begin("squared coefficient of variation")
    label = name(f"c_{{{dist._label}}}^2")
    if value_of(dist.mean()) in (0, sympy.oo):
        raise ModelError(
            f"The mean of {dist._subject} is {value_of(dist.mean())}, so it has no scv."
        )
    mean, spread = derivation.recall(dist.mean()), derivation.recall(dist.variance())
    derivation.premise(label, spread / mean**2, "The variance, in units of the squared mean.")
    if value_of(dist.variance()) is sympy.oo:
        return derivation.result()
    return derivation.conclude("Substitute the mean and the variance.")

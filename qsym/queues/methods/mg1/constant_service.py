"""M/D/1: the transform of the wait is a geometric series, which is inverted term by term."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import sympy

from qsym.algebra.distribution_names import law_name
from qsym.algebra.inversion import invert_laplace
from qsym.algebra.names import function
from qsym.algebra.rational import cancel, fraction
from qsym.distributions import TITLES, constant_value, formula_for
from qsym.formula import Derivation, Formula, Obligation, Scope, Step, Verdict, reserve, value_of
from qsym.formula.obligations import judge
from qsym.queues.methods.mg1.erlang_sum import ABOVE, BELOW, NAMED, ErlangSum

if TYPE_CHECKING:
    from qsym.queues.methods.mg1.solver import MG1

Sources = dict[str, Callable[[sympy.Symbol], Formula]]
_OfWait = Callable[[sympy.Expr], sympy.Expr]
_CDF, _SF = function("P(W <= #)"), function("P(W > #)")


def _summand(total: sympy.Expr) -> tuple[sympy.Expr, sympy.Symbol]:
    (inner,) = total.atoms(sympy.Sum)
    return total.xreplace({inner: inner.function}), inner.variables[0]


@dataclass(frozen=True)
class IsGeometricSeries(Obligation):
    """The terms have a constant ratio r, and the left side is the first term over 1 − r."""

    def discharge(self, step: Step, before: Scope) -> Verdict:
        term, k = _summand(before.resolve(step.rhs))
        first, ratio = term.subs(k, 0), term.subs(k, 1) / term.subs(k, 0)
        found = sympy.Tuple(term.subs(k, k + 1), first / (1 - ratio))
        return judge(found, sympy.Tuple(term * ratio, before.resolve(step.lhs)), before.region)


@dataclass(frozen=True)
class CrossesLevels(Obligation):
    """Term by term, the sum solves F′(t) = λ(F(t) − F(t − D)), and it starts at 1 − λD."""

    rate: sympy.Expr
    length: sympy.Expr

    def discharge(self, step: Step, before: Scope) -> Verdict:
        (t,), rate, length = step.lhs.args, before.resolve(self.rate), before.resolve(self.length)
        term, k = _summand(before.resolve(step.rhs))
        first, later = term.subs(k, 0), term.subs(k, k + 1)
        found = sympy.Tuple(first, later.diff(t), later.subs(t, (k + 1) * length))
        start = (1 - rate * length) * sympy.exp(rate * t)
        wanted = sympy.Tuple(start, rate * (later - term.subs(t, t - length)), 0)
        return judge(found, wanted, before.region)


class ConstantService:
    """Closed forms for the wait, the sojourn and the number, all from P(W ≤ t)."""

    def __init__(self, queue: MG1) -> None:
        self.queue, self.length = queue, sympy.S(constant_value(queue.model.service))

    def wait(self) -> Sources:
        reason = (
            "By the level-crossing theorem, the work crosses the level $t$ downwards as often as "
            "arrivals make it cross upwards."
        )
        densities = self._sources("W", "the waiting time", reason, pdf=self._crossings)
        return {"cdf": self._wait_cdf, "sf": self._wait_sf, **densities}

    def sojourn(self) -> Sources:
        length = self.length
        return self._sources(
            "T",
            "the sojourn time",
            "The sojourn time is the wait plus the constant service time.",
            cdf=lambda t: _CDF(t - length),
            sf=lambda t: _SF(t - length),
            pdf=lambda t: sympy.Piecewise((0, t - length < 0), (self._crossings(t - length), True)),
        )

    def number(self) -> Sources:
        length = self.length
        return self._sources(
            "N",
            "the number in the system",
            "More than $n$ customers are present when the work exceeds $n$ service times. By "
            "PASTA, the work has the distribution of the wait.",
            cdf=lambda n: _CDF(n * length),
            sf=lambda n: _SF(n * length),
            pmf=lambda n: _SF((n - 1) * length) - _SF(n * length),
        )

    def _wait_cdf(self, t: sympy.Symbol) -> Formula:
        mg1 = self.queue.chain("Distribution function of the waiting time")
        d = mg1.d
        reserve(d, t)
        s, k = d.symbol("s"), d.symbol("k", integer=True, nonnegative=True)
        transform, delay = mg1.wait(s) / s, mg1.service(s)
        length = d.abbreviate("D", self.length, "The service time.")
        d.premise(delay, sympy.exp(-s * length), "Every service takes the same time.")

        top, bottom = fraction(d.tidy(transform, delay))
        plain, weight = bottom.subs(delay, 0), bottom.diff(delay)
        top, plain, weight = (cancel(part / plain.diff(s)) for part in (top, plain, weight))
        pole = 1 / plain ** (k + 1)
        term = (-weight) ** k * pole * sympy.exp(-k * length * s)
        reason = "The distribution function has this transform; expand it as a geometric series."
        d.derive(transform, top * sympy.Sum(term, (k, 0, sympy.oo)), reason, IsGeometricSeries())

        inverse = invert_laplace(pole, s, t).replace(sympy.gamma, lambda x: sympy.factorial(x - 1))
        since = t - k * length
        term = sympy.Mul(weight, -since) ** k * (inverse / t**k).subs(t, since)
        d.derive(
            _CDF(t),
            top * sympy.Sum(term, (k, 0, sympy.floor(t / length))),
            "Invert term by term: each is a multiple pole, delayed by $k$ service times.",
            CrossesLevels(mg1.lam, length),
        )
        # The same sum, as the object that can be evaluated without cancellation.
        stable = ErlangSum(d.resolve(s - plain), self.length, t, BELOW)
        d.derive(_CDF(t), stable, "In the model's parameters, this is Erlang's formula.")
        return d.result()

    def _wait_sf(self, t: sympy.Symbol) -> Formula:
        d, below = Derivation("Tail of the waiting time"), self.queue.wait().cdf(t)
        d.premise(_SF(t), 1 - d.recall(below), "The events are complementary.")
        d.derive(_SF(t), value_of(below).on(ABOVE), "Substitute it.")
        return d.result()

    def _crossings(self, level: sympy.Expr) -> sympy.Expr:
        """The density of the wait: the rate at which arrivals lift the work past this level."""
        return self.queue.rate * (_SF(level - self.length) - _SF(level))

    def _sources(self, label: str, subject: str, reason: str, **values: _OfWait) -> Sources:
        """The sources of results that are written in P(W ≤ t) or P(W > t)."""

        def source(role: str, x: sympy.Symbol) -> Formula:
            title, value = TITLES[role], values[role](x)
            d, name = Derivation(f"{title} of {subject}"), law_name(role, label, x)
            d.recall(formula_for(self.queue.wait(), "sf" if value.has(_SF) else "cdf"))
            d.premise(name, value, reason)
            value = d.resolve(name)
            if len(tails := value.atoms(ErlangSum)) > 1:
                value = value.xreplace({tail: tail.on(NAMED) for tail in tails})
            d.derive(name, value, "Substitute Erlang's formula.")
            return d.result()

        return {role: partial(source, role) for role in values}

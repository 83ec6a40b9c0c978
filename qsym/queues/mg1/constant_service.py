"""M/D/1: the transform of the wait is a geometric series, which is inverted term by term."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import sympy

from qsym.algebra.names import function
from qsym.algebra.rational import cancel, fraction
from qsym.distributions import constant_value, exponential_rate
from qsym.formula import Derivation, Formula, Obligation, Scope, Step, Verdict
from qsym.formula.obligations import judge
from qsym.queues.mg1.erlang_sum import ErlangSum

if TYPE_CHECKING:
    from qsym.queues.mg1.solver import MG1

Sources = dict[str, Callable[[sympy.Symbol], Formula]]
_CDF, _SF = function("P(W <= #)"), function("P(W > #)")


def _summand(total: sympy.Expr) -> tuple[sympy.Expr, sympy.Symbol]:
    (inner,) = total.atoms(sympy.Sum)
    return total.xreplace({inner: inner.function}), inner.variables[0]


@dataclass(frozen=True)
class Geometric(Obligation):
    """The terms have a constant ratio, and the first over 1 minus the ratio is the left side."""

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


def wait_cdf(queue: MG1, t: sympy.Symbol) -> Formula:
    page, length = queue.sheet("Distribution function of the waiting time"), _length(queue)
    page.taken.add(t.name)
    s, k = page.symbol("s"), page.symbol("k", integer=True, nonnegative=True)
    wait = queue.write_wait(page, s)
    length = page.abbreviate("D", length, "The service time.")
    page.premise(page.service(s), sympy.exp(-s * length), "Every service takes the same time.")
    delay = sympy.Dummy()
    top, bottom = fraction(page.neat(wait / s, page.service(s)).xreplace({page.service(s): delay}))
    plain, weight = bottom.subs(delay, 0), bottom.diff(delay)
    top, plain, weight = (cancel(part / plain.diff(s)) for part in (top, plain, weight))
    shifted = (-weight) ** k * sympy.exp(-k * length * s) / plain ** (k + 1)
    reason = "The distribution function has this transform; expand it as a geometric series."
    page.derive(wait / s, top * sympy.Sum(shifted, (k, 0, sympy.oo)), reason, Geometric())
    pole, since = s - plain, t - k * length
    term = sympy.Mul(weight, -since) ** k * sympy.exp(pole * since) / sympy.factorial(k)
    page.derive(
        _CDF(t),
        top * sympy.Sum(term, (k, 0, sympy.floor(t / length))),
        "Invert term by term: each is a multiple pole, delayed by $k$ service times.",
        CrossesLevels(page.lam, length),
    )
    page.derive(
        _CDF(t), _erlang(queue, t, False), "In the model's own terms, this is Erlang's formula."
    )
    return page.result()


def wait_sources(queue: MG1) -> Sources:
    def sf(t: sympy.Symbol) -> Formula:
        page = Derivation("Tail of the waiting time", queue.conditions)
        page.premise(_SF(t), 1 - page.recall(queue.wait().cdf(t)), "The events are complementary.")
        page.derive(_SF(t), _erlang(queue, t, True), "Put it in.")
        return page.result()

    def pdf(t: sympy.Symbol) -> Formula:
        drop = _SF(t - _length(queue)) - _SF(t)
        reason = (
            "The workload crosses the level $t$ downwards as often as an arrival lifts it past."
        )
        return _from_wait(
            queue,
            "Density of the waiting time",
            function("f_{W}(#)")(t),
            _rate(queue) * drop,
            reason,
        )

    return {"cdf": lambda t: wait_cdf(queue, t), "sf": sf, "pdf": pdf}


def sojourn_sources(queue: MG1) -> Sources:
    length, reason = _length(queue), "A sojourn is a wait and the constant service time."

    def shifted(
        title: str, template: str, of_wait: Callable[..., sympy.Expr]
    ) -> Callable[..., Formula]:
        return lambda t: _from_wait(
            queue,
            f"{title} of the sojourn time",
            function(template)(t),
            of_wait(t - length),
            reason,
        )

    def density(x: sympy.Expr) -> sympy.Expr:
        return sympy.Piecewise((0, x < 0), (_rate(queue) * (_SF(x - length) - _SF(x)), True))

    return {
        "cdf": shifted("Distribution function", "P(T <= #)", _CDF),
        "sf": shifted("Tail", "P(T > #)", _SF),
        "pdf": shifted("Density", "f_{T}(#)", density),
    }


def number_sources(queue: MG1) -> Sources:
    length = _length(queue)
    reason = "More than $n$ are present when the work exceeds that of $n$ services."

    def counted(
        title: str, template: str, of_wait: Callable[..., sympy.Expr]
    ) -> Callable[..., Formula]:
        return lambda n: _from_wait(
            queue, f"{title} of the number in the system", function(template)(n), of_wait(n), reason
        )

    return {
        "cdf": counted("Distribution function", "P(N <= #)", lambda n: _CDF(n * length)),
        "sf": counted("Tail", "P(N > #)", lambda n: _SF(n * length)),
        "pmf": counted(
            "Probabilities", "P(N = #)", lambda n: _SF((n - 1) * length) - _SF(n * length)
        ),
    }


def _from_wait(queue: MG1, title: str, name: sympy.Expr, value: sympy.Expr, reason: str) -> Formula:
    """A result that is written in the wait's distribution function or its tail."""
    page, wait = Derivation(title, queue.conditions), queue.wait()
    known = wait._form("sf" if value.has(_SF) else "cdf")
    page.recall(known)
    page.premise(name, value, reason)
    value = page.resolve(name)
    if len(tails := value.atoms(ErlangSum)) > 1:
        value = value.xreplace({tail: ErlangSum(*tail.args[:3], 2) for tail in tails})
    page.derive(name, value, "Put in Erlang's formula.")
    return page.result()


def _erlang(queue: MG1, t: sympy.Expr, upper: bool) -> sympy.Expr:
    return ErlangSum(_rate(queue), _length(queue), t, int(upper))


def _rate(queue: MG1) -> sympy.Expr:
    return exponential_rate(queue.model.arrivals)


def _length(queue: MG1) -> sympy.Expr:
    return constant_value(queue.model.service)

"""M/D/1: Erlang's formula for the wait, and the sojourn and the number that follow from it.

The transform of the wait is a geometric series, which is inverted term by term. The result is an
alternating sum that cancels badly in doubles, so `ErlangSum` evaluates it in other ways.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import sympy
from flint import acb, arb, ctx, fmpq

from qsym.algebra.arithmetic import Imprecise, Number, working_bits
from qsym.algebra.distribution_names import quantity_name
from qsym.algebra.inversion import invert_laplace
from qsym.algebra.letters import free_symbol
from qsym.algebra.names import function
from qsym.algebra.precise import Point
from qsym.algebra.rational import cancel, fraction
from qsym.algebra.special import Array, Floats, Special
from qsym.distributions import TITLES, constant_value, formula_for
from qsym.formula import Derivation, Formula, Obligation, Scope, Step, Verdict, reserve, value_of
from qsym.formula.obligations import judge

if TYPE_CHECKING:
    from qsym.queues.methods.mg1.solver import MG1

Sources = dict[str, Callable[[sympy.Symbol], Formula]]
_OfWait = Callable[[sympy.Expr], sympy.Expr]
_CDF, _SF = function("P(W <= #)"), function("P(W > #)")
BELOW, ABOVE, NAMED = range(3)
"""A `NAMED` tail is shown as P(W > t), for use inside a larger formula."""
_WRITTEN_OUT = 12
"""The most terms that `closed_form` lists; with more it keeps the sum sign."""
_FAR = 150
"""Beyond this many service times, the residues of the transform converge faster than the sum."""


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
        d, below = Derivation("Tail of the waiting time", ()), self.queue.wait().cdf(t)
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
            d, name = Derivation(f"{title} of {subject}", ()), quantity_name(role, label, x)
            d.recall(formula_for(self.queue.wait(), "sf" if value.has(_SF) else "cdf"))
            d.premise(name, value, reason)
            value = d.resolve(name)
            if len(tails := value.atoms(ErlangSum)) > 1:
                value = value.xreplace({tail: tail.on(NAMED) for tail in tails})
            d.derive(name, value, "Substitute Erlang's formula.")
            return d.result()

        return {role: partial(source, role) for role in values}


class ErlangSum(Special):
    """``ErlangSum(rate, service, t, side)`` is P(W ≤ t) on the side `BELOW`, and else P(W > t)."""

    __slots__ = ()

    def on(self, side: int) -> ErlangSum:
        return ErlangSum(*self.args[:3], side)

    def expansion(self) -> sympy.Expr:
        rate, length, t, upper = self.args
        k = free_symbol("k j i", self, integer=True, nonnegative=True)
        mean = sympy.Mul(rate, k * length - t)
        term = mean**k * sympy.exp(sympy.Mul(rate, t - k * length)) / sympy.factorial(k)
        below = (1 - rate * length) * sympy.Sum(term, (k, 0, sympy.floor(t / length)))
        return 1 - below if upper else below

    def closed_form(self) -> sympy.Expr | None:
        last, whole = sympy.floor(self.args[2] / self.args[1]), self.expansion()
        if not last.is_Integer:
            return whole
        if last < 0:
            return sympy.sign(self.args[3])
        if last >= _WRITTEN_OUT:
            return None
        (total,) = whole.atoms(sympy.Sum)
        terms = (total.function.subs(total.variables[0], k) for k in range(last + 1))
        return whole.xreplace({total: sympy.Add(*terms)})

    def notation(self) -> tuple[Any, ...] | sympy.Expr:
        return ("P(W > #)", self.args[2]) if self.args[3] == NAMED else self.expansion()

    def legend(self) -> tuple[Any, ...] | None:
        if self.args[3] != NAMED:
            return None
        rate, length = self.args[:2]
        x = free_symbol("x", rate, length)
        return "$P(W > #) = #$.", x, ErlangSum(rate, length, x, ABOVE)

    def eval_arb(self, at: Point) -> Number:
        rate, length, t, upper = self.args
        load, x = at(rate) * at(length), at(t) / at(length)
        if at.compare(t, sympy.S.Zero) < 0:
            return fmpq(int(upper != BELOW))
        load, x = acb(load).real, acb(x).real
        if x > max(_FAR, ctx.prec // 8) and load > 0:
            tail = _by_poles(load, x)
            return acb(tail if upper else 1 - tail)
        last = max(int(x.mid().floor().unique_fmpz()), 0)
        with working_bits(ctx.prec + 8 * last):
            load, x = acb(at(rate) * at(length)).real, acb(at(t) / at(length)).real
            below = (1 - load) * sum(_term(load * (k - x), k) for k in range(last + 1))
            return acb(1 - below if upper else below)

    def eval_float(self, at: Floats) -> tuple[Array, Array]:
        import numpy

        from qsym.queues.methods.mg1.erlang_floats import wait_tails

        rate, length, t, upper = self.args
        load, x = numpy.broadcast_arrays(at(rate * length), at(t / length))
        tail = wait_tails(load.astype(float).ravel(), x.astype(float).ravel()).reshape(x.shape)
        logs = -numpy.log(numpy.maximum(tail, 1e-320))
        error = (2 * abs(x) + 2) * at.error(rate * length) + (logs + 1) * (
            at.error(t / length) + 8e-16
        )
        error = numpy.where(tail == 0, 1e-15, error + 2e-15)
        return (tail, error) if upper else (1 - tail, error * tail / (1 - tail) + 2e-16)

    def costly(self, at: Point) -> bool:
        return False

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr | None:
        """In time, by the level-crossing equation F′(t) = λ(F(t) − F(t − D))."""
        rate, length, t, upper = self.args
        if rate.has(x) or length.has(x):
            return None
        return rate * (self - ErlangSum(rate, length, t - length, upper)) * t.diff(x)


def _term(mean: arb, k: int) -> arb:
    return (mean**k if k else 1) * (-mean).exp() / arb.fac_ui(k)


def _by_poles(load: arb, x: arb) -> Any:
    """The tail as a sum of residues at the poles ρ + W_k(−ρe^(−ρ)), where W is Lambert's function.

    The terms fall as k^(−x), which bounds the remainder.
    """
    argument = acb(-load * (-load).exp())

    def residue(branch: int) -> acb:
        w = argument.lambertw(branch)
        return (load - 1) * ((load + w) * x).exp() / (1 + w)

    total = residue(-1).real
    for branch in range(1, 100_000):
        term = residue(branch)
        if not (term.is_finite() and total.is_finite()):
            break
        total += 2 * term.real
        rest = 4 * (branch + 10) * term.abs_upper()
        if rest < total.abs_upper() * arb(2) ** -ctx.prec:
            return total + arb(0, rest.upper())
    raise Imprecise

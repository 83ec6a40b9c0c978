"""The number in the system as a continuous quantity: a fluid, or a fluid with noise."""

from dataclasses import dataclass
from typing import Any

import sympy

from qsym.algebra.conditions import merge, nonnegative, positive, require
from qsym.algebra.exact import exact
from qsym.algebra.incomplete import NormalCdf
from qsym.algebra.integrals import integrate
from qsym.algebra.linear import solve
from qsym.algebra.names import function, name
from qsym.algebra.rational import cancel
from qsym.algebra.series import limit
from qsym.algebra.text import number_text
from qsym.distributions import Derived, Deterministic, Distribution
from qsym.errors import ModelError
from qsym.formula import (
    RIGHT,
    Derivation,
    Equal,
    Formula,
    Holds,
    Obligation,
    Scope,
    Solves,
    Step,
    Table,
    Verdict,
    at_argument,
    conditions_of,
    name_of,
    value_of,
)
from qsym.formula.obligations import judge
from qsym.formula.render.page import Displayed, Page, Paragraph
from qsym.formula.verdict import weakest
from qsym.queues.bounds.increment import Streams, some_randomness


class _Flow(Displayed):
    def __init__(self, streams: Streams) -> None:
        self._streams = streams

    def _drift(self, page: Derivation) -> sympy.Expr:
        gap, service = self._streams.means
        rate = 1 / gap - self._streams.model.servers / service
        reason = "The arrivals less the services per unit of time, while the system is busy."
        return page.define(self._letter("m", "d"), rate, reason, real=True)

    def _letter(self, *letters: str, avoid: Any = ()) -> str:
        taken = {x.name for law in self._streams.laws.values() for x in law._symbols}
        taken |= {x.name for x in (*self._streams.model.servers.free_symbols, *avoid)}
        return next(c for c in (*letters, letters[0] + "''") if c not in taken)

    def _start(self, page: Derivation, start: Any) -> sympy.Expr:
        start = exact(start, "the number at the start")
        page.assume(nonnegative(start, "the number at the start"))
        return start


class Fluid(_Flow):
    """A queue whose arrivals and services are steady streams. Its results are approximations."""

    def number(self, time: Any, start: Any = 0) -> Formula:
        """The number in the system after this time, at any load."""
        page = self._streams.page("Number in the fluid model", order=1, steady=False)
        start = self._start(page, start)
        t = sympy.Symbol(self._letter("t", "u", avoid=start.free_symbols), nonnegative=True)
        level = self._level(page, t, start)
        reason = "The system stays empty once it has drained."
        page.premise(function("N(#)")(t), sympy.Max(0, page.tidy(level)), reason, relation="~")
        return at_argument(page.result(), t, time)

    def growth_rate(self) -> Formula:
        """By how many customers the overloaded queue grows per unit of time."""
        page = self._streams.page("Growth of the overloaded queue", order=1, steady=False)
        gap, service = self._streams.means
        capacity = self._streams.model.servers / service
        try:
            page.assume(require(capacity, "<", 1 / gap, "for an overload"))
        except ModelError:
            raise ModelError(
                f"The queue does not grow: its load is {number_text(self._streams.load)}, "
                "not above 1. Ask for draining_time."
            ) from None
        reason = "In overload the system is never empty."
        page.premise("dN/dt", page.resolve(self._drift(page)), reason, relation="~")
        return page.result()

    def draining_time(self, start: Any) -> Formula:
        """The time until a backlog of `start` customers is gone."""
        page = self._streams.page("Time to drain a backlog", order=1)
        t, end = sympy.Symbol(self._letter("t", "u"), nonnegative=True), name("T")
        level = self._level(page, t, self._start(page, start))
        (time,) = solve([page.resolve(level.func(end))], [end]).values()
        check = Equal(level.func(RIGHT), 0)
        page.derive(end, page.tidy(time), "It ends when the level is 0.", check, relation="~")
        return page.result()

    def _level(self, page: Derivation, t: sympy.Symbol, start: sympy.Expr) -> sympy.Expr:
        drift, level = self._drift(page), function("L(#)")
        slope = page.premise(level(t).diff(t), drift, "Take the streams to be steady.")
        value = start + integrate(drift, sympy.Dummy("u"), 0, t)
        checks = Solves(slope), Equal(level(0), start)
        return page.derive(level(t), value, "Integrate from the level at the start.", *checks).lhs

    def _page(self) -> Page:
        return [Paragraph("A fluid model, with number, growth_rate and draining_time.")]


@dataclass(frozen=True)
class Starts(Obligation):
    """As the time falls to 0, the step's distribution function becomes a jump at `start`."""

    start: sympy.Expr

    def discharge(self, step: Step, before: Scope) -> Verdict:
        (x, t), d = step.lhs.args, sympy.Dummy("d", positive=True)
        sides = [(self.start + d, 1)] + [(self.start / (1 + d), 0)] * (self.start != 0)
        region = (*before.region, *([self.start > 0] if self.start != 0 else []))
        law = step.rhs
        limits = ((limit(law.subs(x, place), t, 0, region), jump) for place, jump in sides)
        return weakest(judge(found, sympy.S(jump), region) for found, jump in limits)


@dataclass(frozen=True)
class Satisfies(Obligation):
    """The step's function makes the two sides equal, whatever the drift and the spread are."""

    left: sympy.Expr
    right: sympy.Expr

    def discharge(self, step: Step, before: Scope) -> Verdict:
        alone = Scope((), [step])
        return judge(alone.resolve(self.left), alone.resolve(self.right), ())


class Diffusion(_Flow):
    """A queue whose number is a Brownian motion that is reflected at 0: an approximation."""

    def drift(self) -> Formula:
        """The mean change of the number per unit of time, while the system is not empty."""
        page = self._streams.page("Drift of the diffusion", order=1, steady=False)
        self._drift(page)
        return page.result()

    def variance_rate(self) -> Formula:
        """The variance of that change, over a long time."""
        page = self._streams.page("Variance of the diffusion", steady=False)
        means, variances = self._streams.cite_means(page), self._streams.cite_variances(page)
        step = page.premise(
            self._letter("sigma", "v") + "^2",
            sum(variance / mean**3 for mean, variance in zip(means, variances, strict=True)),
            "By the central limit theorem, a renewal stream adds the variance of its gaps over "
            "their cubed mean per unit of time.",
        )
        return self._streams.conclude(page, step)

    def number(self, time: Any = None, start: Any = 0) -> Distribution:
        """The law of the number after this time, at any load; with no time, in the steady state."""
        if time is None or exact(time, "the time") is sympy.oo:
            page = self._begin("Steady state of the diffusion", steady=True)[0]
            return self._law("the number in the diffusion", page.conditions, self._stationary)
        page, time = self._begin("", steady=False)[0], exact(time, "the time")
        start = self._start(page, start)
        if time == 0:
            return Deterministic(start)
        conditions = merge(page.conditions, positive(time, "the time"))
        return self._law(
            "the number in the diffusion", conditions, lambda x: self._transient(x, time, start)
        )

    def _law(self, subject: str, conditions: Any, cdf: Any) -> Distribution:
        return Derived("N", subject, conditions, kind="approximation", atoms=dict, cdf=cdf)

    def _begin(self, title: str, steady: bool) -> tuple[Derivation, sympy.Expr, sympy.Expr]:
        page, noise = self._streams.page(title, steady=steady), self.variance_rate()
        drift = self._drift(page)
        page.assume(merge(conditions_of(noise), some_randomness(value_of(noise))))
        reason = "Its square is the variance that arrivals and services add per unit of time."
        spread = sympy.sqrt(value_of(noise))
        return (
            page,
            drift,
            page.define(self._letter("sigma", "v"), spread, reason, positive=True) ** 2,
        )

    def _exponent(self, page: Derivation, drift: sympy.Expr, noise: sympy.Expr) -> sympy.Expr:
        r = name(self._letter("r", "kappa"))
        characteristic = -drift * r + noise * r**2 / 2
        (root,) = solve([cancel(characteristic / r)], [r]).values()
        reason = f"Besides constants, $e^{{{r} x}}$ is the solution that does not change in time."
        return page.derive(r, root, reason, Equal(characteristic, 0)).lhs

    def _stationary(self, x: sympy.Symbol) -> Formula:
        page, drift, noise = self._begin("Steady state of the diffusion", steady=True)
        cdf = function("P(N <= #)")
        balance = page.premise(
            noise * cdf(x).diff(x, 2) / 2,
            drift * cdf(x).diff(x),
            "The forward equation of the diffusion, with no change in time.",
        )
        r = self._exponent(page, drift, noise)
        page.derive(
            cdf(x),
            1 - sympy.exp(page.tidy(r) * x),
            "Combine the two so that it is 0 at the barrier and tends to 1.",
            Solves(balance),
            Equal(cdf(0), 0),
            Holds(r, "<", 0),
            Equal(RIGHT + sympy.exp(r * x), 1),
            relation="~",
        )
        return page.result()

    def _transient(self, x: sympy.Symbol, time: sympy.Expr, start: sympy.Expr) -> Formula:
        page, drift, noise = self._begin("Transient law of the diffusion", steady=False)
        self._start(page, start)
        t = sympy.Symbol(
            self._letter("t", "u", "tau", avoid={x, *start.free_symbols}), positive=True
        )
        cdf, free = function("F(#, #)"), function("G(#, #)")

        def forward(law: Any) -> tuple[sympy.Expr, sympy.Expr]:
            return law(x, t).diff(t), noise * law(x, t).diff(x, 2) / 2 - drift * law(x, t).diff(x)

        reason = f"The forward equation for $F({x}, {t}) = P(N({t}) <= {x})$."
        equation = page.premise(*forward(cdf), reason)
        page.derive(
            free(x, t),
            NormalCdf((x - start - drift * t) / sympy.sqrt(noise * t)),
            "With no barrier the number would be normal.",
            Satisfies(*forward(free)),
            Starts(start),
        )
        r = self._exponent(page, drift, noise)
        image = sympy.exp(page.tidy(r) * x) * page.steps[-2].rhs.subs(x, -x)
        page.derive(
            cdf(x, t),
            page.steps[-2].rhs - image,
            "Subtract its mirror image, weighted by that solution, so that it is 0 at the barrier.",
            Satisfies(equation.lhs, equation.rhs),
            Satisfies(cdf(0, t), sympy.S.Zero),
            Starts(start),
            relation="~",
        )
        return at_argument(page.result(), t, time)

    def _page(self) -> Page:
        rows = [("drift", self.drift()), ("variance_rate", self.variance_rate())]
        cells = [(label, name_of(formula), formula) for label, formula in rows]
        return Table(("Measure", "Symbol", "Value"), cells, "A diffusion model")._page()

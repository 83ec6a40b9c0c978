"""The number in the system as a continuous level: the fluid model and the diffusion model.

The fluid arrives and leaves in steady streams. The diffusion adds noise, which makes it a Brownian
motion that is reflected at 0. Its transient distribution follows by the method of images.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy

from qsym.algebra.conditions import merge, nonnegative, positive, require
from qsym.algebra.exact import exact
from qsym.algebra.incomplete import NormalCdf
from qsym.algebra.integrals import integrate
from qsym.algebra.linear import solve
from qsym.algebra.names import function
from qsym.algebra.rational import cancel
from qsym.algebra.series import limit
from qsym.algebra.text import number_text
from qsym.distributions import Derived, Deterministic, Distribution, Normal, value_at
from qsym.distributions.obligations import Satisfies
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
    Verdict,
    at_argument,
    conditions_of,
    value_of,
)
from qsym.formula.obligations import judge
from qsym.formula.render.page import Displayed, Page, Paragraph
from qsym.formula.table import measures_table
from qsym.formula.verdict import weakest
from qsym.queues.methods.bounds.moments import (
    WITH_MOMENTS,
    assumptions,
    cite_means,
    cite_variances,
    load_of,
    means_of,
    some_randomness,
)
from qsym.queues.model import QueueModel


class Flow(Displayed):
    """What the fluid and the diffusion share."""

    def __init__(self, model: QueueModel) -> None:
        self._model = model

    def _drift(self, d: Derivation) -> sympy.Expr:
        interarrival, service = means_of(self._model)
        rate = 1 / interarrival - self._model.servers / service
        reason = "The drift is the arrival rate minus the service rate of the busy system."
        return d.define(d.symbol("m d", real=True), rate, reason)

    def _start(self, d: Derivation, start: Any) -> sympy.Expr:
        start = exact(start, "the number at the start")
        d.assume(nonnegative(start, "the number at the start"))
        return start


class Fluid(Flow):
    """A queue whose arrivals and services are steady streams. Its results are approximations."""

    def number(self, time: Any, start: Any = 0) -> Formula:
        """The number in the system after this time, at any load."""
        d = Derivation("Number in the fluid model", assumptions(self._model, order=1, steady=False))
        start = self._start(d, start)
        t = d.symbol("t u", nonnegative=True)
        level = self._level(d, t, start)
        reason = "The system stays empty once it has drained."
        d.premise(function("N(#)")(t), sympy.Max(0, d.tidy(level)), reason, relation="~")
        return at_argument(d.result(), t, time)

    def growth_rate(self) -> Formula:
        """By how many customers the overloaded queue grows per unit of time."""
        d = Derivation(
            "Growth of the overloaded queue", assumptions(self._model, order=1, steady=False)
        )
        interarrival, service = means_of(self._model)
        capacity = self._model.servers / service
        try:
            d.assume(require(capacity, "<", 1 / interarrival, "for an overload"))
        except ModelError:
            raise ModelError(
                f"The queue does not grow: its load is {number_text(load_of(self._model))}, "
                "not above 1. Ask for draining_time."
            ) from None
        reason = "In overload the system is never empty."
        d.premise("dN/dt", d.resolve(self._drift(d)), reason, relation="~")
        return d.result()

    def draining_time(self, start: Any) -> Formula:
        """The time until a backlog of `start` customers is gone."""
        d = Derivation("Time to drain a backlog", assumptions(self._model, order=1))
        start = self._start(d, start)
        level, end = self._level(d, d.symbol("t u", nonnegative=True), start), d.symbol("T")
        (time,) = solve([d.resolve(level.func(end))], [end]).values()
        check = Equal(level.func(RIGHT), 0)
        reason = "The backlog is gone when the level reaches 0."
        d.derive(end, d.tidy(time), reason, check, relation="~")
        return d.result()

    def _level(self, d: Derivation, t: sympy.Symbol, start: sympy.Expr) -> sympy.Expr:
        drift, level = self._drift(d), function("L(#)")
        reason = "Treat arrivals and departures as continuous flows."
        slope = d.premise(level(t).diff(t), drift, reason)
        value = start + integrate(drift, sympy.Dummy("u"), 0, t)
        checks = Solves(slope), Equal(level(0), start)
        return d.derive(level(t), value, "Integrate from the level at the start.", *checks).lhs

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
        distribution = step.rhs
        limits = ((limit(distribution.subs(x, place), t, 0, region), jump) for place, jump in sides)
        return weakest(judge(found, sympy.S(jump), region) for found, jump in limits)


class Diffusion(Flow):
    """A queue whose number is a Brownian motion that is reflected at 0: an approximation."""

    def drift(self) -> Formula:
        """The mean change of the number per unit of time, while the system is not empty."""
        d = Derivation("Drift of the diffusion", assumptions(self._model, order=1, steady=False))
        self._drift(d)
        return d.result()

    def variance_rate(self) -> Formula:
        """The variance of that change, over a long time."""
        d = Derivation("Variance of the diffusion", assumptions(self._model, steady=False))
        means, variances = cite_means(d, self._model), cite_variances(d, self._model)
        d.premise(
            f"{d.symbol('sigma v')}^2",
            sum(variance / mean**3 for mean, variance in zip(means, variances, strict=True)),
            "By the central limit theorem for renewal processes, arrivals and services each add, "
            "per unit of time, the variance of their intervals over the cube of the mean.",
        )
        return d.conclude(WITH_MOMENTS)

    def number(self, time: Any = None, start: Any = 0) -> Distribution:
        """The distribution of the number after this time, at any load; by default, stationary."""
        if time is None or exact(time, "the time") is sympy.oo:
            d = Derivation("Steady state of the diffusion", assumptions(self._model))
            self._assume_noise(d)
            return _number(d, self._stationary)
        d = Derivation(
            "Transient distribution of the diffusion", assumptions(self._model, steady=False)
        )
        time, start = exact(time, "the time"), self._start(d, start)
        self._assume_noise(d)
        if time == 0:
            return Deterministic(start)
        d.assume(positive(time, "the time"))
        return _number(d, lambda d, x: self._transient(d, x, time, start))

    def _assume_noise(self, d: Derivation) -> None:
        noise = self.variance_rate()
        d.assume(merge(conditions_of(noise), some_randomness(value_of(noise))))

    def _spread(self, d: Derivation) -> sympy.Expr:
        sigma = d.symbol("sigma v", positive=True)
        reason = f"Arrivals and services add the variance ${sigma}^2$ per unit of time."
        spread = sympy.sqrt(value_of(self.variance_rate()))
        return d.define(sigma, spread, reason)

    def _stationary(self, d: Derivation, x: sympy.Symbol) -> Formula:
        drift, noise = self._drift(d), self._spread(d) ** 2
        cdf, r = function("P(N <= #)"), d.symbol("r kappa")
        reason = "The forward (Fokker–Planck) equation of the diffusion, in the steady state."
        balance = d.premise(noise * cdf(x).diff(x, 2) / 2, drift * cdf(x).diff(x), reason)
        trial = sympy.exp(r * x)
        characteristic = cancel(_forward(trial, x, drift, noise) / trial)
        reason = f"The constants solve it, and so does the exponential with this rate ${r}$."
        d.derive(r, solve([cancel(characteristic / r)], [r])[r], reason, Equal(characteristic))
        d.derive(
            cdf(x),
            1 - sympy.exp(d.tidy(r) * x),
            "Combine the two solutions so that the result is 0 at the barrier and tends to 1.",
            Solves(balance),
            Equal(cdf(0), 0),
            Holds(r, "<", 0),
            Equal(RIGHT + trial, 1),
            relation="~",
        )
        return d.result()

    def _transient(
        self, d: Derivation, x: sympy.Symbol, time: sympy.Expr, start: sympy.Expr
    ) -> Formula:
        drift, spread = self._drift(d), self._spread(d)
        t, r = d.symbol("t tau", x, positive=True), d.symbol("r kappa")
        cdf, free = function("F(#, #)"), function("G(#, #)")

        def forward(distribution: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
            return distribution.diff(t), _forward(distribution, x, drift, spread**2)

        reason = "The forward equation for $F$, the distribution function of the number over time."
        equation = d.premise(*forward(cdf(x, t)), reason)
        normal = _normal(x, start + drift * t, spread * sympy.sqrt(t))
        reason = (
            "Without the barrier the number is normal, and its mean and variance are linear in "
            "time."
        )
        d.derive(free(x, t), normal, reason, Satisfies(*forward(free(x, t))), Starts(start))
        weight, mirrored = sympy.exp(r * x), normal.subs(x, -x)
        reason = "The method of images: subtract a weighted mirror image, so that $F$ is 0 at 0."
        d.premise(cdf(x, t), free(x, t) - weight * free(-x, t), reason)
        change, flow = forward(weight * mirrored)
        mark = sympy.Dummy()  # What multiplies the image itself must vanish.
        left_over = cancel((change - flow).replace(NormalCdf, lambda _: mark).diff(mark) / weight)
        reason = "The image solves the forward equation only with this weight."
        d.derive(r, solve([cancel(left_over / r)], [r])[r], reason, Equal(left_over))
        d.derive(
            cdf(x, t),
            normal - weight.subs(r, d.tidy(r)) * mirrored,
            "Substitute the free solution and the weight.",
            Satisfies(equation.lhs, equation.rhs),
            Satisfies(cdf(0, t), sympy.S.Zero),
            Starts(start),
            relation="~",
        )
        return at_argument(d.result(), t, time)

    def _page(self) -> Page:
        found = {"drift": self.drift(), "variance_rate": self.variance_rate()}
        return measures_table(found, "A diffusion model")._page()


def _number(d: Derivation, cdf: Callable[[Derivation, sympy.Symbol], Formula]) -> Distribution:
    return Derived(
        "N",
        "the number in the diffusion",
        d.conditions,
        kind="approximation",
        atoms=dict,
        cdf=lambda x: cdf(d.continued(d.title), x),
    )


def _forward(
    distribution: sympy.Expr, x: sympy.Symbol, drift: sympy.Expr, noise: sympy.Expr
) -> sympy.Expr:
    """How fast a distribution function changes, by the forward equation."""
    return noise * distribution.diff(x, 2) / 2 - drift * distribution.diff(x)


def _normal(x: sympy.Symbol, mean: sympy.Expr, deviation: sympy.Expr) -> sympy.Expr:
    """The normal distribution function, built from placeholders that need no conditions."""
    a, b = sympy.Dummy("a", real=True), sympy.Dummy("b", positive=True)
    return value_at(Normal(a, b), "cdf", x).xreplace({a: mean, b: deviation})

"""The number in the system as a fluid with noise: a Brownian motion that is reflected at 0.

Its law over time comes from that of the free motion by the method of images.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy

from qsym.algebra.conditions import merge, positive
from qsym.algebra.exact import exact
from qsym.algebra.incomplete import NormalCdf
from qsym.algebra.linear import solve
from qsym.algebra.names import function
from qsym.algebra.rational import cancel
from qsym.algebra.series import limit
from qsym.distributions import Derived, Deterministic, Distribution, Normal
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
from qsym.formula.render.page import Page
from qsym.formula.table import measures_table
from qsym.formula.verdict import weakest
from qsym.queues.methods.bounds.fluid import Flow
from qsym.queues.methods.bounds.increment import letter, some_randomness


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


class Diffusion(Flow):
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
            f"{letter(page, 'sigma v')}^2",
            sum(variance / mean**3 for mean, variance in zip(means, variances, strict=True)),
            "By the central limit theorem, a renewal stream adds the variance of its gaps over "
            "their cubed mean per unit of time.",
        )
        return self._streams.conclude(page, step)

    def number(self, time: Any = None, start: Any = 0) -> Distribution:
        """The law of the number after this time, at any load; with no time, in the steady state."""
        if time is None or exact(time, "the time") is sympy.oo:
            page = self._streams.page("Steady state of the diffusion")
            self._assume_noise(page)
            return _law(page, self._stationary)
        page = self._streams.page("Transient law of the diffusion", steady=False)
        time, start = exact(time, "the time"), self._start(page, start)
        self._assume_noise(page)
        if time == 0:
            return Deterministic(start)
        page.assume(positive(time, "the time"))
        return _law(page, lambda page, x: self._transient(page, x, time, start))

    def _assume_noise(self, page: Derivation) -> None:
        noise = self.variance_rate()
        page.assume(merge(conditions_of(noise), some_randomness(value_of(noise))))

    def _spread(self, page: Derivation) -> sympy.Expr:
        sigma = letter(page, "sigma v", positive=True)
        reason = f"Arrivals and services add the variance ${sigma}^2$ per unit of time."
        spread = sympy.sqrt(value_of(self.variance_rate()))
        return page.define(sigma, spread, reason)

    def _stationary(self, page: Derivation, x: sympy.Symbol) -> Formula:
        drift, noise = self._drift(page), self._spread(page) ** 2
        cdf, r = function("P(N <= #)"), letter(page, "r kappa")
        balance = page.premise(
            noise * cdf(x).diff(x, 2) / 2,
            drift * cdf(x).diff(x),
            "The forward equation of the diffusion, with no change in time.",
        )
        trial = sympy.exp(r * x)
        characteristic = cancel(_forward(trial, x, drift, noise) / trial)
        reason = f"Besides constants, the exponential with the rate ${r}$ solves it."
        page.derive(r, solve([cancel(characteristic / r)], [r])[r], reason, Equal(characteristic))
        page.derive(
            cdf(x),
            1 - sympy.exp(page.tidy(r) * x),
            "Combine the two so that it is 0 at the barrier and tends to 1.",
            Solves(balance),
            Equal(cdf(0), 0),
            Holds(r, "<", 0),
            Equal(RIGHT + trial, 1),
            relation="~",
        )
        return page.result()

    def _transient(
        self, page: Derivation, x: sympy.Symbol, time: sympy.Expr, start: sympy.Expr
    ) -> Formula:
        drift, spread = self._drift(page), self._spread(page)
        t, r = letter(page, "t tau", x, positive=True), letter(page, "r kappa")
        cdf, free = function("F(#, #)"), function("G(#, #)")

        def forward(law: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
            return law.diff(t), _forward(law, x, drift, spread**2)

        reason = "The forward equation for $F$, the distribution function of the number over time."
        equation = page.premise(*forward(cdf(x, t)), reason)
        normal = _normal(x, start + drift * t, spread * sympy.sqrt(t))
        reason = "With no barrier the number is normal, and its mean and variance grow steadily."
        page.derive(free(x, t), normal, reason, Satisfies(*forward(free(x, t))), Starts(start))
        weight, mirrored = sympy.exp(r * x), normal.subs(x, -x)
        reason = "The method of images: subtract a weighted mirror image, so that $F$ is 0 at 0."
        page.premise(cdf(x, t), free(x, t) - weight * free(-x, t), reason)
        change, flow = forward(weight * mirrored)
        mark = sympy.Dummy()  # What multiplies the image itself must vanish.
        left_over = cancel((change - flow).replace(NormalCdf, lambda _: mark).diff(mark) / weight)
        reason = "The image solves the forward equation only with this weight."
        page.derive(r, solve([cancel(left_over / r)], [r])[r], reason, Equal(left_over))
        page.derive(
            cdf(x, t),
            normal - weight.subs(r, page.tidy(r)) * mirrored,
            "Put both in.",
            Satisfies(equation.lhs, equation.rhs),
            Satisfies(cdf(0, t), sympy.S.Zero),
            Starts(start),
            relation="~",
        )
        return at_argument(page.result(), t, time)

    def _page(self) -> Page:
        found = {"drift": self.drift(), "variance_rate": self.variance_rate()}
        return measures_table(found, "A diffusion model")._page()


def _law(page: Derivation, cdf: Callable[[Derivation, sympy.Symbol], Formula]) -> Distribution:
    return Derived(
        "N",
        "the number in the diffusion",
        page.conditions,
        kind="approximation",
        atoms=dict,
        cdf=lambda x: cdf(page.continued(page.title), x),
    )


def _forward(law: sympy.Expr, x: sympy.Symbol, drift: sympy.Expr, noise: sympy.Expr) -> sympy.Expr:
    """How fast a distribution function changes, by the forward equation."""
    return noise * law.diff(x, 2) / 2 - drift * law.diff(x)


def _normal(x: sympy.Symbol, mean: sympy.Expr, deviation: sympy.Expr) -> sympy.Expr:
    """The distribution function. The law is built in plain letters, which need no conditions."""
    a, b = sympy.Dummy("a", real=True), sympy.Dummy("b", positive=True)
    return Normal(a, b)._value("cdf", x).xreplace({a: mean, b: deviation})

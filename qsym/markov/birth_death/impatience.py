"""The wait and the sojourn of customers who leave the queue after an exponential patience.

With j others waiting in front, one moves up at the rate cμ + jθ. The time V until a server would
be free is the sum of these stages, and the wait W is the lesser of V and the patience.
"""

from __future__ import annotations

from dataclasses import dataclass

import sympy

from qsym.algebra.names import function
from qsym.algebra.sums import Average, Ratio, Stretch, product
from qsym.algebra.sums.terms import at
from qsym.algebra.text import text
from qsym.formula import Equal, Formula, Obligation, Scope, Step, Verdict, value_of
from qsym.formula.obligations import judge
from qsym.markov.birth_death import measures
from qsym.markov.birth_death.measures import ONE, ZERO, accepted
from qsym.markov.birth_death.process import Span
from qsym.markov.birth_death.solution import Solution
from qsym.markov.birth_death.waits import Mixed

_DENSITY = function("f_{V}(#)")


@dataclass(frozen=True)
class _Fades(Obligation):
    """The step's value is 0 once this exponential is."""

    exponential: sympy.Expr

    def discharge(self, step: Step, before: Scope) -> Verdict:
        return judge(
            before.resolve(step.rhs.xreplace({self.exponential: ZERO})), ZERO, before.region
        )


class _Impatient(Mixed):
    @property
    def theta(self) -> sympy.Expr:
        return self.process.impatience

    @property
    def finding(self) -> str:
        pace, theta = text(self.pace), text(self.theta)
        return (
            f"With $j$ waiting in front, one moves up at rate ${pace} + {theta} j$ "
            f"and gives up at rate ${theta}$"
        )

    def served(self, s: sympy.Symbol) -> sympy.Expr:
        """E[exp(−sW); one is served], given the state that one finds."""
        j = sympy.Dummy("j", integer=True, nonnegative=True)
        rate = self.pace + j * self.theta
        return product(Ratio.of(rate / (rate + self.theta + s), j), ZERO, self.stages)

    def summed_waits(self) -> sympy.Expr:
        """E[W²]/2, given the state that one finds. From place i, E[W] is i/(cμ + iθ)."""
        i = self.process.index("i j l")
        waits = sympy.Sum(i / (self.pace + i * self.theta), (i, 1, self.stages))
        return waits / (self.pace + self.stages * self.theta)

    def transform(self, s: sympy.Symbol, then: sympy.Expr, at_once: sympy.Expr) -> Formula:
        """Of the wait and, for those who are served, a further time with the transform `then`."""
        gives_up = self.theta / (self.theta + s)
        return self.mixed(
            "lst", s, gives_up + (then - gives_up) * self.served(s), f"{self.finding}.", at_once
        )


class ImpatientWait(_Impatient):
    label, noun = "W", "waiting time"

    def moment(self, k: int) -> Formula | None:
        if k != 2:
            return measures.mean_wait(self.process) if k == 1 else None
        reason = f"{self.finding}; add up the mean waits from each place in front."
        return self.mixed("moment", 2, 2 * self.summed_waits(), reason)

    def lst(self, s: sympy.Symbol) -> Formula:
        return self.transform(s, ONE, ONE)

    def sf(self, t: sympy.Symbol) -> Formula:
        if self.process.last is sympy.oo and self.process.poisson_rate is not None:
            return self.integrated(t)
        i, patient = self.process.index("i j l"), sympy.exp(-self.theta * t)
        moves = sympy.rf(self.pace / self.theta, i) * (1 - patient) ** i / sympy.factorial(i)
        tail = patient * sympy.exp(-self.pace * t) * sympy.Sum(moves, (i, 0, self.stages - 1))
        reason = f"{self.finding}; the number of moves by ${t}$ is negative binomial."
        return self.mixed("sf", t, tail, reason)

    def integrated(self, t: sympy.Symbol) -> Formula:
        """Poisson arrivals: the densities of V add up to an exponential series."""
        process, c, j, theta = self.process, self.c, self.n - self.c, self.theta
        x, patient = self.pace / theta, sympy.exp(-theta * t)
        moves = sympy.rf(sympy.expand(x + 1), j) * (1 - patient) ** j / sympy.factorial(j)
        stages = self.pace * sympy.exp(-self.pace * t) * moves
        density, tail = _DENSITY(t), function("P(V > #)")(t)
        load = process.poisson_rate / theta
        envelope = sympy.exp(load * (1 - patient) - self.pace * t)

        def write(page: Solution) -> None:
            reason = f"{self.finding}; mix the densities of the time $V$ until a server is free."
            found = page.evaluate(
                page.premise(density, measures.over_arrivals(page, stages, c), reason)
            )
            b = next((name for name, meaning in page.loads.items() if meaning == load), load)
            constant = page.neat(at(found, t, 0) * sympy.exp(b) / (theta * b**x))
            checks = Equal(sympy.Derivative(tail, t), -density), _Fades(patient)
            page.derive(
                tail,
                constant * sympy.lowergamma(x, b * patient, evaluate=False),
                f"Integrate from ${t}$ on, in the variable ${text(b * patient)}$.",
                *checks,
            )
            reason = "One still waits if no server has become free and one's patience has lasted."
            label = page.premise(self.heading("sf", t)[0], patient * tail, reason).lhs
            page.derive(label, patient * page.steps[-2].rhs, "Put in the tail of $V$.")

        value = patient * envelope * process.average(accepted(process, patient**j, c))
        return self.written("sf", t, value, write)

    def pdf(self, t: sympy.Symbol) -> Formula:
        return self.from_tail("pdf", t, self.sf(t), lambda sf: -sf.diff(t), "Differentiate.")


class ImpatientSojourn(_Impatient):
    label, noun, has_atom = "T", "sojourn time", False

    def moment(self, k: int) -> Formula | None:
        if k != 2:
            return measures.mean_sojourn(self.process) if k == 1 else None
        i, own = self.process.index("i j l"), 2 / self.mu**2
        served = self.pace / (self.pace + self.stages * self.theta)
        passage = sympy.Sum(1 / (self.pace + i * self.theta), (i, 1, self.stages))
        weight = 2 * self.summed_waits() + served * (2 * passage / self.mu + own)
        reason = f"{self.finding}; square the wait and, for one who is served, the service with it."
        return self.mixed("moment", 2, weight, reason, own)

    def lst(self, s: sympy.Symbol) -> Formula:
        service = self.mu / (self.mu + s)
        return self.transform(s, service, service)

    def sf(self, t: sympy.Symbol) -> Formula | None:
        """Those who reach a server at time u do so at the rate exp(−θu) f_V(u), and stay at μ."""
        process, mu, theta = self.process, self.mu, self.theta
        if process.last is not sympy.oo or process.poisson_rate is None:
            return None
        waiting, load = ImpatientWait(process).sf(t), process.poisson_rate / theta
        served, patient = sympy.exp(-mu * t), sympy.exp(-theta * t)
        order, label = sympy.expand((self.pace + theta - mu) / theta), self.heading("sf", t)[0]

        def write(page: Solution) -> None:
            page.steps = list(waiting.steps)
            waits, density = page.steps[-1], _DENSITY(t)
            law = page.premise(
                sympy.Derivative(label, t),
                -mu * (label - waits.lhs) - theta * waits.lhs,
                f"Those in service leave at rate ${text(mu)}$, the others at ${text(theta)}$.",
            )
            b = next((name for name, meaning in page.loads.items() if meaning == load), load)
            start = page.resolve(at(density, t, 0), [*page.loads, page.p0])
            ends = [sympy.lowergamma(order, x, evaluate=False) for x in (b, b * patient)]
            later = page.neat(start * sympy.exp(b) / (theta * b**order)) * (ends[0] - ends[1])
            tail = waits.rhs + served * (1 - at(waits.rhs, t, 0) + later)
            checks = Equal(law.lhs, law.rhs), Equal(at(label, t, 0), 1)
            page.derive(label, tail, "Solve this linear equation, starting from 1.", *checks)

        def scaled(x: sympy.Expr) -> sympy.Expr:
            """exp(x) x^(−order) γ(order, x), as its series."""
            terms = Stretch(ZERO, sympy.oo, x / (self.n + order + 1))
            whole, first = Stretch(ZERO, sympy.oo, ONE), Stretch(ZERO, ZERO, order)
            return Average.of(self.n, [terms], [(0, whole)], [(0, first)])

        start = self.pace * process.average(Span(ONE, self.c, self.c))
        fading = sympy.exp(load * (1 - patient) - order * theta * t)
        later = start / theta * (scaled(load) - fading * scaled(load * patient))
        at_once = process.average(Span(ONE, None, self.c - 1))
        return self.written("sf", t, value_of(waiting) + served * (at_once + later), write)

    def cdf(self, t: sympy.Symbol) -> Formula | None:
        return None if self.sf(t) is None else super().cdf(t)

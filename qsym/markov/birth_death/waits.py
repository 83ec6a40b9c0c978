"""The wait and the sojourn of patient customers.

One who finds n ≥ c present waits for n − c + 1 departures, which come at the rate cμ. Every result
is that Erlang law, mixed over the state that an accepted arrival finds.
"""

from __future__ import annotations

from functools import cache

import sympy

from qsym.algebra.incomplete import GammaHead, GammaTail
from qsym.algebra.integrals import integrate
from qsym.algebra.memo import cached_property
from qsym.algebra.sums import gathered, size
from qsym.algebra.sums.terms import at
from qsym.algebra.text import text
from qsym.formula import RIGHT, Derivation, Equal, Formula, Holds, Solves, value_of
from qsym.markov.birth_death import arrivals, measures
from qsym.markov.birth_death.arrivals import P_WAIT, accepted, has_waiting_tail
from qsym.markov.birth_death.convolution import Convolution
from qsym.markov.birth_death.forms import in_abbreviations
from qsym.markov.birth_death.mixing import Mixed
from qsym.markov.birth_death.solution import Solution

ONE, ZERO = sympy.S.One, sympy.S.Zero


def _erlang_density(stages: sympy.Expr, rate: sympy.Expr, t: sympy.Expr) -> sympy.Expr:
    return rate * (rate * t) ** (stages - 1) * sympy.exp(-rate * t) / sympy.factorial(stages - 1)


class _Patient(Mixed):
    @property
    def finding(self) -> str:
        stages, pace = text(self.stages), text(self.pace)
        found = f"{self.n} >= {text(self.c)}"
        return f"One who finds ${found}$ waits for ${stages}$ departures at rate ${pace}$"

    def erlang_moment(self, k: int) -> sympy.Expr:
        return sympy.rf(self.stages, k) / self.pace**k


class Wait(_Patient):
    label, noun = "W", "waiting time"

    def moment(self, k: int) -> Formula:
        if k == 1:
            return measures.mean_wait(self.process)
        reason = f"{self.finding}; mix the moments of these Erlang laws."
        return self.mixed(self.quantity("moment", k), self.erlang_moment(k), reason)

    def lst(self, s: sympy.Symbol) -> Formula:
        transform = (self.pace / (self.pace + s)) ** self.stages
        reason = f"{self.finding}; the others do not wait."
        return self.mixed(self.quantity("lst", s), transform, reason, ONE)

    def pdf(self, t: sympy.Symbol) -> Formula:
        density = _erlang_density(self.stages, self.pace, t)
        return self.mixed(self.quantity("pdf", t), density, f"{self.finding}: an Erlang time.")

    def sf(self, t: sympy.Symbol) -> Formula:
        asked, process = self.quantity("sf", t), self.process
        if not has_waiting_tail(process):
            reason = f"{self.finding}, and still waits at ${t}$ if fewer have happened."
            return self.mixed(asked, GammaTail(self.stages, self.pace * t), reason)
        density, f = _erlang_density(self.stages, self.pace, t), self.quantity("pdf", t).name

        def write(page: Solution) -> None:
            found = self.write_mixture(page, f, density, f"{self.finding}: an Erlang time.")
            tail = page.forms.unmixed(page.forms.neat(-(found**2) / found.diff(t)))
            slope = Equal(sympy.Derivative(asked.name, t), -f)
            checks = slope, Equal(RIGHT * self.decay, f), Holds(self.decay, ">", 0)
            page.derive(asked.name, tail, f"Integrate from ${t}$ to $oo$.", *checks)

        later = gathered(arrivals.among_waiting(process, density) / self.decay, process.region)
        return asked.solved(self.prob_wait * later, write, self.conditions)

    @cached_property
    def decay(self) -> sympy.Expr:
        """The rate of the exponential that the density is, over a geometric tail."""
        t = sympy.Dummy("t", nonnegative=True)
        density = arrivals.among_waiting(self.process, _erlang_density(self.stages, self.pace, t))
        return gathered(-density.diff(t) / density, self.process.region)


class Sojourn(_Patient):
    label, noun, has_atom = "T", "sojourn time", False

    def moment(self, k: int) -> Formula:
        if k == 1:
            return measures.mean_sojourn(self.process)
        own = [sympy.factorial(j) / self.mu**j for j in range(k + 1)]
        both = sum(sympy.binomial(k, j) * own[k - j] * self.erlang_moment(j) for j in range(k + 1))
        reason = f"{self.finding}, and is then served."
        return self.mixed(self.quantity("moment", k), both, reason, own[k])

    def lst(self, s: sympy.Symbol) -> Formula:
        asked, waiting = self.quantity("lst", s), Wait(self.process).lst(s)
        service = self.mu / (self.mu + s)

        def write(page: Derivation) -> None:
            reason = "The wait and the service are independent."
            stated = page.premise(asked.name, page.recall(waiting) * service, reason)
            both = in_abbreviations(page, stated.rhs)
            if self.c == 1:
                both = min(both, gathered(both, (*self.process.region, s > 0)), key=size)
            page.derive(asked.name, both, "Put in the transform of the wait.")

        return asked.written(value_of(waiting) * service, write, self.conditions)

    def pdf(self, t: sympy.Symbol) -> Formula | None:
        if self.c == 1:
            return self._behind_all("pdf", t, _erlang_density(self.n + 1, self.mu, t))
        return super().pdf(t)

    def sf(self, t: sympy.Symbol) -> Formula:
        if has_waiting_tail(self.process):
            return self._after_exponential_wait(t)
        c, stages, served = self.c, self.stages, sympy.exp(-self.mu * t)
        alone = GammaTail(stages + 1, self.mu * t)
        if c == 1:
            return self._behind_all("sf", t, alone)
        in_service = served * _discounted_start()(stages, c / (c - 1), (c - 1) * self.mu * t)
        tail = GammaTail(stages, self.pace * t) + in_service
        if c not in self.process.sizes:
            tail = sympy.Piecewise((alone, sympy.Eq(c, 1)), (tail, True))
        reason = f"{self.finding}; at ${t}$ that one either still waits or is being served."
        return self.mixed(self.quantity("sf", t), tail, reason, served)

    def _behind_all(self, role: str, t: sympy.Symbol, given: sympy.Expr) -> Formula:
        """For one server."""
        process, asked = self.process, self.quantity(role, t)
        reason = f"One who finds ${self.n}$ present leaves after ${self.n} + 1$ services."

        def write(page: Solution) -> None:
            mixed = arrivals.over_arrivals(page, given, ZERO)
            page.evaluate(page.premise(asked.name, mixed, reason))

        value = process.average(accepted(process, given), accepted(process))
        return asked.solved(value, write, self.conditions)

    def _after_exponential_wait(self, t: sympy.Symbol) -> Formula:
        """The tail S obeys S′ = −μ (S − P(W > t)), which a convolution solves."""
        asked, waiting, mu = self.quantity("sf", t), Wait(self.process), self.mu
        served, both = sympy.exp(-mu * t), Convolution(waiting.decay, mu, t)

        def shown(waits: sympy.Expr) -> sympy.Expr:
            tail = served + waits * mu * both.closed_form()
            return gathered(tail, self.process.region) if self.c == 1 else tail

        def write(page: Derivation) -> None:
            tail, before = asked.name, page.recall(waiting.sf(t))
            reason = f"Those who have waited but not yet left are served at rate ${text(mu)}$."
            law = page.premise(sympy.Derivative(tail, t), -mu * (tail - before), reason)
            named = any(step.lhs == P_WAIT for step in page.steps)
            waits = P_WAIT if named else page.resolve(at(before, t, 0))
            reason = "Solve this linear equation, starting from 1."
            page.derive(tail, shown(waits), reason, Solves(law), Equal(at(tail, t, 0), 1))

        value = shown(self.prob_wait) if self.c == 1 else served + self.prob_wait * mu * both
        return asked.written(value, write, self.conditions)


@cache
def _discounted_start() -> sympy.Lambda:
    """E[exp(μW); W ≤ t] for an Erlang wait: times exp(−μt), the chance to be in service at t.

    It is a function of the stages, of cμ and of t, in the unit of time that makes cμ − μ = 1.
    """
    stages = sympy.Dummy("m", integer=True, positive=True)
    pace, t, u = (sympy.Dummy(letter, positive=True) for letter in "ctu")
    integral = integrate(_erlang_density(stages, pace, u) * sympy.exp((pace - 1) * u), u, 0, t)
    head = integral.xreplace({GammaTail(stages, t): 1 - GammaHead(stages, t)})
    return sympy.Lambda((stages, pace, t), sympy.powsimp(sympy.expand(head)))

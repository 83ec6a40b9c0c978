"""The wait and the sojourn, when equal servers take the customers in order of arrival.

One who finds n ≥ c present waits for n − c + 1 departures, which come at the rate cμ. Every result
is that Erlang law, mixed over the state that an accepted arrival finds.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy

from qsym.algebra.incomplete import GammaHead, GammaTail
from qsym.algebra.sums import gathered, size
from qsym.algebra.sums.terms import at
from qsym.algebra.text import text
from qsym.distributions import Deterministic, Distribution, Exponential
from qsym.errors import NoClosedForm
from qsym.formula import RIGHT, Equal, Formula, Holds, conditions_of, value_of
from qsym.markov.birth_death import measures
from qsym.markov.birth_death.convolution import Convolution
from qsym.markov.birth_death.laws import Variable
from qsym.markov.birth_death.measures import ONE, P_WAIT, ZERO, accepted, has_waiting_tail
from qsym.markov.birth_death.process import Process
from qsym.markov.birth_death.results import evident, result
from qsym.markov.birth_death.solution import Solution


def wait(process: Process) -> Distribution:
    from qsym.markov.birth_death.impatience import ImpatientWait

    if not process.has_queue:
        return _Nothing(process).law()
    _check(process, "wait")
    return (Wait if process.impatience == 0 else ImpatientWait)(process).law()


def sojourn(process: Process) -> Distribution:
    from qsym.markov.birth_death.impatience import ImpatientSojourn

    _check(process, "sojourn")
    if not process.has_queue:
        return _Service(process).law()
    return (_Sojourn if process.impatience == 0 else ImpatientSojourn)(process).law()


def _check(process: Process, what: str) -> None:
    if not process.has_equal_servers:
        raise NoClosedForm(
            f"The law of the {what} needs equal servers, that is a death rate min(n, c) * mu: with "
            f"other rates it depends on those who arrive later. mean_{what}() holds for any rates."
        )


class Mixed(Variable):
    """A time whose law is known given the state that the customer finds."""

    def __init__(self, process: Process) -> None:
        super().__init__(process)
        self.c, self.mu = process.servers, process.service_rate
        self.pace, self.stages = self.c * self.mu, self.n - self.c + 1
        """While all servers are busy: the rate of departures, and how many one has to wait for."""

    @property
    def finding(self) -> str:
        stages, pace = text(self.stages), text(self.pace)
        found = f"{self.n} >= {text(self.c)}"
        return f"One who finds ${found}$ waits for ${stages}$ departures at rate ${pace}$"

    def mixture(self, waiting: sympy.Expr, at_once: sympy.Expr = ZERO) -> sympy.Expr:
        """The mean of what is `waiting` for one who has to wait, and `at_once` for the others."""
        process, waits = self.process, value_of(measures.prob_wait(self.process))
        if has_waiting_tail(process):
            return waits * measures.among_waiting(process, waiting) + (1 - waits) * at_once
        weight = sympy.Piecewise((at_once, self.n < self.c), (waiting, True))
        if process.finiteness(accepted(process, weight)) != ():
            raise NoClosedForm(
                "The queue's tail falls as a power, and this moment may be infinite."
            )
        return process.average(accepted(process, weight), accepted(process))

    def write_mixture(
        self,
        page: Solution,
        label: sympy.Expr,
        waiting: sympy.Expr,
        at_once: sympy.Expr,
        reason: str,
    ) -> None:
        waits = ZERO
        if has_waiting_tail(self.process) or at_once != 0:
            waits = measures.write_prob_wait(page)
        mixed = (1 - waits) * at_once + measures.over_arrivals(page, waiting, self.c)
        page.evaluate(page.premise(label, mixed, reason), apart=(1 - waits) * at_once)

    def mixed(
        self, role: str, x: object, waiting: sympy.Expr, reason: str, at_once: sympy.Expr = ZERO
    ) -> Formula:
        label = self.heading(role, x)[0]

        def write(page: Solution) -> None:
            self.write_mixture(page, label, waiting, at_once, reason)

        return self.written(role, x, self.mixture(waiting, at_once), write)

    def written(
        self,
        role: str,
        x: object,
        value: sympy.Expr,
        write: Callable[..., None],
        solved: bool = True,
    ) -> Formula:
        needed = conditions_of(measures.prob_wait(self.process))
        return result(self.process, *self.heading(role, x), value, write, needed, solved)

    def sf(self, t: sympy.Symbol) -> Any:
        raise NotImplementedError

    def cdf(self, t: sympy.Symbol) -> Formula | None:
        tail = self.sf(t)
        return self.from_tail("cdf", t, tail, lambda sf: 1 - sf, "The complement.")

    def from_tail(
        self,
        role: str,
        t: sympy.Symbol,
        tail: Formula,
        change: Callable[..., sympy.Expr],
        reason: str,
    ) -> Formula:
        def write(page: Solution) -> None:
            page.steps = list(tail.steps)
            last = page.steps[-1]
            check = Equal(RIGHT, change(page.resolve(last.lhs)))
            page.derive(self.heading(role, t)[0], change(last.rhs), reason, check)

        return self.written(role, t, change(value_of(tail)), write, solved=False)

    def erlang_density(self, t: sympy.Symbol, stages: sympy.Expr) -> sympy.Expr:
        x = self.pace * t
        return self.pace * x ** (stages - 1) * sympy.exp(-x) / sympy.factorial(stages - 1)


class Wait(Mixed):
    label, noun = "W", "waiting time"

    def moment(self, k: int) -> Formula:
        if k == 1:
            return measures.mean_wait(self.process)
        moment = sympy.rf(self.stages, k) / self.pace**k
        return self.mixed(
            "moment", k, moment, f"{self.finding}; mix the moments of these Erlang laws."
        )

    def lst(self, s: sympy.Symbol) -> Formula:
        transform = (self.pace / (self.pace + s)) ** self.stages
        return self.mixed("lst", s, transform, f"{self.finding}; the others do not wait.", ONE)

    def pdf(self, t: sympy.Symbol) -> Formula:
        return self.mixed(
            "pdf", t, self.erlang_density(t, self.stages), f"{self.finding}: an Erlang time."
        )

    def sf(self, t: sympy.Symbol) -> Formula:
        if not has_waiting_tail(self.process):
            reason = f"{self.finding}, and still waits at ${t}$ if fewer have happened."
            return self.mixed("sf", t, GammaTail(self.stages, self.pace * t), reason)
        density, label = self.erlang_density(t, self.stages), self.heading("sf", t)[0]

        def write(page: Solution) -> None:
            f = self.heading("pdf", t)[0]
            self.write_mixture(page, f, density, ZERO, f"{self.finding}: an Erlang time.")
            tail = self.beyond(page.steps[-1].rhs, t, page)
            slope = Equal(sympy.Derivative(label, t), -f)
            checks = slope, Equal(RIGHT * self.decay, f), Holds(self.decay, ">", 0)
            page.derive(label, tail, f"Integrate from ${t}$ to $oo$.", *checks)

        waits = value_of(measures.prob_wait(self.process))
        return self.written("sf", t, waits * self.given_waiting(t), write)

    @property
    def decay(self) -> sympy.Expr:
        """The rate of the exponential that the density is, over a geometric tail."""
        t = sympy.Dummy("t", nonnegative=True)
        density = measures.among_waiting(self.process, self.erlang_density(t, self.stages))
        return gathered(-density.diff(t) / density, self.process.region)

    def given_waiting(self, t: sympy.Symbol) -> sympy.Expr:
        """P(W > t | W > 0), over a geometric tail."""
        density = measures.among_waiting(self.process, self.erlang_density(t, self.stages))
        return gathered(density / self.decay, self.process.region)

    def beyond(self, density: sympy.Expr, t: sympy.Symbol, page: Solution) -> sympy.Expr:
        return page.unmixed(page.neat(-(density**2) / density.diff(t)))


class _Sojourn(Mixed):
    label, noun, has_atom = "T", "sojourn time", False

    def moment(self, k: int) -> Formula:
        if k == 1:
            return measures.mean_sojourn(self.process)
        own = [sympy.factorial(j) / self.mu**j for j in range(k + 1)]
        terms = (
            sympy.binomial(k, j) * own[k - j] * sympy.rf(self.stages, j) / self.pace**j
            for j in range(k + 1)
        )
        return self.mixed(
            "moment", k, sympy.Add(*terms), f"{self.finding}, and is then served.", own[k]
        )

    def lst(self, s: sympy.Symbol) -> Formula:
        waiting, service = Wait(self.process).lst(s), self.mu / (self.mu + s)

        def write(page: Solution) -> None:
            label = self.heading("lst", s)[0]
            stated = page.premise(
                label, page.recall(waiting) * service, "The wait and the service are independent."
            )
            kept = [step.lhs for step in page.steps if step.abbreviation]
            both = page.resolve(stated.rhs, kept)
            if self.c == 1:
                both = min(both, gathered(both, (*self.process.region, s > 0)), key=size)
            page.derive(label, both, "Put in the transform of the wait.")

        return self.written("lst", s, value_of(waiting) * service, write, solved=False)

    def sf(self, t: sympy.Symbol) -> Formula:
        if has_waiting_tail(self.process):
            return self.convolved(t)
        c, stages, served = self.c, self.stages, sympy.exp(-self.mu * t)
        alone = GammaTail(stages + 1, self.mu * t)
        if c == 1:
            return self.behind_all("sf", t, alone)
        in_service = served * (c / (c - 1)) ** stages * GammaHead(stages, (c - 1) * self.mu * t)
        tail = GammaTail(stages, self.pace * t) + in_service
        if c not in self.process.sizes:
            tail = sympy.Piecewise((alone, sympy.Eq(c, 1)), (tail, True))
        reason = f"{self.finding}; at ${t}$ that one either still waits or is being served."
        return self.mixed("sf", t, tail, reason, served)

    def behind_all(self, role: str, t: sympy.Symbol, given: sympy.Expr) -> Formula:
        """For one server."""
        process = self.process
        reason = f"One who finds ${self.n}$ present leaves after ${self.n} + 1$ services."

        def write(page: Solution) -> None:
            mixed = measures.over_arrivals(page, given, ZERO)
            page.evaluate(page.premise(self.heading(role, t)[0], mixed, reason))

        return self.written(
            role, t, process.average(accepted(process, given), accepted(process)), write
        )

    def convolved(self, t: sympy.Symbol) -> Formula:
        """The tail S obeys S′ = −μ (S − P(W > t)), since those in service leave at the rate μ."""
        waiting, mu, region = Wait(self.process), self.mu, self.process.region
        served, both = sympy.exp(-mu * t), Convolution(waiting.decay, mu, t)

        def shown(waits: sympy.Expr) -> sympy.Expr:
            tail = served + waits * mu * both.closed_form()
            return gathered(tail, region) if self.c == 1 else tail

        def write(page: Solution) -> None:
            label, before = self.heading("sf", t)[0], page.recall(waiting.sf(t))
            law = page.premise(
                sympy.Derivative(label, t),
                -mu * (label - before),
                f"Those who have waited but not yet left are served at rate ${text(mu)}$.",
            )
            named = any(step.lhs == P_WAIT for step in page.steps)
            waits = P_WAIT if named else page.resolve(at(before, t, 0))
            checks = Equal(law.lhs, law.rhs), Equal(at(label, t, 0), 1)
            page.derive(
                label, shown(waits), "Solve this linear equation, starting from 1.", *checks
            )

        waits = value_of(measures.prob_wait(self.process))
        value = shown(waits) if self.c == 1 else served + waits * mu * both
        return self.written("sf", t, value, write, solved=False)

    def pdf(self, t: sympy.Symbol) -> Formula:
        if self.c == 1:
            return self.behind_all("pdf", t, self.erlang_density(t, self.n + 1))
        return self.from_tail("pdf", t, self.sf(t), lambda sf: -sf.diff(t), "Differentiate.")


class _Nothing(Variable):
    label, noun = "W", "waiting time"
    reason = "There is a server for everyone in the system, so nobody waits."

    def twin(self) -> Distribution:
        return Deterministic(0)

    def same(self, role: str, x: object) -> Formula:
        value = value_of(getattr(self.twin(), role)(x))
        return evident(self.process, *self.heading(role, x), value, self.reason)

    def moment(self, k: int) -> Formula:
        return self.same("moment", k)

    def lst(self, s: sympy.Symbol) -> Formula:
        return self.same("lst", s)

    def sf(self, t: sympy.Symbol) -> Formula:
        return self.same("sf", t)


class _Service(_Nothing):
    label, noun = "T", "sojourn time"
    reason = "Nobody waits, so a sojourn is one exponential service."

    def twin(self) -> Distribution:
        return Exponential(self.process.service_rate)

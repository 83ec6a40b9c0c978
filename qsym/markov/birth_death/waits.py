"""The waiting time and the sojourn time of patient customers.

A customer who finds n ≥ c present waits for n − c + 1 departures, which occur at the rate cμ.
Every result is that Erlang distribution, mixed over the state that an accepted arrival finds.
"""

from collections.abc import Callable
from functools import cache, partialmethod

import sympy

from qsym.algebra.arithmetic import Number
from qsym.algebra.incomplete import GammaHead, GammaTail
from qsym.algebra.integrals import integrate
from qsym.algebra.memo import cached_property
from qsym.algebra.precise import Point
from qsym.algebra.rational import cancel
from qsym.algebra.special import UNIT, Array, Floats, Special
from qsym.algebra.sums import gathered, size
from qsym.algebra.sums.terms import at
from qsym.algebra.text import text
from qsym.distributions import Deterministic, Distribution, Exponential
from qsym.errors import NoClosedForm
from qsym.formula import (
    RIGHT,
    Derivation,
    Equal,
    Formula,
    Holds,
    Solves,
    conditions_of,
    include,
    kept_names,
    value_of,
)
from qsym.markov.birth_death import measures
from qsym.markov.birth_death.measures import accepted, among_waiting, has_waiting_tail
from qsym.markov.birth_death.process import Process
from qsym.markov.birth_death.results import Quantity, RandomVariable
from qsym.markov.birth_death.sums import Sums

ZERO, ONE = sympy.S.Zero, sympy.S.One


class Mixed(RandomVariable):
    """A time whose distribution is known given the state that the customer finds.

    Equal servers take the customers in order of arrival. A subclass derives the tail.
    """

    def __init__(self, process: Process) -> None:
        super().__init__(process)
        self.c, self.mu = process.servers, process.service_rate
        self.pace, self.stages = self.c * self.mu, self.n - self.c + 1
        """The rate of departures while all servers are busy, and how many an arrival waits for."""
        self.prob_wait = value_of(measures.prob_wait(process))
        self.conditions = conditions_of(measures.prob_wait(process))

    def mixed(
        self,
        asked: Quantity,
        waiting: sympy.Expr,
        reason: str,
        at_once: sympy.Expr = ZERO,
        before: Callable[[Sums], object] | None = None,
    ) -> Formula:
        """The mean of a quantity that is `waiting` if the arrival waits, and `at_once` if not."""

        def write(sums: Sums) -> None:
            if before:
                before(sums)
            self.write_mixture(sums, asked.name, waiting, reason, at_once)

        return asked.summed(self.mixture(waiting, at_once), write, self.conditions)

    def mixture(self, waiting: sympy.Expr, at_once: sympy.Expr) -> sympy.Expr:
        process, waits = self.process, self.prob_wait
        if has_waiting_tail(process):
            return waits * among_waiting(process, waiting) + (1 - waits) * at_once
        span = accepted(process, sympy.Piecewise((at_once, self.n < self.c), (waiting, True)))
        if process.finiteness(span) != ():
            raise NoClosedForm(
                "The queue's tail falls as a power, and this moment may be infinite."
            )
        return process.average(span, accepted(process))

    def write_mixture(
        self,
        sums: Sums,
        label: sympy.Expr,
        waiting: sympy.Expr,
        reason: str,
        at_once: sympy.Expr = ZERO,
    ) -> sympy.Expr:
        needs_prob_wait = has_waiting_tail(self.process) or at_once != 0
        others = (1 - measures.write_prob_wait(sums)) * at_once if needs_prob_wait else ZERO
        mixed = others + measures.over_arrivals(sums, waiting, self.c)
        return sums.evaluate(label, mixed, reason, apart=others)

    def sf(self, t: sympy.Symbol) -> Formula | None:
        raise NotImplementedError

    def cdf(self, t: sympy.Symbol) -> Formula | None:
        return self._from_tail("cdf", t, lambda sf: 1 - sf, "Take the complement.")

    def pdf(self, t: sympy.Symbol) -> Formula | None:
        return self._from_tail("pdf", t, lambda sf: -sf.diff(t), "Differentiate.")

    def _from_tail(
        self, role: str, t: sympy.Symbol, change: Callable[..., sympy.Expr], reason: str
    ) -> Formula | None:
        asked, tail = self.quantity(role, t), self.sf(t)
        if tail is None:
            return None

        def write(d: Derivation) -> None:
            last = include(d, tail)
            check = Equal(RIGHT + last, 1) if role == "cdf" else Equal(-RIGHT, last.diff(t))
            d.derive(asked.name, change(d.resolve(last, kept_names(d))), reason, check)

        return asked.derived(change(value_of(tail)), write, self.conditions)


def _erlang_density(stages: sympy.Expr, rate: sympy.Expr, t: sympy.Expr) -> sympy.Expr:
    return rate * (rate * t) ** (stages - 1) * sympy.exp(-rate * t) / sympy.factorial(stages - 1)


class _Patient(Mixed):
    @property
    def finding(self) -> str:
        stages, pace = text(self.stages), text(self.pace)
        found = f"{self.n} >= {text(self.c)}"
        return f"An arrival who finds ${found}$ waits for ${stages}$ departures at rate ${pace}$"

    def erlang_moment(self, k: int) -> sympy.Expr:
        return sympy.rf(self.stages, k) / self.pace**k


class Wait(_Patient):
    label, noun = "W", "waiting time"

    def moment(self, k: int) -> Formula:
        if k == 1:
            return measures.mean_wait(self.process)
        reason = f"{self.finding}; mix the moments of these Erlang distributions."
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
            reason = f"{self.finding}, and still waits at ${t}$ if fewer have occurred."
            return self.mixed(asked, GammaTail(self.stages, self.pace * t), reason)
        density, f = _erlang_density(self.stages, self.pace, t), self.quantity("pdf", t).name

        def write(sums: Sums) -> None:
            found = self.write_mixture(sums, f, density, f"{self.finding}: an Erlang time.")
            tail = sums.unmixed(sums.factorised(-(found**2) / found.diff(t)))
            slope = Equal(sympy.Derivative(asked.name, t), -f)
            checks = slope, Equal(RIGHT * self.decay, f), Holds(self.decay, ">", 0)
            sums.derivation.derive(asked.name, tail, f"Integrate from ${t}$ to $oo$.", *checks)

        later = gathered(among_waiting(process, density) / self.decay, process.region)
        return asked.summed(self.prob_wait * later, write, self.conditions)

    @cached_property
    def decay(self) -> sympy.Expr:
        """Over a geometric tail the density is exponential; this is its rate."""
        t = sympy.Dummy("t", nonnegative=True)
        density = among_waiting(self.process, _erlang_density(self.stages, self.pace, t))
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

        def write(d: Derivation) -> None:
            reason = "The wait and the service are independent."
            stated = d.premise(asked.name, d.recall(waiting) * service, reason)
            both = d.resolve(stated.rhs, kept_names(d))
            if self.c == 1:
                both = min(both, gathered(both, (*self.process.region, s > 0)), key=size)
            d.derive(asked.name, both, "Substitute the transform of the wait.")

        return asked.derived(value_of(waiting) * service, write, self.conditions)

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
        reason = f"{self.finding}; at ${t}$ it may still be waiting or be in service."
        return self.mixed(self.quantity("sf", t), tail, reason, served)

    def _behind_all(self, role: str, t: sympy.Symbol, given: sympy.Expr) -> Formula:
        """With one server, a customer leaves after the services of all whom they find."""
        process, asked = self.process, self.quantity(role, t)
        reason = f"An arrival who finds ${self.n}$ present leaves after ${self.n} + 1$ services."

        def write(sums: Sums) -> None:
            sums.evaluate(asked.name, measures.over_arrivals(sums, given, ZERO), reason)

        value = process.average(accepted(process, given), accepted(process))
        return asked.summed(value, write, self.conditions)

    def _after_exponential_wait(self, t: sympy.Symbol) -> Formula:
        """The tail S obeys S′ = −μ (S − P(W > t)), which a convolution solves."""
        asked, waiting, mu = self.quantity("sf", t), Wait(self.process), self.mu
        served, both = sympy.exp(-mu * t), TwoExponentials(waiting.decay, mu, t)

        def shown(waits: sympy.Expr) -> sympy.Expr:
            tail = served + waits * mu * both.closed_form()
            return gathered(tail, self.process.region) if self.c == 1 else tail

        def write(d: Derivation) -> None:
            tail, before = asked.name, d.recall(waiting.sf(t))
            reason = f"Those who have waited but not yet left are served at rate ${text(mu)}$."
            equation = d.premise(sympy.Derivative(tail, t), -mu * (tail - before), reason)
            named = any(step.lhs == measures.P_WAIT for step in d.steps)
            waits = measures.P_WAIT if named else d.resolve(at(before, t, 0))
            reason = "Solve this linear differential equation, with the initial value 1."
            d.derive(tail, shown(waits), reason, Solves(equation), Equal(at(tail, t, 0), 1))

        value = shown(self.prob_wait) if self.c == 1 else served + self.prob_wait * mu * both
        return asked.derived(value, write, self.conditions)


@cache
def _discounted_start() -> sympy.Lambda:
    """E[exp(μW); W ≤ t] for an Erlang wait W, as a function of its stages, of cμ and of t.

    Times exp(−μt), it is the probability of being in service at t. The unit of time is chosen so
    that cμ − μ = 1.
    """
    stages = sympy.Dummy("m", integer=True, positive=True)
    pace, t, u = (sympy.Dummy(letter, positive=True) for letter in "ctu")
    integral = integrate(_erlang_density(stages, pace, u) * sympy.exp((pace - 1) * u), u, 0, t)
    head = integral.xreplace({GammaTail(stages, t): 1 - GammaHead(stages, t)})
    return sympy.Lambda((stages, pace, t), sympy.powsimp(sympy.expand(head)))


class NoWait(RandomVariable):
    label, noun, reason = "W", "waiting time", measures.NO_QUEUE

    def known(self) -> Distribution:
        return Deterministic(0)

    def same(self, role: str, x: object) -> Formula:
        return self.quantity(role, x).stated(value_of(getattr(self.known(), role)(x)), self.reason)

    moment = partialmethod(same, "moment")
    lst, sf = partialmethod(same, "lst"), partialmethod(same, "sf")


class ServiceOnly(NoWait):
    label, noun = "T", "sojourn time"
    reason = "Nobody waits, so a sojourn is one exponential service."

    def known(self) -> Distribution:
        return Exponential(self.process.service_rate)


class TwoExponentials(Special):
    """``TwoExponentials(x, y, t)`` is the convolution (exp(−xt) − exp(−yt))/(y − x).

    It stays accurate where the rates meet, and for x = y it is t·exp(−xt).
    """

    def eval_arb(self, at: Point) -> Number:
        x, y, t = map(at.ball, self.args)
        return t * (-x * t).exp() * ((x - y) * t).hypgeom([1], [2])

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
        import numpy as np

        x, y, t = map(at, self.args)
        slow, spread = np.minimum(x, y), np.abs(x - y) * t
        value = t * np.exp(-slow * t) * np.where(spread > 0, -np.expm1(-spread) / spread, 1.0)
        error = sum(map(at.error, self.args)) + 4 * UNIT
        return value, error * (2 + slow * t + np.maximum(x, y) * t / (1 + spread))

    def closed_form(self) -> sympy.Expr:
        x, y, t = self.args
        if cancel(x - y) == 0:
            return t * sympy.exp(-(x * t))
        return (sympy.exp(-(x * t)) - sympy.exp(-(y * t))) / (y - x)

    expansion = closed_form

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        x, y, t = self.args
        if x.has(symbol) or y.has(symbol):
            return self.closed_form().diff(symbol)
        return (sympy.exp(-y * t) - x * self) * t.diff(symbol)

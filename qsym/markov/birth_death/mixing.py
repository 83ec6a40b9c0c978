"""A time whose law is known given the state that the customer finds, mixed over that state."""

from __future__ import annotations

from collections.abc import Callable

import sympy

from qsym.errors import NoClosedForm
from qsym.formula import RIGHT, Derivation, Equal, Formula, conditions_of, value_of
from qsym.markov.birth_death import arrivals, measures
from qsym.markov.birth_death.arrivals import accepted, has_waiting_tail
from qsym.markov.birth_death.forms import in_abbreviations
from qsym.markov.birth_death.laws import Variable
from qsym.markov.birth_death.process import Process
from qsym.markov.birth_death.results import Quantity
from qsym.markov.birth_death.solution import Solution

ZERO = sympy.S.Zero


class Mixed(Variable):
    """Equal servers take the customers in order of arrival. A subclass derives the tail."""

    def __init__(self, process: Process) -> None:
        super().__init__(process)
        self.c, self.mu = process.servers, process.service_rate
        self.pace, self.stages = self.c * self.mu, self.n - self.c + 1
        """While all servers are busy: the rate of departures, and how many one has to wait for."""
        self.prob_wait = value_of(measures.prob_wait(process))
        self.conditions = conditions_of(measures.prob_wait(process))

    def mixed(
        self,
        asked: Quantity,
        waiting: sympy.Expr,
        reason: str,
        at_once: sympy.Expr = ZERO,
        before: Callable[[Solution], object] | None = None,
    ) -> Formula:
        """The mean of what is `waiting` for one who has to wait, and `at_once` for the others."""

        def write(page: Solution) -> None:
            if before:
                before(page)
            self.write_mixture(page, asked.name, waiting, reason, at_once)

        return asked.solved(self.mixture(waiting, at_once), write, self.conditions)

    def mixture(self, waiting: sympy.Expr, at_once: sympy.Expr) -> sympy.Expr:
        process, waits = self.process, self.prob_wait
        if has_waiting_tail(process):
            return waits * arrivals.among_waiting(process, waiting) + (1 - waits) * at_once
        span = accepted(process, sympy.Piecewise((at_once, self.n < self.c), (waiting, True)))
        if process.finiteness(span) != ():
            raise NoClosedForm(
                "The queue's tail falls as a power, and this moment may be infinite."
            )
        return process.average(span, accepted(process))

    def write_mixture(
        self,
        page: Solution,
        label: sympy.Expr,
        waiting: sympy.Expr,
        reason: str,
        at_once: sympy.Expr = ZERO,
    ) -> sympy.Expr:
        needs_prob_wait = has_waiting_tail(self.process) or at_once != 0
        others = (1 - arrivals.write_prob_wait(page)) * at_once if needs_prob_wait else ZERO
        mixed = others + arrivals.over_arrivals(page, waiting, self.c)
        return page.evaluate(page.premise(label, mixed, reason), apart=others)

    def sf(self, t: sympy.Symbol) -> Formula | None:
        raise NotImplementedError

    def cdf(self, t: sympy.Symbol) -> Formula | None:
        return self._from_tail("cdf", t, lambda sf: 1 - sf, "The complement.")

    def pdf(self, t: sympy.Symbol) -> Formula | None:
        return self._from_tail("pdf", t, lambda sf: -sf.diff(t), "Differentiate.")

    def _from_tail(
        self, role: str, t: sympy.Symbol, change: Callable[..., sympy.Expr], reason: str
    ) -> Formula | None:
        asked, tail = self.quantity(role, t), self.sf(t)
        if tail is None:
            return None

        def write(page: Derivation) -> None:
            page.steps = list(tail.steps)
            last = page.steps[-1].lhs
            check = Equal(RIGHT + last, 1) if role == "cdf" else Equal(-RIGHT, last.diff(t))
            page.derive(asked.name, change(in_abbreviations(page, last)), reason, check)

        return asked.written(change(value_of(tail)), write, self.conditions)

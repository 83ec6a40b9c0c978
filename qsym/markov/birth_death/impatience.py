"""The wait and the sojourn of customers who leave the queue after an exponential patience.

With j others waiting in front, one moves up at the rate cμ + jθ. The time V until a server would
be free is the sum of these stages, and the wait W is the lesser of V and the patience.
"""

from __future__ import annotations

import sympy

from qsym.algebra.sums import Ratio, product
from qsym.algebra.sums.terms import at
from qsym.algebra.text import text
from qsym.formula import Formula
from qsym.markov.birth_death import measures
from qsym.markov.birth_death.measures import ONE, ZERO, accepted
from qsym.markov.birth_death.waits import Mixed


class _Impatient(Mixed):
    @property
    def theta(self) -> sympy.Expr:
        return self.process.impatience

    @property
    def finding(self) -> str:
        pace, theta = text(self.pace), text(self.theta)
        return f"With $j$ waiting in front, one moves up at rate ${pace} + j{theta}$ and gives up at rate ${theta}$"

    def served(self, s: sympy.Symbol) -> sympy.Expr:
        """E[exp(−sW); one is served], given the state that one finds."""
        j = sympy.Dummy("j", integer=True, nonnegative=True)
        rate = self.pace + j * self.theta
        return product(Ratio.of(rate / (rate + self.theta + s), j), ZERO, self.stages)

    def transform(self, s: sympy.Symbol, then: sympy.Expr, at_once: sympy.Expr) -> Formula:
        """Of the wait and, for those who are served, a further time with the transform `then`."""
        gives_up = self.theta / (self.theta + s)
        return self.mixed(
            "lst", s, gives_up + (then - gives_up) * self.served(s), f"{self.finding}.", at_once
        )


class ImpatientWait(_Impatient):
    label, noun = "W", "waiting time"

    def moment(self, k: int) -> Formula | None:
        return measures.mean_wait(self.process) if k == 1 else None

    def lst(self, s: sympy.Symbol) -> Formula:
        return self.transform(s, ONE, ONE)

    def sf(self, t: sympy.Symbol) -> Formula:
        i, patient = self.process.index("i j l"), sympy.exp(-self.theta * t)
        moves = sympy.rf(self.pace / self.theta, i) * (1 - patient) ** i / sympy.factorial(i)
        tail = patient * sympy.exp(-self.pace * t) * sympy.Sum(moves, (i, 0, self.stages - 1))
        reason = f"{self.finding}; the number of moves by ${t}$ is negative binomial."
        return self.mixed("sf", t, tail, reason)

    def pdf(self, t: sympy.Symbol) -> Formula:
        return self.from_tail("pdf", t, self.sf(t), lambda sf: -sf.diff(t), "Differentiate.")


class ImpatientSojourn(_Impatient):
    label, noun = "T", "sojourn time"

    def moment(self, k: int) -> Formula | None:
        return measures.mean_sojourn(self.process) if k == 1 else None

    def lst(self, s: sympy.Symbol) -> Formula:
        service = self.mu / (self.mu + s)
        return self.transform(s, service, service)

    def sf(self, t: sympy.Symbol) -> None:
        return None

    cdf = sf

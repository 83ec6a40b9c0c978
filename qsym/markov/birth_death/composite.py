"""Malinkovsky's composite server: in state n its service time is exponential with rate μ(n)."""

from __future__ import annotations

import sympy

from qsym.algebra.text import text
from qsym.distributions import Distribution
from qsym.errors import ModelError
from qsym.formula import Formula
from qsym.markov.birth_death.laws import Variable
from qsym.markov.birth_death.process import Process, Span
from qsym.markov.birth_death.solution import Solution
from qsym.markov.birth_death.sums import p

ONE = sympy.S.One


def composite_service(process: Process) -> Distribution:
    if process.first != 0:
        raise ModelError(
            f"The death rate in state {text(process.first)} is 0, so a service need not end."
        )
    return _CompositeService(process).law()


class _CompositeService(Variable):
    label, noun, has_atom = "V", "composite service time", False

    def mixed(self, role: str, x: object, given: sympy.Expr) -> Formula:
        asked, span = self.quantity(role, x), Span(given, ONE)
        reason = (
            f"In state ${self.n}$ the next departure is exponential with rate $mu_{self.n}$; "
            "mix these laws over the busy states."
        )

        def write(page: Solution) -> None:
            page.evaluate(page.premise(asked.name, page.over(span) / (1 - p(0)), reason))

        return asked.solved(self.process.average(span, Span(ONE, ONE)), write)

    def moment(self, k: int) -> Formula:
        return self.mixed("moment", k, sympy.factorial(k) / self.process.death**k)

    def lst(self, s: sympy.Symbol) -> Formula:
        return self.mixed("lst", s, self.process.death / (self.process.death + s))

    def pdf(self, t: sympy.Symbol) -> Formula:
        return self.mixed("pdf", t, self.process.death * sympy.exp(-self.process.death * t))

    def sf(self, t: sympy.Symbol) -> Formula:
        return self.mixed("sf", t, sympy.exp(-self.process.death * t))

    def cdf(self, t: sympy.Symbol) -> Formula:
        return self.mixed("cdf", t, 1 - sympy.exp(-self.process.death * t))

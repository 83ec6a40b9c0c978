"""The busy period, and the service time of all the busy servers taken as one."""

from __future__ import annotations

from dataclasses import dataclass

import sympy

from qsym.algebra.names import function
from qsym.algebra.sums import split
from qsym.algebra.text import text
from qsym.algebra.tidy import tidy
from qsym.distributions import Distribution
from qsym.errors import ModelError, NoClosedForm
from qsym.formula import RIGHT, Derivation, Equal, Formula, Obligation, Scope, Step, Verdict
from qsym.formula.obligations import judge
from qsym.markov.birth_death.laws import Variable
from qsym.markov.birth_death.measures import ONE, ZERO
from qsym.markov.birth_death.process import Process, Span
from qsym.markov.birth_death.results import result
from qsym.markov.birth_death.solution import Solution, p

MAX_LEVELS = 60


def busy_period(process: Process) -> Distribution:
    if process.first != 0:
        raise ModelError("The process never returns to state 0, so a busy period does not end.")
    return _BusyPeriod(process).law()


def composite_service(process: Process) -> Distribution:
    if process.first != 0:
        raise ModelError(
            f"The death rate in state {text(process.first)} is 0, so a service need not end."
        )
    return _CompositeService(process).law()


class _BusyPeriod(Variable):
    label, noun, has_atom = "B", "busy period", False

    def moment(self, k: int) -> Formula | None:
        if k != 1:
            return None
        process, (label, title) = self.process, self.heading("moment", 1)
        start = process.on(process.birth, ZERO)

        def write(page: Solution) -> None:
            reason = "Busy and idle periods alternate, and share the time as $1 - p_0$ to $p_0$."
            page.evaluate(page.premise(label, (1 - p(0)) / (start * p(0)), reason))

        return result(
            process, label, title, process.average(Span(ONE, ONE), Span(start, ZERO, ZERO)), write
        )

    def lst(self, s: sympy.Symbol) -> Formula:
        """A continued fraction, which ends at the last state or where the rates stay constant."""
        process, n, (label, title) = self.process, self.n, self.heading("lst", s)
        rates = sympy.Tuple(process.birth, process.death)
        steady = split(rates, n, 1, process.last, process.conditions)[0][-1]
        endless = process.last is sympy.oo
        top = (steady.low if endless else process.last).xreplace(process.sizes)
        if endless and steady.expr.has_free(n) or not top.is_Integer or top > MAX_LEVELS:
            raise NoClosedForm(
                "The transform of the busy period is a continued fraction. It closes only for "
                f"up to {MAX_LEVELS} states, or for rates that are constant from such a state on. "
                "Give numbers for the servers and the capacity; mean() needs neither."
            )
        levels = [[process.on(rate, sympy.Integer(i)) for rate in rates] for i in range(1, top + 1)]
        while endless and levels[-2:-1] == levels[-1:]:
            levels.pop()
        up, down = levels.pop()
        top = sympy.Integer(len(levels) + 1)
        if endless:
            total = s + up + down
            closing = 2 * down / (total + sympy.sqrt(total**2 - 4 * up * down))
        else:
            closing = down / (s + down)
        passage = function("phi_{#}")

        def unwound(inner: sympy.Expr) -> sympy.Expr:
            for birth, death in reversed(levels):
                inner = death / (s + birth + death - birth * inner)
            return inner

        def write(page: Derivation) -> None:
            birth, death = rates
            page.premise(
                passage(n) * (s + birth + death),
                death + birth * passage(n + 1) * passage(n),
                f"Let $phi_{n}$ be the transform of the time from ${n}$ down to ${n} - 1$. After a "
                "birth it takes two such passages.",
            )
            if endless:
                reason = f"From state ${top}$ on all passages are alike; take the smaller root."
                checks: tuple[Obligation, ...] = (
                    Equal(RIGHT * (s + up + down), down + up * RIGHT**2),
                    _SmallerRoot(s, down / up),
                )
            else:
                reason = f"There are no births in state ${top}$."
                checks = (Equal(RIGHT * (s + down), down),)
            page.derive(passage(top), closing, reason, *checks, abbreviation=endless)
            fraction = unwound(passage(top) if endless else closing)
            check = _Climbs(s, tuple(map(tuple, levels)), passage(top))
            page.derive(
                label,
                fraction,
                "The busy period is the passage from 1 to 0; work down to it.",
                check,
            )

        value = unwound(closing)
        value = value if endless or top > 12 else tidy(value, process.region)
        return result(process, label, title, value, write, solved=False)


@dataclass(frozen=True)
class _SmallerRoot(Obligation):
    """Of two positive roots with this product, the step's is the smaller, tried at s = 1."""

    s: sympy.Symbol
    product: sympy.Expr

    def discharge(self, step: Step, before: Scope) -> Verdict:
        return judge(step.rhs.xreplace({self.s: ONE}) ** 2, self.product, before.region, "<")


@dataclass(frozen=True)
class _Climbs(Obligation):
    """Solved for the next passage instead, the equations lead from the step's value to the top."""

    s: sympy.Symbol
    levels: tuple[tuple[sympy.Expr, ...], ...]
    top: sympy.Expr

    def discharge(self, step: Step, before: Scope) -> Verdict:
        passage = before.resolve(step.rhs)
        for birth, death in self.levels:
            passage = (self.s + birth + death - death / passage) / birth
        return judge(passage, before.resolve(self.top), before.region)


class _CompositeService(Variable):
    """Malinkovsky's composite server: in state n its service time is exponential with rate μ(n)."""

    label, noun = "V", "composite service time"

    def mixed(self, role: str, x: object, given: sympy.Expr) -> Formula:
        process, (label, title) = self.process, self.heading(role, x)
        span = Span(given, ONE)
        reason = (
            f"In state ${self.n}$ the next departure is exponential with rate $mu_{self.n}$; "
            "mix these laws over the busy states."
        )

        def write(page: Solution) -> None:
            page.evaluate(page.premise(label, page.over(span) / (1 - p(0)), reason))

        return result(process, label, title, process.average(span, Span(ONE, ONE)), write)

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

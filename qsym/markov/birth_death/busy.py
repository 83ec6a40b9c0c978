"""The busy period, and the service time of all the busy servers taken as one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import sympy

from qsym.algebra.names import function
from qsym.algebra.sums import Stretch, split
from qsym.algebra.sums.terms import at, coefficients
from qsym.algebra.text import text
from qsym.algebra.tidy import tidy
from qsym.distributions import Distribution
from qsym.errors import ModelError, NoClosedForm
from qsym.formula import (
    RIGHT,
    Derivation,
    Equal,
    Formula,
    Obligation,
    Scope,
    Step,
    Verdict,
    name_of,
    value_of,
)
from qsym.formula.obligations import judge
from qsym.markov.birth_death import counts
from qsym.markov.birth_death.laws import Variable
from qsym.markov.birth_death.measures import ONE, ZERO, prob_empty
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
        if k > 1 and self.levels is not None and not self.slope:
            return None
        if k > 2:
            raise NoClosedForm(
                "Of this busy period, qsym derives only the first two moments. Give numbers for "
                f"the servers and a capacity of at most {MAX_LEVELS}."
            )
        return self.mean() if k == 1 else self.second_moment()

    def mean(self) -> Formula:
        process, (label, title) = self.process, self.heading("moment", 1)
        start = process.on(process.birth, ZERO)

        def write(page: Solution) -> None:
            reason = "Busy and idle periods alternate, and share the time as $1 - p_0$ to $p_0$."
            page.evaluate(page.premise(label, (1 - p(0)) / (start * p(0)), reason))

        return result(
            process, label, title, process.average(Span(ONE, ONE), Span(start, ZERO, ZERO)), write
        )

    def second_moment(self) -> Formula:
        process, n, (label, title) = self.process, self.n, self.heading("moment", 2)
        law, start = counts.Number(process), process.on(process.birth, ZERO)
        mass, tail = law.pmf(n), law.sf(process.index("m j i"))
        tails, last = sympy.Lambda(name_of(tail).args, value_of(tail)), process.pieces[-1]
        term = tails(n - 1) ** 2 / (process.death * _where_positive(value_of(mass)))
        if last.high is sympy.oo and process.ratios[-1].is_constant and not last.expr.has_free(n):
            low = sympy.Max(last.low, 1)
            rest = process.average(Span(1 / (process.death * (1 - last.expr) ** 2), low))
            total = sympy.Sum(term, (n, 1, low - 1)) + rest
        else:
            total = sympy.Sum(term, (n, 1, process.last))

        def write(page: Derivation) -> None:
            chance, beyond = page.recall(mass).func, page.recall(tail).func
            first, second = function("E[D_{#}]"), function("E[D_{#}^2]")
            page.premise(
                first(n),
                beyond(n - 1) / (process.death * chance(n)),
                f"Let $D_{n}$ be the time from ${n}$ down to ${n} - 1$: on average, that spent at "
                f"${n}$ and above for each such step.",
            )
            flows = [at(process.death * chance(n) * second(n), n, i) for i in (n, n + 1)]
            weight = 2 * process.death * chance(n) * first(n) ** 2
            reason = "After a birth it takes two such passages; square that sum."
            page.premise(flows[0] - flows[1], weight, reason)
            value = sympy.Sum(weight, (n, 1, process.last)) / (start * chance(0))
            page.premise(label, value, "Add these up: the busy period is the passage from 1 to 0.")

        value = 2 * total / (start * value_of(prob_empty(process)))
        return result(process, label, title, value, write, solved=False)

    @cached_property
    def steady(self) -> Stretch:
        """The last states, in which one formula gives the two rates."""
        process = self.process
        rates = sympy.Tuple(process.birth, process.death)
        return split(rates, self.n, 1, process.last, process.conditions)[0][-1]

    @property
    def slope(self) -> sympy.Expr:
        """By how much the death rate grows with each state, where there is no last one."""
        return self.steady.expr[1].diff(self.n) if self.process.last is sympy.oo else ZERO

    @cached_property
    def levels(self) -> list[list[sympy.Expr]] | None:
        """The rates from state 1 up to where the continued fraction closes, if it does."""
        process, n = self.process, self.n
        endless, (birth, death) = process.last is sympy.oo, self.steady.expr
        top = (self.steady.low if endless else process.last).xreplace(process.sizes)
        linear = not birth.has_free(n) and len(coefficients(death, n) or ()) in (1, 2)
        if endless and not linear or not top.is_Integer or top > MAX_LEVELS:
            return None
        rates = sympy.Tuple(process.birth, process.death).xreplace(process.sizes)
        levels = [[at(rate, n, i) for rate in rates] for i in range(1, top + 1)]
        while endless and not self.slope and levels[-2:-1] == levels[-1:]:
            levels.pop()
        return levels

    def lst(self, s: sympy.Symbol) -> Formula:
        """A continued fraction, which ends at the last state or where the rates become simple."""
        process, n, (label, title) = self.process, self.n, self.heading("lst", s)
        if self.levels is None:
            raise NoClosedForm(
                "The transform of the busy period is a continued fraction. It closes only for up "
                f"to {MAX_LEVELS} states, or if from such a state on the births are constant and "
                "the deaths linear. Give numbers for the servers and the capacity; mean() and "
                "variance() need neither."
            )
        rates = sympy.Tuple(process.birth, process.death)
        *levels, (up, down) = self.levels
        endless, top, slope = process.last is sympy.oo, sympy.Integer(len(self.levels)), self.slope

        def kummer(death: sympy.Expr) -> sympy.Expr:
            lower = (sympy.expand((s + death) / slope) + i for i in (1, 0))
            above, below = (sympy.hyper([s / slope], [b], up / slope) for b in lower)
            return death / (s + death) * above / below

        if slope:
            closing = kummer(down)
        elif endless:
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
            checks: tuple[Obligation, ...]
            if slope:
                reason = f"From state ${top}$ on, this is the recurrence of Kummer's function."
                checks = (
                    Equal(RIGHT * (s + up + down), down + up * RIGHT * kummer(down + slope)),
                    _SmallerRoot(s, ONE),
                )
            elif endless:
                reason = f"From state ${top}$ on all passages are alike; take the smaller root."
                checks = (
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


def _where_positive(mass: sympy.Expr) -> sympy.Expr:
    """A law without its cases for the states that do not occur."""
    if not isinstance(mass, sympy.Piecewise):
        return mass
    *cases, (last, _) = (case for case in mass.args if case.expr != 0)
    return sympy.Piecewise(*cases, (last, True))


@dataclass(frozen=True)
class _SmallerRoot(Obligation):
    """The step's square is below this product of two roots, or this bound, tried at s = 1."""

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

"""The busy period, and the service time of the busy servers taken as one.

The busy period is the passage from state 1 down to 0. After a birth, a passage down by one state
takes two such passages. That gives the second moment as a sum over the states, and the transform
as a continued fraction.
"""

from dataclasses import dataclass

import sympy

from qsym.algebra.memo import cached_property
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
from qsym.markov.birth_death.counts import NumberPresent
from qsym.markov.birth_death.measures import prob_empty
from qsym.markov.birth_death.process import Process, Span
from qsym.markov.birth_death.results import RandomVariable
from qsym.markov.birth_death.sums import Sums, p

ZERO, ONE = sympy.S.Zero, sympy.S.One
MAX_LEVELS = 60
_SHORT = 12
"""A continued fraction with at most this many levels is multiplied out."""


def busy_period(process: Process) -> Distribution:
    if process.first != 0:
        raise ModelError("The process never returns to state 0, so a busy period does not end.")
    return _BusyTime(process).distribution()


class _BusyTime(RandomVariable):
    label, noun, has_atom = "B", "busy period", False

    def moment(self, k: int) -> Formula | None:
        """None means that the moment is to be read from the power series of the transform."""
        if k == 1:
            return self.mean()
        if self.levels is not None and not self.slope:
            return None
        if k == 2:
            return self.second_moment()
        raise NoClosedForm(
            "Only the first two moments of this busy period can be derived. Give numbers for "
            f"the servers and a capacity of at most {MAX_LEVELS}."
        )

    def mean(self) -> Formula:
        process, asked = self.process, self.quantity("moment", 1)
        start = process.on(process.birth, ZERO)

        def write(sums: Sums) -> None:
            reason = "Busy and idle periods alternate, so their means are as $1 - p_0$ to $p_0$."
            sums.evaluate(asked.name, (1 - p(0)) / (start * p(0)), reason)

        return asked.summed(process.average(Span(ONE, ONE), Span(start, ZERO, ZERO)), write)

    def second_moment(self) -> Formula:
        process, n, asked = self.process, self.n, self.quantity("moment", 2)
        number, start = NumberPresent(process), process.on(process.birth, ZERO)
        mass, tail = number.pmf(n), number.sf(process.index("m j i"))

        def write(d: Derivation) -> None:
            pmf, beyond = d.recall(mass).func, d.recall(tail).func
            first, second = function("E[D_{#}]"), function("E[D_{#}^2]")
            d.premise(
                first(n),
                beyond(n - 1) / (process.death * pmf(n)),
                f"Let $D_{n}$ be the time to go from ${n}$ down to ${n} - 1$. Its mean is the "
                f"share of time spent at ${n}$ or above, divided by the rate of such steps down.",
            )
            flows = [at(process.death * pmf(n) * second(n), n, i) for i in (n, n + 1)]
            weight = 2 * process.death * pmf(n) * first(n) ** 2
            reason = (
                "After a birth two such passages are needed; take the mean square of the total."
            )
            d.premise(flows[0] - flows[1], weight, reason)
            value = sympy.Sum(weight, (n, 1, process.last)) / (start * pmf(0))
            reason = "Sum over the states; the busy period is the passage from 1 to 0."
            d.premise(asked.name, value, reason)

        tails, last = sympy.Lambda(name_of(tail).args, value_of(tail)), process.pieces[-1]
        term = tails(n - 1) ** 2 / (process.death * _where_positive(value_of(mass)))
        total = sympy.Sum(term, (n, 1, process.last))
        if last.high is sympy.oo and not last.expr.has_free(n):
            low = sympy.Max(last.low, 1)
            geometric = process.average(Span(1 / (process.death * (1 - last.expr) ** 2), low))
            total = sympy.Sum(term, (n, 1, low - 1)) + geometric
        return asked.derived(2 * total / (start * value_of(prob_empty(process))), write)

    def lst(self, s: sympy.Symbol) -> Formula:
        process, n, asked = self.process, self.n, self.quantity("lst", s)
        if self.levels is None:
            raise NoClosedForm(
                "The transform of the busy period is a continued fraction. It closes only for up "
                f"to {MAX_LEVELS} states, or if from such a state on the births are constant and "
                "the deaths linear. Give numbers for the servers and the capacity; mean() and "
                "variance() need neither."
            )
        passage, top, below = function("phi_{#}"), len(self.levels), tuple(self.levels[:-1])
        closing, reason, checks = self.closing(s, top, *self.levels[-1])
        endless = process.last is sympy.oo

        def unwound(inner: sympy.Expr) -> sympy.Expr:
            for birth, death in reversed(below):
                inner = death / (s + birth + death - birth * inner)
            return inner

        def write(d: Derivation) -> None:
            d.premise(
                passage(n) * (s + process.birth + process.death),
                process.death + process.birth * passage(n + 1) * passage(n),
                f"Let $phi_{n}$ be the transform of the time from ${n}$ down to ${n} - 1$. After a "
                "birth two such passages are needed.",
            )
            d.derive(passage(top), closing, reason, *checks, abbreviation=endless)
            d.derive(
                asked.name,
                unwound(passage(top) if endless else closing),
                "The busy period is the passage from 1 to 0; apply the recurrence down to state 1.",
                _Climbs(s, below, passage(top)),
            )

        value = unwound(closing)
        short = not endless and top <= _SHORT
        return asked.derived(tidy(value, process.region) if short else value, write)

    def closing(
        self, s: sympy.Symbol, top: int, up: sympy.Expr, down: sympy.Expr
    ) -> tuple[sympy.Expr, str, list[Obligation]]:
        """The transform of the passage from the top level, the reason for it, and its checks."""
        slope, leaving = self.slope, s + up + down

        def kummer(death: sympy.Expr) -> sympy.Expr:
            lower = (sympy.expand((s + death) / slope) + i for i in (1, 0))
            above, below = (sympy.hyper([s / slope], [b], up / slope) for b in lower)
            return death / (s + death) * above / below

        if self.process.last is not sympy.oo:
            reason = f"There are no births in state ${top}$."
            return down / (s + down), reason, [Equal(RIGHT * (s + down), down)]
        if slope:
            reason = f"From state ${top}$ on, this is the recurrence of Kummer's function."
            solves = Equal(RIGHT * leaving, down + up * RIGHT * kummer(down + slope))
            return kummer(down), reason, [solves, _SmallerRoot(s, ONE)]
        reason = f"From state ${top}$ on all passages are alike, so take the smaller root."
        root = 2 * down / (leaving + sympy.sqrt(leaving**2 - 4 * up * down))
        solves = Equal(RIGHT * leaving, down + up * RIGHT**2)
        return root, reason, [solves, _SmallerRoot(s, down / up)]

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
    def levels(self) -> list[tuple[sympy.Expr, ...]] | None:
        """The rates from state 1 up to where the continued fraction closes, if it does."""
        process, n = self.process, self.n
        endless, (birth, death) = process.last is sympy.oo, self.steady.expr
        top = (self.steady.low if endless else process.last).xreplace(process.sizes)
        linear = not birth.has_free(n) and len(coefficients(death, n) or ()) in (1, 2)
        if endless and not linear or not top.is_Integer or top > MAX_LEVELS:
            return None
        rates = sympy.Tuple(process.birth, process.death).xreplace(process.sizes)
        levels = [tuple(at(rates, n, i)) for i in range(1, top + 1)]
        while endless and not self.slope and levels[-2:-1] == levels[-1:]:
            levels.pop()
        return levels


def _where_positive(mass: sympy.Expr) -> sympy.Expr:
    """A probability mass function without its cases for the states that do not occur."""
    if not isinstance(mass, sympy.Piecewise):
        return mass
    *cases, (last, _) = (case for case in mass.args if case.expr != 0)
    return sympy.Piecewise(*cases, (last, True))


def composite_service(process: Process) -> Distribution:
    if process.first != 0:
        raise ModelError(
            f"The death rate in state {text(process.first)} is 0, so a service need not end."
        )
    return _CompositeService(process).distribution()


class _CompositeService(RandomVariable):
    """Malinkovsky's composite server, whose service time in state n is exponential at μ(n)."""

    label, noun, has_atom = "V", "composite service time", False

    def mixed(self, role: str, x: object, given: sympy.Expr) -> Formula:
        asked, span = self.quantity(role, x), Span(given, ONE)
        reason = (
            f"In state ${self.n}$ the next departure is exponential with rate $mu_{self.n}$; "
            "average over the states in which a server is busy."
        )

        def write(sums: Sums) -> None:
            sums.evaluate(asked.name, sums.over(span) / (1 - p(0)), reason)

        return asked.summed(self.process.average(span, Span(ONE, ONE)), write)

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


@dataclass(frozen=True)
class _SmallerRoot(Obligation):
    """At s = 1, the step's value squared is below `product`: that of the two roots, or a bound."""

    s: sympy.Symbol
    product: sympy.Expr

    def discharge(self, step: Step, before: Scope) -> Verdict:
        return judge(at(step.rhs, self.s, 1) ** 2, self.product, before.region, "<")


@dataclass(frozen=True)
class _Climbs(Obligation):
    """Run upwards from the step's value, the recurrence arrives at the top level's transform."""

    s: sympy.Symbol
    levels: tuple[tuple[sympy.Expr, ...], ...]
    top: sympy.Expr

    def discharge(self, step: Step, before: Scope) -> Verdict:
        passage = before.resolve(step.rhs)
        for birth, death in self.levels:
            passage = (self.s + birth + death - death / passage) / birth
        return judge(passage, before.resolve(self.top), before.region)

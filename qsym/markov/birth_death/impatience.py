"""The wait and the sojourn of customers who leave the queue after an exponential patience.

Behind j others, a customer moves up at the rate cμ + jθ. The offered wait V, until a server would
be free, is the sum of these stages. The actual wait W is the minimum of V and the patience.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import sympy

from qsym.algebra.names import function
from qsym.algebra.sums import Average, Ratio, Stretch, add_up, gathered, product, ratio_of
from qsym.algebra.sums.terms import at
from qsym.algebra.text import text
from qsym.formula import (
    Derivation,
    Equal,
    Formula,
    Obligation,
    Scope,
    Solves,
    Step,
    Verdict,
    kept_names,
    value_of,
)
from qsym.formula.obligations import judge
from qsym.markov.birth_death import measures
from qsym.markov.birth_death.measures import accepted
from qsym.markov.birth_death.process import Process, Span
from qsym.markov.birth_death.results import Quantity
from qsym.markov.birth_death.sums import Sums
from qsym.markov.birth_death.waits import Mixed

ONE, ZERO = sympy.S.One, sympy.S.Zero
_DENSITY = function("f_{V}(#)")


def _by_ratio(term: sympy.Expr, j: sympy.Symbol, t: sympy.Symbol) -> sympy.Expr:
    """Rebuild the factors without t from the ratio of successive terms, where much cancels."""
    constant, rest = term.as_independent(t, as_Add=False)
    return at(constant, j, 0) * product(Ratio.of(ratio_of(constant, j), j), ZERO, j) * rest


@cache
def _stages() -> tuple[sympy.Lambda, sympy.Lambda]:
    """The density of a sum of stages at the rates θx, ..., θ(x + j); and it divided by θ(x + j).

    The transform Π rate/(rate + s) has a simple pole for each stage, so the residues are added.
    """
    x, theta, t = (sympy.Dummy(letter, positive=True) for letter in "xht")
    j, i, k = (sympy.Dummy(letter, integer=True, nonnegative=True) for letter in "jik")
    residue = product(Ratio.of(theta * (x + k), k), ZERO, j + 1)
    residue /= product(Ratio.of(theta * (k - i), k), ZERO, i)
    residue /= product(Ratio.of(theta * (k - i), k, i + 1), i + 1, j + 1)
    density = add_up(residue * sympy.exp(-theta * (x + i) * t), i, ZERO, j).value
    found = _by_ratio(density, j, t), _by_ratio(density / (theta * (x + j)), j, t)
    return sympy.Lambda((x, theta, j, t), found[0]), sympy.Lambda((x, theta, j, t), found[1])


class _Impatient(Mixed):
    def __init__(self, process: Process) -> None:
        super().__init__(process)
        self.theta, self.j = process.impatience, process.index("j r")
        self.moving = (
            f"Behind ${self.j}$ others, a customer moves up at rate ${text(self.rate(self.j))}$"
        )

    def rate(self, ahead: sympy.Expr) -> sympy.Expr:
        return self.pace + ahead * self.theta

    def transform(self, s: sympy.Symbol, then: sympy.Expr) -> Formula:
        """The transform of the wait plus, if served, a further time with the transform `then`."""
        rate, gives_up = self.rate(self.j), self.theta / (self.theta + s)
        served = product(Ratio.of(rate / (rate + self.theta + s), self.j), ZERO, self.stages)
        reason = f"{self.moving} and gives up at rate ${text(self.theta)}$."
        given = gives_up + (then - gives_up) * served
        return self.mixed(self.quantity("lst", s), given, reason, then)

    def second_moment(self, then: tuple[sympy.Expr, sympy.Expr]) -> Formula:
        """The second moment of the same time. `then` has the further time's first two moments."""
        m, i = self.process.index("m r"), self.process.index("i h")
        names = [function(f"E[{self.label}_{{#}}{power}]") for power in ("", "^2")]

        def telescoped(total: sympy.Expr, start: sympy.Expr) -> sympy.Expr:
            return (total + self.pace * start) / self.rate(m)

        first = telescoped(add_up(ONE, i, ONE, m).value, then[0])
        second = telescoped(2 * sympy.Sum(at(first, m, i), (i, 1, m)), then[1])

        def write(sums: Sums) -> None:
            rises = [self.rate(m + 1) * x(m + 1) - self.rate(m) * x(m) for x in names]
            reason = (
                f"Let ${self.label}_{m}$ be the time from place ${m}$ in the queue, and condition "
                "on the first event: a move up, or giving up."
            )
            equation = sums.derivation.premise(rises, (1, 2 * names[0](m + 1)), reason)
            reason = "Sum these equations from place 0, where the customer is in service."
            checks = Solves(equation), Equal([x(0) for x in names], then)
            sums.derivation.derive([x(m) for x in names], (first, second), reason, *checks)

        reason = (
            f"An arrival who finds ${self.n} >= {text(self.c)}$ gets place ${text(self.stages)}$."
        )
        given = at(second, m, self.stages)
        return self.mixed(self.quantity("moment", 2), given, reason, then[1], write)

    def stages_density(self, ahead: sympy.Expr, t: sympy.Symbol) -> sympy.Expr:
        """The density of V for a customer who has so many others waiting ahead."""
        return _stages()[0](self.pace / self.theta, self.theta, ahead, t)

    def write_stages(self, sums: Sums, t: sympy.Symbol) -> None:
        d, j, g = sums.derivation, self.j, function("g_{#}(#)")
        equation = d.premise(
            sympy.Derivative(g(j + 1, t), t),
            self.rate(j + 1) * (g(j, t) - g(j + 1, t)),
            f"{self.moving}; condition on that move, for the density $g_{j}$ of the time $V$ until "
            "a server is free.",
        )
        starts = Equal((g(0, t), g(j + 1, 0)), (self.pace * sympy.exp(-self.pace * t), 0))
        reason = "Solve by the Laplace transform: the residues form a binomial sum."
        d.derive(g(j, t), self.stages_density(j, t), reason, Solves(equation), starts)

    def write_density(self, sums: Sums, t: sympy.Symbol) -> sympy.Expr:
        self.write_stages(sums, t)
        reason = "Mix these densities over the state that an arrival finds (PASTA)."
        given = self.stages_density(self.n - self.c, t)
        return self.write_mixture(sums, _DENSITY(t), given, reason)

    def shape(self, t: sympy.Symbol) -> sympy.Expr:
        """The density of V over its value at 0, for Poisson arrivals and unlimited room."""
        j, weights = self.j, product(self.process.ratios[-1], self.c, self.c + self.j)
        term = _by_ratio(weights * self.stages_density(j, t), j, t)
        total = add_up(term, j, ZERO, sympy.oo).value
        return gathered(total / at(total, t, 0), self.process.region)

    def beyond(
        self, f: sympy.Expr, t: sympy.Symbol, tidy: Callable[[sympy.Expr], sympy.Expr]
    ) -> tuple[sympy.Expr, sympy.Expr]:
        """The integral of f from t on, as a constant and an incomplete gamma function."""
        order, y = self.gamma_form(f, t)
        b = at(y, t, 0)
        constant = at(f, t, 0) * sympy.exp(b) / (self.theta * b**order)
        return tidy(constant), sympy.lowergamma(order, y, evaluate=False)

    def gamma_form(self, f: sympy.Expr, t: sympy.Symbol) -> tuple[sympy.Expr, sympy.Expr]:
        """k and y = b exp(−θt) such that f is a multiple of y^k exp(−y): f′/f is θ (y − k)."""
        varying = f.as_independent(t, as_Add=False)[1]
        slope = sympy.expand(varying.diff(t) / (self.theta * varying))
        constant, y = slope.as_independent(t, as_Add=True)
        return -constant, y


class ImpatientWait(_Impatient):
    label, noun = "W", "waiting time"

    def moment(self, k: int) -> Formula | None:
        if k == 1:
            return measures.mean_wait(self.process)
        return self.second_moment((ZERO, ZERO)) if k == 2 else None

    def lst(self, s: sympy.Symbol) -> Formula:
        return self.transform(s, ONE)

    def sf(self, t: sympy.Symbol) -> Formula:
        process, asked, patient = self.process, self.quantity("sf", t), sympy.exp(-self.theta * t)
        if not process.is_open_poisson:
            i = process.index("i h")
            term = _stages()[1](self.pace / self.theta, self.theta, i, t)
            left = sympy.Sum(term, (i, 0, self.stages - 1))
            reason = (
                "Integrate and sum these equations for the tail of $V$. The wait exceeds a time "
                "if both $V$ and the patience do."
            )
            return self.mixed(asked, patient * left, reason, before=partial(self.write_stages, t=t))

        def write(sums: Sums) -> None:
            density, tail = self.write_density(sums, t), function("P(V > #)")(t)
            constant, gamma = self.beyond(density, t, sums.factorised)
            reason = f"Integrate from ${t}$ on: a change of variable gives a gamma integral."
            checks = Equal(sympy.Derivative(tail, t), -_DENSITY(t)), _Fades(patient)
            sums.derivation.derive(tail, constant * gamma, reason, *checks)
            reason = "The wait exceeds a time if both $V$ and the patience do."
            sums.derivation.premise(asked.name, patient * tail, reason)

        # The terms of the gamma function's series are the p(n), damped. So nothing overflows.
        series = process.average(accepted(process, patient ** (self.n - self.c), self.c))
        return asked.summed(patient * self.shape(t) * series, write, self.conditions)


class ImpatientSojourn(_Impatient):
    label, noun, has_atom = "T", "sojourn time", False

    def moment(self, k: int) -> Formula | None:
        if k == 1:
            return measures.mean_sojourn(self.process)
        return self.second_moment((1 / self.mu, 2 / self.mu**2)) if k == 2 else None

    def lst(self, s: sympy.Symbol) -> Formula:
        return self.transform(s, self.mu / (self.mu + s))

    def sf(self, t: sympy.Symbol) -> Formula | None:
        """Those who reach a server at time u do so at the rate exp(−θu) f_V(u), and stay at μ."""
        process, mu, theta = self.process, self.mu, self.theta
        if not process.is_open_poisson:
            return None
        asked, waiting = self.quantity("sf", t), ImpatientWait(process).sf(t)
        served, growth = sympy.exp(-mu * t), sympy.exp((mu - theta) * t)
        start, shape = self.pace * process.average(Span(ONE, self.c, self.c)), self.shape(t)
        density = Quantity(process, _DENSITY(t), "Density of the time until a server is free")
        offered = density.summed(start * shape, lambda sums: self.write_density(sums, t))

        def write(d: Derivation) -> None:
            tail, waits, f = asked.name, d.recall(waiting), d.recall(offered)
            reason = f"Those in service leave at rate ${text(mu)}$, the others at ${text(theta)}$."
            equation = d.premise(
                sympy.Derivative(tail, t), -mu * (tail - waits) - theta * waits, reason
            )
            constant, gamma = self.beyond(growth * d.resolve(f, kept_names(d)), t, d.tidy)
            whole = sympy.lowergamma(*(at(x, t, 0) for x in gamma.args), evaluate=False)
            value = waits + served * (1 - at(waits, t, 0) + constant * (whole - gamma))
            reason = "Solve this linear differential equation, with the initial value 1."
            d.derive(tail, value, reason, Solves(equation), Equal(at(tail, t, 0), 1))

        order, y = self.gamma_form(growth * shape, t)
        beyond = growth * shape * self._gamma_series(order, y) / theta
        at_once = process.average(Span(ONE, None, self.c - 1))
        value = value_of(waiting) + served * (at_once + start * (at(beyond, t, 0) - beyond))
        return asked.derived(value, write, self.conditions)

    def _gamma_series(self, order: sympy.Expr, y: sympy.Expr) -> sympy.Expr:
        """exp(y) y^(−order) γ(order, y), which does not overflow where its factors do."""
        terms = Stretch(ZERO, sympy.oo, y / (self.n + order + 1))
        whole, first = Stretch(ZERO, sympy.oo, ONE), Stretch(ZERO, ZERO, order)
        return Average.of(self.n, [terms], [(0, whole)], [(0, first)])


@dataclass(frozen=True)
class _Fades(Obligation):
    """The step's value vanishes when this exponential does, that is as t → ∞."""

    exponential: sympy.Expr

    def discharge(self, step: Step, before: Scope) -> Verdict:
        faded = step.rhs.xreplace({self.exponential: sympy.S.Zero})
        return judge(before.resolve(faded), sympy.S.Zero, before.region)

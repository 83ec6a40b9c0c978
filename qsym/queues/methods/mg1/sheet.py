"""A derivation in which every law goes by a letter until the last steps put the real one in.

So the steps are those of the textbook, in S*(s) and E[S²], whatever the service law is.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import sympy
from sympy.functions.combinatorial.numbers import stirling

from qsym.algebra.conditions import (
    Condition,
    labels_taken,
    refuse_shared_labels,
    relations,
    symbols_in,
)
from qsym.algebra.distribution_names import law_function
from qsym.algebra.letters import free_name, names_in
from qsym.algebra.linear import solve
from qsym.algebra.names import name
from qsym.algebra.size import size
from qsym.algebra.special import Special
from qsym.algebra.tidy import tidy
from qsym.algebra.unknowns import UnknownLaw, moment_of
from qsym.distributions import Distribution
from qsym.formula import RIGHT, Derivation, Equal, Formula, Solves, Step, value_of

Pairs = tuple[tuple[sympy.Expr, sympy.Expr], ...]
X = sympy.Symbol(" x")
"""The variable of power series, which is 0 where s = 0 or z = 1."""


@dataclass
class Lettered:
    """A law under its letter. Calling it gives its transform: S*(x), or G_X(x) for a count."""

    law: Distribution
    unknown: UnknownLaw
    counts: bool
    what: str
    mean: sympy.Expr
    """The mean as the steps write it, such as ρ/λ."""

    def __call__(self, x: Any) -> sympy.Expr:
        return self.function(x)

    @property
    def function(self) -> Any:
        return self.unknown.function("pgf" if self.counts else "lst")

    def moment(self, k: int) -> sympy.Expr:
        return UnknownLaw(self.unknown.label).moment(k)

    def polynomial(self, x: sympy.Symbol, order: int) -> sympy.Expr:
        """The start of the transform's power series, in the moments."""
        moments = [sympy.S.One, self.mean, *map(self.moment, range(2, order + 1))]
        if not self.counts:
            return sympy.Add(*(m * (-x) ** k / sympy.factorial(k) for k, m in enumerate(moments)))
        return sympy.Add(
            *(
                sum(stirling(k, j, kind=1, signed=True) * moments[j] for j in range(k + 1))
                * (x - 1) ** k
                / sympy.factorial(k)
                for k in range(order + 1)
            )
        )


class Sheet(Derivation):
    """Its names avoid those of the model's parameters."""

    termwise = False
    """Whether the result keeps its terms apart, or goes over one denominator."""

    def __init__(
        self, title: str, conditions: Iterable[Condition], laws: Iterable[Distribution] = ()
    ) -> None:
        super().__init__(title, conditions)
        self.letters: list[Lettered] = []
        self.below_one: list[sympy.Expr] = []
        """What the display takes to be less than 1, so that it writes 1 − ρ and 1 − z."""
        self.taken = names_in(symbols_in(self.conditions), *(law._symbols for law in laws))

    def symbol(self, label: str, **assumptions: bool) -> sympy.Symbol:
        return name(free_name([label], self.taken), **assumptions)

    def label(self, *wanted: str) -> str:
        """The first of these labels that no other random variable has, or else one with primes."""
        own = [letter.unknown.label for letter in self.letters]
        return free_name(wanted, labels_taken(self.conditions), own)

    def abbreviate(self, label: str, meaning: sympy.Expr, reason: str) -> sympy.Expr:
        """A short name for a positive quantity, unless it has one."""
        if meaning.is_Symbol:
            return meaning
        return self.define(self.symbol(label, positive=True), meaning, reason)

    def forget(self, abbreviation: sympy.Expr) -> None:
        """Drop an abbreviation that this derivation has no use for."""
        self.steps = [step for step in self.steps if step.lhs != abbreviation]

    def letter(self, label: str, law: Distribution, what: str, counts: bool = False) -> Lettered:
        """`what` completes "The mean of ...". Only a `General` distribution keeps its name.

        Any other gets a new one, also if it is made from a `General` one: S/2 is not S.
        """
        self.assume(c for c in law._conditions if c.vacuous)
        unknown = law._unknown or UnknownLaw(self.label(label))
        refuse_shared_labels(self.conditions, [unknown.label])
        self.letters.append(
            Lettered(law, unknown, counts, what, UnknownLaw(unknown.label).moment(1))
        )
        return self.letters[-1]

    def neat(self, expr: sympy.Expr, *keep: sympy.Expr) -> sympy.Expr:
        """The textbook form, with these names kept beside the abbreviations."""
        region = (*relations(self.conditions), *(x < 1 for x in self.below_one))
        return tidy(self.resolve(expr, keep=[*self._abbreviations, *keep]), region)

    def solve(
        self,
        equation: Step,
        unknown: sympy.Expr,
        reason: str = "Solve for it.",
        keep: Iterable[sympy.Expr] = (),
    ) -> sympy.Expr:
        """Add the step that solves a linear equation, with the names to `keep` left in it."""
        kept = [unknown, *self._abbreviations, *keep]
        sides = self.resolve((equation.lhs, equation.rhs), keep=kept)
        value = self.neat(solve([sides], [unknown])[unknown], *keep)
        return self.derive(unknown, value, reason, Solves(equation)).rhs

    def solved(self, unknown: sympy.Expr, right: sympy.Expr, reason: str) -> sympy.Expr:
        """Set up a mean-value equation, and solve it."""
        return self.solve(self.premise(unknown, right, reason), unknown)

    def split(self, part: sympy.Expr) -> sympy.Expr:
        """Rewrite the last step as two terms: what it is without this part, and the rest."""
        last = self.steps[-1]
        without = last.rhs.xreplace({part: sympy.S.Zero})
        self.steps[-1] = replace(last, rhs=self.neat(without) + self.neat(last.rhs - without))
        return self.steps[-1].rhs

    def stand_ins(self, order: int) -> Pairs:
        """Each transform, and the polynomial that agrees with it to this order."""
        return tuple((law(X), law.polynomial(X, order)) for law in self.letters)

    def conclude(self) -> Formula:
        """Put the real laws into the last step, and return the result."""
        last = self.steps[-1]
        before, general = len(self.steps), self.resolve(last.rhs, keep=self._abbreviations)
        if self.recall_laws(general):
            reason = "A moment in it is infinite."
            self.derive(last.lhs, sympy.oo, reason, Equal(RIGHT, general))
        elif (value := self._shortest(general, len(self.steps) > before)) != last.rhs:
            reason = "Put this in." if len(self.steps) == before + 1 else "Put in the values."
            self.derive(last.lhs, value, reason, Equal(RIGHT, general))
        return self.result()

    def recall_laws(self, expr: sympy.Expr) -> bool:
        """State the transforms and moments that the expression needs; True if one is infinite."""
        infinite = False
        for law in self.letters:
            self._recall_transform(law, self.resolve(expr))
            infinite |= self._recall_moments(law, self.resolve(expr))
        return infinite

    def put_in(self, reason: str) -> Formula:
        """Finish by putting the earlier results into the last step, term by term."""
        last = self.steps[-1]
        if self.resolve(last.rhs).has(sympy.oo) and not self.resolve(last.rhs).has(*_RANGED):
            self.premise(last.lhs, sympy.oo, "A part of it is infinite.")
        else:
            self.derive(last.lhs, self.with_numbers(last.rhs), reason, Equal(RIGHT, last.rhs))
        return self.result()

    def with_numbers(self, expr: sympy.Expr) -> sympy.Expr:
        """The textbook form of each term, with numbers in place of their names."""
        named = self._worth_a_name
        return sympy.Add(*map(self.neat, _fractions(self.resolve(expr, keep=named))))

    @property
    def _abbreviations(self) -> list[sympy.Expr]:
        return [step.lhs for step in self.steps if step.abbreviation]

    @property
    def _worth_a_name(self) -> list[sympy.Expr]:
        """The abbreviations that stand for more than a plain number."""
        meanings = ((x, self.resolve(x)) for x in self._abbreviations)
        return [x for x, meaning in meanings if meaning.free_symbols or meaning.has(*_RANGED)]

    def _recall_transform(self, law: Lettered, expr: sympy.Expr) -> None:
        if expr.has(law.function):
            x = self.symbol("z" if law.counts else "s")
            own = law.law.pgf(x) if law.counts else law.law.lst(x)
            if value_of(own) != law(x):
                kind = "generating function" if law.counts else "transform"
                self.recall(own, f"The {kind} of {law.what}.", called=law(x))

    def _recall_moments(self, law: Lettered, expr: sympy.Expr) -> bool:
        """Whether one of them is infinite."""
        found = filter(None, map(moment_of, expr.free_symbols))
        for k in sorted(k for of, k in found if of.label == law.unknown.label):
            own = law.law.moment(k)
            if value_of(own) != law.moment(k):
                which = _ORDINALS.get(k, f"moment of order {k}")
                self.recall(own, f"The {which} of {law.what}.", called=law.moment(k))
            if value_of(own) is sympy.oo:
                return True
        return False

    def _shortest(self, general: sympy.Expr, changed: bool) -> sympy.Expr:
        """Numbers in place of their names, and λ/μ as ρ where that is shorter."""
        named = self._worth_a_name
        best = self.resolve(general, keep=named)
        if best == general and not changed:
            return best
        if self.termwise or any(x.name.startswith("E[") for x in best.free_symbols):
            return self.with_numbers(best)
        best = self.neat(best)
        if best.has(Special):
            return best
        for label in (x for x in named if x.is_Symbol and x.name.startswith("rho")):
            for x in sorted(self.resolve(label).free_symbols & best.free_symbols, key=str):
                rest = self.resolve(label) / x
                if not rest.has(x) and not x.name.startswith("E["):
                    other = self.neat(best.xreplace({x: label / rest}))
                    best = other if _length(other) < _length(best) else best
        return best


_RANGED = (sympy.Sum, sympy.Integral, sympy.Piecewise, Special)
_ORDINALS = {1: "mean", 2: "second moment", 3: "third moment"}


def _fractions(expr: sympy.Expr) -> list[sympy.Expr]:
    """The terms, with a factor that is a sum of fractions multiplied out."""
    if expr.is_Add:
        return [part for term in expr.args for part in _fractions(term)]
    for factor in expr.args if expr.is_Mul else ():
        if factor.is_Add and any(term.as_numer_denom()[1].has(sympy.Add) for term in factor.args):
            return [part for term in factor.args for part in _fractions(expr / factor * term)]
    return [expr]


def _length(expr: sympy.Expr) -> tuple[int, int]:
    return len(expr.free_symbols), size(expr)


def transform_of(label: str) -> Any:
    return law_function("lst", label)


def pgf_of(label: str) -> Any:
    return law_function("pgf", label)

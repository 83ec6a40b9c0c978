"""How the steps are checked, where that takes more than putting a solution back in."""

from dataclasses import dataclass

import sympy

from qsym.algebra.sums.terms import at
from qsym.formula import Obligation, Scope, Step, Verdict
from qsym.formula.obligations import judge, meaning
from qsym.formula.summation import judge_between
from qsym.formula.verdict import weakest


@dataclass(frozen=True)
class Accumulates(Obligation):
    """The step's equation for n is the sum of the equations of the states up to n, by induction."""

    n: sympy.Symbol
    first: sympy.Expr
    start: sympy.Expr
    """Left side minus right side of the first state's equation."""
    general: sympy.Expr

    def discharge(self, step: Step, before: Scope) -> Verdict:
        n, gap = self.n, step.lhs - step.rhs
        found = sympy.Tuple(at(gap, n, self.first), gap - at(gap, n, n - 1))
        return judge(found, sympy.Tuple(self.start, self.general), before.region)


@dataclass(frozen=True)
class Iterates(Obligation):
    """Whatever the rates are, the step's product solves the cut equation and starts right."""

    n: sympy.Symbol
    up: sympy.Expr
    down: sympy.Expr
    anchor: tuple[sympy.Expr, sympy.Expr]

    def discharge(self, step: Step, before: Scope) -> Verdict:
        alone = Scope((), [step])
        left, right = zip((self.up, self.down), self.anchor, strict=True)
        return judge(alone.resolve(sympy.Tuple(*left)), alone.resolve(sympy.Tuple(*right)), ())


@dataclass(frozen=True)
class Balances(Obligation):
    """Put back into the cut equation, the step's probabilities satisfy it on each stretch."""

    n: sympy.Symbol
    up: sympy.Expr
    down: sympy.Expr
    stretches: tuple[tuple[sympy.Expr, sympy.Expr], ...]
    anchor: tuple[sympy.Expr, sympy.Expr]

    def discharge(self, step: Step, before: Scope) -> Verdict:
        up, down, *anchor = (meaning(x, step, before) for x in (self.up, self.down, *self.anchor))
        verdicts = [judge(anchor[0], anchor[1], before.region)]
        for low, high in self.stretches:
            verdicts.append(judge_between(up, down, self.n, low, high, before.region))
        return weakest(verdicts)


@dataclass(frozen=True)
class Fades(Obligation):
    """The step's value is 0 once this exponential is."""

    exponential: sympy.Expr

    def discharge(self, step: Step, before: Scope) -> Verdict:
        faded = step.rhs.xreplace({self.exponential: sympy.S.Zero})
        return judge(before.resolve(faded), sympy.S.Zero, before.region)


@dataclass(frozen=True)
class SmallerRoot(Obligation):
    """The step's square is below this product of two roots, or this bound, tried at s = 1."""

    s: sympy.Symbol
    product: sympy.Expr

    def discharge(self, step: Step, before: Scope) -> Verdict:
        return judge(at(step.rhs, self.s, 1) ** 2, self.product, before.region, "<")


@dataclass(frozen=True)
class Climbs(Obligation):
    """Solved for the next passage instead, the equations lead from the step's value to the top."""

    s: sympy.Symbol
    levels: tuple[tuple[sympy.Expr, ...], ...]
    top: sympy.Expr

    def discharge(self, step: Step, before: Scope) -> Verdict:
        passage = before.resolve(step.rhs)
        for birth, death in self.levels:
            passage = (self.s + birth + death - death / passage) / birth
        return judge(passage, before.resolve(self.top), before.region)

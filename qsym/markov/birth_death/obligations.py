"""How the steps that solve the balance equations are checked."""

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

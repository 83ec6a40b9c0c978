"""What must be true for a computed step to stand. Each is checked by another route than the
one that found the step, and each reads the step itself, so that a changed step fails.

The expressions in an obligation may use the derivation's names, the step's own name included,
and `LEFT` and `RIGHT` for the step's two sides.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import sympy

from qsym.algebra.identity import compare
from qsym.formula.scope import Scope
from qsym.formula.steps import Step, scalar_pairs
from qsym.formula.verdict import Verdict, verdict_of, weakest

LEFT = sympy.Symbol("left side")
RIGHT = sympy.Symbol("right side")


class Obligation:
    """Base class. A subclass is picklable data."""

    def discharge(self, step: Step, before: Scope) -> Verdict:
        raise NotImplementedError


def judge(left: Any, right: Any, region: Iterable[sympy.Basic], relation: str = "=") -> Verdict:
    """Compare two expressions, tuples or matrices in the model's own parameters."""
    pairs = scalar_pairs(left, right)
    return weakest(verdict_of(compare(a, b, tuple(region), relation)) for a, b in pairs)


def meaning(expr: Any, step: Step, before: Scope) -> Any:
    """An obligation's expression in the model's own parameters, with the step taken as right."""
    expr = sympy.Tuple(*expr) if isinstance(expr, tuple | list) else sympy.S(expr)
    sides = {LEFT: step.lhs, RIGHT: step.rhs}
    return before.after(step, within=True).resolve(expr.xreplace(sides))


@dataclass(frozen=True)
class Same(Obligation):
    """The step only rearranges: by the earlier steps, its two sides are equal (or so ordered)."""

    def discharge(self, step: Step, before: Scope) -> Verdict:
        region = before.after(step, within=True).region
        relation = "=" if step.relation == "~" else step.relation
        return judge(before.resolve(step.lhs), before.resolve(step.rhs), region, relation)


@dataclass(frozen=True)
class Equal(Obligation):
    """Two expressions are equal, as when a solution is put back into its equation."""

    left: Any
    right: Any = 0
    when: sympy.Basic = sympy.true

    def discharge(self, step: Step, before: Scope) -> Verdict:
        left, right, when = (meaning(x, step, before) for x in (self.left, self.right, self.when))
        return judge(left, right, (*before.after(step, within=True).region, when))


@dataclass(frozen=True)
class Holds(Obligation):
    """An inequality holds, as when a root must lie in (0, 1): ``Holds(sigma, "<", 1)``."""

    left: Any
    relation: str
    right: Any

    def discharge(self, step: Step, before: Scope) -> Verdict:
        left, right = (meaning(x, step, before) for x in (self.left, self.right))
        return judge(left, right, before.after(step, within=True).region, self.relation)


def Solves(equation: Step) -> Obligation:  # noqa: N802 - reads as one of the classes
    """The step's result, put into an earlier equation, satisfies it."""
    return Equal(equation.lhs, equation.rhs, equation.when)


@dataclass(frozen=True)
class Tends(Obligation):
    """An expression has this limit at a finite point, as a pgf has 1 at z = 1."""

    expr: Any
    variable: sympy.Symbol
    point: Any
    limit: Any

    def discharge(self, step: Step, before: Scope) -> Verdict:
        from qsym.algebra.series import limit

        expr, point, value = (meaning(x, step, before) for x in (self.expr, self.point, self.limit))
        return judge(
            limit(expr, self.variable, point), value, before.after(step, within=True).region
        )

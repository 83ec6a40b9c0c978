"""What the earlier steps say about a quantity when some of them are inequalities.

A `Scope` takes a bound for the quantity itself, which is how a formula gets its value. To check a
direction, each inequality is instead made an equation with a slack variable: x ≤ b is x = b − δ.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import sympy

from qsym.formula.scope import Scope

if TYPE_CHECKING:
    from qsym.formula.steps import Step

DIRECTIONS = {"<=": -1, "<": -1, ">=": 1, ">": 1}
"""For each inequality, the sign of the left side minus the right side."""


class Slack:
    """The steps of a scope as equations. An approximation gets an error of either sign.

    With `relative`, an upper bound on a quantity that is never negative becomes x = b/(1 + δ).
    That keeps the sign of x, but makes proofs harder.
    """

    def __init__(self, scope: Scope, relative: bool = False) -> None:
        self.variables: list[sympy.Dummy] = []
        self._equations = [
            self._as_equation(step, number, relative)
            for number, step in enumerate(scope.steps, 1)
            if step.when is sympy.true
        ]
        self.resolve = Scope(scope.region, self._equations).resolve

    def forms(self, quantity: sympy.Expr) -> list[sympy.Expr]:
        """Each expression that the steps give for the quantity, the latest first."""
        stated = (step.rhs for step in reversed(self._equations) if step.lhs == quantity)
        return list(dict.fromkeys(map(self.resolve, (quantity, *stated))))

    def attained(self, expr: sympy.Expr) -> sympy.Expr:
        """The expression where every inequality holds with equality."""
        return expr.xreplace(dict.fromkeys(self.variables, sympy.S.Zero))

    def _as_equation(self, step: Step, number: int, relative: bool) -> Step:
        if step.relation == "=" or not isinstance(step.rhs, sympy.Expr) or step.rhs.is_Matrix:
            return step
        direction = DIRECTIONS.get(step.relation)
        facts = {"nonnegative": True} if direction else {"real": True}
        slack = sympy.Dummy(f"delta_{number}", **facts)
        self.variables.append(slack)
        if relative and direction == -1 and _is_never_negative(step):
            return replace(step, rhs=step.rhs / (1 + slack), relation="=")
        return replace(step, rhs=step.rhs + (direction or 1) * slack, relation="=")


def _is_never_negative(step: Step) -> bool:
    """Whether the left side is declared so, or is a measure of a model."""
    is_a_measure = step.source is not None and not step.source._parts.signed
    return is_a_measure or bool(step.lhs.is_nonnegative)


def rests_on_a_bound(expr: Any, scope: Scope) -> bool:
    """Whether the expression uses a name of which the steps give only a bound."""
    if not any(step.relation in DIRECTIONS for step in scope.steps):
        return False
    slack = Slack(scope)
    bounded = {x for x in slack.variables if x.is_nonnegative}
    return bool(slack.resolve(expr).free_symbols & bounded)

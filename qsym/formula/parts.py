"""What a Formula is made of."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import sympy

from qsym.algebra.conditions import Conditions
from qsym.errors import QsymError
from qsym.formula.kinds import Kind
from qsym.formula.steps import Step
from qsym.formula.substitution import Values

if TYPE_CHECKING:
    from qsym.formula.formula import Formula


@dataclass(frozen=True)
class Parts:
    """The value is `base` with `values` put in, when that is needed."""

    base: sympy.Expr
    name: sympy.Expr | None = None
    title: str = ""
    conditions: Conditions = ()
    kind: Kind = "exact"
    steps: Sequence[Step] | Callable[[], Sequence[Step]] = ()
    values: Values = field(default_factory=dict)
    """Numbers for all of the symbols of `base`, or nothing."""
    aliases: Values = field(default_factory=dict)
    """The user's symbols (positive) for variables of the same names (which may be 0)."""
    origin: tuple[Formula, Values] | None = None
    """The formula that this is a special case of."""
    shown_by_steps: bool = False
    """Whether steps that are written on demand are needed to show the formula."""
    signed: bool = False
    """Whether the quantity that it bounds may be negative, which no measure of a model is."""


class StoredSteps:
    """Steps that were to be written on demand, written now so that they can be pickled."""

    def __init__(self, formula: Formula) -> None:
        self.outcome: tuple[Step, ...] | QsymError
        try:
            self.outcome = tuple(formula.steps)
        except QsymError as error:
            self.outcome = error

    def __call__(self) -> tuple[Step, ...]:
        if isinstance(self.outcome, QsymError):
            raise self.outcome
        return self.outcome

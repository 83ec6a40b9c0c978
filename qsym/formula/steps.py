"""A derivation as data: equations, each with its reason."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, overload

import sympy

from qsym.formula.namesakes import UserNames
from qsym.formula.render.legends import legends
from qsym.formula.render.page import Displayed, Equation, Grid, Items, Page, Paragraph

if TYPE_CHECKING:
    from qsym.formula.formula import Formula
    from qsym.formula.obligations import Obligation

Role = Literal["definition", "premise", "earlier result", "computed"]


@dataclass(frozen=True, repr=False)
class Step(Displayed):
    """An equation and the one-sentence reason for it.

    Two tuples are a system of equations. With `labels` (of the columns, then of the rows), a
    matrix on the right is shown as a table.
    """

    lhs: Any
    rhs: Any
    reason: str
    role: Role = "premise"
    relation: str = "="
    when: sympy.Basic = sympy.true
    obligations: tuple[Obligation, ...] = ()
    source: Formula | None = None
    labels: tuple[tuple[Any, ...], tuple[Any, ...]] | None = None
    abbreviation: bool = False
    """Whether later results keep this step's name, and explain it in their "where" line."""

    def pairs(self) -> list[tuple[Any, Any]]:
        """The scalar equations that the step consists of."""
        return scalar_pairs(self.lhs, self.rhs)

    def _page(self) -> Page:
        page: Page = [Paragraph(self.reason)]
        if self.labels:
            columns, rows = self.labels
            cells = [[label, *row] for label, row in zip(rows, self.rhs.tolist(), strict=True)]
            return [*page, Grid([*[""] * (len(cells[0]) - len(columns)), *columns], cells)]
        lines = self.pairs() if isinstance(self.lhs, sympy.Tuple) else [(self.lhs, self.rhs)]
        return page + [Equation((a, self.relation, b), self.when) for a, b in lines]


def scalar_pairs(left: Any, right: Any) -> list[tuple[Any, Any]]:
    def several(side: Any) -> bool:
        return isinstance(side, sympy.Tuple | sympy.MatrixBase)

    return (
        list(zip(left, right, strict=True)) if several(left) and several(right) else [(left, right)]
    )


class Steps(Displayed, Sequence[Step]):
    """The steps of a derivation, in order."""

    def __init__(self, steps: Iterable[Step], users: UserNames | None = None) -> None:
        self._steps, self._users = tuple(steps), users or UserNames()

    def __len__(self) -> int:
        return len(self._steps)

    @overload
    def __getitem__(self, index: int) -> Step: ...
    @overload
    def __getitem__(self, index: slice) -> Steps: ...
    def __getitem__(self, index: int | slice) -> Step | Steps:
        if isinstance(index, slice):
            return Steps(self._steps[index], self._users)
        return self._steps[index]

    def _page(self) -> Page:
        shown: set[Any] = set()
        items = Items([step._page() + legends(step.rhs, shown) for step in self], numbered=True)
        return self._users.told_apart([items], (pair for step in self for pair in step.pairs()))

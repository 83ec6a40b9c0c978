"""A derivation as data: equations, each with its reason."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, overload

import sympy

from qsym.formula import unfolding
from qsym.formula.namesakes import UserNames
from qsym.formula.render.blocks import Aligned
from qsym.formula.render.legends import legends
from qsym.formula.render.page import Displayed, Equation, Grid, Items, Page, Paragraph
from qsym.formula.scope import Sources
from qsym.formula.working import reason_with_references, worked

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
        return [*page, Aligned([Equation((a, self.relation, b), self.when) for a, b in lines])]


def scalar_pairs(left: Any, right: Any) -> list[tuple[Any, Any]]:
    def several(side: Any) -> bool:
        return isinstance(side, sympy.Tuple | sympy.MatrixBase)

    return (
        list(zip(left, right, strict=True)) if several(left) and several(right) else [(left, right)]
    )


class Steps(Displayed, Sequence[Step]):
    """The steps of a derivation, in order.

    The display of a result's steps also works out the earlier results that carry them. A slice,
    the long version and the short one are `fixed`: they are displayed as they are.
    """

    def __init__(
        self, steps: Iterable[Step], users: UserNames | None = None, fixed: bool = False
    ) -> None:
        self._steps, self._users = tuple(steps), users or UserNames()
        self._fixed = fixed or users is None

    def __len__(self) -> int:
        return len(self._steps)

    @overload
    def __getitem__(self, index: int) -> Step: ...
    @overload
    def __getitem__(self, index: slice) -> Steps: ...
    def __getitem__(self, index: int | slice) -> Step | Steps:
        if isinstance(index, slice):
            return Steps(self._steps[index], self._users, fixed=True)
        return self._steps[index]

    def unfolded(self) -> Steps:
        """The long version, in which every earlier result is derived where it is first used."""
        return Steps(unfolding.unfolded(self), self._users, fixed=True)

    def brief(self) -> Steps:
        """The short version, which cites the general formula and substitutes the values."""
        return Steps(
            unfolding.brief(self if self._fixed else unfolding.with_substance(self, moments=False)),
            self._users,
            fixed=True,
        )

    def _displayed(self) -> Sequence[Step]:
        return self if self._fixed else unfolding.with_substance(self)

    def _page(self) -> Page:
        steps, before = self._displayed(), Sources(())
        last = {step.lhs: place for place, step in enumerate(steps)}
        shown: set[Any] = set()
        items: list[Page] = []
        for place, step in enumerate(steps):
            lines = worked(step, before, is_final=last[step.lhs] == place)
            body = [Aligned(lines)] if lines else step._page()[1:]
            items.append([reason_with_references(step, before), *body, *legends(step.rhs, shown)])
            before.add(step)
        pairs = (pair for step in steps for pair in step.pairs())
        return self._users.told_apart([Items(items, numbered=True)], pairs)

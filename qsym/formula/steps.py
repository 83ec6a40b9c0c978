"""A derivation as data: equations with reasons, and the check of each in turn."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, overload

import sympy

from qsym.algebra.progress import tracked
from qsym.formula.kinds import SIGNS, Kind
from qsym.formula.namesakes import UserNames
from qsym.formula.render.legends import legends
from qsym.formula.render.page import Displayed, Equation, Grid, Items, Page, Paragraph
from qsym.formula.render.plain import sentence_text
from qsym.formula.scope import Scope
from qsym.formula.slack import DIRECTIONS, rests_on_a_bound
from qsym.formula.verdict import Verdict, weakest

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


def verify_steps(steps: Sequence[Step], region: Iterable[sympy.Basic]) -> Verdict:
    """Discharge every obligation, those of the earlier results that the steps use included."""
    premises: list[str] = []

    def verdicts() -> Iterator[Verdict]:
        scope = Scope(region)
        for number, step in enumerate(tracked(steps, "checking steps"), 1):
            if step.role == "premise":
                premises.append(step.reason)
            if step.source is not None:
                earlier = step.source._verdict
                premises.extend(earlier.premises)
                yield earlier
            verdict = check_step(step, scope)
            if not verdict:
                outcome = "does not follow" if verdict.status == "refuted" else "was not confirmed"
                verdict = replace(
                    verdict, hint=f"Step {number} {outcome}: {sentence_text(step.reason)}"
                )
            yield verdict
            scope = scope.after(step)

    return replace(weakest(verdicts()), premises=tuple(dict.fromkeys(premises)))


def check_step(step: Step, before: Scope) -> Verdict:
    """Discharge the step's obligations. If its relation needs a reason and none of them gives
    one, it must also follow from the earlier inequalities.
    """
    from qsym.formula.obligations import Follows

    duties = step.obligations
    if duties and not any(duty.checks_relation for duty in duties):
        equates_a_bound = step.relation == "=" and rests_on_a_bound(step.lhs, before)
        if step.relation in DIRECTIONS or equates_a_bound:
            duties += (Follows(sharp=False),)
    return weakest(duty.discharge(step, before) for duty in duties)


def supports_kind(steps: Sequence[Step], kind: Kind, derived_as: Kind) -> bool:
    """Whether the last step has the relation of a result's kind, or of the kind that it had before
    it inherited being approximate. An equation may also give an approximation.
    """
    last = steps[-1]
    if last.relation != "=":
        return last.relation in (SIGNS[kind], SIGNS[derived_as])
    if kind == "exact":
        return not rests_on_a_bound(last.rhs, Scope((), steps[:-1]))
    return kind == "approximation"

"""A derivation as data: equations with reasons, and the names that they define."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, overload

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.progress import tracked
from qsym.algebra.unknowns import carry_out
from qsym.formula.render.page import Displayed, Equation, Grid, Items, Page, Paragraph
from qsym.formula.render.plain import sentence_text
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


class Scope:
    """What the names stand for after some steps, and the region in which those steps hold.

    A step defines its left side if that is a name (ρ, or p(n) for a symbol n) that its right side
    does not use. A later definition replaces an earlier one, and any that would make it circular.
    """

    def __init__(self, region: Iterable[sympy.Basic] = (), steps: Iterable[Step] = ()) -> None:
        self.region = tuple(region)
        self._meanings: dict[Any, tuple[Any, Any]] = {}
        for step in steps:
            self._meanings = self.after(step)._meanings

    def after(self, step: Step, within: bool = False) -> Scope:
        """The scope after a step. One that holds only `when` counts only `within` that case."""
        scope = Scope((*self.region, self.resolve(step.when)) if within else self.region)
        scope._meanings = dict(self._meanings)
        if within or step.when is sympy.true:
            for name, meaning in step.pairs():
                if step.relation == "=" or step.role != "premise":
                    scope._define(name, meaning)
        return scope

    def _define(self, name: Any, meaning: Any) -> None:
        key = _key(name)
        if key is None or key in _keys(meaning):
            return
        used = _keys(meaning)
        for other in used & self._meanings.keys():
            if self._depends(other, key):
                del self._meanings[other]
        self._meanings[key] = (name, meaning)

    def _depends(self, start: Any, key: Any) -> bool:
        seen, todo = set(), [start]
        while todo:
            current = todo.pop()
            if current not in seen and current in self._meanings:
                seen.add(current)
                used = _keys(self._meanings[current][1])
                if key in used:
                    return True
                todo += used
        return False

    def resolve(self, expr: Any, keep: Iterable[Any] = ()) -> Any:
        """The expression in the model's own parameters, except for the names to `keep`."""
        done: dict[Any, Any] = {name: name for name in keep}

        def visit(node: Any) -> Any:
            if node not in done:
                args = tuple(map(visit, node.args)) if node.args else ()
                if isinstance(node, sympy.Derivative | sympy.Subs) and args != node.args:
                    new = carry_out(node.func(*args))
                else:
                    new = node if args == node.args else node.func(*args)
                done[node] = meaning_of(new)
            return done[node]

        def meaning_of(node: Any) -> Any:
            if node in self._meanings:
                return visit(self._meanings[node][1])
            if isinstance(node, AppliedUndef) and node.func in self._meanings:
                name, meaning = self._meanings[node.func]
                return _called(name.args, visit(meaning), node.args)
            return node

        return visit(expr)


def _called(parameters: Sequence[Any], body: Any, arguments: Sequence[Any]) -> Any:
    pairs = dict(zip(parameters, arguments, strict=True))
    if body.has(sympy.Derivative, sympy.Subs, sympy.Sum, sympy.Product, sympy.Integral):
        return body.subs(pairs, simultaneous=True)
    return body.xreplace(pairs)


def _key(name: Any) -> Any:
    """What a definition is filed under: a symbol, a whole function, or one value of a function."""
    if isinstance(name, AppliedUndef):
        variables = {arg for arg in name.args if arg.is_Symbol}
        return name.func if len(variables) == len(name.args) else name
    return name if getattr(name, "is_Symbol", False) else None


def _keys(expr: Any) -> set[Any]:
    calls = expr.atoms(AppliedUndef)
    return expr.free_symbols | calls | {call.func for call in calls}


class Steps(Displayed, Sequence[Step]):
    """The steps of a derivation, in order."""

    def __init__(self, steps: Iterable[Step]) -> None:
        self._steps = tuple(steps)

    def __len__(self) -> int:
        return len(self._steps)

    @overload
    def __getitem__(self, index: int) -> Step: ...
    @overload
    def __getitem__(self, index: slice) -> Steps: ...
    def __getitem__(self, index: int | slice) -> Step | Steps:
        return Steps(self._steps[index]) if isinstance(index, slice) else self._steps[index]

    def _page(self) -> Page:
        shown: set[Any] = set()
        items = []
        for step in self:
            items.append(step._page() + legends(step.rhs, shown))
        return [Items(items, numbered=True)]


def abbreviated(steps: Sequence[Step]) -> tuple[Any, tuple[Step, ...]]:
    """The last step's right side in terms of abbreviations, and the steps that explain those.

    Each comes after the ones that it uses.
    """
    defined = {step.lhs: step for step in steps[:-1] if step.abbreviation}
    scope = Scope((), steps[:-1])
    needed: dict[Any, Step] = {}

    def explained(expr: Any, inside: tuple[Any, ...]) -> Any:
        expr = scope.resolve(expr, keep=defined.keys() - set(inside))
        for name, step in defined.items():
            if name not in (*needed, *inside) and _keys(expr) & {name, _key(name)}:
                needed[name] = replace(step, rhs=explained(step.rhs, (*inside, name)))
        return expr

    return explained(steps[-1].rhs, ()), tuple(needed.values())


def legends(expr: Any, shown: set[Any]) -> Page:
    """What the special notation in an expression means, unless it was `shown` before."""
    page: Page = []
    nodes = sympy.preorder_traversal(expr)
    for node in nodes:
        if getattr(node, "opaque", False):
            nodes.skip()
        legend = node.legend() if hasattr(node, "legend") else None
        if legend and legend not in shown:
            shown.add(legend)
            page.append(Paragraph(legend[0], legend[1:]))
    return page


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
    return weakest(obligation.discharge(step, before) for obligation in step.obligations)

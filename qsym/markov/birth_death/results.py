"""The ways to a result: it is evident, a sum over the states, or made of other results."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import sympy

from qsym.algebra.conditions import Condition, merge, relations
from qsym.algebra.special import close
from qsym.algebra.sums import size
from qsym.algebra.sums.average import MAX_EXACT, MAX_WRITTEN_OUT
from qsym.algebra.tidy import tidy
from qsym.errors import NoClosedForm, TooLarge
from qsym.formula import (
    RIGHT,
    Derivation,
    Equal,
    Formula,
    Step,
    conditions_of,
    deferred,
    revised,
    value_of,
)
from qsym.formula.namesakes import primed_while
from qsym.markov.birth_death.forms import put_together
from qsym.markov.birth_death.process import Process, Span
from qsym.markov.birth_death.rates import Listed
from qsym.markov.birth_death.solution import Solution

_DIVERGES = "The probabilities fall so slowly that the sum diverges, by Raabe's test."
_MOST_STEPS = 13
"""A result with more steps, not counting one that puts in numbers, is recalled instead."""
_TOO_LONG = 45
"""A result that would be longer than this is left in terms of the results before it."""


@dataclass(frozen=True)
class Quantity:
    """What is asked of a process. Each method is one way to its Formula.

    A `value` is in the form that is best evaluated, and the steps are written only on demand;
    `verify` confirms that they reach it.
    """

    process: Process
    name: sympy.Expr
    title: str

    def __post_init__(self) -> None:
        """A user's plain ``Symbol("X")`` must not be taken for the throughput."""
        object.__setattr__(self, "name", primed_while(self.name, self.process.symbols.__contains__))

    def solved(
        self,
        value: sympy.Expr,
        write: Callable[[Solution], object],
        conditions: Iterable[Condition] = (),
    ) -> Formula:
        """`write` goes on from the stationary law."""
        process = self.process

        def start(title: str) -> Solution:
            if _too_large(process):
                raise TooLarge(
                    f"Steps are written for at most {MAX_EXACT:,} states, and {MAX_WRITTEN_OUT} "
                    "listed rates. Derive the result with a symbol for the size, and put the "
                    "number in with subs."
                )
            return process.once(Solution, lambda: Solution(process)).continued(title)

        return self.written(value, write, conditions, start)

    def written(
        self,
        value: sympy.Expr,
        write: Callable[..., object],
        conditions: Iterable[Condition] = (),
        start: Callable[[str], Derivation] = Derivation,
    ) -> Formula:
        """`write` starts on a blank page."""
        process = self.process
        title, needed = f"{self.title} of {process.subject}", merge(process.conditions, conditions)

        def steps() -> Derivation:
            page = start(title)
            page.assume(needed)
            write(page)
            if not process.symbols and page.steps[-1].rhs.free_symbols - self.name.free_symbols:
                page.derive(self.name, tidy(close(value), relations(needed)), "Put in the numbers.")
            return page

        showable = bool(process.symbols) and not _too_large(process)
        return deferred(self.name, value, title, needed, steps, shown_by_steps=showable)

    def evident(self, value: sympy.Expr, reason: str) -> Formula:
        """The model states it outright."""
        return self.written(value, lambda page: page.premise(self.name, value, reason))

    def expectation(
        self, span: Span, reason: str, before: Callable[[Solution], object] | None = None
    ) -> Formula:
        """The mean of a function of the state, after the steps that `before` writes."""
        process, finite = self.process, self.process.finiteness(span)
        if finite is None:
            return self.evident(sympy.oo, _DIVERGES)

        def write(page: Solution) -> None:
            if before:
                before(page)
            page.evaluate(page.premise(self.name, page.over(span), reason))

        return self.solved(process.average(span), write, (*process.windows(span)[1], *finite))

    def combined(
        self,
        parts: list[Formula],
        law: Callable[..., sympy.Expr],
        reason: str,
        value: sympy.Expr | None = None,
    ) -> Formula:
        """By a law, in terms of other results.

        The steps go on from those of the first; the others are recalled, unless they are evident.
        """
        if any(value_of(part) is sympy.oo for part in parts):
            if value_of(parts[-1]) is sympy.oo and len(parts) > 1:
                raise NoClosedForm(
                    f"{self.title}: it would be a quotient or a sum of infinite means."
                )
            return self.evident(sympy.oo, _DIVERGES)

        def write(page: Derivation) -> None:
            names = [self._cite(page, part) for part in parts]
            stated = page.premise(self.name, law(*names), reason)
            used = {s.lhs: i for i, s in enumerate(page.steps[:-1]) if stated.rhs.has(s.lhs)}
            if used and size(together := put_together(page, stated.rhs)) <= _TOO_LONG:
                page.derive(self.name, together, "Put in the results above.")
                return
            for i in used.values():
                page.steps[i] = replace(page.steps[i], abbreviation=True)

        value = law(*map(value_of, parts)) if value is None else value
        return self.written(value, write, merge(*map(conditions_of, parts)))

    def _cite(self, page: Derivation, part: Formula) -> sympy.Expr:
        if all(step.role == "premise" for step in part.steps):
            return value_of(part)
        if page.steps or len(part.steps) > _MOST_STEPS + (not self.process.symbols):
            return page.recall(part)
        page.steps = list(part.steps)
        return page.steps[-1].lhs


def _too_large(process: Process) -> bool:
    ends = (end for piece in process.pieces for end in (piece.low, piece.high) if end.is_Integer)
    has_list = any(piece.expr.has(Listed) for piece in process.pieces)
    return max(ends, default=0) > (MAX_WRITTEN_OUT if has_list else MAX_EXACT)


def sized(process: Process, formula: Formula) -> Formula:
    """The result for the user, with the large counts put in.

    While there are other symbols, it is shown with letters for the counts and their values.
    """
    if not process.sizes:
        return formula
    case = formula._at(dict(process.sizes))
    if len(process.symbols) == len(process.sizes):
        return case

    def steps() -> list[Step]:
        page, last = Derivation(), formula.steps[-1]
        page.steps = list(formula.steps)
        used = [x for x in process.sizes if any(step.rhs.has(x) for step in formula.steps)]
        for x in used:
            page.define(x, process.sizes[x], "As in the model.")
        if used:
            reason = "The result holds for any sizes."
            page.derive(last.lhs, last.rhs, reason, Equal(RIGHT, last.rhs))
        return page.steps

    return revised(case, steps=steps, shown_by_steps=True)

"""The last steps of a search: a closed form if the shape is proved, or an `ImplicitAnswer`."""

from dataclasses import dataclass
from itertools import chain

import sympy

from qsym.algebra.conditions import Conditions, merge, relations, require
from qsym.algebra.identity import order
from qsym.algebra.precise import holds_at, value_at
from qsym.algebra.region import decide
from qsym.algebra.rounding import evalf
from qsym.algebra.substitution import substitute
from qsym.algebra.tidy import tidy
from qsym.design.implicit_answer import ImplicitAnswer
from qsym.design.isolate import closed_forms
from qsym.design.obligations import AnswersQuestion, Rounds
from qsym.design.question import Question, trials
from qsym.design.ranges import Range
from qsym.design.searches import FIRST, LAST, SOLVE
from qsym.design.shape import has_no_pole
from qsym.errors import ModelError, QsymError
from qsym.formula.derivation import Derivation

_TRIALS = 4


@dataclass(frozen=True)
class Conclusion:
    """Writes the steps that answer a question.

    `implicit` is the answer, and `relation` is how the last step states it.
    """

    question: Question
    implicit: ImplicitAnswer
    relation: str = ""

    @property
    def span(self) -> Range:
        return self.question.span

    @property
    def name(self) -> sympy.Symbol:
        return self.question.answer_name

    def write(self, derivation: Derivation, answer: sympy.Expr, reason: str) -> None:
        relation = self.relation or self.question.relation
        derivation.derive(
            self.name, answer, reason, AnswersQuestion(self.implicit), relation=relation
        )

    def conclude(self, derivation: Derivation) -> None:
        """Answer by searching the whole range, since the formula's shape is not known."""
        implicit, letter = self.implicit, self.question.letter
        then = "compare its local optima and its ends" if implicit.is_optimum else "bisect"
        reason = f"Tabulate {self.question.subject} over the range of {letter}, then {then}"
        reason += " (a search on a grid, not a proof)."
        answer = implicit.closed_form()
        if answer is not None and implicit.whole:
            self._write_neighbours(derivation, answer)
        self.write(derivation, implicit if answer is None else answer, reason)

    def solve(
        self,
        derivation: Derivation,
        left: sympy.Expr,
        right: sympy.Expr,
        limits: Conditions | None = None,
    ) -> None:
        """Answer with the root of ``left = right``, which is proved to have at most one in the
        range.

        `limits` are the conditions under which it has one, if those are known.
        """
        found: tuple[sympy.Expr, Conditions] | None
        if self.implicit.is_number:
            answer = self.implicit.closed_form()
            found = None if answer is None else (answer, ())
        else:
            found = self._closed_form(left, right, limits)
        if found is None:
            derivation.assume(limits or ())
            self.write(
                derivation, self.implicit, "Search the range, and enclose the one answer in it."
            )
        else:
            derivation.assume(found[1])
            at_an_end = found[0] in (self.span.low.value, self.span.high.value)
            reason = f"Solve for {self.question.letter}, and take the root in its range."
            self.write(derivation, found[0], "The range ends here." if at_an_end else reason)

    def _write_neighbours(self, derivation: Derivation, answer: sympy.Expr) -> None:
        question = self.question
        sides = {FIRST: (-1, 0), LAST: (0, 1), SOLVE: (0,)}.get(self.implicit.mode, (-1, 0, 1))
        for n in (answer + k for k in sides):
            if self.span.low.value <= n <= self.span.high.value:
                point = {question.x: n}
                try:
                    decimal = sympy.re(evalf(question.value, point, 6))
                except ModelError:
                    continue
                derivation.derive(
                    question.name,
                    decimal,
                    f"Try {question.letter} = {n}.",
                    Rounds(question.value, point),
                    relation="~",
                    when=sympy.Eq(question.x, n, evaluate=False),
                )

    def _closed_form(
        self, left: sympy.Expr, right: sympy.Expr, limits: Conditions | None
    ) -> tuple[sympy.Expr, Conditions] | None:
        region = relations(merge(self.span.conditions, limits or ()))
        for candidate in closed_forms(left, right, self.question.x, region):
            try:
                needed = self._inside(candidate) if limits is None else limits
                answer = candidate if limits is None else self._or_the_end(candidate)
                if needed is not None and self._is_the_root(answer, needed):
                    return answer, needed
            except (QsymError, ZeroDivisionError):
                continue
        return None

    def _or_the_end(self, root: sympy.Expr) -> sympy.Expr:
        """Prefer the end of the range to the root, if that end is in the range and meets the
        target.
        """
        question, implicit = self.question, self.implicit
        end = {FIRST: self.span.low, LAST: self.span.high}.get(implicit.mode)
        if end is None or not end.closed:
            return root
        region = relations(self.span.conditions)
        there = tidy(substitute(question.closed, {question.x: end.value}), region)
        meets = sympy.Rel(there, implicit.target, ">=" if implicit.side > 0 else "<=")
        if (known := decide(meets, region)) is not None:
            return end.value if known else root
        return sympy.Piecewise((end.value, meets), (root, True))

    def _inside(self, candidate: sympy.Expr) -> Conditions | None:
        """The conditions under which the root is in the range.

        None if the root may be undefined, or may lie beyond a closed end.
        """
        if not has_no_pole(candidate, self.question, candidate.free_symbols):
            return None
        purpose = "for the answer to lie inside its range"
        region, low, high = relations(self.span.conditions), self.span.low, self.span.high
        found = []
        for end, a, b in ((low, low.value, candidate), (high, candidate, high.value)):
            relation = "<=" if end.closed else "<"
            stated = sympy.Rel(a, b, relation, evaluate=False)
            if not end.value.is_infinite and not decide(stated, region):
                if end.closed and self.implicit.mode != SOLVE:
                    return None
                found.append(require(a, relation, b, purpose))
        return merge(*found)

    def _is_the_root(self, candidate: sympy.Expr, limits: Conditions) -> bool:
        """Whether, at sample points, it is the answer wherever the limits hold.

        This only chooses among the roots of the equation. The one in the range is simple, so it
        meets no other, and the same choice holds for all values.
        """
        exprs = candidate, self.implicit, sympy.Tuple(*relations(limits))
        region, agreed = relations(self.span.conditions), 0
        anywhere = trials(exprs, region, most=_TRIALS)
        inside = trials(exprs, (*region, *relations(limits)), most=_TRIALS if limits else 0)
        for (own, implicit, needed), point in chain(inside, anywhere):
            try:
                wanted = value_at(implicit, point, 12)
            except ModelError:
                wanted = None
            if all(holds_at(relation, point) for relation in needed):
                if wanted is None or order(value_at(own, point, 12), wanted, 12) != 0:
                    return False
                agreed += 1
            elif wanted is not None:
                return False
        return agreed > 0

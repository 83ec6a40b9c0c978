"""The last steps of a search: a closed form if there is one, else a number or a `Switch`."""

from dataclasses import dataclass
from itertools import chain

import sympy

from qsym.algebra.conditions import Conditions, merge, relations, require
from qsym.algebra.identity import order
from qsym.algebra.precise import holds_at, value_at
from qsym.algebra.region import decide
from qsym.algebra.tidy import tidy
from qsym.errors import ModelError, QsymError
from qsym.formula.derivation import Derivation
from qsym.formula.design.checks import Rounds, Turns
from qsym.formula.design.isolate import candidates
from qsym.formula.design.question import Question, is_workable, trials
from qsym.formula.design.ranges import Range
from qsym.formula.design.switch import GREATEST, LAST, LEAST, Switch

_TRIALS = 6
_MOST_CANDIDATES = 8


@dataclass(frozen=True)
class Search:
    """The answer is where `gap` turns from negative to positive, which is where `left = right`."""

    question: Question
    span: Range
    switch: Switch
    gap: sympy.Expr
    left: sympy.Expr
    right: sympy.Expr
    limits: Conditions | None = None
    """When the answer exists, if that is known in terms of the given symbols."""

    @property
    def name(self) -> sympy.Symbol:
        return self.question.answer_name

    def conclude(self, page: Derivation, relation: str) -> None:
        x, span = self.question.x, self.span
        check = Turns(self.gap, x, span.low.value, span.high.value, self.switch.mode == LAST)
        if x.is_integer:
            answer, reason = self._count(page)
        else:
            answer, reason = self._amount(page)
        page.derive(self.name, answer, reason, check, relation=relation)

    def _count(self, page: Derivation) -> tuple[sympy.Expr, str]:
        if not self.switch.is_number:
            return self.switch, "Double the step until the answer is passed, then bisect."
        answer, question = self.switch.closed_form(), self.question
        assert answer is not None
        sides = {"first": (-1, 0), "last": (0, 1), "solve": (0,)}.get(self.switch.mode, (-1, 0, 1))
        for n in (answer + k for k in sides):
            if self.span.low.value <= n <= self.span.high.value:
                point = {question.x: n}
                decimal = sympy.Float(value_at(question.value, point, 8).real, 6)
                page.derive(
                    question.name,
                    decimal,
                    f"Try {question.letter} = {n}.",
                    Rounds(question.value, point),
                    relation="~",
                    when=sympy.Eq(question.x, n, evaluate=False),
                )
        edge = (answer == self.span.low.value) and self.switch.mode != LAST
        return answer, "No smaller value is allowed." if edge else "Compare the values."

    def _amount(self, page: Derivation) -> tuple[sympy.Expr, str]:
        if self.switch.is_number:
            value_at(self.switch, digits=5)
        found = self._closed_form()
        if found is None:
            self._refuse_if_never()
            page.assume(self.limits or ())
            return self.switch, "No closed form is found, so the one root in the range is enclosed."
        answer, limits = found
        page.assume(limits)
        return answer, f"Solve for {self.question.letter}, and take the root in its range."

    def _refuse_if_never(self) -> None:
        """An optimum that exists for none of the sample values is an error now, not later."""
        if self.switch.mode in (LEAST, GREATEST):
            failure = None
            for (switch,), point in trials((self.switch,), relations(self.span.conditions)):
                try:
                    value_at(switch, point, 3)
                except ModelError as error:
                    failure = error
                else:
                    return
            if failure:
                raise failure

    def _closed_form(self) -> tuple[sympy.Expr, Conditions] | None:
        if not is_workable(self.left):
            return None
        region = relations(merge(self.span.conditions, self.limits or ()))
        found = dict.fromkeys(candidates(self.left, self.right, self.question.x, region))
        for candidate in list(found)[:_MOST_CANDIDATES]:
            if not candidate.has(sympy.I) and is_workable(candidate):
                try:
                    candidate = _plainest(tidy(candidate, region))
                    limits = self._inside(candidate) if self.limits is None else self.limits
                    if self._is_the_answer(candidate, limits):
                        return candidate, limits
                except (QsymError, ZeroDivisionError):
                    continue
        return None

    def _inside(self, candidate: sympy.Expr) -> Conditions:
        purpose = "for the answer to lie inside its range"
        region = relations(self.span.conditions)
        pairs = (self.span.low.value, candidate), (candidate, self.span.high.value)
        finite = [(a, b) for a, b in pairs if not (a.is_infinite or b.is_infinite)]
        unsure = [(a, b) for a, b in finite if not decide(sympy.Lt(a, b, evaluate=False), region)]
        return merge(*(require(a, "<", b, purpose) for a, b in unsure))

    def _is_the_answer(self, candidate: sympy.Expr, limits: Conditions) -> bool:
        """Whether, at sample points, it is the switch wherever the limits hold."""
        exprs = candidate, self.switch, sympy.Tuple(*relations(limits))
        region, agreed = relations(self.span.conditions), 0
        anywhere = trials(exprs, region, most=_TRIALS)
        inside = trials(exprs, (*region, *relations(limits)), most=_TRIALS if limits else 0)
        for (own, switch, needed), point in chain(inside, anywhere):
            try:
                wanted = value_at(switch, point, 12)
            except ModelError:
                wanted = None
            if all(holds_at(relation, point) for relation in needed):
                if wanted is None or order(value_at(own, point, 12), wanted, 12) != 0:
                    return False
                agreed += 1
            elif wanted is not None:
                return False
        return agreed > 0


def _plainest(answer: sympy.Expr) -> sympy.Expr:
    """μ − 1/w rather than (μw − 1)/w, and ln(b/a) rather than −ln(a/b)."""
    logs = [x for x in sympy.Mul.make_args(answer) if isinstance(x, sympy.log)]
    if logs and answer.as_coeff_Mul()[0] < 0 and logs[0].args[0].as_numer_denom()[1] != 1:
        return -answer / logs[0] * sympy.log(1 / logs[0].args[0])
    top, bottom = answer.as_numer_denom()
    if not top.is_Add or bottom.has(sympy.Add):
        return answer
    split = sympy.Add(*(term / bottom for term in top.args))
    return split if sympy.count_ops(split) <= sympy.count_ops(answer) else answer

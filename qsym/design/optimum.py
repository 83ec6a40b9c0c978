"""The value of a symbol at which a formula, such as a cost, is least or greatest."""

from typing import Any

import sympy

from qsym.algebra.substitution import substitute
from qsym.algebra.text import text
from qsym.design.conclusion import Conclusion
from qsym.design.derivatives import differentiated
from qsym.design.implicit_answer import implicit_answer
from qsym.design.question import Question
from qsym.design.searches import GREATEST, LEAST
from qsym.design.sensitivity import write_slope
from qsym.design.shape import changes_sign, has_no_pole, proved_slope, turning_factor
from qsym.errors import ModelError
from qsym.formula.formula import Formula


def minimize(formula: Formula, symbol: Any) -> Formula:
    return _best(Question(formula, symbol), 1)


def maximize(formula: Formula, symbol: Any) -> Formula:
    return _best(Question(formula, symbol), -1)


def _best(question: Question, side: int) -> Formula:
    """`side` is 1 for a minimum and -1 for a maximum."""
    x, f = question.x, question.value
    if x not in f.free_symbols:
        raise ModelError(f"The formula does not depend on {text(x)}, so no value of it is best.")
    span = question.span
    varying = f.as_independent(x, as_Add=True)[1]
    change = substitute(varying, {x: x + 1}) - varying if x.is_integer else differentiated(f, x)
    found = implicit_answer(
        LEAST if side > 0 else GREATEST, question, span, side, varying, side * change
    )
    search = Conclusion(question, found)
    goal = "least" if side > 0 else "greatest"
    derivation = question.derivation(
        f"The {question.letter} at which {question.subject} is {goal}", span.conditions
    )
    slope = proved_slope(question)
    if slope is not None and has_no_pole(question.closed, question):
        direction = question.sign(slope) or 0
        end = span.low if side * direction > 0 else span.high
        if not end.closed:
            raise ModelError(
                f"There is no best {text(x)}: the formula keeps "
                f"{'falling' if side > 0 else 'rising'} as {text(x)} {end.approach}."
            )
        write_slope(question, derivation, signed=">" if direction > 0 else "<")
        search.write(
            derivation, end.value, f"So {question.subject} is {goal} at this end of the range."
        )
    elif (factor := turning_factor(question, side)) is not None:
        shape = "falling to rising" if side > 0 else "rising to falling"
        reason = f"{question.subject} can only turn from {shape}, so it is {goal} where it is level"
        reason += ", or else at an end." if span.low.closed or span.high.closed else "."
        at_answer = sympy.Eq(x, search.name, evaluate=False)
        derivation.premise(write_slope(question, derivation).lhs, 0, reason, when=at_answer)
        limits = () if changes_sign(factor, question) else None
        search.solve(derivation, factor, sympy.S.Zero, limits)
    else:
        search.conclude(derivation)
    return question.answer(derivation)

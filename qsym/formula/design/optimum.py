"""The value of a symbol at which a formula, such as a cost, is least or greatest."""

from typing import Any

import sympy

from qsym.algebra.precise import value_at
from qsym.algebra.substitution import put_in
from qsym.algebra.text import text
from qsym.errors import ModelError, NoClosedForm, QsymError
from qsym.formula.design.answers import Search
from qsym.formula.design.question import Question, named
from qsym.formula.design.ranges import Range, range_of
from qsym.formula.design.sensitivity import write_slope
from qsym.formula.design.slopes import differentiated
from qsym.formula.design.switch import GREATEST, LEAST, Switch, switch
from qsym.formula.design.trend import around, scans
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
    whole_range = range_of(x, question.conditions)
    span = _valley(question, whole_range, side)
    found, gap = turning_point(question, span, side)
    goal = "least" if side > 0 else "greatest"
    page = question.page(
        f"The {question.letter} at which {question.subject} is {goal}", span.conditions
    )
    shape = "falls, then rises" if side > 0 else "rises, then falls"
    shape = (
        f"{question.subject} {shape}{' here' * (span != whole_range)} (seen on a grid, not proved)"
    )
    if x.is_integer:
        label, fillers = question.name_with_holes
        step = named(f"Delta_{{{x.name}}} {label}", fillers)
        reason = f"{shape}, so go up in {question.letter} until a step gains nothing."
        page.premise(step, 0, reason, relation=">=" if side > 0 else "<=")
        slope = gap
    else:
        lhs = write_slope(question, page).lhs
        at_answer = sympy.Eq(x, question.answer_name, evaluate=False)
        page.premise(lhs, 0, f"{shape}, so it is {goal} where it is level.", when=at_answer)
        slope = differentiated(question.closed, x)
    Search(question, span, found, gap, slope, sympy.S.Zero).conclude(page, question.relation)
    return question.answer(page)


def turning_point(question: Question, span: Range, side: int) -> tuple[Switch, sympy.Expr]:
    """Where the formula turns, in a range in which it does so at most once; and the gap."""
    x, f = question.x, question.value
    if x.is_integer:
        gap = side * (put_in(f, {x: x + 1}) - f)
        if not span.high.value.is_infinite:
            gap = sympy.Piecewise((gap, x < span.high.value), (0, True))
    else:
        gap = side * differentiated(f, x)
    return switch(LEAST if side > 0 else GREATEST, question, 0, side, span, gap), gap


def _valley(question: Question, span: Range, side: int) -> Range:
    """The range itself if the formula has at most one valley; else the part with the deepest."""
    seen = list(scans(question, span))
    if all(scan.moves in ((), (1,), (-1,), (-side, side)) for scan in seen):
        return span
    if sympy.Tuple(question.value, span.low.value, span.high.value).free_symbols - {question.x}:
        raise NoClosedForm(
            f"The formula has more than one {'valley' if side > 0 else 'peak'} in "
            f"{text(question.x)}. Give the other symbols values with subs."
        )
    scan, depths = seen[0], {}
    heights = [side * value for value in scan.values]
    for i, height in enumerate(heights):
        if height <= min(heights[max(i - 1, 0) : i + 2]):
            part = around(scan, i - 1, i + 1, span)
            try:
                place = turning_point(question, part, side)[0]
                depths[part] = side * value_at(
                    sympy.Subs(question.value, question.x, place), digits=10
                )
            except QsymError:
                depths[part] = height
    return min(depths, key=depths.__getitem__)

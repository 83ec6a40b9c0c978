"""Solving for a parameter: the value that reaches a target, the largest and the smallest."""

from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, merge, relations, require
from qsym.algebra.inversion.monotone import Quantile, WholeQuantile
from qsym.algebra.rational import fraction
from qsym.algebra.region import decide
from qsym.algebra.substitution import substitute
from qsym.algebra.text import number_text, text
from qsym.design.conclusion import Conclusion
from qsym.design.implicit_answer import implicit_answer
from qsym.design.question import Question
from qsym.design.searches import FIRST, LAST, SOLVE, WORDS
from qsym.design.sensitivity import write_slope
from qsym.design.shape import direction_beyond_zero, has_no_pole, limit_at, proved_slope
from qsym.errors import ModelError
from qsym.formula.derivation import Derivation
from qsym.formula.formula import Formula
from qsym.formula.kinds import Kind

_REACHABLE = "for the target to be reachable"


def solve(formula: Formula, symbol: Any, target: Any) -> Formula:
    return _answer(formula, symbol, target, SOLVE, 0)


def largest(formula: Formula, symbol: Any, *, at_most: Any = None, at_least: Any = None) -> Formula:
    target, side = _target(at_most, at_least)
    return _answer(formula, symbol, target, LAST, side)


def smallest(
    formula: Formula, symbol: Any, *, at_most: Any = None, at_least: Any = None
) -> Formula:
    target, side = _target(at_most, at_least)
    return _answer(formula, symbol, target, FIRST, side)


def _target(at_most: Any, at_least: Any) -> tuple[Any, int]:
    if (at_most is None) == (at_least is None):
        raise ModelError("Give one target: at_most or at_least.")
    return (at_least, 1) if at_most is None else (at_most, -1)


def _answer(formula: Formula, symbol: Any, target: Any, mode: str, side: int) -> Formula:
    """`side` is 1 if the formula must be at least the target, -1 for at most, and 0 for equal."""
    question = Question(formula, symbol)
    x, f, goal = question.x, question.value, question.given(target)
    if x in goal.free_symbols:
        return _answer(formula - target, symbol, 0, mode, side)
    if x not in f.free_symbols:
        raise ModelError(
            f"The formula does not depend on {text(x)}, so it cannot be solved for it."
        )
    if not goal.is_finite and goal.is_number:
        raise ModelError(f"The target must be a finite number, not {goal}.")
    span = question.span
    measure, level = _comparison(question, goal, side)
    found = implicit_answer(mode, question, span, side, measure, measure - level, goal, level)
    search = Conclusion(question, found, _relation(formula.kind, mode, side))
    derivation = question.derivation(f"The {WORDS[mode]} {question.letter}", span.conditions)
    at_answer = sympy.Eq(x, search.name, evaluate=False)
    slope = proved_slope(question)
    if slope is None:
        direction, unbroken = direction_beyond_zero(question), True
    else:
        direction = question.sign(slope)
        unbroken = has_no_pole(question.closed, question)
    if not direction or not (unbroken or mode == SOLVE and _has_one_root(question, goal)):
        derivation.premise(question.name, goal, "The target.", relation=("=", ">=", "<=")[side])
        search.conclude(derivation)
        return question.answer(derivation)

    if slope is not None:
        write_slope(question, derivation, signed=">" if direction > 0 else "<")
    if mode != SOLVE and (direction * side > 0) != (mode == FIRST):
        _at_an_end(search, derivation)
        return question.answer(derivation)
    limits = _limits(search, direction) if unbroken else None
    moves = f"{question.subject} {'rises' if direction > 0 else 'falls'} with {question.letter}"
    moves += " where it is not 0" if slope is None else "" if unbroken else " between its poles"
    reason = f"{moves}, so the {WORDS[mode]} {question.letter} meets the target exactly"
    ends_first = mode != SOLVE and (span.low if mode == FIRST else span.high).closed
    reason += ", unless the range ends first." if ends_first else "."
    derivation.premise(question.name, goal, reason, when=at_answer)
    if slope is None and limits is None:
        search.conclude(derivation)
    else:
        search.solve(derivation, question.closed, goal, limits)
    return question.answer(derivation)


def _has_one_root(question: Question, goal: sympy.Expr) -> bool:
    """Whether the equation is linear once it is cleared of fractions."""
    top = fraction(question.closed - goal)[0]
    return not top.diff(question.x).has(question.x)


def _comparison(question: Question, goal: sympy.Expr, side: int) -> tuple[sympy.Expr, sympy.Expr]:
    """A simpler measure and level that compare in the same way as the formula and the target.

    A quantile is above t exactly when the tail at t is above 1 − p, which avoids a nested search.
    """
    f = question.value
    stepwise = f.is_integer or isinstance(f, WholeQuantile)
    if stepwise and not side and not question.x.is_integer:
        raise ModelError(
            "The formula moves in whole steps, so no single value solves it. "
            "Ask for the smallest or the largest instead."
        )
    level = (sympy.ceiling(goal) - 1 if side > 0 else sympy.floor(goal)) if stepwise else goal
    above_atom = level.is_nonnegative if side < 0 or stepwise else level.is_positive
    if isinstance(f, Quantile) and above_atom and (side or not stepwise):
        tail = f.args[1]
        return substitute(tail.expr, {tail.variables[0]: level}), 1 - f.args[2]
    return f, level + sympy.S.Half if stepwise and side else goal


def _relation(kind: Kind, mode: str, side: int) -> str:
    """A bound on the safe side of the target gives a bound on the safe side of the answer."""
    if kind == "exact":
        return "="
    if kind == "approximation" or mode == SOLVE:
        return "~"
    safe = (kind == "upper bound") == (side < 0)
    return ">=" if safe == (mode == LAST) else "<="


def _limits(search: Conclusion, direction: int) -> Conditions | None:
    """The target must lie between the formula's limits at the two ends, if those can be found.

    Past one limit no value meets it. Past the other, all values do, so that there is a largest
    or a smallest only if that end is in the range.
    """
    question, span = search.question, search.span
    goal, mode = search.implicit.target, search.implicit.mode
    f, x, region = question.closed, question.x, relations(span.conditions)
    if search.implicit.is_number:
        return ()
    found = []
    for closed, inward in ((span.low.closed, 1), (span.high.closed, -1)):
        always = mode == (FIRST if inward > 0 else LAST)
        if always and closed:
            continue
        if (value := limit_at(f, question, inward)) is None:
            return None
        if value.is_infinite:
            continue
        stretch = isinstance(f, sympy.Piecewise) and value == 0
        attained = closed or stretch
        level = "=" * (not always and mode != SOLVE if stretch else closed)
        relation = (">" if inward * direction > 0 else "<") + level
        inside = decide(sympy.Rel(goal, value, relation, evaluate=False), region)
        stays = "above" if relation[0] == ">" else "below"
        stays = f"the formula stays {'at or ' * attained}{stays} {text(value)}"
        if inside is False and always:
            raise ModelError(
                f"There is no {WORDS[mode]} {text(x)}: {stays}, so every {text(x)} meets the "
                f"target {number_text(goal)}."
            )
        if inside is False and stretch and decide(sympy.Eq(goal, 0, evaluate=False), region):
            return None
        if inside is False:
            raise ModelError(
                f"The target {number_text(goal)} cannot be reached with any {text(x)}: {stays}."
            )
        if not inside:
            turned = value, ("<" if relation[0] == ">" else ">") + level, goal
            purpose = f"for there to be a {WORDS[mode]} {text(x)}" if always else _REACHABLE
            found.append(require(*(turned if goal.is_number else (goal, relation, value)), purpose))
    return merge(*found)


def _at_an_end(search: Conclusion, derivation: Derivation) -> None:
    """Answer with the end of the range, since the formula is proved to improve towards it."""
    question, mode, side = search.question, search.implicit.mode, search.implicit.side
    end, x = search.span.low if mode == FIRST else search.span.high, text(question.x)
    if not end.closed:
        raise ModelError(
            f"There is no {WORDS[mode]} {x}: the target only gets easier to meet as {x} "
            f"{end.approach}. Did you mean the {WORDS[FIRST if mode == LAST else LAST]}, or "
            f"{'at_most' if side > 0 else 'at_least'}?"
        )
    there = substitute(question.value, {question.x: end.value})
    derivation.assume(
        require(there, ">=" if side > 0 else "<=", search.implicit.target, _REACHABLE)
    )
    search.write(
        derivation, end.value, "So the target is easiest to meet at this end of the range."
    )

"""Solving for a parameter: the value that reaches a target, the largest and the smallest."""

from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, merge, relations, require
from qsym.algebra.exact import exact
from qsym.algebra.inversion.monotone import Quantile, WholeQuantile
from qsym.algebra.precise import value_at
from qsym.algebra.rational import fraction
from qsym.algebra.region import decide, sign
from qsym.algebra.series import limit
from qsym.algebra.special import Special
from qsym.algebra.substitution import put_in
from qsym.algebra.text import number_text, text
from qsym.algebra.tidy import tidy
from qsym.errors import ModelError, NoClosedForm, QsymError
from qsym.formula.derivation import Derivation
from qsym.formula.design.answers import Search
from qsym.formula.design.optimum import turning_point
from qsym.formula.design.question import Question, is_workable, written_out
from qsym.formula.design.ranges import Range, range_of
from qsym.formula.design.sensitivity import write_slope
from qsym.formula.design.switch import FIRST, LAST, SOLVE, switch
from qsym.formula.design.trend import Scan, around, proved_slope, scans
from qsym.formula.formula import Formula
from qsym.formula.kinds import Kind
from qsym.formula.obligations import RIGHT, Equal

_WORDS = {SOLVE: "required", FIRST: "smallest", LAST: "largest"}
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
    whole_range = range_of(x, question.conditions)
    slope = proved_slope(question)
    if slope is None:
        direction, span = _seen_trend(question, whole_range, goal, mode, side)
    else:
        direction, span = sign(slope, question.region) or 0, whole_range
    page = question.page(f"The {_WORDS[mode]} {question.letter}", span.conditions)
    relation = _relation(formula.kind, mode, side)
    if mode != SOLVE and (direction * side > 0) != (mode == FIRST):
        return _at_an_end(question, page, span, goal, mode, side)

    moves = f"{question.subject} {'rises' if direction > 0 else 'falls'} with {question.letter}"
    if slope is None:
        moves += " here" * (span != whole_range) + " (seen on a grid, not proved)"
    else:
        write_slope(question, page, signed=">" if direction > 0 else "<")
        moves += "" if sign(fraction(question.closed)[1], question.region) else " between its poles"
    excess = _excess(question, goal, side)
    gap = direction * excess
    found = switch(mode, question, goal, direction, span, gap)
    limits = _limits(question, span, goal, direction)
    sides = (question.closed, goal) if excess == f - goal else (written_out(excess), sympy.S.Zero)
    search = Search(question, span, found, gap, *sides, limits)
    at_answer = sympy.Eq(x, search.name, evaluate=False)
    if x.is_integer and mode != SOLVE:
        stated = ">=" if side > 0 else "<="
        page.premise(question.name, goal, f"The target; {moves}.", relation=stated)
    else:
        reason = f"{moves}, so the {_WORDS[mode]} {question.letter} meets the target exactly."
        page.premise(question.name, goal, reason, when=at_answer)
    search.conclude(page, relation)
    return question.answer(page)


def _excess(question: Question, goal: sympy.Expr, side: int) -> sympy.Expr:
    """An expression with the sign of formula − target, which does not linger at 0.

    A quantile is above t just when the tail at t is above 1 − p, which spares a search in a search.
    """
    f = question.value
    stepwise = f.is_integer or isinstance(f, WholeQuantile)
    if stepwise and not side and not question.x.is_integer:
        raise ModelError(
            "The formula moves in whole steps, so no single value solves it. "
            "Ask for the smallest or the largest instead."
        )
    level = (sympy.ceiling(goal) - 1 if side > 0 else sympy.floor(goal)) if stepwise else goal
    if isinstance(f, Quantile) and level.is_nonnegative and (side or not stepwise):
        tail = f.args[1]
        return put_in(tail.expr, {tail.variables[0]: level}) - (1 - f.args[2])
    return f - (level + sympy.S.Half if stepwise and side else goal)


def _relation(kind: Kind, mode: str, side: int) -> str:
    """A bound on the safe side of the target gives a bound on the safe side of the answer."""
    if kind == "exact":
        return "="
    if kind == "approximation" or mode == SOLVE:
        return "~"
    safe = (kind == "upper bound") == (side < 0)
    return ">=" if safe == (mode == LAST) else "<="


def _seen_trend(
    question: Question, span: Range, goal: sympy.Expr, mode: str, side: int
) -> tuple[int, Range]:
    """The direction, and a part of the range in which the formula crosses the target once."""
    seen = list(scans(question, span))
    moves = {scan.moves for scan in seen} - {()}
    if moves in ({(1,)}, {(-1,)}):
        return moves.pop()[0], span
    if not moves and mode != SOLVE:
        return side if mode == FIRST else -side, span
    others = sympy.Tuple(question.value, goal, span.low.value, span.high.value).free_symbols
    if others - {question.x} or not moves:
        raise NoClosedForm(
            f"The formula neither only rises nor only falls with {text(question.x)}, so there is "
            "no one answer for all values of the other symbols. Give them values with subs."
        )
    scan = _with_extremes(question, seen[0], span)
    return _crossing(question.x, scan, span, float(value_at(goal)), mode, side)


def _crossing(
    x: sympy.Symbol, scan: Scan, span: Range, goal: float, mode: str, side: int
) -> tuple[int, Range]:
    """For a formula that rises and falls: the cell of the grid that holds the answer."""
    meets = [(side or 1) * (value - goal) >= 0 for value in scan.values]
    changes = [i for i in range(1, len(meets)) if meets[i] != meets[i - 1]]
    if mode == SOLVE and len(changes) > 1:
        near = ", ".join(f"{scan.places[i - 1]:.3g} to {scan.places[i]:.3g}" for i in changes)
        raise ModelError(
            f"The target is reached at several values of {text(x)} (within {near}). "
            "Ask for the smallest or the largest instead."
        )
    if not changes and (mode == SOLVE or not meets[0]):
        nearest = min(range(len(meets)), key=lambda i: abs(scan.values[i] - goal))
        above = scan.values[nearest] > goal
        if 0 < nearest < len(meets) - 1:
            raise ModelError(
                f"The target {goal:.6g} cannot be reached with any {text(x)}: the formula comes "
                f"closest at {text(x)} = {scan.places[nearest]:.6g}, with "
                f"{scan.values[nearest]:.6g}. Loosen the target or change another parameter."
            )
        towards = -1 if nearest == 0 else 1
        part = around(scan, nearest - 1, nearest + 1, span)
        return (-towards if above else towards), part
    outer = 0 if mode == FIRST else len(meets) - 1
    if mode != SOLVE and meets[outer]:
        move = scan.moves[0 if mode == FIRST else -1]
        return move, around(scan, outer - 1, outer + 1, span)
    i = changes[0 if mode == FIRST else -1]
    return (1 if scan.values[i] > scan.values[i - 1] else -1), around(scan, i - 1, i, span)


def _with_extremes(question: Question, scan: Scan, span: Range) -> Scan:
    """The scan with the bottom of each valley and the top of each peak added to it."""
    found = dict(zip(scan.places, scan.values, strict=True))
    for i in range(1, len(scan.places) - 1):
        shape = Scan(scan.places[i - 1 : i + 2], scan.values[i - 1 : i + 2]).moves
        if len(shape) == 2:
            turn = turning_point(question, around(scan, i - 1, i + 1, span), shape[1])[0]
            place = float(value_at(turn))
            found[place] = float(value_at(question.value, {question.x: exact(place)}))
    return Scan(sorted(found), [found[place] for place in sorted(found)])


def _limits(question: Question, span: Range, goal: sympy.Expr, direction: int) -> Conditions | None:
    """The target must lie between the formula's limits at the two ends, if those can be found."""
    f, region = question.closed, relations(span.conditions)
    numeric = not (f.free_symbols | goal.free_symbols) - {question.x}
    if numeric:
        return ()
    rough = f.has(Special, sympy.floor, sympy.ceiling)
    if span.low.closed or span.high.closed or rough or not is_workable(f):
        return None
    h, found = sympy.Dummy("h", positive=True), []
    for end, inward in ((span.low.value, 1), (span.high.value, -1)):
        if end.has(sympy.Min, sympy.Max):
            continue
        near = -inward / h if end.is_infinite else end + inward * h
        try:
            value = tidy(limit(f.xreplace({question.x: near}), h, 0, region), region)
        except QsymError:
            return None
        level = "=" * f.has(sympy.Piecewise, sympy.Min, sympy.Max)
        relation = (">" if inward * direction > 0 else "<") + level
        needed = sympy.Rel(goal, value, relation, evaluate=False)
        reachable = True if value.is_infinite else decide(needed, region)
        if reachable is False:
            raise ModelError(
                f"The target {number_text(goal)} cannot be reached with any {text(question.x)}: "
                f"the formula stays {'above' if relation[0] == '>' else 'below'} {text(value)}."
            )
        if not reachable:
            turned = value, ("<" if relation[0] == ">" else ">") + level, goal
            stated = turned if goal.is_number else (goal, relation, value)
            found.append(require(*stated, _REACHABLE))
    return merge(*found)


def _at_an_end(
    question: Question, page: Derivation, span: Range, goal: sympy.Expr, mode: str, side: int
) -> Formula:
    """The formula only gets better in the direction that was asked for."""
    end, x = span.low if mode == FIRST else span.high, text(question.x)
    if not end.closed:
        way = "grows" if end.value is sympy.oo else f"nears {text(end.value)}"
        raise ModelError(
            f"There is no {_WORDS[mode]} {x}: the target only gets easier to meet as {x} {way}. "
            f"Did you mean the {_WORDS[FIRST if mode == LAST else LAST]}, or "
            f"{'at_most' if side > 0 else 'at_least'}?"
        )
    there = put_in(question.value, {question.x: end.value})
    page.assume(require(there, ">=" if side > 0 else "<=", goal, _REACHABLE))
    page.derive(
        question.answer_name,
        end.value,
        "The target is easiest to meet at this end of the range.",
        Equal(RIGHT, end.value),
        relation=question.relation,
    )
    return question.answer(page)

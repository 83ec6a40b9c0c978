"""The obligations of design questions. Each evaluates the formula itself around the answer."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy

from qsym.algebra.identity import order
from qsym.algebra.precise import value_at
from qsym.algebra.proof import is_zero
from qsym.algebra.rational import cancel, generators
from qsym.algebra.region import Values
from qsym.algebra.series import taylor
from qsym.algebra.special import Special
from qsym.algebra.substitution import substitute
from qsym.design.implicit_answer import ImplicitAnswer
from qsym.design.question import is_workable, trials
from qsym.design.searches import FIRST, LAST, SOLVE
from qsym.errors import ModelError, QsymError
from qsym.formula.obligations import Obligation, judge
from qsym.formula.scope import Scope
from qsym.formula.slack import DIRECTIONS
from qsym.formula.steps import Step
from qsym.formula.verdict import Verdict

_ENOUGH = 3
_DIGITS = 30
_NEARBY = sympy.Rational(1, 10**6)
_SAME = sympy.Rational(1, 10**25)


def by_trial(test: Callable[..., bool], exprs: tuple[Any, ...], region: Any, but: Any) -> Verdict:
    """Run ``test(point, *exprs)`` at a few points. One at which it has no value does not count."""
    passed = 0
    for concrete, point in trials(exprs, region, but, most=20):
        try:
            if not test(point, *concrete):
                return Verdict("refuted")
        except QsymError:
            continue
        passed += 1
        if passed == _ENOUGH:
            break
    return Verdict("agrees" if passed else "undecided")


def _as_rational(number: Any) -> sympy.Expr:
    """Convert an mpmath number to a fraction, exactly."""
    sign, mantissa, exponent, _ = number.real._mpf_
    return (-1) ** sign * sympy.Integer(mantissa) * sympy.Integer(2) ** exponent


@dataclass(frozen=True)
class Derivative(Obligation):
    """The step is `scale` times a derivative: read off the Taylor series, or by differences."""

    function: sympy.Expr
    x: sympy.Symbol
    order: int = 1
    scale: sympy.Expr = sympy.S.One
    region: tuple[sympy.Basic, ...] = ()
    """Where the function is defined, which the result's own conditions may no longer say."""

    def discharge(self, step: Step, before: Scope) -> Verdict:
        f, claimed = self.function, before.resolve(step.rhs)
        slope = sympy.Derivative(f, (self.x, self.order))
        if is_workable(f) and all(g.is_Symbol or g.func in _SMOOTH for g in generators([f])):
            h = sympy.Dummy("h", positive=True)
            try:
                terms = taylor(f.xreplace({self.x: self.x + h}), h, 0, self.order, self.region)
                slope = terms[-1] * sympy.factorial(self.order)
            except QsymError:
                pass
            else:
                return judge(claimed, self.scale * slope, self.region)

        def test(point: Values, a: sympy.Expr, b: sympy.Expr, size: sympy.Expr) -> bool:
            u, v = (value_at(e, point, 14) for e in (a, b + size))
            return abs(u + value_at(size, point, 14) - v) <= 1e-11 * (abs(u) + abs(v))

        exprs = claimed, self.scale * slope, self.scale * f / 1000
        return by_trial(test, exprs, self.region, None)


_SMOOTH = (sympy.exp, sympy.log, sympy.Pow)


@dataclass(frozen=True)
class Signed(Obligation):
    """The step's value is above or below 0 all over a region."""

    relation: str
    region: tuple[sympy.Basic, ...]

    def discharge(self, step: Step, before: Scope) -> Verdict:
        return judge(before.resolve(step.rhs), sympy.S.Zero, self.region, self.relation)


@dataclass(frozen=True)
class AnswersQuestion(Obligation):
    """The step's value is in the range and answers the question, and no rival does so better.

    The rivals are its neighbours, the closed ends, and some places further off. Each is judged by
    the value of the formula there, so that nothing of the search is used.
    """

    question: ImplicitAnswer
    checks_relation = True

    def discharge(self, step: Step, before: Scope) -> Verdict:
        if step.relation != "~" and DIRECTIONS.get(step.relation, 0) != self._direction(before):
            return Verdict("refuted")
        answer = before.resolve(step.rhs)
        verdict = by_trial(self._test, (self.question, answer), before.region, None)
        if (
            verdict
            and not self.question.whole
            and not (self.question.residual.expr + answer).has(Special)
        ):
            with contextlib.suppress(QsymError):
                if self._is_proved(answer, before.region):
                    return Verdict("proved")
        return verdict

    def _direction(self, before: Scope) -> int | None:
        """Whether the true answer is above (1) or below (−1) the one that a bound gives, if known.

        If the true quantity is closer to the target than its bound, more values meet the target. So
        the largest of them can only rise, and the smallest can only fall.
        """
        recalled = (s.relation for s in before.steps if s.role == "earlier result")
        relation = next((x for x in recalled if x != "="), "=")
        if relation == "=":
            return 0
        outwards = {LAST: 1, FIRST: -1}.get(self.question.mode)
        if relation == "~" or outwards is None:
            return None
        return DIRECTIONS[relation] * int(self.question.side) * outwards

    def _is_proved(self, answer: sympy.Expr, region: Any) -> bool:
        """Whether the answer is provably a root, or an end of the range that meets the target."""
        question = self.question
        residual = substitute(question.residual.expr, {question.residual.variables[0]: answer})
        if answer == {FIRST: question.low, LAST: question.high}.get(question.mode):
            return judge(question.side * residual, sympy.S.Zero, region, ">=").status == "proved"
        return is_zero(residual, region)

    def _test(self, point: Values, question: ImplicitAnswer, answer: sympy.Expr) -> bool:
        found = value_at(answer, point, _DIGITS)
        if found.imag or question.whole and found != int(found):
            return False
        centre, ends = _as_rational(found), []
        for side, end in ((-1, question.low), (1, question.high)):
            place = end if end.is_infinite else _as_rational(value_at(end, point, _DIGITS))
            if abs(centre - place) <= abs(centre) * _SAME:
                centre = place
            elif side * (centre - place) > 0:
                return False
            ends.append(place)
        closed = question.low_is_closed, question.high_is_closed
        near, far = _rivals(centre, ends[0], ends[1], question.whole)
        far += [end for end, allowed in zip(ends, closed, strict=True) if allowed and end != centre]
        function = question.measure if question.is_optimum else question.residual

        def values(places: list[sympy.Expr]) -> list[Any]:
            digits, seen = 14 if question.is_optimum else 3, []
            for place in places:
                with contextlib.suppress(ModelError):
                    at = {**point, function.variables[0]: place}
                    seen.append(value_at(function.expr, at, digits))
            return [(question.side or 1) * y for y in seen if not y.imag]

        if question.is_optimum:
            own = values([centre]) + values([_simplest(centre)])
            slack = abs(min(own)) * 1e-13 if own else 0
            return bool(own) and all(y >= min(own) - slack for y in values(near + far))
        if question.mode == SOLVE:
            beside = [] if question.whole else values(near)
            return (
                len(beside) == 2 and beside[0] * beside[1] < 0 or values([_simplest(centre)]) == [0]
            )
        way = 1 if question.mode == LAST else -1
        within = [] if question.whole else [x for x in near if way * (x - centre) < 0]
        beyond = values([x for x in near + far if way * (x - centre) > 0])
        met = any(y >= 0 for places in (within, [_simplest(centre)]) for y in values(places))
        return met and all(y < 0 for y in beyond)


def _simplest(x: sympy.Expr) -> sympy.Expr:
    """The short fraction that a rounded number stands for, if there is one."""
    short = x.limit_denominator(10**9)
    return short if abs(short - x) <= abs(x) * _SAME else x


def _rivals(centre: Any, low: Any, high: Any, whole: bool) -> tuple[list[Any], list[Any]]:
    """Places in the range that are next to the centre, and others that are further off."""
    if whole:
        near, far = ([centre + s * k for k in steps for s in (-1, 1)] for steps in ((1,), (2, 9)))
        far += [2 * centre + 20, centre // 2]
    else:
        rooms = (r for r in (abs(centre), centre - low, high - centre) if 0 < r < sympy.oo)
        room = min(rooms, default=sympy.S.One)
        near = [centre - room * _NEARBY, centre + room * _NEARBY]
        far = [2 * centre - low if high is sympy.oo else (centre + high) / 2, (centre + low) / 2]
    near, far = ([x for x in xs if x.is_finite and low < x < high] for xs in (near, far))
    return near, far


@dataclass(frozen=True)
class Rounds(Obligation):
    """The step's decimal is this number, to six digits."""

    number: sympy.Expr
    point: Values

    def discharge(self, step: Step, before: Scope) -> Verdict:
        near = order(value_at(self.number, self.point, 8), value_at(step.rhs), 7) == 0
        return Verdict("agrees" if near else "refuted")


@dataclass(frozen=True)
class Expands(Obligation):
    """With x = place(h), the step differs from the function by o(h to this power) as h → 0."""

    function: sympy.Expr
    x: sympy.Symbol
    place: sympy.Lambda
    power: int

    def discharge(self, step: Step, before: Scope) -> Verdict:
        (h,), claimed = self.place.variables, before.resolve(step.rhs)
        rest = self.function - claimed
        if all(g.is_Symbol or not g.has(self.x) for g in generators([rest])):
            scaled = cancel(rest.xreplace({self.x: self.place.expr}) / h**self.power)
            at_zero = scaled.xreplace({h: sympy.S.Zero})
            infinite = at_zero.has(sympy.zoo, sympy.nan)
            return Verdict("refuted") if infinite else judge(at_zero, 0, before.region)

        def test(point: Values, rest: sympy.Expr, place: sympy.Lambda) -> bool:
            sizes = []
            for small in (sympy.Rational(1, 10**8), sympy.Rational(1, 10**14)):
                x = place(small).xreplace(point)
                sizes.append(abs(value_at(rest, {**point, self.x: x}, 5)) / small**self.power)
            return bool(sizes[1] <= sizes[0] / 100)

        return by_trial(test, (rest, self.place), before.region, self.x)

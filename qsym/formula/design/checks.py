"""The obligations of design questions. Each evaluates the formula itself around the answer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import mpmath
import sympy

from qsym.algebra.identity import order
from qsym.algebra.precise import value_at
from qsym.algebra.proof import is_zero
from qsym.algebra.rational import cancel, generators
from qsym.algebra.region import Values
from qsym.algebra.series import taylor
from qsym.algebra.special import Special
from qsym.algebra.substitution import put_in
from qsym.errors import QsymError
from qsym.formula.design.question import is_workable, trials
from qsym.formula.obligations import Obligation, judge
from qsym.formula.scope import Scope
from qsym.formula.steps import Step
from qsym.formula.verdict import Verdict

_ENOUGH = 3
_DIGITS = 30
_NEARBY = sympy.Rational(1, 10**10)


def by_trial(test: Callable[..., bool], exprs: tuple[Any, ...], region: Any, but: Any) -> Verdict:
    """Run ``test(point, *exprs)`` at a few points. One at which it has no value does not count."""
    passed = 0
    for concrete, point in trials(exprs, region, but, most=40):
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
    """An mpmath number, exactly."""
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
class Turns(Obligation):
    """The gap is not positive just below the step's value, and not negative just above it.

    `low` and `high` are the ends of the range. For a count, `last` says which neighbour is wanted.
    """

    gap: sympy.Expr
    x: sympy.Symbol
    low: sympy.Expr
    high: sympy.Expr
    last: bool = False

    def discharge(self, step: Step, before: Scope) -> Verdict:
        answer = before.resolve(step.rhs)
        exprs = self.gap, answer, self.low, self.high
        verdict = by_trial(
            self._counts if self.x.is_integer else self._amounts, exprs, before.region, self.x
        )
        if verdict and not self.x.is_integer and not (self.gap + answer).has(Special):
            try:
                if is_zero(put_in(self.gap, {self.x: answer}), before.region):
                    return Verdict("proved")
            except QsymError:
                pass
        return verdict

    def _amounts(self, point: Values, gap: Any, answer: Any, low: Any, high: Any) -> bool:
        centre, low, high = (value_at(e, point, _DIGITS) for e in (answer, low, high))
        if centre.imag or -1 in (order(centre, low, 25), order(high, centre, 25)):
            return False
        with mpmath.workdps(_DIGITS):
            distances = abs(centre), centre - low, high - centre
            rooms = (r for r in distances if abs(centre) / 10**25 < r < mpmath.inf)
            step = _NEARBY * _as_rational(min(rooms, default=mpmath.mpf(1)))
        beside = [
            side * value_at(gap, {**point, self.x: _as_rational(centre) + side * step}, 5)
            for side, end in ((-1, low), (1, high))
            if order(centre, end, 25)
        ]
        return all(y >= 0 for y in beside) and (len(beside) < 2 or any(beside))

    def _counts(self, point: Values, gap: Any, answer: Any, low: Any, high: Any) -> bool:
        n, low, high = (value_at(e, point) for e in (answer, low, high))
        if n != int(n) or not low <= n <= high:
            return False
        side = -1 if self.last else 1

        def meets(k: int) -> bool:
            return side * value_at(gap, {**point, self.x: sympy.Integer(k)}, 5) >= 0

        return meets(int(n)) and not (low <= n - side <= high and meets(int(n) - side))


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
    """With x = place(h), the function less the step is small beside h to this power, as h → 0."""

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

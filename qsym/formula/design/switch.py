"""The value of a symbol at which a formula starts or ceases to meet a target."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import sympy
from flint import acb, fmpq
from sympy.core.symbol import Str

from qsym.algebra.letters import free_symbol
from qsym.algebra.precise import Imprecise, Number, Point, to_mpmath, value_at
from qsym.algebra.roots import Root, root_between
from qsym.algebra.roots.binding import call
from qsym.algebra.roots.interval import between
from qsym.algebra.special import Array, Floats, Special
from qsym.algebra.text import text
from qsym.errors import ModelError, NoConvergence, TooLarge
from qsym.formula.design.question import Question
from qsym.formula.design.ranges import Range

REACH = 2**20
"""A whole number is sought up to this far above its lowest value."""
_OUTWARD = (0, 2, 6, 14, 30, 62, 126, 254, 510, 1022)

SOLVE, FIRST, LAST, LEAST, GREATEST = "solve", "first", "last", "least", "greatest"
_NOTATIONS = {
    SOLVE: "root_{#}(@)",
    FIRST: 'min"{"# | @"}"',
    LAST: 'max"{"# | @"}"',
    LEAST: "argmin_{#}(@)",
    GREATEST: "argmax_{#}(@)",
}


def switch(
    mode: str, question: Question, target: Any, direction: int, span: Range, gap: sympy.Expr
) -> Switch:
    """`gap` is negative below the answer and positive above. `direction` is the formula's trend."""
    x, (label, fillers) = question.x, question.label
    own = {key: True for key in ("integer", "positive", "nonnegative") if getattr(x, f"is_{key}")}
    ends = [[end.value, int(end.closed)] for end in (span.low, span.high)]
    bound = sympy.Dummy(x.name, real=True, **own)
    bodies = (body.xreplace({x: bound}) for body in (gap, question.value, sympy.Tuple(*fillers)))
    gap, f, shown = (sympy.Lambda(bound, body) for body in bodies)
    return Switch(gap, f, target, direction, *ends, Str(mode), Str(x.name), Str(label), shown)


class Switch(Special):
    """Made by `switch`."""

    __slots__ = ()
    opaque = True

    gap = property(lambda self: self.args[0])
    function = property(lambda self: self.args[1])
    target = property(lambda self: self.args[2])
    direction = property(lambda self: self.args[3])
    low = property(lambda self: self.args[4][0])
    low_is_closed = property(lambda self: bool(self.args[4][1]))
    high = property(lambda self: self.args[5][0])
    high_is_closed = property(lambda self: bool(self.args[5][1]))
    mode = property(lambda self: self.args[6].name)
    variable = property(lambda self: free_symbol([self.args[7].name], self))
    label = property(lambda self: self.args[8].name)
    fillers = property(lambda self: call(self.args[9], self.variable))
    whole = property(lambda self: bool(self.gap.variables[0].is_integer))

    @property
    def root(self) -> Root:
        gap = self.gap.expr
        gap = _Tilted(gap, -1 if self.mode == LAST else 1) if self.is_rough else gap
        return root_between(gap, self.gap.variables[0], self.low, self.high)

    @property
    def is_rough(self) -> bool:
        """Whether the formula may jump, or stay level for a while."""
        return self.gap.has(sympy.Piecewise, sympy.Min, sympy.Max, sympy.floor, sympy.ceiling)

    def is_past(self, side: Any) -> Any:
        """Whether a point, by the sign of the gap there, is above the last one that is wanted."""
        return side > 0 if self.mode == LAST else side >= 0

    def ball(self, at: Point) -> Number:
        return self._count(at) if self.whole else self._amount(at)

    def _side(self, at: Point, x: Number) -> int:
        """The sign of the gap: from doubles if they are sure of it."""
        from qsym.numeric.quick import quick_sign

        inside = at.bind({self.gap.variables[0]: x})
        return quick_sign(self.gap.expr, inside) or _sign(inside, self.gap.expr)

    def _count(self, at: Point) -> Number:
        low, high = at.integer(self.low), at(self.high)
        optimum = self.mode in (LEAST, GREATEST)
        top = min(low + REACH, math.inf if isinstance(high, float) else int(high.p))
        below, above, stride = low - 1, None, 1
        while above is None and below < top or above is not None and above - below > 1:
            x = int(min(below + stride, top) if above is None else (below + above) // 2)
            try:
                past = optimum and x == high or self.is_past(self._side(at, fmpq(x)))
            except TooLarge:
                if above is not None or below < low:
                    raise
                break
            below, above, stride = (below, x, 0) if past else (x, above, 2 * stride)
        if above is None and not (self.mode == LAST and below == high):
            raise self._failure(at, fmpq(below), 1)
        if self.mode == LAST and below < low:
            raise self._failure(at, fmpq(low), -1)
        if self.mode == SOLVE and self._side(at, fmpq(above)):
            raise ModelError(
                f"No whole {text(self.variable)} meets the target exactly; "
                f"{above} is the first past it. Ask for the smallest or the largest instead."
            )
        return fmpq(below if self.mode == LAST else above)

    def _amount(self, at: Point) -> Number:
        """Walk towards an end until the sign changes, and then enclose the root."""
        start = self.is_past(self._side(at, x := next(self._walk(at, 1))))
        toward = -1 if start else 1
        for outer in self._walk(at, toward):
            try:
                past = self.is_past(self._side(at, outer))
            except (TooLarge, NoConvergence):
                break
            if past != start:
                return self._solution(at) if self.mode == SOLVE and self.is_rough else at(self.root)
            x = outer
        end = self.low if toward < 0 else self.high
        closed = self.low_is_closed if toward < 0 else self.high_is_closed
        allowed = self.mode in (LEAST, GREATEST, FIRST if toward < 0 else LAST)
        if closed and (allowed or not self._side(at, at(end))):
            return at(end)
        raise self._failure(at, x, toward)

    def _solution(self, at: Point) -> Number:
        """The root, unless the formula jumps past the target there or stays at it."""
        root = at(self.root)
        far, near = (
            sum(
                abs(to_mpmath(at.apply(self.gap, root.mid() * (1 + side * step))))
                for side in (1, -1)
            )
            for step in (fmpq(1, 2**12), fmpq(1, 2**24))
        )
        level = self._side(at, root.mid() * (1 + fmpq(1, 2**24))) == 0
        if level or not near < far / 4:
            raise ModelError(
                f"The formula {'stays at' if level else 'jumps past'} the target at "
                f"{text(self.variable)} = {_decimal(root)}. "
                "Ask for the smallest or the largest instead."
            )
        return root

    def _walk(self, at: Point, toward: int) -> Iterator[Number]:
        low, high = (None if isinstance(x, float) else x for x in (at(self.low), at(self.high)))
        return (between(low, high, fmpq(2) ** (toward * u)) for u in _OUTWARD)

    def _failure(self, at: Point, x: Number, toward: int) -> ModelError:
        """The search ran out at `x`, on its way up (1) or down (-1)."""
        letter, end = text(self.variable), at(self.high if toward > 0 else self.low)
        best = _decimal(at.apply(self.function, x))
        if self.whole:
            place = f"at {letter} = {int(x.p):,}" + ("" if x == end else ", where the search ends")
        else:
            place = f"as {letter} " + ("grows" if end == math.inf else f"nears {_decimal(end)}")
        if self.mode in (LEAST, GREATEST):
            trend = "falling" if self.mode == LEAST else "rising"
            return ModelError(f"There is no best {letter}: the formula is still {trend} {place}.")
        target = _decimal(at(self.target))
        if self.mode == (LAST if toward > 0 else FIRST):
            return ModelError(
                f"There is no {'largest' if toward > 0 else 'smallest'} {letter}: the target "
                f"{target} is still met {place}, with {best}."
            )
        return ModelError(
            f"The target {target} cannot be reached with any {letter}: the formula comes closest "
            f"{place}, with {best}. Loosen the target or change another parameter."
        )

    def kernel(self, at: Floats) -> tuple[Array, Array] | None:
        from qsym.formula.design.counting import count

        if self.whole:
            return count(self, at)
        return None if self.mode == SOLVE and self.is_rough else self.root.kernel(at)

    def costly(self, at: Point) -> bool | None:
        return False if self.whole else None

    def closed_form(self) -> sympy.Expr | None:
        return sympy.Integer(int(value_at(self))) if self.whole and self.is_number else None

    def notation(self) -> tuple[Any, ...]:
        said, fillers = self.label, list(self.fillers)
        if self.mode in (SOLVE, FIRST, LAST):
            rising = (self.direction > 0) == (self.mode == FIRST)
            said += f" {'=' if self.mode == SOLVE else '>=' if rising else '<='} #"
            fillers.append(self.target)
        return _NOTATIONS[self.mode].replace("@", said), self.variable, *fillers

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr | None:
        if self.whole:
            return sympy.S.Zero
        may_stick = self.low_is_closed or self.high_is_closed or self.is_rough
        if may_stick or self.gap.diff(x).has(sympy.Derivative):
            return None
        return self.root.diff(x).xreplace({self.root: self})

    def _eval_is_integer(self) -> bool | None:
        return self.whole or None

    def _eval_is_extended_real(self) -> bool:
        return True

    def _eval_is_finite(self) -> bool:
        return True

    def _eval_is_extended_positive(self) -> bool | None:
        return self.gap.variables[0].is_positive or None


class _Tilted(Special):
    """The first argument, or the second where that is exactly 0: a level stretch has a sign."""

    __slots__ = ()

    def ball(self, at: Point) -> Number:
        value = at(self.args[0])
        return at(self.args[1]) if isinstance(value, fmpq) and value == 0 else value

    def kernel(self, at: Floats) -> tuple[Array, Array]:
        value, error = at(self.args[0]), at.error(self.args[0])
        return value + int(self.args[1]) * ((value == 0) & (error == 0)), error


def _sign(at: Point, expr: sympy.Expr) -> int:
    """At a removable singularity, the sign just beside it."""
    try:
        if isinstance(value := at(expr), acb) and not value.is_finite():
            raise Imprecise
        return at.compare(expr, sympy.S.Zero)
    except ZeroDivisionError:
        nudge = fmpq(1, 2**200)
        movable = (x for x in at.values if not x.is_integer)
        beside = at.bind({x: at(x) * (1 + nudge * 3**i) for i, x in enumerate(movable)})
        return beside.compare(expr, sympy.S.Zero)


def _decimal(value: Number) -> str:
    return f"{float(to_mpmath(value).real):.6g}"

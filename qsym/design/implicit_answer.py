"""The answer to a search, as an object that carries the whole question until values are given."""

from __future__ import annotations

import contextlib
from functools import lru_cache
from typing import Any

import sympy
from flint import fmpq
from sympy.core.symbol import Str

from qsym.algebra.arithmetic import Number, as_fraction
from qsym.algebra.identity import order
from qsym.algebra.letters import free_symbol
from qsym.algebra.precise import Point, value_at
from qsym.algebra.rational import as_fmpq, as_rational
from qsym.algebra.roots import Root, root_between
from qsym.algebra.roots.binding import call
from qsym.algebra.special import Array, Floats, Special
from qsym.algebra.text import text
from qsym.design.array_searches import swept
from qsym.design.curve import Curve, Interval, numbers_in, scale_of
from qsym.design.isolate import closed_forms
from qsym.design.question import Question, written_out
from qsym.design.ranges import Range
from qsym.design.searches import (
    FIRST,
    GREATEST,
    LAST,
    LEAST,
    SOLVE,
    Answer,
    Bracket,
    Crossing,
    Optimum,
)
from qsym.errors import ModelError, QsymError

_NOTATIONS = {
    SOLVE: "root_{#}(@)",
    FIRST: 'min"{"# | @"}"',
    LAST: 'max"{"# | @"}"',
    LEAST: "argmin_{#}(@)",
    GREATEST: "argmax_{#}(@)",
}
_DIGITS = 30


def implicit_answer(
    mode: str,
    question: Question,
    span: Range,
    side: int,
    measure: sympy.Expr,
    residual: sympy.Expr,
    target: Any = 0,
    level: Any = 0,
) -> ImplicitAnswer:
    """For a target, `residual` is ``measure - level``, which has the sign of formula − target.

    `side` is then 1 for at least, -1 for at most and 0 for equal. For an optimum it is 1 for the
    least and -1 for the greatest, and `residual` is `side` times the slope or the next difference.
    """
    x, (label, fillers) = question.x, question.label
    own = {key: True for key in ("integer", "positive", "nonnegative") if getattr(x, f"is_{key}")}
    ends = [[end.value, int(end.closed)] for end in (span.low, span.high)]
    bound = sympy.Dummy(x.name, real=True, **own)
    bodies = residual, question.value, measure, sympy.Tuple(*fillers)
    residual, f, measure, shown = (
        sympy.Lambda(bound, body.xreplace({x: bound})) for body in bodies
    )
    names = Str(mode), Str(x.name), Str(label)
    return ImplicitAnswer(
        residual, f, target, side, *ends, *names, shown, measure, level, int(question.is_named)
    )


class ImplicitAnswer(Special):
    """The answer to a design question, which is searched for once all symbols have values.

    It holds nothing that was observed at sample values.
    """

    __slots__ = ()
    opaque = True

    residual = property(lambda self: self.args[0])
    function = property(lambda self: self.args[1])
    target = property(lambda self: self.args[2])
    side = property(lambda self: int(self.args[3]))
    low = property(lambda self: self.args[4][0])
    low_is_closed = property(lambda self: bool(self.args[4][1]))
    high = property(lambda self: self.args[5][0])
    high_is_closed = property(lambda self: bool(self.args[5][1]))
    mode = property(lambda self: self.args[6].name)
    variable = property(lambda self: free_symbol([self.args[7].name], self))
    label = property(lambda self: self.args[8].name)
    fillers = property(lambda self: call(self.args[9], self.variable))
    measure = property(lambda self: self.args[10])
    level = property(lambda self: self.args[11])
    is_measure = property(lambda self: bool(self.args[12]))
    whole = property(lambda self: bool(self.residual.variables[0].is_integer))
    is_optimum = property(lambda self: self.mode in (LEAST, GREATEST))

    @property
    def is_rough(self) -> bool:
        """Whether the formula is written with cases or roundings in the variable."""
        x, f = self.measure.variables[0], self.measure.expr
        kinds = sympy.floor, sympy.ceiling, sympy.Mod, sympy.Heaviside, sympy.sign
        tests = f.atoms(sympy.Lt, sympy.Le, sympy.Gt, sympy.Ge, *kinds)
        return any(x in test.free_symbols for test in tests)

    def root(self, direction: int) -> Root:
        return root_between(
            direction * self.residual.expr, self.residual.variables[0], self.low, self.high
        )

    def scale(self, values: list[float]) -> float:
        """How far the first grid reaches, given the values of the symbols.

        A user's objective, such as a profit, may turn far out, so it is tabulated well past the
        numbers in it. A model's own measure is costly at large counts, so its grid grows only on
        demand.
        """
        if self.whole and self.is_measure:
            return 1.0
        return scale_of([*values, *numbers_in(self.measure)])

    def eval_arb(self, at: Point) -> Number:
        symbols = sorted(self.free_symbols, key=sympy.default_sort_key)
        found = _answer(self, tuple((x, _as_number(at(x))) for x in symbols))
        if isinstance(found, Bracket):
            return found.enclosure(at, self.residual)
        return found if isinstance(found, fmpq) else at(found)

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
        return swept(self, at)

    def costly(self, at: Point) -> bool | None:
        return False

    def closed_form(self) -> sympy.Expr | None:
        return _exact(self) if self.is_number else None

    def notation(self) -> tuple[Any, ...]:
        said, fillers = self.label, list(self.fillers)
        if not self.is_optimum:
            said += f" {('=', '>=', '<=')[self.side]} #"
            fillers.append(self.target)
        return _NOTATIONS[self.mode].replace("@", said), self.variable, *fillers

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr | None:
        if self.whole:
            return sympy.S.Zero
        bends = self.is_rough or self.measure.has(sympy.Min, sympy.Max, sympy.Abs)
        if self.low_is_closed or self.high_is_closed or bends:
            return None
        if self.residual.diff(x).has(sympy.Derivative):
            return None
        return self.root(1).diff(x).xreplace({self.root(1): self})

    def _eval_is_integer(self) -> bool | None:
        return self.whole or None

    def _eval_is_extended_real(self) -> bool:
        return True

    def _eval_is_finite(self) -> bool:
        return True

    def _eval_is_extended_positive(self) -> bool | None:
        return self.residual.variables[0].is_positive or None


def _as_number(value: Number) -> sympy.Rational:
    return as_rational(as_fraction(value))


@lru_cache(maxsize=256)
def _answer(search: ImplicitAnswer, given: tuple[tuple[Any, Any], ...]) -> Answer | sympy.Expr:
    """A fraction, a bracket, or the expression of an end of the range."""
    values = dict(given)
    low, high = ends = _end(search.low, values), _end(search.high, values)
    interval = Interval(low, high, search.low_is_closed, search.high_is_closed)
    letter = text(search.variable)
    if low is not None and high is not None and (low + high) / 2 not in interval:
        raise ModelError(f"No value of {letter} meets the formula's conditions.")
    numbers = [*map(float, values.values()), *(int(x.p) / int(x.q) for x in ends if x)]
    level = None if search.is_optimum else float(value_at(search.level, values).real)
    curve = Curve(search.measure, values, interval, search.scale(numbers), level)
    parts = curve, search.residual.expr, search.function.expr, letter
    if search.is_optimum:
        found = Optimum(*parts).answer(search.side)
    else:
        found = Crossing(*parts).answer(search.mode, search.side, search.target)
    if not search.whole and isinstance(found, fmpq) and found in ends:
        return search.low if found == low else search.high
    return found


def _end(end: sympy.Expr, values: dict[Any, Any]) -> fmpq | None:
    """An end of the range as a fraction.

    An irrational one gets more digits than any search resolves.
    """
    if end.is_infinite:
        return None
    number = end.xreplace(values)
    if not number.is_Rational:
        number = sympy.Rational(sympy.Float(value_at(end, values, 120).real, 120))
    return as_fmpq(number)


@lru_cache(maxsize=256)
def _exact(search: ImplicitAnswer) -> sympy.Expr | None:
    """The answer as a fraction, as an end of the range or as a closed-form root, if it is one."""
    found = _answer(search, ())
    if not isinstance(found, Bracket):
        return as_rational(found) if isinstance(found, fmpq) else found
    x, level = search.residual.variables[0], search.level
    left = written_out(search.residual.expr if search.is_optimum else search.measure.expr)
    for candidate in closed_forms(left, level, x, ()):
        with contextlib.suppress(QsymError):
            value = value_at(candidate, digits=_DIGITS)
            if not value.imag and order(value, value_at(search, digits=_DIGITS), _DIGITS) == 0:
                return candidate
    return None

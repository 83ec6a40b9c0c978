"""The answer to a search, as an object that carries the whole question until values are given."""

from __future__ import annotations

import contextlib
import math
from functools import lru_cache
from typing import Any

import numpy as np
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
from qsym.algebra.roots.interval import between
from qsym.algebra.search import first_true_each
from qsym.algebra.special import Array, Floats, Special
from qsym.algebra.text import text
from qsym.design.curve import (
    NOISE,
    REACH,
    Curve,
    Interval,
    count_offsets,
    growth_factors,
    numbers_in,
    scale_of,
)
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
from qsym.numeric.structure import is_costly

_NOTATIONS = {
    SOLVE: "root_{#}(@)",
    FIRST: 'min"{"# | @"}"',
    LAST: 'max"{"# | @"}"',
    LEAST: "argmin_{#}(@)",
    GREATEST: "argmax_{#}(@)",
}
_DIGITS = 30
_BLOCK = 200_000
"""The most values that are tabulated at once."""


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
        found = _answer(self, tuple((x, as_rational(as_fraction(at(x)))) for x in symbols))
        if isinstance(found, Bracket):
            return found.enclosure(at, self.residual)
        return found if isinstance(found, fmpq) else at(found)

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
        return _swept(self, at)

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


def _swept(implicit: ImplicitAnswer, at: Any) -> tuple[Array, Array] | None:
    """The answers, with NaN where they are not certain, and bounds on their relative errors.

    A search in doubles finds one change of sign, which is the answer only if the formula has a
    simple shape. So the formula is then tabulated at each point, and a point where it has another
    shape, or where a sign is in doubt, is left to the full search.
    """
    if implicit.is_rough or implicit.low.is_infinite or implicit.whole and implicit.mode == SOLVE:
        return None
    sweep = _ArraySearch(implicit, at)
    if implicit.mode == SOLVE:
        directions = [1, -1]
    else:
        directions = [{FIRST: implicit.side, LAST: -implicit.side}.get(implicit.mode, 1)]
    answer, bound = np.full(sweep.low.size, math.nan), np.zeros(sweep.low.size)
    for direction in directions:
        if not np.isnan(answer).any():
            break
        found, error = sweep.counts(direction) if implicit.whole else sweep.amounts(direction)
        todo = np.flatnonzero(np.isfinite(found + error) & (sweep.low >= 0) & np.isnan(answer))
        if todo.size:
            todo = todo[sweep.is_simple(todo, found[todo], direction)]
            answer[todo], bound[todo] = found[todo], error[todo]
    return answer.reshape(sweep.shape), bound.reshape(sweep.shape)


class _ArraySearch:
    """A search at all the points of one call.

    `direction` times the residual is increasing at the answer.
    """

    def __init__(self, implicit: ImplicitAnswer, at: Any) -> None:
        self.implicit, self.at, self.shape = implicit, at, at.shape()
        self.low, self.high = self.flat(at(implicit.low)), self.flat(at(implicit.high))

    def flat(self, x: Array) -> Array:
        return np.array(np.broadcast_to(np.real(x), self.shape)).reshape(-1)

    def values(self, function: Any, index: Array, places: Array) -> tuple[Array, Array]:
        """A function of the variable and its absolute error, at a row of places for each point."""
        rows = np.repeat(index, places.size // index.size)
        inside = self.at.taken(self.shape, rows).bind({function.variables[0]: places.reshape(-1)})
        value, error = (np.broadcast_to(y, rows.shape) for y in inside.bounded(function.expr))
        return np.real(value).reshape(places.shape), error.reshape(places.shape)

    def counts(self, direction: int) -> tuple[Array, Array]:
        """Search the whole numbers."""
        implicit, low, high = self.implicit, self.low, self.high
        sure = self.flat(self.at.error(implicit.low) + self.at.error(implicit.high)) == 0
        top = np.minimum(high, low + REACH)

        def is_past(rows: Array, n: Array) -> tuple[Array, Array]:
            """An optimum at the upper end has no forward difference, and needs none."""
            past, certain = np.ones(rows.size, bool), sure[rows]
            asked = np.flatnonzero(certain & ~(implicit.is_optimum & (n == high[rows])))
            if asked.size:
                residual, error = self.values(implicit.residual, rows[asked], n[asked])
                certain[asked] = (abs(residual) > error) | (error == 0)
                rising = direction * residual
                past[asked] = rising > 0 if implicit.mode == LAST else rising >= 0
            return past, certain

        above = first_true_each(is_past, low, top)
        below, sure = np.minimum(above - 1, top), sure & ~np.isnan(above)
        if implicit.mode == LAST:
            found, sure = below, sure & (below >= low) & ((above < math.inf) | (below == high))
        else:
            found, sure = above, sure & (above < math.inf)
        return np.where(sure, found, math.nan), np.zeros(low.size)

    def amounts(self, direction: int) -> tuple[Array, Array]:
        """Find a root of the residual.

        A jump or a pole is rejected, since the residual does not shrink towards it.
        """
        found = self.implicit.root(direction).eval_float(self.at) or (math.nan, math.inf)
        root, error = map(self.flat, found)
        todo = np.flatnonzero(np.isfinite(root + error))
        if todo.size:
            x = root[todo]
            room = np.minimum(x - self.low[todo], self.high[todo] - x)
            places = x[:, None] + room[:, None] * np.array([-1e-7, 1e-7, -1e-4, 1e-4])
            sizes = abs(self.values(self.implicit.residual, todo, places)[0])
            root[todo[~(sizes[:, :2].sum(axis=1) < sizes[:, 2:].sum(axis=1) / 16)]] = math.nan
        return root, error

    def is_simple(self, index: Array, found: Array, direction: int) -> Array:
        """Whether the formula is monotone, or for an optimum has no other turning point."""
        implicit, costly = self.implicit, is_costly(self.implicit.measure.expr)
        sizes = [abs(self.flat(self.at(x))[index]) for x in implicit.free_symbols]
        extremes = [y for x in sizes for y in (x.max(), x.min(where=x > 0, initial=1.0))]
        scale = implicit.scale(extremes)
        if implicit.whole:
            scale = max(scale, (found - self.low[index]).max() / 2)
        steps = np.array((count_offsets if implicit.whole else growth_factors)(scale, costly))
        blocks = np.array_split(np.arange(index.size), index.size * steps.size // _BLOCK + 1)
        shapes = (self._has_shape(index[rows], found[rows], steps, direction) for rows in blocks)
        return np.concatenate(list(shapes))

    def _has_shape(self, index: Array, found: Array, steps: Array, direction: int) -> Array:
        implicit, low, high = self.implicit, self.low[index, None], self.high[index, None]
        if implicit.whole:
            places = np.minimum(low + steps, high)
            if not implicit.high.is_infinite:
                places = np.hstack([places, np.maximum(high - steps, low)])
        elif implicit.high.is_infinite:
            places = low + np.where(low > 0, low, 1.0) * steps
        else:
            places = between(low, high, steps)
        closed = [low] * implicit.low_is_closed + [high] * implicit.high_is_closed
        places = np.sort(np.hstack([places, found[:, None], *closed]), axis=1)
        value, error = self.values(implicit.measure, index, places)
        noise = 2 * error + NOISE * abs(value)
        known = noise <= 1e-3 * abs(value) + 1e-300
        if implicit.is_optimum:
            value = implicit.side * value
            after = places >= found[:, None]
            falls = _rises(-value, noise, known & (places <= found[:, None]))
            return falls & _rises(value, noise, known & after) & (known.mean(axis=1) > 0.75)
        return _rises(direction * value, noise, known) & (known.mean(axis=1) > 0.5)


def _rises(value: Array, noise: Array, counted: Array) -> Array:
    """For each row, whether the counted values never decrease."""
    highest = np.maximum.accumulate(np.where(counted, value - noise, -math.inf), axis=1)
    return (~counted | (value + noise >= highest)).all(axis=1)

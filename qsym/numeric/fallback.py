"""Recompute in Arb's ball arithmetic the points at which doubles are not accurate enough.

Elementary operations are applied to whole columns of balls, at a few microseconds a point. Anything
else goes to `qsym.algebra.precise`, one point at a time.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np
import sympy
from flint import acb, arb, fmpq

from qsym.algebra.arithmetic import Imprecise, working_bits
from qsym.algebra.exact import ratio_of_double
from qsym.algebra.precise import Point, value_at
from qsym.algebra.rational import as_fmpq
from qsym.errors import ModelError, QsymError
from qsym.numeric.bounded import Array
from qsym.numeric.structure import free, is_costly, quotient

Column = Any
"""One ball, or an array of them with one for each row."""
Numbers = Mapping[sympy.Symbol, Column]
"""The exact values of the arguments."""

_BITS = (160, 480, 1300)
_GOOD_BITS = 54
_NAN = arb("nan")
_UNDERFLOW = arb(2) ** -1080
_CLOSENESS = (130, 190)
"""A removable singularity is approached to a relative distance of 2⁻ᵏ, for these two k."""


def precise_float(expr: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr]) -> float:
    number = value_at(expr, values, 17)
    if abs(number.imag) > 1e-15 * abs(number.real):
        raise ModelError(f"The value is not a real number but {complex(number)}.")
    return float(number.real)


def precise_column(expr: sympy.Expr, doubles: Mapping[sympy.Symbol, Array], size: int) -> Array:
    """Correctly rounded values at the numbers that the doubles stand for; NaN where unknown."""
    numbers, rows = _decimals(doubles), np.arange(size)
    values = _refined(expr, numbers, rows, 0, _BITS[:1])
    rows = rows[np.isnan(values)]
    singular = _Columns(numbers, rows).divides_by_zero(expr)
    values[rows[singular]] = _limits(expr, numbers, rows[singular])
    values[rows[~singular]] = _refined(expr, numbers, rows[~singular], 0, _BITS[1:])
    return values


def truth_column(relation: sympy.Basic, doubles: Mapping[sympy.Symbol, Array], size: int) -> Array:
    """1 where a relation holds at those numbers, 0 where it fails, and -1 where undecided."""
    with working_bits(_BITS[1]):
        return np.zeros(size) + np.asarray(
            _Columns(_decimals(doubles), np.arange(size)).truth(relation), dtype=float
        )


def _decimals(doubles: Mapping[sympy.Symbol, Array]) -> dict[sympy.Symbol, Column]:
    return {x: _each(_fraction, np.asarray(v).astype(object)) for x, v in doubles.items()}


def _refined(
    expr: sympy.Expr, numbers: Numbers, rows: Array, closeness: int, ladder: Sequence[int]
) -> Array:
    values, todo = np.full(rows.size, math.nan), np.arange(rows.size)
    for bits in ladder:
        if todo.size and (bits == _BITS[0] or not is_costly(expr)):
            with working_bits(bits + 2 * closeness):
                balls = _Columns(numbers, rows[todo], closeness).all(expr)
                values[todo] = list(map(_rounded, balls))
            todo = todo[np.isnan(values[todo])]
    return values


def _rounded(ball: arb) -> float:
    if ball.rel_accuracy_bits() >= _GOOD_BITS and ball.is_finite():
        return float(ball)
    return 0.0 if abs(ball) < _UNDERFLOW else math.nan


def _limits(expr: sympy.Expr, numbers: Numbers, rows: Array) -> Array:
    """Estimate limits from two nearby points in different directions; NaN where they differ."""
    far, near = (_refined(expr, numbers, rows, closeness, _BITS) for closeness in _CLOSENESS)
    return np.where(abs(far - near) <= 1e-15 * abs(near), near, math.nan)


@lru_cache(maxsize=256)
def _denominators(expr: sympy.Expr) -> frozenset[sympy.Expr]:
    """The denominators that are Laurent polynomials, without looking inside functions or cases."""
    if not (expr.is_Add or expr.is_Mul or expr.is_Pow):
        return frozenset()
    found = frozenset().union(*map(_denominators, expr.args))
    if expr.is_Pow and expr.exp.is_negative and _is_laurent(expr.base):
        return found | {expr.base}
    return found


def _is_laurent(expr: sympy.Expr) -> bool:
    if expr.is_Pow:
        small = expr.exp.is_Integer and abs(expr.exp) < 20
        return (
            small
            and _is_laurent(expr.base)
            and (expr.exp > 0 or bool(expr.base.is_Symbol and expr.base.is_positive))
        )
    if expr.is_Add or expr.is_Mul:
        return all(map(_is_laurent, expr.args))
    return bool(expr.is_Symbol or expr.is_Rational)


def _fraction(x: float) -> fmpq:
    return fmpq(*ratio_of_double(x))


def _nudged(step: fmpq, x: fmpq) -> fmpq:
    return x + step * (abs(x) or 1)


def _each(function: Callable[..., Any], *columns: Column) -> Column:
    return np.frompyfunc(function, len(columns), 1)(*columns)


def _real(number: Any) -> arb:
    if isinstance(number, acb):
        return number.real + arb(0, abs(number.imag).upper())
    return _NAN if isinstance(number, float) else arb(number)


class _Columns:
    """Some rows of the arguments. With a `closeness`, non-integer arguments are moved slightly."""

    def __init__(self, numbers: Numbers, rows: Array, closeness: int = 0) -> None:
        self.numbers, self.rows, self.closeness = numbers, rows, closeness
        self.exact = {x: v[rows] if type(v) is np.ndarray else v for x, v in numbers.items()}
        self.moved = dict(self.exact)
        for i, x in enumerate(x for x in numbers if closeness and not x.is_integer):
            step = fmpq((closeness // 60) ** (i % 7) + i, 2**closeness)
            self.moved[x] = _each(partial(_nudged, step), self.exact[x])
        self.known: dict[sympy.Expr, Column] = {}
        self.points: dict[tuple[int, bool], Point] = {}

    def divides_by_zero(self, expr: sympy.Expr) -> Array:
        """Find the rows in which a polynomial denominator is exactly 0."""
        found = np.full(len(self.rows), False)
        for polynomial in _denominators(expr):
            found |= np.asarray(self._polynomial(polynomial) == 0, dtype=bool)
        return found

    def _polynomial(self, expr: sympy.Expr) -> Column:
        if expr.is_Atom:
            return self.exact[expr] if expr.is_Symbol else as_fmpq(expr)
        if expr.is_Pow:
            return _each(lambda x: x ** int(expr.exp), self._polynomial(expr.base))
        join = operator.add if expr.is_Add else operator.mul
        return reduce(partial(_each, join), map(self._polynomial, expr.args))

    def all(self, expr: sympy.Expr) -> Sequence[arb]:
        column = self.column(expr)
        return column.tolist() if column.ndim else [column[()]] * len(self.rows)

    def column(self, expr: sympy.Expr) -> Column:
        if expr not in self.known:
            self.known[expr] = np.asarray(self._evaluate(expr), dtype=object)
        return self.known[expr]

    def _evaluate(self, expr: sympy.Expr) -> Column:
        if expr.is_Symbol:
            return _each(arb, self.moved[expr])
        if expr.is_Rational:
            return arb(as_fmpq(expr))
        if expr.is_Add:
            return self._folded(operator.add, expr.args)
        if expr.is_Mul or expr.is_Pow and quotient(expr)[1]:
            above, below = quotient(expr)
            top = self._folded(operator.mul, above or (sympy.S.One,))
            return _each(operator.truediv, top, self._folded(operator.mul, below)) if below else top
        if expr.is_Pow:
            return _each(operator.pow, *map(self.column, expr.args))
        if isinstance(expr, sympy.exp | sympy.log):
            return _each(getattr(arb, type(expr).__name__), self.column(expr.args[0]))
        if isinstance(expr, sympy.Piecewise):
            return self._cases(expr)
        return self._by_row(expr, lambda at: _real(at(expr)), _NAN, True)

    def _folded(self, operation: Callable[..., Any], parts: Sequence[sympy.Expr]) -> Column:
        columns = sorted(map(self.column, parts), key=np.ndim)
        return reduce(lambda x, y: _each(operation, x, y), columns)

    def _cases(self, expr: sympy.Piecewise) -> Column:
        column, left = np.full(len(self.rows), _NAN, dtype=object), np.full(len(self.rows), True)
        for body, condition in expr.args:
            truth = self.truth(condition)
            chosen = left & (truth == 1)
            if chosen.all():
                return self.column(body)
            if chosen.any():
                some = _Columns(self.numbers, self.rows[chosen], self.closeness)
                column[chosen] = some.column(body)
            left &= truth == 0
        return column

    def truth(self, condition: sympy.Basic) -> Column:
        """1 or 0 at the original, unmoved points; -1 where the precision does not decide."""
        return self._by_row(condition, lambda at: int(at.holds(condition)), -1, False)

    def _by_row(self, expr: Any, task: Callable[[Point], Any], failed: Any, moved: bool) -> Column:
        """Run `task` on each row, or only once if the expression is the same in all rows."""
        source = self.moved if moved else self.exact

        def attempt(row: int) -> Any:
            if (row, moved) not in self.points:
                values = {x: v[row] if type(v) is np.ndarray else v for x, v in source.items()}
                self.points[row, moved] = Point(values)
            try:
                return task(self.points[row, moved])
            except (Imprecise, ZeroDivisionError, QsymError):
                return failed

        if any(type(source[x]) is np.ndarray for x in free(expr)):
            return np.array([attempt(row) for row in range(len(self.rows))], dtype=object)
        return attempt(0)

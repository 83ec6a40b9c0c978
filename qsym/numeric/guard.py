"""Guard the accuracy of a compiled function.

Each point is checked against the formula's conditions and evaluated in doubles with an error bound.
Points whose bound is too large are recomputed in Arb's ball arithmetic.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import sympy

from qsym.algebra.conditions import Condition, Conditions
from qsym.algebra.memo import cached_property
from qsym.algebra.precise import holds_at
from qsym.algebra.progress import tracked
from qsym.algebra.region import Values
from qsym.errors import ModelError, QsymError
from qsym.numeric.arguments import Arguments
from qsym.numeric.arrays import Arrays
from qsym.numeric.bounded import TINY, UNIT, Array, Bounded, everywhere, real
from qsym.numeric.fallback import precise_column, precise_float
from qsym.numeric.structure import free, is_costly

TOLERANCE = 5e-11
"""The largest accepted bound on the relative error. It is half of the documented 1e-10."""
NEGLIGIBLE = 1e-318
"""An absolute error that matters only to values below the smallest normal double."""
_REFINE_ABOVE = 1e-13
_REFINE_COSTLY_ABOVE = 5e-12


@dataclass
class Task:
    """The expressions to compile, with their arguments and conditions.

    If `strict` is true, a point outside the conditions is an error; otherwise its value is NaN.
    """

    symbols: tuple[sympy.Symbol, ...]
    exprs: tuple[sympy.Expr, ...]
    conditions: Conditions
    strict: bool
    constants: dict[sympy.Expr, Bounded] = field(default_factory=dict)
    """A cache of the subexpressions that depend on no argument."""

    @cached_property
    def places(self) -> dict[sympy.Symbol, int]:
        return {x: place for place, x in enumerate(self.symbols)}

    def constant(self, expr: sympy.Expr) -> Bounded | None:
        if not expr.args or free(expr):
            return None
        if expr not in self.constants:
            self.constants[expr] = _refined_constant(expr, Arrays({}).bounded(expr), dict)
        return self.constants[expr]


def _refined_constant(expr: sympy.Expr, found: Bounded, values: Callable[[], Values]) -> Bounded:
    """Recompute a constant subexpression with Arb if its error bound is too large.

    The threshold is far below `TOLERANCE`, because one recomputation serves all the points.
    """
    limit = _REFINE_COSTLY_ABOVE if is_costly(expr) else _REFINE_ABOVE
    if found[1] < limit * abs(found[0]) or found[1] == 0:
        return found
    try:
        value = np.float64(precise_float(expr, values()))
    except QsymError:
        return found
    return (value, 2 * UNIT * abs(value) + TINY) if math.isfinite(value) else found


class Guard:
    """The guarded evaluation of one call of a compiled function."""

    def __init__(self, task: Task, points: Arguments) -> None:
        self.task, self.points = task, points
        columns = zip(task.symbols, points.arrays, strict=True)
        self.scalars = frozenset(x for x, column in columns if type(column) is not np.ndarray)
        self.decimals = frozenset(x for x, i in task.places.items() if i not in points.originals)
        self._fixed: dict[sympy.Expr, Bounded] = {}
        values = {x: points.bounded(task.places[x], 0) for x in self.scalars}
        self.scalar_values = Arrays(values, task.constant, self.decimals)

    def fixed(self, expr: sympy.Expr) -> Bounded | None:
        """The value of a subexpression that depends only on scalar arguments; otherwise None."""
        if not expr.args or not free(expr) <= self.scalars:
            return None
        if expr not in self._fixed:
            found = self.scalar_values.bounded(expr)
            if is_costly(expr) and not found[1] < _REFINE_COSTLY_ABOVE * abs(found[0]):
                values, constant = self.scalar_values.values, self.task.constant
                found = Arrays(values, constant, self.decimals, refine=True).bounded(expr)
            self._fixed[expr] = _refined_constant(expr, found, lambda: self._exact(0, expr))
        return self._fixed[expr]

    def fill(self, index: Array, outputs: Sequence[Array]) -> None:
        """Evaluate the points with these indices, which must be increasing, into the outputs."""
        inside, at = self._inside_conditions(index)
        for expr, output in zip(self.task.exprs, outputs, strict=True):
            if inside.size < index.size:
                output[_as_slice(index)] = math.nan
            if inside.size:
                doubtful = _store(at, expr, inside, output)
                if doubtful.size and is_costly(expr):
                    doubtful = _store(self._arrays(doubtful, refine=True), expr, doubtful, output)
                if doubtful.size:
                    self._recompute(expr, doubtful, output)

    def _arrays(self, index: Array, refine: bool = False) -> Arrays:
        if not self.points.varies and not refine:
            return self.scalar_values
        run, places = _as_slice(index), self.task.places
        values = {x: self.points.bounded(places[x], run) for x in places if x not in self.scalars}
        fixed = self.fixed if self.points.varies else self.task.constant
        return Arrays({**self.scalar_values.values, **values}, fixed, self.decimals, refine)

    def _exact(self, i: int, expr: sympy.Basic) -> dict[sympy.Symbol, sympy.Expr]:
        return {x: self.points.exact(self.task.places[x], i) for x in sorted(free(expr), key=str)}

    def _inside_conditions(self, index: Array) -> tuple[Array, Arrays]:
        """Select the points that meet the conditions, and return their indices and values.

        Each condition is tested only at the points that met the earlier ones.
        """
        failures: list[tuple[int, sympy.Symbol | Condition]] = []
        at = self._arrays(index)
        for check in (*self.task.symbols, *self.task.conditions):
            if isinstance(check, sympy.Symbol):
                good = abs(at(check)) < math.inf
            else:
                good = self._holds(check.relation, at, index)
            if not everywhere(good):
                good = np.broadcast_to(good, index.shape)
                failures.append((int(index[np.argmin(good)]), check))
                index = index[good]
                if not index.size:
                    break
                at = self._arrays(index)
        if failures and self.task.strict:
            raise self._violation(*min(failures, key=lambda failure: failure[0]))
        return index, at

    def _violation(self, i: int, check: sympy.Symbol | Condition) -> ModelError:
        if isinstance(check, sympy.Symbol):
            found = self.points.doubles(self.task.places[check], i)
            error = ModelError(f"{check} must be a finite number, not {found}.")
        else:
            error = check.violation(self._exact(i, check.relation))
        return type(error)(f"{error}{self.points.where(i)}")

    def _holds(self, relation: sympy.Basic, at: Arrays, index: Array) -> Array:
        truth, sure = at.holds(relation)
        if everywhere(sure):
            return truth
        truth = np.array(np.broadcast_to(truth, index.shape))
        doubtful = np.flatnonzero(~np.broadcast_to(sure, index.shape))
        distinct, copies = self._distinct(relation, index[doubtful])
        truth[doubtful] = np.array([self._holds_exactly(relation, i) for i in distinct])[copies]
        return truth

    def _holds_exactly(self, relation: sympy.Basic, i: int) -> bool:
        try:
            return holds_at(relation, self._exact(i, relation))
        except ZeroDivisionError:
            return False

    def _distinct(self, expr: sympy.Basic, index: Array) -> tuple[Array, Array]:
        """Group the points that agree in all the symbols of the expression.

        Return the first point of each group, and for each point the number of its group.
        """
        if index.size == 1 or not free(expr) <= self.decimals:
            return index, np.arange(index.size)
        sets = np.zeros(index.size, dtype=int)
        for x in free(expr) - self.scalars:
            own = np.unique(self.points.doubles(self.task.places[x], index), return_inverse=True)[1]
            sets = np.unique(sets * index.size + own, return_inverse=True)[1]
        return index[np.unique(sets, return_index=True)[1]], sets

    def _recompute(self, expr: sympy.Expr, index: Array, output: Array) -> None:
        distinct, copies = self._distinct(expr, index)
        values = np.full(distinct.size, math.nan)
        if distinct.size > 2 and free(expr) <= self.decimals:
            places = {x: self.task.places[x] for x in sorted(free(expr), key=str)}
            doubles = {x: self.points.doubles(i, distinct) for x, i in places.items()}
            values = precise_column(expr, doubles, distinct.size)
        unsettled = sorted(np.flatnonzero(np.isnan(values)), key=lambda k: distinct[k])
        for k in tracked(unsettled, "recomputing points at higher precision"):
            try:
                values[k] = precise_float(expr, self._exact(distinct[k], expr))
            except ModelError as error:
                if self.task.strict:
                    raise type(error)(f"{error}{self.points.where(distinct[k])}") from None
        output[index] = values[copies]


def _store(at: Arrays, expr: sympy.Expr, index: Array, output: Array) -> Array:
    """Store the values in doubles, and return the points whose error bound is too large."""
    value, error = real(at.bounded(expr))
    output[_as_slice(index)] = value
    good = trusted(value, error)
    return index[:0] if everywhere(good) else index[~np.broadcast_to(good, index.shape)]


def _as_slice(index: Array) -> Array | slice:
    """Turn consecutive indices into a slice, which avoids a copy."""
    return slice(index[0], index[-1] + 1) if 1 < index.size == index[-1] - index[0] + 1 else index


def trusted(value: Array, error: Array) -> Array:
    """Where the error bound is small enough. An infinite value needs a finite bound."""
    return error < TOLERANCE * abs(value) + NEGLIGIBLE

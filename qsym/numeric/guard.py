"""Evaluate in doubles, notice the points that lost digits, and compute those again."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import sympy

from qsym.algebra.conditions import Conditions
from qsym.algebra.precise import holds_at
from qsym.errors import ModelError, QsymError
from qsym.numeric.arrays import Arrays
from qsym.numeric.bounded import TINY, UNIT, Array, Bounded, everywhere
from qsym.numeric.comparisons import holds
from qsym.numeric.fallback import precise_float
from qsym.numeric.points import Points

TOLERANCE = 5e-11
"""The largest bound on the relative error that is accepted: half of what is promised."""
NEGLIGIBLE = 1e-318
"""An absolute error that only values below the smallest normal double can notice."""


class Guard:
    """Evaluates expressions of some symbols at points, under conditions."""

    def __init__(
        self,
        symbols: Sequence[sympy.Symbol],
        exprs: Sequence[sympy.Expr],
        conditions: Conditions,
        strict: bool,
    ) -> None:
        self.symbols, self.exprs, self.conditions, self.strict = symbols, exprs, conditions, strict
        self.places = {x: place for place, x in enumerate(symbols)}

    def fill(self, points: Points, index: Array, outputs: Sequence[Array]) -> None:
        """Write the values at the points `index` into the outputs."""
        for output in outputs:
            output[index] = math.nan
        index, at = self._admitted(points, index)
        for expr, output in zip(self.exprs, outputs, strict=True):
            if not index.size:
                return
            value, error = at.bounded(expr)
            if np.iscomplexobj(value):
                value, error = value.real, error + abs(value.imag)
            output[index] = value
            good = trusted(value, error)
            if not everywhere(good):
                self._recompute(expr, points, index[~np.broadcast_to(good, index.shape)], output)

    def _arrays(self, points: Points, index: Array) -> Arrays:
        values = {x: points.bounded(place, index) for x, place in self.places.items()}
        decimals = frozenset(x for x, place in self.places.items() if place not in points.originals)
        return Arrays(values, partial(self._mended, points) if index.size > 1 else None, decimals)

    def _mended(self, points: Points, expr: sympy.Expr) -> Bounded | None:
        """The value of a part that depends on scalar arguments only."""
        places = [self.places.get(x) for x in expr.free_symbols]
        if any(i is None or type(points.columns[i]) is np.ndarray for i in places):
            return None
        try:
            value = np.float64(precise_float(expr, self._exact(points, 0, expr)))
        except QsymError:
            return None
        return (value, 2 * UNIT * abs(value) + TINY) if math.isfinite(value) else None

    def _exact(self, points: Points, i: int, expr: sympy.Basic) -> dict[sympy.Symbol, sympy.Expr]:
        return {x: points.exact(self.places[x], i) for x in sorted(expr.free_symbols, key=str)}

    def _admitted(self, points: Points, index: Array) -> tuple[Array, Arrays]:
        """The points inside the conditions. A condition sees only those that passed the others."""
        failures: list[tuple[int, ModelError]] = []
        at = self._arrays(points, index)
        for check in (*self.symbols, *self.conditions):
            if isinstance(check, sympy.Symbol):
                good = np.isfinite(at(check))
            else:
                good = self._holds(check.relation, at, points, index)
            if not everywhere(good):
                good = np.broadcast_to(good, index.shape)
                first = int(index[np.argmin(good)])
                if self.strict and isinstance(check, sympy.Symbol):
                    found = np.broadcast_to(at(check), index.shape)[np.argmin(good)]
                    failures.append((first, ModelError(f"{check} must be finite, not {found}.")))
                elif self.strict:
                    values = self._exact(points, first, check.relation)
                    failures.append((first, check.violation(values)))
                index = index[good]
                if not index.size:
                    break
                at = self._arrays(points, index)
        if failures:
            first, error = min(failures, key=lambda failure: failure[0])
            raise type(error)(f"{error}{points.where(first)}")
        return index, at

    def _holds(self, relation: sympy.Basic, at: Arrays, points: Points, index: Array) -> Array:
        truth, sure = holds(at, relation)
        if everywhere(sure):
            return truth
        truth = np.array(np.broadcast_to(truth, index.shape))
        for i in np.flatnonzero(~np.broadcast_to(sure, index.shape)):
            try:
                truth[i] = holds_at(relation, self._exact(points, index[i], relation))
            except ZeroDivisionError:
                truth[i] = False
        return truth

    def _recompute(self, expr: sympy.Expr, points: Points, index: Array, output: Array) -> None:
        for i in index:
            try:
                output[i] = precise_float(expr, self._exact(points, i, expr))
            except ModelError as error:
                if self.strict:
                    raise type(error)(f"{error}{points.where(i)}") from None
                output[i] = math.nan


def trusted(value: Array, error: Array) -> Array:
    """Where the bound vouches for the value. An infinite value must be exact."""
    return (error < TOLERANCE * abs(value) + NEGLIGIBLE) & ((abs(value) < math.inf) | (error == 0))

"""The searches in doubles, at many points at once.

They find one change of sign, which is the answer only if the formula has a simple shape. So the
formula is then tabulated at each point, and a point where it has another shape, or where a sign is
in doubt, is left to the full search.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from qsym.algebra.roots.interval import between
from qsym.algebra.search import first_true_each
from qsym.algebra.special import Array
from qsym.design.curve import NOISE, REACH, count_offsets, growth_factors
from qsym.design.searches import FIRST, LAST, SOLVE
from qsym.numeric.structure import is_costly

if TYPE_CHECKING:
    from qsym.design.implicit_answer import ImplicitAnswer

_BLOCK = 200_000
"""The most values that are tabulated at once."""


def swept(implicit: ImplicitAnswer, at: Any) -> tuple[Array, Array] | None:
    """The answers, with NaN where they are not certain, and bounds on their relative errors."""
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

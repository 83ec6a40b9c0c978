"""One block of a sweep: the arithmetic, and one bound on the relative error for all its points."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qsym.numeric.bounded import SMALL, UNIT, Array
from qsym.numeric.guard import TOLERANCE

if TYPE_CHECKING:
    from qsym.numeric.sweep import Sweep

BUDGET = TOLERANCE / 4
"""The relative error that one difference may have; points with more are handed back."""
_least, _most = np.minimum.reduce, np.maximum.reduce


class Unsuitable(Exception):
    """The formula, or this block of its points, needs the general evaluator."""


class Block:
    """For each slot: its values, one relative error for them, and an interval that holds them."""

    def __init__(self, plan: "Sweep", slots: int) -> None:
        self.plan = plan
        self.values: list[Any] = [None] * slots
        self.errors = [UNIT] * slots
        self.ranges = [(-math.inf, math.inf)] * slots
        self.doubt: Array = None

    def compute(self, outputs: Sequence[Array]) -> Array:
        """Fill the outputs, and return a mask of the points that are handed back, or None."""
        plan, values, errors, self.doubt = self.plan, self.values, self.errors, None
        self._check_inputs()
        for operation, slot, operands in plan.steps:
            x, y = operands[0], operands[-1]
            if len(operands) == 2:
                operation(values[x], values[y], values[slot])
            else:
                operation(values[x], values[slot])
            errors[slot], self.ranges[slot] = _ANALYSES[operation](self, slot, x, y)
            if not errors[slot] < TOLERANCE:
                raise Unsuitable
        for lesser, greater in plan.orders:
            self._order(lesser, greater)
        for slot, output in zip(plan.results, outputs, strict=True):
            if values[slot] is not output:
                output[...] = values[slot]
        return self.doubt

    def _check_inputs(self) -> None:
        for slot in self.plan.inputs:
            x = self.values[slot]
            low, high = self.ranges[slot] = self._measured(slot)
            if not low > SMALL or high == math.inf:
                self._hand_back(~((abs(x) > SMALL) & (abs(x) < math.inf)))
        for slot, test, limit in self.plan.bounds:
            low, high = self.ranges[slot]
            if not (test(low, limit) and test(high, limit)):
                self._hand_back(~test(self.values[slot], limit))
        for slot in self.plan.counts:
            self._hand_back(self.values[slot] != np.rint(self.values[slot]))

    def _hand_back(self, mask: Array) -> None:
        if mask.any():
            self.doubt = mask if self.doubt is None else self.doubt | mask

    def _measured(self, slot: int) -> tuple[float, float]:
        return float(_least(self.values[slot], None)), float(_most(self.values[slot], None))

    def _order(self, x: int, y: int) -> None:
        """Hand back the points at which x is not clearly below y."""
        margin = 2 * (self.errors[x] + self.errors[y]) + 4 * UNIT
        high, low = self.ranges[x][1], self.ranges[y][0]
        if high + margin * abs(high) < low:
            return
        if self.ranges[x][0] >= 0 and y in self.plan.fixed:
            self._hand_back(~np.less(self.values[x], low * (1 - margin)))
        else:
            lesser = self.values[x]
            raised = (
                lesser * (1 + margin) if self.ranges[x][0] >= 0 else lesser + margin * abs(lesser)
            )
            self._hand_back(~np.less(raised, self.values[y]))

    def product(self, slot: int, x: int, y: int) -> tuple[float, tuple[float, float]]:
        (a, b), (c, d) = self.ranges[x], self.ranges[y]
        span = (a * c, b * d) if a >= 0 and c >= 0 else _hull(a * c, a * d, b * c, b * d)
        return self.errors[x] + self.errors[y] + UNIT, span

    def ratio(self, slot: int, x: int, y: int) -> tuple[float, tuple[float, float]]:
        (a, b), (c, d) = self.ranges[x], self.ranges[y]
        span = _hull(a / c, a / d, b / c, b / d) if c > 0 or d < 0 else (-math.inf, math.inf)
        return self.errors[x] + self.errors[y] + UNIT, span

    def total(self, slot: int, x: int, y: int, sign: int = 1) -> tuple[float, tuple[float, float]]:
        """With v = x ± y, the error is at most |x|(ex + ey) + |v| ey, and the same with y."""
        (a, b), (c, d) = self.ranges[x], self.ranges[y]
        c, d = (c, d) if sign > 0 else (-d, -c)
        both, larger = self.errors[x] + self.errors[y], max(self.errors[x], self.errors[y]) + UNIT
        low, high = a + c, b + d
        if a >= 0 and c >= 0 or b <= 0 and d <= 0:
            return larger, (low, high)
        lost = both * min(max(-a, b), max(-c, d))
        if not lost < BUDGET / 10 * max(low, -high):
            low, high = self._measured(slot)
        if lost < BUDGET * max(low, -high):
            return larger + lost / max(low, -high), (low, high)
        if x in self.plan.fixed or y in self.plan.fixed:
            lost = both * abs(a if x in self.plan.fixed else c)
            size = self.values[slot] if low >= 0 else abs(self.values[slot])
            self._hand_back(size <= lost / BUDGET)
            return larger + BUDGET, (low, high)
        with np.errstate(all="ignore"):
            growth = np.divide(self.values[x], self.values[slot])
            worst = float(_most(np.abs(growth, growth), None))
            if not both * worst < BUDGET:
                self._hand_back(~(growth < BUDGET / (both + UNIT)))
                return larger + BUDGET, (low, high)
        return larger + both * worst, (low, high)

    def root(self, slot: int, x: int, _: int) -> tuple[float, tuple[float, float]]:
        low, high = self.ranges[x]
        return self.errors[x] / 2 + UNIT, (max(low, 0) ** 0.5, max(high, 0) ** 0.5)

    def exponential(self, slot: int, x: int, _: int) -> tuple[float, tuple[float, float]]:
        low, high = self._measured(x)
        span = math.exp(low) * (1 - 8 * UNIT), math.exp(high) * (1 + 8 * UNIT)
        return max(-low, high) * self.errors[x] * 2 + 4 * UNIT, span

    def logarithm(self, slot: int, x: int, _: int) -> tuple[float, tuple[float, float]]:
        low, high = self._measured(slot)
        if self.errors[x] < BUDGET * max(low, -high):
            return self.errors[x] / max(low, -high) + 4 * UNIT, (low, high)
        self._hand_back(~(abs(self.values[slot]) > self.errors[x] / BUDGET))
        return BUDGET + 4 * UNIT, (low, high)

    def power(self, slot: int, x: int, y: int) -> tuple[float, tuple[float, float]]:
        """No double has a logarithm beyond ±745, which limits what the exponent's error does."""
        exponent = max(map(abs, self.ranges[y]))
        error = 2 * exponent * self.errors[x] + 745 * self.errors[y] + 4 * UNIT
        return error, self._measured(slot)


def _hull(*corners: float) -> tuple[float, float]:
    return (-math.inf, math.inf) if math.isnan(sum(corners)) else (min(corners), max(corners))


_ANALYSES: dict[Any, Any] = {
    np.multiply: Block.product,
    np.square: Block.product,
    np.divide: Block.ratio,
    np.add: Block.total,
    np.subtract: lambda block, slot, x, y: block.total(slot, x, y, -1),
    np.sqrt: Block.root,
    np.exp: Block.exponential,
    np.log: Block.logarithm,
    np.power: Block.power,
}

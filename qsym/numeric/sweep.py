"""Evaluate an elementary formula at many points, at about the cost of the bare arithmetic.

The formula becomes a list of in-place NumPy operations on blocks of points that fit the cache. All
points of a block share one bound on the relative error. That works because products, quotients and
sums of terms with equal signs cannot amplify a relative error: only differences need a look at the
values. The processor's flags report underflow and overflow. Arguments that may be inaccurate are
deferred to `qsym.numeric.guard`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import islice
from typing import Any

import numpy as np
import sympy

from qsym.algebra.tidy import factored
from qsym.numeric.arguments import Arguments
from qsym.numeric.arrays import OPERATORS
from qsym.numeric.bounded import SMALL, UNIT, Array, relative
from qsym.numeric.guard import TOLERANCE, Guard, Task
from qsym.numeric.structure import free, is_decimal, parts, quotient, wholeness_of

_BLOCK_SIZE = 131_072
_WORKSPACE = 524_288
"""The number of doubles that all buffers together may hold."""
_MAX_STEPS = 3_000
_SHORT = 30
_UNARY = {sympy.exp: np.exp, sympy.log: np.log}
_BUDGET = TOLERANCE / 4
"""The relative error that one difference may add. Points with a larger one are deferred."""
Bounds = tuple[float, tuple[float, float]]
"""A bound on the relative error of a slot, and an interval that contains its values."""
_least, _most = np.minimum.reduce, np.maximum.reduce


class Unsuitable(Exception):
    """The formula, or this block of its points, needs the general evaluator."""


class Sweep:
    """The operations for one choice of which arguments are arrays. Values are in numbered slots."""

    def __init__(self, task: Task, scalars: frozenset[sympy.Symbol]) -> None:
        self.scalars = scalars
        self.slots: dict[Any, int] = {}
        self.inputs = {self._slot(x): i for i, x in enumerate(task.symbols) if x not in scalars}
        self.planned: dict[sympy.Expr, int] = {}
        self.fixed: dict[int, sympy.Expr] = {}
        self.steps: list[tuple[Any, int, tuple[int, ...]]] = []
        self.bounds: list[tuple[int, Any, float]] = []
        self.orders: list[tuple[int, int]] = []
        self.counts: list[int] = []
        relations = [condition.relation for condition in task.conditions]
        self.fixed_relations = [r for r in relations if free(r) <= scalars]
        for relation in relations:
            if not free(relation) <= scalars:
                self._require(relation)
        self.results = [self._plan(_cheaper(expr)) for expr in task.exprs]
        self.buffers = self._buffers()

    def _slot(self, key: Any) -> int:
        return self.slots.setdefault(key, len(self.slots))

    def _step(self, operation: Any, *operands: int) -> int:
        if (operation, operands) not in self.slots:
            self.steps.append((operation, self._slot((operation, operands)), operands))
        if len(self.steps) > _MAX_STEPS:
            raise Unsuitable
        return self.slots[operation, operands]

    def _require(self, relation: sympy.Basic) -> None:
        if (x := wholeness_of(relation)) is not None:
            self.counts.append(self.slots[x])
        elif not relation.is_Relational or relation.rel_op in ("==", "!="):
            raise Unsuitable
        elif relation.lhs.is_Symbol and is_decimal(relation.rhs):
            test = OPERATORS[relation.rel_op]
            self.bounds.append((self.slots[relation.lhs], test, float(relation.rhs)))
        else:
            self.orders.append((self._plan(relation.lts), self._plan(relation.gts)))

    def _plan(self, expr: sympy.Expr) -> int:
        if expr not in self.planned:
            self.planned[expr] = self._new(expr)
        return self.planned[expr]

    def _new(self, expr: sympy.Expr) -> int:
        if expr not in self.slots and free(expr) <= self.scalars:
            self.fixed[self._slot(expr)] = expr
        if expr in self.slots:
            return self.slots[expr]
        if expr.is_Add:
            same, terms = self._grouped(sympy.Add, expr.args)
            minus = [-term for term in terms if term.as_coeff_Mul()[0] < 0]
            plus = [term for term in terms if term.as_coeff_Mul()[0] > 0]
            return self._chain(np.add, np.subtract, plus + [same] * (same != 0), minus, 0)
        if expr.is_Mul or expr.is_Pow and quotient(expr)[1]:
            same, factors = self._grouped(sympy.Mul, list(self._factors(expr)))
            above, below = quotient(sympy.Mul(*factors, evaluate=False))
            return self._chain(np.multiply, np.divide, [*above, *[same] * (same != 1)], below, 1)
        if expr.is_Pow and expr.exp in (2, sympy.S.Half):
            return self._step(np.square if expr.exp == 2 else np.sqrt, self._plan(expr.base))
        if expr.is_Pow or type(expr) in _UNARY:
            return self._step(_UNARY.get(type(expr), np.power), *map(self._plan, expr.args))
        raise Unsuitable

    def _grouped(self, kind: Any, parts: Sequence[Any]) -> tuple[sympy.Expr, list[sympy.Expr]]:
        """Combine the terms or factors that are the same at all points, and list the others."""
        same = [part for part in parts if free(part) <= self.scalars]
        return kind(*same), [part for part in parts if not free(part) <= self.scalars]

    def _factors(self, product: sympy.Expr) -> Iterator[sympy.Expr]:
        """Take numbers and signs out of sums, so that 2ρ − 2 reuses the value of 1 − ρ."""
        for factor in sympy.Mul.make_args(product):
            base, exponent = factor.as_base_exp()
            if base.is_Add and exponent.is_Integer and abs(exponent) < 9:
                content, base = base.primitive()
                if -base in self.planned:
                    content, base = -content, -base
                yield from (content**exponent, base**exponent)
            else:
                yield factor

    def _chain(self, join: Any, undo: Any, first: Any, second: Any, neutral: int) -> int:
        def joined(parts: Sequence[sympy.Expr]) -> int:
            return reduce(lambda x, y: self._step(join, x, y), map(self._plan, parts))

        start = joined(first or [sympy.Integer(neutral)])
        return self._step(undo, start, joined(second)) if second else start

    def _buffers(self) -> dict[int, int]:
        """Assign a buffer to each step, and reuse it after its value is read for the last time.

        The buffer of a result is never reused, because the output array serves as that buffer.
        """
        last = {x: i for i, (_, _, operands) in enumerate(self.steps) for x in operands}
        last |= {x: len(self.steps) for pair in self.orders for x in pair}
        buffers: dict[int, int] = {}
        idle: list[int] = []
        for i, (operation, slot, operands) in enumerate(self.steps):
            done = (x for x in set(operands) if last[x] == i and x not in self.results)
            spent = [buffers[x] for x in done if x in buffers]
            both_vary = self.fixed.keys().isdisjoint(operands)
            rereads = operation is np.exp or operation in (np.add, np.subtract) and both_vary
            idle += [] if rereads else spent
            buffers[slot] = idle.pop() if idle else len(set(buffers.values()))
            idle += spent if rereads else []
        return buffers

    def run(self, guard: Guard, outputs: Sequence[Array]) -> Array | None:
        """Fill the outputs. Return the indices of the deferred points, or None for all of them."""
        for relation in self.fixed_relations:
            if not all(guard.scalar_values.holds(relation)):
                return None
        if not all(math.isfinite(guard.scalar_values(x)) for x in self.scalars):
            return None
        block = _SweepBlock(self, len(self.slots))
        for slot, expr in self.fixed.items():
            found = guard.fixed(expr) or guard.scalar_values.bounded(expr)
            if np.iscomplexobj(found[0]) or not relative(found) < _BUDGET:
                return None
            value = block.values[slot] = float(found[0])
            block.errors[slot], block.ranges[slot] = float(relative(found)), (value, value)
        with np.errstate(all="raise"):
            return self._blocks(block, guard.points, outputs)

    def _blocks(self, block: _SweepBlock, points: Arguments, outputs: Sequence[Array]) -> Array:
        """Cut the points into blocks along the first axis, so that no argument is broadcast."""
        shape, left = points.shape, [np.empty(0, dtype=int)]
        width = points.size // shape[0]
        size = max(4096, min(_BLOCK_SIZE, _WORKSPACE // (len(set(self.buffers.values())) or 1)))
        rows = min(shape[0], max(1, size // width))
        homes = {self.buffers.get(slot): k for k, slot in enumerate(self.results)}
        store = {k: _aligned((rows, *shape[1:])) for k in set(self.buffers.values()) - homes.keys()}
        arrays = {slot: points.arrays[place] for slot, place in self.inputs.items()}
        cut = [slot for slot, x in arrays.items() if x.ndim == len(shape) and len(x) > 1]
        outputs = [output.reshape(shape) for output in outputs]
        for slot, array in arrays.items():
            block.values[slot] = array
        for start in range(0, shape[0], rows):
            stop = min(start + rows, shape[0])
            pieces = [output[start:stop] for output in outputs]
            for slot, k in self.buffers.items():
                block.values[slot] = pieces[homes[k]] if k in homes else store[k][: stop - start]
            for slot in cut:
                block.values[slot] = arrays[slot][start:stop]
            try:
                deferred = block.compute(pieces)
            except (ArithmeticError, Unsuitable):
                deferred = True
            if deferred is not None:
                deferred = np.broadcast_to(deferred, (stop - start, *shape[1:]))
                left.append(start * width + np.flatnonzero(deferred))
        return np.concatenate(left)


def _cheaper(expr: sympy.Expr) -> sympy.Expr:
    """Write a short rational function as one fraction, if that takes less arithmetic."""

    def cost(form: sympy.Expr) -> int:
        return sum(len(part.args) + 2 * part.is_Pow for part in parts([form]))

    own = list(islice(parts([expr]), _SHORT + 1))
    rational = all(p.is_Atom or p.is_Add or p.is_Mul or p.is_Pow and p.exp.is_Integer for p in own)
    return min(expr, factored(expr), key=cost) if rational and len(own) <= _SHORT else expr


def _aligned(shape: tuple[int, ...]) -> Array:
    """An empty array that starts on a cache line, where vector stores are twice as fast."""
    raw = np.empty(math.prod(shape) + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + math.prod(shape)].reshape(shape)


class _SweepBlock:
    """One block of points. Each slot has values, one relative error and an enclosing interval."""

    def __init__(self, plan: Sweep, slots: int) -> None:
        self.plan = plan
        self.values: list[Any] = [None] * slots
        self.errors = [UNIT] * slots
        self.ranges = [(-math.inf, math.inf)] * slots
        self.deferred: Array = None

    def compute(self, outputs: Sequence[Array]) -> Array:
        """Fill the outputs, and return a mask of the deferred points, or None if there is none."""
        plan, values, errors, self.deferred = self.plan, self.values, self.errors, None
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
        return self.deferred

    def _check_inputs(self) -> None:
        for slot in self.plan.inputs:
            x = self.values[slot]
            low, high = self.ranges[slot] = self._measured(slot)
            if not low > SMALL or high == math.inf:
                self._defer(~((abs(x) > SMALL) & (abs(x) < math.inf)))
        for slot, test, limit in self.plan.bounds:
            low, high = self.ranges[slot]
            if not (test(low, limit) and test(high, limit)):
                self._defer(~test(self.values[slot], limit))
        for slot in self.plan.counts:
            self._defer(self.values[slot] != np.rint(self.values[slot]))

    def _defer(self, mask: Array) -> None:
        if mask.any():
            self.deferred = mask if self.deferred is None else self.deferred | mask

    def _measured(self, slot: int) -> tuple[float, float]:
        return float(_least(self.values[slot], None)), float(_most(self.values[slot], None))

    def _order(self, x: int, y: int) -> None:
        """Defer the points at which x is not clearly below y."""
        margin = 2 * (self.errors[x] + self.errors[y]) + 4 * UNIT
        high, low = self.ranges[x][1], self.ranges[y][0]
        if high + margin * abs(high) < low:
            return
        if self.ranges[x][0] >= 0 and y in self.plan.fixed:
            self._defer(~np.less(self.values[x], low * (1 - margin)))
        else:
            lesser = self.values[x]
            raised = (
                lesser * (1 + margin) if self.ranges[x][0] >= 0 else lesser + margin * abs(lesser)
            )
            self._defer(~np.less(raised, self.values[y]))

    def _product_error(self, x: int, y: int) -> float:
        """Relative errors add up in a product, and also in a quotient."""
        return self.errors[x] + self.errors[y] + UNIT

    def product(self, slot: int, x: int, y: int) -> Bounds:
        (a, b), (c, d) = self.ranges[x], self.ranges[y]
        span = (a * c, b * d) if a >= 0 and c >= 0 else _hull(a * c, a * d, b * c, b * d)
        return self._product_error(x, y), span

    def ratio(self, slot: int, x: int, y: int) -> Bounds:
        (a, b), (c, d) = self.ranges[x], self.ranges[y]
        span = _hull(a / c, a / d, b / c, b / d) if c > 0 or d < 0 else (-math.inf, math.inf)
        return self._product_error(x, y), span

    def total(self, slot: int, x: int, y: int, sign: int = 1) -> Bounds:
        """For v = x ± y, the error is at most |x|(ex + ey) + |v| ey, or that with x, y swapped."""
        (a, b), (c, d) = self.ranges[x], self.ranges[y]
        c, d = (c, d) if sign > 0 else (-d, -c)
        both, larger = self.errors[x] + self.errors[y], max(self.errors[x], self.errors[y]) + UNIT
        low, high = a + c, b + d
        if a >= 0 and c >= 0 or b <= 0 and d <= 0:
            return larger, (low, high)
        lost = both * min(max(-a, b), max(-c, d))
        if not lost < _BUDGET / 10 * max(low, -high):
            low, high = self._measured(slot)
        if lost < _BUDGET * max(low, -high):
            return larger + lost / max(low, -high), (low, high)
        if x in self.plan.fixed or y in self.plan.fixed:
            lost = both * abs(a if x in self.plan.fixed else c)
            size = self.values[slot] if low >= 0 else abs(self.values[slot])
            self._defer(size <= lost / _BUDGET)
            return larger + _BUDGET, (low, high)
        with np.errstate(all="ignore"):
            growth = np.divide(self.values[x], self.values[slot])
            worst = float(_most(np.abs(growth, growth), None))
            if not both * worst < _BUDGET:
                self._defer(~(growth < _BUDGET / (both + UNIT)))
                return larger + _BUDGET, (low, high)
        return larger + both * worst, (low, high)

    def root(self, slot: int, x: int, _: int) -> Bounds:
        low, high = self.ranges[x]
        return self.errors[x] / 2 + UNIT, (max(low, 0) ** 0.5, max(high, 0) ** 0.5)

    def exponential(self, slot: int, x: int, _: int) -> Bounds:
        low, high = self._measured(x)
        span = math.exp(low) * (1 - 8 * UNIT), math.exp(high) * (1 + 8 * UNIT)
        return max(-low, high) * self.errors[x] * 2 + 4 * UNIT, span

    def logarithm(self, slot: int, x: int, _: int) -> Bounds:
        low, high = self._measured(slot)
        if self.errors[x] < _BUDGET * max(low, -high):
            return self.errors[x] / max(low, -high) + 4 * UNIT, (low, high)
        self._defer(~(abs(self.values[slot]) > self.errors[x] / _BUDGET))
        return _BUDGET + 4 * UNIT, (low, high)

    def power(self, slot: int, x: int, y: int) -> Bounds:
        """The logarithm of a double is within ±745, which limits the effect of an error in y."""
        exponent = max(map(abs, self.ranges[y]))
        error = 2 * exponent * self.errors[x] + 745 * self.errors[y] + 4 * UNIT
        return error, self._measured(slot)


def _hull(*corners: float) -> tuple[float, float]:
    return (-math.inf, math.inf) if math.isnan(sum(corners)) else (min(corners), max(corners))


_ANALYSES: dict[Any, Any] = {
    np.multiply: _SweepBlock.product,
    np.square: _SweepBlock.product,
    np.divide: _SweepBlock.ratio,
    np.add: _SweepBlock.total,
    np.subtract: lambda block, slot, x, y: block.total(slot, x, y, -1),
    np.sqrt: _SweepBlock.root,
    np.exp: _SweepBlock.exponential,
    np.log: _SweepBlock.logarithm,
    np.power: _SweepBlock.power,
}

"""Elementary formulas over many points, at about the cost of the bare arithmetic.

The formula becomes a list of in-place NumPy operations on blocks that fit the cache. A whole block
shares one bound on the relative error, since products, quotients and sums of like signs cannot
amplify it: only a difference has to be looked at. The processor's flags report underflow and
overflow. Points that this cannot vouch for are handed back.
"""

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import islice
from typing import Any

import numpy as np
import sympy

from qsym.algebra.tidy import factored
from qsym.numeric.block import BUDGET, Block, Unsuitable
from qsym.numeric.bounded import Array, relative
from qsym.numeric.comparisons import OPERATORS, holds
from qsym.numeric.guard import Guard, Task
from qsym.numeric.points import Points
from qsym.numeric.structure import free, is_decimal, parts, quotient, wholeness_of

BLOCK = 131_072
_WORKSPACE = 524_288
"""The doubles that all buffers together may hold."""
_MAX_STEPS = 3_000
_SHORT = 30
_UNARY = {sympy.exp: np.exp, sympy.log: np.log}


class Sweep:
    """The plan for one choice of which arguments are arrays. Values live in numbered slots."""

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
        """The terms or factors that are the same at all points, as one, and the others."""
        same = [part for part in parts if free(part) <= self.scalars]
        return kind(*same), [part for part in parts if not free(part) <= self.scalars]

    def _factors(self, product: sympy.Expr) -> Iterator[sympy.Expr]:
        """Numbers and signs come out of sums, so that 2ρ − 2 shares the work of 1 − ρ."""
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
        """A buffer for each step, reused once its value has been read for the last time.

        A result keeps its buffer, for which the output itself then stands in.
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
        """Fill the outputs. Returns the points still to be done, or None if that is all of them."""
        for relation in self.fixed_relations:
            if not all(holds(guard.scalar_values, relation)):
                return None
        if not all(math.isfinite(guard.scalar_values(x)) for x in self.scalars):
            return None
        block = Block(self, len(self.slots))
        for slot, expr in self.fixed.items():
            found = guard.fixed(expr) or guard.scalar_values.bounded(expr)
            if np.iscomplexobj(found[0]) or not relative(found) < BUDGET:
                return None
            value = block.values[slot] = float(found[0])
            block.errors[slot], block.ranges[slot] = float(relative(found)), (value, value)
        with np.errstate(all="raise"):
            return self._blocks(block, guard.points, outputs)

    def _blocks(self, block: Block, points: Points, outputs: Sequence[Array]) -> Array:
        """A block is a run of the first axis, so that a grid is never spread out."""
        shape, left = points.shape, [np.empty(0, dtype=int)]
        width = points.size // shape[0]
        size = max(4096, min(BLOCK, _WORKSPACE // (len(set(self.buffers.values())) or 1)))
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
                doubt = block.compute(pieces)
            except (ArithmeticError, Unsuitable):
                doubt = True
            if doubt is not None:
                doubt = np.broadcast_to(doubt, (stop - start, *shape[1:]))
                left.append(start * width + np.flatnonzero(doubt))
        return np.concatenate(left)


def _cheaper(expr: sympy.Expr) -> sympy.Expr:
    """A short rational function as one fraction, if that saves divisions and adds little else."""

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

"""One point of a function with many arguments, most of which only pass through to a kernel.

The arguments go into one array, which is checked and handed on with a few vector operations.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from qsym.algebra.memo import cached_property
from qsym.algebra.special import Special
from qsym.numeric.arrays import Arrays
from qsym.numeric.bounded import SMALL, UNIT, WHOLE, Array, Bounded, decimal
from qsym.numeric.comparisons import holds
from qsym.numeric.guard import Task, trusted
from qsym.numeric.scalar import PLAIN_TYPES
from qsym.numeric.structure import wholeness_of

_MANY = 16


def is_wide(task: Task) -> bool:
    """Whether there are many arguments, and more of them than parts outside special objects."""
    seen: set[sympy.Basic] = set()
    todo = list(task.exprs)
    while todo and len(seen) < len(task.symbols):
        part = todo.pop()
        if part not in seen:
            seen.add(part)
            todo += () if isinstance(part, Special) else part.args
    return len(task.symbols) >= _MANY and not todo


class WideFunction:
    """Returns a tuple of floats, or None where it cannot vouch for them."""

    def __init__(self, task: Task) -> None:
        self.task, self.decimals = task, frozenset(task.symbols)
        self.floors = np.full(len(task.symbols), -WHOLE)
        self.relations: list[sympy.Basic] = []
        self.tables: dict[int, _Table] = {}
        counts = []
        for relation in (condition.relation for condition in task.conditions):
            if (x := wholeness_of(relation)) is not None:
                counts.append(task.places[x])
            elif (
                isinstance(relation, sympy.Gt | sympy.Ge)
                and relation.lhs.is_Symbol
                and relation.rhs == 0
            ):
                place, floor = task.places[relation.lhs], SMALL * isinstance(relation, sympy.Gt)
                self.floors[place] = max(self.floors[place], floor)
            else:
                self.relations.append(relation)
        self.counts = np.array(counts, dtype=int)

    def __call__(self, *arguments: Any) -> tuple[float, ...] | None:
        if not PLAIN_TYPES.issuperset(map(type, arguments)):
            return None
        try:
            doubles = np.array(arguments, dtype=float)
        except OverflowError:
            return None
        if not ((doubles >= self.floors) & (doubles < WHOLE)).all():
            return None
        if self.counts.size and (doubles[self.counts] % 1).any():
            return None
        at = _Row(self, doubles)
        with np.errstate(all="ignore"):
            if not all(all(holds(at, relation)) for relation in self.relations):
                return None
            results = [at.bounded(expr) for expr in self.task.exprs]
            if all(type(value) is np.float64 and trusted(value, error) for value, error in results):
                return tuple(float(value) for value, _ in results)
        return None


class _Table:
    """Entries that are a number times an argument, as arrays; and the places of the others."""

    def __init__(self, exprs: Sequence[sympy.Expr], task: Task) -> None:
        self.exprs = exprs
        self.weights, self.places = np.ones(len(exprs)), np.zeros(len(exprs), dtype=int)
        self.others = []
        for i, expr in enumerate(exprs):
            weight, rest = expr.as_coeff_Mul(rational=True)
            if rest in task.places and 1e-15 < abs(weight) < 1e15:
                self.weights[i], self.places[i] = float(weight), task.places[rest]
            else:
                self.others.append(i)
        self.error = np.float64(UNIT if (self.weights == 1).all() else 3 * UNIT)


class _Row(Arrays):
    """The arguments are taken out of their array only when they are asked for one by one."""

    def __init__(self, function: WideFunction, doubles: Array) -> None:
        self.function, self.doubles, self.decimals = function, doubles, function.decimals
        self._known, self._fixed, self._plains, self._long = {}, self._lookup, {}, False
        self._sharp = False

    @cached_property
    def values(self) -> dict[sympy.Expr, Bounded]:  # type: ignore[override]
        return dict(zip(self.function.task.symbols, map(decimal, self.doubles), strict=True))

    def _lookup(self, expr: sympy.Expr) -> Bounded | None:
        place = self.function.task.places.get(expr)
        return self.function.task.constant(expr) if place is None else decimal(self.doubles[place])

    def stack(self, exprs: Sequence[sympy.Expr]) -> tuple[Array, Array]:
        tables = self.function.tables
        if id(exprs) not in tables:
            if len(exprs) < _MANY or len(tables) > _MANY:
                return super().stack(exprs)
            tables[id(exprs)] = _Table(exprs, self.function.task)
        table = tables[id(exprs)]
        values, error = self.doubles[table.places] * table.weights, table.error
        if table.others:
            rest, rest_error = super().stack([exprs[i] for i in table.others])
            values = values.astype(rest.dtype)
            values[table.others], error = rest, np.maximum(error, rest_error)
        return values, error

"""An expression on arrays of doubles, with a bound on the error at each point."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from qsym.algebra.special import Special
from qsym.numeric.bounded import (
    SMALL,
    TINY,
    UNIT,
    UNKNOWN,
    ZERO,
    Array,
    Bounded,
    anywhere,
    rational,
    relative,
)
from qsym.numeric.plain import Relative, plain
from qsym.numeric.sharpening import sharpened
from qsym.numeric.structure import free

_LONG = 1024
_RELIABLE = 1e-11
"""With a larger relative bound, the rules for absolute bounds get their turn."""
Lookup = Callable[[sympy.Expr], Bounded | None]


class Arrays:
    """The points of one call; it is what a kernel sees as `qsym.algebra.special.Floats`.

    `fixed` gives the values of a part that is known from elsewhere, and None for any other.
    `decimals` are the symbols whose doubles are ordered exactly as the numbers they stand for.
    With `sharp`, an elementary sum that has lost digits is done again in ball arithmetic.
    """

    def __init__(
        self,
        values: Mapping[sympy.Expr, Bounded],
        fixed: Lookup | None = None,
        decimals: frozenset[sympy.Symbol] = frozenset(),
        sharp: bool = False,
    ) -> None:
        self._sharp = sharp
        self.values = dict(values)
        self.decimals = decimals
        self._fixed = fixed
        self._known: dict[Any, Any] = dict(values)
        self._plains: dict[sympy.Expr, Relative | None] = {}
        self._long = not sharp and any(
            type(x) is np.ndarray and x.size >= _LONG for x, _ in values.values()
        )

    def __call__(self, expr: sympy.Expr) -> Array:
        return (self._known.get(expr) or self._plain(expr) or self.bounded(expr))[0]

    def error(self, expr: sympy.Expr) -> Array:
        return self._relative(expr)[1]

    def _relative(self, expr: sympy.Expr) -> Relative:
        found = self._plain(expr)
        if found is None:
            pair = self.bounded(expr)
            error = relative(pair)
            if self._long and expr.is_Symbol and type(error) is np.ndarray:
                error = largest if (largest := error.max()) < 2 * UNIT else error
            found = self._plains[expr] = pair[0], error
        return found

    def _plain(self, expr: sympy.Expr) -> Relative | None:
        if expr not in self._plains and self._long and expr not in self._known:
            fixed = self._fixed and self._fixed(expr)
            self._plains[expr] = None if fixed else plain(expr, self._relative)
        return self._plains.get(expr)

    def stack(self, exprs: Sequence[sympy.Expr]) -> tuple[Array, Array]:
        """Values along a new last axis, and at each point the largest of their relative errors."""
        pairs = [self._known.get(expr) or self.bounded(expr) for expr in exprs]
        if any(type(value) is np.ndarray for value, _ in pairs):
            flat = np.broadcast_arrays(*(part for pair in pairs for part in pair))
            values, errors = np.stack(flat[::2], axis=-1), np.stack(flat[1::2], axis=-1)
        else:
            values, errors = np.array([v for v, _ in pairs]), np.array([e for _, e in pairs])
        return values, relative((values, errors)).max(axis=-1, initial=0.0)

    def bind(self, values: Mapping[sympy.Symbol, Array]) -> Arrays:
        """These points with further variables set, to values that count as exact."""
        return self.extended({x: (np.asarray(v)[()] * 1.0, ZERO) for x, v in values.items()})

    def extended(self, values: Mapping[sympy.Symbol, Bounded]) -> Arrays:
        def unchanged(expr: sympy.Expr) -> Bounded | None:
            """What does not depend on the new variables is computed once, for all their values."""
            return self.bounded(expr) if free(expr).isdisjoint(values) else None

        kept = {x: pair for x, pair in self.values.items() if x.is_Symbol}
        return Arrays({**kept, **values}, unchanged, self.decimals.difference(values), self._sharp)

    def learn(self, values: Mapping[sympy.Expr, Bounded]) -> None:
        """Take further symbols, or parts that have been computed already."""
        self.values.update(values)
        self._known.update(values)

    def shared(self, key: Any, compute: Callable[[], Any]) -> Any:
        if ("shared", key) not in self._known:
            self._known["shared", key] = compute()
        return self._known["shared", key]

    def shape(self, *others: Array) -> tuple[int, ...]:
        shapes = {np.shape(x) for x in (*others, *(v for v, _ in self.values.values()))}
        return np.broadcast_shapes(*shapes)

    def taken(self, shape: tuple[int, ...], index: Array) -> Arrays:
        """Some of the points, by their places in the flattened shape."""
        values = {
            x: (take(value, shape, index), take(error, shape, index))
            for x, (value, error) in self.values.items()
        }
        return Arrays(values, self._same, self.decimals, self._sharp)

    def _same(self, expr: sympy.Expr) -> Bounded | None:
        """The value of a part that depends on scalars only, which holds at any of the points."""
        scalar = all(x in self.values and not np.ndim(self.values[x][0]) for x in free(expr))
        return self.bounded(expr) if scalar else None

    def bounded(self, expr: sympy.Expr) -> Bounded:
        """The values of an expression and bounds on their absolute errors."""
        found = self._known.get(expr)
        if found is None and self._long and (light := self._plain(expr)):
            size = abs(light[0])
            if size.min() > SMALL and light[1].max() < _RELIABLE:
                found = self._known[expr] = light[0], size * light[1]
        if found is None:
            found = (self._fixed and self._fixed(expr)) or _rule(expr.__class__)(self, expr)
            if self._sharp and expr.is_Add:
                found = sharpened(self, expr, found)
            self._known[expr] = found
        return found


def take(x: Array, shape: tuple[int, ...], index: Array) -> Array:
    if type(x) is not np.ndarray:
        return x
    return (x if x.shape == shape else np.broadcast_to(x, shape)).reshape(-1)[index]


_rational = lru_cache(maxsize=16384)(rational)


@lru_cache(maxsize=512)
def _rule(kind: Any) -> Callable[[Arrays, Any], Bounded]:
    from qsym.numeric.array_rules import RULES

    if issubclass(kind, Special):
        return _special
    if issubclass(kind, sympy.Rational):
        return lambda at, number: _rational(number)
    return next((RULES[base] for base in kind.__mro__ if base in RULES), lambda at, expr: UNKNOWN)


def _special(at: Arrays, special: Special) -> Bounded:
    found = special.kernel(at)
    if found is None:
        return UNKNOWN
    value, error = np.asarray(found[0])[()] * 1.0, np.asarray(found[1])[()]
    size = abs(value)
    error = (error + UNIT) * size
    if anywhere(size < SMALL):
        error = error + (1 + found[1]) * TINY
    if type(error) is np.ndarray and np.shape(value) != error.shape:
        value = np.broadcast_to(value, error.shape)
    return value, error

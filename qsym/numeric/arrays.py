"""Evaluate an expression on arrays of doubles, with a bound on the error at each point.

`Arrays` walks the expression, and `_RULES` says how each kind of node is evaluated. A node that has
no rule gets an infinite error bound, so that the caller recomputes it in ball arithmetic.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy

from qsym.algebra.memo import Memo
from qsym.algebra.special import Special
from qsym.numeric import bounded as b
from qsym.numeric.bounded import ONE, UNIT, UNKNOWN, ZERO, Array, Bounded, anywhere, choose
from qsym.numeric.fallback import precise_column, truth_column
from qsym.numeric.quadrature_and_series import integral, sum_or_product
from qsym.numeric.structure import (
    REWRITES,
    free,
    is_costly,
    is_decimal,
    is_whole,
    quotient,
    wholeness_of,
)
from qsym.numeric.transcendental import FUNCTIONS, by_logarithms

Lookup = Callable[[sympy.Expr], Bounded | None]
Rule = Callable[["Arrays", Any], Bounded]
OPERATORS = {
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">": operator.gt,
    ">=": operator.ge,
}
_REFINE_ABOVE = 16 * UNIT


class Arrays:
    """The values of the symbols at many points. This implements `qsym.algebra.special.Floats`.

    `fixed` returns the value of a subexpression that is known from elsewhere, and otherwise None.
    `decimals` are the symbols whose doubles are ordered exactly as the numbers they stand for.
    With `refine`, an elementary sum that has lost digits is recomputed in ball arithmetic.
    """

    def __init__(
        self,
        values: Mapping[sympy.Expr, Bounded],
        fixed: Lookup | None = None,
        decimals: frozenset[sympy.Symbol] = frozenset(),
        refine: bool = False,
    ) -> None:
        self.decimals, self._fixed, self._refine = decimals, fixed, refine
        self._given = dict(values)
        self._known: dict[sympy.Expr, Bounded] = dict(values)
        self._relative_errors: dict[sympy.Expr, Array] = {}
        self.shared = Memo()

    @property
    def values(self) -> dict[sympy.Expr, Bounded]:
        """The values that were given rather than computed."""
        return self._given

    def __call__(self, expr: sympy.Expr) -> Array:
        return (self._known.get(expr) or self.bounded(expr))[0]

    def bounded(self, expr: sympy.Expr) -> Bounded:
        """The values of an expression and bounds on their absolute errors."""
        found = self._known.get(expr)
        if found is None:
            found = (self._fixed and self._fixed(expr)) or _rule(expr.__class__)(self, expr)
            if self._refine and expr.is_Add:
                found = self.refined(expr, found)
            self._known[expr] = found
        return found

    def error(self, expr: sympy.Expr) -> Array:
        """Bounds on the relative errors of an expression's values."""
        if expr not in self._relative_errors:
            self._relative_errors[expr] = b.relative(self.bounded(expr))
        return self._relative_errors[expr]

    def stack(self, exprs: Sequence[sympy.Expr]) -> tuple[Array, Array]:
        """Stack the values along a new last axis, and give each point's largest relative error."""
        pairs = [self._known.get(expr) or self.bounded(expr) for expr in exprs]
        if any(type(value) is np.ndarray for value, _ in pairs):
            flat = np.broadcast_arrays(*(part for pair in pairs for part in pair))
            values, errors = np.stack(flat[::2], axis=-1), np.stack(flat[1::2], axis=-1)
        else:
            values, errors = np.array([v for v, _ in pairs]), np.array([e for _, e in pairs])
        return values, b.relative((values, errors)).max(axis=-1, initial=0.0)

    def bind(self, values: Mapping[sympy.Symbol, Array]) -> Arrays:
        """The same points with values for further variables, which are taken to be exact."""
        return self.extended({x: (np.asarray(v)[()] * 1.0, ZERO) for x, v in values.items()})

    def extended(self, values: Mapping[sympy.Symbol, Bounded]) -> Arrays:
        def unchanged(expr: sympy.Expr) -> Bounded | None:
            """Compute what does not depend on the new variables once, for all their values."""
            return self.bounded(expr) if free(expr).isdisjoint(values) else None

        kept = {x: pair for x, pair in self.values.items() if x.is_Symbol}
        return Arrays({**kept, **values}, unchanged, self.decimals.difference(values), self._refine)

    def learn(self, values: Mapping[sympy.Expr, Bounded]) -> None:
        """Add the values of further symbols, or of subexpressions that were computed elsewhere."""
        self.values.update(values)
        self._known.update(values)

    def shape(self, *others: Array) -> tuple[int, ...]:
        shapes = {np.shape(x) for x in (*others, *(v for v, _ in self.values.values()))}
        return np.broadcast_shapes(*shapes)

    def taken(self, shape: tuple[int, ...], index: Array) -> Arrays:
        """The subset of the points that have these indices in the flattened shape."""
        values = {
            x: (_take(value, shape, index), _take(error, shape, index))
            for x, (value, error) in self.values.items()
        }
        return Arrays(values, self._if_scalar, self.decimals, self._refine)

    def restricted(self, symbols: Iterable[sympy.Symbol]) -> Arrays:
        values = {x: self.bounded(x) for x in symbols}
        return Arrays(values, self._if_scalar, self.decimals, self._refine)

    def _if_scalar(self, expr: sympy.Expr) -> Bounded | None:
        """The value of a subexpression that is the same at all points; None for any other."""
        scalar = all(x in self.values and not np.ndim(self.values[x][0]) for x in free(expr))
        if not scalar:
            return None
        # A rule may repeat the one value for every point, in a shape that the caller does not have.
        value, error = self.bounded(expr)
        return np.ravel(value)[0], np.ravel(error)[0]

    def holds(self, condition: sympy.Basic) -> tuple[Array, Array]:
        """Two masks: where the condition appears to hold, and where that answer is certain."""
        if wholeness_of(condition) in self.decimals:
            x = self(condition.lhs)
            return x == np.rint(x), np.True_
        if condition.is_Relational:
            return self._compare(condition)
        if isinstance(condition, sympy.And | sympy.Or):
            parts = [self.holds(part) for part in condition.args]
            decisive = isinstance(condition, sympy.Or)
            decided = reduce(operator.or_, ((truth == decisive) & sure for truth, sure in parts))
            return decided == decisive, decided | reduce(operator.and_, (sure for _, sure in parts))
        if isinstance(condition, sympy.Not):
            truth, sure = self.holds(condition.args[0])
            return ~truth, sure
        if isinstance(condition, sympy.ITE):
            return self.holds(condition.to_nnf(simplify=False))
        return np.bool_(condition is sympy.true), np.bool_(condition in (sympy.true, sympy.false))

    def _compare(self, relation: sympy.Basic) -> tuple[Array, Array]:
        """Compare in doubles, and in ball arithmetic where the two sides are too close to tell."""
        (x, dx), (y, dy) = map(self.bounded, relation.args)
        truth = OPERATORS[relation.rel_op](x.real, y.real)
        if all(side in self.decimals or is_decimal(side) for side in relation.args):
            return truth, np.True_
        error = dx + dy
        sure = abs(x.real - y.real) > 2 * error
        if b.everywhere(sure):
            return truth, np.True_
        sure = sure | (error == 0) & (x == x) & (y == y)
        exact = self._in_balls(relation, sure, truth_column)
        if exact is None:
            return truth, sure
        return choose(sure, truth, exact == 1), sure | (exact >= 0)

    def refined(self, expr: sympy.Expr, found: Bounded) -> Bounded:
        """Replace the values of a subexpression that have lost digits by correctly rounded ones.

        A difference such as cμ − λ is cheap in ball arithmetic, but the Erlang sum that uses it is
        not. With an accurate difference, the sum can stay in doubles.
        """
        value, error = found
        if np.iscomplexobj(value):
            return found
        better = self._in_balls(expr, error <= _REFINE_ABOVE * abs(value), precise_column)
        if better is None:
            return found
        known, is_exact = abs(better) < math.inf, isinstance(expr, sympy.floor | sympy.ceiling)
        rounding = (UNIT * abs(better) + b.TINY) * (not is_exact)
        return choose(known, better, value), choose(known, rounding, error)

    def _in_balls(self, expr: Any, good: Array, evaluate: Callable[..., Array]) -> Array | None:
        """Apply `evaluate` where `good` is false, and give NaN elsewhere.

        The result is None if there is nothing to do, or if ball arithmetic would be slow.
        """
        if b.everywhere(good) or is_costly(expr) or not free(expr) <= self.decimals:
            return None
        values = {x: self(x) for x in sorted(free(expr), key=str)}
        shape = np.broadcast_shapes(np.shape(good), *map(np.shape, values.values()))
        poor, results = ~np.broadcast_to(good, shape), np.full(shape, math.nan)
        some = {x: np.broadcast_to(v, shape)[poor] if np.ndim(v) else v for x, v in values.items()}
        results[poor] = evaluate(expr, some, int(poor.sum()))
        return results[()]


def _take(x: Array, shape: tuple[int, ...], index: Array) -> Array:
    if type(x) is not np.ndarray:
        return x
    return (x if x.shape == shape else np.broadcast_to(x, shape)).reshape(-1)[index]


_rational = lru_cache(maxsize=16384)(b.rational)


@lru_cache(maxsize=512)
def _rule(kind: Any) -> Rule:
    if issubclass(kind, Special):
        return _special
    if issubclass(kind, sympy.Rational):
        return lambda at, number: _rational(number)
    return next((_RULES[base] for base in kind.__mro__ if base in _RULES), lambda *_: UNKNOWN)


def _special(at: Arrays, special: Special) -> Bounded:
    found = special.eval_float(at)
    if found is None:
        return UNKNOWN
    value, error = np.asarray(found[0])[()] * 1.0, np.asarray(found[1])[()]
    size = abs(value)
    error = (error + UNIT) * size
    if anywhere(size < b.SMALL):
        error = error + (1 + found[1]) * b.TINY
    if type(error) is np.ndarray and np.shape(value) != error.shape:
        value = np.broadcast_to(value, error.shape)
    return value, error


def _exact_if_whole(expr: sympy.Expr, parts: list[Bounded], result: Bounded) -> Bounded:
    if not is_whole(expr):
        return result
    inexact = sum(error for _, error in parts) != 0
    return result[0], result[1] * (inexact | (result[1] > 0.5))


@lru_cache(maxsize=65_536)
def _as_expm1(total: sympy.Add) -> tuple[int, sympy.Expr] | None:
    """If the sum is ±(exp(x) − 1), return the sign and x."""
    if len(total.args) == 2 and total.args[0] in (1, -1):
        rest = -total.args[0] * total.args[1]
        if isinstance(rest, sympy.exp):
            return -int(total.args[0]), rest.args[0]
    return None


def _add(at: Arrays, expr: sympy.Add) -> Bounded:
    if pair := _as_expm1(expr):
        value, error = b.expm1(at.bounded(pair[1]))
        return pair[0] * value, error
    terms = [at.bounded(term) for term in expr.args]
    return _exact_if_whole(expr, terms, b.add(terms))


def _multiply(at: Arrays, expr: sympy.Mul) -> Bounded:
    above, below = ([at.bounded(factor) for factor in side] for side in quotient(expr))
    if len(expr.args) == 2 and expr.args[0] is sympy.S.NegativeOne and not below:
        return -above[1][0], above[1][1]
    result = reduce(b.divide, below, reduce(b.multiply, above) if above else (ONE, ZERO))
    if is_whole(expr):
        return _exact_if_whole(expr, above, result)
    return by_logarithms(at.bounded, expr, result)


def _power(at: Arrays, expr: sympy.Pow) -> Bounded:
    if expr.exp is sympy.S.NegativeOne:
        return b.divide((ONE, ZERO), at.bounded(expr.base))
    base = at.bounded(expr.base)
    if expr.exp == 2:
        return _exact_if_whole(expr, [base], b.multiply(base, base))
    return b.power(base, at.bounded(expr.exp))


def _cases(at: Arrays, cases: tuple[Any, ...]) -> Bounded:
    """Evaluate a `Piecewise`, each case only at the points where it applies."""
    if not cases:
        return UNKNOWN
    body, condition = cases[0].args
    truth, sure = at.holds(condition)
    yes, no = truth & sure, ~truth & sure
    if b.everywhere(yes):
        return at.bounded(body)
    if b.everywhere(no):
        return _cases(at, cases[1:])
    if not anywhere(sure):
        return UNKNOWN
    shape = at.shape(yes)
    value, error = np.full(math.prod(shape), math.nan), np.full(math.prod(shape), math.inf)
    for mask, first in ((yes, True), (no, False)):
        index = np.flatnonzero(np.broadcast_to(mask, shape))
        if index.size:
            some = at.taken(shape, index)
            part, error[index] = some.bounded(body) if first else _cases(some, cases[1:])
            value = value.astype(np.result_type(value, part), copy=False)
            value[index] = part
    return value.reshape(shape), error.reshape(shape)


def _extreme(pick: Callable[[Array, Array], Array]) -> Rule:
    def better(x: Bounded, y: Bounded) -> Bounded:
        value = pick(x[0].real, y[0].real)
        clear = abs(x[0] - y[0]) > x[1] + y[1]
        return value, choose(clear, choose(value == x[0], x[1], y[1]), np.maximum(x[1], y[1]))

    return lambda at, expr: reduce(better, map(at.bounded, expr.args))


def _stepwise(function: Callable[[Array], Array]) -> Rule:
    """The rule for a step function, which is exact unless a jump lies within the error bound."""

    def rule(at: Arrays, expr: sympy.Expr) -> Bounded:
        x, dx = at.bounded(expr.args[0])
        x = x.real
        if expr.args[0] in at.decimals:
            return function(x), dx * (abs(x) > b.WHOLE)
        clear = function(x - 2 * dx) == function(x + 2 * dx)
        return at.refined(expr, (function(x), choose(clear, 0.0, math.inf)))

    return rule


def _rewritten(rewrite: Callable[..., sympy.Expr]) -> Rule:
    cached = lru_cache(maxsize=256)(lambda expr: rewrite(*expr.args))
    return lambda at, expr: at.bounded(cached(expr))


def _of_values(function: Callable[..., Bounded]) -> Rule:
    return lambda at, expr: function(*map(at.bounded, expr.args))


def _keeping_error(function: Callable[[Array], Array]) -> Rule:
    return _of_values(lambda x: (function(x[0]), x[1]))


def _library(function: Callable[..., Array]) -> Rule:
    return _of_values(lambda x: b.smooth(function, 8 * UNIT, x))


def _subs(at: Arrays, expr: sympy.Subs) -> Bounded:
    values = dict(zip(expr.variables, map(at.bounded, expr.point), strict=True))
    return at.extended(values).bounded(expr.expr)


def _constant(at: Arrays, expr: sympy.Expr) -> Bounded:
    return np.float64(expr), UNIT * abs(np.float64(expr))


_RULES: dict[Any, Rule] = {
    sympy.Add: _add,
    sympy.Mul: _multiply,
    sympy.Pow: _power,
    sympy.Piecewise: lambda at, expr: _cases(at, expr.args),
    sympy.exp: _of_values(b.exp),
    sympy.log: _of_values(b.log),
    sympy.Min: _extreme(np.minimum),
    sympy.Max: _extreme(np.maximum),
    sympy.floor: _stepwise(np.floor),
    sympy.ceiling: _stepwise(np.ceil),
    sympy.sign: _stepwise(np.sign),
    sympy.Abs: _keeping_error(abs),
    sympy.re: _keeping_error(np.real),
    sympy.im: _keeping_error(np.imag),
    sympy.conjugate: _keeping_error(np.conj),
    sympy.Subs: _subs,
    sympy.Sum: sum_or_product,
    sympy.Product: sum_or_product,
    sympy.Integral: integral,
    **{kind: _of_values(function) for kind, function in FUNCTIONS.items()},
    **{kind: _rewritten(rewrite) for kind, rewrite in REWRITES.items()},
    sympy.Float: _constant,
    sympy.NumberSymbol: _constant,
    type(sympy.I): lambda at, expr: (np.complex128(1j), ZERO),
    type(sympy.oo): lambda at, expr: (np.float64("inf"), ZERO),
    type(-sympy.oo): lambda at, expr: (np.float64("-inf"), ZERO),
    **{
        getattr(sympy, name): _library(getattr(np, name))
        for name in "sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh".split()  # noqa: SIM905
    },
}

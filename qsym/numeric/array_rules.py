"""How each kind of SymPy expression is evaluated on doubles with error bounds.

What has no rule here is left to ball arithmetic.
"""

import math
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy

from qsym.numeric import bounded as b
from qsym.numeric.arrays import Arrays
from qsym.numeric.bounded import ONE, UNIT, UNKNOWN, ZERO, Array, Bounded, anywhere, choose
from qsym.numeric.comparisons import holds
from qsym.numeric.loops import integral, sum_or_product
from qsym.numeric.sharpening import sharpened
from qsym.numeric.structure import REWRITES, is_whole, quotient
from qsym.numeric.transcendental import FUNCTIONS, by_logarithms

Rule = Callable[[Arrays, Any], Bounded]


def _exact_if_whole(expr: sympy.Expr, parts: list[Bounded], result: Bounded) -> Bounded:
    if not is_whole(expr):
        return result
    inexact = sum(error for _, error in parts) != 0
    return result[0], result[1] * (inexact | (result[1] > 0.5))


@lru_cache(maxsize=65_536)
def _near_one(total: sympy.Add) -> tuple[int, sympy.Expr] | None:
    """The sign and x, if the sum is ±(exp(x) − 1)."""
    if len(total.args) == 2 and total.args[0] in (1, -1):
        rest = -total.args[0] * total.args[1]
        if isinstance(rest, sympy.exp):
            return -int(total.args[0]), rest.args[0]
    return None


def _add(at: Arrays, expr: sympy.Add) -> Bounded:
    if pair := _near_one(expr):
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
    return by_logarithms(at, expr, result)


def _power(at: Arrays, expr: sympy.Pow) -> Bounded:
    if expr.exp is sympy.S.NegativeOne:
        return b.divide((ONE, ZERO), at.bounded(expr.base))
    base = at.bounded(expr.base)
    if expr.exp == 2:
        return _exact_if_whole(expr, [base], b.multiply(base, base))
    return b.power(base, at.bounded(expr.exp))


def _cases(at: Arrays, cases: tuple[Any, ...]) -> Bounded:
    """Each case is evaluated only at its own points."""
    if not cases:
        return UNKNOWN
    body, condition = cases[0].args
    truth, sure = holds(at, condition)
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
    """A function that is constant between jumps: exact, unless a jump lies within the error."""

    def rule(at: Arrays, expr: sympy.Expr) -> Bounded:
        x, dx = at.bounded(expr.args[0])
        x = x.real
        if expr.args[0] in at.decimals:
            return function(x), dx * (abs(x) > b.WHOLE)
        clear = function(x - 2 * dx) == function(x + 2 * dx)
        return sharpened(at, expr, (function(x), choose(clear, 0.0, math.inf)))

    return rule


def _rewritten(rewrite: Callable[..., sympy.Expr]) -> Rule:
    cached = lru_cache(maxsize=256)(lambda expr: rewrite(*expr.args))
    return lambda at, expr: at.bounded(cached(expr))


def _of_values(function: Callable[..., Bounded]) -> Rule:
    return lambda at, expr: function(*map(at.bounded, expr.args))


def _keeping_error(function: Callable[[Array], Array]) -> Rule:
    return _of_values(lambda x: (function(x[0]), x[1]))


def _library(function: Callable[..., Array], accuracy: float = 8 * UNIT) -> Rule:
    return _of_values(lambda *arguments: b.smooth(function, accuracy, *arguments))


def _subs(at: Arrays, expr: sympy.Subs) -> Bounded:
    values = dict(zip(expr.variables, map(at.bounded, expr.point), strict=True))
    return at.extended(values).bounded(expr.expr)


def _constant(at: Arrays, expr: sympy.Expr) -> Bounded:
    return np.float64(expr), UNIT * abs(np.float64(expr))


RULES: dict[Any, Rule] = {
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

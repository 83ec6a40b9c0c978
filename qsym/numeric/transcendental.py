"""Special functions on doubles with error bounds, and products computed through logarithms.

A term such as aⁿ e⁻ᵃ / n! still fits a double when its factors overflow or underflow.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache, reduce
from typing import Any

import numpy as np
import sympy

from qsym.numeric import bounded as b
from qsym.numeric.bounded import ONE, UNIT, UNKNOWN, ZERO, Bounded, choose

Evaluate = Callable[[sympy.Expr], Bounded]
_PLUS_ONE = (ONE, ZERO)
_RETRY_ABOVE = 1e-11


@cache
def _scipy() -> Any:
    import scipy.special

    return scipy.special


def _library(name: str, accuracy: float) -> Callable[..., Bounded]:
    def function(*arguments: Bounded) -> Bounded:
        if any(np.iscomplexobj(x) for x, _ in arguments):
            return UNKNOWN
        return b.smooth(getattr(_scipy(), name), accuracy, *arguments)

    return function


def _minus(x: Bounded) -> Bounded:
    return -x[0], x[1]


def _sum(*terms: Bounded) -> Bounded:
    """Add the terms. The error is 0 if they are all exact integers."""
    value, error = b.add(terms)
    whole = reduce(np.logical_and, ((dx == 0) & (x == np.rint(x)) for x, dx in terms))
    return value, error * ~(whole & (error < 0.25))


_gamma = _library("gamma", 32 * UNIT)


def _log_gamma(x: Bounded) -> Bounded:
    value, error = _library("gammaln", 8 * UNIT)(x)
    return value, choose(x[0].real > 0, error + 8 * UNIT, math.inf)


def _log_binomial(n: Bounded, k: Bounded) -> Bounded:
    top, *bottom = (_log_gamma(_sum(x, _PLUS_ONE)) for x in (n, k, _sum(n, _minus(k))))
    return b.add([top, *map(_minus, bottom)])


def _binomial(n: Bounded, k: Bounded) -> Bounded:
    value, error = b.exp(_log_binomial(n, k))
    counts = (n[1] == 0) & (k[1] == 0) & (n[0] == np.rint(n[0])) & (k[0] == np.rint(k[0]))
    none = counts & (n[0] >= 0) & ((k[0] < 0) | (k[0] > n[0]))
    value = choose(none, 0.0, choose(counts, np.rint(value), value))
    return value, choose(none | counts & (error < 0.25), 0.0, 2 * error)


def _log_rising(x: Bounded, count: Bounded) -> Bounded:
    return b.add([_log_gamma(_sum(x, count)), _minus(_log_gamma(x))])


def _log_falling(x: Bounded, count: Bounded) -> Bounded:
    return _log_rising(_sum(x, _minus(count), _PLUS_ONE), count)


def _regularized(name: str, a: Bounded, x: Bounded) -> Bounded:
    """A regularised incomplete gamma function. SciPy's error grows with the logarithm of xᵃ e⁻ˣ."""
    value, error = _library(name, 3e-14)(a, x)
    exponent = abs(a[0] * np.log(x[0] + (x[0] == 0))) + abs(x[0]) + abs(_scipy().gammaln(a[0]))
    error = error + 8 * UNIT * exponent * np.minimum(value, abs(1 - value))
    return value, choose((x[0] == 0) & (x[1] == 0) & (a[0].real > a[1]), 0.0, error)


def _log_besseli(order: Bounded, x: Bounded) -> Bounded:
    return b.add([b.log(_library("ive", 3e-13)(order, x)), (abs(x[0]), x[1])])


def _lambert(x: Bounded, branch: Bounded = (ZERO, ZERO)) -> Bounded:
    value = _scipy().lambertw(x[0], int(branch[0]), tol=1e-15)
    error = abs(value) * ((b.relative(x) + 8 * UNIT) * 2 / abs(1 + value) + 8 * UNIT)
    error = choose(abs(1 + value) > 1e-5, error, math.inf)
    return (value if b.anywhere(value.imag != 0) else value.real), error


def _harmonic(n: Bounded, order: Bounded | None = None) -> Bounded:
    if order is not None:
        return UNKNOWN
    return b.add([_digamma(_sum(n, _PLUS_ONE)), (np.float64(np.euler_gamma), ONE * UNIT)])


def _digamma(x: Bounded) -> Bounded:
    value, error = _library("digamma", 16 * UNIT)(x)
    return value, error + 16 * UNIT


FUNCTIONS: dict[Any, Callable[..., Bounded]] = {
    sympy.gamma: _gamma,
    sympy.factorial: lambda n: _gamma(_sum(n, _PLUS_ONE)),
    sympy.loggamma: _log_gamma,
    sympy.binomial: _binomial,
    sympy.RisingFactorial: lambda x, k: b.exp(_log_rising(x, k)),
    sympy.FallingFactorial: lambda x, k: b.exp(_log_falling(x, k)),
    sympy.lowergamma: lambda a, x: b.multiply(_regularized("gammainc", a, x), _gamma(a)),
    sympy.uppergamma: lambda a, x: b.multiply(_regularized("gammaincc", a, x), _gamma(a)),
    sympy.harmonic: _harmonic,
    sympy.polygamma: lambda n, x: _digamma(x) if b.everywhere(n[0] == 0) else UNKNOWN,
    sympy.LambertW: _lambert,
    sympy.besseli: _library("iv", 3e-13),
    sympy.besselk: _library("kv", 3e-13),
    sympy.erf: _library("erf", 16 * UNIT),
    sympy.erfc: _library("erfc", 2e-13),
    sympy.erfinv: _library("erfinv", 64 * UNIT),
    sympy.erfcinv: _library("erfcinv", 64 * UNIT),
}

_LOGARITHMS: dict[Any, Callable[..., Bounded]] = {
    sympy.exp: lambda x: x,
    sympy.gamma: _log_gamma,
    sympy.factorial: lambda n: _log_gamma(_sum(n, _PLUS_ONE)),
    sympy.binomial: _log_binomial,
    sympy.RisingFactorial: _log_rising,
    sympy.FallingFactorial: _log_falling,
    sympy.lowergamma: lambda a, x: b.add([b.log(_regularized("gammainc", a, x)), _log_gamma(a)]),
    sympy.uppergamma: lambda a, x: b.add([b.log(_regularized("gammaincc", a, x)), _log_gamma(a)]),
    sympy.besseli: _log_besseli,
}


@lru_cache(maxsize=65_536)
def _may_leave_range(product: sympy.Expr) -> bool:
    def steep(factor: sympy.Expr) -> bool:
        if factor.is_Pow:
            return not factor.exp.is_Rational or abs(factor.exp.p) > 8 or steep(factor.base)
        return type(factor) in _LOGARITHMS

    return any(map(steep, product.args))


def by_logarithms(evaluate: Evaluate, product: sympy.Expr, direct: Bounded) -> Bounded:
    """Recompute a product through logarithms, and keep the result with the smaller error bound."""
    if not _may_leave_range(product):
        return direct
    if b.everywhere(direct[1] < _RETRY_ABOVE * abs(direct[0]) + 4 * b.TINY):
        return direct
    parts = [_logarithm(evaluate, factor) for factor in product.args]
    value, error = b.exp(b.add([logarithm for logarithm, _ in parts]))
    value = value * math.prod(sign for _, sign in parts)
    better = (error < math.inf) & ~(direct[1] <= error)
    return choose(better, value, direct[0]), choose(better, error, direct[1])


def _logarithm(evaluate: Evaluate, expr: sympy.Expr) -> tuple[Bounded, Any]:
    """The logarithm of an expression's absolute value, and the expression's sign."""
    if type(expr) in _LOGARITHMS:
        return _LOGARITHMS[type(expr)](*map(evaluate, expr.args)), ONE
    if expr.is_Pow:
        (logarithm, sign), exponent = _logarithm(evaluate, expr.base), evaluate(expr.exp)
        return b.multiply(logarithm, exponent), sign ** exponent[0]
    value, error = evaluate(expr)
    return b.log((abs(value), error)), np.sign(value)

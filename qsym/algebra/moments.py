"""Conversions between raw moments, factorial moments and the power series of a transform.

Every sequence is indexed by the order, from 0. The series is that of a Laplace–Stieltjes
transform about s = 0 or, with `counts`, that of a probability generating function about z = 1.
The Stirling numbers do the converting: E[N^k] = Σ S(k, j)·E[N(N − 1)…(N − j + 1)].
"""

from collections.abc import Sequence
from math import factorial

import sympy
from sympy.functions.combinatorial.numbers import stirling


def raw_moment(factorial_moments: Sequence[sympy.Expr]) -> sympy.Expr:
    """E[N^k], from the factorial moments of orders 0 to k."""
    k = len(factorial_moments) - 1
    return sympy.Add(*(stirling(k, j) * m for j, m in enumerate(factorial_moments)))


def factorial_moment(moments: Sequence[sympy.Expr]) -> sympy.Expr:
    """E[N(N − 1)…(N − k + 1)], from the raw moments of orders 0 to k."""
    k = len(moments) - 1
    return sympy.Add(*(stirling(k, j, kind=1, signed=True) * m for j, m in enumerate(moments)))


def series_weights(k: int, *, counts: bool) -> list[int]:
    """The integers w with E[X^k] = Σ w[j]·c[j], where c[j] are the coefficients of the series."""
    if counts:
        return [int(stirling(k, j)) * factorial(j) for j in range(k + 1)]
    return [0] * k + [(-1) ** k * factorial(k)]


def moment_from_series(coefficients: Sequence[sympy.Expr], *, counts: bool) -> sympy.Expr:
    """E[X^k], from the coefficients of orders 0 to k of the series."""
    weights = series_weights(len(coefficients) - 1, counts=counts)
    return sympy.Add(*(w * c for w, c in zip(weights, coefficients, strict=True) if w))


def series_from_moments(
    moments: Sequence[sympy.Expr], x: sympy.Expr, *, counts: bool
) -> sympy.Expr:
    """The Taylor polynomial of degree k of the transform in x, from the raw moments 0 to k."""
    if counts:
        moments = [factorial_moment(moments[: k + 1]) for k in range(len(moments))]
    step = x - 1 if counts else -x
    return sympy.Add(*(m * step**k / factorial(k) for k, m in enumerate(moments)))

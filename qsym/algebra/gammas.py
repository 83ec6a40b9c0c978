"""Factorials and their kin as quotients of gamma functions."""

from collections.abc import Callable

import sympy

Arguments = tuple[list[sympy.Expr], list[sympy.Expr]]

_RULES: dict[type, Callable[..., Arguments]] = {
    sympy.gamma: lambda x: ([x], []),
    sympy.factorial: lambda n: ([n + 1], []),
    sympy.binomial: lambda n, k: ([n + 1], [k + 1, n - k + 1]),
    sympy.RisingFactorial: lambda x, k: ([x + k], [x]),
    sympy.FallingFactorial: lambda x, k: ([x + 1], [x - k + 1]),
}


def gamma_arguments(expr: sympy.Expr) -> Arguments:
    """Those of the gamma functions above and below the line; none for any other expression."""
    rule = _RULES.get(type(expr))
    return rule(*expr.args) if rule else ([], [])

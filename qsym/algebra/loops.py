"""Sums, products and integrals: the expressions that run over a variable of their own."""

from functools import lru_cache

import sympy

from qsym.algebra.special import Special

LOOPS = (sympy.Sum, sympy.Product, sympy.Integral)
COSTLY = (Special, *LOOPS)
"""What takes more than one operation to evaluate."""


@lru_cache(maxsize=256)
def outer_loop(loop: sympy.Expr) -> tuple[sympy.Expr, sympy.Tuple]:
    """The body of the outermost loop, and its variable with its two ends."""
    *inner, outer = loop.limits
    return loop.func(loop.function, *inner) if inner else loop.function, outer

"""The structure of SymPy expressions: their size, their loops and their gamma functions."""

from collections.abc import Callable
from functools import lru_cache
from itertools import islice
from typing import TYPE_CHECKING

import sympy

if TYPE_CHECKING:
    from qsym.algebra.arithmetic import Number
    from qsym.algebra.precise import Point


class Evaluable(sympy.Expr):
    """An expression that computes its own value: the part of `Special` that `Point` relies on."""

    __slots__ = ()

    def eval_arb(self, at: "Point") -> "Number":
        """The value at a point: exact, or a ball at the working precision ``flint.ctx.prec``."""
        raise NotImplementedError

    def threshold(self) -> tuple[sympy.Expr, sympy.Expr] | None:
        """Two expressions that are equal where the value changes abruptly for the last time."""
        return None


LOOPS = (sympy.Sum, sympy.Product, sympy.Integral)
"""The expressions that run over a variable of their own."""
COSTLY = (Evaluable, *LOOPS)
"""The expressions that take more than one operation to evaluate."""
Arguments = tuple[list[sympy.Expr], list[sympy.Expr]]

_RULES: dict[type, Callable[..., Arguments]] = {
    sympy.gamma: lambda x: ([x], []),
    sympy.factorial: lambda n: ([n + 1], []),
    sympy.binomial: lambda n, k: ([n + 1], [k + 1, n - k + 1]),
    sympy.RisingFactorial: lambda x, k: ([x + k], [x]),
    sympy.FallingFactorial: lambda x, k: ([x + 1], [x - k + 1]),
}


@lru_cache(maxsize=256)
def outer_loop(loop: sympy.Expr) -> tuple[sympy.Expr, sympy.Tuple]:
    """The body of the outermost sum, product or integral, and its variable with its limits."""
    *inner, outer = loop.limits
    return loop.func(loop.function, *inner) if inner else loop.function, outer


def size(expr: sympy.Basic) -> int:
    """The number of nodes in the expression's tree."""
    return sum(1 for _ in sympy.preorder_traversal(expr))


def is_short(expr: sympy.Basic, nodes: int) -> bool:
    """Whether the tree has at most this many nodes. No more than that are visited."""
    return next(islice(sympy.preorder_traversal(expr), nodes, None), None) is None


def gamma_arguments(expr: sympy.Expr) -> Arguments:
    """Write a factorial, binomial or the like as ∏Γ(a)/∏Γ(b), and return the a and the b."""
    rule = _RULES.get(type(expr))
    return rule(*expr.args) if rule else ([], [])

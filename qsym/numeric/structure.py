"""Cached facts about the form of an expression, which all the evaluators use."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache

import sympy

from qsym.algebra.exact import exact
from qsym.algebra.expressions import COSTLY

_PLAIN = (sympy.Add, sympy.Mul, sympy.Pow, sympy.Tuple, sympy.exp, sympy.Piecewise)


@lru_cache(maxsize=65_536)
def free(expr: sympy.Basic) -> frozenset[sympy.Symbol]:
    """The free symbols. SymPy's own property visits a shared part once for each use."""
    if isinstance(expr, _PLAIN):
        return frozenset().union(*map(free, expr.args))
    return frozenset(expr.free_symbols)


@lru_cache(maxsize=65_536)
def is_costly(expr: sympy.Basic) -> bool:
    """Whether it contains a sum, an integral or a special object, which are slow in Arb."""
    return isinstance(expr, COSTLY) or any(map(is_costly, expr.args))


@lru_cache(maxsize=65_536)
def is_whole(expr: sympy.Expr) -> bool:
    """Whether it only adds and multiplies integers, which doubles do exactly up to 2⁵³."""
    if expr.is_Add or expr.is_Mul:
        return all(map(is_whole, expr.args))
    if expr.is_Pow:
        return expr.exp == 2 and is_whole(expr.base)
    rounded = isinstance(expr, sympy.floor | sympy.ceiling | sympy.Min | sympy.Max)
    return bool((expr.is_Atom or rounded) and expr.is_integer)


@lru_cache(maxsize=1024)
def is_decimal(number: sympy.Expr) -> bool:
    """Whether some double stands for this number, so that comparing doubles with it is exact."""
    if not number.is_Rational or number.p.bit_length() > 1000:
        return False
    return bool(exact(number.p / number.q) == number)


@lru_cache(maxsize=65_536)
def quotient(product: sympy.Expr) -> tuple[tuple[sympy.Expr, ...], tuple[sympy.Expr, ...]]:
    """The factors of the numerator and those of the denominator."""
    above, below = [], []
    for factor in sympy.Mul.make_args(product):
        if factor.is_Pow and factor.exp.is_Rational and factor.exp.p < 0:
            inverse = sympy.Pow(factor.base, -factor.exp, evaluate=False)
            below.append(factor.base if factor.exp == -1 else inverse)
        else:
            above.append(factor)
    return tuple(above), tuple(below)


def _cases(*cases: tuple[object, object]) -> sympy.Expr:
    return sympy.Piecewise(*cases, evaluate=False)


REWRITES: dict[type, Callable[..., sympy.Expr]] = {
    sympy.Mod: lambda x, m: x - m * sympy.floor(x / m),
    sympy.Heaviside: lambda x, half: _cases((0, x < 0), (1, x > 0), (half, True)),
    sympy.KroneckerDelta: lambda i, j, *_: _cases((1, sympy.Eq(i, j)), (0, True)),
    sympy.UnevaluatedExpr: lambda x: x,
}
"""Functions that need no rule of their own, as they can be written in terms of others."""


def wholeness_of(relation: sympy.Basic) -> sympy.Symbol | None:
    """If the relation only says that a symbol is an integer, return that symbol."""
    if isinstance(relation, sympy.Eq) and isinstance(relation.rhs, sympy.floor):
        x = relation.lhs
        return x if x.is_Symbol and relation.rhs.args == (x,) else None
    return None


def parts(exprs: Iterable[sympy.Basic]) -> Iterator[sympy.Basic]:
    """Yield each distinct subexpression once."""
    seen, todo = set(), list(exprs)
    while todo:
        part = todo.pop()
        if part not in seen:
            seen.add(part)
            todo += part.args
            yield part

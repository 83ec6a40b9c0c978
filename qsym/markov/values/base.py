"""The base class of a chain's results, their cache, and how closed forms are tidied."""

from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import sympy
from flint import ctx, fmpq

from qsym.algebra.precise import value_at
from qsym.algebra.rational import factors
from qsym.algebra.region import Values, points
from qsym.algebra.special import Special
from qsym.algebra.tidy import tidy
from qsym.errors import QsymError, TooLarge

_SHORT_TERMS = 60

WAY_OUT = (
    "float(), evalf() and compile() still give its value. For a closed form, take fewer states "
    "or substitute numbers for some of the symbols."
)


class ChainValue(Special):
    """Its first arguments are the name of the result, as a `Str`, and the packed rates."""

    is_tidy = True

    @property
    def size(self) -> int:
        return int(self.args[1][0].size)

    def notation(self) -> tuple[Any, ...]:
        symbols = sorted(self.free_symbols, key=str)
        holes = f"({', '.join('#' * len(symbols))})" if symbols else ""
        return (f"solve[{self.args[0].name}]{holes}", *symbols)

    def shortest(self, expr: sympy.Expr, *facts: sympy.Basic) -> sympy.Expr:
        """The textbook's form of a factored result. The last argument holds the constraints."""
        constraints = self.args[-1]
        region = [base > 0 for base in self.args[1].args[1:] if base.free_symbols]
        region += [sympy.Eq(constraint, 0) for constraint in constraints]
        return _upright(_shortest(expr, constraints), (*region, *facts))

    def legend(self) -> tuple[Any, ...]:
        return (
            "Here $solve[...]$ stands for the solution of the chain's equations, which is not "
            "written out; float, evalf and compile give its value.",
        )


def written(value: sympy.Expr) -> sympy.Expr:
    """The closed form if it is within the size limits, and otherwise the value as it is."""
    try:
        return value.closed_form() if isinstance(value, ChainValue) else value
    except TooLarge:
        return value


@lru_cache(maxsize=24)
def _slot(key: Hashable) -> list[Any]:
    return []


def remembered(key: Hashable, compute: Callable[[], Any]) -> Any:
    """Cache the latest solutions, and refusals, since one serves the results for all states.

    It takes no lock, so threads that ask at the same time may each compute the solution.
    """
    slot = _slot(key)
    if not slot:
        try:
            slot.append(compute())
        except TooLarge as refusal:
            slot.append(refusal)
    if isinstance(slot[0], TooLarge):
        raise TooLarge(*slot[0].args)
    return slot[0]


def ball_key(values: Iterable[Any]) -> Hashable:
    """Exact numbers and balls, at the working precision, as a key."""
    parts = (x if isinstance(x, fmpq) else (x.mid().man_exp(), x.rad().man_exp()) for x in values)
    return ctx.prec, *parts


def _upright(expr: sympy.Expr, region: tuple[sympy.Basic, ...]) -> sympy.Expr:
    """Choose the sign of each factor so that it is positive at a point of the region."""
    turned = []
    for factor in sympy.Mul.make_args(expr):
        base, power = factor.as_base_exp()
        mixed = base.is_Add and any(map(_has_minus, base.args))
        if mixed and power.is_Integer and expr is not factor:
            point = _sample(frozenset(base.free_symbols), region)
            with suppress(QsymError):
                if point is not None and value_at(base, point, 3).real < 0:
                    turned += [sympy.S.NegativeOne**power]
                    factor = (-base) ** power
        turned.append(factor)
    return sympy.Mul(*turned)


def _has_minus(term: sympy.Expr) -> bool:
    first = term.args[0] if term.is_Mul else term
    return bool(first.is_Rational and first.p < 0)


@lru_cache(maxsize=64)
def _sample(symbols: frozenset[sympy.Symbol], region: tuple[sympy.Basic, ...]) -> Values | None:
    return next(points(symbols, region), None)


def _shortest(expr: sympy.Expr, constraints: Iterable[sympy.Expr]) -> sympy.Expr:
    """Each factor as short as the constraints allow: under β₁ + β₂ + β₃ = 1, β₂ + β₃ is 1 − β₁."""
    for constraint in constraints:
        parts = (factor.as_base_exp() for factor in sympy.Mul.make_args(expr))
        expr = sympy.Mul(*(_under(base, constraint) ** power for base, power in parts))
    return tidy(expr) if terms_in(expr) <= _SHORT_TERMS else expr


def terms_in(expr: sympy.Expr) -> int:
    return sum(len(sympy.Add.make_args(f.as_base_exp()[0])) for f in sympy.Mul.make_args(expr))


def _under(factor: sympy.Expr, constraint: sympy.Expr) -> sympy.Expr:
    if not factor.is_Add or len(factor.args) > 5 * _SHORT_TERMS:
        return factor
    forms = [factor]
    for x in sorted(constraint.free_symbols & factor.free_symbols, key=str, reverse=True):
        slope = constraint.diff(x)
        if slope.is_Rational:
            number, parts = factors(factor.xreplace({x: x - constraint / slope}))
            forms.append(sympy.Mul(number, *(f**k for f, k in parts)))
    return min(forms, key=lambda f: sum(x.is_Symbol for x in sympy.preorder_traversal(f)))

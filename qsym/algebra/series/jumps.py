"""What a function that jumps or bends comes to just beside a point."""

from collections.abc import Callable

import sympy

from qsym.algebra.piecewise import CASES, cases_of
from qsym.algebra.region import Region, sign
from qsym.algebra.series.laurent import NotAnalytic

JUMPS = (*CASES, sympy.KroneckerDelta, sympy.floor, sympy.ceiling, sympy.frac, sympy.Mod)
Reading = Callable[[sympy.Expr], sympy.Expr]


def beside(
    call: sympy.Expr, x: sympy.Symbol, value: Reading, leading: Reading, region: Region
) -> sympy.Expr:
    """One of the `JUMPS`, without its jump in x. Cases that depend on parameters alone remain.

    `value` gives the limit of an expression, and `leading` a constant with its sign near the point.
    """

    def settled(condition: sympy.Basic) -> sympy.Basic:
        if x not in condition.free_symbols:
            return condition
        if not condition.is_Relational:
            return condition.func(*map(settled, condition.args))
        gap = leading(condition.lhs - condition.rhs)
        if any(body == 0 for cases in gap.atoms(sympy.Piecewise) for body, _ in cases.args):
            raise NotAnalytic("A case was not settled.")
        return condition.func(sign(gap, region) or gap, 0)

    def floor(inner: sympy.Expr) -> sympy.Expr:
        there = value(inner)
        if there.is_infinite:
            raise NotAnalytic("The argument of a function is not finite.")
        if there.is_integer is False:
            return sympy.floor(there)
        rising = settled(sympy.Ge(inner - there, 0, evaluate=False))
        return sympy.Piecewise((sympy.floor(there), rising), (sympy.ceiling(there) - 1, True))

    first = call.args[0]
    if isinstance(call, sympy.floor):
        return floor(first)
    if isinstance(call, sympy.ceiling):
        return -floor(-first)
    if isinstance(call, sympy.frac | sympy.Mod):
        period = call.args[1] if isinstance(call, sympy.Mod) else 1
        return first - period * floor(first / period)
    if isinstance(call, sympy.KroneckerDelta):
        return sympy.Piecewise((1, settled(sympy.Eq(*call.args[:2]))), (0, True))
    kept = []
    for body, condition in cases_of(call):
        kept.append((body, settled(condition)))
        if kept[-1][1] is sympy.true:
            break
    return sympy.Piecewise(*kept)

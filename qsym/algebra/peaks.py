"""Where a term of a mixture may have its weight, far from that of all the others.

The values of a sum give no sign of a narrow or distant hump: its flanks vanish beside the other
terms. The logarithm of each steep product is a gentle function, which points to its top from afar.
"""

from functools import lru_cache

import sympy

from qsym.algebra.gammas import gamma_arguments
from qsym.algebra.loops import COSTLY

_GENTLE_POWER = 8


@lru_cache(maxsize=256)
def log_humps(body: sympy.Expr, x: sympy.Symbol) -> tuple[sympy.Expr, ...]:
    """For each product within `body`, a logarithm of the factors that are steep in `x`."""
    own = (y for y in _humps(body, x) if y != 0 and y.free_symbols <= body.free_symbols)
    return tuple(sympy.ordered(own))


@lru_cache(maxsize=4096)
def _humps(expr: sympy.Basic, x: sympy.Symbol) -> frozenset[sympy.Expr]:
    """The factors outside a bracket belong to each term within it."""
    if not expr.has_free(x) or isinstance(expr, COSTLY):
        return frozenset()
    outside = _logarithm(expr, x) if isinstance(expr, sympy.Expr) else sympy.S.Zero
    found = {outside}
    for part in expr.args:
        if expr.is_Mul and part.is_Add:
            found |= {outside + inside for inside in _humps(part, x)}
        elif not expr.is_Mul or _logarithm(part, x) == 0:
            found |= _humps(part, x)
    return frozenset(found)


def _logarithm(expr: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    if expr.is_Mul:
        return sympy.Add(*(_logarithm(factor, x) for factor in expr.args))
    if not expr.has_free(x) or expr.has(*COSTLY):
        return sympy.S.Zero
    above, below = (
        sympy.Add(*(sympy.loggamma(y, evaluate=False) for y in side if y.has_free(x)))
        for side in gamma_arguments(expr)
    )
    if above != 0 or below != 0:
        return above - below
    base, exponent = expr.as_base_exp()
    if exponent.is_Rational and abs(exponent) <= _GENTLE_POWER:
        return exponent * _logarithm(base, x) if exponent != 1 else sympy.S.Zero
    return exponent * sympy.log(base**2) / 2

"""Compile an expression to a fast function that is accurate wherever its conditions hold.

Doubles carry a bound on their error (`arrays`), and the points whose bound is too large are
recomputed in Arb's ball arithmetic (`fallback`). NumPy is loaded only when it is first needed.
"""

from collections.abc import Mapping

import sympy

from qsym.algebra.precise import Point
from qsym.algebra.special import Special

__all__ = ["quick_value"]

_COSTLY_WORK = 5_000
_COSTLY_SIZE = 400


def quick_value(
    expr: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr], tolerance: float = 2e-12
) -> float | None:
    """Evaluate one point in doubles, if ball arithmetic would be slow there.

    The result is None if ball arithmetic is fast enough, or if doubles miss the tolerance.
    """
    specials = expr.atoms(Special)
    if not specials or not all(v.is_Rational for v in values.values()):
        return None
    point = Point.of(values)
    if not any(_is_slow(special, point, values) for special in specials):
        return None
    import numpy as np

    from qsym.numeric.arrays import Arrays
    from qsym.numeric.bounded import rational

    with np.errstate(all="ignore"):
        value, error = Arrays({x: rational(v) for x, v in values.items()}).bounded(expr)
    return float(value.real) if error < tolerance * abs(value) and not value.imag else None


def _is_slow(special: Special, point: Point, values: Mapping[sympy.Symbol, sympy.Expr]) -> bool:
    """Ask the special object, or else guess from its number of entries and its largest integer."""
    if special.free_symbols <= values.keys():
        verdict = special.costly(point)
        if verdict is not None:
            return verdict
    leaves = [values.get(x, x) for x in sympy.preorder_traversal(special) if x.is_Atom]
    count = max((abs(int(x)) for x in leaves if x.is_Integer), default=1)
    return len(leaves) > _COSTLY_SIZE or len(leaves) > 12 and len(leaves) * count > _COSTLY_WORK

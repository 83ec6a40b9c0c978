"""One value from the float kernels, for expressions on which ball arithmetic would take long."""

from collections.abc import Mapping

import sympy

from qsym.algebra.precise import Point
from qsym.algebra.special import Special

QUICK_TOLERANCE = 2e-12
_COSTLY_WORK = 5_000
_COSTLY_SIZE = 400


def quick_value(expr: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr]) -> float | None:
    """The value to about twelve digits; None if the exact route is cheap or doubles fall short."""
    specials = expr.atoms(Special)
    if not specials or not all(v.is_Rational for v in values.values()):
        return None
    point = Point({x: Point({})(v) for x, v in values.items()})
    if not any(_is_costly(special, point, values) for special in specials):
        return None
    import numpy as np

    from qsym.numeric.arrays import Arrays
    from qsym.numeric.bounded import rational

    with np.errstate(all="ignore"):
        value, error = Arrays({x: rational(v) for x, v in values.items()}).bounded(expr)
    trusted = np.isrealobj(value) and error < QUICK_TOLERANCE * abs(value)
    return float(value) if trusted else None


def _is_costly(special: Special, point: Point, values: Mapping[sympy.Symbol, sympy.Expr]) -> bool:
    """The object's own word; else a guess from its number of entries and its largest count."""
    if hasattr(special, "costly") and special.free_symbols <= values.keys():
        verdict = special.costly(point)
        if verdict is not None:
            return verdict
    leaves = [values.get(x, x) for x in sympy.preorder_traversal(special) if x.is_Atom]
    count = max((abs(int(x)) for x in leaves if x.is_Integer), default=1)
    return len(leaves) > _COSTLY_SIZE or len(leaves) > 12 and len(leaves) * count > _COSTLY_WORK

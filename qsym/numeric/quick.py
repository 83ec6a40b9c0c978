"""One value from the float kernels, for expressions on which ball arithmetic would take long."""

from collections.abc import Mapping
from typing import Any

import sympy
from flint import fmpq

from qsym.algebra.precise import Point
from qsym.algebra.rational import as_rational
from qsym.algebra.special import Special
from qsym.numeric.structure import free, is_costly

_COSTLY_WORK = 5_000
_COSTLY_SIZE = 400


def quick_value(
    expr: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr], tolerance: float = 2e-12
) -> float | None:
    """The value within the tolerance; None if the exact route is cheap or doubles fall short."""
    specials = expr.atoms(Special)
    if not specials or not all(v.is_Rational for v in values.values()):
        return None
    point = Point.of(values)
    if not any(_is_slow(special, point, values) for special in specials):
        return None
    value, error = _in_doubles(expr, values)
    return float(value.real) if error < tolerance * abs(value) and not value.imag else None


def _is_slow(special: Special, point: Point, values: Mapping[sympy.Symbol, sympy.Expr]) -> bool:
    """The object's own word; else a guess from its number of entries and its largest count."""
    if special.free_symbols <= values.keys():
        verdict = special.costly(point)
        if verdict is not None:
            return verdict
    leaves = [values.get(x, x) for x in sympy.preorder_traversal(special) if x.is_Atom]
    count = max((abs(int(x)) for x in leaves if x.is_Integer), default=1)
    return len(leaves) > _COSTLY_SIZE or len(leaves) > 12 and len(leaves) * count > _COSTLY_WORK


def quick_sign(expr: sympy.Expr, at: Point) -> int | None:
    """1 or -1 if the expression has special objects and doubles are sure of its sign."""
    values: dict[Any, Any] = {x: at.values.get(x) for x in free(expr)}
    if not is_costly(expr) or not all(isinstance(v, fmpq) for v in values.values()):
        return None
    value, error = _in_doubles(expr, {x: as_rational(v) for x, v in values.items()})
    return (1 if value.real > 0 else -1) if abs(value.real) > 2 * error else None


def _in_doubles(expr: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr]) -> tuple[Any, Any]:
    import numpy as np

    from qsym.numeric.arrays import Arrays
    from qsym.numeric.bounded import rational

    with np.errstate(all="ignore"):
        return Arrays({x: rational(v) for x, v in values.items()}).bounded(expr)

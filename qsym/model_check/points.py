"""The points at which a result is compared with its model."""

from contextlib import suppress
from itertools import islice

import sympy

from qsym.algebra.conditions import Conditions, relations
from qsym.algebra.precise import holds_at, value_at
from qsym.algebra.region import Values, points
from qsym.errors import QsymError

_ORDINARY_LOAD = 0.6
_CANDIDATES = 12


def ordinary_points(symbols: list[sympy.Symbol], conditions: Conditions) -> list[Values]:
    """Two generic points of moderate load, and a simple one, where rates are often equal."""
    if not symbols:
        return [{}]
    region = relations(conditions)
    generic = [_rounded(p, region) for p in islice(points(symbols, region), _CANDIDATES)]
    chosen = sorted(generic, key=lambda point: _oddness(point, conditions))[:2]
    return [*chosen, *islice(points(symbols, region, 1, "simple"), 1)]


def _oddness(point: Values, conditions: Conditions) -> float:
    """How far a point is from an ordinary one, which has a moderate load and no count of 1."""
    loads = []
    for stability in relations(c for c in conditions if c.stability):
        if isinstance(stability, sympy.Lt | sympy.Le):
            with suppress(QsymError, TypeError):
                loads.append(float(value_at(stability.lhs / stability.rhs, point, 5)))
    trivial = sum(bool(x.is_integer and value <= 1) for x, value in point.items())
    return abs(max(loads, default=_ORDINARY_LOAD) - _ORDINARY_LOAD) + trivial / 5


def _rounded(point: Values, region: tuple[sympy.Basic, ...]) -> Values:
    """The point with three digits in each value, which a reader can try, if that is inside too."""
    short = {x: v if v.is_Integer else sympy.Rational(f"{float(v):.3g}") for x, v in point.items()}
    with suppress(QsymError, ZeroDivisionError):
        if all(holds_at(condition, short) for condition in region):
            return short
    return point

"""Single points in ball arithmetic, for where doubles are not enough."""

from collections.abc import Mapping

import sympy

from qsym.algebra.precise import value_at
from qsym.errors import ModelError

Values = Mapping[sympy.Symbol, sympy.Expr]


def precise_float(expr: sympy.Expr, values: Values) -> float:
    number = value_at(expr, values, 17)
    if abs(number.imag) > 1e-15 * abs(number.real):
        raise ModelError(f"The value is not a real number but {complex(number)}.")
    return float(number.real)

"""Whether a result is exact, a bound or an approximation, and the relation that says so."""

from typing import Literal

import sympy

from qsym.algebra.conditions import Condition, Conditions, merge

Kind = Literal["exact", "upper bound", "lower bound", "approximation"]
SIGNS: dict[Kind, str] = {
    "exact": "=",
    "upper bound": "<=",
    "lower bound": ">=",
    "approximation": "~",
}
KINDS = {sign: kind for kind, sign in SIGNS.items()}

INEXACT = Condition(sympy.true, "a parameter is a bound or an approximation", vacuous=True)
"""It travels with the conditions, and makes an approximation of every result that it reaches."""


def handed_on(conditions: Conditions, kind: Kind) -> Conditions:
    """The conditions that a result inherits from a Formula among its parameters."""
    return conditions if kind == "exact" else merge(conditions, [INEXACT])

"""Whether a result is exact, a bound or an approximation, and the relation that says so."""

from typing import Literal

Kind = Literal["exact", "upper bound", "lower bound", "approximation"]
SIGNS: dict[Kind, str] = {
    "exact": "=",
    "upper bound": "<=",
    "lower bound": ">=",
    "approximation": "~",
}
KINDS = {sign: kind for kind, sign in SIGNS.items()}

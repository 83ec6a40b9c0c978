"""Whether a result is exact, a bound or an approximation, and the relation that says so."""

from collections.abc import Iterable
from typing import Any, Literal

Kind = Literal["exact", "upper bound", "lower bound", "approximation"]
SIGNS: dict[Kind, str] = {
    "exact": "=",
    "upper bound": "<=",
    "lower bound": ">=",
    "approximation": "~",
}
KINDS = {sign: kind for kind, sign in SIGNS.items()}


def kind_at(kind: Kind, arguments: Iterable[Any]) -> Kind:
    """The kind of a result once arguments are put in, of which some may be inexact Formulas."""
    kinds = {argument.kind for argument in arguments if hasattr(argument, "conditions")}
    return kind if kinds <= {"exact"} else "approximation"

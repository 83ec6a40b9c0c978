"""The names of the functions and moments of a random variable, such as P(X > t) and E[X²]."""

from typing import Any

import sympy

from qsym.algebra.names import function, name
from qsym.algebra.text import text

TEMPLATES = {
    "lst": "{}^*(#)",
    "pgf": "G_{{{}}}(#)",
    "pdf": "f_{{{}}}(#)",
    "pmf": "P({} = #)",
    "cdf": "P({} <= #)",
    "sf": "P({} > #)",
    "quantile": "Q_{{{}}}(#)",
}


def quantity_function(role: str, label: str) -> Any:
    """The named function with this role, such as X*(·) or P(X > ·), for the variable `label`."""
    return function(TEMPLATES[role].format(label))


def moment_name(label: str, order: Any) -> sympy.Symbol:
    return name(f"E[{label}]" if order == 1 else f"E[{label}^{{{text(sympy.S(order))}}}]")


def quantity_name(role: str, label: str, argument: Any) -> sympy.Expr:
    """The named function applied to the argument or, for "moment", the moment of that order."""
    return (
        moment_name(label, argument)
        if role == "moment"
        else quantity_function(role, label)(argument)
    )

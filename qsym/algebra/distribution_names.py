"""What the functions and the moments of a random variable are called."""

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
    """X*(·), P(X > ·) and the like, for the variable with this label."""
    return function(TEMPLATES[role].format(label))


def moment_name(label: str, order: Any) -> sympy.Symbol:
    return name(f"E[{label}]" if order == 1 else f"E[{label}^{{{text(sympy.S(order))}}}]")


def quantity_name(role: str, label: str, argument: Any) -> sympy.Expr:
    """A function at its argument, or for the role "moment" the moment of that order."""
    return (
        moment_name(label, argument)
        if role == "moment"
        else quantity_function(role, label)(argument)
    )


law_function = quantity_function  # moved
law_name = quantity_name  # moved

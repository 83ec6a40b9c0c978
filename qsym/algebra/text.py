"""Expressions as one line of Unicode text."""

import sympy

from qsym.algebra.names import name_text


def text(expr: sympy.Basic) -> str:
    """The expression as a textbook would write it."""
    return name_text(str(expr).replace("**", "^"))


def number_text(value: object) -> str:
    """A value in a message: a decimal where the user would have typed one."""
    return str(value)

"""Checks of the arguments that are not numbers: lists, flags and functions."""

from collections.abc import Callable, Iterable
from typing import Any

import sympy

from qsym.errors import ModelError, opening


def is_iterable(thing: Any) -> bool:
    """Whether it can be iterated over. A 0-dimensional NumPy array claims to, but cannot."""
    return isinstance(thing, Iterable) and getattr(thing, "ndim", 1) != 0


def is_array(thing: Any) -> bool:
    """Whether `==` would compare it entry by entry."""
    return getattr(thing, "ndim", 0) != 0


def flag(value: Any, what: str) -> bool:
    """Accept only True or False. A string such as "no" would otherwise count as true."""
    if is_array(value) or value not in (True, False):
        raise ModelError(f"{what} is True or False, not {value!r}.")
    return bool(value)


def answer_of(function: Callable[..., Any], what: str, *arguments: Any) -> Any:
    """Call a user's function. A wrong signature is a `ModelError`; its own errors propagate."""
    try:
        return function(*arguments)
    except TypeError as error:
        if error.__traceback__ and error.__traceback__.tb_next:
            raise
        shown = ", ".join(map(repr, arguments))
        raise ModelError(f"{what} cannot be called with ({shown}): {error}.") from None


def at_symbol(function: Any, x: sympy.Symbol, what: str) -> Any:
    """Call a user's function on a symbol, and explain the failure if it takes only numbers."""
    try:
        return function(x)
    except TypeError as error:
        raise ModelError(
            f"{opening(what)} must accept a symbol: write it with sympy.exp and "
            f"sympy.Piecewise, not with math, numpy or if ({error})."
        ) from None

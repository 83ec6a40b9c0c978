"""Checks of the arguments that distributions are built from."""

from collections.abc import Mapping
from typing import Any

import sympy

from qsym.algebra.arguments import is_iterable
from qsym.algebra.conditions import Conditions, merge, probability, require
from qsym.algebra.exact import exact
from qsym.algebra.text import number_text
from qsym.distributions.base import Distribution
from qsym.errors import ModelError, opening

ROUNDING = sympy.Rational(1, 10**14)
"""Floats such as 0.7 and 1 - 0.7 that miss their total by less than this are taken to meet it."""


def listed(values: Any, what: str) -> tuple[Any, ...]:
    several = is_iterable(values) or isinstance(values, sympy.MatrixBase)
    if not several or isinstance(values, str | Mapping):
        raise ModelError(f"{opening(what)} must be a list, not {values!r}.")
    found = tuple(values)
    if not found:
        raise ModelError(f"{opening(what)} must not be empty.")
    return found


def numbers(values: Any, what: str) -> tuple[sympy.Expr, ...]:
    return tuple(exact(value, f"each of {what}") for value in listed(values, what))


def weights(
    values: Any, what: str = "the probabilities"
) -> tuple[tuple[sympy.Expr, ...], Conditions]:
    """Probabilities that sum to 1, and the conditions for that."""
    given = listed(values, what)
    found = numbers(given, what)
    conditions = merge(*(probability(p, f"each of {what}") for p in found))
    total = sympy.Add(*found)
    if not total.is_number:
        return found, merge(conditions, require(total, "==", 1, f"for {what} to sum to 1"))
    if abs(total - 1) < ROUNDING and any(isinstance(p, float | sympy.Float) for p in given):
        return tuple(p / total for p in found), conditions
    try:
        return found, merge(conditions, require(total, "==", 1))
    except ModelError:
        raise ModelError(
            f"{opening(what)} must sum to 1, but they sum to {number_text(total)}."
        ) from None


def same_length(first: tuple[Any, ...], second: tuple[Any, ...], *names: str) -> None:
    if len(first) != len(second):
        raise ModelError(
            f"There are {len(first)} {names[0]} and {len(second)} {names[1]}. Give as many of each."
        )


def distributions(values: Any) -> tuple[Distribution, ...]:
    found = listed(values, "the distributions")
    for thing in found:
        if not isinstance(thing, Distribution):
            raise ModelError(
                f"Each component must be a distribution, such as Exponential(2), not {thing!r}."
            )
    return found


def refuse_signed(what: str, *dists: Distribution) -> None:
    for dist in dists:
        if dist._is_signed:
            raise ModelError(
                f"{what} needs a distribution that is never negative, not {dist._subject}."
            )

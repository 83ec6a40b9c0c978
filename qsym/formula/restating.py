"""A formula in terms of an abbreviation: ρ as a symbol of its own, in the place of λ."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import sympy

from qsym.algebra.exact import spell
from qsym.algebra.expressions import is_short
from qsym.errors import ModelError

if TYPE_CHECKING:
    from qsym.formula.formula import Formula

_FACTORED_NODES = 60


def in_terms_of(formula: Formula, keys: Sequence[Any]) -> Formula:
    """If a key names an abbreviation such as ρ, make it a symbol that takes the place of λ."""
    for label in _labels(keys) - _labels(formula._parameters):
        if label in _labels(formula._abbreviations()):
            formula = _cancelled(formula.subs({label: sympy.Symbol(label, positive=True)}))
    return formula


def _cancelled(formula: Formula) -> Formula:
    """Cancel a rate that only seems to matter, as μ does in ρμ/(μ − ρμ)."""
    value = formula._value
    short = sympy.factor_terms(value) if is_short(value, _FACTORED_NODES) else value
    if short.free_symbols == value.free_symbols:
        return formula
    return formula._revised(base=short)


def _labels(keys: Iterable[Any]) -> set[str]:
    return {spell(str(getattr(key, "name", key))) for key in keys}


def all_in_terms_of(formulas: list[Formula], keys: Sequence[Any]) -> list[Formula]:
    """Apply `in_terms_of` to all the formulas, unless that would remove a symbol among the keys."""
    before = _labels(x for formula in formulas for x in formula._parameters)
    if _labels(keys) <= before:
        return formulas
    with contextlib.suppress(ModelError):
        restated = [in_terms_of(formula, keys) for formula in formulas]
        gone = before - _labels(x for formula in restated for x in formula._parameters)
        if gone and not gone & _labels(keys):
            return restated
    return formulas

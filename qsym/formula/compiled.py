"""From Formulas to a function of the symbols that the user names."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import declared, merge
from qsym.algebra.exact import find_symbol, spell
from qsym.algebra.expressions import is_short
from qsym.algebra.text import RELATIONS, rounded, text
from qsym.errors import ModelError, NoClosedForm
from qsym.formula.kinds import SIGNS
from qsym.formula.render.plain import sentence_text
from qsym.formula.restating import all_in_terms_of
from qsym.formula.substitution import as_declared

if TYPE_CHECKING:
    from qsym.formula.formula import Formula
    from qsym.numeric.function import CompiledFunction

_SHOWN_PARTS = 60
_SHOWN_CONDITIONS = 8


def compiled(
    formulas: list[Formula], layout: Any, symbols_or_names: tuple[Any, ...], invalid: str
) -> CompiledFunction:
    """`layout` is None for a single result, `tuple` for several, or the keys of a dict."""
    from qsym.numeric.function import CompiledFunction, identifier
    from qsym.numeric.guard import Task

    if invalid not in ("raise", "nan"):
        raise ModelError(f'invalid must be "raise" or "nan", not {invalid!r}.')
    if len(symbols_or_names) == 1 and isinstance(symbols_or_names[0], list | tuple):
        symbols_or_names = tuple(symbols_or_names[0])
    formulas = all_in_terms_of(formulas, symbols_or_names)
    used = set().union(*(formula._symbols for formula in formulas))
    allowed = used.union(*(formula._parameters for formula in formulas))
    symbols = _arguments(used, allowed, symbols_or_names)
    used |= allowed.intersection(symbols)
    values = tuple(formula._value for formula in formulas)
    stated = (c for formula in formulas for c in formula._parts.conditions if not c.vacuous)
    conditions = merge(declared(used), stated)
    _refuse_unknown_functions([*values, *(condition.relation for condition in conditions)])
    by_name = {spell(x.name): x for x in symbols}
    if twins := {x: by_name[spell(x.name)] for x in used.difference(symbols)}:
        values = tuple(value.xreplace(twins) for value in values)
        conditions = tuple(replace(c, relation=_rebuilt(c.relation, twins)) for c in conditions)
    title = re.sub(r" of \S+/\S+$", "", formulas[0]._title) if layout is None else "formulas"
    name = identifier(title.lower()) if 0 < len(title) <= 40 else "formula"
    task = Task(symbols, values, conditions, invalid == "raise")
    return CompiledFunction(task, layout, name, "\n".join(map(_summary, formulas)))


def _arguments(used: set[Any], allowed: set[Any], keys: Sequence[Any]) -> tuple[sympy.Symbol, ...]:
    """The function's arguments, in order.

    An unused symbol is accepted, but an unknown name is refused as a typing error.
    """
    widest = sorted(allowed, key=lambda x: (x in used, not x.is_positive, not x.is_integer))
    needed = {spell(x.name) for x in used}
    known = {spell(x.name): x for x in widest}
    symbols = tuple(
        known.get(spell(key.name), key)
        if isinstance(key, sympy.Symbol)
        else find_symbol(key, known.values())
        for key in keys or sorted(needed, key=lambda name: (name.lower(), name))
    )
    names = [spell(x.name) for x in symbols]
    if len(set(names)) < len(names):
        raise ModelError(f"{max(names, key=names.count)} is listed twice.")
    if missing := sorted(needed.difference(names)):
        raise ModelError(
            f"The formula also depends on {', '.join(missing)}. "
            "List every symbol, or fix some first with subs."
        )
    return symbols


def _rebuilt(relation: sympy.Basic, twins: Mapping[Any, Any]) -> sympy.Basic:
    """The condition in other symbols, unevaluated, since their assumptions might make it true."""
    if not relation.is_Relational:
        return as_declared(relation, dict(twins))
    return relation.func(*(_unevaluated(side, twins) for side in relation.args), evaluate=False)


def _unevaluated(side: sympy.Expr, twins: Mapping[Any, Any]) -> sympy.Expr:
    if isinstance(side, sympy.floor):
        return sympy.floor(side.args[0].xreplace(twins), evaluate=False)
    return side.xreplace(twins)


def _refuse_unknown_functions(exprs: Iterable[sympy.Basic]) -> None:
    from qsym.numeric.structure import parts

    for part in parts(exprs):
        if isinstance(part, AppliedUndef):
            raise NoClosedForm(
                f"{text(part)} has no numerical value, so the formula cannot be compiled. "
                "Build the model with a concrete distribution or function in its place."
            )


def _summary(formula: Formula) -> str:
    """The title, the formula if it is short, and its conditions. Nothing costly is written out."""
    value, name = formula._value, formula._parts.name
    line = sentence_text(formula._title) or "A formula"
    line += "" if formula.kind == "exact" else f" ({formula.kind})"
    if _is_short(value):
        sign = RELATIONS[SIGNS[formula.kind]]
        line += f": {text(value)}" if name is None else f": {text(name)} {sign} {text(value)}"
    conditions = formula.conditions
    shown = [text(c) for c in conditions[:_SHOWN_CONDITIONS] if _is_short(c)]
    shown += ["…"] * (len(shown) < len(conditions))
    return line + (f", for {', '.join(shown)}." if shown else ".")


def _is_short(expr: sympy.Basic) -> bool:
    return is_short(expr, _SHOWN_PARTS) and not any(map(rounded, expr.atoms(sympy.Rational)))

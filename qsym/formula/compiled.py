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
from qsym.algebra.size import is_short
from qsym.algebra.text import RELATIONS, rounded, text
from qsym.errors import ModelError, NoClosedForm
from qsym.formula.formula import Formula, conditions_of, formula_of, value_of
from qsym.formula.kinds import SIGNS
from qsym.formula.render.plain import sentence_text
from qsym.formula.restating import all_in_terms_of

if TYPE_CHECKING:
    from qsym.numeric.function import CompiledFunction

_SHOWN_PARTS = 60
_SHOWN_CONDITIONS = 8


def compile(formulas: Any, *symbols_or_names: Any, invalid: str = "raise") -> CompiledFunction:
    """One function for several formulas, which computes what they have in common once.

    For a list of formulas it returns a tuple, and for a dict a dict. A point must meet the
    conditions of them all. All else is as in `Formula.compile`.
    """
    from qsym.numeric.function import CompiledFunction, identifier
    from qsym.numeric.guard import Task

    if invalid not in ("raise", "nan"):
        raise ModelError(f'invalid must be "raise" or "nan", not {invalid!r}.')
    formulas, layout = _listed(formulas)
    if len(symbols_or_names) == 1 and isinstance(symbols_or_names[0], list | tuple):
        symbols_or_names = tuple(symbols_or_names[0])
    formulas = all_in_terms_of(formulas, symbols_or_names)
    used = set().union(*(formula._symbols for formula in formulas))
    allowed = used.union(*(formula._parameters for formula in formulas))
    symbols = _arguments(used, allowed, symbols_or_names)
    used |= allowed.intersection(symbols)
    values = tuple(map(value_of, formulas))
    stated = (c for formula in formulas for c in conditions_of(formula) if not c.vacuous)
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


def _listed(given: Any) -> tuple[list[Formula], Any]:
    if isinstance(given, Mapping):
        formulas, layout = list(given.values()), tuple(given)
    elif isinstance(given, Iterable) and not isinstance(given, str):
        formulas, layout = list(given), tuple  # type: ignore[assignment]
    else:
        return [formula_of(given)], None
    if not formulas:
        raise ModelError("There is nothing to compile: give at least one formula.")
    return list(map(formula_of, formulas)), layout


def _arguments(used: set[Any], allowed: set[Any], keys: Sequence[Any]) -> tuple[sympy.Symbol, ...]:
    """A symbol that the formula lacks is an argument that has no effect; such a name is a slip."""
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
    with sympy.evaluate(False):
        return relation.xreplace(twins)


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
    value, name = value_of(formula), formula._parts.name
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

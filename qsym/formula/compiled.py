"""From Formulas to a function of the symbols that the user names."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import declared, merge
from qsym.algebra.exact import find_symbol, spell
from qsym.errors import ModelError, NoClosedForm
from qsym.formula.formula import Formula, conditions_of, value_of


def compile_formulas(formula: Formula, symbols_or_names: Sequence[Any], invalid: str) -> Any:
    from qsym.numeric.function import CompiledFunction

    if invalid not in ("raise", "nan"):
        raise ModelError(f'invalid must be "raise" or "nan", not {invalid!r}.')
    value, used = value_of(formula), formula._symbols
    if unknown := value.atoms(AppliedUndef):
        raise NoClosedForm(f"{min(unknown, key=str)} has no numerical value.")
    symbols = _arguments(used, symbols_or_names)
    by_name = {spell(x.name): x for x in symbols}
    twins = {x: by_name[spell(x.name)] for x in used if x not in symbols}
    conditions = merge(declared(used), conditions_of(formula))
    if twins:
        value = value.xreplace(twins)
        conditions = tuple(replace(c, relation=c.relation.xreplace(twins)) for c in conditions)
    return CompiledFunction(symbols, [value], conditions, invalid == "raise")


def _arguments(used: set[sympy.Symbol], keys: Sequence[Any]) -> list[sympy.Symbol]:
    names = {spell(x.name) for x in used}
    symbols = [
        key if isinstance(key, sympy.Symbol) and spell(key.name) not in names
        else find_symbol(key, used)
        for key in keys or sorted(names)
    ]  # fmt: skip
    if missing := sorted(names - {spell(x.name) for x in symbols}):
        raise ModelError(f"The formula also depends on {', '.join(missing)}. List it, or use subs.")
    return symbols

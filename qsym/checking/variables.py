"""Which of a claim's unknown letters are variables, and which of those are whole numbers."""

import sympy
from sympy.core.function import AppliedUndef

from qsym.checking.glossary import Glossary
from qsym.checking.statements import everything, substituted
from qsym.reading import Statement
from qsym.reading.spelling import INDICES

_VARIABLES = {*"stuxyz", "theta", "tau"}


def _counts_in(expr: sympy.Basic) -> set[sympy.Symbol]:
    """The symbols that stand where only a whole number can, and the n of ⌊n/2⌋."""
    places = [end for s in expr.atoms(sympy.Sum, sympy.Product) for x in s.limits for end in x[1:]]
    places += [x for f in expr.atoms(sympy.factorial, sympy.binomial) for x in f.args]
    places += [p.exp for p in expr.atoms(sympy.Pow) if p.base.is_number and p.base.is_negative]
    counts = set().union(*(place.free_symbols for place in places))
    periodic = expr.atoms(sympy.floor, sympy.ceiling, sympy.sin, sympy.cos)
    counts |= {x for f in periodic for x in f.free_symbols if x.name in INDICES}
    return counts & expr.free_symbols


def with_free_symbols(line: Statement, glossary: Glossary) -> Statement:
    """Without a model, every name is a parameter. Those that count become whole numbers."""
    whole = everything(line)
    unknown = glossary.unknown(whole)
    counts = {
        x: sympy.Symbol(x.name, **{**x.assumptions0, "integer": True})
        for x in _counts_in(whole) & unknown
        if x.is_integer is None
    }
    line = substituted(line, counts)
    glossary.admit(everything(line))
    return line


def with_variables(line: Statement, glossary: Glossary, within: sympy.Basic) -> Statement:
    """The n of p_n, the s of W*(s) and each symbol that a condition is about are variables.

    Only the calls and sums `within` a part of the line count for this.
    """
    whole = everything(line)
    unknown = {x for x in glossary.unknown(whole) if x.is_Symbol}
    bounded = unknown & sympy.Tuple(*line.conditions).free_symbols
    counts = bounded & (_counts_in(whole) | {x for x in bounded if x.name in INDICES})
    reals = set(bounded)
    for call in whole.atoms(AppliedUndef) - glossary.unknown(whole):
        meaning = glossary.meaning_of(call)
        wholes = (*(meaning.whole if meaning else ()), *[False] * len(call.args))
        for argument, is_whole in zip(call.args, wholes, strict=False):
            letters = INDICES | {x.name for x in bounded} if is_whole else _VARIABLES
            found = {x for x in argument.free_symbols & unknown if x.name in letters}
            (counts if is_whole else reals).update(found & (bounded | within.free_symbols))
            indices = {x for x in argument.free_symbols & unknown if x.name in INDICES}
            counts |= indices & within.free_symbols
    counts |= {x for x in _counts_in(within) & unknown if x.name in INDICES}
    variables = {x: sympy.Symbol(x.name, integer=True, nonnegative=True) for x in counts}
    glossary.admit(sympy.Tuple(*variables.values(), *(reals - counts)))
    return substituted(line, variables)

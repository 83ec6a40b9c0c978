"""Symbols are positive, as rates and times are. These are the signs that a claim means otherwise.

Nobody writes |x| or max(x, 0) of what is positive, so such an identity is also tried below 0.
"""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import sympy

from qsym.algebra.names import GREEK
from qsym.algebra.unknowns import moment_of
from qsym.checking.expressions import shown
from qsym.checking.glossary import Glossary
from qsym.formula import Verdict

_MAX_CANDIDATES = 6
_SIGNED = re.compile(r"sqrt|√|\||vert|[aA]bs|[mM](ax|in)(?!us)|wedge|vee|[_^]\{?\+")


def _bounds(conditions: Iterable[Any]) -> list[tuple[sympy.Expr, sympy.Expr]]:
    """The lesser and the greater side of each inequality."""
    return [(c.lts, c.gts) for c in conditions if hasattr(c, "lts")]


def admit_negative(glossary: Glossary, conditions: Iterable[Any]) -> None:
    """A symbol that is stated not to be positive is read as a real one."""
    for x, bound in _bounds(conditions):
        if x.is_Symbol and bound.is_extended_nonpositive and glossary.unknown(x):
            glossary.admit(sympy.Symbol(x.name, real=True))


def candidates(glossary: Glossary) -> list[sympy.Symbol]:
    """A symbol of either sign for each positive one that is no moment and no Greek letter."""
    positive = (x for x in glossary.parameters.values() if x.is_positive and not moment_of(x))
    latin = [x for x in positive if x.name.split("_")[0] not in GREEK][:_MAX_CANDIDATES]
    return [sympy.Symbol(x.name, **{"integer" if x.is_integer else "real": True}) for x in latin]


def stated_case(x: sympy.Symbol, conditions: Sequence[Any]) -> sympy.Basic | None:
    """x < 0 if the stated range has such values, as −1 < x and |x| < 1 have; x = 0 for x ≥ 0."""
    pairs = _bounds(conditions)
    if any(high == x and low.is_extended_negative or low == abs(x) != x for low, high in pairs):
        return sympy.Lt(x, 0, evaluate=False)
    from_zero = any(c.rel_op in ("<=", ">=") for c in conditions if _bounds([c]) == [(0, x)])
    return sympy.Eq(x, 0, evaluate=False) if from_zero else None


def is_questioned(x: sympy.Symbol, whole: sympy.Basic) -> bool:
    """Whether there is a case distinction that would be pointless for a positive x."""
    positive = {x: sympy.Dummy(positive=True)}
    cases = (
        f for f in whole.atoms(sympy.Abs, sympy.Min, sympy.Max) if f.has(x) and not x.is_integer
    )
    return any(not isinstance(f.xreplace(positive), f.func) for f in cases)


def only_if_positive(x: sympy.Symbol, refuted: Verdict) -> Verdict:
    value = (refuted.witness or {}).get(x)
    where = f"for {shown(x)} < 0" if value is None else f"at {shown(x)} = {shown(value)}"
    hint = f"It holds for positive values, but not {where}. State the range with given."
    return Verdict("undecided", hint=hint)


def has_one_sided_limit(reading: sympy.Basic) -> bool:
    return any(x.args[2].is_finite and str(x.args[3]) == "+" for x in reading.atoms(sympy.Limit))


def matter(reading: sympy.Basic, *texts: Any) -> bool:
    """Whether it may be true for positive values only. SymPy has reduced √(x²) in the reading."""
    marked = any(isinstance(text, str) and _SIGNED.search(text) for text in texts)
    positive = {x.is_positive for x in reading.free_symbols} == {True}
    return positive and (marked or bool(_bounds([reading])))

"""Letters for indices, variables and abbreviations that do not clash with a user's symbols.

Symbols clash when they print alike: assumptions play no part, and ρ is rho.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy

from qsym.algebra.exact import spell

_BINDERS = (sympy.Lambda, sympy.Subs, sympy.Sum, sympy.Product, sympy.Integral)


def names_in(*things: Any) -> set[str]:
    """The names that occur in strings, expressions, conditions and collections of them."""
    found: set[str] = set()
    for thing in things:
        if isinstance(thing, str):
            found.add(spell(thing))
        elif hasattr(thing, "free_symbols"):
            found.update(spell(x.name) for x in thing.free_symbols)
        elif thing is not None and not isinstance(thing, int):
            found |= names_in(*thing)
    return found


def free_name(wanted: str | Sequence[str], *beside: Any) -> str:
    """The first wanted name that is not in use. If all are, the first one with primes added.

    A string is split at its spaces, so pass a name that may contain a space in a list.

    >>> free_name("k j", sympy.Symbol("k") + 1), free_name("k j", ["j", "k"], "k'")
    ('j', "k''")
    """
    taken = names_in(*beside)
    choices = wanted.split() if isinstance(wanted, str) else wanted
    chosen = next((x for x in choices if spell(x) not in taken), choices[0])
    while spell(chosen) in taken:
        chosen += "'"
    return chosen


def free_symbol(wanted: str | Sequence[str], *beside: Any, **assumptions: Any) -> sympy.Symbol:
    """A symbol with a `free_name`: ``free_symbol("k j", conditions, n, integer=True)``."""
    return sympy.Symbol(free_name(wanted, *beside), **assumptions)


def without_capture(expr: Any, values: Mapping[Any, Any]) -> Any:
    """Rename the bound variables that would capture a symbol of the values to be substituted.

    For example, substituting j for n must not turn it into the index of a sum over j.

    >>> j, n = sympy.symbols("j n", integer=True)
    >>> without_capture(sympy.Sum(j * n, (j, 0, n)), {n: j})
    Sum(k*n, (k, 0, n))
    """
    incoming = {
        x: names for x, value in values.items() if value != x and (names := names_in(value))
    }
    if not incoming:
        return expr
    renamed, anywhere = {}, names_in(*incoming.values())
    for binder in expr.atoms(*_BINDERS):
        own = [x for x in binder.variables if not x.is_Dummy and spell(x.name) in anywhere]
        free = binder.free_symbols if own else set()
        arriving = names_in(*(incoming[x] for x in free & incoming.keys()))
        for x in (x for x in own if spell(x.name) in arriving and x not in free):
            usual = "kjiml" if x.is_integer else "xyuvw"
            letters = [x.name] if isinstance(binder, sympy.Lambda) else list(usual)
            new = free_symbol(letters, arriving, binder.atoms(sympy.Symbol), **x.assumptions0)
            renamed[binder] = binder.xreplace({x: new})
    return without_capture(expr.xreplace(renamed), values) if renamed else expr

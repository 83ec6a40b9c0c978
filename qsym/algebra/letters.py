"""Letters for indices, variables and abbreviations that do not clash with a user's symbols.

Symbols clash when they print alike: assumptions play no part, and ρ is rho.
"""

from collections.abc import Sequence
from typing import Any

import sympy

from qsym.algebra.exact import spell


def names_in(*things: Any) -> set[str]:
    """The names in use by things: names, expressions, conditions and collections of them."""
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
    """The first wanted name that `names_in` does not find, or else the very first with primes.

    A string is split at its spaces, so a name that may contain one goes into a list.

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

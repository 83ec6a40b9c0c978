"""Roots with no usable form in radicals: all those in a region, or the one in an interval.

>>> import sympy
>>> s = sympy.Symbol("s")
>>> left = roots_of(s**3 - 3 * s - 1, s, "left", count=2)
>>> float(left.sum(s, s))
-1.8793852415718169
>>> float(root_between(s**3 - 3 * s - 1, s, 0, sympy.oo))
1.8793852415718169
"""

from qsym.algebra.roots.explicit import explicit_roots
from qsym.algebra.roots.interval import Root, between, root_between
from qsym.algebra.roots.sets import (
    Listed,
    RootProduct,
    RootResidues,
    Roots,
    multiplied_out,
    roots_of,
)

__all__ = [
    "Listed",
    "Root",
    "RootProduct",
    "RootResidues",
    "Roots",
    "between",
    "explicit_roots",
    "multiplied_out",
    "root_between",
    "roots_of",
]

"""Thousands of weights as one small argument of a SymPy object.

Each weight is a number times one of a few bases, such as 3·μ. The numbers go into an atom that
SymPy does not look into, and only the bases are left for `subs` to see.
"""

import hashlib
import pickle
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, TypeAlias

import sympy
from flint import arb, fmpq

from qsym.algebra.memo import cached_property
from qsym.algebra.precise import Point
from qsym.algebra.special import UNIT, Array, Floats, close

Weights = dict[int, sympy.Expr]
"""A number or an expression for each of some states."""

Packed: TypeAlias = sympy.Tuple
"""A `WeightTable`, followed by the bases."""


class WeightTable(sympy.Atom):
    """For each weight: its key (a state, or a pair of them), its number, and its base."""

    def __new__(cls, keys: tuple[Any, ...], *columns: tuple[int, ...]) -> Any:
        layout = sympy.Atom.__new__(cls)
        layout.keys = keys
        layout.numerators, layout.denominators, layout.bases = columns
        content = repr(keys).encode() + pickle.dumps([list(column) for column in columns])
        layout.digest = hashlib.sha256(content).hexdigest()
        return layout

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.keys, self.numerators, self.denominators, self.bases

    def __getstate__(self) -> None:
        return None

    def _hashable_content(self) -> tuple[str]:
        return (self.digest,)

    def _sympystr(self, printer: Any) -> str:
        return f"<{len(self.keys)} weights {self.digest[:8]}>"

    @cached_property
    def size(self) -> int:
        """The number of states, if the keys are pairs."""
        return 1 + max(map(max, self.keys), default=0)

    @cached_property
    def arrays(self) -> tuple[Array, Array, Array]:
        """Keys, numbers and bases for NumPy. A number out of range is NaN."""
        import numpy as np

        pairs = zip(self.numerators, self.denominators, strict=True)
        numbers = [
            p / q if abs(p.bit_length() - q.bit_length()) < 900 else np.nan for p, q in pairs
        ]
        return np.array(self.keys, np.int64), np.array(numbers), np.array(self.bases, np.int64)


def pack(weights: Mapping[Any, sympy.Expr]) -> Packed:
    bases: dict[sympy.Expr, int] = {sympy.S.One: 0}
    split: dict[sympy.Expr, tuple[int, int, int]] = {}
    for x in weights.values():
        if x not in split:
            number, base = x.as_coeff_Mul(rational=True)
            split[x] = int(number.p), int(number.q), bases.setdefault(base, len(bases))
    columns = (tuple(split[x][k] for x in weights.values()) for k in range(3))
    return sympy.Tuple(WeightTable(tuple(weights), *columns), *bases)


def _entries(packed: Packed) -> Any:
    layout = packed[0]
    columns = layout.keys, layout.numerators, layout.denominators, layout.bases
    return (entry for entry in zip(*columns, strict=True) if entry[1])


def unpack(packed: Packed) -> dict[Any, sympy.Expr]:
    """The weights that are not 0, with special objects written out."""
    bases = [close(base) for base in packed.args[1:]]
    return {k: sympy.Rational(p, q) * bases[b] for k, p, q, b in _entries(packed) if bases[b] != 0}


def base_values(packed: Packed, at: Point) -> tuple[Any, ...]:
    return tuple(x if isinstance(x, fmpq) else x.real for x in map(at, packed.args[1:]))


def balls(packed: Packed, bases: tuple[Any, ...]) -> dict[Any, arb]:
    """The weights that are not 0, as real balls."""
    zeros = {b for b, value in enumerate(bases) if value == 0}
    return {k: arb(fmpq(p, q) * bases[b]) for k, p, q, b in _entries(packed) if b not in zeros}


class FloatWeights:
    """The weights at the points of one call of a compiled function."""

    def __init__(self, packed: Packed, at: Floats) -> None:
        import numpy as np

        self.layout = packed[0]
        self.keys, self._numbers, self._which = self.layout.arrays
        bases, error = at.stack(_bases(packed))
        self.error = error + UNIT
        self.varies = bases.ndim > 1
        self.bases = np.atleast_2d(np.where(np.isreal(bases), np.real(bases), np.nan))

    def rows(self, points: slice) -> Array:
        """A row of weights for each of these points, or one for all."""
        return (self.bases[points] if self.varies else self.bases)[:, self._which] * self._numbers


@lru_cache(maxsize=64)
def _bases(packed: Packed) -> sympy.Tuple:
    return sympy.Tuple(*packed.args[1:])

"""The structure of an `Average`, as its evaluators and the code exporter read it."""

from dataclasses import dataclass
from functools import lru_cache

import sympy

from qsym.algebra.memo import cached_property
from qsym.algebra.sums.addition import add_up
from qsym.algebra.sums.ranges import Stretch
from qsym.algebra.sums.terms import Ratio

INDEX = sympy.Symbol("term index", integer=True, nonnegative=True)
Window = tuple[int, Stretch]
"""The index of a piece, and a stretch within that piece whose expression is a weight."""


@dataclass(frozen=True, eq=False)
class Layout:
    """The arguments of an `Average`, in terms of `INDEX`."""

    pieces: tuple[Stretch, ...]
    top: tuple[Window, ...]
    bottom: tuple[Window, ...]

    def ratio(self, piece: int) -> Ratio:
        return Ratio.of(self.pieces[piece].expr, INDEX, self.pieces[piece].low)

    @property
    def stretches(self) -> list[Stretch]:
        """The pieces and all the windows."""
        return [*self.pieces, *(window for _, window in self.top + self.bottom)]


@dataclass(frozen=True, eq=False)
class Run:
    """Consecutive terms whose ratio is `scale` times `shape`, and the weights on them."""

    low: sympy.Expr
    high: sympy.Expr
    scale: sympy.Expr
    shape: sympy.Expr
    sides: tuple[tuple[Stretch, ...], ...]

    @cached_property
    def symbols(self) -> list[sympy.Symbol]:
        """The symbols of the run, except those that occur only in its scale."""
        windows = (x for side in self.sides for w in side for x in (w.low, w.high, w.expr))
        return list(sympy.Tuple(self.low, self.high, self.shape, *windows).free_symbols - {INDEX})


@lru_cache(maxsize=256)
def runs_of(layout: Layout, finite_too: bool = False) -> list[Run]:
    """The loops to run. An infinite geometric tail is summed in closed form and becomes one term.

    With `finite_too`, a finite geometric tail is treated in the same way.
    """
    runs = []
    for i, piece in enumerate(layout.pieces):
        ratio, low = layout.ratio(i), piece.low
        sides = tuple(tuple(w for j, w in side if j == i) for side in (layout.top, layout.bottom))
        run = Run(low, piece.high, ratio.scale, ratio.shape, sides)
        closable = piece.high is sympy.oo or finite_too and piece is layout.pieces[-1]
        if ratio.is_constant and closable:
            term = ratio.scale ** (INDEX - low)
            sums = [
                sympy.Add(*(add_up(w.expr * term, INDEX, w.low, w.high).value for w in side))
                for side in sides
            ]
            if not any(total.has(sympy.Sum) for total in sums):
                sides = tuple((Stretch(low, low, sympy.factor_terms(total)),) for total in sums)
                run = Run(low, low, sympy.S.One, sympy.S.One, sides)
        runs.append(run)
    return runs

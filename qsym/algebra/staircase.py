"""A step function with so many steps that a `Piecewise` would be slow and unreadable."""

from __future__ import annotations

from bisect import bisect_left
from functools import lru_cache
from typing import Any

import sympy

from qsym.algebra.arithmetic import Number
from qsym.algebra.precise import Point
from qsym.algebra.special import UNIT, Array, Floats, Special

MAX_CASES = 40
"""A function with at most this many steps is better written as a `Piecewise`."""


class Staircase(Special):
    """The arguments are x, the edges in rising order, the levels (one more), and a side.

    At an edge, the function takes the next level if the side is 1, and the previous one if it is 0.
    """

    __slots__ = ()

    def _level(self, at: Point) -> sympy.Expr:
        x, edges, levels, side = self.args
        ahead = bisect_left(edges.args, True, key=lambda edge: at.compare(edge, x) >= int(side))
        return levels[ahead]

    def eval_arb(self, at: Point) -> Number:
        return at(self._level(at))

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
        import numpy as np

        x, slack = at(self.args[0]), at.error(self.args[0])
        edges, levels = _doubles(self.args[1]), _doubles(self.args[2])
        reach = abs(x) * (np.nan_to_num(slack) + 2.0**-51)
        low, high = np.searchsorted(edges, x - reach), np.searchsorted(edges, x + reach, "right")
        return levels[low], np.where(low == high, 2 * UNIT, np.inf)

    def threshold(self) -> tuple[sympy.Expr, sympy.Expr]:
        return self.args[0], self.args[1][-1]

    def closed_form(self) -> sympy.Expr | None:
        return self._level(Point({})) if self.args[0].is_Rational else None

    def notation(self) -> tuple[Any, ...]:
        return "steps(#)", self.args[0]

    def legend(self) -> tuple[Any, ...]:
        edges = self.args[1]
        sentence = "$steps$ is a step function with $#$ jumps, from $#$ to $#$."
        return sentence, sympy.S(len(edges)), edges[0], edges[-1]

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr:
        return sympy.S.Zero


@lru_cache(maxsize=32)
def _doubles(numbers: sympy.Tuple) -> Array:
    import numpy as np

    return np.array([float(number) for number in numbers])

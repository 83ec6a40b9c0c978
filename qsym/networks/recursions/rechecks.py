"""A result of a recursion, found again by another route, for `verify` to compare it with."""

from __future__ import annotations

from typing import Any

import sympy
from sympy.core.symbol import Str

from qsym.algebra.precise import Number, Point
from qsym.algebra.special import Special
from qsym.networks.recursions.solved import APPROXIMATE, TEXTBOOK, Solved
from qsym.networks.recursions.specials import Constant, Stretch, Throughput

_KINDS = {kind.__name__: kind for kind in (Constant, Stretch, Throughput)}


class Rechecked(Special):
    """Its arguments are the kind of a `Solved`, and the arguments of that.

    An exact value comes from the textbook's mean-value analysis and never from convolution; where
    that is too much work, it has none. An approximation comes from one more round of its equations.
    """

    is_nonnegative = is_finite = True
    opaque = True

    @property
    def _original(self) -> Solved:
        return _KINDS[self.args[0].name](*self.args[1:])

    def ball(self, at: Point) -> Number:
        from qsym.networks.recursions.balls import rechecked_at

        own = self._original
        if own.method not in APPROXIMATE:
            return rechecked_at(at, own.layout, tuple(map(at.integer, own.population)), own.read)
        solution, ball = own._solved_at(at)
        return ball(own.read(solution.once_more())[0])

    def closed_form(self) -> sympy.Expr | None:
        own = self._original
        if own.method in APPROXIMATE or not all(n.is_Integer for n in own.population):
            return None
        return own.func(*own.args[:2], TEXTBOOK, *own.args[3:]).closed_form()


def rechecked(values: Any) -> Any:
    """An expression, tuple or matrix with each result of a recursion found again."""
    found = (x for x in values.atoms(Solved) if type(x).__name__ in _KINDS)
    return values.xreplace({x: Rechecked(Str(type(x).__name__), *x.args) for x in found})

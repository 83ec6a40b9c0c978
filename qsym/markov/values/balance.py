"""Stationary means, and total rewards until absorption, which reduce to stationary means.

Restart a chain whenever it is absorbed. By the renewal–reward theorem, the mean reward of one run
is the long-run reward rate divided by the rate of restarts. So the GTH algorithm gives the values
of both. Closed forms come from exact elimination.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable

import sympy
from flint import acb, arb

from qsym.algebra.linear import BUDGET, NullVector
from qsym.algebra.precise import Point
from qsym.algebra.special import Array, Floats
from qsym.errors import TooLarge
from qsym.markov.values.base import WAY_OUT, ChainValue, ball_key, remembered
from qsym.markov.values.gth import average_doubles, stationary_balls
from qsym.markov.values.packing import (
    FloatWeights,
    Packed,
    Weights,
    WeightTable,
    balls,
    base_values,
    pack,
    unpack,
)

MAX_EXACT_STATES = 5_000
MAX_SYMBOLIC_STATES = 1_000
_CHEAP_STATES, _CHEAP_BUDGET = 40, 2e4
_COSTLY_STATES = 200
EVERYWHERE = sympy.Tuple()
"""Stands for the weight 1 in every state."""


class _LinearSolution(ChainValue):
    """A quotient of two sums over the solution of linear equations."""

    def solution(self, budget: float = BUDGET) -> NullVector:
        raise NotImplementedError

    def sums(self) -> tuple[Weights, Weights | None]:
        raise NotImplementedError

    def closed_form(self, budget: float = BUDGET) -> sympy.Expr:
        try:
            return self.shortest(self.solution(budget).ratio(*self.sums()))
        except TooLarge:
            raise TooLarge(
                f"The closed form for this chain of {self.size:,} states is too long to work out. "
                + WAY_OUT
            ) from None

    def settled(self) -> sympy.Expr:
        """The closed form if it costs next to nothing, and otherwise the object itself."""
        if self.size <= _CHEAP_STATES and not any(a.has(ChainValue) for a in self.args):
            try:
                return self.closed_form(_CHEAP_BUDGET)
            except TooLarge:
                pass
        return self

    def _generator(self) -> list[Weights]:
        rows: list[Weights] = [{} for _ in range(self.size)]
        for (i, j), rate in unpack(self.args[1]).items():
            rows[i][j] = rate
        return [row | {i: -sympy.Add(*row.values())} for i, row in enumerate(rows)]

    def _null_vector(
        self, key: Hashable, equations: Callable[[], list[Weights]], budget: float
    ) -> NullVector:
        rates = self.args[1]
        symbolic = not all(base.is_Rational for base in rates.args[1:])
        if self.size > (MAX_SYMBOLIC_STATES if symbolic else MAX_EXACT_STATES):
            raise TooLarge
        found: NullVector = remembered(
            (key, rates, budget), lambda: NullVector(equations(), self.size, budget)
        )
        return found

    def costly(self, at: Point) -> bool:
        return self.size > _COSTLY_STATES or len(self.args[1][0].keys) > 8 * _COSTLY_STATES

    def restarted(self) -> StationaryMean:
        raise NotImplementedError


class StationaryMean(_LinearSolution):
    """``StationaryMean(name, rates, above, below, constraints)`` is Σ above·π / Σ below·π."""

    def solution(self, budget: float = BUDGET) -> NullVector:
        def balance() -> list[Weights]:
            flows: list[Weights] = [{} for _ in range(self.size)]
            for i, row in enumerate(self._generator()):
                for j, rate in row.items():
                    flows[j][i] = rate
            flows.remove(max(flows, key=len))
            return flows

        return self._null_vector("balance", balance, budget)

    def sums(self) -> tuple[Weights, Weights | None]:
        return unpack(self.args[2]), None if self.args[3] == EVERYWHERE else unpack(self.args[3])

    def restarted(self) -> StationaryMean:
        return self

    def eval_arb(self, at: Point) -> acb:
        rates = self.args[1]
        bases = base_values(rates, at)
        key = "balls", rates[0], ball_key(bases)
        pi = remembered(key, lambda: stationary_balls(balls(rates, bases), self.size))

        def total(packed: Packed) -> arb:
            if packed == EVERYWHERE:
                return arb(1)
            weights = balls(packed, base_values(packed, at))
            return sum((x * pi[i] for i, x in weights.items() if i in pi), arb(0))

        below = total(self.args[3])
        if below.is_zero():
            raise ZeroDivisionError
        return acb(total(self.args[2]) / below)

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
        above, below = (None if p == EVERYWHERE else FloatWeights(p, at) for p in self.args[2:4])
        return average_doubles(FloatWeights(self.args[1], at), above, below, at)


class Total(_LinearSolution):
    """``Total(name, rates, gain, start, constraints)`` is the mean gain until absorption.

    The last state absorbs. Each other state yields its `gain` for each unit of time spent there.
    """

    def solution(self, budget: float = BUDGET) -> NullVector:
        def first_steps() -> list[Weights]:
            end, gains = self.size - 1, unpack(self.args[2])
            rows = enumerate(self._generator()[:end])
            return [row | {end: gains.get(i, sympy.S.Zero)} for i, row in rows]

        return self._null_vector(("first steps", self.args[2]), first_steps, budget)

    def sums(self) -> tuple[Weights, Weights]:
        return unpack(self.args[3]), {self.size - 1: sympy.S.One}

    def restarted(self) -> StationaryMean:
        def build() -> StationaryMean:
            end = self.size - 1
            rates, start = self.args[1], self.args[3]
            old, new = rates[0], start[0]
            layout = WeightTable(
                (*old.keys, *((end, i) for i in new.keys)),
                old.numerators + new.numerators,
                old.denominators + new.denominators,
                (*old.bases, *(b + len(rates) - 1 for b in new.bases)),
            )
            both = sympy.Tuple(layout, *rates.args[1:], *start.args[1:])
            return StationaryMean(self.args[0], both, self.args[2], pack({end: sympy.S.One}), ())

        return remembered(("restarted", self), build)

    def eval_arb(self, at: Point) -> acb:
        return self.restarted().eval_arb(at)

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
        return self.restarted().eval_float(at)

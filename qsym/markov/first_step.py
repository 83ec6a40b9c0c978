"""First-step analysis: what a chain gathers on a trip solves one linear equation for each state."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import sympy
from sympy.core.symbol import Str

from qsym.algebra.conditions import Conditions
from qsym.algebra.memo import cached_property
from qsym.algebra.names import name
from qsym.formula import RIGHT, Derivation, Equal, Solves
from qsym.markov import graph, notation
from qsym.markov.checks import conclude
from qsym.markov.model import SHOWN_STATES, ChainModel
from qsym.markov.values.balance import Total
from qsym.markov.values.base import ChainValue, terms_in, written
from qsym.markov.values.packing import Packed, Weights, pack

ZERO, ONE = sympy.S.Zero, sympy.S.One
Names = Callable[[int], sympy.Expr]
_SHOWN_TERMS = 40


@dataclass(frozen=True)
class FirstStep:
    """The mean of what a chain gathers until it moves into `target` or out of `unknowns`.

    State i yields gain[i] for each step or unit of time. All is discounted at the rate `discount`.
    """

    model: ChainModel
    unknowns: tuple[int, ...]
    target: frozenset[int]
    gain: Weights
    called: Names
    """The name of the mean from each state."""
    general: tuple[str, sympy.Expr]
    """Its letter and the gain, in the equation of any state."""
    discount: sympy.Expr = ZERO

    def onward(self, i: int) -> Weights:
        """The transitions that do not end the trip."""
        row = self.model.rows[i]
        return {j: x for j, x in row.items() if j in self._places and j not in self.target}

    def total(self, label: str, start: Weights) -> Total:
        return Total(Str(label), *self._packed, pack(self._numbered(start)), self.model.constraints)

    @cached_property
    def conditions(self) -> Conditions:
        """If sure transitions end the trip from everywhere, no value makes it endless."""
        model = self.model
        if not model.signs.doubtful:
            return model.conditions()
        sure = model.sure_rows
        ending = (i for i in self.unknowns if set(sure[i]) - self.onward(i).keys())
        can_end = graph.reachable(graph.reversed_graph(sure), ending)
        return model.conditions(robust=can_end.issuperset(self.unknowns))

    def write(
        self,
        page: Derivation,
        lhs: sympy.Expr,
        start: Weights,
        reason: str,
        label: str = "",
        chance: Names | None = None,
    ) -> None:
        """The equations, their solution, and the mean over the start, which `chance` names."""
        value = self.total(label or str(lhs), start)
        if not self._solve(page, reason):
            conclude(page, lhs, value, f"the {len(self.unknowns):,} equations")
        elif lhs in map(self.called, self.unknowns):
            if len(self.unknowns) > 1:
                page.derive(lhs, page.resolve(lhs), "Read off the start's value.")
        elif list(start.values()) == [1]:
            (i,) = start
            reason = f"The chain starts in ${self.model.tags[i]}$."
            page.derive(lhs, written(value), reason, Equal(RIGHT, self.called(i)))
        else:
            chance = chance or start.__getitem__
            mixed = sum(chance(i) * self.called(i) for i in start if i in self._places)
            page.premise(lhs, mixed, "Weight each start by its probability.")
            page.derive(lhs, written(value), "Put in the solution.")

    def _solve(self, page: Derivation, reason: str) -> bool:
        """Write the equations, and if it is short (then True) their whole solution."""
        if len(self.unknowns) > SHOWN_STATES:
            page.premise(*self._general_equation(), reason)
            return False
        left, right = zip(*map(self._equation, self.unknowns), strict=True)
        system = page.premise(left, right, reason)
        names = list(map(self.called, self.unknowns))
        each = [self.total("", {i: ONE}).settled() for i in self.unknowns]
        if any(x.has(ChainValue) or terms_in(x) > _SHOWN_TERMS for x in each):
            return False
        if len(names) > 1:
            page.derive(names, each, "Solve the equations.", Solves(system))
        elif system.pairs() != [(names[0], each[0])]:
            page.derive(names[0], each[0], "Solve the equation.", Solves(system))
        else:
            page.steps[-1] = replace(system, lhs=names[0], rhs=each[0])
        return True

    def _equation(self, i: int) -> tuple[sympy.Expr, sympy.Expr]:
        rest = sympy.Add(*(x * self.called(j) for j, x in self.onward(i).items()))
        left = (self.model.outflow(i) + self.discount) * self.called(i)
        return left, self.gain.get(i, ZERO) + rest

    def _general_equation(self) -> tuple[sympy.Expr, sympy.Expr]:
        """k runs over the states that do not end the trip."""
        model, (letter, gain), i, k = self.model, self.general, notation.ANY, name("{k}")
        rest = notation.summed(k, notation.transition(model, i, k) * notation.of_state(letter, k))
        return (notation.outflow(model, i) + self.discount) * notation.of_state(letter), gain + rest

    @cached_property
    def _places(self) -> dict[int, int]:
        return {i: k for k, i in enumerate(self.unknowns)}

    @cached_property
    def _packed(self) -> tuple[Packed, Packed]:
        rates: dict[tuple[int, int], sympy.Expr] = {}
        end = len(self.unknowns)
        for i, k in self._places.items():
            onward = self.onward(i)
            rates |= {(k, self._places[j]): x for j, x in onward.items() if j != i}
            ending = [x for j, x in self.model.rows[i].items() if j not in onward]
            if ending or self.discount:
                rates[k, end] = sympy.Add(self.discount, *ending)
        return pack(rates), pack(self._numbered(self.gain))

    def _numbered(self, weights: Weights) -> Weights:
        return {self._places[i]: x for i, x in weights.items() if i in self._places}


def arrival(
    model: ChainModel, states: Iterable[int], target: frozenset[int], letter: str
) -> FirstStep:
    """The equations of the probability of reaching the target: a move into it gains 1."""
    rates = {i: [x for j, x in model.rows[i].items() if j in target] for i in states}
    gain = {i: sympy.Add(*terms) for i, terms in rates.items() if terms}
    direct = name('p_{i,"target"}' if model.discrete else 'q_{i,"target"}')
    called = names_to(model, letter, target)
    return FirstStep(model, tuple(rates), target, gain, called, (letter, direct))


def names_to(model: ChainModel, letter: str, target: frozenset[int]) -> Names:
    end = model.tag(target)
    return lambda i: name(f"{letter}_{{{model.tags[i]},{end}}}")


def on_the_way(
    model: ChainModel, start: Iterable[int], target: frozenset[int]
) -> tuple[list[int], list[int]]:
    """The states that can come before the target: those that can still reach it, and the others."""
    before = graph.reachable(model.rows, start, stop=target)
    hopeful = graph.reachable(model.sources, (i for j in target for i in model.sources[j]))
    return sorted(before & hopeful), sorted(before - hopeful)


def at_rest(model: ChainModel, start: Weights, target: frozenset[int]) -> Weights:
    """The part of the start law that is in the target and never moves again."""
    return {i: x for i, x in start.items() if i in target and not model.rows[i]}

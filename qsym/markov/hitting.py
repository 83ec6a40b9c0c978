"""Hitting probabilities, hitting times and occupation times, by first-step analysis.

The transition diagram says which states matter, and whether the answer is 0, 1 or ∞. Otherwise,
conditioning on the first step gives one linear equation for each of those states.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import sympy
from sympy.core.symbol import Str

from qsym.algebra.conditions import Conditions, merge, require
from qsym.algebra.memo import cached_property
from qsym.algebra.names import name
from qsym.formula import RIGHT, Derivation, Equal, Formula, Solves, amend, deferred
from qsym.markov import graph, notation
from qsym.markov.checks import write_solution
from qsym.markov.model import SHOWN_STATES, ChainModel, Start
from qsym.markov.values.balance import Total
from qsym.markov.values.base import ChainValue, terms_in, written
from qsym.markov.values.packing import Packed, Weights, pack

ZERO, ONE = sympy.S.Zero, sympy.S.One
Names = Callable[[int], sympy.Expr]
_SHOWN_TERMS = 40


def hitting_probability(
    model: ChainModel, start: Start, target: frozenset[int], absorption: bool = False
) -> Formula:
    """With `absorption`, a start in the target counts as a hit; otherwise it has to return."""
    lhs = _name(names_to(model, "f", target), start, f"f_{{{model.tag(target)}}}")
    asked = _Asked(model, start, lhs, f"Probability of reaching {model.listed(target)}")
    there, moving = _parted(model, start, target, absorption)
    leading, lost = before_target(model, moving, target)
    if not leading:
        reason = (
            "The chain stays in the class where it starts." if there else "No path leads there."
        )
        may_rest = any(not model.sure_rows[i] for i in target.intersection(moving))
        return asked.stated(sympy.Add(*there.values()), reason, model.conditions(not may_rest))
    system = arrival(model, leading, target, "f")
    if not lost and len(leading) > SHOWN_STATES:
        reason = "The chain is finite, and every state on the way can reach the target."
        return asked.stated(ONE, reason, system.conditions)
    reason = "Condition on the first step" if model.discrete else "Condition on the first jump"
    reason += f"; from {model.listed(lost)} no path leads to the target." if lost else "."
    if not there:
        return asked.solved(system, moving, reason)
    d = Derivation(asked.title, start.conditions)
    later = d.recall(replace(asked, lhs=name('f_{"later"}')).solved(system, moving, reason))
    reason = "Add the probability of starting in the target."
    d.premise(lhs, sympy.Add(*there.values()) + later, reason)
    return d.conclude("Substitute it.")


def mean_hitting_time(
    model: ChainModel, start: Start, target: frozenset[int], absorption: bool = False
) -> Formula:
    """With `absorption`, a start in the target takes no time; otherwise it has to return."""
    called = (
        (lambda i: name(f"t_{{{model.tags[i]}}}")) if absorption else names_to(model, "h", target)
    )
    title = "Mean time to " + ("absorption" if absorption else f"reach {model.listed(target)}")
    asked = _Asked(model, start, _name(called, start, "E[T]"), title)
    _, moving = _parted(model, start, target, absorption)
    if not moving:
        reason = "The chain starts in a closed class, which it never leaves."
        return asked.stated(ZERO, reason, model.conditions())
    leading, lost = before_target(model, moving, target)
    if lost:
        where = model.listed(lost)
        reason = f"The chain may reach {where} first, and then never reaches the target."
        return asked.infinite(moving, reason)
    general = "t" if absorption else "h", ONE
    system = FirstStep(model, tuple(leading), target, dict.fromkeys(leading, ONE), called, general)
    if model.discrete:
        reason = "Condition on the first step, which takes one unit of time."
    else:
        reason = "Condition on the first jump; the mean holding time is 1 over the total rate."
    return asked.solved(system, moving, reason)


def mean_occupation_time(model: ChainModel, start: Start, counted: frozenset[int]) -> Formula:
    """An entry of the fundamental matrix, or a sum of them."""
    called = names_to(model, "n", counted)
    lhs = _name(called, start, f"n_{{{model.tag(counted)}}}")
    asked = _Asked(model, start, lhs, f"Mean total time in {model.listed(counted)}")
    ahead = graph.reachable(model.rows, start.probabilities)
    if kept := ahead & counted & model.recurrent:
        reason = f"The chain may reach {model.listed(kept)}, and then returns infinitely often."
        return asked.infinite(start.probabilities, reason)
    unknowns = tuple(sorted(ahead & graph.reachable(model.sources, counted & ahead)))
    if not unknowns:
        return asked.stated(ZERO, "No path leads there.", model.conditions())
    gain = dict.fromkeys(counted, ONE)
    system = FirstStep(model, unknowns, frozenset(), gain, called, ("n", name("r_i")))
    reason = "Condition on the first move; the time before it counts if the state is in the set."
    return asked.solved(system, start.probabilities, reason)


def _name(called: Names, start: Start, otherwise: str) -> sympy.Expr:
    return called(*start.probabilities) if len(start.probabilities) == 1 else name(otherwise)


def _parted(
    model: ChainModel, start: Start, target: frozenset[int], absorption: bool
) -> tuple[Weights, Weights]:
    """The part of the initial distribution that counts as having arrived, and the rest."""
    inside = {i: x for i, x in start.probabilities.items() if i in target}
    there = inside if absorption else at_rest(model, inside, target)
    return there, {i: x for i, x in start.probabilities.items() if i not in there}


@dataclass(frozen=True)
class _Asked:
    """A quantity to be derived. The diagram settles it, or its first-step equations do."""

    model: ChainModel
    start: Start
    lhs: sympy.Expr
    title: str

    def stated(self, value: sympy.Expr, reason: str, conditions: Conditions) -> Formula:
        d = Derivation(self.title, merge(conditions, self.start.conditions))
        self.model.write_matrix(d)
        d.premise(self.lhs, value, reason)
        return d.result()

    def infinite(self, moving: Weights, reason: str) -> Formula:
        """The mean is ∞, provided that the starts and transitions that cause it are possible."""
        purpose = "for the chain to be able to start there"
        possible = (require(x, ">", 0, purpose) for x in set(moving.values()) if x.free_symbols)
        return self.stated(sympy.oo, reason, merge(self.model.conditions(robust=False), *possible))

    def solved(self, system: FirstStep, moving: Weights, reason: str) -> Formula:
        conditions = merge(system.conditions, self.start.conditions)

        def derive() -> Derivation:
            d = Derivation(self.title, conditions)
            self.model.write_matrix(d)
            system.write(d, self.lhs, moving, reason)
            return d

        value = system.total(str(self.lhs), moving).settled()
        return deferred(self.lhs, value, self.title, conditions, derive)


@dataclass(frozen=True)
class FirstStep:
    """The equations of the mean reward until the chain enters `target` or leaves `unknowns`.

    State i earns gain[i] in each step or unit of time, discounted at the rate `discount`.
    """

    model: ChainModel
    unknowns: tuple[int, ...]
    target: frozenset[int]
    gain: Weights
    called: Names
    """The name of the mean from each state."""
    general: tuple[str, sympy.Expr]
    """The letter of the mean, and the gain, in the equation for a general state i."""
    discount: sympy.Expr = ZERO

    def onward(self, i: int) -> Weights:
        """The transitions from a state that do not end the passage."""
        row = self.model.rows[i]
        return {j: x for j, x in row.items() if j in self._places and j not in self.target}

    def total(self, label: str, start: Weights) -> Total:
        return Total(Str(label), *self._packed, pack(self._numbered(start)), self.model.constraints)

    @cached_property
    def conditions(self) -> Conditions:
        """Strict conditions are needed only if a vanishing entry can make the passage endless."""
        model = self.model
        if not model.signs.doubtful:
            return model.conditions()
        sure = model.sure_rows
        ending = (i for i in self.unknowns if set(sure[i]) - self.onward(i).keys())
        can_end = graph.reachable(graph.reversed_graph(sure), ending)
        return model.conditions(robust=can_end.issuperset(self.unknowns))

    def write(
        self,
        d: Derivation,
        lhs: sympy.Expr,
        start: Weights,
        reason: str,
        label: str = "",
        start_name: Names | None = None,
    ) -> None:
        """Write the equations, solve them, and average over the initial distribution."""
        value = self.total(label or str(lhs), start)
        if not self._solve(d, reason):
            write_solution(d, lhs, value, f"the {len(self.unknowns):,} equations")
        elif lhs in map(self.called, self.unknowns):
            if len(self.unknowns) > 1:
                d.derive(lhs, d.resolve(lhs), "Read off the value for the initial state.")
        elif list(start.values()) == [1]:
            (i,) = start
            reason = f"The chain starts in ${self.model.tags[i]}$."
            d.derive(lhs, written(value), reason, Equal(RIGHT, self.called(i)))
        else:
            start_name = start_name or start.__getitem__
            mixed = sum(start_name(i) * self.called(i) for i in start if i in self._places)
            d.premise(lhs, mixed, "Weight each initial state by its probability.")
            d.derive(lhs, written(value), "Substitute the solution.")

    def _solve(self, d: Derivation, reason: str) -> bool:
        """Write the equations, and their solution if it is short. Return whether it was."""
        if len(self.unknowns) > SHOWN_STATES:
            d.premise(*self._general_equation(), reason)
            return False
        left, right = zip(*map(self._equation, self.unknowns), strict=True)
        system = d.premise(left, right, reason)
        names = list(map(self.called, self.unknowns))
        each = [self.total("", {i: ONE}).settled() for i in self.unknowns]
        if any(x.has(ChainValue) or terms_in(x) > _SHOWN_TERMS for x in each):
            return False
        if len(names) > 1:
            d.derive(names, each, "Solve the equations.", Solves(system))
        elif system.pairs() != [(names[0], each[0])]:
            d.derive(names[0], each[0], "Solve the equation.", Solves(system))
        else:
            amend(d, system, lhs=names[0], rhs=each[0])
        return True

    def _equation(self, i: int) -> tuple[sympy.Expr, sympy.Expr]:
        rest = sympy.Add(*(x * self.called(j) for j, x in self.onward(i).items()))
        left = (self.model.outflow(i) + self.discount) * self.called(i)
        return left, self.gain.get(i, ZERO) + rest

    def _general_equation(self) -> tuple[sympy.Expr, sympy.Expr]:
        """The equation of state i, in which k runs over the states that do not end the passage."""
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
    """The equations of the probability of reaching the target: a move into it earns 1."""
    rates = {i: [x for j, x in model.rows[i].items() if j in target] for i in states}
    gain = {i: sympy.Add(*terms) for i, terms in rates.items() if terms}
    direct = name('p_{i,"target"}' if model.discrete else 'q_{i,"target"}')
    called = names_to(model, letter, target)
    return FirstStep(model, tuple(rates), target, gain, called, (letter, direct))


def names_to(model: ChainModel, letter: str, target: frozenset[int]) -> Names:
    end = model.tag(target)
    return lambda i: name(f"{letter}_{{{model.tags[i]},{end}}}")


def before_target(
    model: ChainModel, start: Iterable[int], target: frozenset[int]
) -> tuple[list[int], list[int]]:
    """The states that can come before the target: those that can still reach it, and the others."""
    before = graph.reachable(model.rows, start, stop=target)
    leading = graph.reachable(model.sources, (i for j in target for i in model.sources[j]))
    return sorted(before & leading), sorted(before - leading)


def at_rest(model: ChainModel, start: Weights, target: frozenset[int]) -> Weights:
    """The part of the initial distribution that is in absorbing states of the target."""
    return {i: x for i, x in start.items() if i in target and not model.rows[i]}

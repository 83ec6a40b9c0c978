"""Hitting probabilities, hitting times and occupation times, by conditioning on the first step."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import sympy
from sympy.core.symbol import Str

from qsym.algebra.conditions import Conditions, merge, require
from qsym.algebra.names import function, name
from qsym.formula import RIGHT, Derivation, Equal, Formula, Solves, deferred
from qsym.markov import graph
from qsym.markov.checks import PutBack
from qsym.markov.model import SHOWN_STATES, ChainModel, Weights
from qsym.markov.stationary import summed
from qsym.markov.values.balance import Total
from qsym.markov.values.base import ChainValue, terms_in, written
from qsym.markov.values.packing import Packed, pack

ZERO, ONE = sympy.S.Zero, sympy.S.One
Start = tuple[Weights, Conditions]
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
    letter: Callable[[int], sympy.Expr]
    discount: sympy.Expr = ZERO
    start_name: Callable[[int], sympy.Expr] | None = None

    @cached_property
    def _places(self) -> dict[int, int]:
        return {i: k for k, i in enumerate(self.unknowns)}

    def onward(self, i: int) -> Weights:
        row = self.model.rows[i]
        return {j: x for j, x in row.items() if j in self._places and j not in self.target}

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
        return model.conditions(
            set(self.unknowns) <= graph.reachable(graph.reversed_graph(sure), ending)
        )

    def write(
        self,
        page: Derivation,
        lhs: sympy.Expr,
        start: Weights,
        reason: str,
        general: tuple[sympy.Expr, sympy.Expr],
        label: str = "",
    ) -> None:
        """The equations, their solution, and the mean over the start law."""
        value = self.total(label or str(lhs), start)
        if len(self.unknowns) > SHOWN_STATES:
            page.premise(*general, reason)
        else:
            names = [self.letter(i) for i in self.unknowns]
            left, right = zip(*map(self._equation, self.unknowns), strict=True)
            system = page.premise(left, right, reason)
            each = [self.total("", {i: ONE}).settled() for i in self.unknowns]
            if not any(x.has(ChainValue) or terms_in(x) > _SHOWN_TERMS for x in each):
                if len(names) > 1:
                    page.derive(names, each, "Solve the equations.", Solves(system))
                elif system.pairs() != [(names[0], each[0])]:
                    page.derive(names[0], each[0], "Solve the equation.", Solves(system))
                else:
                    page.steps[-1] = replace(system, lhs=names[0], rhs=each[0])
                if lhs not in names and list(start.values()) == [1]:
                    (i,) = start
                    reason = f"The chain starts in ${self.model.tags[i]}$."
                    page.derive(lhs, written(value), reason, Equal(RIGHT, self.letter(i)))
                elif lhs not in names:
                    chance = self.start_name or start.__getitem__
                    mixed = sum(chance(i) * self.letter(i) for i in start if i in self._places)
                    page.premise(lhs, mixed, "Weight each start by its probability.")
                    page.derive(lhs, written(value), "Put in the solution.")
                elif len(names) > 1:
                    page.derive(lhs, page.resolve(lhs), "Read off the start's value.")
                return
        found = written(value)
        how = (
            "numerically, without subtraction" if found.has(ChainValue) else "by exact elimination"
        )
        count = len(self.unknowns)
        page.derive(lhs, found, f"Solve the {count:,} equations {how}.", PutBack((value,)))

    def _equation(self, i: int) -> tuple[sympy.Expr, sympy.Expr]:
        rest = sympy.Add(*(x * self.letter(j) for j, x in self.onward(i).items()))
        leaving = ONE if self.model.discrete else self.model.leaving(i)
        return (leaving + self.discount) * self.letter(i), self.gain.get(i, ZERO) + rest


def general_equation(
    model: ChainModel, letter: str, gain: sympy.Expr, discount: sympy.Expr = ZERO
) -> tuple[sympy.Expr, sympy.Expr]:
    """The first-step equation of any state i; k runs over the states that do not end the trip."""
    i, k, x = name("{i}"), name("{k}"), function(letter + "_{#}")
    weight = function("p_{#,#}" if model.discrete else "q_{#,#}")(i, k)
    leaving = ONE if model.discrete else function("nu_{#}")(i)
    return (leaving + discount) * x(i), gain + summed(k, weight * x(k))


def into_target(model: ChainModel, states: Iterable[int], target: frozenset[int]) -> Weights:
    rates = {i: [x for j, x in model.rows[i].items() if j in target] for i in states}
    return {i: sympy.Add(*terms) for i, terms in rates.items() if terms}


def direct(model: ChainModel) -> sympy.Expr:
    return name('p_{i,"target"}' if model.discrete else 'q_{i,"target"}')


def on_the_way(
    model: ChainModel, start: Iterable[int], target: frozenset[int]
) -> tuple[list[int], list[int]]:
    """The states that can come before the target: those that can still reach it, and the others."""
    before = graph.reachable(model.rows, start, stop=target)
    sources = model.once("sources", lambda: graph.reversed_graph(model.rows))
    hopeful = graph.reachable(sources, (i for j in target for i in sources[j]))
    return sorted(before & hopeful), sorted(before - hopeful)


def named(model: ChainModel, letter: str, target: frozenset[int]) -> Callable[[int], sympy.Expr]:
    end = model.tag(target)
    return lambda i: name(f"{letter}_{{{model.tags[i]},{end}}}")


def result_name(letter: Callable[[int], sympy.Expr], start: Weights, otherwise: str) -> sympy.Expr:
    return letter(next(iter(start))) if len(start) == 1 else name(otherwise)


def _stated(
    model: ChainModel,
    lhs: sympy.Expr,
    value: sympy.Expr,
    title: str,
    conditions: Conditions,
    reason: str,
) -> Formula:
    """A result that the diagram settles."""
    page = Derivation(title, conditions)
    model.write_matrix(page)
    page.premise(lhs, value, reason)
    return page.result()


def _solved(
    system: FirstStep,
    lhs: sympy.Expr,
    start: Start,
    title: str,
    reason: str,
    general: tuple[sympy.Expr, sympy.Expr],
) -> Formula:
    conditions = merge(system.conditions, start[1])

    def derive() -> Derivation:
        page = Derivation(title, conditions)
        system.model.write_matrix(page)
        system.write(page, lhs, start[0], reason, general)
        return page

    return deferred(lhs, system.total(str(lhs), start[0]).settled(), title, conditions, derive)


def _at_rest(model: ChainModel, start: Weights, target: frozenset[int]) -> Weights:
    """The part of the start law that is in the target and never moves again."""
    return {i: x for i, x in start.items() if i in target and not model.rows[i]}


def hitting_probability(
    model: ChainModel, start: Start, target: frozenset[int], there: Weights | None = None
) -> Formula:
    """`there` is the part of the start law that counts as having arrived."""
    letter = named(model, "f", target)
    lhs = result_name(letter, start[0], f"f_{{{model.tag(target)}}}")
    title = f"Probability of reaching {model.listed(target)}"
    there = _at_rest(model, start[0], target) if there is None else there
    moving = {i: x for i, x in start[0].items() if i not in there}
    hopeful, lost = on_the_way(model, moving, target)
    if not hopeful:
        reason = (
            "No path leads there." if not there else "The chain stays in the class where it starts."
        )
        may_rest = any(not model.sure_rows[i] for i in target.intersection(moving))
        conditions = merge(model.conditions(robust=not may_rest), start[1])
        return _stated(model, lhs, sympy.Add(*there.values()), title, conditions, reason)
    system = FirstStep(model, tuple(hopeful), target, into_target(model, hopeful, target), letter)
    reason = "Condition on the first step" if model.discrete else "Condition on the first jump"
    reason += f"; from {model.listed(lost)} no path leads there." if lost else "."
    if not lost and len(hopeful) > SHOWN_STATES:
        reason = "Every state on the way can reach it, and a finite chain tries until it does."
        return _stated(model, lhs, ONE, title, merge(system.conditions, start[1]), reason)
    general = general_equation(model, "f", direct(model))
    if not there:
        return _solved(system, lhs, start, title, reason, general)
    page = Derivation(title, start[1])
    later = _solved(system, name('f_{"later"}'), (moving, start[1]), title, reason, general)
    page.premise(
        lhs, sympy.Add(*there.values()) + page.recall(later), "Add the starts that are there."
    )
    page.derive(lhs, page.tidy(lhs), "Put it in.")
    return page.result()


def mean_hitting_time(
    model: ChainModel, start: Start, target: frozenset[int], absorption: bool = False
) -> Formula:
    """For `absorption`, a start in the target takes no time; otherwise it is the time to return."""
    letter = (lambda i: name(f"t_{{{model.tags[i]}}}")) if absorption else named(model, "h", target)
    lhs = result_name(letter, start[0], "E[T]")
    title = (
        "Mean time to absorption" if absorption else f"Mean time to reach {model.listed(target)}"
    )
    there = target if absorption else _at_rest(model, start[0], target)
    moving = {i: x for i, x in start[0].items() if i not in there}
    if not moving:
        reason = "The chain starts in a closed class, which it never leaves."
        return _stated(model, lhs, ZERO, title, merge(model.conditions(), start[1]), reason)
    hopeful, lost = on_the_way(model, moving, target)
    if lost:
        reason = (
            f"The chain may come to {model.listed(lost)} first, from where no path leads there."
        )
        conditions = merge(model.conditions(robust=False), _possible(moving), start[1])
        return _stated(model, lhs, sympy.oo, title, conditions, reason)
    system = FirstStep(model, tuple(hopeful), target, dict.fromkeys(hopeful, ONE), letter)
    if model.discrete:
        reason = "Condition on the first step, which takes one unit of time."
    else:
        reason = "Condition on the first jump; the stay before it is 1 over the rate of leaving."
    general = general_equation(model, "t" if absorption else "h", ONE)
    return _solved(system, lhs, (moving, start[1]), title, reason, general)


def _possible(start: Weights) -> Conditions:
    purpose = "for the chain to be able to start there"
    return merge(*(require(x, ">", 0, purpose) for x in set(start.values()) if x.free_symbols))


def mean_occupation_time(model: ChainModel, start: Start, counted: frozenset[int]) -> Formula:
    """An entry of the fundamental matrix, or a sum of them."""
    letter = named(model, "n", counted)
    lhs = result_name(letter, start[0], f"n_{{{model.tag(counted)}}}")
    title = f"Mean total time in {model.listed(counted)}"
    ahead = graph.reachable(model.rows, start[0])
    if kept := ahead & counted & {i for members in model.closed_classes for i in members}:
        reason = f"The chain may come to {model.listed(kept)}, and then returns for ever."
        conditions = merge(model.conditions(robust=False), _possible(start[0]), start[1])
        return _stated(model, lhs, sympy.oo, title, conditions, reason)
    unknowns = sorted(ahead & graph.reachable(graph.reversed_graph(model.rows), counted & ahead))
    if not unknowns:
        conditions = merge(model.conditions(), start[1])
        return _stated(model, lhs, ZERO, title, conditions, "No path leads there.")
    system = FirstStep(model, tuple(unknowns), frozenset(), dict.fromkeys(counted, ONE), letter)
    reason = "Condition on the first move, and count the stay before it where it is to be counted."
    return _solved(system, lhs, start, title, reason, general_equation(model, "n", name("r_i")))

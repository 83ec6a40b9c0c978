"""Hitting probabilities, hitting times and occupation times.

The diagram says which states matter, and whether the answer is 0, 1 or ∞. If it does not settle
it, conditioning on the first step does.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import sympy

from qsym.algebra.conditions import Conditions, merge, require
from qsym.algebra.names import name
from qsym.formula import Derivation, Formula, deferred
from qsym.markov import graph
from qsym.markov.first_step import FirstStep, Names, arrival, at_rest, names_to, on_the_way
from qsym.markov.model import SHOWN_STATES, ChainModel, Start
from qsym.markov.values.packing import Weights

ZERO, ONE = sympy.S.Zero, sympy.S.One


def hitting_probability(
    model: ChainModel, start: Start, target: frozenset[int], absorption: bool = False
) -> Formula:
    """For `absorption`, a start in the target has arrived; otherwise it has to return."""
    lhs = _name(names_to(model, "f", target), start, f"f_{{{model.tag(target)}}}")
    asked = _Asked(model, start, lhs, f"Probability of reaching {model.listed(target)}")
    there, moving = _parted(model, start, target, absorption)
    hopeful, lost = on_the_way(model, moving, target)
    if not hopeful:
        reason = (
            "The chain stays in the class where it starts." if there else "No path leads there."
        )
        may_rest = any(not model.sure_rows[i] for i in target.intersection(moving))
        return asked.stated(sympy.Add(*there.values()), reason, model.conditions(not may_rest))
    system = arrival(model, hopeful, target, "f")
    if not lost and len(hopeful) > SHOWN_STATES:
        reason = "Every state on the way can reach it, and a finite chain tries until it does."
        return asked.stated(ONE, reason, system.conditions)
    reason = "Condition on the first step" if model.discrete else "Condition on the first jump"
    reason += f"; from {model.listed(lost)} no path leads there." if lost else "."
    if not there:
        return asked.solved(system, moving, reason)
    page = Derivation(asked.title, start.conditions)
    later = page.recall(replace(asked, lhs=name('f_{"later"}')).solved(system, moving, reason))
    page.premise(lhs, sympy.Add(*there.values()) + later, "Add the starts that are there.")
    page.derive(lhs, page.tidy(lhs), "Put it in.")
    return page.result()


def mean_hitting_time(
    model: ChainModel, start: Start, target: frozenset[int], absorption: bool = False
) -> Formula:
    """For `absorption`, a start in the target takes no time; otherwise it is the time to return."""
    called = (
        (lambda i: name(f"t_{{{model.tags[i]}}}")) if absorption else names_to(model, "h", target)
    )
    title = "Mean time to " + ("absorption" if absorption else f"reach {model.listed(target)}")
    asked = _Asked(model, start, _name(called, start, "E[T]"), title)
    _, moving = _parted(model, start, target, absorption)
    if not moving:
        reason = "The chain starts in a closed class, which it never leaves."
        return asked.stated(ZERO, reason, model.conditions())
    hopeful, lost = on_the_way(model, moving, target)
    if lost:
        where = model.listed(lost)
        reason = f"The chain may come to {where} first, from where no path leads there."
        return asked.infinite(moving, reason)
    general = "t" if absorption else "h", ONE
    system = FirstStep(model, tuple(hopeful), target, dict.fromkeys(hopeful, ONE), called, general)
    if model.discrete:
        reason = "Condition on the first step, which takes one unit of time."
    else:
        reason = "Condition on the first jump; the stay before it is 1 over the rate of leaving."
    return asked.solved(system, moving, reason)


def mean_occupation_time(model: ChainModel, start: Start, counted: frozenset[int]) -> Formula:
    """An entry of the fundamental matrix, or a sum of them."""
    called = names_to(model, "n", counted)
    lhs = _name(called, start, f"n_{{{model.tag(counted)}}}")
    asked = _Asked(model, start, lhs, f"Mean total time in {model.listed(counted)}")
    ahead = graph.reachable(model.rows, start.law)
    if kept := ahead & counted & model.recurrent:
        reason = f"The chain may come to {model.listed(kept)}, and then returns for ever."
        return asked.infinite(start.law, reason)
    unknowns = tuple(sorted(ahead & graph.reachable(model.sources, counted & ahead)))
    if not unknowns:
        return asked.stated(ZERO, "No path leads there.", model.conditions())
    gain = dict.fromkeys(counted, ONE)
    system = FirstStep(model, unknowns, frozenset(), gain, called, ("n", name("r_i")))
    reason = "Condition on the first move, and count the stay before it where it is to be counted."
    return asked.solved(system, start.law, reason)


def _name(called: Names, start: Start, otherwise: str) -> sympy.Expr:
    return called(*start.law) if len(start.law) == 1 else name(otherwise)


def _parted(
    model: ChainModel, start: Start, target: frozenset[int], absorption: bool
) -> tuple[Weights, Weights]:
    """The part of the start law that counts as having arrived, and the rest."""
    inside = {i: x for i, x in start.law.items() if i in target}
    there = inside if absorption else at_rest(model, inside, target)
    return there, {i: x for i, x in start.law.items() if i not in there}


@dataclass(frozen=True)
class _Asked:
    model: ChainModel
    start: Start
    lhs: sympy.Expr
    title: str

    def stated(self, value: sympy.Expr, reason: str, conditions: Conditions) -> Formula:
        page = Derivation(self.title, merge(conditions, self.start.conditions))
        self.model.write_matrix(page)
        page.premise(self.lhs, value, reason)
        return page.result()

    def infinite(self, moving: Weights, reason: str) -> Formula:
        """It takes the transitions and the starts that lead astray to be possible."""
        purpose = "for the chain to be able to start there"
        possible = (require(x, ">", 0, purpose) for x in set(moving.values()) if x.free_symbols)
        return self.stated(sympy.oo, reason, merge(self.model.conditions(robust=False), *possible))

    def solved(self, system: FirstStep, moving: Weights, reason: str) -> Formula:
        conditions = merge(system.conditions, self.start.conditions)

        def derive() -> Derivation:
            page = Derivation(self.title, conditions)
            self.model.write_matrix(page)
            system.write(page, self.lhs, moving, reason)
            return page

        value = system.total(str(self.lhs), moving).settled()
        return deferred(self.lhs, value, self.title, conditions, derive)

"""Where a chain ends up from a given start: closed classes, weighted by the chance of each."""

from __future__ import annotations

from dataclasses import dataclass

import sympy

from qsym.algebra.conditions import Conditions, merge, parameters
from qsym.algebra.names import name
from qsym.formula import Derivation, Formula
from qsym.markov import graph, hitting
from qsym.markov.law import Law
from qsym.markov.model import ChainModel, Start
from qsym.markov.stationary import Stationary
from qsym.markov.values.packing import Weights


def stationary_on(model: ChainModel, members: graph.Class) -> Stationary:
    title = "Stationary law"
    if len(model.closed_classes) > 1:
        title += f" on the closed class {model.listed(members)}"
    law: Stationary = model.once(
        ("stationary", members[0]), lambda: Stationary(model, members, title)
    )
    return law


def ends(model: ChainModel, start: Weights) -> list[graph.Class]:
    ahead = graph.reachable(model.rows, start)
    return [members for members in model.closed_classes if members[0] in ahead]


def staying_aperiodic(model: ChainModel) -> Conditions:
    """What keeps values of the symbols from making a closed class periodic."""
    if not model.discrete or not model.signs.doubtful:
        return ()
    sure = model.sure_rows
    if all(graph.period(sure, members) == 1 for members in graph.closed_classes(sure)):
        return ()
    return model.signs.conditions(positive=(x for row in model.rows for x in row.values()))


@dataclass(frozen=True)
class Mixture(Law):
    """The long-run shares of time."""

    model: ChainModel
    start: Weights
    given: Conditions
    title: str = "Limiting law"

    def entry(self, i: int) -> Formula:
        tag = self.model.tags[i]
        return self.mean({i: sympy.S.One}, f"q_{{{tag}}}(oo)", f"Long-run probability of ${tag}$")

    def mean(self, reward: Weights, label: str, title: str) -> Formula:
        model, start = self.model, Start(self.start, self.given)
        conditions = merge(model.conditions(False), self.given, parameters(*set(reward.values())))
        page, terms = Derivation(title, conditions), []
        for members in (c for c in ends(model, self.start) if not reward.keys().isdisjoint(c)):
            chance = page.recall(
                hitting.hitting_probability(model, start, frozenset(members), absorption=True)
            )
            if len(members) == 1:
                terms.append(chance * reward[members[0]])
                continue
            within = stationary_on(model, members).mean(
                reward, f"r_{{{model.tag(members)}}}", "the mean within the class"
            )
            terms.append(chance * page.recall(within))
        reason = "The chain ends in one closed class, and then follows its stationary law."
        page.premise(name(label), sympy.Add(*terms), reason)
        if terms:
            page.derive(name(label), page.tidy(name(label)), "Put these in.")
        return page.result()

"""The stationary distribution of a closed class, from the balance equations.

A chain with several closed classes has one for each. Its long-run distribution is their mixture,
weighted by the probabilities of absorption from its start.
"""

from dataclasses import dataclass

import sympy
from sympy.core.symbol import Str

from qsym.algebra.conditions import Conditions, merge, parameters
from qsym.algebra.memo import cached_property
from qsym.algebra.names import name
from qsym.formula import Derivation, Equal, Formula, Solves, Step, Steps, deferred
from qsym.markov import graph, hitting, notation
from qsym.markov.checks import write_solution
from qsym.markov.distribution import StateProbabilities
from qsym.markov.model import SHOWN_STATES, ChainModel, Start
from qsym.markov.values.balance import EVERYWHERE, StationaryMean
from qsym.markov.values.base import ChainValue, terms_in, written
from qsym.markov.values.packing import Packed, Weights, pack

ZERO, ONE = sympy.S.Zero, sympy.S.One
_SHOWN_TERMS = 80


@dataclass(frozen=True)
class Stationary(StateProbabilities):
    """The stationary distribution of the closed class `members`."""

    model: ChainModel
    members: graph.Class
    title: str = "Stationary distribution"
    given: Conditions = ()

    @property
    def note(self) -> str:  # type: ignore[override]
        period = self.model.period(self.members)
        note = f"The period is {period}: these are long-run shares of time, not limits."
        return note if period > 1 else ""

    @cached_property
    def conditions(self) -> Conditions:
        """Strict conditions are needed only if a vanishing entry can split the closed class."""
        model = self.model
        sure = (
            graph.closed_classes(model.sure_rows) if model.signs.doubtful else model.closed_classes
        )
        return merge(model.conditions(len(sure) == len(model.closed_classes)), self.given)

    @cached_property
    def _places(self) -> dict[int, int]:
        return {i: k for k, i in enumerate(self.members)}

    @cached_property
    def _rates(self) -> Packed:
        moves, places = self.model.moves, self._places
        return pack({(k, places[j]): x for i, k in places.items() for j, x in moves[i].items()})

    def share(self, label: str, above: Weights, below: Weights | None = None) -> StationaryMean:
        """Σ above·π divided by Σ below·π (by default 1), as an unevaluated object."""

        def packed(weights: Weights) -> Packed:
            return pack({self._places[i]: x for i, x in weights.items() if i in self._places})

        whole = EVERYWHERE if below is None else packed(below)
        return StationaryMean(Str(label), self._rates, packed(above), whole, self.model.constraints)

    def value(self, label: str, above: Weights, below: Weights | None = None) -> sympy.Expr:
        if len(self.members) == 1:
            only = self.members[0]
            return above.get(only, sympy.S.Zero) / (below[only] if below else 1)
        if not any(i in self._places for i in above):
            return sympy.S.Zero
        return self.share(label, above, below).settled()

    def pi(self, i: int) -> sympy.Symbol:
        return name(f"pi_{{{self.model.tags[i]}}}")

    def entry(self, i: int) -> Formula:
        title = f"Stationary probability of ${self.model.tags[i]}$"
        label = self.pi(i).name

        def derive() -> Derivation:
            d = Derivation(title, self.conditions)
            if i not in self._places:
                self.model.write_matrix(d)
                closed = self.model.listed(self.members)
                d.premise(label, 0, f"The state lies outside the closed class {closed}.")
            elif self.solve(d):
                d.derive(label, d.resolve(label), "Read off the state's probability.")
            else:
                write_solution(d, self.pi(i), self.share(label, {i: ONE}), "the equations")
            return d

        return deferred(self.pi(i), self.value(label, {i: ONE}), title, self.conditions, derive)

    def steps(self) -> Steps:
        d = Derivation(self.title, self.conditions)
        return Steps(d.steps) if self.solve(d) else self.entry(self.members[0]).steps

    def mean(self, reward: Weights, label: str, title: str) -> Formula:
        reason = "Weight each state by its probability."
        return self.quotient(
            reward, None, label, title, reason, notation.stationary_sum(notation.of_state("r"))
        )

    def quotient(
        self,
        above: Weights,
        below: Weights | None,
        called: str | sympy.Expr,
        title: str,
        reason: str,
        general: sympy.Expr,
    ) -> Formula:
        """Σ above·π divided by Σ below·π. A large chain's steps state it as `general`."""
        conditions = merge(self.conditions, parameters(*set(above.values())))
        lhs = name(called) if isinstance(called, str) else called
        label = called if isinstance(called, str) else "mean"

        def derive() -> Derivation:
            d = Derivation(title, conditions)
            if self.solve(d):
                top, bottom = (
                    sum(x * self.pi(i) for i, x in weights.items() if i in self._places)
                    for weights in (above, below or {})
                )
                d.premise(lhs, top / bottom if below else top, reason)
                d.derive(
                    lhs, written(self.value(label, above, below)), "Substitute the probabilities."
                )
            else:
                d.premise(lhs, general, reason)
                write_solution(d, lhs, self.share(label, above, below), "the equations")
            return d

        return deferred(lhs, self.value(label, above, below), title, conditions, derive)

    def begin(self, d: Derivation) -> None:
        """The steps that say what the chain is."""
        self.model.write_matrix(d)

    def write_balance(self, d: Derivation) -> Step:
        """Flow out of each state equals flow into it."""
        model = self.model
        reason = "In the steady state, the flow out of each state equals that into it."
        if model.discrete:
            reason = "A stationary distribution is the same after one step: $pi = pi P$."
        outflows = [model.outflow(j) * self.pi(j) for j in self.members]
        return d.premise(outflows, model.inflows(self.members, self.pi), reason)

    def solve(self, d: Derivation, briefly: bool = False) -> bool:
        """Write the equations, and their solution if it is short. Return whether it was."""
        model, pis = self.model, [self.pi(i) for i in self.members[: SHOWN_STATES + 1]]
        self.begin(d)
        if len(self.members) == model.size:
            unique = "the chain is irreducible, so there is exactly one solution"
        else:
            unique = f"they vanish outside the closed class {model.listed(self.members)}"
        unique = f"The probabilities sum to 1; {unique}."
        if len(self.members) == 1:
            d.premise(pis[0], 1, unique)
            return True
        if briefly or len(self.members) > SHOWN_STATES:
            self._write_general_balance(d)
            d.premise(notation.stationary_sum(), 1, unique)
            return False
        balance = self.write_balance(d)
        total = d.premise(sympy.Add(*pis), 1, unique)
        first = {self.members[0]: ONE}
        solution = [self.value("", {i: ONE}) for i in self.members]
        if any(x.has(ChainValue) for x in solution) or sum(map(terms_in, solution)) > _SHOWN_TERMS:
            return False
        multiples = [written(self.value("", {i: ONE}, first)) * pis[0] for i in self.members[1:]]
        reason = f"Solve the balance equations in terms of ${pis[0].name}$."
        d.derive(pis[1:], multiples, reason, Solves(balance))
        d.derive(pis[0], solution[0], "Substitute these into the sum.", Equal(total.lhs, 1))
        d.derive(pis[1:], solution[1:], "That gives the other probabilities.")
        return True

    def _write_general_balance(self, d: Derivation) -> None:
        model, i, j = self.model, notation.ANY, notation.OTHER
        count = f"each of the {len(self.members):,} states"
        reason = f"For {count}, the flow out (at the rate $nu_j$) equals the flow in."
        if model.discrete:
            reason = f"A step leaves the probability of {count} as it is."
        outflow = notation.outflow(model, j) * notation.of_state("pi", j)
        d.premise(outflow, notation.stationary_sum(notation.transition(model, i, j)), reason)


def stationary_on(model: ChainModel, members: graph.Class) -> Stationary:
    title = "Stationary distribution"
    if len(model.closed_classes) > 1:
        title += f" on the closed class {model.listed(members)}"
    return model.memo(("stationary", members[0]), lambda: Stationary(model, members, title))


def ends(model: ChainModel, start: Weights) -> list[graph.Class]:
    """The closed classes that can be reached from the start."""
    ahead = graph.reachable(model.rows, start)
    return [members for members in model.closed_classes if members[0] in ahead]


def staying_aperiodic(model: ChainModel) -> Conditions:
    """The conditions that keep a vanishing entry from making a closed class periodic."""
    if not model.discrete or not model.signs.doubtful:
        return ()
    sure = model.sure_rows
    if all(graph.period(sure, members) == 1 for members in graph.closed_classes(sure)):
        return ()
    return model.signs.conditions(positive=(x for row in model.rows for x in row.values()))


@dataclass(frozen=True)
class LongRun(StateProbabilities):
    """The long-run shares of time of a chain with several closed classes."""

    model: ChainModel
    start: Weights
    given: Conditions
    title: str = "Limiting distribution"

    def entry(self, i: int) -> Formula:
        tag = self.model.tags[i]
        return self.mean({i: sympy.S.One}, f"q_{{{tag}}}(oo)", f"Long-run probability of ${tag}$")

    def mean(self, reward: Weights, label: str, title: str) -> Formula:
        model, start = self.model, Start(self.start, self.given)
        conditions = merge(model.conditions(False), self.given, parameters(*set(reward.values())))
        d, terms = Derivation(title, conditions), []
        for members in (c for c in ends(model, self.start) if not reward.keys().isdisjoint(c)):
            absorbed = d.recall(
                hitting.hitting_probability(model, start, frozenset(members), absorption=True)
            )
            if len(members) == 1:
                terms.append(absorbed * reward[members[0]])
                continue
            within = stationary_on(model, members).mean(
                reward, f"r_{{{model.tag(members)}}}", "the mean within the class"
            )
            terms.append(absorbed * d.recall(within))
        reason = "Weight the stationary mean of each closed class by its absorption probability."
        d.premise(name(label), sympy.Add(*terms), reason)
        return d.conclude("Substitute these.")

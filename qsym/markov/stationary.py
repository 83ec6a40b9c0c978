"""The stationary law of a closed class, from the balance equations."""

from __future__ import annotations

from dataclasses import dataclass

import sympy
from sympy.core.symbol import Str

from qsym.algebra.conditions import Conditions, merge, parameters
from qsym.algebra.memo import cached_property
from qsym.algebra.names import name
from qsym.formula import Derivation, Equal, Formula, Solves, Step, Steps, deferred
from qsym.markov import graph, notation
from qsym.markov.checks import conclude
from qsym.markov.law import Law
from qsym.markov.model import SHOWN_STATES, ChainModel
from qsym.markov.values.balance import EVERYWHERE, Average
from qsym.markov.values.base import ChainValue, terms_in, written
from qsym.markov.values.packing import Packed, Weights, pack

ONE = sympy.S.One
_SHOWN_TERMS = 80


@dataclass(frozen=True)
class Stationary(Law):
    """The law that lives on `members`."""

    model: ChainModel
    members: graph.Class
    title: str = "Stationary law"
    given: Conditions = ()

    @property
    def note(self) -> str:  # type: ignore[override]
        period = self.model.period(self.members)
        return (
            f"The period is {period}: these are long-run shares of time, not limits."
            if period > 1
            else ""
        )

    @cached_property
    def conditions(self) -> Conditions:
        """If sure transitions lead from everywhere to one state, no value splits the chain."""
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

    def share(self, label: str, above: Weights, below: Weights | None = None) -> Average:
        """Σ above·π over Σ below·π (by default 1), as a special object."""

        def packed(weights: Weights) -> Packed:
            return pack({self._places[i]: x for i, x in weights.items() if i in self._places})

        whole = EVERYWHERE if below is None else packed(below)
        return Average(Str(label), self._rates, packed(above), whole, self.model.constraints)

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
            page = Derivation(title, self.conditions)
            if i not in self._places:
                self.model.write_matrix(page)
                closed = self.model.listed(self.members)
                page.premise(label, 0, f"The state lies outside the closed class {closed}.")
            elif self.solve(page):
                page.derive(label, page.resolve(label), "Read off the state's probability.")
            else:
                conclude(page, self.pi(i), self.share(label, {i: ONE}), "the equations")
            return page

        return deferred(self.pi(i), self.value(label, {i: ONE}), title, self.conditions, derive)

    def steps(self) -> Steps:
        page = Derivation(self.title, self.conditions)
        return Steps(page.steps) if self.solve(page) else self.entry(self.members[0]).steps

    def mean(self, reward: Weights, label: str, title: str) -> Formula:
        reason = "Weight each state by its probability."
        return self.quotient(
            reward, None, label, title, reason, notation.over_law(notation.of_state("r"))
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
        """Σ above·π over Σ below·π. `general` states it for a chain too large to spell it out."""
        conditions = merge(self.conditions, parameters(*set(above.values())))
        lhs = name(called) if isinstance(called, str) else called
        label = called if isinstance(called, str) else "mean"

        def derive() -> Derivation:
            page = Derivation(title, conditions)
            if self.solve(page):
                top, bottom = (
                    sum(x * self.pi(i) for i, x in weights.items() if i in self._places)
                    for weights in (above, below or {})
                )
                page.premise(lhs, top / bottom if below else top, reason)
                page.derive(
                    lhs, written(self.value(label, above, below)), "Put in the stationary law."
                )
            else:
                page.premise(lhs, general, reason)
                conclude(page, lhs, self.share(label, above, below), "the equations")
            return page

        return deferred(lhs, self.value(label, above, below), title, conditions, derive)

    def begin(self, page: Derivation) -> None:
        """The steps that say what the chain is."""
        self.model.write_matrix(page)

    def write_balance(self, page: Derivation) -> Step:
        """Flow out of each state equals flow into it."""
        model = self.model
        reason = "In the steady state, the flow out of each state equals that into it."
        if model.discrete:
            reason = "A stationary law is the same after one step: $pi = pi P$."
        outflows = [model.outflow(j) * self.pi(j) for j in self.members]
        return page.premise(outflows, model.inflows(self.members, self.pi), reason)

    def solve(self, page: Derivation, briefly: bool = False) -> bool:
        """Write the equations, and if it is short (then True) their whole solution."""
        model, pis = self.model, [self.pi(i) for i in self.members[: SHOWN_STATES + 1]]
        self.begin(page)
        if len(self.members) == model.size:
            unique = "the chain is irreducible, so there is exactly one solution"
        else:
            unique = f"they vanish outside the closed class {model.listed(self.members)}"
        unique = f"The probabilities sum to 1; {unique}."
        if len(self.members) == 1:
            page.premise(pis[0], 1, unique)
            return True
        if briefly or len(self.members) > SHOWN_STATES:
            self._write_general_balance(page)
            page.premise(notation.over_law(), 1, unique)
            return False
        balance = self.write_balance(page)
        total = page.premise(sympy.Add(*pis), 1, unique)
        first = {self.members[0]: ONE}
        law = [self.value("", {i: ONE}) for i in self.members]
        if any(x.has(ChainValue) for x in law) or sum(map(terms_in, law)) > _SHOWN_TERMS:
            return False
        multiples = [written(self.value("", {i: ONE}, first)) * pis[0] for i in self.members[1:]]
        reason = f"Solve the balance equations in terms of ${pis[0].name}$."
        page.derive(pis[1:], multiples, reason, Solves(balance))
        page.derive(pis[0], law[0], "Put these into the sum.", Equal(total.lhs, 1))
        page.derive(pis[1:], law[1:], "That gives the others.")
        return True

    def _write_general_balance(self, page: Derivation) -> None:
        model, i, j = self.model, notation.ANY, notation.OTHER
        count = f"each of the {len(self.members):,} states"
        reason = f"For {count}, the flow out (at the rate $nu_j$) equals the flow in."
        if model.discrete:
            reason = f"A step leaves the probability of {count} as it is."
        outflow = notation.outflow(model, j) * notation.of_state("pi", j)
        page.premise(outflow, notation.over_law(notation.transition(model, i, j)), reason)

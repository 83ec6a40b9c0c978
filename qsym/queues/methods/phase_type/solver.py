"""The measures of a finite queue, as sums over the stationary law of its chain."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy

from qsym.algebra.memo import cached_property
from qsym.algebra.names import name
from qsym.distributions import Distribution, phase_type
from qsym.errors import NoClosedForm
from qsym.formula import Derivation, Formula
from qsym.markov.model import SHOWN_STATES
from qsym.markov.notation import of_state, over_law
from qsym.markov.stationary import Stationary
from qsym.markov.values.packing import Weights
from qsym.queues import solver as names
from qsym.queues.measures import Trait, having
from qsym.queues.methods.phase_type import times
from qsym.queues.methods.phase_type.counts import Number
from qsym.queues.methods.phase_type.states import Clocks, PhaseQueue, State, chain_of
from qsym.queues.model import IN_ORDER, QueueModel
from qsym.queues.solver import Rank, Solver

_N, _A = of_state("n"), of_state("a")
_RATE = "$a_i$ is the rate of arrivals in state $i$"
_Total = tuple[Weights, sympy.Expr]
"""A sum over the stationary law: its weights, and how it is written for any chain."""


@dataclass(frozen=True, kw_only=True)
class QueueLaw(Stationary):
    """The stationary law of a queue's chain."""

    queue: PhaseQueue

    def begin(self, page: Derivation) -> None:
        parts = ["the number present"]
        described = (
            (self.queue.arrivals, "A", "An interarrival time", "the phase of each source"),
            (self.queue.service, "S", "A service", "the phases of the services under way"),
        )
        for clocks, letter, what, part in described:
            parts += [part] * (clocks.count > 1)
            if 1 < clocks.count <= SHOWN_STATES:
                page.premise(
                    [name(f"alpha_{{{letter}}}"), name(f"T_{{{letter}}}")],
                    [sympy.Matrix([clocks.phases.initial]), clocks.phases.generator],
                    f"{what} has the start law $alpha_{letter}$ and the rates $T_{letter}$.",
                )
        reason = f"A state is {', then '.join(parts)}: this makes a Markov chain."
        page.premise('"number of states"', self.model.size, reason)
        super().begin(page)


class PhaseSolver(Solver):
    """The order of service changes no mean, as long as it does not look at service times."""

    rank = Rank.FINITE_CHAIN
    offers = (
        *(m for m in having(Trait.OF_NUMBER | Trait.COMMON) if m != "prob_abandon"),
        "busy_period",
    )
    disciplines = (*IN_ORDER, "PS")

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return not model.is_open_ended and all(map(phase_type, (model.arrivals, model.service)))

    @cached_property
    def queue(self) -> PhaseQueue:
        model = self.model
        counts = model.servers, model.capacity, model.population
        if symbols := sympy.Tuple(*counts).free_symbols:
            raise NoClosedForm(
                "With phases, the chain is built state by state, so it needs numbers for "
                f"{', '.join(sorted(map(str, symbols)))}."
            )
        arrivals, service = phase_type(model.arrivals), phase_type(model.service)
        assert arrivals and service
        return PhaseQueue(
            Clocks(arrivals, "an interarrival time"),
            Clocks(service, "a service time"),
            int(min(counts)),
            int(min(counts[1:])),
            None if model.population is sympy.oo else int(model.population),
            model.discipline == "PS",
        )

    @cached_property
    def _chain(self) -> tuple[QueueLaw, Sequence[State]]:
        queue = self.queue
        chain, states = chain_of(
            [queue.empty()], queue.transitions, self.model.conditions, queue.label
        )
        return QueueLaw(chain, chain.closed_classes[0], queue=queue), states

    def _weights(self, of: Callable[[State], sympy.Expr | int]) -> Weights:
        found = {i: sympy.S(of(state)) for i, state in enumerate(self._chain[1])}
        return {i: x for i, x in found.items() if x != 0}

    @cached_property
    def _arrivals(self) -> _Total:
        def rate(state: State) -> sympy.Expr:
            return sympy.expand(sum(rate for _, rate in self.queue.arriving(state)))

        return self._weights(rate), over_law(_A)

    def _finding(self, present: range, where: str) -> _Total:
        """The rate of the arrivals who find so many present."""
        states, rates = self._chain[1], self._arrivals[0].items()
        return {i: x for i, x in rates if states[i].present in present}, over_law(_A, where)

    @cached_property
    def _accepted(self) -> _Total:
        return self._finding(range(self.queue.capacity), f"n_i < {self.queue.capacity}")

    @cached_property
    def _present(self) -> _Total:
        return self._weights(lambda s: s.present), over_law(_N)

    @cached_property
    def _waiting(self) -> _Total:
        c = self.queue.servers
        return self._weights(lambda s: max(s.present - c, 0)), over_law(_N - c, f"n_i > {c}")

    def _mean(
        self, label: str, title: str, reason: str, above: _Total, below: _Total | None = None
    ) -> Formula:
        weights, general = below or (None, 1)
        return self._chain[0].quotient(above[0], weights, label, title, reason, above[1] / general)

    def mean_number(self) -> Formula:
        reason = "Weight the number $n_i$ present in each state by the state's probability."
        return self._mean(names.MEAN_NUMBER, "Mean number in the system", reason, self._present)

    def mean_queue_length(self) -> Formula:
        reason = "Of the $n_i$ present in a state, those beyond the servers wait."
        return self._mean(names.MEAN_QUEUE_LENGTH, "Mean queue length", reason, self._waiting)

    def throughput(self) -> Formula:
        reason = f"All who find room are served; {_RATE}."
        return self._mean(names.THROUGHPUT, "Throughput", reason, self._accepted)

    def utilization(self) -> Formula:
        busy = self._weights(lambda s: min(s.present, self.queue.servers) / self.model.servers)
        reason = "Weight the share $b_i$ of the servers that is busy in each state."
        return self._mean(names.UTILIZATION, "Utilization", reason, (busy, over_law(of_state("b"))))

    def prob_empty(self) -> Formula:
        empty = self._weights(lambda s: int(s.present == 0)), over_law(where="n_i = 0")
        reason = "Add up the states in which the number $n_i$ present is 0."
        return self._mean("p_0", "Probability of the empty system", reason, empty)

    def mean_sojourn(self) -> Formula:
        reason = f"Little's law, with the rate of those who find room; {_RATE}."
        parts = self._present, self._accepted
        return self._mean(names.MEAN_SOJOURN, "Mean sojourn time", reason, *parts)

    def mean_wait(self) -> Formula:
        reason = f"Little's law for the queue, with the rate of those who find room; {_RATE}."
        parts = self._waiting, self._accepted
        return self._mean(names.MEAN_WAIT, "Mean waiting time", reason, *parts)

    def prob_block(self) -> Formula:
        full = self.queue.capacity
        blocked = self._finding(range(full, full + 1), f"n_i = {full}")
        reason = f"The share of the arrivals that comes when the system is full; {_RATE}."
        return self._mean(names.PROB_BLOCK, "Blocking probability", reason, blocked, self._arrivals)

    def prob_wait(self) -> Formula:
        self._needs(*IN_ORDER)
        servers, full = self.queue.servers, self.queue.capacity
        late = self._finding(range(servers, full), f"{servers} <= n_i < {full}")
        reason = f"Of those who find room, the share that finds every server busy; {_RATE}."
        return self._mean(names.PROB_WAIT, "Probability of waiting", reason, late, self._accepted)

    def _needs(self, *disciplines: str) -> None:
        if self.model.discipline not in disciplines:
            raise NoClosedForm(
                f"For a finite queue with phases, qsym has this measure only under "
                f"{' or '.join(disciplines)}. Ask for the means instead."
            )

    def number(self) -> Distribution:
        law, states = self._chain
        return Number(law, [state.present for state in states])

    def number_at_arrivals(self) -> Distribution:
        law, states = self._chain
        return Number(law, [state.present for state in states], self._arrivals[0])

    def wait(self) -> Distribution:
        self._needs("FCFS")
        return times.tagged_time(self.queue, *self._chain, self._accepted[0], served=False)

    def sojourn(self) -> Distribution:
        self._needs("FCFS")
        return times.tagged_time(self.queue, *self._chain, self._accepted[0], served=True)

    def busy_period(self) -> Distribution:
        return times.busy_period(self.queue, *self._chain)

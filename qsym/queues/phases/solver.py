"""The measures of a finite queue, as sums over the stationary law of its chain."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy

from qsym.algebra.names import function, name
from qsym.distributions import Distribution, phase_type
from qsym.errors import NoClosedForm
from qsym.formula import Derivation, Formula
from qsym.markov.model import SHOWN_STATES, Weights
from qsym.markov.stationary import Stationary, summed
from qsym.queues import solver as names
from qsym.queues.model import QueueModel
from qsym.queues.phases import laws
from qsym.queues.phases.states import Clocks, PhaseQueue, State, chain_of
from qsym.queues.solver import Solver

_I = name("{i}")
_N, _A = function("n_{#}")(_I), function("a_{#}")(_I)
_RATE = "$a_i$ is the rate of arrivals in state $i$"


@dataclass(frozen=True)
class QueueLaw(Stationary):
    """The stationary law of a queue's chain."""

    queue: PhaseQueue | None = None

    def begin(self, page: Derivation) -> None:
        assert self.queue is not None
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


def _sum(weight: sympy.Expr, where: str = "") -> sympy.Expr:
    return summed(name(where) if where else _I, weight * function("pi_{#}")(_I))


class PhaseSolver(Solver):
    """The order of service changes no mean, as long as it does not look at service times."""

    disciplines = ("FCFS", "LCFS", "RANDOM", "PS")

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
    def _chain(self) -> tuple[QueueLaw, Any]:
        queue = self.queue
        chain, states = chain_of(
            [queue.empty()], queue.transitions, self.model.conditions, queue.label
        )
        return QueueLaw(chain, chain.closed_classes[0], queue=queue), states

    def weights(self, of: Callable[[State], Any]) -> Weights:
        found = {i: sympy.S(of(state)) for i, state in enumerate(self._chain[1])}
        return {i: x for i, x in found.items() if x != 0}

    def arrivals(self, low: int = 0, high: int | None = None) -> Weights:
        """The rates of the arrivals who find at least `low` and fewer than `high` present."""
        states = self._chain[1]
        top = self.queue.capacity + 1 if high is None else high
        return {i: x for i, x in self._arrival_rates.items() if low <= states[i].present < top}

    @cached_property
    def _arrival_rates(self) -> Weights:
        return self.weights(lambda s: sympy.expand(sum(rate for _, rate in self.queue.arriving(s))))

    @cached_property
    def accepted(self) -> Weights:
        return self.arrivals(high=self.queue.capacity)

    @cached_property
    def present(self) -> Weights:
        return self.weights(lambda s: s.present)

    @cached_property
    def waiting(self) -> Weights:
        return self.weights(lambda s: max(s.present - self.queue.servers, 0))

    def _mean(
        self,
        label: str,
        title: str,
        above: Weights,
        below: Weights | None,
        reason: str,
        general: sympy.Expr,
    ) -> Formula:
        return self._chain[0].quotient(above, below, label, title, reason, general)

    def mean_number(self) -> Formula:
        reason = "Weight the number $n_i$ present in each state by the state's probability."
        return self._mean(
            names.MEAN_NUMBER, "Mean number in the system", self.present, None, reason, _sum(_N)
        )

    @property
    def _in_queue(self) -> sympy.Expr:
        return _sum(_N - self.queue.servers, f"n_i > {self.queue.servers}")

    @property
    def _entering(self) -> sympy.Expr:
        return _sum(_A, f"n_i < {self.queue.capacity}")

    def mean_queue_length(self) -> Formula:
        reason = "Of the $n_i$ present in a state, those beyond the servers wait."
        return self._mean(
            names.MEAN_QUEUE_LENGTH, "Mean queue length", self.waiting, None, reason, self._in_queue
        )

    def throughput(self) -> Formula:
        reason = f"All who find room are served; {_RATE}."
        return self._mean(
            names.THROUGHPUT, "Throughput", self.accepted, None, reason, self._entering
        )

    def utilization(self) -> Formula:
        servers = 1 if self.model.servers is sympy.oo else self.model.servers
        busy = self.weights(lambda s: sympy.Rational(min(s.present, self.queue.servers), servers))
        reason = "Weight the share $b_i$ of the servers that is busy in each state."
        return self._mean(
            names.UTILIZATION, "Utilization", busy, None, reason, _sum(function("b_{#}")(_I))
        )

    def mean_sojourn(self) -> Formula:
        reason = f"Little's law, with the rate of those who find room; {_RATE}."
        return self._mean(
            names.MEAN_SOJOURN,
            "Mean sojourn time",
            self.present,
            self.accepted,
            reason,
            _sum(_N) / self._entering,
        )

    def mean_wait(self) -> Formula:
        reason = f"Little's law for the queue, with the rate of those who find room; {_RATE}."
        return self._mean(
            names.MEAN_WAIT,
            "Mean waiting time",
            self.waiting,
            self.accepted,
            reason,
            self._in_queue / self._entering,
        )

    def prob_block(self) -> Formula:
        full = self.queue.capacity
        reason = f"The share of the arrivals that comes when the system is full; {_RATE}."
        general = _sum(_A, f"n_i = {full}") / _sum(_A)
        return self._mean(
            names.PROB_BLOCK,
            "Blocking probability",
            self.arrivals(full),
            self.arrivals(),
            reason,
            general,
        )

    def prob_wait(self) -> Formula:
        self._needs("FCFS", "LCFS", "RANDOM")
        servers, full = self.queue.servers, self.queue.capacity
        reason = f"Of those who find room, the share that finds every server busy; {_RATE}."
        general = _sum(_A, f"{servers} <= n_i < {full}") / self._entering
        return self._mean(
            names.PROB_WAIT,
            "Probability of waiting",
            self.arrivals(servers, full),
            self.accepted,
            reason,
            general,
        )

    def _needs(self, *disciplines: str) -> None:
        if self.model.discipline not in disciplines:
            raise NoClosedForm(
                f"For a finite queue with phases, qsym has this measure only under "
                f"{' or '.join(disciplines)}. Ask for the means instead."
            )

    def number(self) -> Distribution:
        law, states = self._chain
        return laws.Number(law, [state.present for state in states], self.queue.capacity)

    def wait(self) -> Distribution:
        self._needs("FCFS")
        return laws.tagged_time(self.queue, *self._chain, self.accepted, served=False)

    def sojourn(self) -> Distribution:
        self._needs("FCFS")
        return laws.tagged_time(self.queue, *self._chain, self.accepted, served=True)

    def busy_period(self) -> Distribution:
        return laws.busy_period(self.queue, *self._chain)

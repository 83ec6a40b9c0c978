"""The measures of a finite queue, from the stationary distribution of its chain.

The means and the number are sums over that distribution. The wait, the sojourn and the busy period
are first-passage times.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import sympy

from qsym.algebra.exact import exact
from qsym.algebra.memo import cached_property
from qsym.algebra.names import name
from qsym.distributions import Derived, Deterministic, Distribution, phase_type
from qsym.errors import NoClosedForm
from qsym.formula import Derivation, Formula, deferred
from qsym.markov import little
from qsym.markov.checks import SolvesSystem
from qsym.markov.model import SHOWN_STATES, ChainModel
from qsym.markov.notation import of_state, stationary_sum
from qsym.markov.passage import Passage
from qsym.markov.stationary import Stationary
from qsym.markov.values.base import written
from qsym.markov.values.packing import Weights
from qsym.queues import measures
from qsym.queues.measures import QueueMeasure
from qsym.queues.methods.phase_type.states import PhaseProcess, PhaseQueue, PhaseState, chain_of
from qsym.queues.model import IN_ORDER, QueueModel
from qsym.queues.solver import Rank, Solver

_N, _A = of_state("n"), of_state("a")
_RATE = "$a_i$ is the arrival rate in state $i$"
_Total = tuple[Weights, sympy.Expr]
"""A sum over the stationary distribution: its weights, and how it is written for any chain."""
_EVENTS = {"pmf": ("=", int.__eq__), "cdf": ("<=", int.__le__), "sf": (">", int.__gt__)}
ZERO, ONE = sympy.S.Zero, sympy.S.One


@dataclass(frozen=True, kw_only=True)
class QueueStationary(Stationary):
    """The stationary distribution of a queue's chain."""

    queue: PhaseQueue

    def begin(self, d: Derivation) -> None:
        parts = ["the number present"]
        described = (
            (self.queue.arrivals, "A", "An interarrival time", "the phase of each source"),
            (self.queue.service, "S", "A service", "the phases of the services under way"),
        )
        for process, letter, what, part in described:
            parts += [part] * (process.count > 1)
            if 1 < process.count <= SHOWN_STATES:
                d.premise(
                    [name(f"alpha_{{{letter}}}"), name(f"T_{{{letter}}}")],
                    [sympy.Matrix([process.phases.initial]), process.phases.generator],
                    f"{what} has the initial distribution $alpha_{letter}$ and the subgenerator "
                    f"$T_{letter}$.",
                )
        reason = f"A state consists of {', then '.join(parts)}. This makes a Markov chain."
        d.premise('"number of states"', self.model.size, reason)
        super().begin(d)


class PhaseSolver(Solver):
    """The order of service changes no mean, as long as it does not look at service times."""

    rank = Rank.FINITE_CHAIN
    offers = (*measures.STANDARD, "busy_period")
    disciplines = (*IN_ORDER, "PS")

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return not model.is_open_ended and all(map(phase_type, model.times))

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
            PhaseProcess(arrivals, "an interarrival time"),
            PhaseProcess(service, "a service time"),
            int(min(counts)),
            int(min(counts[1:])),
            None if model.population is sympy.oo else int(model.population),
            model.discipline == "PS",
        )

    @cached_property
    def _chain(self) -> tuple[QueueStationary, Sequence[PhaseState]]:
        queue = self.queue
        chain, states = chain_of(
            [queue.empty()], queue.transitions, self.model.conditions, queue.label
        )
        return QueueStationary(chain, chain.closed_classes[0], queue=queue), states

    def _weights(self, of: Callable[[PhaseState], sympy.Expr | int]) -> Weights:
        found = {i: sympy.S(of(state)) for i, state in enumerate(self._chain[1])}
        return {i: x for i, x in found.items() if x != 0}

    @cached_property
    def _arrivals(self) -> _Total:
        def rate(state: PhaseState) -> sympy.Expr:
            return sympy.expand(sum(rate for _, rate in self.queue.arriving(state)))

        return self._weights(rate), stationary_sum(_A)

    def _finding(self, present: range, where: str) -> _Total:
        """The rate of the arrivals who find so many present."""
        states, rates = self._chain[1], self._arrivals[0].items()
        return {i: x for i, x in rates if states[i].present in present}, stationary_sum(_A, where)

    @cached_property
    def _accepted(self) -> _Total:
        return self._finding(range(self.queue.capacity), f"n_i < {self.queue.capacity}")

    @cached_property
    def _present(self) -> _Total:
        return self._weights(lambda s: s.present), stationary_sum(_N)

    @cached_property
    def _waiting(self) -> _Total:
        c = self.queue.servers
        return self._weights(lambda s: max(s.present - c, 0)), stationary_sum(_N - c, f"n_i > {c}")

    def _mean(
        self, measure: QueueMeasure, reason: str, above: _Total, below: _Total | None = None
    ) -> Formula:
        weights, general = below or (None, 1)
        words = measure.symbol, measure.title, reason
        return self._chain[0].quotient(above[0], weights, *words, above[1] / general)

    def mean_number(self) -> Formula:
        reason = "Weight the number $n_i$ present in each state by the state's probability."
        return self._mean(measures.MEAN_NUMBER, reason, self._present)

    def mean_queue_length(self) -> Formula:
        reason = "Of the $n_i$ present in a state, those beyond the servers wait."
        return self._mean(measures.MEAN_QUEUE_LENGTH, reason, self._waiting)

    def throughput(self) -> Formula:
        reason = f"All accepted arrivals are served; {_RATE}."
        return self._mean(measures.THROUGHPUT, reason, self._accepted)

    def utilization(self) -> Formula:
        busy = self._weights(lambda s: min(s.present, self.queue.servers) / self.model.servers)
        reason = "Weight the share $b_i$ of the servers that is busy in each state."
        return self._mean(measures.UTILIZATION, reason, (busy, stationary_sum(of_state("b"))))

    def prob_empty(self) -> Formula:
        empty = self._weights(lambda s: int(s.present == 0)), stationary_sum(where="n_i = 0")
        reason = "Sum over the states in which the number $n_i$ present is 0."
        return self._mean(replace(measures.PROB_EMPTY, symbol="p_0"), reason, empty)

    def mean_sojourn(self) -> Formula:
        return self._by_little(measures.MEAN_SOJOURN, little.sojourn, self._present)

    def mean_wait(self) -> Formula:
        return self._by_little(measures.MEAN_WAIT, little.wait, self._waiting)

    def _by_little(
        self, time: QueueMeasure, relation: little.MeanRelation, count: _Total
    ) -> Formula:
        (rates, rate), (weights, number) = self._accepted, count
        reason = f"{relation.reason} Only accepted arrivals count; {_RATE}."
        words = time.symbol, time.title, reason
        return self._chain[0].quotient(weights, rates, *words, relation(number, rate))

    def prob_block(self) -> Formula:
        full = self.queue.capacity
        blocked = self._finding(range(full, full + 1), f"n_i = {full}")
        reason = f"The fraction of the arrivals who find the system full; {_RATE}."
        return self._mean(measures.PROB_BLOCK, reason, blocked, self._arrivals)

    def prob_wait(self) -> Formula:
        self._needs(*IN_ORDER)
        servers, full = self.queue.servers, self.queue.capacity
        late = self._finding(range(servers, full), f"{servers} <= n_i < {full}")
        reason = f"The fraction of the accepted arrivals who find every server busy; {_RATE}."
        return self._mean(measures.PROB_WAIT, reason, late, self._accepted)

    def _needs(self, *disciplines: str) -> None:
        if self.model.discipline not in disciplines:
            raise NoClosedForm(
                f"For a finite queue with phases, qsym has this measure only under "
                f"{' or '.join(disciplines)}. Ask for the means instead."
            )

    def number(self) -> Distribution:
        stationary, states = self._chain
        return FiniteNumber(stationary, [state.present for state in states])

    def number_at_arrivals(self) -> Distribution:
        stationary, states = self._chain
        return FiniteNumber(stationary, [state.present for state in states], self._arrivals[0])

    def wait(self) -> Distribution:
        self._needs("FCFS")
        return _tagged_time(self.queue, *self._chain, self._accepted[0], served=False)

    def sojourn(self) -> Distribution:
        self._needs("FCFS")
        return _tagged_time(self.queue, *self._chain, self._accepted[0], served=True)

    def busy_period(self) -> Distribution:
        return _busy_period(self.queue, *self._chain)


class FiniteNumber(Derived):
    """The number over time or, given the arrival `rates` of the states, as arrivals find it."""

    def __init__(
        self, stationary: Stationary, present: Sequence[int], rates: Weights | None = None
    ) -> None:
        self._stationary, self._present, self._rates = stationary, present, rates
        self._each = "" if rates is None else ", each weighted by its arrival rate $a_i$"
        measure = measures.NUMBER_AT_ARRIVALS if rates else measures.NUMBER
        sources: dict[str, Any] = {role: partial(self._cases, role) for role in _EVENTS}
        sources |= {"moment": self._power, "pgf": self._generating}
        super().__init__(measure.symbol, measure.title, stationary.conditions, **sources)

    def __reduce__(self) -> tuple[Any, ...]:
        return FiniteNumber, (self._stationary, self._present, self._rates)

    def _weights(self, of: Callable[[int], Any]) -> Weights:
        rates = self._rates or dict.fromkeys(range(len(self._present)), ONE)
        weights = {i: of(self._present[i]) * rate for i, rate in rates.items()}
        return {i: x for i, x in weights.items() if x != 0}

    def _event(self, role: str, n: int) -> Weights:
        return self._weights(lambda present: int(_EVENTS[role][1](present, n)))

    def _written(self, weight: sympy.Expr = ONE, where: str = "") -> sympy.Expr:
        if self._rates is None:
            return stationary_sum(weight, where)
        return stationary_sum(weight * of_state("a"), where) / stationary_sum(of_state("a"))

    def _at(self, role: str, argument: Any) -> Formula:
        if role not in _EVENTS or not exact(argument).is_Integer:
            return super()._at(role, argument)
        n = int(exact(argument))
        event, title = f"{_EVENTS[role][0]} {n}", f"Distribution of {self._subject}"
        reason = (
            f"Sum over the states whose number $n_i$ of customers is in this range{self._each}."
        )
        label, general = f"P({self._label} {event})", self._written(where=f"n_i {event}")
        return self._stationary.quotient(
            self._event(role, n), self._rates, label, title, reason, general
        )

    def _cases(self, role: str, n: sympy.Symbol) -> Formula:
        stationary, most = self._stationary, max(self._present)
        title = f"Distribution of {self._subject}"
        counts = range(most + (role == "pmf"))
        labels = [f"P({self._label} {_EVENTS[role][0]} {k})" for k in counts]
        events = [(labels[k], self._event(role, k), self._rates) for k in counts]
        lhs, values = self._name(role, n), [stationary.value(*event) for event in events]

        def cases(values: Sequence[sympy.Expr]) -> sympy.Expr:
            pairs = ((value, sympy.Eq(n, k)) for k, value in enumerate(values))
            return sympy.Piecewise(*pairs, (int(role == "cdf"), True))

        def derive() -> Derivation:
            d = Derivation(title, stationary.conditions)
            stationary.solve(d)
            check = SolvesSystem(tuple(stationary.share(*event) for event in events))
            reason = f"Solve, and sum over the states with each number of customers{self._each}."
            d.derive(labels, list(map(written, values)), reason, check)
            d.premise(lhs, cases(list(map(name, labels))), f"The system holds at most {most}.")
            return d

        return deferred(lhs, cases(values), title, stationary.conditions, derive)

    def _mean(self, called: str | sympy.Expr, what: str, of: Callable[[Any], Any]) -> Formula:
        title, reason = f"{what} of {self._subject}", f"Sum over the states{self._each}."
        general = self._written(of(of_state("n")))
        return self._stationary.quotient(
            self._weights(of), self._rates, called, title, reason, general
        )

    def _power(self, k: int) -> Formula:
        return self._mean(self._name("moment", sympy.Integer(k)).name, "A moment", lambda n: n**k)

    def _generating(self, z: sympy.Symbol) -> Formula:
        return self._mean(self._name("pgf", z), "Generating function", lambda n: z**n)


@dataclass(frozen=True, kw_only=True)
class _FromArrival(Passage):
    """A passage that starts just after an arrival. `flows` are the rates into each start."""

    queue_stationary: Stationary
    flows: dict[int, Weights]
    total: Weights
    reason: str

    @property
    def _shows_start(self) -> bool:
        return 1 < len(self.flows) <= 3 * SHOWN_STATES

    def begin(self, d: Derivation) -> None:
        stationary = self.queue_stationary
        stationary.solve(d, briefly=True)
        if self._shows_start:
            labels = {k: _start_label(self.model, k) for k in self.flows}
            shares = tuple(
                stationary.share(labels[k], flow, self.total) for k, flow in self.flows.items()
            )
            values = list(map(written, shares))
            d.derive(list(labels.values()), values, self.reason, SolvesSystem(shares))
        if self.model is not stationary.model:
            super().begin(d)

    def start_name(self, i: int) -> sympy.Expr:
        return name(_start_label(self.model, i)) if self._shows_start else self.start[i]


def _start_label(chain: ChainModel, k: int) -> str:
    return f"a_{{{chain.tags[k]}}}"


def _passage(
    stationary: Stationary,
    chain: ChainModel,
    flows: dict[int, Weights],
    target: frozenset[int],
    **words: str,
) -> Distribution:
    """`words` are the passage's label and subject, and the reason for its start."""
    total: Weights = {}
    for flow in flows.values():
        total |= {i: sympy.expand(total.get(i, ZERO) + rate) for i, rate in flow.items()}
    probabilities = {
        k: stationary.value(_start_label(chain, k), flow, total) for k, flow in flows.items()
    }
    start = {k: x if len(flows) > 1 else ONE for k, x in probabilities.items() if x != 0}
    return _FromArrival(
        chain,
        start,
        target,
        stationary.conditions,
        queue_stationary=stationary,
        flows=flows,
        total=total,
        **words,
    ).distribution()


def _add(flows: dict[Any, Weights], key: Any, i: int, rate: sympy.Expr) -> None:
    flow = flows.setdefault(key, {})
    flow[i] = flow.get(i, ZERO) + rate


def _tagged_time(
    queue: PhaseQueue,
    stationary: Stationary,
    states: Sequence[PhaseState],
    accepted: Weights,
    served: bool,
) -> Distribution:
    """The wait of a customer who finds room or, if `served`, the sojourn."""
    service, end = queue.service, "end"
    if not served and queue.capacity == queue.servers:
        return Deterministic(0)
    entering: dict[Hashable, sympy.Expr] = {end: ONE}
    if served:
        entering = {("served", k): probability for k, probability in service.initial.items()}

    def moves(state: Any) -> Iterator[tuple[Hashable, sympy.Expr]]:
        if state == end:
            return
        ahead, busy = state
        if ahead == "served":
            yield from ((("served", k), rate) for k, rate in service.onward[busy].items())
            yield end, service.exits[busy]
            return
        yield from (((ahead, after), rate) for after, rate in service.advance(busy))
        if ahead:
            yield from (((ahead - 1, after), rate) for after, rate in service.restart(busy))
        for _, rate in () if ahead else service.finish(busy):
            yield from ((after, rate * probability) for after, probability in entering.items())

    found: dict[Hashable, Weights] = {}
    for i, rate in accepted.items():
        ahead = states[i].present - queue.servers
        starts = entering if ahead < 0 else {(ahead, states[i].serving): ONE}
        for state, probability in starts.items():
            _add(found, state, i, rate * probability)
    chain, own = chain_of(found, moves, stationary.conditions, partial(_label, service))
    reason = (
        "Follow an accepted arrival by the number waiting ahead and the phases in service. This "
        "is the initial distribution of that chain."
    )
    label, subject = ("T", "the sojourn time") if served else ("W", "the waiting time")
    flows, target = dict(enumerate(found.values())), frozenset([own.index(end)])
    return _passage(stationary, chain, flows, target, label=label, subject=subject, reason=reason)


def _label(service: PhaseProcess, state: Any) -> Hashable:
    if isinstance(state, str):
        return state
    ahead, busy = state
    phases = (busy,) if ahead == "served" else busy
    return (ahead, service.label(phases)) if service.count > 1 else ahead


def _busy_period(
    queue: PhaseQueue, stationary: Stationary, states: Sequence[PhaseState]
) -> Distribution:
    """From an arrival to the empty system until it is empty again."""
    places = {state: i for i, state in enumerate(states)}
    empty = [i for i, state in enumerate(states) if state.present == 0]
    flows: dict[int, Weights] = {}
    for i in empty:
        for state, rate in queue.arriving(states[i]):
            _add(flows, places[state], i, rate)
    reason = "An arrival to the empty system starts the busy period in one of these states."
    words = {"label": "B", "subject": "the busy period", "reason": reason}
    return _passage(stationary, stationary.model, flows, frozenset(empty), **words)

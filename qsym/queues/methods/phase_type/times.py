"""The wait, the sojourn and the busy period of a finite queue, as first-passage times."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import sympy

from qsym.algebra.names import name
from qsym.distributions import Deterministic, Distribution
from qsym.formula import Derivation
from qsym.markov.checks import SolvesSystem
from qsym.markov.model import SHOWN_STATES, ChainModel
from qsym.markov.passage import Passage
from qsym.markov.stationary import Stationary
from qsym.markov.values.base import written
from qsym.markov.values.packing import Weights
from qsym.queues.methods.phase_type.states import PhaseProcess, PhaseQueue, PhaseState, chain_of

ZERO, ONE = sympy.S.Zero, sympy.S.One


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


def tagged_time(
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


def busy_period(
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

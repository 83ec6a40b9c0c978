"""The laws of a finite queue: of the number present, and of times, as passages of a chain."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import sympy

from qsym.algebra.exact import exact
from qsym.algebra.names import function, name
from qsym.distributions import Derived, Deterministic, Distribution
from qsym.formula import Derivation, Formula, deferred
from qsym.markov.checks import PutBack
from qsym.markov.model import SHOWN_STATES, Weights
from qsym.markov.passage import Passage
from qsym.markov.stationary import Stationary, summed
from qsym.markov.values.base import written
from qsym.queues.phases.states import Clocks, PhaseQueue, State, chain_of

ZERO, ONE = sympy.S.Zero, sympy.S.One
_I = name("{i}")
_PI, _N = function("pi_{#}")(_I), function("n_{#}")(_I)
_EVENTS = {"pmf": ("=", int.__eq__), "cdf": ("<=", int.__le__), "sf": (">", int.__gt__)}


class Number(Derived):
    """The number in the system: each of its measures is one sum over the stationary law."""

    def __init__(self, law: Stationary, present: Sequence[int], capacity: int) -> None:
        self._law, self._present, self._capacity = law, present, capacity
        sources: dict[str, Any] = {role: partial(self._cases, role) for role in _EVENTS}
        super().__init__(
            "N",
            "the number in the system",
            law.conditions,
            moment=self._power,
            pgf=self._generating,
            **sources,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Number, (self._law, self._present, self._capacity)

    def _event(self, role: str, n: int) -> Weights:
        return {i: ONE for i, present in enumerate(self._present) if _EVENTS[role][1](present, n)}

    def _at(self, role: str, argument: Any) -> Formula:
        if role not in _EVENTS or not exact(argument).is_Integer:
            return super()._at(role, argument)
        n = int(exact(argument))
        event = f"{_EVENTS[role][0]} {n}"
        reason = "Add up the states with such a number $n_i$ present."
        general = summed(name(f"n_i {event}"), _PI)
        return self._law.quotient(
            self._event(role, n),
            None,
            f"P(N {event})",
            "Law of the number in the system",
            reason,
            general,
        )

    def _cases(self, role: str, n: sympy.Symbol) -> Formula:
        law, title, sign = self._law, "Law of the number in the system", _EVENTS[role][0]
        counts = range(self._capacity + (role == "pmf"))
        labels = [f"P(N {sign} {k})" for k in counts]
        events = [self._event(role, k) for k in counts]

        def cases(values: Sequence[sympy.Expr]) -> sympy.Expr:
            pairs = ((value, sympy.Eq(n, k)) for k, value in enumerate(values))
            return sympy.Piecewise(*pairs, (int(role == "cdf"), True))

        lhs = function(f"P(N {sign} #)")(n)
        values = [law.value(label, event) for label, event in zip(labels, events, strict=True)]

        def derive() -> Derivation:
            page = Derivation(title, law.conditions)
            law.solve(page)
            check = PutBack(tuple(map(law.share, labels, events)))
            reason = "Solve, and add up the states by the number present."
            page.derive(labels, list(map(written, values)), reason, check)
            page.premise(
                lhs, cases(list(map(name, labels))), f"There is room for {self._capacity}."
            )
            return page

        return deferred(lhs, cases(values), title, law.conditions, derive)

    def _power(self, k: int) -> Formula:
        weights = {i: sympy.Integer(n**k) for i, n in enumerate(self._present) if n}
        label, reason = self._name("moment", sympy.Integer(k)).name, "Sum over the states."
        return self._law.quotient(
            weights,
            None,
            label,
            "A moment of the number in the system",
            reason,
            summed(_I, _N**k * _PI),
        )

    def _generating(self, z: sympy.Symbol) -> Formula:
        weights = {i: z**n for i, n in enumerate(self._present)}
        title = "Generating function of the number in the system"
        return self._law.quotient(
            weights,
            None,
            self._name("pgf", z),
            title,
            "Sum over the states.",
            summed(_I, z**_N * _PI),
        )


@dataclass(frozen=True)
class _FromArrival(Passage):
    """A passage that starts where an arrival leaves things. `flows` are the rates of that."""

    queue_law: Stationary | None = None
    flows: dict[int, Weights] = field(default_factory=dict)
    total: Weights = field(default_factory=dict)
    reason: str = ""

    def begin(self, page: Derivation) -> None:
        law = self.queue_law
        assert law is not None
        law.solve(page, briefly=True)
        if 1 < len(self.flows) <= 3 * SHOWN_STATES:
            labels = [f"a_{{{self.model.tags[k]}}}" for k in self.flows]
            shares = tuple(
                law.share(label, flow, self.total)
                for label, flow in zip(labels, self.flows.values(), strict=True)
            )
            page.derive(labels, list(map(written, shares)), self.reason, PutBack(shares))
        if self.model is not law.model:
            super().begin(page)

    def start_name(self, i: int) -> sympy.Expr:
        shown = 1 < len(self.flows) <= 3 * SHOWN_STATES
        return name(f"a_{{{self.model.tags[i]}}}") if shown else self.start[i]


def _passage(
    law: Stationary,
    chain: Any,
    flows: dict[int, Weights],
    total: Weights,
    target: frozenset[int],
    *words: str,
) -> Distribution:
    label, subject, reason = words
    start = {
        k: law.value(f"a_{{{chain.tags[k]}}}", flow, total) if len(flows) > 1 else ONE
        for k, flow in flows.items()
    }
    start = {k: x for k, x in start.items() if x != 0}
    return _FromArrival(
        chain, start, target, law.conditions, label, subject, law, flows, total, reason
    ).law()


def _add(flows: dict[Any, Weights], key: Any, i: int, rate: sympy.Expr) -> None:
    flow = flows.setdefault(key, {})
    flow[i] = flow.get(i, ZERO) + rate


def tagged_time(
    queue: PhaseQueue, law: Stationary, states: Sequence[State], accepted: Weights, served: bool
) -> Distribution:
    """The wait of a customer who finds room or, if `served`, the sojourn."""
    service, end = queue.service, "end"
    if not served and queue.capacity == queue.servers:
        return Deterministic(0)
    entering: dict[Hashable, sympy.Expr] = {end: ONE}
    if served:
        entering = {("served", k): chance for k, chance in service.initial.items()}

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
            yield from ((after, rate * chance) for after, chance in entering.items())

    found: dict[Hashable, Weights] = {}
    for i, rate in accepted.items():
        ahead = states[i].present - queue.servers
        for state, chance in (entering if ahead < 0 else {(ahead, states[i].serving): ONE}).items():
            _add(found, state, i, rate * chance)
    chain, own = chain_of(found, moves, law.conditions, partial(_label, service))
    reason = (
        "Follow an arrival who finds room, by the number waiting ahead and the phases in service; "
        "these are the chances of where that starts."
    )
    words = ("T", "the sojourn time") if served else ("W", "the waiting time")
    target = frozenset([own.index(end)])
    return _passage(law, chain, dict(enumerate(found.values())), accepted, target, *words, reason)


def _label(service: Clocks, state: Any) -> Hashable:
    if isinstance(state, str):
        return state
    ahead, busy = state
    return (
        (ahead, service.label((busy,) if ahead == "served" else busy))
        if service.count > 1
        else ahead
    )


def busy_period(queue: PhaseQueue, law: Stationary, states: Sequence[State]) -> Distribution:
    """From an arrival to the empty system until it is empty again."""
    places = {state: i for i, state in enumerate(states)}
    empty = [i for i, state in enumerate(states) if state.present == 0]
    flows: dict[int, Weights] = {}
    total: dict[str, Weights] = {}
    for i in empty:
        for state, rate in queue.arriving(states[i]):
            _add(flows, places[state], i, rate)
            _add(total, "all", i, rate)
    reason = "An arrival to the empty system starts it in one of these states."
    return _passage(
        law, law.model, flows, total["all"], frozenset(empty), "B", "the busy period", reason
    )

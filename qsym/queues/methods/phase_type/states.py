"""The Markov chain of a finite queue: the number present, and the phases of the running times."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from math import comb
from typing import Any, NamedTuple

import sympy

from qsym.algebra.conditions import Conditions
from qsym.algebra.proof import is_zero
from qsym.distributions import Phases
from qsym.errors import NoClosedForm, TooLarge
from qsym.markov import inputs
from qsym.markov.model import ChainModel

Busy = tuple[int, ...]
"""The phase of each running time, in ascending order."""

Moves = Iterator[tuple[Busy, sympy.Expr]]


class PhaseProcess:
    """Independent copies of one phase-type time. Phases are numbered from 1."""

    def __init__(self, phases: Phases, what: str) -> None:
        if not is_zero(sympy.Add(*phases.initial) - 1):
            raise NoClosedForm(f"The method of phases needs {what} that is never 0.")
        self.phases, self.count = phases, len(phases.initial)
        self.initial = {k: x for k, x in enumerate(phases.initial, 1) if x != 0}
        self.exits = dict(enumerate(phases.exits, 1))
        self.onward: dict[int, dict[int, sympy.Expr]] = {k: {} for k in self.exits}
        for (i, j), rate in phases.generator.todok().items():
            if i != j:
                self.onward[i + 1][j + 1] = rate

    def start(self, busy: Busy) -> Moves:
        for k, probability in self.initial.items():
            yield tuple(sorted((*busy, k))), probability

    def advance(self, busy: Busy) -> Moves:
        for k in dict.fromkeys(busy):
            for new, rate in self.onward[k].items():
                yield tuple(sorted((*_without(busy, k), new))), busy.count(k) * rate

    def finish(self, busy: Busy) -> Moves:
        for k in dict.fromkeys(busy):
            if self.exits[k] != 0:
                yield _without(busy, k), busy.count(k) * self.exits[k]

    def restart(self, busy: Busy) -> Moves:
        """A phase-type time ends, and the next starts in its initial phase."""
        for rest, rate in self.finish(busy):
            for after, probability in self.start(rest):
                yield after, rate * probability

    def label(self, busy: Busy) -> str:
        return ("" if self.count < 10 else ".").join(map(str, busy)) or "–"

    def arrangements(self, running: int) -> int:
        return comb(running + self.count - 1, running)


def _without(busy: Busy, k: int) -> Busy:
    place = busy.index(k)
    return busy[:place] + busy[place + 1 :]


class PhaseState(NamedTuple):
    present: int
    sources: Busy
    serving: Busy


class PhaseQueue:
    """The transitions of a finite queue.

    With a `population`, each idle source runs its own interarrival time. Otherwise there is one
    source, which is always running.

    If `shared`, all who are present are in service, at the servers' speed divided among them.
    """

    def __init__(
        self,
        arrivals: PhaseProcess,
        service: PhaseProcess,
        servers: int,
        capacity: int,
        population: int | None,
        shared: bool,
    ) -> None:
        self.arrivals, self.service = arrivals, service
        self.servers, self.capacity, self.population = servers, capacity, population
        self.places = capacity if shared else servers
        sizes = (
            arrivals.arrangements(1 if population is None else population - n)
            * service.arrangements(min(n, self.places))
            for n in range(capacity + 1)
        )
        if capacity > inputs.MAX_STATES or sum(sizes) > inputs.MAX_STATES:
            raise TooLarge(
                f"The chain of this queue has more than {inputs.MAX_STATES:,} states. "
                "Take fewer phases, servers or places."
            )

    def empty(self) -> PhaseState:
        """Exponential sources are all alike, so one phase stands for all of them."""
        many = self.population is not None and self.arrivals.count > 1
        return PhaseState(
            0, (min(self.arrivals.initial),) * ((self.population or 1) if many else 1), ()
        )

    def _interarrival_ends(self, state: PhaseState, blocked: bool) -> Moves:
        if self.population is None:
            return self.arrivals.restart(state.sources)
        if self.arrivals.count == 1:
            idle = self.population - state.present
            return iter([(state.sources, idle * self.arrivals.exits[1])])
        return (self.arrivals.restart if blocked else self.arrivals.finish)(state.sources)

    def arriving(self, state: PhaseState) -> Iterator[tuple[PhaseState, sympy.Expr]]:
        """The arrivals, those who are turned away included."""
        n, _, serving = state
        for sources, rate in self._interarrival_ends(state, n == self.capacity):
            if n < self.places:
                for after, probability in self.service.start(serving):
                    yield PhaseState(n + 1, sources, after), rate * probability
            else:
                yield PhaseState(min(n + 1, self.capacity), sources, serving), rate

    def transitions(self, state: PhaseState) -> Iterator[tuple[PhaseState, sympy.Expr]]:
        n, sources, serving = state
        speed = sympy.Rational(self.servers, max(self.servers, len(serving)))
        yield from self.arriving(state)
        for after, rate in self.arrivals.advance(sources):
            yield PhaseState(n, after, serving), rate
        for after, rate in self.service.advance(serving):
            yield PhaseState(n, sources, after), speed * rate
        freed = self.population is not None and self.arrivals.count > 1
        ending = self.service.restart if n > self.places else self.service.finish
        for after, rate in ending(serving):
            for idle, probability in self.arrivals.start(sources) if freed else [(sources, 1)]:
                yield PhaseState(n - 1, idle, after), speed * rate * probability

    def label(self, state: PhaseState) -> Hashable:
        """The number present, then the phases of each distribution that has several."""
        shown = ((self.arrivals, state.sources), (self.service, state.serving))
        phases = [process.label(busy) for process, busy in shown if process.count > 1]
        return (state.present, *phases) if phases else state.present


def chain_of(
    starts: Iterable[Hashable],
    rule: Callable[..., object],
    conditions: Conditions,
    label: Callable[..., Hashable],
) -> tuple[ChainModel, tuple[Any, ...]]:
    """Explore the chain of a rule. Return it with labelled states, and the states themselves."""
    states, table = inputs.explored(starts, rule, inputs.MAX_STATES)
    rows, signs = inputs.checked_rows(states, table, False, conditions, diagonal=False)
    return ChainModel(tuple(map(label, states)), rows, False, signs), states

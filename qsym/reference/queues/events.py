"""What can happen in a queue: the states of its Markov chain, and the events between them."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qsym.reference.distributions.phases import exit_rates
from qsym.reference.linear import changed
from qsym.reference.queues.model import Model, counts_of
from qsym.reference.value import NoReference

Running = tuple[int, ...]
"""How many clocks are in each phase."""


class Clocks:
    """Any number of independent copies of one time, each in one of its phases.

    A time that is not phase-type is `general`. It has a single phase, and its rate of 1 means only
    that the rates of the events at its end are their probabilities.
    """

    def __init__(self, time: Any) -> None:
        phases = time.phases()
        self.time, self.general = time, phases is None
        phases = phases or ([1.0], [[-1.0]])
        if abs(np.sum(phases[0]) - 1) > 1e-14:
            raise NoReference("A Markov chain needs phase-type times that are never 0.")
        if len(phases[0]) > 200:
            raise NoReference("A time has too many phases for a Markov chain.")
        generator = sparse.csr_array(phases[1]).toarray()
        exits = exit_rates(generator, -generator.diagonal())
        self.initial, self.exits = np.ravel(phases[0]).tolist(), exits.tolist()
        self.onward = np.maximum(generator, 0).tolist()
        self.none: Running = (0,) * len(self.initial)
        self.started = cache(self._started)
        self.advances = cache(self._advances)
        self.ends = cache(self._ends)

    def remaining(self, running: Running) -> float:
        """The mean time that is left on the clocks."""
        return float(self._mean_times @ running)

    @cached_property
    def _mean_times(self) -> np.ndarray:
        onward = np.array(self.onward)
        leaving = np.diag(onward.sum(axis=1) + self.exits)
        return np.linalg.solve(leaving - onward, np.ones(len(onward)))

    def _started(self, running: Running, wanted: int) -> list[tuple[Running, float]]:
        """Start clocks until so many run: the outcomes, with their probabilities."""
        outcomes = {running: 1.0}
        for _ in range(wanted - sum(running)):
            earlier, outcomes = outcomes, defaultdict(float)
            for before, probability in earlier.items():
                for phase, first in enumerate(self.initial):
                    if first:
                        outcomes[changed(before, phase, 1)] += probability * first
            if len(outcomes) > 200:
                raise NoReference("The Markov chain has too many states.")
        return list(outcomes.items())

    def _advances(self, running: Running) -> list[tuple[Running, float]]:
        """The moves of one clock to another phase, with their rates."""
        return [
            (changed(changed(running, phase, -1), following, 1), count * rate)
            for phase, count in enumerate(running)
            if count
            for following, rate in enumerate(self.onward[phase])
            if rate
        ]

    def _ends(self, running: Running) -> list[tuple[Running, float]]:
        """The ways in which one clock runs out, with their rates."""
        return [
            (changed(running, phase, -1), count * self.exits[phase])
            for phase, count in enumerate(running)
            if count and self.exits[phase]
        ]


class State(NamedTuple):
    present: int
    sources: Running
    serving: Running
    server: str = "ready"  # Or "off", "vacation" or "setup".
    pause: Running = ()  # The clock of the vacation or setup.


Events = Iterator[tuple[State, float]]


@dataclass(frozen=True)
class QueueEvents:
    """The events of a queue. Each method yields pairs of a next state and a rate.

    Attributes:
        batch: The probability of each number of customers who arrive together.
        impatience: The rate at which one waiting customer leaves.
        shared: Whether all who are present share the servers.
    """

    arrivals: Clocks
    service: Clocks
    servers: float
    capacity: float
    population: float
    batch: dict[int, float]
    bulk: float
    impatience: float
    shared: bool
    vacation: Clocks | None
    setup: Clocks | None

    @cached_property
    def start(self) -> State:
        return next(self.settled(State(0, self.arrivals.none, self.service.none), 1))[0]

    @property
    def places(self) -> float:
        """How many customers the servers take at a time."""
        return self.servers * self.bulk

    def in_service(self, state: State) -> float:
        return min(state.present, self.places) if state.server == "ready" else 0

    def waiting(self, state: State) -> float:
        return state.present - self.in_service(state)

    def speed(self, state: State) -> float:
        """The speed of each service."""
        return self.servers / state.present if self.shared and state.present > self.servers else 1

    def rule(self, state: State) -> Events:
        """All events whose times are phase-type."""
        if not self.arrivals.general:
            for following, rate in self.arrivals.advances(state.sources):
                yield State(state.present, following, *state[2:]), rate
            yield from self.arrival(state)
        if not self._task(state).general:
            yield from self.work(state)
        yield from self.abandonment(state, self.waiting(state))

    def general_time(self, state: State) -> Any:
        """The time that is running and is not phase-type, or None."""
        if self.arrivals.general:
            return self.arrivals.time
        task = self._task(state)
        return task.time if task.general and (state.pause or any(state.serving)) else None

    def general_ends(self, state: State) -> Events:
        """The events at the end of that time, with their probabilities."""
        if self.general_time(state) is not None:
            yield from self.arrival(state) if self.arrivals.general else self.work(state)

    def arrival(self, state: State) -> Events:
        """A batch arrives, and as many stay as there is room for."""
        for sources, rate in self.arrivals.ends(state.sources):
            for size, probability in self.batch.items():
                present = int(min(state.present + size, self.capacity))
                yield from self.settled(State(present, sources, *state[2:]), rate * probability)

    def work(self, state: State) -> Events:
        """A service, a vacation or a setup moves to another phase, or ends."""
        present, sources, serving, _, pause = state
        speed = self.speed(state)
        for following, rate in self.service.advances(serving):
            yield State(present, sources, following), speed * rate
        for following, rate in self.service.ends(serving):
            left = int(max(present - self.bulk, 0))
            yield from self.settled(State(left, sources, following), speed * rate)
        if pause:
            clocks = self._task(state)
            for following, rate in clocks.advances(pause):
                yield state._replace(pause=following), rate
            for _, rate in clocks.ends(pause):
                yield from self.settled(state._replace(pause=()), rate)

    def abandonment(self, state: State, impatient: float) -> Events:
        if self.impatience and impatient:
            fewer = state._replace(present=state.present - 1)
            yield from self.settled(fewer, impatient * self.impatience)

    def settled(self, state: State, rate: float) -> Events:
        """What follows an event at once: the server turns to its next task, and clocks start."""
        present, sources, serving, server, pause = state
        pauses = [(pause, 1.0)]
        if not pause:
            server = self._next_task(present, server)
            if clocks := {"vacation": self.vacation, "setup": self.setup}.get(server):
                pauses = clocks.started(clocks.none, 1)
        idle_sources = 1 if self.population == math.inf else self.population - present
        services = present if self.shared else min(present, self.servers)
        for sources_, p in self.arrivals.started(sources, idle_sources):
            for serving_, q in self.service.started(serving, services if server == "ready" else 0):
                for pause_, r in pauses:
                    yield State(present, sources_, serving_, server, pause_), rate * p * q * r

    def _task(self, state: State) -> Clocks:
        return getattr(self, state.server) if state.pause else self.service

    def _next_task(self, present: int, last: str) -> str:
        if not present:
            return "vacation" if self.vacation else "off" if self.setup else "ready"
        return "setup" if self.setup and last in ("off", "vacation") else "ready"


def events_of(model: Model) -> QueueEvents:
    arrivals, service = Clocks(model.arrivals), Clocks(model.service)
    patience, vacation, setup = (
        None if time is None else Clocks(time)
        for time in (model.patience, model.vacation, model.setup)
    )
    if patience and (len(patience.none) > 1 or patience.general):
        raise NoReference("A Markov chain needs exponential patience.")
    if model.servers > 1 and (vacation or setup or model.bulk):
        raise NoReference("A Markov chain needs one server for vacations, setups and bulk service.")
    if model.population < math.inf and model.batch is not None:
        raise NoReference("A Markov chain needs the sources to arrive one by one.")
    batch = {1: 1.0} if model.batch is None else counts_of(model.batch)
    return QueueEvents(
        arrivals,
        service,
        model.servers,
        model.capacity,
        model.population,
        batch,
        model.bulk or 1,
        patience.exits[0] if patience else 0,
        model.discipline == "PS" and len(service.none) > 1,
        vacation,
        setup,
    )

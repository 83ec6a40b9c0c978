"""The measures of a queue, read off the steady state of its Markov chain."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from qsym.reference.distributions import Discrete, HyperExponential
from qsym.reference.levels import MAX_STATES, RepeatingChain, Rule, SteadyState, below, cut_off
from qsym.reference.linear import explore, stationary
from qsym.reference.passage import END, time_until
from qsym.reference.queues.events import Clocks, Events, QueueEvents, State, events_of
from qsym.reference.queues.model import Model
from qsym.reference.value import NoReference, Value, quotient

IN_ORDER = ("FCFS", "LCFS", "RANDOM")
MAX_EMBEDDED, MAX_TICKS = 2000, 400


class QueueChain:
    """A queue with at most one time that is not phase-type running at any moment."""

    def __init__(self, model: Model) -> None:
        self._events = events_of(model)
        self._room = min(model.capacity, model.population)
        self._discipline = "FCFS" if model.servers >= self._room else model.discipline
        events = self._events
        tasks = [clocks for clocks in (events.service, events.vacation, events.setup) if clocks]
        self._general_work = any(clocks.general for clocks in tasks)
        self._general = self._general_work or events.arrivals.general
        _need(model.population == math.inf or not events.arrivals.general)
        if self._general_work:
            _need(not events.arrivals.general and model.servers == 1)
            _need(self._discipline in IN_ORDER)
        # With one phase, it makes no difference to the state who is served.
        memoryless = len(events.service.none) == 1 and self._discipline in ("LCFS-PR", "FB")
        _need(self._discipline in (*IN_ORDER, "PS") or memoryless)
        _need(self._discipline in IN_ORDER or (model.patience is None and model.bulk is None))

    def mean_number(self) -> Value:
        return self._summary.mean(lambda state: state.present)

    def mean_queue_length(self) -> Value:
        return self._summary.mean(self._events.waiting)

    def prob_empty(self) -> Value:
        return self._summary.mean(lambda state: state.present == 0)

    def utilization(self) -> Value:
        events = self._events
        return self._summary.mean(lambda s: min(events.in_service(s) / events.servers, 1))

    def throughput(self) -> Value:
        events = self._events
        return self._at_ends(events.service, self._summary).mean(
            lambda s: (
                min(s.present, events.bulk) * events.speed(s) * _rate(events.service, s.serving)
            )
        )

    def mean_sojourn(self, size: float | None = None) -> Value:
        """The time that all customers spend in the system, per customer."""
        if size is None:
            return quotient(self.mean_number(), self._accepted)
        return self.mean_wait(size).plus(size)

    def mean_wait(self, size: float | None = None) -> Value:
        """The time that all customers spend waiting, per customer."""
        if size is not None:  # These orders do not look at the size.
            _need(self._discipline in IN_ORDER and not self._events.impatience)
            _need(self._events.bulk == 1)
        return quotient(self.mean_queue_length(), self._accepted)

    def mean_slowdown(self, size: float | None = None) -> Value:
        if size is None or not 0 < size < math.inf:
            raise NoReference("The Markov chain gives the slowdown only for a finite size.")
        return quotient(self.mean_sojourn(size), Value(size, 0, ""))

    def prob_wait(self) -> Value:
        _need(self._discipline in IN_ORDER)
        events = self._events
        ahead = [events.setup, events.service if max(events.batch) > 1 else None]
        _need(not any(clocks.time.cdf(0).number for clocks in ahead if clocks and clocks.general))

        def delayed(state: State, size: int) -> float:
            free = max(events.places - state.present, 0) if state.server == "ready" else 0
            return max(min(size, self._room - state.present) - free, 0)

        return quotient(self._arriving(delayed), self._accepted)

    def prob_block(self) -> Value:
        blocked = self._arriving(lambda s, size: max(s.present + size - self._events.capacity, 0))
        return quotient(blocked, self._arriving(lambda _, size: size))

    def prob_abandon(self) -> Value:
        events = self._events
        leaving = self._summary.mean(lambda state: events.impatience * events.waiting(state))
        return quotient(leaving, self._accepted)

    def number(self) -> Any:
        return self._present(self._detail.shares)

    def number_at_arrivals(self) -> Any:
        _need(len(self._events.batch) == 1 and 1 in self._events.batch or self._is_poisson)
        return self._present(self._found)

    def composite_service(self) -> Any:
        """The exponential time to the next departure, mixed over the states with customers."""
        events, steady = self._events, self._detail
        _need(not self._general and len(events.service.none) == 1)
        busy = steady.share(lambda state: state.present > 0)
        shares: dict[float, float] = defaultdict(float)
        for state, share in steady.shares.items():
            if state.present:
                rate = _rate(events.service, state.serving) * events.speed(state)
                shares[rate + events.impatience * events.waiting(state)] += share / busy
        return HyperExponential([*shares.values()], [*shares]).found_by(*steady.origin)

    def wait(self) -> Any:
        return self._stay(served=False)

    def sojourn(self) -> Any:
        return self._stay(served=True)

    def decay_rate(self) -> Value:
        """The slope of log P(W > t), if it has settled far out in the tail."""
        _need(self._room == math.inf and self._discipline == "FCFS" and not self._events.impatience)
        wait = self.wait()
        second, third = wait.moment(2).number, wait.moment(3).number
        if not second > 0:
            raise NoReference("The wait has no tail.")
        for fall in (6, 4):  # The logarithm of the tail falls by about so much in one stride.
            stride = fall * third / (3 * second)
            tails = [wait.sf(k * stride) for k in (2, 3, 4)]
            if all(tail.number > 1e4 * tail.error for tail in tails):
                near, far = (math.log(a.number / b.number) / stride for a, b in pairwise(tails))
                if abs(near - far) < 1e-3 * far:
                    return Value(far, 10 * abs(near - far) + 1e-4 * far, tails[0].method)
        raise NoReference("The tail of the wait is not yet exponential where it can be computed.")

    def busy_period(self) -> Any:
        return self._period(lambda state: state.present > 0)

    def idle_period(self) -> Any:
        return self._period(lambda state: state.present == 0)

    def _period(self, holds: Callable[[State], bool]) -> Any:
        """The time from when something starts to hold until it stops."""
        _need(not self._general)
        steady = self._detail
        rule = below(max(state.present for state in steady.shares), self._events.rule)
        entries = [
            (after, share * rate)
            for state, share in steady.shares.items()
            if not holds(state)
            for after, rate in rule(state)
            if holds(after)
        ]
        return time_until(lambda state: not holds(state), entries, rule, steady)

    def _stay(self, served: bool) -> Any:
        """Follow one customer. The state counts that customer and those who go first."""
        events, steady = self._events, self._detail
        _need(not self._general_work and (events.bulk == 1 or len(events.service.none) == 1))
        if self._discipline == "LCFS":  # Those in service go first, and all later arrivals.
            _need(self._room == math.inf and not self._general and not events.impatience)
            _need(events.batch == {1: 1} and events.bulk == 1)
            _need(not events.vacation and not events.setup)
            last = int(events.servers + 1)
            entries = [
                (s._replace(present=min(s.present, last)), x) for s, x in self._entries(events)
            ]
            others = below(last + max(s.present for s in steady.shares), events.rule)
        else:  # Later arrivals do not matter, so there are no sources.
            _need(self._discipline == "FCFS")
            events = replace(events, population=0)
            entries = [*self._entries(events)]

            def others(state: State) -> Events:
                yield from events.work(state)
                yield from events.abandonment(state, events.waiting(state) - 1)

        def reaching(state: State, rate: float) -> list[tuple[Any, float]]:
            """Once the customer is in service, the state is only the phase of that service."""
            if events.waiting(state):
                return [(state, rate)]
            own = events.service.started(events.service.none, 1) if served else [(END, 1)]
            return [(phase, rate * probability) for phase, probability in own]

        def rule(state: Any) -> list[tuple[Any, float]]:
            if not isinstance(state, State):
                return [*events.service.advances(state), (END, _rate(events.service, state))]
            moves = [move for event in others(state) for move in reaching(*event)]
            return [*moves, (END, events.impatience)]

        first = [move for entry in entries for move in reaching(*entry)]
        return time_until(lambda _: False, first, rule, steady)

    def _entries(self, events: QueueEvents) -> Events:
        """The state just after each accepted customer has come, without the rest of the batch."""
        places = range(1, max(events.batch) + 1)
        _need(len(places) * len(self._found) < 5 * MAX_STATES)
        reaches = {n: sum(p for size, p in events.batch.items() if size >= n) for n in places}
        for state, frequency in self._found.items():
            for place, probability in reaches.items():
                if state.present + place <= self._room:
                    joined = State(state.present + place, events.arrivals.none, *state[2:])
                    yield from events.settled(joined, frequency * probability)

    def _present(self, weights: dict[State, float]) -> Any:
        total = sum(weights.values())
        shares: dict[float, float] = defaultdict(float)
        for state, weight in weights.items():
            shares[state.present] += weight / total
        return Discrete(dict(shares)).found_by(*self._detail.origin)

    @property
    def _is_poisson(self) -> bool:
        return len(self._events.arrivals.none) == 1 and not self._events.arrivals.general

    @cached_property
    def _found(self) -> dict[State, float]:
        """How often an arrival finds each state."""
        arrivals = self._events.arrivals
        shares = self._at_ends(arrivals, self._detail).shares
        found = {s: share * _rate(arrivals, s.sources) for s, share in shares.items()}
        return {state: frequency for state, frequency in found.items() if frequency}

    @cached_property
    def _accepted(self) -> Value:
        return self._arriving(lambda state, size: min(size, self._room - state.present))

    def _arriving(self, count: Callable[[State, int], float]) -> Value:
        """The rate of the customers whom `count` picks from a batch of some size."""
        arrivals, batch = self._events.arrivals, self._events.batch.items()
        return self._at_ends(arrivals, self._summary).mean(
            lambda s: _rate(arrivals, s.sources) * sum(p * count(s, size) for size, p in batch)
        )

    @staticmethod
    def _at_ends(clocks: Clocks, steady: SteadyState) -> SteadyState:
        """The weights that the rates of these clocks are multiplied by."""
        if not clocks.general:
            return steady
        misplaced = steady.misplaced / clocks.time.mean().number
        return replace(steady, shares=steady.endings, misplaced=misplaced)

    @cached_property
    def _summary(self) -> SteadyState:
        """The steady state, as far as means need it."""
        return self._repeating.folded if self._repeating else self._detail

    @cached_property
    def _detail(self) -> SteadyState:
        """The steady state, with the probability of each state."""
        if self._repeating:
            return self._repeating.unfolded
        if self._room < math.inf:
            _need(self._room < MAX_STATES)
            return self._solve(math.inf)
        places, limit = self._events.places, MAX_EMBEDDED if self._general else MAX_STATES
        return cut_off(self._solve, 1 if places == math.inf else int(places) + 1, limit)

    @cached_property
    def _repeating(self) -> RepeatingChain | None:
        events = self._events
        varying = events.impatience or events.shared or events.places == math.inf
        if self._room == math.inf and not varying and not self._general:
            width = int(max(*events.batch, events.bulk))
            with suppress(NoReference):
                return RepeatingChain(events.start, events.rule, int(events.places) + width, width)
        return None

    def _solve(self, cut: float) -> SteadyState:
        events = self._events
        if not self._general:
            states, rates = explore(events.start, below(cut, events.rule), MAX_STATES)
            shares = dict(zip(states, stationary(rates).tolist(), strict=True))
            return SteadyState(shares, f"a Markov chain of {len(states):,} states")
        return _with_general_times(replace(events, capacity=min(cut, events.capacity)))


def _rate(clocks: Clocks, running: tuple[int, ...]) -> float:
    """The rate at which one of the running clocks ends."""
    return sum(rate for _, rate in clocks.ends(running))


def _need(condition: object) -> None:
    if not condition:
        raise NoReference("No Markov chain of a manageable size gives this measure of this queue.")


def _with_general_times(events: QueueEvents) -> SteadyState:
    """The steady state of a chain in which one time that is not phase-type may be running.

    The chain is watched at the moments when such a time starts, and at every event while none runs.
    During the time, the other events are thinned from the ticks of one Poisson stream
    (uniformization), so all that matters of the time is how many ticks fall into it.
    """
    rule, ends = events.rule, events.general_ends
    states, _ = explore(events.start, lambda state: [*rule(state), *ends(state)], MAX_EMBEDDED)
    rates, endings = _matrix(states, rule), _matrix(states, ends)
    times, leaving = [events.general_time(state) for state in states], rates.sum(axis=1)

    # By the state that is watched: the mean time in each state until the next, and the last state.
    waits = np.array([time is None for time in times])
    occupied = _rows(waits / np.where(waits, leaving, 1))
    last, error = _rows(0.0 * waits), 0.0
    for time in {id(time): time for time in times if time is not None}.values():
        runs = np.array([other is time for other in times])
        pace = max(leaving[runs].max(), 1 / time.mean().number)
        tick = _rows(runs / pace) @ rates + _rows(runs * (1 - leaving / pace))
        ticks, missing = _ticks(time, pace)
        error += missing
        after = _rows(1.0 * runs)
        for count, probability in enumerate(ticks):
            last += probability * after
            occupied += ticks[count + 1 :].sum() / pace * after
            after = after @ tick
            if after.nnz * len(ticks) > 2e7:
                raise NoReference("The Markov chain would take too long to build.")

    steps = last @ endings + _rows(1.0 * waits) @ occupied @ rates
    visits = stationary(steps - _rows(steps.diagonal()))
    visits /= (visits @ occupied).sum()
    shares = dict(zip(states, (visits @ occupied).tolist(), strict=True))
    spread = 1 + sum(share * state.present for state, share in shares.items())
    return SteadyState(
        shares,
        f"an embedded Markov chain of {len(states):,} states",
        misplaced=100 * error * spread**2,
        endings=dict(zip(states, (visits @ last).tolist(), strict=True)),
    )


def _ticks(time: Any, pace: float) -> tuple[np.ndarray, float]:
    """The probabilities of 0, 1, 2, ... ticks during the time, and a bound on their total error."""
    mean = pace * time.mean().number
    if mean < MAX_TICKS:
        ticks = time.poisson_arrivals(pace).probabilities()
        defect = abs(ticks.sum() - 1) + abs(ticks @ np.arange(len(ticks)) / mean - 1)
        if len(ticks) <= MAX_TICKS and defect < 1e-10:
            return ticks, 10 * defect + 1e-15
    raise NoReference("A time is too long or too variable for an embedded Markov chain.")


def _matrix(states: list[Any], rule: Rule) -> sparse.csr_array:
    index = {state: i for i, state in enumerate(states)}
    entries = [(rate, i, index[after]) for s, i in index.items() for after, rate in rule(s) if rate]
    rates, rows, columns = zip(*entries, strict=True) if entries else ((), (), ())
    return sparse.csr_array((rates, (rows, columns)), shape=(len(states),) * 2, dtype=float)


def _rows(factors: Iterable[float]) -> sparse.csr_array:
    """The matrix that multiplies each row by its factor."""
    return sparse.diags_array(factors, format="csr")

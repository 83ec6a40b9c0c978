"""Priority queues: by a Markov chain for each class if possible, or else by simulation.

To one class, the order within the higher classes makes no difference, so they count as one. The
lower classes matter only through how often one of their services starts.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qsym.reference.distributions import Exponential, Mixture
from qsym.reference.levels import RepeatingChain
from qsym.reference.passage import time_until
from qsym.reference.queues.events import Clocks, Running
from qsym.reference.value import NoReference, Value, combined, quotient

HIGHER, OWN, LOWER, IDLE = range(4)
MAX_BLOCK = 280
Classes = Sequence[tuple[float, Any]]
"""The rate and the service time of each class."""


class State(NamedTuple):
    present: int  # Of the class itself.
    higher: int
    serving: int = IDLE
    phase: Running = ()
    interrupted: Running = ()  # The phase in which a service of the class is to resume.


Events = Iterator[tuple[State, float]]


@dataclass(frozen=True)
class ClassChain:
    """The queue as one class sees it.

    Attributes:
        groups: The higher classes, the class itself, and the lower ones at the rates at which
            they are served.
        idle: The share of the time that is left when all of these have been served.
    """

    groups: tuple[Classes, Classes, Classes]
    idle: float
    preemptive: bool

    def rule(self, state: State) -> Events:
        yield from self._settled(state._replace(present=state.present + 1), self.rates[OWN])
        yield from self._other_events(state)

    def _other_events(self, state: State) -> Events:
        """All but the arrivals of the class itself."""
        present, higher, serving, phase, interrupted = state
        if higher < self._cut[0]:
            if self.preemptive and serving == OWN:
                yield from self._settled(State(present, 1, IDLE, (), phase), self.rates[HIGHER])
            else:
                yield from self._settled(State(present, higher + 1, *state[2:]), self.rates[HIGHER])
        if serving != IDLE:
            for following, rate in self.clocks[serving].advances(phase):
                yield State(present, higher, serving, following, interrupted), rate
            for _, rate in self.clocks[serving].ends(phase):
                left = present - (serving == OWN), higher - (serving == HIGHER)
                yield from self._settled(State(*left, IDLE, (), interrupted), rate)

    def _settled(self, state: State, rate: float) -> Events:
        """A server that is free takes the next customer."""
        if state.serving != IDLE:
            yield state, rate
        elif state.higher:
            yield from self._start(state, HIGHER, rate)
        elif state.interrupted:
            yield State(state.present, 0, OWN, state.interrupted), rate
        elif state.present:
            yield from self._start(state, OWN, rate)
        else:  # Idle periods begin as often as arrivals end them.
            rests, starts = self.idle * (self.rates[HIGHER] + self.rates[OWN]), self.rates[LOWER]
            yield state, rate * rests / (rests + starts)
            if starts:
                yield from self._start(state, LOWER, rate * starts / (rests + starts))

    def _start(self, state: State, group: int, rate: float) -> Events:
        for phase, probability in self.clocks[group].started(self.clocks[group].none, 1):
            yield (
                State(state.present, state.higher, group, phase, state.interrupted),
                rate * probability,
            )

    def mean(self, reward: Callable[[State], float]) -> Value:
        return self._chain.folded.mean(reward)

    def stay(self, served: bool) -> Any:
        """Follow an arrival, who is the last of its class that the state counts."""

        def in_service(state: State) -> bool:
            return state.present == 1 and state.serving == OWN

        def gone(state: State) -> bool:
            return state.present == 0

        steady, rule = self._chain.unfolded, self._other_events
        entries = [
            entry
            for state, share in steady.shares.items()
            for entry in self._settled(state._replace(present=state.present + 1), share)
        ]
        if served:
            return time_until(gone, entries, rule, steady)
        if self.preemptive:
            return time_until(gone, entries, rule, steady, lambda state: not in_service(state))
        return time_until(in_service, entries, rule, steady)

    @cached_property
    def rates(self) -> list[float]:
        return [sum(rate for rate, _ in group) for group in self.groups]

    @cached_property
    def clocks(self) -> dict[int, Clocks]:
        found = {
            kind: Clocks(Mixture([rate / total for rate, _ in group], [time for _, time in group]))
            for kind, (group, total) in enumerate(zip(self.groups, self.rates, strict=True))
            if group
        }
        if any(clocks.general for clocks in found.values()):
            raise NoReference("A Markov chain needs phase-type service times.")
        return found

    @cached_property
    def _cut(self) -> tuple[int, float]:
        """The most higher customers that the chain holds, and the weight of the tail beyond."""
        higher, own, lower = self.groups
        if not higher:
            return 0, 0.0
        rest = [] if self.preemptive else [*own, *lower]
        left = self.idle + (_load(own) if self.preemptive else 0)
        steady = ClassChain(([], higher, rest), left, False)._chain.unfolded
        phases = [len(clocks.none) for clocks in self.clocks.values()]
        width = phases[HIGHER] * (1 + phases[OWN]) if self.preemptive else sum(phases)
        shares = np.bincount([state.present for state in steady.shares], [*steady.shares.values()])
        tails = np.append(np.cumsum(shares[::-1])[::-1], steady.misplaced)
        cut = min(int(np.count_nonzero(tails > 1e-16)) + 1, len(shares), MAX_BLOCK // width)
        if tails[cut] > 1e-7:
            raise NoReference("The higher classes are too many for a Markov chain.")
        return cut, float(tails[cut:] @ np.arange(cut, len(tails)))

    @cached_property
    def _chain(self) -> RepeatingChain:
        start = next(self._start(State(1, 0), OWN, 1))[0]
        return RepeatingChain(start, self.rule, 2, 1, doubt=self._cut[1])


def _or_simulated(measure: Callable[..., Any]) -> Callable[..., Any]:
    """Ask the simulator where the chain has no answer. A class is passed on by its number."""

    def asked(self: "PriorityQueue", i: Any = None, *more: Any, **keywords: Any) -> Any:
        place = self._place(i)
        arguments = () if place is None and not more else (place, *more)
        with suppress(NoReference):
            return measure(self, *arguments, **keywords)
        return getattr(self._simulation, measure.__name__)(*arguments, **keywords)

    return asked


class PriorityQueue:
    """The measures of `qsym.PriorityQueue`, for a list of classes. Any load may be given."""

    def __init__(
        self,
        classes: Sequence[tuple[Any, Any]],
        preemptive: bool = False,
        *,
        names: Sequence[Any] | None = None,
        count: int | None = None,
        rule: None = None,
        overload: bool = False,
    ) -> None:
        if rule is not None:
            raise NoReference("A rule for the mean waits does not say who is served next.")
        self._classes = [(_rate(arrivals), service) for arrivals, service in classes]
        self._names, self._preemptive = list(names or ()), bool(preemptive)
        self._chains: dict[tuple[int, bool], ClassChain] = {}

    @_or_simulated
    def mean_number(self, i: int | None = None) -> Value:
        return self._total(i, self._present)

    @_or_simulated
    def mean_queue_length(self, i: int | None = None) -> Value:
        return self._total(i, self._waiting)

    @_or_simulated
    def mean_wait(self, i: int | None = None) -> Value:
        return quotient(self._total(i, self._waiting), self._total(i, self._throughput))

    @_or_simulated
    def mean_sojourn(self, i: int | None = None, size: float | None = None) -> Value:
        if size is None:
            return quotient(self._total(i, self._present), self._total(i, self._throughput))
        if self._preemptive and i != 0:
            raise NoReference("The Markov chain does not know the size of a job.")
        return quotient(self._total(i, self._waiting), self._total(i, self._throughput)).plus(size)

    def throughput(self, i: Any = None) -> Value:
        return self._total(self._place(i), self._throughput)

    def utilization(self, i: Any = None) -> Value:
        return self._total(self._place(i), lambda k: self._scaled(self._throughput(k), k))

    @_or_simulated
    def wait(self, i: int) -> Any:
        return self._chain(i).stay(served=False)

    @_or_simulated
    def sojourn(self, i: int) -> Any:
        return self._chain(i).stay(served=True)

    @_or_simulated
    def residual_work(self) -> Value:
        """Preemption does not change how long the server spends in each phase of each class."""
        chain = self._chain(0, preemptive=False)
        return chain.mean(
            lambda s: s.serving != IDLE and chain.clocks[s.serving].remaining(s.phase)
        )

    def conservation_law(self) -> Value:
        """The mean work of those who wait, each counted with the mean service of the class."""
        return self._total(None, lambda k: self._scaled(self.mean_queue_length(self._label(k)), k))

    def _present(self, k: int) -> Value:
        return self._chain(k).mean(lambda state: state.present)

    def _waiting(self, k: int) -> Value:
        return self._chain(k).mean(lambda state: state.present - (state.serving == OWN))

    def _throughput(self, k: int) -> Value:
        rate, service = self._served[k]
        overloaded = rate < self._classes[k][0]
        error = overloaded * (1e-14 + self._load_error) / service.mean().number
        return Value(rate, error, "the work that each class brings")

    def _scaled(self, value: Value, k: int) -> Value:
        """The value times the mean service of a class."""
        mean = self._classes[k][1].mean()
        error = value.error * mean.number + value.number * mean.error
        return replace(value, number=value.number * mean.number, error=error)

    def _total(self, i: int | None, measure: Callable[[int], Value]) -> Value:
        """The measure of one class, or its sum over all."""
        values = [measure(k) for k in (range(len(self._classes)) if i is None else [i])]
        return combined(sum(v.number for v in values), sum(v.error for v in values), *values)

    @cached_property
    def _served(self) -> Classes:
        """The classes at the rates at which the higher ones leave time to serve them."""
        served: list[tuple[float, Any]] = []
        for rate, service in self._classes:
            served.append((min(rate, max(1 - _load(served), 0) / service.mean().number), service))
        return served

    @cached_property
    def _load_error(self) -> float:
        return sum(rate * service.mean().error for rate, service in self._classes)

    def _chain(self, k: int, preemptive: bool | None = None) -> ClassChain:
        preemptive = self._preemptive if preemptive is None else preemptive
        higher, own = self._classes[:k], self._classes[k : k + 1]
        if _load([*higher, *own]) >= 1 or not all(rate for rate, _ in self._classes):
            raise NoReference("The class is unstable, or has no arrivals.")
        lower = [] if preemptive else [pair for pair in self._served[k + 1 :] if pair[0]]
        idle = max(1 - _load([*higher, *own, *lower]), 0)
        return self._chains.setdefault(
            (k, preemptive), ClassChain((higher, own, lower), idle, preemptive)
        )

    def _place(self, label: Any) -> int | None:
        """The number of a class. A name counts before a number, and None stands for all."""
        if label is None:
            return None
        for k, name in enumerate(self._names):
            if label in (name, str(name)):
                return k
        if label not in range(len(self._classes)):
            raise NoReference(f"There is no class {label!r}.")
        return int(label)

    def _label(self, k: int) -> Any:
        return self._names[k] if self._names else k

    @cached_property
    def _simulation(self) -> Any:
        from qsym.reference.simulation.queues import SimulatedPriorityQueue  # Numba loads slowly.

        classes = [(Exponential(rate), service) for rate, service in self._classes]
        return SimulatedPriorityQueue(classes, self._preemptive)


def _rate(arrivals: Any) -> float:
    if isinstance(arrivals, int | float):
        return arrivals
    phases = arrivals.phases()
    if phases is None or list(phases[0]) != [1]:
        raise NoReference("The arrivals of a class must be a Poisson stream.")
    return 1 / arrivals.mean().number


def _load(classes: Classes) -> float:
    return sum(rate * service.mean().number for rate, service in classes)

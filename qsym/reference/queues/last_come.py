"""One server who takes every arrival at once, and resumes the interrupted service later."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from qsym.reference.levels import RepeatingChain, below
from qsym.reference.passage import END, time_until
from qsym.reference.queues.events import Running, State, events_of
from qsym.reference.queues.model import Model
from qsym.reference.value import NoReference, Value, quotient


class Stay(NamedTuple):
    own: Running  # The phase of the customer's own service.
    later: State  # Those who came later. They all go first, so their order does not matter.


class LastComePreempts:
    def __init__(self, model: Model) -> None:
        if model != Model(model.arrivals, model.service, discipline="LCFS-PR"):
            raise NoReference("This chain is for a plain LCFS-PR queue with one server.")
        self._events = events_of(replace(model, discipline="FCFS"))
        if self._events.arrivals.general or self._events.service.general:
            raise NoReference("A Markov chain needs phase-type times.")

    def wait(self) -> Any:
        return self._stay(lambda stay: stay.later.present > 0)

    def sojourn(self) -> Any:
        return self._stay(None)

    def mean_wait(self, size: float | None = None) -> Value:
        return self._mean(self.wait, size)

    def mean_sojourn(self, size: float | None = None) -> Value:
        return self._mean(self.sojourn, size)

    def mean_queue_length(self) -> Value:
        return quotient(self.mean_wait(), self._events.arrivals.time.mean())

    def mean_number(self) -> Value:
        return quotient(self.mean_sojourn(), self._events.arrivals.time.mean())

    @staticmethod
    def _mean(time: Callable[[], Any], size: float | None) -> Value:
        if size is not None:
            raise NoReference("The Markov chain does not know the size of a job.")
        return time().mean()

    def _stay(self, counted: Callable[[Stay], bool] | None) -> Any:
        events, service = self._events, self._events.service
        steady = self._chain.unfolded
        others = below(max(state.present for state in steady.shares), events.rule)

        def rule(stay: Stay) -> list[tuple[Any, float]]:
            moves: list[Any] = [(Stay(stay.own, later), x) for later, x in others(stay.later)]
            if not stay.later.present:
                moves += [(Stay(own, stay.later), x) for own, x in service.advances(stay.own)]
                moves += [(END, x) for _, x in service.ends(stay.own)]
            return moves

        entries = [
            (Stay(own, nobody), p * q)
            for own, p in service.started(service.none, 1)
            for nobody, q in events.settled(State(0, events.arrivals.none, service.none), 1)
        ]
        return time_until(lambda _: False, entries, rule, steady, counted)

    @cached_property
    def _chain(self) -> RepeatingChain:
        """The queue in order of arrival, which shows how many later arrivals there can be."""
        return RepeatingChain(self._events.start, self._events.rule, 2, 1)

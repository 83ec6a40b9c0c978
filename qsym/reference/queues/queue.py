"""Which solution answers for which queue."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

from qsym.reference.queues.chain import QueueChain
from qsym.reference.queues.last_come import LastComePreempts
from qsym.reference.queues.lindley import Lindley
from qsym.reference.queues.model import Model
from qsym.reference.value import NoReference, Value

_NOT_SIMULATED = ("decay_rate", "composite_service")
_MEASURES = (
    *("mean_number", "mean_queue_length", "mean_wait", "mean_sojourn", "mean_slowdown"),
    *("prob_wait", "prob_block", "prob_empty", "prob_abandon", "throughput", "utilization"),
    *("number", "number_at_arrivals", "wait", "sojourn", "busy_period", "idle_period"),
    *("attained_service_density", *_NOT_SIMULATED),
)


class Queue:
    """The measures of `qsym.Queue`, each from the first solution that has it."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self._model = Model(*arguments, **options)
        self.arrivals, self.service = self._model.arrivals, self._model.service

    def __getattr__(self, measure: str) -> Callable[..., Any]:
        if measure not in _MEASURES:
            raise AttributeError(measure)
        return partial(self._ask, measure)

    def mean_wait_bound(self, method: str = "kingman") -> Value:
        """The true mean wait, which a bound must lie on its side of."""
        return self.mean_wait()

    def mean_wait_identity(self) -> Value:
        return self.mean_wait()

    def birth_death(self) -> "Queue":
        return self

    def factorization(self) -> "WienerHopf":
        return WienerHopf(self.arrivals, self.service)

    def _ask(self, measure: str, *arguments: Any, **keywords: Any) -> Any:
        for solution in self._exact:
            if hasattr(solution, measure):
                with suppress(NoReference):
                    return getattr(solution, measure)(*arguments, **keywords)
        if measure in _NOT_SIMULATED or not hasattr(self._simulation, measure):
            raise NoReference(f"There is no reference solution for {measure} of this queue.")
        return getattr(self._simulation, measure)(*arguments, **keywords)

    @cached_property
    def _exact(self) -> list[Any]:
        solutions = []
        for kind in (QueueChain, Lindley, LastComePreempts):
            with suppress(NoReference):
                solutions.append(kind(self._model))
        return solutions

    @cached_property
    def _simulation(self) -> Any:
        from qsym.reference.simulation.queues import SimulatedQueue  # Numba is slow to load.

        return SimulatedQueue(**vars(self._model))


class WienerHopf:
    """The part of the factorisation that has a meaning in the queue."""

    def __init__(self, arrivals: Any, service: Any) -> None:
        self._queue = Queue(arrivals, service)

    def constant(self) -> Value:
        """P(W = 0)."""
        waits = self._queue.prob_wait()
        return Value(1 - waits.number, waits.error + 1e-12, waits.method, waits.simulated)

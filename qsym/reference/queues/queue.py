"""Which solution answers for which queue."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

from qsym.reference.queues.chain import QueueChain
from qsym.reference.queues.lindley import Lindley
from qsym.reference.queues.model import Model
from qsym.reference.value import NoReference, Value


class Queue:
    """The measures of `qsym.Queue`, each from the first solution that has it."""

    def __init__(
        self,
        arrivals: Any,
        service: Any,
        servers: float | None = 1,
        capacity: float | None = None,
        population: float | None = None,
        discipline: str = "FCFS",
        **options: Any,
    ) -> None:
        self.arrivals, self.service = arrivals, service
        self._arguments = (arrivals, service, servers, capacity, population, discipline), options
        c, room, sources = map(_count, (servers, capacity, population))
        if options.get("bulk") is not None:
            options = options | {"bulk": _count(options["bulk"])}
        self._model = Model(arrivals, service, c, room, sources, discipline, **options)

    def __getattr__(self, measure: str) -> Callable[..., Any]:
        if measure.startswith("_"):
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

    def decay_rate(self) -> Value:
        """The slope of log P(W > t), if it has settled far out in the tail."""
        wait = self._exactly("wait")
        second, third = wait.moment(2).number, wait.moment(3).number
        if not second > 0:
            raise NoReference("The wait has no tail.")
        stride = 6 * third / (3 * second)  # The tail falls by about exp(−6) in this time.
        tails = [wait.sf(k * stride) for k in (2, 3, 4)]
        if all(tail.number > 1e4 * tail.error for tail in tails):
            near, far = (math.log(tails[k].number / tails[k + 1].number) / stride for k in (0, 1))
            if abs(near - far) < 1e-3 * far:
                return Value(far, 10 * abs(near - far) + 1e-4 * far, tails[0].method)
        raise NoReference("The tail of the wait is not yet exponential where it can be computed.")

    def _ask(self, measure: str, *arguments: Any, **keywords: Any) -> Any:
        with suppress(NoReference):
            return self._exactly(measure, *arguments, **keywords)
        if not hasattr(self._simulation, measure):
            raise NoReference(f"There is no reference solution for {measure} of this queue.")
        return getattr(self._simulation, measure)(*arguments, **keywords)

    def _exactly(self, measure: str, *arguments: Any, **keywords: Any) -> Any:
        if not hasattr(self._exact, measure):
            raise NoReference(f"There is no exact reference solution for {measure} of this queue.")
        return getattr(self._exact, measure)(*arguments, **keywords)

    @cached_property
    def _exact(self) -> Any:
        for solution in (QueueChain, Lindley):
            with suppress(NoReference):
                return solution(self._model)
        return None

    @cached_property
    def _simulation(self) -> Any:
        from qsym.reference.simulation import SimulatedQueue  # Numba is slow to load.

        arguments, options = self._arguments
        return SimulatedQueue(*arguments, **options)


class WienerHopf:
    """The part of the factorisation that has a meaning in the queue."""

    def __init__(self, arrivals: Any, service: Any) -> None:
        self._queue = Queue(arrivals, service)

    def constant(self) -> Value:
        """P(W = 0)."""
        waits = self._queue.prob_wait()
        return Value(1 - waits.number, waits.error + 1e-12, waits.method, waits.simulated)


def _count(number: float | None) -> float:
    if number is None or number == math.inf:
        return math.inf
    if number != int(number) or number < 1:
        raise NoReference(f"A queue cannot have {number} servers, places or sources.")
    return int(number)

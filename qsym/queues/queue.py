"""The queue that users build and ask."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qsym.formula import Formula
from qsym.queues.dispatch import ask
from qsym.queues.model import QueueModel, count, discipline_called

if TYPE_CHECKING:
    from qsym.distributions import Distribution


class Queue:
    """A single queue."""

    def __init__(
        self,
        arrivals: Distribution,
        service: Distribution,
        servers: Any = 1,
        capacity: Any = None,
        population: Any = None,
        discipline: str = "FCFS",
        *,
        patience: Distribution | None = None,
        batch: Distribution | None = None,
        bulk: Any = None,
        vacation: Distribution | None = None,
        setup: Distribution | None = None,
    ) -> None:
        self._model = QueueModel(
            arrivals,
            service,
            count(servers, "the number of servers"),
            count(capacity, "the capacity"),
            count(population, "the population"),
            discipline_called(discipline),
            patience,
            batch,
            None if bulk is None else count(bulk, "the bulk size"),
            vacation,
            setup,
        )
        self._model.conditions  # noqa: B018

    def mean_sojourn(self, size: Any = None) -> Formula:
        if size is None:
            return ask(self._model, "mean_sojourn")
        return ask(self._model, "mean_sojourn_of_size", size)

    def __getattr__(self, measure: str) -> Any:
        if measure.startswith("_"):
            raise AttributeError(measure)
        return lambda *arguments: ask(self._model, measure, *arguments)

"""What a queue consists of."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qsym.reference.value import NoReference


@dataclass
class Model:
    """The arguments of `Queue`. A count that has no limit, given as None, becomes infinity.

    A priority queue has `lower_classes` too, each a pair like that of `arrivals` and `service`. Its
    discipline is "FCFS", or "FCFS-PR" if a higher class preempts.
    """

    arrivals: Any
    service: Any
    servers: float = 1
    capacity: float = math.inf
    population: float = math.inf
    discipline: str = "FCFS"
    patience: Any = None
    batch: Any = None
    bulk: float | None = None
    vacation: Any = None
    setup: Any = None
    lower_classes: Sequence[tuple[Any, Any]] = ()

    def __post_init__(self) -> None:
        counts = self.servers, self.capacity, self.population
        self.servers, self.capacity, self.population = map(_count, counts)
        self.bulk = None if self.bulk is None else _count(self.bulk)

    @property
    def classes(self) -> list[tuple[Any, Any]]:
        return [(self.arrivals, self.service), *self.lower_classes]

    @property
    def preemptive(self) -> bool:
        return self.discipline in ("FCFS-PR", "LCFS-PR", "PS", "FB", "SRPT")


def counts_of(count: Any) -> dict[int, float]:
    """The probabilities of a count, as far as its tail is not negligible."""
    listed = count.probabilities()
    if listed is None or abs(listed.sum() - 1) > 1e-13:
        raise NoReference("The probabilities of a count are not known well enough.")
    return {n: p for n, p in enumerate(listed.tolist()) if p > 0}


def _count(number: float | None) -> float:
    if number is None or number == math.inf:
        return math.inf
    if number != int(number) or number < 1:
        raise NoReference(f"A queue cannot have {number} servers, places or sources.")
    return int(number)

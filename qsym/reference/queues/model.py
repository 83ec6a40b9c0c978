"""What a queue consists of."""

import math
from dataclasses import dataclass
from typing import Any

from qsym.reference.value import NoReference


@dataclass(frozen=True)
class Model:
    """The arguments of `Queue`, with infinity for a count that has no limit."""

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


def counts_of(count: Any) -> dict[int, float]:
    """The probabilities of a count, as far as its tail is not negligible."""
    listed = count.probabilities()
    if listed is None or abs(listed.sum() - 1) > 1e-13:
        raise NoReference("The probabilities of a count are not known well enough.")
    return {n: p for n, p in enumerate(listed.tolist()) if p > 0}

"""Seeded simulation of a single queue, with confidence intervals for correlated output."""

from qsym.reference.simulation.estimates import Unreliable, despite_doubt
from qsym.reference.simulation.queues import SimulatedPriorityQueue, SimulatedQueue

__all__ = ["SimulatedPriorityQueue", "SimulatedQueue", "Unreliable", "despite_doubt"]

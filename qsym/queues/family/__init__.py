"""The relatives of M/G/1: batches, vacations, setups, a finite room, and no waiting room at all."""

from qsym.queues.family.bulk import BulkService
from qsym.queues.family.finite import FiniteRoom
from qsym.queues.family.insensitive import NoWaiting, OwnServers
from qsym.queues.family.recursion import EmbeddedChain
from qsym.queues.family.variants import Variant

SOLVERS = (Variant, BulkService, NoWaiting, OwnServers, FiniteRoom)

__all__ = ["EmbeddedChain"]

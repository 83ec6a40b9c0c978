"""Variants of M/G/1: batches, vacations, setups, a finite capacity, and no waiting room."""

from qsym.queues.methods.mg1_variants.bulk import BulkService
from qsym.queues.methods.mg1_variants.finite import FiniteRoom
from qsym.queues.methods.mg1_variants.insensitive import NoWaiting, OwnServers
from qsym.queues.methods.mg1_variants.recursion import EmbeddedChain
from qsym.queues.methods.mg1_variants.variants import Variant

SOLVERS = (Variant, BulkService, NoWaiting, OwnServers, FiniteRoom)

__all__ = ["EmbeddedChain"]

"""Single queues: one package for each method."""

from qsym.queues.family import EmbeddedChain
from qsym.queues.hopf import WienerHopf
from qsym.queues.kendall_notation import kendall
from qsym.queues.markovian import erlang_b, erlang_c
from qsym.queues.priorities import PriorityQueue
from qsym.queues.queue import Queue

__all__ = [
    "EmbeddedChain",
    "PriorityQueue",
    "Queue",
    "WienerHopf",
    "erlang_b",
    "erlang_c",
    "kendall",
]

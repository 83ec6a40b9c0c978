"""Single queues: one package for each method."""

from qsym.queues.kendall_notation import kendall
from qsym.queues.methods.markovian import erlang_b, erlang_c
from qsym.queues.methods.mg1_variants import EmbeddedChain
from qsym.queues.methods.priorities import PriorityQueue
from qsym.queues.methods.wiener_hopf import WienerHopf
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

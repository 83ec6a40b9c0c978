"""Single queues: one package for each method."""

from qsym.queues.kendall_notation import kendall
from qsym.queues.methods.markovian import erlang_b, erlang_c
from qsym.queues.methods.mg1_variants import EmbeddedChain
from qsym.queues.methods.priorities.queue import PriorityQueue, class_labels
from qsym.queues.methods.wiener_hopf import WienerHopf
from qsym.queues.queue import Queue, model_of

__all__ = [
    "EmbeddedChain",
    "PriorityQueue",
    "Queue",
    "WienerHopf",
    "class_labels",
    "erlang_b",
    "erlang_c",
    "kendall",
    "model_of",
]

"""Single queues: by a Markov chain or by Lindley's recursion if possible, or else by simulation."""

from qsym.reference.queues.erlang import erlang_b, erlang_c
from qsym.reference.queues.queue import Queue, WienerHopf

__all__ = ["Queue", "WienerHopf", "erlang_b", "erlang_c"]

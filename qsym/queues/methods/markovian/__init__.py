"""Queues with exponential times throughout, as birth–death processes."""

from qsym.queues.methods.markovian.erlang import erlang_b, erlang_c
from qsym.queues.methods.markovian.solver import Markovian

SOLVERS = (Markovian,)

__all__ = ["Markovian", "erlang_b", "erlang_c"]

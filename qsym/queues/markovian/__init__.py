"""Queues with exponential times throughout, as birth–death processes."""

from qsym.queues.markovian.solver import Markovian

SOLVERS = (Markovian,)
PUBLIC = ()

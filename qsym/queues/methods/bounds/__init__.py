"""Bounds and approximations, for any distributions. The `kind` of a result says which it is."""

from qsym.queues.methods.bounds.solver import AnyQueue

SOLVERS = (AnyQueue,)

"""Finite queues with phase-type arrivals and service, solved through their Markov chain."""

from qsym.queues.methods.phase_type.solver import PhaseSolver

SOLVERS = (PhaseSolver,)

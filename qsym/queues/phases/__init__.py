"""Finite queues with phase-type arrivals and service, solved through their Markov chain."""

from qsym.queues.phases.solver import PhaseSolver

SOLVERS = (PhaseSolver,)

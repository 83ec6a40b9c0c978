"""G/M/1, from the chain of the numbers that arrivals find."""

from qsym.queues.gm1.solver import ExponentialService

SOLVERS = (ExponentialService,)

"""M/G/1, from the Markov chain embedded at departures."""

from qsym.queues.methods.mg1.solver import MG1

SOLVERS = (MG1,)

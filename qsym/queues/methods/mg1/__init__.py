"""M/G/1, from the chain that is embedded at departures."""

from qsym.queues.methods.mg1.solver import MG1

SOLVERS = (MG1,)

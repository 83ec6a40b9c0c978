"""G/M/1, from the chain of the numbers that arrivals find."""

from qsym.queues.methods.gm1.busy import BusyPeriod
from qsym.queues.methods.gm1.counts import Counts
from qsym.queues.methods.gm1.times import Times
from qsym.queues.solver import Rank


class ExponentialService(Times, Counts, BusyPeriod):
    """All the measures, on one chain."""

    rank = Rank.EXPONENTIAL_SERVICE
    offers = (*Times.offers, "busy_period")


SOLVERS = (ExponentialService,)

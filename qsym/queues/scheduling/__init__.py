"""Disciplines: what depends on the order of service or the size of a job, and what does not."""

from qsym.queues.scheduling.from_means import BlindToSize, Proportional
from qsym.queues.scheduling.invariance import Invariant
from qsym.queues.scheduling.last_come import LastCome
from qsym.queues.scheduling.time_sharing import TimeSharing

SOLVERS = (TimeSharing, BlindToSize, Proportional, LastCome, Invariant)

"""Disciplines: what depends on the order of service or the size of a job, and what does not."""

from qsym.queues.methods.scheduling.by_size import BlindToSize, Proportional
from qsym.queues.methods.scheduling.invariance import Invariant
from qsym.queues.methods.scheduling.last_come import LastCome
from qsym.queues.methods.scheduling.time_sharing import TimeSharing

SOLVERS = (TimeSharing, BlindToSize, Proportional, LastCome, Invariant)

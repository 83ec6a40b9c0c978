"""Markov chains in discrete and continuous time, and birth–death processes."""

from qsym.markov.birth_death import BirthDeath
from qsym.markov.kinds import CTMC, DTMC
from qsym.markov.varying import TimeDependentDTMC

__all__ = ["CTMC", "DTMC", "BirthDeath", "TimeDependentDTMC"]

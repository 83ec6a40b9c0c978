"""Queueing networks, as a Markov chain on the numbers of jobs at the stations."""

from qsym.reference.networks.network import Network
from qsym.reference.networks.routes import Station

__all__ = ["Network", "Station"]

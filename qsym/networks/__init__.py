"""Queueing networks: operational laws, traffic equations, convolution, MVA, flow equivalence."""

from qsym.networks.laws import OperationalLaws
from qsym.networks.network import Network
from qsym.networks.station import Station

__all__ = ["Network", "OperationalLaws", "Station"]

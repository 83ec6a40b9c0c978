"""Queueing networks: operational laws, traffic equations, convolution, MVA, flow equivalence.

Users see `Network`, `Station` and `OperationalLaws`. The layers above also have `model_of`, which
gives a network's `Model` with its `RoutingChain`s and conditions, and `place_of`, which looks up
the name of a station or a class.
"""

from qsym.networks.model import Model, RoutingChain
from qsym.networks.network import Network, model_of
from qsym.networks.operational_laws import OperationalLaws
from qsym.networks.routing import place_of
from qsym.networks.station import Station

__all__ = ["Model", "Network", "OperationalLaws", "RoutingChain", "Station", "model_of", "place_of"]

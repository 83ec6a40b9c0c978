"""G/G/1 by Wiener–Hopf factorisation: a rational transform on either side, or a lattice."""

from qsym.queues.methods.wiener_hopf.factorization import METHODS as SOLVERS
from qsym.queues.methods.wiener_hopf.factorization import WienerHopf

__all__ = ["SOLVERS", "WienerHopf"]

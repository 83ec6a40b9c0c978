"""G/G/1 by Wiener–Hopf factorisation: a rational transform on either side, or a lattice."""

from qsym.queues.hopf.factorization import METHODS as SOLVERS
from qsym.queues.hopf.factorization import WienerHopf

__all__ = ["SOLVERS", "WienerHopf"]

"""Bounds and approximations, for queues with any laws. Each says which it is in its `kind`."""

from qsym.queues.methods.bounds.diffusion import Diffusion
from qsym.queues.methods.bounds.fluid import Fluid
from qsym.queues.methods.bounds.solver import Bounds

SOLVERS = (Bounds,)

__all__ = ["SOLVERS", "Diffusion", "Fluid"]

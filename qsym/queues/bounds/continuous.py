"""Moved to `fluid` and `diffusion`."""

from qsym.queues.bounds.diffusion import Diffusion
from qsym.queues.bounds.fluid import Fluid

__all__ = ["Diffusion", "Fluid"]

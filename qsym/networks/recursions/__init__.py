"""The recursions of closed product-form networks, as objects that formulas can hold.

Each recursion is written once, in `loops`, and runs on rational functions, rationals, balls and
(compiled) doubles; `exactly`, `balls` and `doubles` only bring the inputs into those numbers. Two
stand apart: `textbook`, which checks the others, and `newton`, for fixed points that rounds would
take too long to reach. NumPy and numba are loaded only when a value is needed.
"""

from qsym.networks.recursions.layout import Layout
from qsym.networks.recursions.marginal import Marginal
from qsym.networks.recursions.rechecks import rechecked
from qsym.networks.recursions.solved import APPROXIMATE
from qsym.networks.recursions.specials import OUTSIDER, Constant, Excess, Stretch, Throughput

__all__ = [
    "APPROXIMATE",
    "OUTSIDER",
    "Constant",
    "Excess",
    "Layout",
    "Marginal",
    "Stretch",
    "Throughput",
    "rechecked",
]

"""The recursions of closed product-form networks, as objects that formulas can hold.

Each recursion is written once, in `loops`, and runs on rational functions, rationals, balls and
(compiled) doubles; `exactly`, `balls` and `doubles` only bring the inputs into those numbers. Two
stand apart: `textbook`, which checks the others, and `newton`, for fixed points that rounds would
take too long to reach. NumPy and numba are loaded only when a value is needed.
"""

from qsym.networks.recursions.layout import APPROXIMATE, NetworkLayout
from qsym.networks.recursions.quantities import (
    OUTSIDER,
    ClosedQuantity,
    Constant,
    Excess,
    MarginalProbability,
    StretchFactor,
    Throughput,
    rechecked,
)

__all__ = [
    "APPROXIMATE",
    "OUTSIDER",
    "ClosedQuantity",
    "Constant",
    "Excess",
    "NetworkLayout",
    "MarginalProbability",
    "StretchFactor",
    "Throughput",
    "rechecked",
]

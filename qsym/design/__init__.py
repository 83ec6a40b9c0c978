"""Design questions: a formula turned round. Each answer is a Formula with steps."""

from qsym.design.expansions import heavy_traffic, light_traffic
from qsym.design.optimum import maximize, minimize
from qsym.design.sensitivity import derivative, elasticity
from qsym.design.targets import largest, smallest, solve

__all__ = [
    "derivative",
    "elasticity",
    "heavy_traffic",
    "largest",
    "light_traffic",
    "maximize",
    "minimize",
    "smallest",
    "solve",
]

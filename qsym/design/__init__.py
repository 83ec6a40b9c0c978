"""Design questions: the parameter value that meets a target or is best, and sensitivities."""

from qsym.design.expansions import heavy_traffic, light_traffic
from qsym.design.limits import limit
from qsym.design.optimum import maximize, minimize
from qsym.design.sensitivity import derivative, elasticity
from qsym.design.targets import largest, smallest, solve

__all__ = [
    "derivative",
    "elasticity",
    "heavy_traffic",
    "largest",
    "light_traffic",
    "limit",
    "maximize",
    "minimize",
    "smallest",
    "solve",
]

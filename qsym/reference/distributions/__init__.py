"""Distributions, each defined by how it is drawn and by its probabilities or phases."""

from qsym.reference.distributions.base import Distribution
from qsym.reference.distributions.composed import Minimum, Mixture
from qsym.reference.distributions.named import (
    Bernoulli,
    Binomial,
    Deterministic,
    Discrete,
    Erlang,
    Exponential,
    Gamma,
    Geometric,
    Normal,
    Poisson,
    Uniform,
)
from qsym.reference.distributions.phases import (
    Coxian,
    DiscretePhaseType,
    HyperExponential,
    PhaseType,
)

__all__ = [
    "Bernoulli",
    "Binomial",
    "Coxian",
    "Deterministic",
    "Discrete",
    "DiscretePhaseType",
    "Distribution",
    "Erlang",
    "Exponential",
    "Gamma",
    "Geometric",
    "HyperExponential",
    "Minimum",
    "Mixture",
    "Normal",
    "PhaseType",
    "Poisson",
    "Uniform",
]

"""Laws of random times and counts: named ones, those made from others, and those of models."""

from qsym.distributions.base import Atoms, Distribution
from qsym.distributions.combined import Mixture
from qsym.distributions.continuous import Erlang, Gamma, Normal, Uniform
from qsym.distributions.derived import Derived
from qsym.distributions.discrete import (
    Bernoulli,
    Binomial,
    Deterministic,
    Discrete,
    Geometric,
    Poisson,
)
from qsym.distributions.general import General
from qsym.distributions.minima import Minimum
from qsym.distributions.phases import Coxian, Exponential, HyperExponential, Phases, PhaseType
from qsym.distributions.structure import (
    atoms,
    constant_value,
    exponential_rate,
    finite_moment,
    finite_values,
    is_count,
    is_rational,
    is_unknown,
    lst_at,
    moment_of,
    pgf_at,
    phase_type,
)
from qsym.distributions.sums import convolved

__all__ = [
    "Atoms",
    "Bernoulli",
    "Binomial",
    "Coxian",
    "Derived",
    "Deterministic",
    "Discrete",
    "Distribution",
    "Erlang",
    "Exponential",
    "Gamma",
    "General",
    "Geometric",
    "HyperExponential",
    "Minimum",
    "Mixture",
    "Normal",
    "PhaseType",
    "Phases",
    "Poisson",
    "Uniform",
    "atoms",
    "constant_value",
    "convolved",
    "exponential_rate",
    "finite_moment",
    "finite_values",
    "is_count",
    "is_rational",
    "is_unknown",
    "lst_at",
    "moment_of",
    "pgf_at",
    "phase_type",
]

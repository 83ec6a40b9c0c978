"""Queueing theory in closed form: checked derivations, LaTeX and fast numeric functions."""

from sympy import oo

from qsym.algebra.exact import symbols
from qsym.checking import check, check_steps
from qsym.distributions import (
    Bernoulli,
    Binomial,
    Coxian,
    Deterministic,
    Discrete,
    Distribution,
    Erlang,
    Exponential,
    Gamma,
    General,
    Geometric,
    HyperExponential,
    Minimum,
    Mixture,
    Normal,
    PhaseType,
    Poisson,
    Uniform,
)
from qsym.errors import (
    ModelError,
    NoClosedForm,
    NoConvergence,
    ParseError,
    QsymError,
    TooLarge,
    UnstableError,
)
from qsym.files import load
from qsym.formula import Formula, Verdict, to_latex, to_markdown
from qsym.formula import compile as compile
from qsym.markov import CTMC, DTMC, BirthDeath, TimeDependentDTMC
from qsym.networks import Network, OperationalLaws, Station
from qsym.plots import plot, sliders, to_tikz
from qsym.queues import EmbeddedChain, PriorityQueue, Queue, WienerHopf, erlang_b, erlang_c, kendall
from qsym.reading import parse

__version__ = "0.1.0"

# `compile` is public too, but a star import must not hide the built-in of that name.
__all__ = [
    "Bernoulli",
    "Binomial",
    "BirthDeath",
    "CTMC",
    "Coxian",
    "DTMC",
    "Deterministic",
    "Discrete",
    "Distribution",
    "EmbeddedChain",
    "Erlang",
    "Exponential",
    "Formula",
    "Gamma",
    "General",
    "Geometric",
    "HyperExponential",
    "Minimum",
    "Mixture",
    "ModelError",
    "Network",
    "NoClosedForm",
    "NoConvergence",
    "Normal",
    "OperationalLaws",
    "ParseError",
    "PhaseType",
    "Poisson",
    "PriorityQueue",
    "QsymError",
    "Queue",
    "Station",
    "TimeDependentDTMC",
    "TooLarge",
    "Uniform",
    "UnstableError",
    "Verdict",
    "WienerHopf",
    "check",
    "check_steps",
    "erlang_b",
    "erlang_c",
    "kendall",
    "load",
    "oo",
    "parse",
    "plot",
    "sliders",
    "symbols",
    "to_latex",
    "to_markdown",
    "to_tikz",
]

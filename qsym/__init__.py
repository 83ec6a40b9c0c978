"""Queueing theory in closed form: checked derivations, LaTeX and fast numeric functions."""

import importlib
from typing import TYPE_CHECKING, Any

from sympy import oo

from qsym.algebra.exact import symbols
from qsym.errors import (
    ModelError,
    NoClosedForm,
    NoConvergence,
    ParseError,
    QsymError,
    TooLarge,
    UnstableError,
)
from qsym.extensions import register
from qsym.formula import Derivation, Formula, Verdict, to_latex, to_markdown
from qsym.formula import compile as compile

if TYPE_CHECKING:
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
    from qsym.files import load
    from qsym.markov import CTMC, DTMC, BirthDeath, TimeDependentDTMC
    from qsym.networks import Network, OperationalLaws, Station
    from qsym.plots import plot, sliders, to_tikz
    from qsym.queues import (
        EmbeddedChain,
        PriorityQueue,
        Queue,
        WienerHopf,
        erlang_b,
        erlang_c,
        kendall,
    )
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
    "Derivation",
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

register(
    arithmetic="qsym.formula.arithmetic",
    design="qsym.design",
    worksheet="qsym.worksheet",
    model_check="qsym.model_check",
    distributions="qsym.distributions",
)

_LAYERS = ("distributions", "markov", "queues", "networks", "reading", "checking", "files", "plots")


def __getattr__(name: str) -> Any:
    """The upper layers are imported when one of their names is first used."""
    for layer in _LAYERS if name in __all__ else ():
        module = importlib.import_module(f"qsym.{layer}")
        if name in module.__all__:
            globals()[name] = getattr(module, name)
            return globals()[name]
    raise AttributeError(f"module 'qsym' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "compile", "__version__"])

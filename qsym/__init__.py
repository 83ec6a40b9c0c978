"""Queueing theory in closed form."""

import importlib.util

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

__version__ = "0.1.0"

__all__ = [
    "ModelError",
    "NoClosedForm",
    "NoConvergence",
    "ParseError",
    "QsymError",
    "TooLarge",
    "UnstableError",
    "oo",
    "symbols",
]

_FLOORS = "reading formula distributions markov queues networks checking files plots"
for _floor in _FLOORS.split():
    if importlib.util.find_spec(f"qsym.{_floor}"):
        _module = importlib.import_module(f"qsym.{_floor}")
        globals().update({n: getattr(_module, n) for n in getattr(_module, "PUBLIC", ())})

"""Reference solutions: what each model means, worked out in floating point.

`Formula.verify` compares a result with these. They share no code with the methods that derive
formulas, and use no transform or theorem of queueing theory: a model is a list of the events that
can happen, solved as a Markov chain or simulated.

The classes have the names, arguments and methods of qsym's public ones. They take plain numbers,
return a `Value` where qsym returns a Formula, and raise `NoReference` where they have no answer.
"""

import importlib
from typing import Any

from qsym.reference.value import NoReference

_MODULES = {
    "BirthDeath": "birth_death",
    "CTMC": "chains",
    "DTMC": "chains",
    "EmbeddedChain": "embedded_chain",
    "Network": "networks.network",
    "PriorityQueue": "priorities",
    "Queue": "queues.queue",
    "Station": "networks.routes",
    "TimeDependentDTMC": "chains",
    "WienerHopf": "queues.queue",
    "erlang_b": "queues.erlang",
    "erlang_c": "queues.erlang",
}


def counterpart(name: str) -> Any:
    """The class or function that stands for a public one. Its module is loaded on first use."""
    first, _, second = name.partition(".")
    module = importlib.import_module(f"{__name__}.{_MODULES.get(first, 'distributions')}")
    if not hasattr(module, first):
        raise NoReference(f"There is no reference solution for {name}.")
    return getattr(getattr(module, first), second) if second else getattr(module, first)

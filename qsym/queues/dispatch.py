"""Find the solvers that apply to a queue, and ask them for a measure in the order of rank."""

from functools import lru_cache
from typing import Any

from qsym.errors import NoClosedForm, QsymError, TooLarge
from qsym.queues.measures import Trait, having
from qsym.queues.methods import (
    bounds,
    gm1,
    markovian,
    mg1,
    mg1_variants,
    phase_type,
    scheduling,
    wiener_hopf,
)
from qsym.queues.model import QueueModel, full_name
from qsym.queues.solver import Solver

_METHODS = (scheduling, markovian, mg1, mg1_variants, gm1, wiener_hopf, phase_type, bounds)
SOLVERS: list[type[Solver]] = sorted(
    (kind for method in _METHODS for kind in method.SOLVERS), key=lambda kind: kind.rank
)
"""Solvers of the same rank keep the order in which their method lists them."""


@lru_cache(maxsize=128)
def solvers(model: QueueModel) -> tuple[Solver, ...]:
    """The solvers that apply. They are kept, since each remembers the steps that results share."""
    return tuple(kind(model, ask) for kind in SOLVERS if kind.applies_to(model))


def ask(model: QueueModel, measure: str, *arguments: Any) -> Any:
    """The measure, from the first solver that offers it and does not refuse.

    A solver refuses with `NoClosedForm` or `TooLarge`, and the next one is asked.
    """
    refusals: list[QsymError] = []
    for solver in solvers(model):
        if measure in solver.offers:
            try:
                return solver.answer(measure, *arguments)
            except (NoClosedForm, TooLarge) as refusal:
                refusals.append(refusal)
    raise _most_telling(refusals, model, measure)


def _most_telling(refusals: list[QsymError], model: QueueModel, measure: str) -> QsymError:
    """The first size limit, which shows that a method exists, or else the first refusal.

    The advice of all solvers is added to it.
    """
    limits = [refusal for refusal in refusals if isinstance(refusal, TooLarge)]
    message = str((limits or refusals)[0]) if refusals else _no_method(model, measure)
    advice = (solver.advice() for solver in solvers(model))
    kind = TooLarge if limits else NoClosedForm
    return kind(" ".join([message, *(line for line in advice if line not in message)]))


def _no_method(model: QueueModel, measure: str) -> str:
    known = [m for m in having(Trait.COMMON) if any(m in x.offers for x in solvers(model))]
    missing = f"qsym has no exact method for {measure} of {full_name(model)}."
    if known:
        return f"{missing} It can derive: {', '.join(known)}."
    return f"{missing} Try phase-type distributions and a finite capacity."

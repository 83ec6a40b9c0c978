"""Which method answers for which queue."""

from functools import lru_cache
from typing import Any

from qsym.errors import NoClosedForm
from qsym.queues.description import full_name
from qsym.queues.model import QueueModel
from qsym.queues.solver import Solver

_COMMON = ("mean_number", "mean_wait", "mean_sojourn", "prob_wait", "number", "wait", "sojourn")


@lru_cache(maxsize=128)
def solvers(model: QueueModel) -> tuple[Solver, ...]:
    """The methods that apply, the most specific first. They are imported late: some ask others."""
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

    methods = (scheduling, markovian, mg1, mg1_variants, gm1, wiener_hopf, phase_type, bounds)
    kinds = (kind for method in methods for kind in method.SOLVERS)
    return tuple(kind(model) for kind in kinds if kind.applies_to(model))


def ask(model: QueueModel, measure: str, *arguments: Any) -> Any:
    """The measure, by the first method that has it. A method may decline with `NoClosedForm`."""
    refusal = None
    for solver in solvers(model):
        if hasattr(solver, measure):
            try:
                return getattr(solver, measure)(*arguments)
            except NoClosedForm as error:
                refusal = refusal or error
    message = str(refusal or _no_method(model, measure))
    advice = (solver.advice() for solver in solvers(model))
    raise NoClosedForm(" ".join([message, *(line for line in advice if line not in message)]))


def _no_method(model: QueueModel, measure: str) -> str:
    known = [m for m in _COMMON if any(hasattr(solver, m) for solver in solvers(model))]
    missing = f"qsym has no exact method for {measure} of {full_name(model)}."
    if known:
        return f"{missing} It can derive: {', '.join(known)}."
    return f"{missing} Try phase-type laws and a finite capacity."

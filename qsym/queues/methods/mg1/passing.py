"""The result of another queue, with a first step that says why it holds for this one too."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, merge
from qsym.distributions import Derived, Distribution, Exponential, moment_of
from qsym.formula import Formula, Step, revised
from qsym.queues.methods.mg1.station import finite_mean
from qsym.queues.model import QueueModel

COUNTS = (
    "number",
    "number_at_arrivals",
    "mean_number",
    "mean_queue_length",
    "mean_wait",
    "mean_sojourn",
    "prob_block",
    "prob_empty",
    "prob_abandon",
    "throughput",
    "utilization",
)
"""The measures that the law of the number in the system settles, with Little's law."""


def exponential_twin(model: QueueModel) -> QueueModel:
    """The FCFS queue with exponential service of the same mean."""
    finite_mean(model.service, "a service")
    return replace(model, service=Exponential(1 / moment_of(model.service)), discipline="FCFS")


def passed_on(result: Any, why: Step, conditions: Conditions, **own: Callable[..., Formula]) -> Any:
    """A Formula or a Distribution. The latter takes the sources in `own` in place of its own."""
    if isinstance(result, Formula):
        return _formula(result, why, conditions)
    if not isinstance(result, Distribution):
        return result

    def source(role: str) -> Callable[[Any], Formula]:
        return lambda x: _formula(getattr(result, role)(x), why, conditions)

    roles = ("pgf", "pmf") if result._is_count else ("pdf",)
    sources: dict[str, Any] = {
        role: source(role) for role in (*roles, "lst", "cdf", "sf", "moment", "quantile")
    }
    sources.update(own)
    conditions = merge(result._conditions, conditions)
    atoms = None if result._is_count else result._atoms
    return Derived(result._label, result._subject, conditions, atoms=atoms, **sources)


def _formula(formula: Formula, why: Step, conditions: Conditions) -> Formula:
    parts = formula._parts
    steps = (lambda: (why, *formula.steps)) if callable(parts.steps) else (why, *parts.steps)
    if not parts.steps:
        steps = (why, Step(sympy.Symbol("value"), formula._value, "As it is there."))
    return revised(formula, steps=steps, conditions=merge(parts.conditions, conditions))

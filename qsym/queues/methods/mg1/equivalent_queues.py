"""Carry a result over from an equivalent queue, with a first step that says why it holds."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, merge
from qsym.distributions import (
    Derived,
    Distribution,
    Exponential,
    atoms,
    conditions_on,
    is_count,
    label_of,
    moment_of,
    subject_of,
)
from qsym.formula import Formula, Step, parts_of, revised, value_of, written_steps
from qsym.queues.methods.mg1.notation import finite_mean
from qsym.queues.model import QueueModel


def exponential_equivalent(model: QueueModel) -> QueueModel:
    """The FCFS queue with exponential service of the same mean."""
    finite_mean(model.service, "a service")
    return replace(model, service=Exponential(1 / moment_of(model.service)), discipline="FCFS")


def carried_over(
    result: Any, why: Step, conditions: Conditions, **own: Callable[..., Formula]
) -> Any:
    """The Formula or Distribution with `why` before its steps.

    For a distribution, the sources in `own` replace those of the equivalent queue.
    """
    if isinstance(result, Formula):
        return _formula(result, why, conditions)
    if not isinstance(result, Distribution):
        return result

    def source(role: str) -> Callable[[Any], Formula]:
        return lambda x: _formula(getattr(result, role)(x), why, conditions)

    roles = ("pgf", "pmf") if is_count(result) else ("pdf",)
    sources: dict[str, Any] = {
        role: source(role) for role in (*roles, "lst", "cdf", "sf", "moment", "quantile")
    }
    sources.update(own)
    conditions = merge(conditions_on(result), conditions)
    points = None if is_count(result) else lambda: atoms(result)
    return Derived(label_of(result), subject_of(result), conditions, atoms=points, **sources)


def _formula(formula: Formula, why: Step, conditions: Conditions) -> Formula:
    parts = parts_of(formula)
    steps = (
        (lambda: (why, *written_steps(formula))) if callable(parts.steps) else (why, *parts.steps)
    )
    if not parts.steps:
        steps = (why, Step(sympy.Symbol("value"), value_of(formula), "As it is there."))
    return revised(formula, steps=steps, conditions=merge(parts.conditions, conditions))

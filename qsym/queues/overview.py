"""A queue's main measures, side by side."""

import sympy

from qsym.errors import NoClosedForm
from qsym.formula import Table, name_of
from qsym.formula.render.page import literal
from qsym.queues.description import full_name
from qsym.queues.dispatch import ask
from qsym.queues.model import QueueModel

_MAIN = (
    *("utilization", "throughput", "prob_wait", "prob_block", "prob_abandon"),
    *("mean_queue_length", "mean_number", "mean_wait", "mean_sojourn"),
)


def summary(model: QueueModel) -> Table:
    """What is 0 by construction, or has no exact method, is left out."""
    limited = {"prob_block": model.capacity is not sympy.oo, "prob_abandon": model.patience}
    rows, missing = [], {}
    for measure in _MAIN:
        if limited.get(measure, True):
            try:
                formula = ask(model, measure)
                rows.append((measure, name_of(formula), formula))
            except NoClosedForm as refusal:
                missing[measure] = refusal
    if not rows:
        raise missing["mean_wait"]
    note = f" (no exact result for: {', '.join(missing)})" if missing else ""
    return Table(("Measure", "Symbol", "Value"), rows, literal(full_name(model) + note))

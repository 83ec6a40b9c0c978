"""A queue's main measures, side by side."""

from collections.abc import Callable
from functools import partial

import sympy

from qsym.formula import Formula, Table
from qsym.formula.render.page import literal
from qsym.formula.table import derivable, measures_table
from qsym.queues.description import full_name
from qsym.queues.model import QueueModel

_MAIN = (
    *("utilization", "throughput", "prob_wait", "prob_block", "prob_abandon"),
    *("mean_queue_length", "mean_number", "mean_wait", "mean_sojourn"),
)


def summary(model: QueueModel, ask: Callable[[str], Formula]) -> Table:
    """What is 0 by construction, or has no exact method, is left out."""
    limited = {"prob_block": model.capacity is not sympy.oo, "prob_abandon": model.patience}
    asked = {m: partial(ask, m) for m in _MAIN if limited.get(m, True)}
    found = derivable(asked) or {"mean_wait": ask("mean_wait")}  # Its refusal says why.
    missing = [measure for measure in asked if measure not in found]
    note = f" (no exact result for: {', '.join(missing)})" if missing else ""
    return measures_table(found, literal(full_name(model) + note))

"""How a queue shows itself: its name in Kendall notation, its parts, and its main measures."""

import sympy

from qsym.algebra.text import text
from qsym.distributions import (
    Distribution,
    Erlang,
    HyperExponential,
    constant_value,
    exponential_rate,
    phase_type,
)
from qsym.errors import NoClosedForm
from qsym.formula import Table, name_of
from qsym.formula.render.page import Items, Page, Paragraph, literal
from qsym.queues.model import QueueModel

_MAIN = (
    *("utilization", "throughput", "prob_wait", "prob_block", "prob_abandon"),
    *("mean_queue_length", "mean_number", "mean_wait", "mean_sojourn"),
)


def kendall_name(model: QueueModel) -> str:
    counts = [model.servers, model.capacity, model.population]
    while len(counts) > 1 and counts[-1] is sympy.oo:
        counts.pop()
    slots = [
        _letter(model.arrivals) + "^X" * (model.batch is not None),
        _letter(model.service) + ("" if model.bulk is None else f"^{text(model.bulk)}"),
        *map(text, counts),
    ]
    return "/".join(slots + [model.discipline] * (model.discipline != "FCFS"))


def full_name(model: QueueModel) -> str:
    """The Kendall name, and the parts that it has no slot for."""
    extras = " and ".join(sorted(model.extras - {"batch", "bulk"}))
    return kendall_name(model) + (f" with {extras}" if extras else "")


def _letter(law: Distribution) -> str:
    if exponential_rate(law) is not None:
        return "M"
    if isinstance(law, Erlang):
        return f"E{text(law._parameters[0])}"
    if isinstance(law, HyperExponential):
        return f"H{len(law._parameters[0])}"
    return "D" if constant_value(law) is not None else "PH" if phase_type(law) else "G"


def description(model: QueueModel) -> Page:
    parts = {"time between arrivals": model.arrivals, "service time": model.service}
    parts |= {extra: getattr(model, extra) for extra in sorted(model.extras - {"bulk"})}
    lines: list[Page] = [
        [Paragraph(literal(f"{what}: {law._subject}"))] for what, law in parts.items()
    ]
    return [Paragraph(literal(f"The queue {kendall_name(model)}")), Items(lines)]


def summary(model: QueueModel) -> Table:
    """What is 0 by construction, or has no exact method, is left out."""
    from qsym.queues.dispatch import ask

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

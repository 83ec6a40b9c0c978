"""How a queue shows itself: its name in Kendall notation, and its parts."""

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
from qsym.formula.render.page import Items, Page, Paragraph, literal
from qsym.queues.model import QueueModel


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

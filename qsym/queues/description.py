"""How a queue shows itself: its name in Kendall notation, and its parts."""

import sympy

from qsym.algebra.text import text
from qsym.distributions import (
    Distribution,
    Erlang,
    HyperExponential,
    arguments_of,
    constant_value,
    exponential_rate,
    phase_type,
    subject_of,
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


def _letter(distribution: Distribution) -> str:
    if exponential_rate(distribution) is not None:
        return "M"
    if isinstance(distribution, Erlang):
        return f"E{text(arguments_of(distribution)[0])}"
    if isinstance(distribution, HyperExponential):
        return f"H{len(arguments_of(distribution)[0])}"
    if constant_value(distribution) is not None:
        return "D"
    return "PH" if phase_type(distribution) else "G"


def description(model: QueueModel) -> Page:
    parts = {"time between arrivals": model.arrivals, "service time": model.service}
    parts |= {extra: getattr(model, extra) for extra in sorted(model.extras - {"bulk"})}
    lines: list[Page] = [
        [Paragraph(literal(f"{what}: {subject_of(distribution)}"))]
        for what, distribution in parts.items()
    ]
    return [Paragraph(literal(f"The queue {kendall_name(model)}")), Items(lines)]

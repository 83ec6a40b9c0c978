"""The parts of a single queue, the conditions that they must satisfy, and how it is shown."""

from dataclasses import dataclass, fields
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, merge, require, whole
from qsym.algebra.exact import exact
from qsym.algebra.memo import cached_property
from qsym.algebra.text import number_text, text
from qsym.distributions import (
    Distribution,
    Erlang,
    HyperExponential,
    arguments_of,
    conditions_on,
    constant_value,
    exponential_rate,
    is_count,
    is_signed,
    phase_type,
    subject_of,
)
from qsym.errors import ModelError, suggestion
from qsym.formula.render.page import Items, Page, Paragraph, literal

_DISCIPLINES = {
    "FCFS": ("FIFO", "FIRSTCOMEFIRSTSERVED"),
    "LCFS": ("LIFO", "LCFSNP", "LASTCOMEFIRSTSERVED"),
    "RANDOM": ("SIRO", "ROS", "RSS", "RS"),
    "LCFS-PR": ("LCFSPR", "LIFOPR", "PLCFS", "PLIFO", "LCFSP"),
    "PS": ("RR", "ROUNDROBIN", "PROCESSORSHARING"),
    "FB": ("LAS", "SET", "FBPS", "FOREGROUNDBACKGROUND", "LEASTATTAINEDSERVICE"),
    "SPT": ("SJF", "SJN", "SPTF"),
    "SRPT": ("SRT", "SRTF", "SRPTF"),
}
IN_ORDER = ("FCFS", "LCFS", "RANDOM")
"""The disciplines that neither preempt nor look at sizes."""
EXTRAS = ("patience", "batch", "bulk", "vacation", "setup")


def discipline_called(text: Any) -> str:
    """The standard name of a discipline, from any of its usual ones."""
    key = "".join(filter(str.isalnum, text)).upper() if isinstance(text, str) else ""
    for standard, aliases in _DISCIPLINES.items():
        if key == standard or key in aliases:
            return standard
    raise ModelError(
        f"There is no discipline {text!r}.{suggestion(key, _DISCIPLINES)} "
        f"The disciplines are: {', '.join(_DISCIPLINES)}."
    )


@dataclass(frozen=True)
class QueueModel:
    """Counts are SymPy expressions, with `sympy.oo` for no limit. An unused extra is None."""

    arrivals: Distribution
    service: Distribution
    servers: sympy.Expr = sympy.S.One
    capacity: sympy.Expr = sympy.oo
    population: sympy.Expr = sympy.oo
    discipline: str = "FCFS"
    patience: Distribution | None = None
    batch: Distribution | None = None
    bulk: sympy.Expr | None = None
    vacation: Distribution | None = None
    setup: Distribution | None = None

    @property
    def times(self) -> tuple[Distribution, Distribution]:
        """The interarrival time and the service time."""
        return self.arrivals, self.service

    @property
    def distributions(self) -> list[Distribution]:
        """The two times, and the distributions of the extras."""
        parts = (getattr(self, field.name) for field in fields(self))
        return [part for part in parts if isinstance(part, Distribution)]

    @property
    def extras(self) -> frozenset[str]:
        return frozenset(extra for extra in EXTRAS if getattr(self, extra) is not None)

    @property
    def is_open_ended(self) -> bool:
        """Whether neither the capacity nor the population is limited."""
        return self.capacity is sympy.oo and self.population is sympy.oo

    @property
    def is_single_line(self) -> bool:
        """Whether there is one server, and no limit on the capacity or the population."""
        return self.servers == 1 and self.is_open_ended

    @cached_property
    def conditions(self) -> Conditions:
        """What the input must satisfy. Stability is not among it: each method derives that."""
        if self.servers.is_positive and self.servers.is_Rational and not self.servers.is_Integer:
            raise ModelError(
                f"The number of servers must be a whole number, not {number_text(self.servers)}. "
                "qsym.erlang_b and qsym.erlang_c take any positive number."
            )
        counts = {
            "the number of servers": self.servers,
            "the capacity": self.capacity,
            "the population": self.population,
            "the bulk size": self.bulk,
        }
        found = [whole(n, what) for what, n in counts.items() if n not in (None, sympy.oo)]
        if self.capacity is not sympy.oo:
            purpose = "for the servers to fit into the capacity (it counts those in service)"
            found.append(require(self.servers, "<=", self.capacity, purpose))
        return merge(*found, *map(conditions_on, self.distributions))


def check_distribution(given: Any, what: str) -> None:
    """Refuse what cannot be the distribution of this part of a queue."""
    if not isinstance(given, Distribution):
        raise ModelError(
            f"{what} must be a distribution, such as Exponential(rate), not {given!r}."
        )
    if is_signed(given):
        raise ModelError(f"{what} must never be negative, but {subject_of(given)} can be.")
    if what == "batch" and not is_count(given):
        raise ModelError(
            f"batch must be a distribution on the whole numbers, not {subject_of(given)}."
        )
    if what in ("arrivals", "service", "batch") and constant_value(given) == sympy.S.Zero:
        raise ModelError(f"{what} must not always be 0.")


def count(value: Any, what: str) -> sympy.Expr:
    """A number of servers, places or sources. None stands for no limit."""
    return sympy.oo if value is None else exact(value, what)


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

"""A network at a glance: the table of what was given, and that of the main measures."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qsym.algebra.text import text
from qsym.errors import NoClosedForm
from qsym.formula import Formula, Table
from qsym.formula.render.page import Grid, Page, Paragraph, literal
from qsym.networks.model import Model

if TYPE_CHECKING:
    from qsym.networks.network import Network


def description(model: Model) -> Page:
    kind = "A mixed" if model.open and model.closed else "An open" if model.open else "A closed"
    sizes = [
        f"{what} {text(size)}" + f" for class {c}" * (c is not None)
        for what, given in (("arrival rate", model.rates), ("population", model.jobs))
        for c, size in given.items()
    ]
    visited = (pair for chain in model.chains for pair in chain.visits.items())
    rows = [
        [_label(model.names[i], c), model.time((i, c)), visits, model.stations[i].servers]
        for (i, c), visits in sorted(visited, key=lambda pair: pair[0][0])
    ]
    header = ("station", "service_time", "visits", "servers")
    return [Paragraph(literal(f"{kind} network: {', '.join(sizes)}.")), Grid(header, rows)]


def summary(network: Network, method: str | None) -> Table:
    model = network._model
    classes = model.classes if len(model.classes) > 1 else ()
    places: list[tuple[Any, Any]] = []
    for i, station in enumerate(model.names):
        own = (c for c in classes if any((i, c) in chain.visits for chain in model.chains))
        places += [(station, c) for c in (None, *own)]
    apart = () if any(chain.switches for chain in model.chains) else classes
    places += [(None, c) for c in (None, *apart)]
    rows = [
        [
            _label("whole network" if station is None else station, c),
            network.throughput(station, c, method),
            _utilization(network, station, c, method),
            network.mean_number(station, c, method),
            network.mean_sojourn(station, c, method),
        ]
        for station, c in places
    ]
    return Table(("station", "throughput", "utilization", "mean_number", "mean_sojourn"), rows)


def _utilization(network: Network, station: Any, job_class: Any, method: Any) -> Formula | str:
    """Blank for the whole network, and where a varying speed leaves it unknown."""
    try:
        return "" if station is None else network.utilization(station, job_class, method)
    except NoClosedForm:
        return ""


def _label(station: Any, job_class: Any) -> str:
    return literal(station if job_class is None else f"{station}, {job_class}")

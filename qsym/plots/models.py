"""A chain or a network as a graph."""

from typing import Any

import sympy

from qsym.algebra.names import name, quote
from qsym.algebra.text import number_text
from qsym.errors import TooLarge
from qsym.markov import CTMC, DTMC
from qsym.networks import Network
from qsym.networks.model import Chain, Model
from qsym.plots.graphs import Graph

MAX_NODES = 60


def graph_of(model: Any) -> Graph | None:
    if isinstance(model, DTMC | CTMC):
        return _chain(model)
    if isinstance(model, Network):
        return _by_visits(model._model) if model._model.rows is None else _by_routing(model._model)
    return None


def _chain(chain: DTMC | CTMC) -> Graph:
    _check_size(len(chain.states))
    index = {state: number for number, state in enumerate(chain.states)}
    arrows = {(index[a], index[b]): _short(x) for (a, b), x in chain.transitions.items()}
    names = [name(quote(state)) for state in chain.states]
    return Graph(names, ["state"] * len(names), [None] * len(names), dict(arrows))


def _by_routing(model: Model) -> Graph:
    """A node for each station and class. Arrows carry the probabilities that are not 1."""
    _check_size(sum(len(chain.visits) for chain in model.chains))
    graph = Graph([], [], [], {})
    index: dict[Any, int] = {}

    def link(source: int, target: int, chance: sympy.Expr) -> None:
        graph.arrows[source, target] = None if chance == 1 else _short(chance)

    for chain in model.chains:
        assert chain.traffic is not None
        source = None if chain.traffic.reference else _add(graph, _inflow(chain))
        for node in chain.traffic.rows:
            if node not in index:
                index[node] = _add_station(graph, model, node[0], [node[1]])
        for node, row in chain.traffic.rows.items():
            for target, chance in row.items():
                link(index[node], index[target], chance)
        if source is not None:
            sink = _add(graph, name(quote("out"))) if chain.is_open else source
            for node, chance in chain.traffic.entry.items():
                link(source, index[node], chance)
            for node, chance in chain.traffic.exits.items():
                link(index[node], sink, chance)
    return graph


def _by_visits(model: Model) -> Graph:
    """No route is known: each class points at its stations, with the numbers of visits."""
    _check_size(len(model.names) + len(model.chains))
    graph = Graph([], [], [], {}, [])
    assert graph.fixed_places is not None
    for place in range(len(model.names)):
        _add_station(graph, model, place, model.classes)
        graph.fixed_places.append((1.05 * (place - (len(model.names) - 1) / 2), 0))
    for number, chain in enumerate(model.chains):
        source = _add(graph, _inflow(chain))
        graph.fixed_places.append((number // 2 * 1.5, -1.1 if number % 2 else 1.1))
        for (place, _), visits in chain.visits.items():
            graph.arrows[source, place] = _equation("V", visits)
    return graph


def _inflow(chain: Chain) -> sympy.Basic:
    mark = "" if chain.classes[0] is None else f"_{{{quote(chain.classes[0])}}}"
    return _equation(("lambda" if chain.is_open else "N") + mark, chain.size)


def _add_station(graph: Graph, model: Model, place: int, classes: Any) -> int:
    station = model.stations[place]
    words = str(station.name)
    if len(classes) == 1 and len(model.classes) > 1:
        words += f", {classes[0]}"
    delay = station.servers is sympy.oo
    words += "" if delay or station.servers == 1 else f" ×{station.servers}"
    times = list(dict.fromkeys(model.time((place, job_class)) for job_class in classes))
    note = _equation("S", times[0] if len(times) == 1 else sympy.Tuple(*times))
    return _add(graph, name(quote(words)), "delay" if delay else "station", note)


def _add(graph: Graph, label: sympy.Basic, shape: str = "outside", note: Any = None) -> int:
    graph.names.append(label)
    graph.shapes.append(shape)
    graph.notes.append(note)
    return len(graph.names) - 1


def _equation(label: str, value: sympy.Basic) -> sympy.Basic:
    if value.is_Symbol and value.name[0] == label[0]:
        return value
    return sympy.Eq(name(label), _short(value), evaluate=False)


def _short(value: sympy.Basic) -> sympy.Basic:
    """Numbers as decimals, where those are exact."""
    fractions = () if value.free_symbols else value.atoms(sympy.Rational)
    decimals = (x for x in fractions if "." in number_text(x))
    return value.xreplace({x: sympy.Float(x) for x in decimals})


def _check_size(count: int) -> None:
    if count > MAX_NODES:
        raise TooLarge(f"A diagram shows at most {MAX_NODES} nodes, and this has {count:,}.")

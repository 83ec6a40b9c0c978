"""The graph of a Markov chain or a network, and the positions of its nodes.

networkx is not used: only a layout is needed, stress majorisation takes twenty lines on SciPy, and
that does not justify another dependency.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from qsym.algebra.names import name, quote
from qsym.algebra.text import number_text
from qsym.errors import TooLarge
from qsym.markov import CTMC, DTMC
from qsym.networks import Model, Network, RoutingChain, model_of

MAX_NODES = 60


@dataclass(frozen=True)
class Graph:
    """A graph with numbered nodes. A shape is "state", "station", "delay" or "outside"."""

    names: list[sympy.Expr]
    shapes: list[str]
    notes: list[sympy.Basic | None]
    arrows: dict[tuple[int, int], sympy.Expr | None]
    fixed_places: list[tuple[float, float]] | None = None

    def places(self) -> Any:
        """Coordinates at which neighbours are about 1 apart."""
        if self.fixed_places:
            return np.array(self.fixed_places, float)
        count = len(self.names)
        if all(abs(i - j) <= 1 for i, j in self.arrows):
            return np.column_stack([np.arange(count), np.zeros(count)])
        if count <= 3 or len(self.arrows) > count * count / 2.5:
            turns = np.pi - 2 * np.pi * (np.arange(count) + 0.5) / count
            radius = 0.6 / np.sin(np.pi / count)
            return radius * np.column_stack([np.cos(turns), np.sin(turns)])
        return _stress_layout(count, list(self.arrows))

    def bends(self, i: int, j: int, places: Any) -> bool:
        """Whether a straight arrow would meet the one coming back, or run through a third node."""
        way = places[j] - places[i]
        along = (places - places[i]) @ way / (way @ way)
        off = np.linalg.norm(places - places[i] - along[:, None] * way, axis=1)
        return (j, i) in self.arrows or bool(np.any((along > 0.05) & (along < 0.95) & (off < 0.22)))

    def free_direction(self, node: int, places: Any) -> float:
        """The angle, in degrees, in which the node has most room for a loop."""
        others = {i + j - node for i, j in self.arrows if node in (i, j) and i != j}
        taken = [np.degrees(np.arctan2(*(places[o] - places[node])[::-1])) for o in others]

        def room(angle: float) -> float:
            return round(min((abs((angle - t + 180) % 360 - 180) for t in taken), default=0))

        return float(max((90, 270, 180, 0, 45, 135, 225, 315), key=room))


def _stress_layout(count: int, arrows: list[tuple[int, int]]) -> Any:
    """Place the nodes by stress majorisation, so that their distances follow those in the graph."""
    from scipy.sparse.csgraph import shortest_path

    linked = np.zeros((count, count))
    linked[tuple(zip(*arrows, strict=True))] = 1
    wanted = shortest_path(linked, directed=False)
    wanted[np.isinf(wanted)] = wanted[np.isfinite(wanted)].max() + 1
    centring = np.eye(count) - 1 / count
    sizes, axes = np.linalg.eigh(-centring @ wanted**2 @ centring / 2)
    places = axes[:, [-1, -2]] * np.sqrt(np.abs(sizes[[-1, -2]]))
    places += np.random.default_rng(0).normal(0, 0.05, places.shape)
    weights = np.divide(1, wanted**2, out=np.zeros_like(wanted), where=wanted > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(1)) - weights)
    for _ in range(300):
        offsets = places[:, None] - places[None]
        lengths = np.maximum(np.linalg.norm(offsets, axis=2), 1e-9)
        places = inverse @ ((weights * wanted / lengths)[..., None] * offsets).sum(1)
    first = places[0] - places.mean(0)
    turn = np.pi - np.arctan2(first[1], first[0])
    places = places @ np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    apart = np.linalg.norm(places[:, None] - places[None], axis=2) + 9 * np.eye(count)
    return places / max(min(apart.min(), 1), 0.5)


def graph_of(model: Any) -> Graph | None:
    if isinstance(model, DTMC | CTMC):
        return _chain(model)
    if isinstance(model, Network):
        network = model_of(model)
        return _by_visits(network) if network.rows is None else _by_routing(network)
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

    def link(source: int, target: int, probability: sympy.Expr) -> None:
        graph.arrows[source, target] = None if probability == 1 else _short(probability)

    for chain in model.chains:
        assert chain.traffic is not None
        source = None if chain.traffic.reference else _add(graph, _inflow(chain))
        for node in chain.traffic.rows:
            if node not in index:
                index[node] = _add_station(graph, model, node[0], [node[1]])
        for node, row in chain.traffic.rows.items():
            for target, probability in row.items():
                link(index[node], index[target], probability)
        if source is not None:
            sink = _add(graph, name(quote("out"))) if chain.is_open else source
            for node, probability in chain.traffic.entry.items():
                link(source, index[node], probability)
            for node, probability in chain.traffic.exits.items():
                link(index[node], sink, probability)
    return graph


def _by_visits(model: Model) -> Graph:
    """Without routing, draw an arrow from each class to each station, with its visit ratio."""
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


def _inflow(chain: RoutingChain) -> sympy.Basic:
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
    """Write fractions as decimals where that is exact."""
    fractions = () if value.free_symbols else value.atoms(sympy.Rational)
    decimals = (x for x in fractions if "." in number_text(x))
    return value.xreplace({x: sympy.Float(x) for x in decimals})


def _check_size(count: int) -> None:
    if count > MAX_NODES:
        raise TooLarge(f"A diagram shows at most {MAX_NODES} nodes, and this has {count:,}.")

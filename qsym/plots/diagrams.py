"""Draw the graph of a Markov chain or a network with Matplotlib, or write it as TikZ."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qsym.algebra.text import text
from qsym.errors import ModelError
from qsym.formula.render.math import MathPrinter
from qsym.plots.canvas import extra, label, new_axes
from qsym.plots.graphs import Graph, graph_of

_INCHES_PER_STEP = 1.55
_BEND = 0.22
_INK, _FILL = "0.2", "#e3eefa"
_TIKZ_SHAPES = {
    "state": "draw, circle",
    "station": "draw",
    "delay": "draw, rounded corners=8pt",
    "outside": "",
}
_STEP_CM, _WIDTH_CM = 2.8, 9.5


def draw_graph(graph: Graph, ax: Any) -> Any:
    places = graph.places()
    low, high = places.min(0) - 0.62, places.max(0) + 0.62
    scale = min(_INCHES_PER_STEP, 10 / (high - low).max())
    ax = new_axes(ax, tuple((high - low) * scale))
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.axis("off")
    size = 11 * (scale / _INCHES_PER_STEP) ** 0.6
    nodes = [_node(ax, graph, number, place, size, scale) for number, place in enumerate(places)]
    for (i, j), weight in graph.arrows.items():
        if i == j:
            spot = _loop(ax, nodes[i], places[i], graph.free_direction(i, places))
        else:
            bend = _BEND * graph.bends(i, j, places)
            spot = _arrow(ax, nodes[i], nodes[j], places[i], places[j], bend)
        if weight is not None:
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
            words = label(weight)
            larger = size * (1 + 0.3 * words.startswith(r"$\frac"))
            ax.text(*spot, words, ha="center", va="center", size=larger, bbox=backing)
    return ax


def _node(ax: Any, graph: Graph, number: int, place: Any, size: float, scale: float) -> Any:
    patches = extra("matplotlib.patches")
    shape, note = graph.shapes[number], graph.notes[number]
    letters = max(len(text(graph.names[number])), 0 if note is None else 0.85 * len(text(note)))
    half_width = min(max(0.17, (0.09 + 0.29 * size / 72 * letters) / scale), 0.42)
    style = {"facecolor": _FILL, "edgecolor": _INK, "zorder": 2}
    if shape == "station":
        patch = patches.Rectangle(place - (half_width, 0.16), 2 * half_width, 0.32, **style)
    else:
        patch = patches.Ellipse(place, 2 * half_width, 0.34 if note is None else 0.4, **style)
    patch.set_alpha(0 if shape == "outside" else 1)
    words = label(graph.names[number]) + ("" if note is None else "\n" + label(note))
    ax.text(*place, words, ha="center", va="center", size=size * (1 if note is None else 0.9))
    return ax.add_patch(patch)


def _arrow(ax: Any, tail: Any, head: Any, start: Any, end: Any, bend: float) -> Any:
    """Draw an arrow, and return the place for its label.

    On a long arrow the label is off-centre, because arrows tend to cross in the middle.
    """
    _add_arrow(
        ax, posA=start, posB=end, patchA=tail, patchB=head, connectionstyle=f"arc3,rad={-bend}"
    )
    way = end - start
    control = (start + end) / 2 + bend * np.array([-way[1], way[0]])
    t = 0.5 if way @ way < 1.7 else 0.35
    return (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end


def _loop(ax: Any, node: Any, place: Any, degrees: float) -> Any:
    def towards(angle: float, length: float) -> Any:
        return place + length * np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])

    def rim(angle: float) -> Any:
        a, b = node.get_width() / 2, node.get_height() / 2
        return towards(
            angle, 0.01 + 1 / np.hypot(np.cos(np.radians(angle)) / a, np.sin(np.radians(angle)) / b)
        )

    reach = float(np.linalg.norm(rim(degrees) - place))
    path = extra("matplotlib.path").Path
    corners = [
        rim(degrees + 25),
        towards(degrees + 25, reach + 0.33),
        towards(degrees - 25, reach + 0.33),
        rim(degrees - 25),
    ]
    _add_arrow(ax, path=path(corners, [path.MOVETO, *[path.CURVE4] * 3]))
    return towards(degrees, reach + 0.32)


def _add_arrow(ax: Any, **shape: Any) -> None:
    arrow = extra("matplotlib.patches").FancyArrowPatch
    ax.add_patch(arrow(arrowstyle="-|>", mutation_scale=13, color=_INK, **shape))


def to_tikz(model: Any, *, notation: Mapping[Any, str] | None = None) -> str:
    """The diagram of a chain or a network, for a document that loads amsmath and tikz."""
    graph = graph_of(model)
    if graph is None:
        raise ModelError(f"TikZ is for a Markov chain or a network, not a {type(model).__name__}.")
    math = MathPrinter(notation).doprint
    places = graph.places()
    scale = min(1, _WIDTH_CM / _STEP_CM / max(places[:, 0].max() - places[:, 0].min(), 1))
    lines = [rf"\begin{{tikzpicture}}[>=stealth, scale={scale:.2f}, transform shape]"]
    for number, (x, y) in enumerate(places * _STEP_CM):
        note = graph.notes[number]
        words = f"${math(graph.names[number])}$" + ("" if note is None else rf" \\ ${math(note)}$")
        style = f"{_TIKZ_SHAPES[graph.shapes[number]]}, align=center, minimum size=8mm".lstrip(", ")
        lines.append(rf"  \node[{style}] (n{number}) at ({x:.2f}, {y:.2f}) {{{words}}};")
    for (i, j), weight in graph.arrows.items():
        if i == j:
            angle = graph.free_direction(i, places)
            route = f"out={angle + 25:.0f}, in={angle - 25:.0f}, loop, min distance=9mm"
        else:
            route = "bend left=22" * graph.bends(i, j, places)
        words = "" if weight is None else f"node[auto, inner sep=2pt] {{${math(weight)}$}} "
        lines.append(rf"  \draw[->] (n{i}) to[{route}] {words}(n{j});")
    return "\n".join([*lines, r"\end{tikzpicture}"])

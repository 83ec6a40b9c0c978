"""Nodes and arrows, drawn with Matplotlib."""

from typing import Any

import numpy as np

from qsym.algebra.text import text
from qsym.plots.canvas import extra, label, new_axes
from qsym.plots.graphs import Graph

_INCHES_PER_STEP = 1.55
_BEND = 0.22
_INK, _FILL = "0.2", "#e3eefa"


def draw(graph: Graph, ax: Any) -> Any:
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
            fraction = label(weight).startswith(r"$\frac")
            ax.text(
                *spot,
                label(weight),
                ha="center",
                va="center",
                size=size * (1 + 0.3 * fraction),
                bbox=backing,
            )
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
    """Draw it, and return the place for its label: off the middle, where arrows cross."""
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

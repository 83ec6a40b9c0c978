"""A diagram as TikZ."""

from collections.abc import Mapping
from typing import Any

from qsym.errors import ModelError
from qsym.formula.render.math import MathPrinter

_SHAPES = {
    "state": "draw, circle",
    "station": "draw",
    "delay": "draw, rounded corners=8pt",
    "outside": "",
}
_STEP_CM, _WIDTH_CM = 2.8, 9.5


def to_tikz(model: Any, *, notation: Mapping[Any, str] | None = None) -> str:
    """The diagram of a chain or a network, for a document that loads amsmath and tikz."""
    from qsym.plots.models import graph_of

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
        style = f"{_SHAPES[graph.shapes[number]]}, align=center, minimum size=8mm".lstrip(", ")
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

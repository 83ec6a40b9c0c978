"""Nodes and labelled arrows, and where the nodes stand."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy


@dataclass(frozen=True)
class Graph:
    """Nodes by number. A shape is "state", "station", "delay" or "outside"."""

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
        return _by_distances(count, list(self.arrows))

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


def _by_distances(count: int, arrows: list[tuple[int, int]]) -> Any:
    """Stress majorisation: distances in the plane follow those in the graph."""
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
        gaps = places[:, None] - places[None]
        lengths = np.maximum(np.linalg.norm(gaps, axis=2), 1e-9)
        places = inverse @ ((weights * wanted / lengths)[..., None] * gaps).sum(1)
    first = places[0] - places.mean(0)
    turn = np.pi - np.arctan2(first[1], first[0])
    places = places @ np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    apart = np.linalg.norm(places[:, None] - places[None], axis=2) + 9 * np.eye(count)
    return places / max(min(apart.min(), 1), 0.5)

"""Approximate roots, by Aberth's iteration along a homotopy. Nothing here is trusted.

For |z| < 1, anchor + z·(equation − anchor) has no root on the boundary of the region, so the
anchor's roots can be followed from z = 0 to z = 1 without one leaving. Arrays have the roots along
their first axis, and hold complex doubles or balls.
"""

import cmath
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qsym.algebra.special import Array

Newton = Callable[[Array, complex], Array]
"""The function over its derivative, at some points and a stage z of the homotopy."""

Known = Sequence[tuple[Any, int]]
"""Roots that are not searched for, with their multiplicities."""

_DETOUR = 0.4
"""The path of z leaves the real axis, on which two real roots could collide."""


def corrections(points: Array, newton: Array, known: Known = ()) -> Array:
    """Newton's steps, bent so that no two points go to the same root."""
    gaps = points[:, None] - points[None]
    diagonal = np.arange(len(points))
    gaps[diagonal, diagonal] = 1
    inverses = 1 / gaps
    inverses[diagonal, diagonal] = 0
    pull = inverses.sum(axis=1)
    for root, multiplicity in known:
        pull = pull + multiplicity / (points - root)
    return newton / (1 - newton * pull)


def stages(count: int, order: int) -> list[tuple[float, complex]]:
    """Shares of the way, with their z. A root of multiplicity `order` moves as the share does."""
    shares = [(j / count) * (2 - j / count) for j in range(1, count)]
    return [(w, max(w**order, 1e-300) * cmath.exp(1j * _DETOUR * (1 - w))) for w in shares]


def turns(multiplicity: int) -> list[complex]:
    """The directions in which a repeated root splits."""
    return [cmath.exp(2j * cmath.pi * k / multiplicity) for k in range(multiplicity)]


def follow(
    origins: Array,
    points: Array,
    newton: Newton,
    path: Sequence[tuple[float, complex]],
    known: Known = (),
    settle: Callable[[Array], Array] = lambda points: points,
) -> Array:
    """From guesses for the first stage to guesses for z = 1: correct, then extrapolate."""
    shares = [0.0, *(share for share, _ in path), 1.0]
    for j, (share, z) in enumerate(path):
        for _ in range(3):
            points = settle(points - corrections(points, newton(points, z), known))
        onward = (shares[j + 2] - share) / (share - shares[j])
        origins, points = points, settle(points + (points - origins) * onward)
    return points


def without_nearest(points: Array, distances: Array) -> Array:
    """All but the root that is on its way to the boundary."""
    return np.take_along_axis(points, np.argsort(distances, axis=0)[1:], axis=0)

"""The roots of a transcendental equation in a region, as certified balls.

Rouché's theorem gives their number. For |z| < 1, anchor + z·(equation − anchor) has no root on the
boundary, so Aberth's iteration can follow the anchor's roots from z = 0 to z = 1. An interval
Newton step then certifies each root, and that many disjoint balls in the region are all of them.
Arrays have the roots along their first axis, and hold complex doubles or balls.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Sequence
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy
from flint import acb, arb, ctx

from qsym.algebra.arithmetic import Imprecise
from qsym.algebra.precise import Point
from qsym.algebra.roots.binding import slope
from qsym.algebra.roots.isolation import GIVE_UP_BITS, Located, distinct_roots
from qsym.algebra.roots.polynomials import leading
from qsym.algebra.series.balls import series_at
from qsym.algebra.special import Array
from qsym.errors import NoConvergence, TooLarge

if TYPE_CHECKING:
    from qsym.algebra.roots.sets import Roots

MAX_TRACKED = 150
_TOGETHER = 1e-3
_middles = np.frompyfunc(lambda ball: ball.mid(), 1, 1)
Newton = Callable[[Array, complex], Array]
"""Gives f/f′ at some points, for the stage z of the homotopy."""

Known = Sequence[tuple[Any, int]]
"""Roots that are not searched for, with their multiplicities."""

_DETOUR = 0.4
"""The path of z leaves the real axis, on which two real roots could collide."""


def tracked(roots: Roots, at: Point) -> Located:
    count = at.integer(roots.size)
    if count > MAX_TRACKED:
        raise TooLarge(f"{count:,} transcendental roots are past the limit of {MAX_TRACKED}.")
    tracker = _Tracker(roots, at)
    for steps in (5, 5 * min(ctx.prec // 24, 12)):
        if found := tracker.attempt(count, steps):
            return found
    if ctx.prec > GIVE_UP_BITS:
        raise NoConvergence(
            f"The {count} roots of a transcendental equation could not be told apart. "
            "Change a parameter slightly."
        )
    raise Imprecise


class _Tracker:
    def __init__(self, roots: Roots, at: Point) -> None:
        assert roots.zone is not None
        self.at, self.zone = at, roots.zone
        self.equation = roots.equation
        self.anchor, self.rest = roots.anchor, roots.perturbation()
        parts = self.anchor.expr, self.anchor.variables[0]
        self.lead = at.ball(leading(*parts))
        self.poles = [(acb(pole), k) for pole, k in distinct_roots(*parts, at)]

    def value(self, function: sympy.Lambda, x: acb) -> acb:
        return acb(self.at.apply(function, x))

    def both(self, x: acb, z: complex = 1) -> tuple[acb, acb]:
        """The function at a stage of the homotopy, and its derivative."""
        here = self.at.bind(dict.fromkeys(self.anchor.variables + self.rest.variables, x))
        pairs = (self.anchor, self.rest), (slope(self.anchor), slope(self.rest))
        value, rate = (here.ball(g.expr) + z * here.ball(e.expr) for g, e in pairs)
        return value, rate

    def newton(self, points: Array, z: complex) -> Array:
        pairs = (self.both(x, z) for x in points)
        return np.array([(value.mid() / rate.mid()).mid() for value, rate in pairs], dtype=object)

    def cofactor(self, pole: acb, x: acb) -> acb:
        """The anchor without the factor of one of its roots."""
        others = ((x - p) ** k for p, k in self.poles if p is not pole)
        return math.prod(others, start=self.lead)

    def cluster(self, pole: acb, k: int) -> acb | None:
        """A ball around the pole that holds its k roots, if they are too close to be separated."""
        scale = abs(pole).mid() or arb(1)
        for share in (7, 4):
            reach = scale * arb(2) ** -(share * ctx.prec // 8)
            ball = pole + acb(arb(0, reach), arb(0, reach))
            weaker = abs(self.value(self.rest, ball)) < abs(self.cofactor(pole, ball)) * reach**k
            if weaker and pole.rad() < reach / 8:
                return ball
        return None

    def starts(self, pole: acb, k: int, z: complex) -> list[acb]:
        """Where the pole's roots are at an early stage, to first order."""
        near = pole.mid() + (abs(pole).mid() or 1) * acb(0.003, 0.001)
        shift = -z * self.value(self.rest, near) / self.cofactor(pole, near)
        return [(pole + shift.mid().root(k) * turn).mid() for turn in turns(k)]

    def attempt(self, count: int, steps: int) -> Located | None:
        clusters = [(self.cluster(pole, k), k) for pole, k in self.poles]
        known = [(ball, k) for ball, k in clusters if ball is not None]
        moving = [p for p, (ball, _) in zip(self.poles, clusters, strict=True) if ball is None]
        found = list(known)
        if moving:
            path = stages(steps, max(k for _, k in moving))
            first = [x for pole, k in moving for x in self.starts(pole, k, path[0][1])]
            origins = np.array([pole.mid() for pole, k in moving for _ in range(k)], dtype=object)
            fixed = [(ball.mid(), k) for ball, k in known]
            points = follow(
                origins, np.array(first, dtype=object), self.newton, path, fixed, _middles
            )
            if sum(k for _, k in self.poles) > count:
                distances = [float(abs(x - self.zone.landmark).mid()) for x in points]
                points = without_nearest(points, np.array(distances))
            found += self.enclosures(self.finish(points, fixed))
        return found if self.are_all(found, count) else None

    def finish(self, points: Array, known: Located) -> Array:
        landmark = self.zone.landmark
        if self.is_root(acb(landmark)):
            known = [*known, (acb(landmark), 1)]
        last = arb("inf")
        for _ in range(30 + ctx.prec.bit_length() if len(points) else 0):
            steps = _middles(corrections(points, self.newton(points, 1), known))
            points = _middles(points - steps)
            size = max(abs(step / x).mid() for step, x in zip(steps, points, strict=True))
            stalled = size < arb(2) ** -30 and not size < last / 2
            if stalled or not size > arb(2) ** (-2 * ctx.prec // 3):
                break
            last = size
        return points

    def is_root(self, x: acb) -> bool:
        """Whether the boundary point may be a root. A point of 0/0 counts as one."""
        try:
            return bool(self.both(x)[0].contains(0))
        except ZeroDivisionError:
            return True

    def enclosures(self, points: Array) -> Located:
        """A ball for each simple root, and one for each group of points that run together."""
        balls = [self.enclosure(x) for x in points]
        found: Located = [(ball, 1) for ball in balls if ball.is_finite()]
        left = [x for x, ball in zip(points, balls, strict=True) if not ball.is_finite()]
        while left and all(x.is_finite() for x in left):
            near = [abs(x - left[0]) <= abs(left[0]) * _TOGETHER for x in left]
            group = [left[0], *compress(left[1:], near[1:])]
            left = [x for x, close in zip(left[1:], near[1:], strict=True) if not close]
            found.append((self.repeated(sum(group) / len(group), len(group)), len(group)))
        return found

    def repeated(self, x: acb, k: int) -> acb:
        """A ball with k roots by Rouché: on its rim, the term of order k outweighs all others."""
        for _ in range(ctx.prec.bit_length() + 2):
            terms = series_at(self.equation, x.mid(), k + 1, self.at)
            x = (x.mid() - terms[k - 1].mid() / (k * terms[k].mid())).mid()
        for share in (7, 4) if x.is_finite() else ():
            reach = (abs(x) * arb(2) ** -(share * ctx.prec // (8 * k))).mid()
            ball = x + acb(arb(0, reach), arb(0, reach))
            terms, beyond = (series_at(self.equation, c, k + 2, self.at) for c in (x, ball))
            rest = sum(abs(terms[j]) * reach**j for j in range(k))
            if rest + abs(beyond[k + 1]) * reach ** (k + 1) < abs(terms[k]) * reach**k:
                return ball
        return acb("nan")

    def enclosure(self, x: acb) -> acb:
        """A ball with exactly one root, by Krawczyk's test, or NaN if the test fails."""
        value, rate = self.both(x)
        reach = arb(0, 3 * (value / rate).abs_upper() + x.abs_upper() * arb(2) ** (4 - ctx.prec))
        box = x + acb(reach, reach)
        image = x - value / rate.mid() + (1 - self.both(box)[1] / rate.mid()) * (box - x)
        return box if box.is_finite() and box.contains_interior(image) else acb("nan")

    def are_all(self, found: Located, count: int) -> bool:
        balls = [ball for ball, _ in found]
        inside = all(ball.is_finite() and self.zone.depth(ball) > 0 for ball in balls)
        apart = not any(a.overlaps(b) for i, a in enumerate(balls) for b in balls[:i])
        return inside and apart and sum(k for _, k in found) == count


def corrections(points: Array, newton: Array, known: Known = ()) -> Array:
    """Aberth's corrections: Newton steps, adjusted so that no two points go to one root."""
    differences = points[:, None] - points[None]
    diagonal = np.arange(len(points))
    differences[diagonal, diagonal] = 1
    inverses = 1 / differences
    inverses[diagonal, diagonal] = 0
    pull = inverses.sum(axis=1)
    for root, multiplicity in known:
        pull = pull + multiplicity / (points - root)
    return newton / (1 - newton * pull)


def stages(count: int, order: int) -> list[tuple[float, complex]]:
    """The stages of the path, as pairs (w, z) with |z| = w^order, so that roots move like w."""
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
    """Follow the roots from the first stage to z = 1, by a predictor–corrector method."""
    shares = [0.0, *(share for share, _ in path), 1.0]
    for j, (share, z) in enumerate(path):
        for _ in range(3):
            points = settle(points - corrections(points, newton(points, z), known))
        onward = (shares[j + 2] - share) / (share - shares[j])
        origins, points = points, settle(points + (points - origins) * onward)
    return points


def without_nearest(points: Array, distances: Array) -> Array:
    """Drop the root that is moving to the boundary."""
    return np.take_along_axis(points, np.argsort(distances, axis=0)[1:], axis=0)

"""The distribution of the number at a station of a closed network, as a SymPy object."""

from __future__ import annotations

from typing import Any

import sympy
from flint import fmpq

from qsym.algebra.names import quote
from qsym.algebra.precise import Number, Point
from qsym.algebra.special import Array, Floats
from qsym.networks.recursions import poles
from qsym.networks.recursions.layout import speed_product
from qsym.networks.recursions.solved import Solved


class Marginal(Solved):
    """About a station, a side (0 for =, −1 for ≤, 1 for >) and a whole number k: the probability
    that the number of jobs there is so related to k. Its method is "convolution"."""

    def ball(self, at: Point) -> Number:
        solution, ball = self._solved_at(at)
        return ball(
            fmpq(0) + self._part(solution.marginal(int(self.args[3]), 0), at.integer(self.args[5]))
        )

    def _part(self, law: Array, k: int) -> Any:
        start, end = {0: (k, k + 1), -1: (0, k + 1), 1: (k + 1, len(law))}[int(self.args[4])]
        return sum(law[max(start, 0) : max(end, 0)], law[0] * 0)

    def kernel(self, at: Floats) -> tuple[Array, Array]:
        import numpy as np

        points, k, side = self._points(at), np.rint(at(self.args[5])), int(self.args[4])
        places = np.arange(len(points.populations)).reshape(points.shape)
        places, k = np.broadcast_arrays(places, k)
        value = np.empty(k.shape)
        for chosen, solution in points.solutions():
            for w, place in enumerate(range(len(points.populations))[chosen]):
                law = np.pad(solution.marginal(int(self.args[3]), w), 1)
                if side:
                    law = law.cumsum() if side < 0 else np.append(law[:0:-1].cumsum()[::-1], 0)
                here = places == place
                value[here] = law[np.clip(k[here] + 1, 0, len(law) - 1).astype(int)]
        value = np.minimum(value, 1)
        return value, self._error(points, value)

    def sensitivity(self, value: Array, jobs: Array) -> Array:
        return 2 + jobs / 2

    def _written_out(self, jobs: tuple[int, ...]) -> sympy.Expr | None:
        from qsym.networks.recursions.exactly import solved_exactly

        i, side, k = self.args[3:]
        solved = (k.is_Integer or sum(jobs) <= 12) and solved_exactly(
            self.layout, jobs, self.method
        )
        if not solved:
            return None
        law, back = solved[0].marginal(int(i), 0), solved[1]
        if k.is_Integer:
            return back(self._part(law, int(k)))
        cases = ((back(self._part(law, j)), sympy.Eq(k, j)) for j in range(len(law)))
        return sympy.Piecewise(*cases, (int(side == -1), True))

    def by_poles(self) -> sympy.Expr | None:
        """P(k) is F(k)·G(n − k)/G(n), with the station left out above the line. At a single
        server, P(> k) is D^(k + 1)·G(n − k − 1)/G(n)."""
        (n,), (i, side, k), layout = self.population, self.args[3:], self.layout
        demand, speed, whole = layout.demands[i][0], layout.speeds[i], poles.constant(layout, n)
        if side == 0:
            rest = poles.constant(layout.without(int(i)), n - k)
            return sympy.Piecewise(
                (poles.ratio(demand**k / speed_product(speed, k) * rest, whole), k <= n), (0, True)
            )
        if speed != 1:
            return None
        more = poles.ratio(demand ** (k + 1) * poles.constant(layout, n - k - 1), whole)
        tail = sympy.Piecewise((more, k < n), (0, True))
        return tail if side > 0 else 1 - tail

    def notation(self) -> tuple[Any, ...]:
        i, side, k = self.args[3:]
        relation = ("=", ">", "<=")[int(side)]
        holes = ", ".join("#" * len(self.population))
        name = f"P(N_{{{quote(self.layout.names[i])}}} {relation} # | {holes})"
        return (name, k, *self.population)

    def legend(self) -> tuple[Any, ...]:
        return (
            "$P(N_i = k | n)$ is the chance of $k$ jobs at station $i$ with the population $n$.",
        )

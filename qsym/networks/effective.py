"""What open jobs leave of a station for the closed ones.

With k closed jobs among t in all, and the open load a, a station's factor in the product form is
C(t, k)·a^(t − k)/A(t), where A(t) is the product of the first t speeds. Its sum over t is E(k).
Once the speed has settled, that series is negative binomial.
"""

from itertools import pairwise
from typing import Any

import sympy

from qsym.algebra.incomplete import BinomialTail, GammaHead
from qsym.errors import NoClosedForm
from qsym.networks.model import Model
from qsym.networks.recursions.layout import speed_at, speed_product


class Shared:
    """A station with its open load. From `settled` jobs on, it works at the speed `top`."""

    def __init__(self, model: Model, i: int) -> None:
        self.speed, self.load = model.speeds[i], model.load(i)
        if not (isinstance(self.speed, sympy.Tuple | sympy.Integer) or self.speed is sympy.oo):
            raise NoClosedForm(
                f"Station {model.names[i]!r} serves open and closed classes, so it needs a whole "
                "number of servers and its speed as a list."
            )
        listed = isinstance(self.speed, sympy.Tuple)
        self.settled = len(self.speed) if listed else self.speed
        self.top = self.speed[-1] if listed else self.speed

    def term(self, k: Any, t: Any) -> sympy.Expr:
        return sympy.binomial(t, k) * self.load ** (t - k) / speed_product(self.speed, t)

    def weight(self, k: Any, z: Any = 1) -> sympy.Expr:
        """E(k), with each job marked by a factor z."""
        if self.speed is sympy.oo:
            return z**k * sympy.exp(self.load * z) / sympy.factorial(k)
        start, series = self.settled - 1, z**k * self._series(k, self.load * z)
        if not sympy.S(k).is_Integer:
            first = (self.term(k, t) * self._gap(t) * z**t for t in range(start))
            return sympy.Add(series, *first)
        if k >= start:
            return series
        # The series from `start` on, by Leibniz's rule: doubles keep the digits of positive terms.
        r = self.load * z / self.top
        share = (sympy.binomial(start, j) * r ** (start - j) * (1 - r) ** j for j in range(k + 1))
        early = (self.term(k, t) * z**t for t in range(k, start))
        return sympy.Add(*early, series * sympy.Add(*share))

    def _gap(self, t: int) -> sympy.Expr:
        """The share of a term that `_series` lacks."""
        return 1 - self._level * speed_product(self.speed, t) / self.top**t

    def _series(self, k: Any, load: sympy.Expr) -> sympy.Expr:
        """What E(k) would be if every term had the settled form."""
        return self._level * self.top / (self.top - load) ** (k + 1)

    @property
    def _level(self) -> sympy.Expr:
        """Once the speed has settled, 1/A(t) is this over top^t."""
        return self.top ** (self.settled - 1) / speed_product(self.speed, self.settled - 1)

    def tail(self, k: sympy.Expr, x: sympy.Expr) -> sympy.Expr:
        """The chance of more than x jobs in all, with k ≤ x closed ones. The settled terms from
        some place on are a binomial tail of their series, so nothing is subtracted from 1."""
        if self.speed is sympy.oo:
            return GammaHead(x + 1 - k, self.load)
        early = range(1, self.settled - 1)
        terms = (self.term(k, t) * sympy.Piecewise((1, x < t), (0, True)) for t in early)
        start = sympy.Max(x + 1, self.settled - 1)
        share = BinomialTail(start - k - 1, start, self.load / self.top)
        whole = self.weight(k)
        return sympy.Add(*terms) / whole + share * sympy.powsimp(self._series(k, self.load) / whole)

    def speeds(self, most: sympy.Expr = sympy.oo) -> sympy.Tuple:
        """The speeds E(k − 1)/E(k) that are left for k closed jobs, at a station that queues. Of
        those for more than `most` jobs, only the last is given."""
        count = min(self.settled, most + 1) if most.is_number else self.settled
        weights = [self.weight(k) for k in range(count)]
        return sympy.Tuple(*(a / b for a, b in pairwise(weights)), self.top - self.load)

    def speeds_by_balance(self) -> list[sympy.Expr]:
        """The same without a series. By Pascal's rule, the terms times their speeds add up to
        a·E(k) + E(k − 1), and only the first few fall short of the top speed."""
        idle = [self.top, *(self.top - speed_at(self.speed, t) for t in range(1, self.settled))]
        weights = [sympy.S.Zero]
        for k in range(self.settled + 1):
            lacking = sympy.Add(*(gap * self.term(k, t) for t, gap in enumerate(idle)))
            weights.append((weights[-1] + lacking) / (self.top - self.load))
        return [a / b for a, b in pairwise(weights[1:])]

"""Mixed networks: the open classes slow the stations down, and the closed ones are solved alone.

With k closed jobs among t in all, and the open load a, a station's factor in the product form is
C(t, k)·a^(t − k)/A(t), where A(t) is the product of the first t speeds. Its sum over t is E(k).
From the point at which the speed is constant, that series is negative binomial.
"""

from itertools import pairwise
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, merge
from qsym.algebra.incomplete import BinomialTail, GammaHead
from qsym.algebra.memo import Memo, cached_property
from qsym.algebra.names import name
from qsym.errors import NoClosedForm
from qsym.formula import RIGHT, Derivation, Equal, Formula, Solves, conditions_of
from qsym.networks.jackson import isolated_stretch, list_loads, stretch_of_one
from qsym.networks.model import Model
from qsym.networks.notation import one_or_all, sides, write_values
from qsym.networks.recursions.layout import NetworkLayout, speed_at, speed_product
from qsym.networks.saturation import stability
from qsym.networks.traffic import write_demands

_MAX_SPEEDS = 4
"""The steps list a station's effective speeds only if it has at most this many."""


class Reduction:
    """The closed network that remains when the open classes are eliminated.

    `shared` lists the stations that closed jobs visit. A station of constant speed counts as a
    single server whose demands are multiplied by its `scale`.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.population = sympy.Tuple(*(chain.size for chain in model.closed))
        self.shared = [
            i for i in range(len(model.names)) if any(c.demands[i] != 0 for c in model.closed)
        ]
        self._memo = Memo()

    @cached_property
    def conditions(self) -> Conditions:
        model, stable = self.model, stability(self.model)
        free = (i for i, speed in enumerate(model.speeds) if isinstance(speed, sympy.Lambda))
        summable = (conditions_of(self.alone(i)) for i in free if model.load(i) != 0)
        return merge(model.conditions, stable, *summable) if model.open else model.conditions

    @cached_property
    def slowed(self) -> list[int]:
        """The stations at which closed jobs queue with open ones."""
        model = self.model
        return [i for i in self.shared if model.load(i) != 0 and model.speeds[i] is not sympy.oo]

    @cached_property
    def _scales_and_speeds(self) -> list[tuple[sympy.Expr, Any]]:
        found, most = [], sympy.Add(*self.population) + 1  # An open job finds all closed ones.
        for i, speed in enumerate(self.model.speeds):
            scale = left = sympy.S.One
            if i in self.shared:
                left = SharedStation(self.model, i).speeds(most) if i in self.slowed else speed
            if isinstance(left, sympy.Tuple) and len(left) == 1:
                scale, left = 1 / left[0], sympy.S.One
            found.append((scale, left))
        return found

    def scale(self, i: int) -> sympy.Expr:
        return self._scales_and_speeds[i][0]

    @cached_property
    def layout(self) -> NetworkLayout:
        model, stations = self.model, range(len(self.model.names))
        demands = [[chain.demands[i] * self.scale(i) for chain in model.closed] for i in stations]
        return NetworkLayout.of(
            model.names, demands, [speed for _, speed in self._scales_and_speeds]
        )

    def alone(self, i: int) -> Formula:
        """The stretch factor of a station that only open classes use."""
        return self._memo(i, lambda: isolated_stretch(self.model, i))


def write_closed_network(
    d: Derivation, reduction: Reduction, means: bool = False, of_open: bool = False
) -> None:
    """Derive the demands, and the effective speeds that the open classes leave.

    If only `means` at single servers are wanted, the arrival theorem is enough; everything else
    needs the product form. With `of_open`, the steps also give the residence time of an open job.
    """
    model, slowed = reduction.model, reduction.slowed
    write_demands(d, model, model.chains, range(len(model.names)))
    loads = list_loads(d, model, slowed) if slowed else {}
    constant = [i for i in reduction.shared if reduction.scale(i) != 1]
    if slowed and means and all(model.speeds[i] == 1 for i in slowed):
        _by_arrival_theorem(d, reduction, loads)
        constant = [i for i in constant if i not in slowed]
    elif slowed:
        _by_product_form(d, reduction)
    if constant:
        lines = _demands(reduction, {i: reduction.scale(i) for i in constant})
        d.premise(*sides(*lines), "Divide the demand $D$ by the station's constant speed.")
    if of_open and any(model.speeds[i] != 1 for i in slowed):
        j = name("j")
        found = sympy.Sum(j * name("P_i(j - 1 | n)") / name("s_i(j)"), (j, 1, name("|n|") + 1))
        d.premise(
            "R_{i,open}",
            name("D_{i,open}") * found,
            "By the arrival theorem, an open job finds the network with its full closed "
            "population $n$.",
        )


def _by_arrival_theorem(d: Derivation, reduction: Reduction, loads: dict[int, sympy.Expr]) -> None:
    time, demand, load = name("R_{i,r}"), name("D_{i,r}"), name("rho_i")
    closed, open_ = name("E[N_{i,closed}]"), name("E[N_{i,open}]")
    system = d.premise(
        *sides((time, demand * (1 + closed + open_)), (open_, load * (1 + closed + open_))),
        "By the arrival theorem, a residence time is the demand times one plus the mean number "
        "found on arrival. Little's law then gives the mean number of open jobs.",
    )
    stretch = stretch_of_one(load, closed)
    solution = (time, demand * stretch), (open_, load * stretch)
    reason = "Solve for the residence time and the number of open jobs."
    d.derive(*sides(*solution), reason, Solves(system))
    larger = _demands(reduction, {i: stretch_of_one(x) for i, x in loads.items()})
    summed = _demands(reduction, {i: reduction.scale(i) for i in loads})
    d.derive(
        *sides(*larger),
        "So the closed classes form a network of their own, with these demands in place of $D$.",
        Equal(RIGHT, one_or_all([value for _, value in summed])),
    )


def _by_product_form(d: Derivation, reduction: Reduction) -> None:
    model, m, j = reduction.model, name("m"), name("j")
    term = sympy.binomial(j + m, m) * name("a_i") ** m / name("A_i(j + m)")
    d.premise(
        *sides(
            ("s_i(j)", name("E_i(j - 1)") / name("E_i(j)")),
            ("E_i(j)", sympy.Sum(term, (m, 0, sympy.oo))),
        ),
        "Sum the product form over the $m$ open jobs to get the effective speed for closed jobs. "
        "Here $a_i$ is the open load, and $A_i(k)$ is the product of the first $k$ speeds.",
    )
    speeds: dict[sympy.Symbol, sympy.Expr] = {}
    balanced = []
    for i in reduction.slowed:
        station = SharedStation(model, i)
        if station.settled <= _MAX_SPEEDS:
            called = model.symbol("s", i).name
            speeds |= {name(f"{called}({k})"): x for k, x in enumerate(station.speeds(), 1)}
            balanced += station.speeds_by_balance()
    if speeds:
        reason = "Sum the series. A station's last speed holds for all larger numbers of jobs."
        write_values(d, speeds, reason, Equal(RIGHT, one_or_all(balanced)))


def _demands(reduction: Reduction, scales: dict[int, sympy.Expr]) -> list[tuple[sympy.Expr, ...]]:
    model = reduction.model
    pairs = ((i, c) for i in scales for c in reduction.model.closed if c.demands[i] != 0)
    return [(model.symbol("D'", i, c), model.symbol("D", i, c) * scales[i]) for i, c in pairs]


class SharedStation:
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
        """The factor in the product form for k closed jobs among t in all."""
        return sympy.binomial(t, k) * self.load ** (t - k) / speed_product(self.speed, t)

    def weight(self, k: Any, z: Any = 1) -> sympy.Expr:
        """E(k); with z, its generating function in the total number of jobs."""
        if self.speed is sympy.oo:
            return z**k * sympy.exp(self.load * z) / sympy.factorial(k)
        start, series = self.settled - 1, z**k * self._series(k, self.load * z)
        if not sympy.S(k).is_Integer:
            first = (self.term(k, t) * self._missing_share(t) * z**t for t in range(start))
            return sympy.Add(series, *first)
        if k >= start:
            return series
        # The series from `start` on, by Leibniz's rule: doubles keep the digits of positive terms.
        r = self.load * z / self.top
        share = (sympy.binomial(start, j) * r ** (start - j) * (1 - r) ** j for j in range(k + 1))
        early = (self.term(k, t) * z**t for t in range(k, start))
        return sympy.Add(*early, series * sympy.Add(*share))

    def _missing_share(self, t: int) -> sympy.Expr:
        """The fraction of the term for t jobs that `_series` does not include."""
        return 1 - self._level * speed_product(self.speed, t) / self.top**t

    def _series(self, k: Any, load: sympy.Expr) -> sympy.Expr:
        """The value that E(k) would have if every term were negative binomial."""
        return self._level * self.top / (self.top - load) ** (k + 1)

    @property
    def _level(self) -> sympy.Expr:
        """The constant L for which 1/A(t) = L/top^t once the speed is constant."""
        return self.top ** (self.settled - 1) / speed_product(self.speed, self.settled - 1)

    def tail(self, k: sympy.Expr, x: sympy.Expr) -> sympy.Expr:
        """The probability of more than x jobs in all, given k ≤ x closed ones. The negative
        binomial terms add up to a binomial tail, so nothing is subtracted from 1."""
        if self.speed is sympy.oo:
            return GammaHead(x + 1 - k, self.load)
        early = range(1, self.settled - 1)
        terms = (self.term(k, t) * sympy.Piecewise((1, x < t), (0, True)) for t in early)
        start = sympy.Max(x + 1, self.settled - 1)
        share = BinomialTail(start - k - 1, start, self.load / self.top)
        whole = self.weight(k)
        return sympy.Add(*terms) / whole + share * sympy.powsimp(self._series(k, self.load) / whole)

    def speeds(self, most: sympy.Expr = sympy.oo) -> sympy.Tuple:
        """The effective speeds E(k − 1)/E(k) for k closed jobs, at a station that is not a delay.
        The list skips from the speed for `most` jobs to the final one."""
        count = min(self.settled, most + 1) if most.is_number else self.settled
        weights = [self.weight(k) for k in range(count)]
        return sympy.Tuple(*(a / b for a, b in pairwise(weights)), self.top - self.load)

    def speeds_by_balance(self) -> list[sympy.Expr]:
        """The effective speeds by a second route, which sums no series. By Pascal's rule, the terms
        times their speeds add up to a·E(k) + E(k − 1), and only the first few are below the top
        speed."""
        idle = [self.top, *(self.top - speed_at(self.speed, t) for t in range(1, self.settled))]
        weights = [sympy.S.Zero]
        for k in range(self.settled + 1):
            lacking = sympy.Add(*(unused * self.term(k, t) for t, unused in enumerate(idle)))
            weights.append((weights[-1] + lacking) / (self.top - self.load))
        return [a / b for a, b in pairwise(weights[1:])]

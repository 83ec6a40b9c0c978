"""The values that a method gives: each chain's throughput, and its time at each station.

A station's stretch is a job's sojourn time there over its service time. In a product-form network
it is the same for all open classes.
"""

from __future__ import annotations

from collections.abc import Callable, Container
from dataclasses import dataclass, field
from itertools import filterfalse, pairwise
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, merge
from qsym.algebra.exact import exact
from qsym.algebra.memo import cached_property
from qsym.errors import ModelError, NoClosedForm, suggestion
from qsym.formula import RIGHT, Equal, Formula, conditions_of, formula_of, value_of
from qsym.networks import isolated
from qsym.networks.effective import Shared
from qsym.networks.model import Model, RoutingChain
from qsym.networks.notation import Names, one_or_all
from qsym.networks.recursions import (
    APPROXIMATE,
    OUTSIDER,
    Excess,
    Layout,
    Stretch,
    Throughput,
    rechecked,
)
from qsym.networks.recursions.sizes import check_size
from qsym.networks.saturation import open_loads, stability

METHODS = ("mva", "convolution", *APPROXIMATE)


def method_called(method: Any) -> str | None:
    key = method.strip().lower() if isinstance(method, str) else method
    if key is not None and not (isinstance(key, str) and key in METHODS):
        raise ModelError(
            f"There is no method {method!r}.{suggestion(str(key), METHODS)} "
            f"The methods are: {', '.join(METHODS)}."
        )
    return key


class Reduction:
    """The closed classes by themselves, at stations that the open classes have slowed down.

    A station of constant speed counts as a single server, with its demands times its `scale`.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.population = sympy.Tuple(*(chain.size for chain in model.closed))
        self.shared = [
            i for i in range(len(model.names)) if any(c.demands[i] != 0 for c in model.closed)
        ]
        self._alone: dict[int, Formula] = {}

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
                left = Shared(self.model, i).speeds(most) if i in self.slowed else speed
            if isinstance(left, sympy.Tuple) and len(left) == 1:
                scale, left = 1 / left[0], sympy.S.One
            found.append((scale, left))
        return found

    def scale(self, i: int) -> sympy.Expr:
        return self._scales_and_speeds[i][0]

    @cached_property
    def layout(self) -> Layout:
        model, stations = self.model, range(len(self.model.names))
        demands = [[chain.demands[i] * self.scale(i) for chain in model.closed] for i in stations]
        return Layout.of(model.names, demands, [speed for _, speed in self._scales_and_speeds])

    def alone(self, i: int) -> Formula:
        """The stretch of a station that only open classes use."""
        if i not in self._alone:
            self._alone[i] = isolated.stretch(self.model, i)
        return self._alone[i]


@dataclass(frozen=True)
class Analysis:
    """`asked` is the user's method, and `population` that of the closed chains."""

    reduction: Reduction
    asked: str | None = None
    population: sympy.Tuple | None = None

    @property
    def model(self) -> Model:
        return self.reduction.model

    @property
    def layout(self) -> Layout:
        return self.reduction.layout

    @property
    def jobs(self) -> sympy.Tuple:
        return self.reduction.population if self.population is None else self.population

    @property
    def method(self) -> str:
        return self.asked or ("convolution" if self.layout.varying else "mva")

    def checks(self, values: Callable[[Analysis], Any]) -> tuple[Equal, ...]:
        """That a step's right side has these values by another route than the one that found it.

        Beyond small sizes "mva" may have run as convolution, so it meets both exact methods.
        """
        convolved = values(Analysis(self.reduction, "convolution", self.population))
        routes = [rechecked(convolved), convolved][: 1 + (self.method == "mva")]
        return tuple(Equal(RIGHT, route) for route in routes)

    def at(self, population: Any) -> Analysis:
        return Analysis(self.reduction, self.asked, sympy.Tuple(*population))

    @cached_property
    def problem(self) -> tuple[Layout, sympy.Tuple, str]:
        """What a recursion is given, once it is clear that it can solve it."""
        layout = self.layout
        if self.method in APPROXIMATE:
            for i in filterfalse(self._levels_off, layout.varying):
                raise NoClosedForm(
                    f"The {self.method} approximation needs a speed that rises and levels off, "
                    f"such as [1, 1.6, 1.9], which station {layout.names[i]!r} lacks. "
                    'Use method="convolution", which is exact.'
                )
        elif all(n.is_Integer for n in self.jobs):
            check_size(layout, [int(n) for n in self.jobs])
        return layout, self.jobs, self.method

    def _levels_off(self, i: int) -> bool:
        speed, total = self.model.speeds[i], sympy.Add(*self.reduction.population)
        if not isinstance(speed, sympy.Tuple):
            return not isinstance(speed, sympy.Lambda)
        cut_short = (
            callable(self.model.stations[i].speed) and total.is_Integer and total <= len(speed)
        )
        return not cut_short and all((b - a).is_nonnegative for a, b in pairwise(speed))

    def rate(self, chain: RoutingChain) -> sympy.Expr:
        if chain.is_open:
            return chain.size
        r = self.model.closed.index(chain)
        return sympy.S.Zero if self.jobs[r] == 0 else Throughput(*self.problem, r)

    def proportions(self, chains: list[RoutingChain]) -> dict[RoutingChain, sympy.Expr]:
        """How the chains' throughputs compare. Open jobs that saturate a station stop the rest."""
        if len(chains) == 1:
            return {chains[0]: sympy.S.One}
        saturated = any((load - 1).is_nonnegative for load in open_loads(self.model).values())
        if saturated or all(chain.is_open for chain in chains):
            return {chain: chain.size for chain in chains if chain.is_open}
        rates = {chain: self.rate(chain) for chain in chains}
        if any(rate.free_symbols for rate in rates.values()):
            raise NoClosedForm("With symbols and several classes, name the job_class.")
        return {chain: exact(float(formula_of(rate))) for chain, rate in rates.items()}

    def stretch(self, i: int, chain: RoutingChain) -> sympy.Expr:
        speed = self.model.speeds[i]
        if speed is sympy.oo:
            return sympy.S.One
        if i not in self.reduction.shared:
            load = self.model.load(i)
            if isinstance(speed, sympy.Lambda) or load == 0:
                return value_of(self.reduction.alone(i))
            if isinstance(speed, sympy.Tuple):
                return 1 / Shared(self.model, i).speeds(most=sympy.S.One)[0]
            return isolated.stretch_of_servers(load, speed)
        r = OUTSIDER if chain.is_open else self.model.closed.index(chain)
        return self.reduction.scale(i) * Stretch(*self.problem, i, r)

    def residence(self, i: int, chain: RoutingChain) -> sympy.Expr:
        """The time at a station in one pass through the network."""
        return chain.demands[i] * self.stretch(i, chain) if chain.demands[i] != 0 else sympy.S.Zero

    def waiting(self, i: int, chain: RoutingChain) -> sympy.Expr:
        """The residence time less the demand. It may be a tiny part of either."""
        closed_only = chain.demands[i] != 0 and self.model.load(i) == 0 and not chain.is_open
        if not closed_only or i in self.layout.delays or self.method in APPROXIMATE:
            return self.residence(i, chain) - chain.demands[i]
        if (self.model.speeds[i] - sympy.Add(*self.jobs)).is_nonnegative and chain.size != 0:
            return sympy.S.Zero
        return chain.demands[i] * Excess(*self.problem, i, self.model.closed.index(chain))

    def number(self, i: int, chain: RoutingChain) -> sympy.Expr:
        return self.rate(chain) * self.residence(i, chain)


@dataclass
class Needs:
    """Stands in for an `Analysis` in a law: it answers with names, and notes what was asked."""

    names: Names
    rates: dict[RoutingChain, sympy.Symbol] = field(default_factory=dict)
    residences: dict[tuple[int, RoutingChain], sympy.Symbol] = field(default_factory=dict)
    numbers: dict[tuple[int, RoutingChain], sympy.Symbol] = field(default_factory=dict)

    def rate(self, chain: RoutingChain) -> sympy.Expr:
        if chain.is_open:
            return chain.size
        return self.rates.setdefault(chain, self.names.of("X", None, chain))

    def residence(self, i: int, chain: RoutingChain) -> sympy.Expr:
        if chain.demands[i] == 0:
            return sympy.S.Zero
        return self.residences.setdefault((i, chain), self.names.of("R", i, chain))

    def waiting(self, i: int, chain: RoutingChain) -> sympy.Expr:
        return self.residence(i, chain) - chain.demands[i]

    def number(self, i: int, chain: RoutingChain) -> sympy.Expr:
        if chain.demands[i] == 0:
            return sympy.S.Zero
        return self.numbers.setdefault((i, chain), self.names.of("E[N]", i, chain))

    @property
    def stations(self) -> list[int]:
        return sorted({i for i, _ in (*self.residences, *self.numbers)})

    @property
    def has_open(self) -> bool:
        return any(chain.is_open for _, chain in (*self.residences, *self.numbers))

    def within(self, stations: Container[int], rates: bool) -> Needs:
        """The part that is about these stations."""
        kept = (
            {k: x for k, x in d.items() if k[0] in stations}
            for d in (self.residences, self.numbers)
        )
        return Needs(self.names, self.rates if rates else {}, *kept)

    def side(self, analysis: Analysis) -> Any:
        """The `values`, as the right side of a step."""
        return one_or_all(list(self.values(analysis).values()))

    def values(self, analysis: Analysis) -> dict[sympy.Symbol, sympy.Expr]:
        return (
            {x: analysis.rate(chain) for chain, x in self.rates.items()}
            | {x: analysis.residence(*key) for key, x in self.residences.items()}
            | {x: analysis.number(*key) for key, x in self.numbers.items()}
        )

"""The results of a method: each chain's throughput, and its residence time at each station.

A station's stretch factor is a job's sojourn time there divided by its service time. In a
product-form network it is the same for all open classes.
"""

from __future__ import annotations

from collections.abc import Callable, Container
from dataclasses import dataclass, field
from itertools import filterfalse, pairwise
from typing import Any

import sympy

from qsym.algebra.exact import exact
from qsym.algebra.memo import cached_property
from qsym.errors import ModelError, NoClosedForm, suggestion
from qsym.formula import RIGHT, Equal, formula_of, value_of
from qsym.networks.jackson import stretch_of_servers
from qsym.networks.mixed import Reduction, SharedStation
from qsym.networks.model import Model, RoutingChain
from qsym.networks.notation import one_or_all
from qsym.networks.recursions.layout import APPROXIMATE, NetworkLayout, check_size
from qsym.networks.recursions.quantities import (
    OUTSIDER,
    Excess,
    StretchFactor,
    Throughput,
    rechecked,
)
from qsym.networks.saturation import open_loads

METHODS = ("mva", "convolution", *APPROXIMATE)


def method_called(method: Any) -> str | None:
    key = method.strip().lower() if isinstance(method, str) else method
    if key is not None and not (isinstance(key, str) and key in METHODS):
        raise ModelError(
            f"There is no method {method!r}.{suggestion(str(key), METHODS)} "
            f"The methods are: {', '.join(METHODS)}."
        )
    return key


@dataclass(frozen=True)
class Analysis:
    """A network with a choice of method. `asked` is the method that the user named, if any, and
    `population` replaces that of the closed chains."""

    reduction: Reduction
    asked: str | None = None
    population: sympy.Tuple | None = None

    @property
    def model(self) -> Model:
        return self.reduction.model

    @property
    def layout(self) -> NetworkLayout:
        return self.reduction.layout

    @property
    def jobs(self) -> sympy.Tuple:
        return self.reduction.population if self.population is None else self.population

    @property
    def method(self) -> str:
        return self.asked or ("convolution" if self.layout.varying else "mva")

    def checks(self, values: Callable[[Analysis], Any]) -> tuple[Equal, ...]:
        """Obligations that a step's right side equals these values, found by another route.

        In a large network "mva" may have run as convolution, so it is checked by both exact
        methods.
        """
        convolved = values(Analysis(self.reduction, "convolution", self.population))
        routes = [rechecked(convolved), convolved][: 1 + (self.method == "mva")]
        return tuple(Equal(RIGHT, route) for route in routes)

    def at(self, population: Any) -> Analysis:
        return Analysis(self.reduction, self.asked, sympy.Tuple(*population))

    @cached_property
    def problem(self) -> tuple[NetworkLayout, sympy.Tuple, str]:
        """The arguments for a recursion. Raises an error if the method cannot solve the network."""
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
        """Whether the station's speed rises and then stays constant."""
        speed, total = self.model.speeds[i], sympy.Add(*self.reduction.population)
        if not isinstance(speed, sympy.Tuple):
            return not isinstance(speed, sympy.Lambda)
        cut_short = (
            callable(self.model.stations[i].speed) and total.is_Integer and total <= len(speed)
        )
        return not cut_short and all((b - a).is_nonnegative for a, b in pairwise(speed))

    def rate(self, chain: RoutingChain) -> sympy.Expr:
        """The chain's throughput, in passes per unit of time."""
        if chain.is_open:
            return chain.size
        r = self.model.closed.index(chain)
        return sympy.S.Zero if self.jobs[r] == 0 else Throughput(*self.problem, r)

    def proportions(self, chains: list[RoutingChain]) -> dict[RoutingChain, sympy.Expr]:
        """Numbers in the ratio of the chains' throughputs. Closed chains count for nothing if open
        jobs saturate a station."""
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
                return 1 / SharedStation(self.model, i).speeds(most=sympy.S.One)[0]
            return stretch_of_servers(load, speed)
        r = OUTSIDER if chain.is_open else self.model.closed.index(chain)
        return self.reduction.scale(i) * StretchFactor(*self.problem, i, r)

    def residence(self, i: int, chain: RoutingChain) -> sympy.Expr:
        """The time at a station in one pass through the network."""
        return chain.demands[i] * self.stretch(i, chain) if chain.demands[i] != 0 else sympy.S.Zero

    def waiting(self, i: int, chain: RoutingChain) -> sympy.Expr:
        """The residence time less the demand, without a subtraction where it may be tiny."""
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
    """A symbolic stand-in for an `Analysis`. It returns a name for each quantity, so that an
    operational law can be stated, and records which quantities the steps must derive."""

    model: Model
    rates: dict[RoutingChain, sympy.Symbol] = field(default_factory=dict)
    residences: dict[tuple[int, RoutingChain], sympy.Symbol] = field(default_factory=dict)
    numbers: dict[tuple[int, RoutingChain], sympy.Symbol] = field(default_factory=dict)

    def rate(self, chain: RoutingChain) -> sympy.Expr:
        if chain.is_open:
            return chain.size
        return self.rates.setdefault(chain, self.model.symbol("X", None, chain))

    def residence(self, i: int, chain: RoutingChain) -> sympy.Expr:
        if chain.demands[i] == 0:
            return sympy.S.Zero
        return self.residences.setdefault((i, chain), self.model.symbol("R", i, chain))

    def waiting(self, i: int, chain: RoutingChain) -> sympy.Expr:
        return self.residence(i, chain) - chain.demands[i]

    def number(self, i: int, chain: RoutingChain) -> sympy.Expr:
        if chain.demands[i] == 0:
            return sympy.S.Zero
        return self.numbers.setdefault((i, chain), self.model.symbol("E[N]", i, chain))

    @property
    def stations(self) -> list[int]:
        return sorted({i for i, _ in (*self.residences, *self.numbers)})

    @property
    def has_open(self) -> bool:
        return any(chain.is_open for _, chain in (*self.residences, *self.numbers))

    def within(self, stations: Container[int], rates: bool) -> Needs:
        """The quantities at these stations, with or without the throughputs."""
        both = self.residences, self.numbers
        kept = ({key: x for key, x in named.items() if key[0] in stations} for named in both)
        return Needs(self.model, self.rates if rates else {}, *kept)

    def side(self, analysis: Analysis) -> Any:
        """The `values`, as the right side of a step."""
        return one_or_all(list(self.values(analysis).values()))

    def values(self, analysis: Analysis) -> dict[sympy.Symbol, sympy.Expr]:
        return (
            {x: analysis.rate(chain) for chain, x in self.rates.items()}
            | {x: analysis.residence(*key) for key, x in self.residences.items()}
            | {x: analysis.number(*key) for key, x in self.numbers.items()}
        )

"""`Network`, the class through which users describe a network and ask for its measures."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import sympy

from qsym.algebra.arguments import is_iterable
from qsym.algebra.conditions import Condition, whole
from qsym.algebra.exact import exact
from qsym.algebra.names import function
from qsym.algebra.text import text
from qsym.distributions import Distribution
from qsym.errors import ModelError, NoClosedForm
from qsym.formula import Derivation, Formula, Table, conditions_of, deferred, owned, value_of
from qsym.formula.calls import Recordable, constructed, recorded
from qsym.formula.render.page import Displayed, Grid, Page, Paragraph, literal
from qsym.markov import CTMC
from qsym.networks import convolution, marginals, saturation, states
from qsym.networks.analysis import Analysis, method_called
from qsym.networks.bounds import BoundAnalysis, Bounds
from qsym.networks.marginals import varying_utilization
from qsym.networks.measures import MeanMeasures
from qsym.networks.mixed import Reduction
from qsym.networks.model import Model, RoutingChain
from qsym.networks.notation import presented
from qsym.networks.routing import as_lists
from qsym.networks.station import Station
from qsym.networks.traffic import per_pass


@constructed
@recorded
class Network(Displayed, Recordable):
    """Stations that jobs move between: open, closed, or with classes of both kinds.

    Args:
        stations: The stations, each with a name of its own.
        arrival_rate: The rate of a Poisson stream from outside, or a dict of those by class.
        population: The number of jobs that circulate, or a dict of those by class.
        routing: Where a job goes next: a matrix in station order, or
            ``{"cpu": {"disk": 0.4}, "disk": "cpu"}``; or a dict of those by class. A job leaves
            with the probability that its row lacks, and switches class by going to a
            (station, class) pair.
        entry: Where a job starts: a station, or probabilities by name or in station order; or a
            dict of those by class. By default, the first station.

    The means take a `station` (by default the whole network), a `job_class` (by default all) and
    a `method`: "mva" or "convolution", which are exact, or "schweitzer" or "linearizer".
    """

    def __init__(
        self,
        stations: Iterable[Station],
        arrival_rate: Any = None,
        population: Any = None,
        routing: Any = None,
        entry: Any = None,
    ) -> None:
        self._model = Model(stations, arrival_rate, population, routing, entry)
        self._given = (self.stations, *map(_copied, (arrival_rate, population, routing, entry)))
        self._reduction = Reduction(self._model)

    def _plain_arguments(self, given: dict[str, Any]) -> dict[str, Any]:
        return {"stations": list(self.stations)}

    @property
    def stations(self) -> tuple[Station, ...]:
        """The stations, as they were given."""
        return self._model.stations

    @property
    def classes(self) -> tuple[Any, ...]:
        """The names of the classes; empty if there is one class without a name."""
        return tuple(c for c in self._model.classes if c is not None)

    def throughput(
        self, station: Any = None, job_class: Any = None, method: str | None = None
    ) -> Formula:
        """Visits per unit of time; with no station, passes through the network."""
        return owned(self._measures(station, job_class, method).throughput(), self)

    def utilization(
        self, station: Any = None, job_class: Any = None, method: str | None = None
    ) -> Formula:
        """The share of time that a server is busy; with no station, the largest of those.

        At a delay station it is the mean number present.
        """
        measures = self._measures(station, job_class, method)
        if not self._varying(measures):
            return owned(measures.utilization(), self)
        if measures.i is None:
            raise NoClosedForm("With stations of varying speed, ask for the utilization of each.")
        if self.stations[measures.i].servers is sympy.oo:
            return measures.mean_number()
        return varying_utilization(measures, measures.i)

    def mean_number(
        self, station: Any = None, job_class: Any = None, method: str | None = None
    ) -> Formula:
        """The mean number of jobs, waiting or in service."""
        return owned(self._measures(station, job_class, method).mean_number(), self)

    def mean_queue_length(
        self, station: Any = None, job_class: Any = None, method: str | None = None
    ) -> Formula:
        """The mean number of jobs beyond those that the servers would serve at their full rate."""
        return self._constant_speed(station, job_class, method).mean_queue_length()

    def mean_sojourn(
        self, station: Any = None, job_class: Any = None, method: str | None = None
    ) -> Formula:
        """The mean time of one visit; with no station, from end to end or once round the cycle."""
        return owned(self._measures(station, job_class, method).mean_sojourn(), self)

    def mean_wait(
        self, station: Any = None, job_class: Any = None, method: str | None = None
    ) -> Formula:
        """The mean sojourn time less the service time."""
        return self._constant_speed(station, job_class, method).mean_wait()

    def mean_residence_time(
        self, station: Any = None, job_class: Any = None, method: str | None = None
    ) -> Formula:
        """The mean time at a station over all the visits of one pass through the network."""
        return self._measures(station, job_class, method).mean_residence_time()

    def mean_response_time(self, job_class: Any = None, method: str | None = None) -> Formula:
        """The mean time of one pass, without the time at delay stations (the think time)."""
        return self._measures(None, job_class, method).mean_response_time()

    def visits(self, station: Any, job_class: Any = None) -> Formula:
        """The mean number of visits in one pass through the network."""
        return per_pass(self._model, *self._located(station, job_class), "visits")

    def demand(self, station: Any, job_class: Any = None) -> Formula:
        """The mean service that a job needs at a station in one pass: visits times service time."""
        return per_pass(self._model, *self._located(station, job_class), "demand")

    def number(self, station: Any) -> Distribution:
        """The distribution of the number of jobs at a station."""
        return marginals.number(self._analysis(None), self._model.place(station))

    def joint_probability(self, state: Any) -> Formula:
        """The probability of so many jobs at each station: a list, or a dict by station name.

        With several classes, a count may be a dict by class; with closed ones, it must be.
        """
        return states.joint_probability(self._analysis(None), state)

    def normalizing_constant(self, n: Any = None) -> Formula:
        """G(n), for a population (a dict by class if there are several); by default its own."""
        if not self._model.closed:
            raise ModelError("An open network has no normalising constant: give it a population.")
        network = self if n is None else self.with_population(n)
        return convolution.normalizing_constant(network._analysis("convolution"))

    def bottleneck(self, job_class: Any = None) -> Any:
        """The name of the station that saturates first as the load, or that of one class, grows."""
        model = self._model
        growing = model.chains if job_class is None else model.with_class(job_class)
        return saturation.bottleneck(model, self._analysis(None).proportions(growing))

    def max_arrival_rate(self, job_class: Any = None) -> Formula:
        """The arrival rate below which the network is stable: of one class with the others as they
        are, or of all together in their present mix."""
        varied = [chain for chain in self._measures(None, job_class, None).chains if chain.is_open]
        if not varied:
            raise ModelError("Only open classes have an arrival rate. See throughput_bounds.")
        return saturation.max_arrival_rate(self._model, varied)

    def throughput_bounds(self, method: str = "asymptotic", job_class: Any = None) -> Bounds:
        """The `lower` and `upper` throughput of a closed class: "asymptotic" or "balanced"."""
        analysis = BoundAnalysis(self._reduction, self._closed_chain(job_class), method)
        return Bounds(analysis.throughput(upper=False), analysis.throughput(upper=True))

    def response_time_bounds(self, method: str = "asymptotic", job_class: Any = None) -> Bounds:
        """Bounds on a closed class's `mean_response_time`: "asymptotic" or "balanced"."""
        analysis = BoundAnalysis(self._reduction, self._closed_chain(job_class), method)
        return Bounds(analysis.response_time(upper=False), analysis.response_time(upper=True))

    def with_population(self, population: Any) -> Network:
        """The same network with another population, which may be a symbol."""
        stations, arrival_rate, _, routing, entry = self._given
        if not isinstance(population, Mapping):
            closed = list(self._model.jobs) or [None]
            given = population if isinstance(population, list | tuple) else [population]
            if len(given) != len(closed):
                raise ModelError(
                    f"Give the population as a dict by class: {', '.join(map(str, closed))}."
                )
            population = given[0] if closed == [None] else dict(zip(closed, given, strict=True))
        else:
            population = self._model.jobs | {
                self._model.class_called(c): n for c, n in population.items()
            }
        return Network(
            stations, arrival_rate if self._model.closed else None, population, routing, entry
        )

    def subnetwork(self, stations: Iterable[Any]) -> Network:
        """These stations with their visits, and all others shorted: passed in no time."""
        model = self._model
        if any(chain.switches for chain in model.chains):
            raise NoClosedForm("A network in which jobs switch class cannot be cut into parts.")
        kept = [_with_visits(model, i) for i in self._places(stations)]
        return Network(kept, *self._given[1:3])

    def flow_equivalent(
        self, stations: Any = None, *, keep: Any = None, name: Any = "FES"
    ) -> Network:
        """A smaller network with the same measures at the stations that remain.

        The `stations`, or all but those to `keep`, become one last station called `name`, whose
        ``speed(n)`` is its rate with n jobs.
        """
        if (stations is None) == (keep is None):
            raise ModelError(
                "Name either the stations to merge, or with keep= those to leave as they are."
            )
        everything = range(len(self.stations))
        chosen = self._places(keep if stations is None else stations)
        merged = chosen if keep is None else [i for i in everything if i not in chosen]
        if not merged:
            raise ModelError("No station is left to be merged.")
        inside = self.subnetwork([self._model.names[i] for i in merged])
        server = _merged_station(self._model, inside, merged, name)
        kept = [_with_visits(self._model, i) for i in everything if i not in merged]
        return Network([*kept, server], population=self._given[2])

    def markov_chain(self) -> CTMC:
        """The `CTMC` of a closed network. A state is a tuple of the jobs at each station."""
        return states.markov_chain(self._model)

    def summary(self, method: str | None = None) -> Table:
        """The main measures of each station (and class), and of the whole network."""
        model = self._model
        classes = model.classes if len(model.classes) > 1 else ()
        places: list[tuple[Any, Any]] = []
        for i, station in enumerate(model.names):
            own = (c for c in classes if any((i, c) in chain.visits for chain in model.chains))
            places += [(station, c) for c in (None, *own)]
        apart = () if any(chain.switches for chain in model.chains) else classes
        places += [(None, c) for c in (None, *apart)]
        rows = [
            [
                _label("whole network" if station is None else station, c),
                self.throughput(station, c, method),
                _utilization(self, station, c, method),
                self.mean_number(station, c, method),
                self.mean_sojourn(station, c, method),
            ]
            for station, c in places
        ]
        return Table(("station", "throughput", "utilization", "mean_number", "mean_sojourn"), rows)

    def _analysis(self, method: Any) -> Analysis:
        return Analysis(self._reduction, method_called(method))

    def _located(self, station: Any, job_class: Any) -> tuple[int | None, Any]:
        i = None if station is None else self._model.place(station)
        return i, None if job_class is None else self._model.class_called(job_class)

    def _measures(self, station: Any, job_class: Any, method: Any) -> MeanMeasures:
        return MeanMeasures(self._analysis(method), *self._located(station, job_class))

    def _varying(self, measures: MeanMeasures) -> list[Station]:
        return [self.stations[i] for i in measures.stations if self.stations[i].speed is not None]

    def _constant_speed(self, station: Any, job_class: Any, method: Any) -> MeanMeasures:
        measures = self._measures(station, job_class, method)
        if varying := self._varying(measures):
            raise NoClosedForm(
                f"At station {varying[0].name!r} the speed varies, so waiting and service "
                "cannot be told apart. Ask for mean_sojourn or mean_number."
            )
        return measures

    def _closed_chain(self, job_class: Any) -> RoutingChain:
        chains = [c for c in self._measures(None, job_class, None).chains if not c.is_open]
        if not chains:
            raise ModelError(
                "These bounds are for closed classes. For open ones, see max_arrival_rate."
            )
        if len(chains) > 1:
            raise ModelError(f"Name the job_class: one of {', '.join(map(str, self._model.jobs))}.")
        return chains[0]

    def _places(self, stations: Any) -> list[int]:
        several = is_iterable(stations) and not isinstance(stations, str)
        return list(dict.fromkeys(map(self._model.place, stations if several else [stations])))

    def _page(self) -> Page:
        model = self._model
        kind = "A mixed" if model.open and model.closed else "An open" if model.open else "A closed"
        sizes = [
            f"{what} {text(size)}" + f" for class {c}" * (c is not None)
            for what, given in (("arrival rate", model.rates), ("population", model.jobs))
            for c, size in given.items()
        ]
        visited = (pair for chain in model.chains for pair in chain.visits.items())
        rows = [
            [_label(model.names[i], c), model.time((i, c)), visits, model.stations[i].servers]
            for (i, c), visits in sorted(visited, key=lambda pair: pair[0][0])
        ]
        header = ("station", "service_time", "visits", "servers")
        return [Paragraph(literal(f"{kind} network: {', '.join(sizes)}.")), Grid(header, rows)]

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, self._given


def model_of(network: Network) -> Model:
    """The stations, routing chains and conditions of a network, for the layers above."""
    return network._model


def _copied(given: Any) -> Any:
    """A deep copy, so that later changes to the user's dict or matrix have no effect."""
    if isinstance(given, Mapping):
        return {key: _copied(value) for key, value in given.items()}
    given = as_lists(given)
    return list(map(_copied, given)) if isinstance(given, list) else given


def _utilization(network: Network, station: Any, job_class: Any, method: Any) -> Formula | str:
    """The entry is blank for the whole network, and where a varying speed leaves it unknown."""
    try:
        return "" if station is None else network.utilization(station, job_class, method)
    except NoClosedForm:
        return ""


def _label(station: Any, job_class: Any) -> str:
    return literal(station if job_class is None else f"{station}, {job_class}")


def _merged_station(model: Model, inside: Network, merged: list[int], label: Any) -> Station:
    """The flow-equivalent server. A job visits it whenever it enters the `merged` stations."""
    if model.open or len(model.classes) > 1:
        raise NoClosedForm(
            "A flow-equivalent server needs a closed network of one class: with several, its rate "
            "would depend on the number of each."
        )
    (chain,) = model.chains
    outside = [node for node in chain.visits if node[0] not in merged]
    visits = chain.visits[outside[0]] if len(outside) == 1 else sympy.S.One
    if len(outside) > 1 and chain.traffic is not None and chain.traffic.reference:
        rows = chain.traffic.rows
        crossings = (
            chain.visits[x] * p for x in outside for y, p in rows[x].items() if y[0] in merged
        )
        visits = sympy.Add(*crossings)
    return Station(label, 1, visits, speed=ShortCircuit(inside, visits))


class ShortCircuit:
    """The speed of a flow-equivalent server, after Chandy, Herzog and Woo.

    To the rest of a closed network, a group of stations acts as one server whose rate with n jobs
    is the group's throughput with n jobs when all other stations are shorted.
    """

    def __init__(self, inside: Network, visits: sympy.Expr) -> None:
        self._inside, self._visits = inside, visits
        self._conditions = inside._model.conditions

    def _as_lambda(self, most: int | None, found: list[Condition]) -> sympy.Lambda:
        """The speed for up to `most` jobs, which may exceed the original population."""
        n = sympy.Symbol("jobs inside", integer=True, positive=True)
        inside = self._inside.with_population(n if most is None else max(most, 1))
        found += (c for c in inside._model.conditions if not c.relation.has(n))
        return sympy.Lambda(
            n, self._visits * inside._analysis(None).at([n]).rate(inside._model.closed[0])
        )

    def __call__(self, n: Any) -> Formula:
        jobs = exact(n, "the number of jobs")
        whole(jobs, "the number of jobs")
        flow = self._inside.with_population(jobs).throughput()
        value, title = self._visits * value_of(flow), "The rate of the flow-equivalent server"
        rate = function("mu_c(#)")(jobs)

        def derive() -> Derivation:
            d = Derivation(title, conditions_of(flow))
            inner = d.recall(flow, "The throughput with all other stations shorted.")
            d.premise(
                rate,
                self._visits * inner,
                "Norton's theorem for queues (Chandy, Herzog and Woo): to the rest of the network, "
                "the stations act as one server whose rate is the flow through the short circuit.",
            )
            d.conclude("Substitute the throughput.", *presented(d, [value]))
            return d

        return deferred(rate, value, title, conditions_of(flow), derive)


def _with_visits(model: Model, i: int) -> Station:
    """The station with the visits that the network gives it, so that it needs no routing."""
    visits = {
        c: sympy.Add(*(chain.visits.get((i, c), 0) for chain in model.chains))
        for c in model.classes
    }
    station = replace(model.stations[i], visits=visits.get(None, visits))
    vars(station)["_conditions"] = model.conditions
    return station

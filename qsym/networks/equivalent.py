"""Flow-equivalent servers, after Chandy, Herzog and Woo.

To the rest of a closed network, a group of stations acts as one server whose rate with n jobs is
the group's throughput with n jobs when all other stations are shorted.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import sympy

from qsym.algebra.conditions import Condition, whole
from qsym.algebra.exact import exact
from qsym.algebra.names import function
from qsym.errors import NoClosedForm
from qsym.formula import Derivation, Formula, conditions_of, deferred, value_of
from qsym.networks.model import Model
from qsym.networks.notation import presented
from qsym.networks.station import Station

if TYPE_CHECKING:
    from qsym.networks.network import Network


def merged_station(model: Model, inside: Network, merged: list[int], label: Any) -> Station:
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
    """The speed of a flow-equivalent server: the flow through the short circuit with n jobs."""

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


def with_visits(model: Model, i: int) -> Station:
    """The station with the visits that the network gives it, so that it needs no routing."""
    visits = {
        c: sympy.Add(*(chain.visits.get((i, c), 0) for chain in model.chains))
        for c in model.classes
    }
    station = replace(model.stations[i], visits=visits.get(None, visits))
    vars(station)["_conditions"] = model.conditions
    return station

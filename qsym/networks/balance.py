"""A closed network as a Markov chain, whose balance equations owe nothing to product form."""

from __future__ import annotations

import math
from collections import Counter
from itertools import product
from typing import Any

import sympy

from qsym.errors import ModelError, NoClosedForm, TooLarge
from qsym.markov import CTMC
from qsym.networks.convolution import placements
from qsym.networks.model import Model, RoutingChain
from qsym.networks.recursions.layout import speed_at
from qsym.networks.routing import Node, Row

MAX_STATES = 2_000


def markov_chain(model: Model) -> CTMC:
    """Service is exponential, and shared equally among the jobs at a station."""
    if model.open or not all(chain.size.is_Integer for chain in model.closed):
        raise NoClosedForm("Only a closed network with a given population has a finite chain.")
    count = math.prod(math.comb(c.size + len(c.visits) - 1, c.size) for c in model.closed)
    if count > MAX_STATES:
        raise TooLarge(
            f"The network's chain has {count:,} states, past the limit of {MAX_STATES:,}."
        )
    moves = {node: row for chain in model.closed for node, row in _moves(chain).items()}
    for node in (node for node in moves if model.time(node) == 0):
        raise ModelError(
            f"Station {model.names[node[0]]!r} takes no time, so it has no rate. Leave it out."
        )
    spreads = product(*(placements(int(c.size), len(c.visits)) for c in model.closed))
    states = (+Counter(dict(zip(moves, sum(spread, ()), strict=True))) for spread in spreads)
    return CTMC({_label(model, jobs): _departures(model, moves, jobs) for jobs in states})


def _departures(model: Model, moves: dict[Node, Row], jobs: Counter[Node]) -> dict[Any, sympy.Expr]:
    """The rates from a state to the others."""
    rates: dict[Any, sympy.Expr] = {}
    for node, count in jobs.items():
        present = sum(n for other, n in jobs.items() if other[0] == node[0])
        rate = speed_at(model.speeds[node[0]], present) * count / present / model.time(node)
        for target, chance in moves[node].items():
            if target != node and chance != 0:
                rates[_label(model, jobs - Counter([node]) + Counter([target]))] = rate * chance
    return rates


def _moves(chain: RoutingChain) -> dict[Node, Row]:
    """Without routing, a job picks its next station in proportion to the visits."""
    traffic = chain.traffic
    if traffic is None:
        total = sympy.Add(*chain.visits.values())
        return dict.fromkeys(chain.visits, {node: v / total for node, v in chain.visits.items()})
    rows = {}
    for node in chain.visits:
        leaving = 0 if traffic.reference else traffic.exits.get(node, 0)
        own = traffic.rows[node]
        rows[node] = {
            x: own.get(x, 0) + leaving * traffic.entry.get(x, 0) for x in own | traffic.entry
        }
    return rows


def _label(model: Model, jobs: Counter[Node]) -> tuple[Any, ...]:
    """The jobs at each station; with several classes, a tuple by class for each."""
    rows = [[0] * len(model.classes) for _ in model.names]
    for (i, job_class), count in jobs.items():
        rows[i][model.classes.index(job_class)] = count
    return tuple(row[0] if len(row) == 1 else tuple(row) for row in rows)

"""The states of a network: their probabilities, and the Markov chain on them."""

import math
from collections import Counter
from collections.abc import Mapping
from itertools import product
from typing import Any

import sympy

from qsym.algebra.conditions import Condition, merge, require, whole
from qsym.algebra.exact import exact
from qsym.algebra.names import function
from qsym.algebra.tidy import tidy
from qsym.errors import ModelError, NoClosedForm, TooLarge
from qsym.formula import Derivation, Formula, deferred, include, value_of
from qsym.formula.render.page import literal
from qsym.markov import CTMC
from qsym.networks import convolution, jackson
from qsym.networks.analysis import Analysis
from qsym.networks.measures import MeanMeasures
from qsym.networks.mixed import SharedStation
from qsym.networks.model import Model, RoutingChain
from qsym.networks.notation import presented
from qsym.networks.recursions.layout import speed_at
from qsym.networks.recursions.quantities import Constant
from qsym.networks.routing import Node, Row, as_lists
from qsym.networks.traffic import write_demands

MAX_STATES = 2_000


def joint_probability(analysis: Analysis, given: Any) -> Formula:
    model, found = analysis.model, list[Condition]()
    counts = _counts(analysis, given, found)
    factors = sympy.S.One
    for i, (own, speed) in enumerate(zip(counts, model.speeds, strict=True)):
        loads = [_load(analysis, i, job_class) for job_class in own]
        factors *= convolution.weight(loads, list(own.values()), speed) * _empty(analysis, i)
    for chain in model.closed:
        present = sympy.Add(
            *(k for own in counts for c, k in own.items() if c in (None, *chain.classes))
        )
        if (present - chain.size).is_zero is False:
            factors = sympy.S.Zero
        else:
            found += require(present, "==", chain.size, "for the state to hold the population")
    value = factors / Constant(*analysis.problem[:2], "convolution") if model.closed else factors
    totals = [sympy.Add(*own.values()) for own in counts]
    called = function(f"P({', '.join('#' * len(totals))})")(*totals)
    title, conditions = "The probability of a state", merge(analysis.reduction.conditions, found)

    stations = [i for i in range(len(counts)) if model.load(i) != 0]
    in_loads = not model.closed and len(counts) == len(stations) <= jackson.ABBREVIATED
    in_loads &= all(speed in (1, sympy.oo) for speed in model.speeds)
    in_loads &= any(model.load(i).free_symbols for i in stations)

    def derive() -> Derivation:
        d, shown = Derivation(title, conditions), None
        if model.closed:
            stated = factors / include(d, convolution.normalizing_constant(analysis))
        else:
            write_demands(d, model, model.open, range(len(model.names)))
            jackson.cite_product_form(d, model)
            if in_loads:
                named = jackson.write_loads(d, model, stations)
                shown = sympy.Mul(*(_factor(analysis, i, counts[i], named[i]) for i in stations))
            stated = sympy.Mul(*(_alone(d, analysis, i, own) for i, own in enumerate(counts)))
        d.premise("P(state)", stated, "Multiply the stations' factors for this state.")
        d.conclude("Substitute the values.", shown or presented(d, [value])[0])
        return d

    return deferred(called, value, title, conditions, derive, shown_by_steps=in_loads)


def _factor(analysis: Analysis, i: int, counts: dict[Any, sympy.Expr], load: sympy.Expr) -> Any:
    """The factor of an open station with one server or with no waiting, in terms of its load."""
    model = analysis.model
    shares = [tidy(_load(analysis, i, job_class) / model.load(i)) for job_class in counts]
    split = convolution.weight(shares, list(counts.values()), model.speeds[i])
    empty = 1 - load if model.speeds[i] == 1 else sympy.exp(-load)
    return empty * load ** sympy.Add(*counts.values()) * split


def _alone(d: Derivation, analysis: Analysis, i: int, counts: dict[Any, sympy.Expr]) -> sympy.Expr:
    """An open station's factor: the probability of its total in isolation, times the multinomial
    probability that the total splits into these classes."""
    model, total = analysis.model, sympy.Add(*counts.values())
    load = model.load(i)
    if load == 0:
        return sympy.KroneckerDelta(total, 0)
    n = d.symbol("n k m", total, integer=True, nonnegative=True)
    probability = jackson.isolated_queue(model, i).number().pmf(n).subs({n: total})
    reason = f"The probability of this number at {literal(model.names[i])}, as an isolated queue."
    called = d.recall(probability, reason, model.symbol("P", i))
    shares = [_load(analysis, i, job_class) / load for job_class in counts]
    return called * convolution.weight(shares, list(counts.values()), sympy.S.One)


def _load(analysis: Analysis, i: int, job_class: Any) -> sympy.Expr:
    """A class's demand at a station, times the arrival rate if it is open."""
    own = MeanMeasures(analysis, i, job_class)
    return sympy.Add(
        *(own.demand(i, c) * (c.size if c.is_open else 1) for c in analysis.model.chains)
    )


def _empty(analysis: Analysis, i: int) -> sympy.Expr:
    """The probability that the station is empty if only the open classes use it."""
    model = analysis.model
    speed, load = model.speeds[i], model.load(i)
    if load == 0:
        return sympy.S.One
    if speed == 1 or isinstance(speed, sympy.Tuple) or i in analysis.reduction.shared:
        return 1 / SharedStation(model, i).weight(0)
    return value_of(jackson.isolated_queue(model, i).number().pmf(0))


def _counts(analysis: Analysis, given: Any, found: list[Condition]) -> list[dict[Any, sympy.Expr]]:
    """Read a state as the jobs by class at each station. The key None stands for all classes."""
    model, given = analysis.model, as_lists(given)
    if isinstance(given, Mapping):
        named = {model.place(station): jobs for station, jobs in given.items()}
        given = [named.get(i, {}) for i in range(len(model.names))]
    if not isinstance(given, list | tuple) or len(given) != len(model.names):
        raise ModelError(
            f"A state is a dict of the jobs by station, or a list of {len(model.names)} counts, "
            f"not {given!r}."
        )
    counts = []
    for label, jobs in zip(model.names, given, strict=True):
        if isinstance(jobs, Mapping):
            jobs = {model.class_called(job_class): k for job_class, k in jobs.items()}
        elif model.closed and len(model.chains) > 1 and jobs != 0:
            raise ModelError(
                f"With several classes, give the jobs at station {label!r} as a dict by class."
            )
        else:
            jobs = {None: jobs}
        what = f"the number of jobs at station {label!r}"
        counts.append({job_class: exact(k, what) for job_class, k in jobs.items()})
        found += merge(*(whole(k, what, least=0) for k in counts[-1].values()))
    return counts


def markov_chain(model: Model) -> CTMC:
    """The chain of a closed network, built without the product form. Service is exponential, and
    shared equally among the jobs at a station."""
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
    spreads = product(*(convolution.placements(int(c.size), len(c.visits)) for c in model.closed))
    states = (+Counter(dict(zip(moves, sum(spread, ()), strict=True))) for spread in spreads)
    return CTMC({_label(model, jobs): _departures(model, moves, jobs) for jobs in states})


def _departures(model: Model, moves: dict[Node, Row], jobs: Counter[Node]) -> dict[Any, sympy.Expr]:
    """The rates from a state to the others."""
    rates: dict[Any, sympy.Expr] = {}
    for node, count in jobs.items():
        present = sum(n for other, n in jobs.items() if other[0] == node[0])
        rate = speed_at(model.speeds[node[0]], present) * count / present / model.time(node)
        for target, probability in moves[node].items():
            if target != node and probability != 0:
                after = jobs - Counter([node]) + Counter([target])
                rates[_label(model, after)] = rate * probability
    return rates


def _moves(chain: RoutingChain) -> dict[Node, Row]:
    """The routing probabilities. If only visits are given, a job picks in proportion to them."""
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
    """A state as the number at each station, which is a tuple if there are several classes."""
    rows = [[0] * len(model.classes) for _ in model.names]
    for (i, job_class), count in jobs.items():
        rows[i][model.classes.index(job_class)] = count
    return tuple(row[0] if len(row) == 1 else tuple(row) for row in rows)

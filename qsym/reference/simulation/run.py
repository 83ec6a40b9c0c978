"""One run: drawing its input, and cutting what it recorded into slices."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from qsym.reference.distributions import Distribution
from qsym.reference.distributions.base import SAME
from qsym.reference.queues.model import Model
from qsym.reference.simulation import events
from qsym.reference.simulation.estimates import SLICES, TOO_SHORT, Array, Estimator, Ratio, Series
from qsym.reference.value import NoReference

MAX_DRAWS = 20_000_000
"""The most random numbers of one kind. It bounds the memory."""
_EFFORT_PER_CUSTOMER = 2_000
_VACATIONS_PER_CUSTOMER = 20
_BATCHES_PER_CUSTOMER = 10
_SEARCHED_FOR_ATOMS = 50_000
_WARM_UP, _COOL_DOWN = 0.05, 0.02  # The shares of the run, at its ends, that are not measured.
_BY_SIZE = ("SPT", "SRPT", "FB")
_ORDERS = {
    "FCFS": events.FCFS,
    "FCFS-PR": events.FCFS,
    "LCFS": events.LCFS,
    "RANDOM": events.RANDOM,
    "SPT": events.SPT,
    "LCFS-PR": events.LCFS,
    "SRPT": events.SRPT,
    "FB": events.FB,
    "PS": events.PS,
}


class Run:
    """The record of each customer, and the path of the number in the system.

    With a `size`, `tagged` holds what would have become of every `spacing`-th customer of the last
    class, had that customer alone needed so much service.
    """

    def __init__(
        self, model: Model, customers: int, seed: int, size: float | None = None, spacing: int = 1
    ) -> None:
        draws = _draw(model, customers, np.random.default_rng(seed))
        if model.discipline in _BY_SIZE:
            size = _restore_ties(draws.sizes, size)
        rules = events.Rules(
            servers=float(model.servers),
            capacity=float(model.capacity),
            population=float(model.population),
            bulk=float(model.bulk or 1),
            order=_ORDERS[model.discipline],
            preemptive=model.preemptive,
            max_effort=float(_EFFORT_PER_CUSTOMER * customers),
        )
        state, jobs, path, heaps = events.empty_system(rules, draws)
        if size is None:
            events.advance(rules, draws, state, jobs, path, heaps, len(jobs), events.NOBODY)
        else:
            self.tags = np.flatnonzero(draws.classes == len(model.classes) - 1)[::spacing].copy()
            self.tagged = np.zeros(len(self.tags), events.JOB)
            system = state, jobs, path, heaps
            events.branch_off(rules, draws, *system, self.tags, float(size), self.tagged)

        self.customers = int(state["arrived"][0])
        if self.customers < 2:
            raise NoReference("The batches are too large or the vacations too short for this run.")
        self.jobs, self.classes = jobs[: self.customers], draws.classes[: self.customers]
        self.path = path[: state["step"][0]]
        shares = np.linspace(_WARM_UP, 1 - _COOL_DOWN, SLICES + 1)
        self.edges = (shares * self.customers).astype(int)
        self.step_edges = self.jobs["arrival_step"][self.edges]

    def by_customer(self, values: Array) -> Series:
        return Series(np.ascontiguousarray(values), self.edges)

    def by_step(self, values: Array) -> Series:
        return Series(values, self.step_edges)

    @cached_property
    def number(self) -> Series:
        return Series(self.path["number"], self.step_edges, self.path["duration"])

    @cached_property
    def durations(self) -> Array:
        """The time that each slice took."""
        return self.by_step(self.path["duration"]).totals()

    def estimator(self, congestion: Series, members: Array | bool = True) -> Estimator:
        """For the measures of these customers. `congestion` is the series that changes slowest."""
        level = Ratio(congestion.totals(), congestion.lengths())
        variance = Ratio(congestion.totals(lambda x: (x - level.number) ** 2), level.lengths).number
        varies = variance > (1e-6 * level.number) ** 2
        memory = min(1.0, (level.half_width / 2) ** 2 / variance) if varies else 0.0
        unfinished = self.by_customer((self.jobs["status"] < events.SERVED) & members).totals()
        doubt = "Some customers stayed for a large part of the run." if unfinished.any() else ""
        method = f"a simulation of {self.customers:,} customers"
        return Estimator(method, memory, TOO_SHORT if level.is_correlated else doubt)

    def periods(self, busy: bool) -> Series:
        """The busy or the idle periods. To be empty for an instant does not end a busy period."""
        idle = (self.path["number"] == 0) & (self.path["duration"] > 0)
        occupied = self.path["number"] > 0
        steps = np.flatnonzero(idle | occupied)
        starts = steps[np.flatnonzero(np.diff(occupied[steps])) + 1]
        lengths = np.add.reduceat(self.path["duration"], starts)[:-1] if len(starts) else starts
        series = Series(lengths, np.searchsorted(starts[:-1], self.step_edges))
        return series.where(occupied[starts[:-1]] == busy)


def _restore_ties(sizes: Array, tagged: float | None) -> float | None:
    """Make sizes equal that differ only by rounding, as 0.1 + 0.2 and 0.3 do.

    The drawn sizes are changed in place, and the tagged size is returned.
    """
    values, counts = np.unique(sizes[:_SEARCHED_FOR_ATOMS], return_counts=True)
    atoms = values[counts > 1]
    if not len(atoms):
        return tagged
    atoms = atoms[np.diff(atoms, prepend=-1) > SAME * atoms]

    def snapped(x: Any) -> Any:
        atom = atoms[np.minimum(np.searchsorted(atoms, x * (1 - SAME)), len(atoms) - 1)]
        return np.where(abs(atom - x) <= SAME * atom, atom, x)

    sizes[:] = snapped(sizes)
    return None if tagged is None else float(snapped(tagged))


def _draw(model: Model, customers: int, rng: np.random.Generator) -> events.Draws:
    def sample(distribution: Distribution | None, count: float) -> Array:
        if distribution is None:
            return np.empty(0)
        values = np.require(distribution.sample(rng, int(count)), float, ["C", "W"])
        if not (values.min(initial=0) >= 0 and values.max(initial=0) < math.inf):
            raise NoReference("A distribution has values that are negative or infinite.")
        return values

    sources = 1 if model.population == math.inf else model.population
    if max(customers, sources) > MAX_DRAWS:
        raise NoReference(f"A simulation takes at most {MAX_DRAWS:,} customers or sources.")
    batches = np.ones(customers, np.int32)
    if model.batch is not None:
        wanted = 2 * customers / max(sample(model.batch, 1000).mean(), 2 / _BATCHES_PER_CUSTOMER)
        drawn = np.rint(sample(model.batch, min(wanted + 2, MAX_DRAWS)))
        batches = drawn[np.cumsum(drawn) <= customers].astype(np.int32)
    count = int(batches.sum())

    if not model.lower_classes:
        interarrivals = sample(model.arrivals, len(batches) + sources)
        classes, sizes = np.zeros(count, np.int32), sample(model.service, count)
    else:
        rates = np.array([1 / arrivals.mean().number for arrivals, _ in model.classes])
        counts = 1.1 * count * rates / rates.sum() + 100
        times = [
            np.cumsum(sample(arrivals, n))
            for (arrivals, _), n in zip(model.classes, counts, strict=True)
        ]
        merged = np.concatenate(times)
        order = np.argsort(merged, kind="stable")[: count + 1]
        order = order[merged[order] <= min(own[-1] for own in times)]
        interarrivals, batches = np.diff(merged[order], prepend=0), batches[: len(order) - 1]
        classes = np.repeat(np.arange(len(times), dtype=np.int32), counts.astype(int))[order[:-1]]
        sizes = np.empty(len(classes))
        for i, (_, service) in enumerate(model.classes):
            sizes[classes == i] = sample(service, int((classes == i).sum()))

    vacations = 0.0
    if model.vacation is not None:  # Enough to fill the time between the arrivals, if possible.
        if (mean := sample(model.vacation, 10_000).mean()) == 0:
            raise NoReference("A vacation must not always be 0.")
        needed = 1.2 * interarrivals.sum() / sources / mean + count
        vacations = min(needed, _VACATIONS_PER_CUSTOMER * customers, MAX_DRAWS) + 1000
    return events.Draws(
        interarrivals,
        batches,
        sizes,
        classes,
        sample(model.patience, count),
        sample(model.vacation, vacations),
        sample(model.setup, len(batches) + 1),
        rng.random(count if model.discipline == "RANDOM" else 0),
    )

"""The measures of `Queue` and `PriorityQueue`, as averages over a run."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from qsym.reference.distributions import Distribution, Mixture
from qsym.reference.distributions.base import widened
from qsym.reference.queues.model import Model
from qsym.reference.simulation.estimates import (
    Array,
    Estimator,
    Observed,
    Ratio,
    Series,
    despite_doubt,
)
from qsym.reference.simulation.events import ABANDONED, BLOCKED, ROUNDING, SERVED
from qsym.reference.simulation.run import Run
from qsym.reference.value import SEED, NoReference, Value

CUSTOMERS = 2_000_000
"""Enough for a half-width of about 1% in the mean wait at a load of 0.6."""
_TOO_LARGE = "Jobs of this size stay for a large part of the run."
_TAGGED_RUN = 3  # A run with branches has so many times fewer customers, to take about as long.
_MAX_INPUT_ERROR = 0.1  # The relative standard error that a moment of the drawn input may have.


class _Simulated:
    """What the two kinds of queue have in common. `i` is a class, or None for all customers."""

    def __init__(self, model: Model, customers: int, seed: int | None) -> None:
        self._model, self._customers = model, customers
        self._seed = SEED.get() if seed is None else seed
        self._estimators: dict[int | None, Estimator] = {}

    @cached_property
    def run(self) -> Run:
        return Run(self._model, self._customers, self._seed)

    def _members(self, i: int | None) -> Array | bool:
        return True if i is None else self.run.classes == i

    def _estimator(self, i: int | None) -> Estimator:
        if i not in self._estimators:
            congestion = self.run.number if i is None else self._times(i, service=False)
            self._estimators[i] = self.run.estimator(congestion, self._members(i))
        return self._estimators[i]

    def _times(self, i: int | None, service: bool) -> Series:
        """The waits or the sojourns of the accepted customers."""
        jobs = self.run.jobs
        return self.run.by_customer(_time(jobs, service)).where(_has_left(jobs) & self._members(i))

    def _time_distribution(self, i: int | None, service: bool) -> Observed:
        doubt = partial(self._congestion_doubt, i=i)
        return Observed(self._times(i, service), self._estimator(i), self._mean_size, doubt)

    def _time_of_size(self, i: int | None, size: float, service: bool) -> Value:
        """The mean wait or sojourn of a job of this size, from branches of a second run."""
        if not 0 <= size < math.inf:
            raise NoReference("A simulation needs a finite size.")
        model, run, estimator = self._model, self.run, self._estimator(i)
        if not model.preemptive and model.discipline != "SPT":  # The size has no say in the wait.
            jobs, edges = run.jobs, run.edges
            chosen, doubt = _has_left(jobs) & self._members(i), ""
            times = jobs["wait"] + size * service * (jobs["status"] == SERVED)
        else:
            present = Ratio(self._times(i, service=True).totals(), run.durations).number
            spacing = math.ceil(3 + present * (1 + size / self._mean_size))
            if 10 * spacing > self._customers:
                raise NoReference(_TOO_LARGE)
            model = model if i is None else replace(model, lower_classes=model.lower_classes[:i])
            run = Run(model, self._customers // _TAGGED_RUN, self._seed, size, spacing)
            jobs, edges = run.tagged, np.searchsorted(run.tags, run.edges)
            times, chosen = _time(jobs, service), _has_left(jobs)
            lost = (jobs["status"][edges[0] : edges[-1]] < SERVED).any()
            doubt = _TOO_LARGE if lost else ""
        series = Series(times, edges).where(chosen)
        tails = (lambda _: doubt) if doubt else partial(self._congestion_doubt, i=i)
        return Observed(series, estimator, max(size, self._mean_size), tails).mean()

    def _per_time(self, totals: Array, unit: float, doubt: str, estimator: Estimator) -> Value:
        """A sum over the run, divided by its duration. `unit` is the size of a possible change."""
        doubt = doubt or self._input_doubt(1, [arrivals for arrivals, _ in self._model.classes])
        count = self.run.customers
        return estimator.value(Ratio(totals, self.run.durations), count, unit, doubt)

    def _mean_count(self, i: int | None, service: bool) -> Value:
        """The mean number present or waiting: each customer adds to it for as long as it stays."""
        totals = self._times(i, service).totals()
        return self._per_time(totals, 2.0, self._congestion_doubt(1, i), self._estimator(i))

    @cached_property
    def _mean_size(self) -> float:
        return float(self.run.jobs["size"].mean()) or 1.0

    def _congestion_doubt(self, k: float, i: int | None = None) -> str:
        """Why the tails are too heavy for a moment of order k of a time or a number, if they are.

        A long service, vacation or batch holds up as many customers as it is long, each for about
        as long. That raises by one the order of the moment that matters.
        """
        model = self._model
        classes = model.classes[: i + 1] if model.preemptive and i is not None else model.classes
        limited = min(model.capacity, model.population) < math.inf or model.servers == math.inf
        shielded = limited or (model.preemptive and model.discipline != "FCFS-PR")
        services = [*(service for _, service in classes), _pooled(classes)]
        return self._input_doubt(k if shielded else k + 1, services) or self._input_doubt(
            k + 1, [model.batch, model.vacation, model.setup]
        )

    def _input_doubt(self, k: float, inputs: Sequence[Distribution | None]) -> str:
        """Why the draws do not settle the moments of order k of these inputs, if they do not."""
        k = max(k, 1)
        for distribution in filter(None, inputs):
            if isinstance(distribution, Observed):
                return "An input is itself simulated, and the interval leaves out its error."
            if not distribution.has_moment(2 * k):
                return (
                    f"A distribution has no finite moment of order {2 * k:g}, so this average "
                    "converges slowly, and its true value may be infinite."
                )
            if _relative_variance(distribution, k) > _MAX_INPUT_ERROR**2 * self.run.customers:
                return "The run is too short for the rare large values of a distribution."
        return ""


class SimulatedQueue(_Simulated):
    """A simulation of `qsym.Queue`. A measure whose interval is unsound raises `Unreliable`."""

    def __init__(
        self, *arguments: Any, customers: int = CUSTOMERS, seed: int | None = None, **options: Any
    ) -> None:
        model = Model(*arguments, **options)
        if model.servers == math.inf:  # With a server for everyone, there is nothing to decide.
            model = replace(model, discipline="FCFS")
        super().__init__(model, customers, seed)

    def mean_number(self) -> Value:
        return self.number().mean()

    def mean_queue_length(self) -> Value:
        return self._mean_count(None, service=False)

    def mean_wait(self, size: float | None = None) -> Value:
        return self.wait().mean() if size is None else self._time_of_size(None, size, False)

    def mean_sojourn(self, size: float | None = None) -> Value:
        return self.sojourn().mean() if size is None else self._time_of_size(None, size, True)

    def prob_wait(self) -> Value:
        return self.wait().sf(0)

    def prob_empty(self) -> Value:
        return self.number().pmf(0)

    def prob_block(self) -> Value:
        if self._model.capacity == math.inf:
            return self._impossible()
        return self._share(self.run.by_customer(self.run.jobs["status"] == BLOCKED))

    def prob_abandon(self) -> Value:
        if self._model.patience is None:
            return self._impossible()
        jobs = self.run.jobs
        return self._share(self.run.by_customer(jobs["status"] == ABANDONED).where(_has_left(jobs)))

    def throughput(self) -> Value:
        return self._rate(self.run.jobs["status"] == SERVED)

    def utilization(self) -> Value:
        if self._model.servers == math.inf:
            return self._impossible()
        busy = self.run.by_step(self.run.path["busy_time"]).totals() / self._model.servers
        return self._per_time(busy, 1.0, self._congestion_doubt(0), self._estimator(None))

    def mean_slowdown(self, size: float | None = None) -> Value:
        if size is not None:
            if size == 0:
                raise NoReference("A simulation needs a size above 0.")
            sojourn, doubt = despite_doubt(self.mean_sojourn, size)
            return self._estimator(None).checked(sojourn.number / size, sojourn.error / size, doubt)
        model, jobs = self._model, self.run.jobs[_has_left(self.run.jobs)]
        if (jobs["size"] <= 4 * ROUNDING * jobs["arrival"]).mean() > 1e-4:
            raise NoReference("Some jobs are too small for their slowdown to be measured.")
        small = _may_delay_tiny_jobs(model) and _reciprocal_tail_index(jobs["size"]) < 1.7
        doubt = "Tiny jobs make the slowdown so variable that its mean may be infinite."
        with np.errstate(invalid="ignore", divide="ignore"):
            slowdowns = _time(self.run.jobs, service=True) / self.run.jobs["size"]
        series = self.run.by_customer(slowdowns).where(_has_left(self.run.jobs))
        tails = (lambda _: doubt) if small else self._congestion_doubt
        return Observed(series, self._estimator(None), 1.0, tails).mean()

    def attained_service_density(self, size: float) -> Value:
        """Without preemption, each larger job passes through this attained service at speed 1."""
        if self._model.preemptive:
            raise NoReference("Under preemption, a simulation has no unbiased estimate of this.")
        jobs = self.run.jobs
        return self._rate((jobs["status"] == SERVED) & (jobs["size"] > widened(size)))

    def number(self) -> Observed:
        def doubt(k: float) -> str:
            return self._congestion_doubt(k) or self._input_doubt(1, [self._model.arrivals])

        return Observed(self.run.number, self._estimator(None), 1.0, doubt, is_count=True)

    def number_at_arrivals(self) -> Observed:
        found = self.run.by_customer(self.run.jobs["found"].astype(float))
        return Observed(found, self._estimator(None), 1.0, self._congestion_doubt, is_count=True)

    def wait(self) -> Observed:
        return self._time_distribution(None, service=False)

    def sojourn(self) -> Observed:
        return self._time_distribution(None, service=True)

    def busy_period(self) -> Observed:
        model = self._model
        parts = [model.service, model.batch, model.vacation, model.setup]
        return self._periods(True, lambda k: self._input_doubt(k, parts))

    def idle_period(self) -> Observed:
        return self._periods(False, lambda k: self._input_doubt(k, [self._model.arrivals]))

    def _periods(self, busy: bool, doubt: Callable[[float], str]) -> Observed:
        return Observed(self.run.periods(busy), self._estimator(None), self._mean_size, doubt)

    def _share(self, events: Series) -> Value:
        return Observed(events, self._estimator(None), 1.0, self._congestion_doubt).sf(0)

    def _rate(self, counted: Array) -> Value:
        """How many of the counted customers come in a unit of time."""
        totals, run = self.run.by_customer(counted).totals(), self.run
        unit = run.customers / run.durations.sum()
        return self._per_time(totals, unit, self._congestion_doubt(0), self._estimator(None))

    def _impossible(self) -> Value:
        return Value(0.0, 0.0, self._estimator(None).method, simulated=True)


class SimulatedPriorityQueue(_Simulated):
    """A simulation of `qsym.PriorityQueue`. A class is (interarrival times, service times)."""

    def __init__(
        self,
        classes: Sequence[tuple[Distribution, Distribution]],
        preemptive: bool = False,
        *,
        customers: int = CUSTOMERS,
        seed: int | None = None,
    ) -> None:
        discipline = "FCFS-PR" if preemptive else "FCFS"
        model = Model(*classes[0], discipline=discipline, lower_classes=classes[1:])
        super().__init__(model, customers, seed)

    def mean_wait(self, i: int | None = None) -> Value:
        return self.wait(i).mean()

    def mean_sojourn(self, i: int | None = None, size: float | None = None) -> Value:
        return self.sojourn(i).mean() if size is None else self._time_of_size(i, size, True)

    def mean_number(self, i: int | None = None) -> Value:
        return self._mean_count(i, service=True)

    def mean_queue_length(self, i: int | None = None) -> Value:
        return self._mean_count(i, service=False)

    def throughput(self, i: int | None = None) -> Value:
        return self._served_per_time(i, 0)

    def utilization(self, i: int | None = None) -> Value:
        return self._served_per_time(i, 1)

    def residual_work(self) -> Value:
        """While a job of size S is served, what is left of it falls from S to 0: an area S²/2."""
        return self._served_per_time(None, 2)

    def wait(self, i: int | None = None) -> Observed:
        return self._time_distribution(i, service=False)

    def sojourn(self, i: int | None = None) -> Observed:
        return self._time_distribution(i, service=True)

    def _served_per_time(self, i: int | None, k: int) -> Value:
        """The sum of size^k/k! over the departures, which an overloaded class has too."""
        run = self.run
        jobs = run.jobs[(run.jobs["status"] == SERVED) & self._members(i)]
        slices = np.searchsorted(run.step_edges, jobs["departure_step"], side="right")
        terms = jobs["size"] ** k / math.factorial(k)
        totals = np.bincount(slices, terms, len(run.edges) + 1)[1:-1]
        unit = terms.max(initial=self._mean_size**k) * run.customers / run.durations.sum()
        classes = self._model.classes
        pooled = _pooled(classes) if i is None and k else None
        doubt = self._input_doubt(k, [*(service for _, service in classes), pooled])
        estimator = Estimator(self._estimator(None).method, memory=0.0)
        return self._per_time(totals, unit, doubt, estimator)


def _pooled(classes: Sequence[tuple[Distribution, Distribution]]) -> Distribution | None:
    """The service time of a customer of any class, in which a rare class is a rare value."""
    if len(classes) < 2:
        return None
    return Mixture([1 / times.mean().number for times, _ in classes], [x for _, x in classes])


def _has_left(jobs: Array) -> Array:
    """Which customers were accepted, and left before the run ended."""
    status = jobs["status"].copy()
    return (status == SERVED) | (status == ABANDONED)


def _time(jobs: Array, service: bool) -> Array:
    """The waits, or with the `service` that each customer got, the sojourns."""
    return jobs["wait"] + jobs["size"] * (jobs["status"] == SERVED) if service else jobs["wait"]


def _relative_variance(distribution: Distribution, k: float) -> float:
    """Var[X^k]/E[X^k]², or 0 if the moments are not known."""
    with suppress(NoReference, ZeroDivisionError):
        return distribution.moment(2 * k).number / distribution.moment(k).number ** 2 - 1
    return 0.0


def _may_delay_tiny_jobs(model: Model) -> bool:
    """Whether the wait of a job need not vanish with its size."""
    if model.vacation or model.setup:
        return True
    if model.batch is None and model.servers >= min(model.capacity, model.population):
        return False
    return not model.preemptive or (model.discipline == "LCFS-PR" and model.batch is not None)


def _reciprocal_tail_index(sizes: Array) -> float:
    """Hill's estimate of the order below which the moments of 1/size are finite."""
    count = min(400, len(sizes) - 1)
    smallest = np.partition(sizes, count)[: count + 1]
    spread = np.log(smallest[-1] / smallest).mean()
    return 1 / spread if spread else math.inf

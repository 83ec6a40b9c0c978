"""`simulate()`: check that a queue has numbers and a steady state, and run the simulator on it.

Users get numbers with confidence intervals, and tables of them.
"""

import math
import numbers
import sys
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import sympy

from qsym.algebra.conditions import stable, symbols_in
from qsym.algebra.exact import exact
from qsym.distributions import (
    Distribution,
    Exponential,
    advised,
    conditions_on,
    constant_value,
    finite_values,
    is_unknown,
    moment_of,
    phase_type,
    subject_of,
)
from qsym.errors import ModelError, NoClosedForm, NoConvergence, TooLarge, UnstableError
from qsym.formula import Table
from qsym.formula.calls import Call, call_of
from qsym.formula.render.page import Displayed, Grid, Page, Paragraph, literal
from qsym.model_check.replay import ingredients, reference_of
from qsym.queues.measures import Trait, summarised
from qsym.queues.methods.priorities.classes import Classes, ListedClasses
from qsym.queues.model import QueueModel, full_name
from qsym.reference import counterpart
from qsym.reference.value import NoReference, Value

MIN_CUSTOMERS, MAX_CUSTOMERS = 100, 20_000_000
_NOT_CONCRETE = ("General", "Distribution.from_moments")
_FOR_HIGH_CLASSES = "to simulate all classes (for the high ones alone, use overload=True)"


@dataclass(frozen=True, repr=False)
class Estimate(Displayed):
    """A simulated value, given by `float()`, and its 95% confidence interval.

    Attributes:
        low: The lower end of the interval.
        high: The upper end.
        warning: Why the interval is not to be trusted, or an empty string.
    """

    _number: float
    low: float
    high: float
    warning: str = ""

    def __float__(self) -> float:
        return self._number

    def __contains__(self, value: Any) -> bool:
        return self.low <= float(value) <= self.high

    def __format__(self, spec: str) -> str:
        return format(self._number, spec) if spec else str(self)

    def _page(self) -> Page:
        """Two digits of the half-width are shown, and the value to the same place."""
        number, error = self._number, max(self.high - self._number, self._number - self.low)
        shown = f"{number:g}"
        if error > 0:
            leading = math.floor(math.log10(max(number, error)))
            power = 0 if -4 <= leading < 7 else leading
            places = max(0, 1 + power - math.floor(math.log10(error)))
            shown = " ± ".join(f"{x / 10.0**power:.{places}f}" for x in (number, error))
            shown = f"({shown})e{power}" if power else shown
        return [Paragraph(shown + " (unreliable)" * bool(self.warning))]


def estimate(measure: Callable[..., Value], *arguments: Any, at_most: float = math.inf) -> Estimate:
    """Ask the simulator, and warn if the interval is unsound."""
    found = answer(_quiet_estimate, measure, arguments, at_most)
    if found.warning:
        warn(f"The confidence interval is not to be trusted. {found.warning}")
    return found


def cell(measure: Callable[..., Value], *arguments: Any, at_most: float = math.inf) -> Any:
    """An estimate for a table, which shows the warnings itself."""
    try:
        return _quiet_estimate(measure, arguments, at_most)
    except NoReference:
        return "not observed"


def answer(question: Callable[..., Any], *arguments: Any) -> Any:
    """What the simulator returns, with its refusal as one of qsym's errors."""
    try:
        return question(*arguments)
    except NoReference as reason:
        raise NoConvergence(f"The simulation has no estimate. {reason}") from None


def _quiet_estimate(measure: Callable[..., Value], arguments: Any, at_most: float) -> Estimate:
    from qsym.reference.simulation.estimates import despite_doubt  # It loads NumPy.

    value, doubt = despite_doubt(measure, *arguments)
    number = min(value.number, at_most)
    low, high = max(number - value.error, 0.0), min(number + value.error, at_most)
    return Estimate(number, low, high, doubt)


def warn(message: str) -> None:
    """Warn at the user's own line."""
    modules = (
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe())
    )
    depth = sum(1 for _ in takewhile(lambda name: name.startswith("qsym."), modules))
    warnings.warn(message, RuntimeWarning, stacklevel=depth + 1)


def finite_number(value: Any, what: str) -> float:
    number = exact(value, what)
    if not (number.is_number and number.is_finite):
        raise ModelError(f"In a simulation, {what} must be a finite number, not {value}.")
    return float(number)


class Estimates(Table):
    """A table of estimates. Below it are the reasons to distrust any of them."""

    def _page(self) -> Page:
        found = [x for row in self.rows for x in row if isinstance(x, Estimate)]
        notes = dict.fromkeys(f"Unreliable: {x.warning}" for x in found if x.warning)
        grid = Grid(self.header, [[literal(x) for x in row] for row in self.rows])
        return [Paragraph(literal(self.title)), grid, *map(Paragraph, notes)]


class SimulatedDistribution(Displayed):
    """The distribution of a time or a number in a simulation. Each measure is an estimate."""

    def __init__(self, observed: Any, title: str) -> None:
        self._observed, self._title = observed, title

    def mean(self) -> Estimate:
        """E[X]."""
        return estimate(self._observed.mean)

    def moment(self, k: Any) -> Estimate:
        """E[X^k]."""
        if (order := finite_number(k, "the order of a moment")) < 0:
            raise ModelError(f"The order of a moment must not be negative, but is {k}.")
        return estimate(self._observed.moment, order)

    def variance(self) -> Estimate:
        """E[X²] − E[X]²."""
        return estimate(self._observed.variance)

    def cdf(self, t: Any) -> Estimate:
        """P(X ≤ t)."""
        return estimate(self._observed.cdf, finite_number(t, "the argument"), at_most=1.0)

    def sf(self, t: Any) -> Estimate:
        """P(X > t)."""
        return estimate(self._observed.sf, finite_number(t, "the argument"), at_most=1.0)

    def pmf(self, n: Any) -> Estimate:
        """P(X = n)."""
        return estimate(self._observed.pmf, finite_number(n, "the argument"), at_most=1.0)

    def quantile(self, p: Any) -> Estimate:
        """The least t with P(X ≤ t) ≥ p."""
        if not 0 < (level := finite_number(p, "the level of a quantile")) < 1:
            raise ModelError(f"The level of a quantile must lie between 0 and 1, not at {p}.")
        return estimate(self._observed.quantile, level)

    def summary(self) -> Table:
        """The mean, the variance and some quantiles."""
        rows = [(m, cell(getattr(self._observed, m))) for m in ("mean", "variance")]
        for p in (0.5, 0.9, 0.99):
            rows.append((f"quantile({p})", cell(self._observed.quantile, p)))
        return Estimates(("Measure", "Value"), rows, self._title)

    def _page(self) -> Page:
        return self.summary()._page()


class _Simulation(Displayed):
    """A finished run. `customers` is the number who arrived in it."""

    def _run(self, simulator: Any, name: str, wanted: int, seed: int) -> None:
        try:
            self.customers: int = simulator.run.customers
        except NoReference as reason:
            raise ModelError(f"{name} cannot be simulated. {reason}") from None
        self._simulator = simulator
        self._title = (
            f"{name}: {self.customers:,} simulated customers, seed {seed}, 95% confidence intervals"
        )
        if self.customers < 0.9 * wanted:
            warn(
                f"The run was cut short after {self.customers:,} of {wanted:,} customers, because "
                "each took too much work: very many share the servers, or vacations are very "
                "short, or batches are mostly empty or very large."
            )

    def summary(self) -> Table:
        raise NotImplementedError

    def _page(self) -> Page:
        return self.summary()._page()


class QueueSimulation(_Simulation):
    """A run of a `Queue`. Its methods mean what those of `Queue` do, and return estimates."""

    def __init__(self, model: QueueModel, customers: Any, seed: Any) -> None:
        customers, seed = _run_length(customers), _seed(seed)
        counts = {name: getattr(model, name) for name in ("servers", "capacity", "population")}
        counts |= {"bulk": model.bulk} if model.bulk is not None else {}
        names = ("arrivals", "service", *sorted(model.extras - {"bulk"}))
        distributions = {name: getattr(model, name) for name in names}
        _need_numbers(distributions, *counts.values())
        drawn = {name: _drawn(given, name) for name, given in distributions.items()}
        _need_steady_state(model, drawn)
        if model.population is not sympy.oo and model.population > MAX_CUSTOMERS:
            raise TooLarge(f"A simulation takes a population of at most {MAX_CUSTOMERS:,}.")

        from qsym.reference.simulation.queues import SimulatedQueue  # Numba is slow to load.

        options: dict[str, Any] = drawn | {name: float(n) for name, n in counts.items()}
        run = SimulatedQueue(**options, discipline=model.discipline, customers=customers, seed=seed)
        self._model = model
        self._run(run, full_name(model), customers, seed)

    def summary(self) -> Table:
        """The main measures."""
        rows = []
        for row in summarised(self._model):
            limit = 1.0 if Trait.SHARE in row.traits else math.inf
            rows.append((row.name, cell(getattr(self._simulator, row.name), at_most=limit)))
        return Estimates(("Measure", "Value"), rows, self._title)

    def mean_number(self) -> Estimate:
        """The mean number in the system, over time."""
        return estimate(self._simulator.mean_number)

    def mean_queue_length(self) -> Estimate:
        """The mean number waiting."""
        return estimate(self._simulator.mean_queue_length)

    def mean_wait(self, size: Any = None) -> Estimate:
        """The mean sojourn, less the service, of an accepted customer or one who needs `size`."""
        return estimate(self._simulator.mean_wait, _size(size))

    def mean_sojourn(self, size: Any = None) -> Estimate:
        """The mean time in the system of an accepted customer, or of one who needs `size`."""
        return estimate(self._simulator.mean_sojourn, _size(size))

    def mean_slowdown(self, size: Any = None) -> Estimate:
        """The mean of sojourn over size, or that of a job of this size."""
        if _size(size) == 0:
            raise ModelError("A simulation gives no limit of the slowdown. Give a size above 0.")
        return estimate(self._simulator.mean_slowdown, _size(size))

    def prob_wait(self) -> Estimate:
        """The probability that an accepted customer has to wait."""
        return estimate(self._simulator.prob_wait, at_most=1.0)

    def prob_block(self) -> Estimate:
        """The probability that an arrival is turned away."""
        return estimate(self._simulator.prob_block, at_most=1.0)

    def prob_empty(self) -> Estimate:
        """The share of time for which the system is empty."""
        return estimate(self._simulator.prob_empty, at_most=1.0)

    def prob_abandon(self) -> Estimate:
        """The probability that an accepted customer runs out of patience."""
        return estimate(self._simulator.prob_abandon, at_most=1.0)

    def throughput(self) -> Estimate:
        """Customers served per unit of time."""
        return estimate(self._simulator.throughput)

    def utilization(self) -> Estimate:
        """The share of time for which a server is busy."""
        return estimate(self._simulator.utilization, at_most=1.0)

    def number(self) -> SimulatedDistribution:
        """The distribution of the number in the system, over time."""
        return self._distribution("number", "The number in the system")

    def number_at_arrivals(self) -> SimulatedDistribution:
        """The distribution of the number that an arrival finds."""
        return self._distribution("number_at_arrivals", "The number that an arrival finds")

    def wait(self) -> SimulatedDistribution:
        """The distribution of an accepted customer's wait."""
        return self._distribution("wait", "The wait")

    def sojourn(self) -> SimulatedDistribution:
        """The distribution of an accepted customer's time in the system."""
        return self._distribution("sojourn", "The sojourn time")

    def busy_period(self) -> SimulatedDistribution:
        """The distribution of the time from an arrival at the empty system until it is empty."""
        return self._distribution("busy_period", "The busy period")

    def idle_period(self) -> SimulatedDistribution:
        """The distribution of the time for which the system stays empty."""
        return self._distribution("idle_period", "The idle period")

    def _distribution(self, measure: str, subject: str) -> SimulatedDistribution:
        observed = answer(getattr(self._simulator, measure))
        return SimulatedDistribution(observed, f"{subject} in {self._title}")


class PrioritySimulation(_Simulation):
    """A run of a `PriorityQueue`. A measure takes a class by name or number, or none for all."""

    def __init__(
        self, classes: Classes, preemptive: bool, overload: bool, customers: Any, seed: Any
    ) -> None:
        customers, seed = _run_length(customers), _seed(seed)
        if not isinstance(classes, ListedClasses):
            raise ModelError(
                "A simulation needs a list of at most 100 classes with numbers, as in "
                "PriorityQueue([(0.3, Exponential(1)), (0.2, Erlang(2, 1))])."
            )
        names = [f"the service of class {label}" for label in classes.labels]
        _need_numbers(dict(zip(names, classes.services, strict=True)), *classes.rates)
        pairs = [
            (_drawn(Exponential(rate), "arrivals"), _drawn(service, name))
            for rate, service, name in zip(classes.rates, classes.services, names, strict=True)
        ]
        for (_, service), name in zip(pairs, names, strict=True):
            _need_finite_mean(service, name)
        means = map(_mean, classes.services)
        self._classes = classes
        self._loads = [rate * mean for rate, mean in zip(classes.rates, means, strict=True)]
        if not overload:
            stable(sum(self._loads), "rho < 1", _FOR_HIGH_CLASSES)
        self._stable_class(0)

        from qsym.reference.simulation.queues import SimulatedPriorityQueue  # Numba loads slowly.

        run = SimulatedPriorityQueue(pairs, preemptive, customers=customers, seed=seed)
        name = "Preemptive priorities" if preemptive else "Priorities without preemption"
        self._run(run, name, customers, seed)

    def summary(self) -> Table:
        """The main measures of each class."""
        means = ("mean_wait", "mean_sojourn", "mean_number")
        rows = []
        for k, label in enumerate(self._classes.labels):
            steady = sum(self._loads[: k + 1]) < 1
            cells = [cell(getattr(self._simulator, m), k) if steady else "unstable" for m in means]
            rows.append([label, cell(self._simulator.utilization, k, at_most=1.0), *cells])
        return Estimates(("class", "utilization", *means), rows, self._title)

    def mean_wait(self, i: Any = None) -> Estimate:
        """The mean time not in service."""
        return estimate(self._simulator.mean_wait, self._stable_class(i))

    def mean_sojourn(self, i: Any = None, size: Any = None) -> Estimate:
        """The mean time in the system; with a `size`, of a job that needs that much service."""
        if i is None and size is not None:
            raise ModelError("A size goes with a class, as in mean_sojourn(0, size=2).")
        return estimate(self._simulator.mean_sojourn, self._stable_class(i), _size(size))

    def mean_number(self, i: Any = None) -> Estimate:
        """The mean number in the system."""
        return estimate(self._simulator.mean_number, self._stable_class(i))

    def mean_queue_length(self, i: Any = None) -> Estimate:
        """The mean number that is present and not in service."""
        return estimate(self._simulator.mean_queue_length, self._stable_class(i))

    def throughput(self, i: Any = None) -> Estimate:
        """Departures per unit of time."""
        return estimate(self._simulator.throughput, self._class(i))

    def utilization(self, i: Any = None) -> Estimate:
        """The share of the time that the server spends on the class."""
        return estimate(self._simulator.utilization, self._class(i), at_most=1.0)

    def residual_work(self) -> Estimate:
        """The mean of what is left of the service in progress."""
        return estimate(self._simulator.residual_work)

    def wait(self, i: Any = None) -> SimulatedDistribution:
        """The distribution of the wait."""
        return self._distribution("wait", "The wait", self._stable_class(i))

    def sojourn(self, i: Any = None) -> SimulatedDistribution:
        """The distribution of the sojourn time."""
        return self._distribution("sojourn", "The sojourn time", self._stable_class(i))

    def _distribution(self, measure: str, subject: str, k: int | None) -> SimulatedDistribution:
        whose = "all classes" if k is None else f"class {self._classes.labels[k]}"
        observed = answer(getattr(self._simulator, measure), k)
        return SimulatedDistribution(observed, f"{subject} of {whose}. {self._title}")

    def _class(self, i: Any) -> int | None:
        return None if i is None else int(self._classes.place(i))

    def _stable_class(self, i: Any) -> int | None:
        k = self._class(i)
        last = len(self._loads) - 1 if k is None else k
        stable(sum(self._loads[: last + 1]), "sigma < 1", f"for {self._classes.called(last)}")
        return k


def pointing_to_simulate(refusal: NoClosedForm, measure: str, *arguments: Any) -> NoClosedForm:
    """The refusal of a measure of `Queue`, with a word on `simulate` if that estimates it."""
    method = measure.removesuffix("_of_size")
    is_limit = method == "mean_slowdown" and arguments in ((0,), (sympy.oo,), (math.inf,))
    if is_limit or not hasattr(QueueSimulation, method):
        return refusal
    return NoClosedForm(f"{refusal} {_advice(method + ('(size)' if arguments else '()'))}")


def with_advice(distribution: Distribution, call: str) -> Distribution:
    """A copy of a queue's distribution whose refusals point to this call of the simulation."""
    if not hasattr(QueueSimulation, call.partition("(")[0]):
        return distribution
    methods = (name for name in vars(SimulatedDistribution) if not name.startswith("_"))
    return advised(distribution, {method: _advice(f"{call}.{method}") for method in methods})


def _advice(call: str) -> str:
    return f"With numbers for all parameters, simulate().{call} estimates it."


def _need_numbers(distributions: dict[str, Distribution], *parameters: sympy.Expr) -> None:
    for name, distribution in distributions.items():
        calls = (part for part in ingredients(call_of(distribution)) if isinstance(part, Call))
        if is_unknown(distribution) or any(call.name in _NOT_CONCRETE for call in calls):
            raise ModelError(
                f"A simulation cannot draw {name} from {subject_of(distribution)}, which is not "
                "fully known. Give a concrete distribution with numbers, such as Gamma(2, 3)."
            )
    symbols = symbols_in(c for given in distributions.values() for c in conditions_on(given))
    if symbols := symbols | sympy.Tuple(*parameters).free_symbols:
        names = ", ".join(sorted(map(str, symbols)))
        raise ModelError(
            f"A simulation needs numbers for {names}. Give them in the model, as in "
            "Queue(Exponential(0.9), Erlang(2, 2), servers=1)."
        )


def _drawn(distribution: Distribution, name: str) -> Any:
    """The reference distribution, which can be sampled. A fit is taken by its phases or values."""
    import numpy as np

    try:
        reference = reference_of(distribution)
        reference.sample(np.random.default_rng(0), 1)
    except NoReference as reason:
        if values := finite_values(distribution):
            return counterpart("Discrete")({float(x): float(p) for x, p in values.items()})
        if phases := phase_type(distribution):
            rates = np.array(phases.generator.tolist(), dtype=float)
            return counterpart("PhaseType")([float(p) for p in phases.initial], rates.tolist())
        raise ModelError(
            f"A simulation cannot draw {name} from {subject_of(distribution)}. {reason} "
            "Give a named distribution, or one from its density or from fit_phase_type()."
        ) from None
    return reference


def _need_steady_state(model: QueueModel, drawn: dict[str, Any]) -> None:
    """The servers must keep up, unless the system is limited or those who wait give up."""
    for name in ("service", "vacation", "setup", *["batch"] * model.is_open_ended):
        if name in drawn:
            _need_finite_mean(drawn[name], f"the {name} distribution")
    starts_all = model.discipline in ("PS", "FB") or (
        model.discipline == "LCFS-PR" and model.batch is None
    )
    patience = None if starts_all else drawn.get("patience")  # Nobody in service gives up.
    gives_up = patience is not None and (model.discipline == "FCFS" or patience.has_moment(1))
    if gives_up or not model.is_open_ended:
        return

    def load(mean: Callable[[str], Any]) -> sympy.Expr:
        work = mean("service") * (mean("batch") if "batch" in drawn else 1)
        return work / (mean("arrivals") * model.servers * (model.bulk or 1))

    with suppress(NoReference):  # Floats are quicker, and settle all but a load near 1.
        if load(lambda name: sympy.S(drawn[name].mean().number)) < 0.9:
            return
    exact = load(lambda name: _mean(getattr(model, name)))
    is_regular = exact == 1 and all(constant_value(getattr(model, n)) is not None for n in drawn)
    if not is_regular or model.extras & {"vacation", "setup"}:
        stable(exact)


def _mean(distribution: Distribution) -> sympy.Expr:
    """Exact if possible, so that a load of exactly 1 is recognised; or else an upper bound."""
    try:
        return moment_of(distribution)
    except NoClosedForm:
        return sympy.S(estimate(reference_of(distribution).mean).high)


def _need_finite_mean(reference: Any, name: str) -> None:
    if not reference.has_moment(1):
        raise UnstableError(f"There is no steady state, because {name} has an infinite mean.")


def _size(size: Any) -> float | None:
    if size is not None and finite_number(size, "the size") < 0:
        raise ModelError(f"The size must not be negative, but is {size}.")
    return None if size is None else finite_number(size, "the size")


def _is_whole(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and value % 1 == 0


def _run_length(customers: Any) -> int:
    if not _is_whole(customers) or customers < MIN_CUSTOMERS:
        raise ModelError(
            f"customers must be a whole number of at least {MIN_CUSTOMERS}, not {customers!r}."
        )
    if customers > MAX_CUSTOMERS:
        raise TooLarge(
            f"A run takes at most {MAX_CUSTOMERS:,} customers, because it keeps a record of each. "
            "For more, average runs with different seeds."
        )
    return int(customers)


def _seed(seed: Any) -> int:
    if not _is_whole(seed) or seed < 0:
        raise ModelError(f"seed must be a whole number of at least 0, not {seed!r}.")
    return int(seed)

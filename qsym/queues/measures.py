"""The table of the measures of a single queue: their names, symbols, titles and traits."""

from dataclasses import dataclass
from enum import Flag, auto

import sympy

from qsym.queues.model import QueueModel


class Trait(Flag):
    """What is true of a measure, whichever method derives it."""

    SUMMARY = auto()
    """It has a row in `summary()`."""
    COMMON = auto()
    """It is suggested when another measure has no method."""
    SHARE = auto()
    """It lies between 0 and 1."""
    OF_NUMBER = auto()
    """The distribution of the number in the system determines it, with Little's law."""
    OF_WORK = auto()
    """At a single server, the work in the system determines it, so the discipline does not."""
    OF_ORDER = auto()
    """It depends on the order in which waiting customers are served."""
    OF_SIZE = auto()
    """It relates a customer's time in the system to the size of its job."""
    OF_RATES = auto()
    """It exists only for a queue that is a birth–death process."""
    FOR_ANY = auto()
    """It is a bound, an approximation or an identity that holds for any distributions."""


@dataclass(frozen=True)
class QueueMeasure:
    """`name` is that of the solver's method. A result that is no formula may lack a `symbol`."""

    name: str
    symbol: str
    title: str
    traits: Trait


MEASURES: dict[str, QueueMeasure] = {}
"""Every measure by its name, in the order of a summary."""


def _row(name: str, symbol: str, title: str, traits: str = "") -> QueueMeasure:
    flags = Trait(sum(Trait[word].value for word in traits.split()))
    MEASURES[name] = QueueMeasure(name, symbol, title, flags)
    return MEASURES[name]


UTILIZATION = _row("utilization", "U", "Utilization", "SUMMARY SHARE OF_NUMBER OF_WORK")
THROUGHPUT = _row("throughput", "X", "Throughput", "SUMMARY OF_NUMBER OF_WORK")
PROB_WAIT = _row("prob_wait", "P_wait", "Probability of waiting", "SUMMARY COMMON SHARE")
PROB_BLOCK = _row(
    "prob_block", "P_block", "Blocking probability", "SUMMARY SHARE OF_NUMBER OF_WORK"
)
PROB_ABANDON = _row(
    "prob_abandon", "P_abandon", "Probability of abandonment", "SUMMARY SHARE OF_NUMBER"
)
PROB_EMPTY = _row(
    "prob_empty", "P_empty", "Probability of an empty system", "SHARE OF_NUMBER OF_WORK"
)
MEAN_QUEUE_LENGTH = _row("mean_queue_length", "E[N_q]", "Mean queue length", "SUMMARY OF_NUMBER")
MEAN_NUMBER = _row("mean_number", "E[N]", "Mean number in the system", "SUMMARY COMMON OF_NUMBER")
MEAN_WAIT = _row("mean_wait", "E[W]", "Mean wait", "SUMMARY COMMON OF_NUMBER")
MEAN_SOJOURN = _row("mean_sojourn", "E[T]", "Mean sojourn time", "SUMMARY COMMON OF_NUMBER")
_row("decay_rate", "theta", "Decay rate of the waiting time", "OF_ORDER")

NUMBER = _row("number", "N", "the number in the system", "COMMON OF_NUMBER")
NUMBER_AT_ARRIVALS = _row(
    "number_at_arrivals", "N_a", "the number that an arrival finds", "OF_NUMBER"
)
WAIT = _row("wait", "W", "the waiting time", "COMMON OF_ORDER")
SOJOURN = _row("sojourn", "T", "the sojourn time", "COMMON OF_ORDER")
BUSY_PERIOD = _row("busy_period", "B", "the busy period", "OF_WORK")
IDLE_PERIOD = _row("idle_period", "I", "the idle period")

_row("mean_sojourn_of_size", "", "Mean sojourn time of a job of a given size", "OF_SIZE")
_row("mean_wait_of_size", "", "Mean wait of a job of a given size", "OF_SIZE")
_row("mean_slowdown", "", "Mean slowdown", "OF_SIZE")
_row("mean_slowdown_of_size", "", "Mean slowdown of a job of a given size", "OF_SIZE")
_row("attained_service_density", "", "Density of the attained service", "OF_SIZE")

_row("mean_wait_bound", "E[W]", "Bound on the mean wait", "FOR_ANY")
_row("mean_wait_approximation", "E[W]", "Approximation of the mean wait", "FOR_ANY")
_row("mean_wait_identity", "E[W]", "Moment identity for the mean wait", "FOR_ANY")
_row("wait_approximation", "W", "the waiting time in heavy traffic", "FOR_ANY")
_row("fluid", "", "Fluid model", "FOR_ANY")
_row("diffusion", "", "Diffusion model", "FOR_ANY")
_row("factorization", "", "Wiener–Hopf factorisation")

_row("birth_death", "", "Birth–death process", "OF_RATES")
_row("kolmogorov_equations", "", "Kolmogorov's forward equations", "OF_RATES")
_row("balance_equations", "", "Global balance equations", "OF_RATES")
_row("cut_equations", "", "Balance equations of the cuts", "OF_RATES")
_row("composite_service", "", "the time between departures from busy servers", "OF_RATES")


def having(traits: Trait) -> tuple[str, ...]:
    """The names of the measures that have any of these traits."""
    return tuple(name for name, measure in MEASURES.items() if measure.traits & traits)


STANDARD = tuple(m for m in having(Trait.OF_NUMBER | Trait.COMMON) if m != PROB_ABANDON.name)
"""What a complete method offers for a queue that nobody abandons."""


def summarised(model: QueueModel) -> list[QueueMeasure]:
    """The rows of a summary. A loss that the model rules out has none."""
    absent = {PROB_BLOCK: model.capacity is sympy.oo, PROB_ABANDON: model.patience is None}
    rows = (MEASURES[name] for name in having(Trait.SUMMARY))
    return [measure for measure in rows if not absent.get(measure)]

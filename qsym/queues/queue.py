"""The queue that users build and ask."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qsym.distributions import Distribution
from qsym.errors import NoClosedForm
from qsym.formula import Formula, Steps, Table, owned, revised, title_of
from qsym.formula.calls import Recordable, constructed, recorded
from qsym.formula.render.page import Displayed, Page, literal
from qsym.formula.table import derivable, measures_table
from qsym.queues.dispatch import ask
from qsym.queues.measures import summarised
from qsym.queues.methods.wiener_hopf import WienerHopf
from qsym.queues.model import (
    QueueModel,
    check_distribution,
    count,
    description,
    discipline_called,
    full_name,
    kendall_name,
)
from qsym.queues.simulation import QueueSimulation, pointing_to_simulate, with_advice

if TYPE_CHECKING:
    from qsym.markov import BirthDeath
    from qsym.queues.methods.bounds.flows import Diffusion, Fluid


@constructed
@recorded
class Queue(Displayed, Recordable):
    """A single queue in its steady state.

    Args:
        arrivals: The distribution of the interarrival time; with a `population`, per idle source.
        service: The distribution of a service time.
        servers: How many; `qsym.oo` gives everyone their own.
        capacity: The most customers in the system, those in service included.
        population: The number of sources.
        discipline: "FCFS", "LCFS", "RANDOM", "LCFS-PR", "PS", "FB", "SPT" or "SRPT", or an alias.
        patience: The distribution of the time after which a waiting customer leaves.
        batch: The distribution of the number of customers who arrive together.
        bulk: The most customers who are served together.
        vacation: The distribution of the vacations that the server takes while it has no work.
        setup: The distribution of the time that the server needs to start a busy period.
    """

    def __init__(
        self,
        arrivals: Distribution,
        service: Distribution,
        servers: Any = 1,
        capacity: Any = None,
        population: Any = None,
        discipline: str = "FCFS",
        *,
        patience: Distribution | None = None,
        batch: Distribution | None = None,
        bulk: Any = None,
        vacation: Distribution | None = None,
        setup: Distribution | None = None,
    ) -> None:
        optional = {"patience": patience, "batch": batch, "vacation": vacation, "setup": setup}
        distributions = {"arrivals": arrivals, "service": service}
        distributions |= {what: given for what, given in optional.items() if given is not None}
        for what, given in distributions.items():
            check_distribution(given, what)
        self._model = QueueModel(
            servers=count(servers, "the number of servers"),
            capacity=count(capacity, "the capacity"),
            population=count(population, "the population"),
            discipline=discipline_called(discipline),
            bulk=None if bulk is None else count(bulk, "the bulk size"),
            **distributions,
        )
        self._conditions = self._model.conditions

    def _plain_arguments(self, given: dict[str, Any]) -> dict[str, Any]:
        return {"discipline": self._model.discipline}

    @property
    def arrivals(self) -> Distribution:
        """The distribution of the time between arrivals."""
        return self._model.arrivals

    @property
    def service(self) -> Distribution:
        """The distribution of a service time."""
        return self._model.service

    def summary(self) -> Table:
        """The main measures that qsym can derive for this queue."""
        asked = {row.name: getattr(self, row.name) for row in summarised(self._model)}
        found = derivable(asked) or {"mean_wait": self.mean_wait()}  # Its refusal says why.
        missing = [measure for measure in asked if measure not in found]
        note = f" (no exact result for: {', '.join(missing)})" if missing else ""
        return measures_table(found, literal(full_name(self._model) + note))

    def simulate(self, customers: int = 1_000_000, seed: int = 0) -> QueueSimulation:
        """Simulate so many arrivals. The result estimates the measures, with 95% intervals."""
        return QueueSimulation(self._model, customers, seed)

    def mean_number(self) -> Formula:
        """The mean number in the system, over time."""
        return self._ask("mean_number")

    def mean_queue_length(self) -> Formula:
        """The mean number waiting."""
        return self._ask("mean_queue_length")

    def mean_wait(self, size: Any = None) -> Formula:
        """The mean sojourn, less the service, of an accepted customer or one who needs `size`."""
        return self._ask("mean_wait") if size is None else self._ask("mean_wait_of_size", size)

    def mean_sojourn(self, size: Any = None) -> Formula:
        """The mean time in the system of an accepted customer, or of one who needs `size`."""
        if size is None:
            return self._ask("mean_sojourn")
        return self._ask("mean_sojourn_of_size", size)

    def prob_wait(self) -> Formula:
        """The probability that an arrival has to wait."""
        return self._ask("prob_wait")

    def prob_block(self) -> Formula:
        """The probability that an arrival is turned away."""
        return self._ask("prob_block")

    def prob_empty(self) -> Formula:
        """The share of time for which the system is empty."""
        return self._ask("prob_empty")

    def prob_abandon(self) -> Formula:
        """The probability that a customer runs out of `patience`."""
        return self._ask("prob_abandon")

    def throughput(self) -> Formula:
        """Customers served per unit of time."""
        return self._ask("throughput")

    def utilization(self) -> Formula:
        """The share of time for which a server is busy."""
        return self._ask("utilization")

    def number(self) -> Distribution:
        """The distribution of the number in the system, over time."""
        return self._ask("number")

    def number_at_arrivals(self) -> Distribution:
        """The distribution of the number that an arrival finds."""
        return self._ask("number_at_arrivals")

    def wait(self) -> Distribution:
        """The distribution of an accepted customer's wait, with its atom at 0."""
        return self._ask("wait")

    def sojourn(self) -> Distribution:
        """The distribution of an accepted customer's time in the system."""
        return self._ask("sojourn")

    def busy_period(self) -> Distribution:
        """The distribution of the time from an arrival at the empty system until it is empty."""
        return self._ask("busy_period")

    def idle_period(self) -> Distribution:
        """The distribution of the time for which the system stays empty."""
        return self._ask("idle_period")

    def decay_rate(self) -> Formula:
        """The θ for which P(W > t) falls like exp(−θt)."""
        return self._ask("decay_rate")

    def mean_slowdown(self, size: Any = None) -> Formula:
        """The mean of sojourn over size, or that of a job of this size; 0 and `oo` give limits."""
        if size is None:
            return self._ask("mean_slowdown")
        return self._ask("mean_slowdown_of_size", size)

    def attained_service_density(self, size: Any) -> Formula:
        """The density n(u) of the jobs present that have had `size` of service."""
        return self._ask("attained_service_density", size)

    def mean_wait_bound(self, method: str = "kingman") -> Formula:
        """A bound on the mean wait: "kingman" (upper), "increment" or "jensen" (lower)."""
        return self._ask("mean_wait_bound", method)

    def mean_wait_approximation(self, method: str = "allen-cunneen") -> Formula:
        """The mean wait by "allen-cunneen", "heavy-traffic", "phase-type" or "lattice"."""
        return self._ask("mean_wait_approximation", method)

    def mean_wait_identity(self) -> Formula:
        """The exact mean wait in terms of E[Y²], for the idle time Y before an arrival."""
        return self._ask("mean_wait_identity")

    def wait_approximation(self) -> Distribution:
        """The exponential distribution that the wait tends to in heavy traffic."""
        return self._ask("wait_approximation")

    def fluid(self) -> Fluid:
        """The fluid model: how an overload grows, and how long a backlog takes to drain."""
        return self._ask("fluid")

    def diffusion(self) -> Diffusion:
        """The diffusion model of the number in the system, stationary and over time."""
        return self._ask("diffusion")

    def factorization(self) -> WienerHopf:
        """The Wiener–Hopf factorisation behind the wait."""
        return WienerHopf._of(self._ask("factorization"))

    def birth_death(self) -> BirthDeath:
        """The birth–death process of an M/M queue."""
        return self._ask("birth_death")

    def kolmogorov_equations(self) -> Steps:
        """The differential equations of an M/M queue's state probabilities."""
        return self._ask("kolmogorov_equations")

    def balance_equations(self) -> Steps:
        """The equations of an M/M queue's steady state, one for each state."""
        return self._ask("balance_equations")

    def cut_equations(self) -> Steps:
        """The same equations, one for each cut between neighbouring states."""
        return self._ask("cut_equations")

    def composite_service(self) -> Distribution:
        """The distribution of the time between departures from the busy servers of an M/M queue."""
        return self._ask("composite_service")

    def _ask(self, measure: str, *arguments: Any) -> Any:
        try:
            result = ask(self._model, measure, *arguments)
        except NoClosedForm as refusal:
            raise pointing_to_simulate(refusal, measure, *arguments) from None
        if isinstance(result, Formula) and "/" not in title_of(result):
            title = f"{title_of(result)} of {literal(kendall_name(self._model))}"
            result = revised(result, title=title)
        if isinstance(result, Distribution):
            result = with_advice(result, f"{measure}()")
        return owned(result, self) if isinstance(result, Formula | Distribution) else result

    def _page(self) -> Page:
        return description(self._model)


def model_of(queue: Queue) -> QueueModel:
    """The distributions, sizes and conditions that the queue was built from."""
    return queue._model

"""The birth–death process that users build and ask."""

from contextlib import suppress
from typing import Any

import sympy

from qsym.algebra.conditions import merge, nonnegative, whole
from qsym.algebra.exact import exact
from qsym.algebra.letters import free_symbol
from qsym.algebra.names import function, name
from qsym.distributions import Distribution
from qsym.errors import ModelError, NoClosedForm, QsymError
from qsym.formula import Formula, Steps, Table, owned
from qsym.formula.calls import Recordable, constructed, is_function, recorded, tabulated
from qsym.formula.render.page import Displayed, Equation, Page, Paragraph
from qsym.formula.table import derivable, measures_table
from qsym.markov.birth_death import busy, counts, equations, impatience, measures, waits
from qsym.markov.birth_death.process import Process
from qsym.markov.birth_death.rates import inherited, is_list, listed, rate_expression
from qsym.markov.birth_death.results import sized

_RECORDED_STATES = [sympy.Integer(n) for n in range(1, 5)]
"""In these states, `verify` uses the values of a rate function itself, and not its formula."""
_MAIN = (
    *("prob_empty", "utilization", "throughput", "prob_wait", "prob_block"),
    *("mean_queue_length", "mean_number", "mean_wait", "mean_sojourn"),
)


@constructed
@recorded
class BirthDeath(Displayed, Recordable):
    """A process on 0, 1, 2, ... that moves up and down by one, in its steady state.

    Args:
        birth: The rate from state n up: a function of n, a constant, or a list from state 0.
        death: The rate from state n down: a function of n, a constant, or a list from state 1.
        capacity: The highest state. Births that are offered there are turned away.
        servers: How many of those present are not waiting. By default, the last state up to which
            the death rate is proportional to n: c for ``min(n, c) * mu``, and 1 for most others.

    >>> from qsym import symbols
    >>> lam, mu = symbols("lambda mu")
    >>> BirthDeath(lambda n: lam / (n + 1), mu).mean_number().expr
    lambda/mu
    """

    def __init__(self, birth: Any, death: Any, capacity: Any = None, servers: Any = None) -> None:
        if is_list(death) and len(death) > 1 and exact(death[0], "a death rate") == 0:
            death = _from_state_one(birth, death, capacity)
        limit = _capacity(birth, death, capacity)
        self._knows_offered = not is_list(birth) or len(birth) > limit
        sizes = {"the capacity": limit}
        if servers is not None:
            servers = sizes["the number of servers"] = exact(servers, "the number of servers")
        conditions = merge(*(whole(x, what) for what, x in sizes.items() if x is not sympy.oo))
        state = sympy.Dummy("n", integer=True, nonnegative=True)
        rates = [
            listed(rate, state, first, what)
            if is_list(rate)
            else rate_expression(rate, state, first, limit, what)
            for first, (what, rate) in enumerate({"birth": birth, "death": death}.items())
        ]
        parameters = sympy.Tuple(*rates, *sizes.values()).free_symbols - {state}
        n = free_symbol("n m x", parameters, integer=True, nonnegative=True)
        up, down = (rate.xreplace({state: n}) for rate in rates)
        conditions = merge(conditions, inherited(birth), inherited(death))
        self._process = Process(n, up, down, limit, servers, given_conditions=conditions)

    def _plain_arguments(self, given: dict[str, Any]) -> dict[str, Any]:
        process = self._process
        rates = {"birth": process.birth, "death": process.death}
        plain = {
            what: tabulated(given[what], _RECORDED_STATES, sympy.Lambda(process.n, rate))
            for what, rate in rates.items()
            if is_function(given[what])
        }
        if given.get("servers") is None and process.death.free_symbols - {process.n}:
            # The default is read from the symbols, and stays if their values are proportional.
            with suppress(QsymError):
                plain["servers"] = process.servers
        return plain

    def summary(self) -> Table:
        """The main measures."""
        asked = [m for m in _MAIN if m != "prob_block" or self._process.blocks]
        found = derivable({measure: getattr(self, measure) for measure in asked})
        return measures_table(found, "Birth–death process")

    def kolmogorov_equations(self) -> Steps:
        """The forward differential equations of the state probabilities."""
        return equations.kolmogorov(self._process)

    def balance_equations(self) -> Steps:
        """The equations of the steady state, one for each state."""
        return equations.balance(self._process)

    def cut_equations(self) -> Steps:
        """The equations of the steady state, one for each pair of neighbouring states."""
        return equations.cuts(self._process)

    def mean_number(self) -> Formula:
        """The mean state, over time."""
        return self._measure(measures.mean_number)

    def mean_queue_length(self) -> Formula:
        """The mean number present beyond the `servers`."""
        return self._measure(measures.mean_queue_length)

    def mean_wait(self) -> Formula:
        """The mean time that an accepted arrival spends waiting."""
        return self._measure(measures.mean_wait)

    def mean_sojourn(self) -> Formula:
        """The mean time from a birth to its death."""
        return self._measure(measures.mean_sojourn)

    def prob_wait(self) -> Formula:
        """The probability that an accepted arrival finds all `servers` busy."""
        return self._measure(measures.prob_wait)

    def prob_block(self) -> Formula:
        """The share of the offered births that find the process at its capacity."""
        self._check_offered()
        return self._measure(measures.prob_block)

    def prob_empty(self) -> Formula:
        """The share of time that is spent in state 0."""
        return self._measure(measures.prob_empty)

    def throughput(self) -> Formula:
        """Completed services per unit of time."""
        return self._measure(measures.throughput)

    def utilization(self) -> Formula:
        """The share of time for which one of the `servers` is busy."""
        return self._measure(measures.utilization)

    def number(self) -> Distribution:
        """The stationary distribution of the state."""
        return owned(counts.NumberPresent(self._process).distribution(), self)

    def number_at_arrivals(self) -> Distribution:
        """The distribution of the state that an arrival finds, whether it is accepted or not."""
        self._check_offered_sign()
        return owned(counts.NumberFound(self._process).distribution(), self)

    def wait(self) -> Distribution:
        """The distribution of an accepted arrival's wait, with equal `servers` under FCFS."""
        process = self._process
        if not process.has_queue:
            return owned(waits.NoWait(process).distribution(), self)
        self._check_equal_servers("wait")
        wait = waits.Wait if process.impatience == 0 else impatience.ImpatientWait
        return owned(wait(process).distribution(), self)

    def sojourn(self) -> Distribution:
        """The distribution of an accepted arrival's sojourn, with equal `servers` under FCFS."""
        process = self._process
        self._check_equal_servers("sojourn")
        if not process.has_queue:
            return owned(waits.ServiceOnly(process).distribution(), self)
        sojourn = waits.Sojourn if process.impatience == 0 else impatience.ImpatientSojourn
        return owned(sojourn(process).distribution(), self)

    def busy_period(self) -> Distribution:
        """The distribution of the time from a birth in state 0 until the process is back there."""
        return owned(busy.busy_period(self._process), self)

    def composite_service(self) -> Distribution:
        """The hyperexponential distribution of the service time of all busy servers as one."""
        return owned(busy.composite_service(self._process), self)

    def _measure(self, measure: measures.Measure) -> Formula:
        return owned(sized(self._process, measure(self._process)), self)

    def _check_equal_servers(self, what: str) -> None:
        if not self._process.has_equal_servers:
            raise NoClosedForm(
                f"The distribution of the {what} needs equal servers, that is a death rate "
                "min(n, c) * mu: with other rates it depends on those who arrive later. "
                f"mean_{what}() holds for any rates."
            )

    def _check_offered_sign(self) -> None:
        if self._process.blocks:
            offered = self._process.on(self._process.birth, self._process.last)
            nonnegative(offered, "the birth rate that is offered in the full state")

    def _check_offered(self) -> None:
        self._check_offered_sign()
        if not self._knows_offered:
            last = self._process.capacity
            raise ModelError(
                f"The list of birth rates has none for the full state {last}, so it does not say "
                f"how many are turned away. Add that rate to the list, and give capacity={last}."
            )

    def _page(self) -> Page:
        process = self._process
        rates = {"lambda_{#}": process.birth, "mu_{#}": process.death}
        shown = [(function(label)(process.n), "=", rate) for label, rate in rates.items()]
        if process.last is not sympy.oo:
            shown.append((name(process.n.name), "<=", process.last))
        lines = (Equation((x, sign, y.xreplace(process.sizes))) for x, sign, y in shown)
        return [Paragraph("A birth–death process with the rates"), *lines]


def from_process(process: Process) -> BirthDeath:
    """The public model of a process whose rates a higher layer has worked out."""
    model = BirthDeath.__new__(BirthDeath)
    model._process, model._knows_offered = process, True
    return model


def prob_abandon(model: BirthDeath) -> Formula:
    """The probability that an accepted arrival gives up, in a process with impatience."""
    return model._measure(measures.prob_abandon)


def _from_state_one(birth: Any, death: Any, capacity: Any) -> Any:
    """A list of death rates may begin with the 0 of state 0, if its length shows that it does."""
    if capacity is not None:
        return death[1:] if len(death) == capacity + 1 else death
    if is_list(birth) and len(birth) == len(death) and birth[-1] != 0:
        raise ModelError(
            "The death rates begin with 0, so it is not clear whether they start at state 0 or at "
            f"state 1. Say which with capacity={len(death) - 1} or capacity={len(death)}."
        )
    return death[1:]


def _capacity(birth: Any, death: Any, capacity: Any) -> sympy.Expr:
    lengths = {what: len(x) for what, x in {"birth": birth, "death": death}.items() if is_list(x)}
    if capacity is None:
        limit = sympy.Integer(min(lengths.values())) if lengths else sympy.oo
    else:
        limit = exact(capacity, "the capacity")
    for what, length in lengths.items():
        if length == 0 or length != limit and not (what == "birth" and length == limit + 1):
            raise ModelError(
                f"There are {length} {what} rates for the states 0 to {limit}. Births are listed "
                "from state 0 and deaths from state 1, one for each step up or down; for "
                "infinitely many states, give a function."
            )
    return limit

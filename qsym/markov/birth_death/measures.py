"""The means and probabilities of a birth–death process that is seen as a queue.

Arrivals find a state in proportion to its birth rate times its probability. For a constant birth
rate they see the time averages (PASTA), and the rate is left out of the sums.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import sympy

from qsym.algebra.names import name
from qsym.algebra.sums import add_up, gathered
from qsym.algebra.text import text
from qsym.formula import Formula, value_of
from qsym.markov import little
from qsym.markov.birth_death.process import Process, Span
from qsym.markov.birth_death.results import Quantity
from qsym.markov.birth_death.sums import Sums, p
from qsym.markov.little import MeanRelation

ZERO, ONE = sympy.S.Zero, sympy.S.One
NO_QUEUE = "There is a server for everyone in the system, so nobody waits."
Measure = Callable[[Process], Formula]
_Method = Callable[[Process, Quantity], Formula]
P_WAIT, P_BLOCK = name("P_wait"), name("P_block")


def _measure(symbol: sympy.Symbol, title: str) -> Callable[[_Method], Measure]:
    """Give a measure its name and title, and derive it only once for each process."""

    def measure(method: _Method, process: Process) -> Formula:
        return process.memo(method, lambda: method(process, Quantity(process, symbol, title)))

    return lambda method: partial(measure, method)


@_measure(name("p_0", positive=True), "Probability of the empty state")
def prob_empty(process: Process, asked: Quantity) -> Formula:
    if process.first != 0:
        return replace(asked, name=name("p_0")).stated(ZERO, "State 0 is transient.")
    return asked.summed(process.average(Span(ONE, ZERO, ZERO)), lambda sums: None)


@_measure(P_BLOCK, "Blocking probability")
def prob_block(process: Process, asked: Quantity) -> Formula:
    last, rate = process.last, offered(process)
    if last is sympy.oo:
        return asked.stated(ZERO, "There is room for every arrival.")
    if not process.blocks:
        reason = f"Nobody arrives in state ${text(last)}$, so nobody is turned away."
        return asked.stated(ZERO, reason)
    value = process.average(Span(rate, last, last), Span(rate))
    return asked.summed(value, write_prob_block)


@_measure(P_WAIT, "Probability of waiting")
def prob_wait(process: Process, asked: Quantity) -> Formula:
    if not process.has_queue:
        return asked.stated(ZERO, NO_QUEUE)
    waiting = accepted(process, ONE, process.servers)
    value = process.average(waiting, accepted(process))
    return asked.summed(value, write_prob_wait, process.windows(waiting)[1])


@_measure(name("E[N_q]"), "Mean queue length")
def mean_queue_length(process: Process, asked: Quantity) -> Formula:
    n, c = process.n, process.servers
    if not process.has_queue:
        return asked.stated(ZERO, NO_QUEUE)
    reason = f"In state ${n} >= {text(c)}$, all but ${text(c)}$ are waiting."
    by_prob_wait = process.is_open_poisson and (c != 1 or process.impatience != 0)
    before = write_prob_wait if by_prob_wait else None
    value = None
    if has_waiting_tail(process):
        value = value_of(prob_wait(process)) * among_waiting(process, n - c)
    return asked.expectation(Span(n - c, c), reason, before, value)


@_measure(name("lambda_eff"), "Rate of accepted arrivals")
def admission_rate(process: Process, asked: Quantity) -> Formula:
    """It equals the rate of all departures, which is the throughput unless some give up."""
    rate = process.poisson_rate
    if process.impatience == 0:
        asked = replace(asked, name=name("X"), title="Throughput")
    if rate is None:
        departures = Span(process.death, process.first + 1)
        return asked.expectation(departures, "Count the departures from each state.")
    if not process.blocks:
        return asked.stated(rate, "Every arrival is accepted, and leaves again.")

    def write(sums: Sums) -> None:
        reason = "Poisson arrivals are accepted unless the system is full (PASTA)."
        admitted = little.accepted_rate(rate, blocked(sums))
        state = sums.evaluate if admitted.has(p) else sums.derivation.premise
        state(asked.name, admitted, reason)

    return asked.summed(rate * process.average(accepted(process)), write)


@_measure(name("X"), "Throughput")
def throughput(process: Process, asked: Quantity) -> Formula:
    if process.impatience == 0:
        return admission_rate(process)
    reason = "All who are accepted and do not give up are served."
    staying = MeanRelation(lambda gone, rate: little.accepted_rate(rate, gone), reason)
    served = process.average(Span(process.service_rate * process.busy, ONE))
    return asked.combined(staying, prob_abandon(process), admission_rate(process), value=served)


@_measure(name("P_abandon"), "Probability of abandonment")
def prob_abandon(process: Process, asked: Quantity) -> Formula:
    theta = process.impatience
    if theta == 0 or not process.has_queue:
        return asked.stated(ZERO, "Nobody leaves before being served.")
    reason = "Divide the rate of abandonments by the rate of accepted arrivals."
    share = MeanRelation(lambda length, rate: theta * length / rate, reason)
    return asked.combined(share, mean_queue_length(process), admission_rate(process))


@_measure(name("E[W]"), "Mean waiting time")
def mean_wait(process: Process, asked: Quantity) -> Formula:
    if not process.has_queue:
        return asked.stated(ZERO, NO_QUEUE)
    return asked.combined(little.wait, mean_queue_length(process), admission_rate(process))


@_measure(name("E[N]"), "Mean number in the system")
def mean_number(process: Process, asked: Quantity) -> Formula:
    service = 1 / process.service_rate
    if process.has_equal_servers and process.has_queue and process.servers != 1:
        parts = mean_queue_length(process), throughput(process), service
        return asked.combined(little.number_from_queue, *parts)
    if process.has_equal_servers and not process.has_queue and process.blocks:
        reason = "Little's law: everyone who is accepted is served at once."
        return asked.combined(replace(little.number, reason=reason), throughput(process), service)
    return asked.expectation(Span(process.n), "The definition of the mean.")


@_measure(name("E[T]"), "Mean sojourn time")
def mean_sojourn(process: Process, asked: Quantity) -> Formula:
    service = 1 / process.service_rate
    if process.has_equal_servers and not process.has_queue:
        return asked.stated(service, "Nobody waits, so a sojourn is one service.")
    if process.has_equal_servers and process.servers != 1 and process.impatience == 0:
        return asked.combined(little.sojourn_from_wait, mean_wait(process), service)
    return asked.combined(little.sojourn, mean_number(process), admission_rate(process))


@_measure(name("U"), "Utilization")
def utilization(process: Process, asked: Quantity) -> Formula:
    c, service = process.servers, 1 / process.service_rate
    if c is sympy.oo:
        return asked.stated(ZERO, "Only finitely many of the infinitely many servers are busy.")
    if process.has_equal_servers:
        return asked.combined(little.utilization, throughput(process), service, c)
    if c == 1:
        reason = "The server is busy unless the system is empty."
        return asked.combined(MeanRelation(lambda idle: 1 - idle, reason), prob_empty(process))
    return asked.expectation(Span(process.busy / c), "The mean share of the servers that are busy.")


def offered(process: Process) -> sympy.Expr:
    """The weight of a state among all arrivals."""
    return process.birth if process.poisson_rate is None else ONE


def accepted(process: Process, weight: sympy.Expr = ONE, low: sympy.Expr | None = None) -> Span:
    """A weight on the states from `low` on, as accepted arrivals find them."""
    return Span(offered(process) * weight, low, process.last - 1)


def how_seen(process: Process) -> str:
    n = process.n
    if process.poisson_rate is None:
        return f"Arrivals find state ${n}$ in proportion to $lambda_{n} p_{n}$"
    return "Poisson arrivals see the time averages (PASTA)"


def has_waiting_tail(process: Process) -> bool:
    """Whether an arrival who has to wait finds a geometric number waiting."""
    return process.has_geometric_tail and process.poisson_rate is not None


def among_waiting(process: Process, weight: sympy.Expr) -> sympy.Expr:
    """The mean of a weight over such a tail, given that all servers are busy."""
    n, c, ratio = process.n, process.servers, process.ratios[-1].scale
    total = add_up(weight * ratio ** (n - c), n, c, sympy.oo).value
    return gathered(total * (1 - ratio), process.region)


def over_arrivals(sums: Sums, weight: sympy.Expr, low: sympy.Expr) -> sympy.Expr:
    """The sum for the mean of a function of the state that an accepted arrival finds."""
    process = sums.process
    top = sums.over(accepted(process, weight, low))
    if process.poisson_rate is None:
        return top / sums.over(accepted(process))
    return top / (1 - blocked(sums)) if process.blocks else top


def blocked(sums: Sums) -> sympy.Expr:
    """The blocking probability of Poisson arrivals: p(K), or its own name if it is long."""
    if sums.keeps_p0 and P_BLOCK not in sums.known:
        write_prob_block(sums)
    return P_BLOCK if P_BLOCK in sums.known else p(sums.process.last)


def write_prob_block(sums: Sums) -> None:
    process, last = sums.process, sums.process.last
    share = sums.over(Span(offered(process), last, last))
    if process.poisson_rate is None:
        share /= sums.over(Span(process.birth))
    reason = f"{how_seen(process)}; those who find ${text(last)}$ present are turned away."
    sums.evaluate(P_BLOCK, share, reason, abbreviation=True)


def write_prob_wait(sums: Sums) -> sympy.Expr:
    """Write the probability of waiting, and return its value, or its name if it is long."""
    process = sums.process
    who = "an accepted arrival" if process.blocks else "an arrival"
    busy = "the server" if process.servers == 1 else f"all ${text(process.servers)}$ servers"
    reason = f"{how_seen(process)}, and {who} waits if it finds {busy} busy."
    waiting = over_arrivals(sums, ONE, process.servers)
    return sums.evaluate(P_WAIT, waiting, reason, abbreviation=True)

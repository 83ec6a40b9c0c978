"""The means and probabilities of a birth–death process that is seen as a queue."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import sympy

from qsym.algebra.names import name
from qsym.algebra.text import text
from qsym.formula import Formula, conditions_of, value_of
from qsym.markov.birth_death import arrivals
from qsym.markov.birth_death.arrivals import P_BLOCK, P_WAIT, accepted
from qsym.markov.birth_death.process import Process, Span
from qsym.markov.birth_death.results import Quantity
from qsym.markov.birth_death.solution import Solution
from qsym.markov.birth_death.sums import p

ONE, ZERO = sympy.S.One, sympy.S.Zero
NO_QUEUE = "There is a server for everyone in the system, so nobody waits."
Measure = Callable[[Process], Formula]
_Method = Callable[[Process, Quantity], Formula]


def _measure(symbol: sympy.Symbol, title: str) -> Callable[[_Method], Measure]:
    """A measure is told what it is called, and is derived once for each process."""
    return lambda method: (
        lambda process: process.once(
            method, lambda: method(process, Quantity(process, symbol, title))
        )
    )


@_measure(name("p_0", positive=True), "Probability of the empty state")
def prob_empty(process: Process, asked: Quantity) -> Formula:
    if process.first != 0:
        return replace(asked, name=name("p_0")).evident(ZERO, "State 0 is left for good.")
    return asked.solved(process.average(Span(ONE, ZERO, ZERO)), lambda page: None)


@_measure(P_BLOCK, "Blocking probability")
def prob_block(process: Process, asked: Quantity) -> Formula:
    last, rate = process.last, arrivals.offered(process)
    if last is sympy.oo:
        return asked.evident(ZERO, "There is room for every arrival.")
    if not process.blocks:
        reason = f"Nobody arrives in state ${text(last)}$, so nobody is turned away."
        return asked.evident(ZERO, reason)
    value = process.average(Span(rate, last, last), Span(rate))
    return asked.solved(value, arrivals.write_prob_block)


@_measure(P_WAIT, "Probability of waiting")
def prob_wait(process: Process, asked: Quantity) -> Formula:
    if not process.has_queue:
        return asked.evident(ZERO, NO_QUEUE)
    waiting = accepted(process, ONE, process.servers)
    value = process.average(waiting, accepted(process))
    return asked.solved(value, arrivals.write_prob_wait, process.windows(waiting)[1])


@_measure(name("E[N_q]"), "Mean queue length")
def mean_queue_length(process: Process, asked: Quantity) -> Formula:
    n, c = process.n, process.servers
    if not process.has_queue:
        return asked.evident(ZERO, NO_QUEUE)
    reason = f"In state ${n} >= {text(c)}$, all but ${text(c)}$ are waiting."
    by_prob_wait = process.is_open_poisson and (c != 1 or process.impatience != 0)
    before = arrivals.write_prob_wait if by_prob_wait else None
    if not arrivals.has_waiting_tail(process):
        return asked.expectation(Span(n - c, c), reason, before)

    def write(page: Solution) -> None:
        if before:
            before(page)
        page.evaluate(page.premise(asked.name, page.over(Span(n - c, c)), reason))

    waits = prob_wait(process)
    value = value_of(waits) * arrivals.among_waiting(process, n - c)
    return asked.solved(value, write, conditions_of(waits))


@_measure(name("lambda_eff"), "Rate of accepted arrivals")
def admission_rate(process: Process, asked: Quantity) -> Formula:
    """It is that of all departures; and the throughput, unless some give up."""
    rate = process.poisson_rate
    if process.impatience == 0:
        asked = replace(asked, name=name("X"), title="Throughput")
    if rate is None:
        departures = Span(process.death, process.first + 1)
        return asked.expectation(departures, "Count the departures from each state.")
    if not process.blocks:
        return asked.evident(rate, "Every arrival is accepted, and leaves again.")

    def write(page: Solution) -> None:
        reason = "Poisson arrivals are accepted unless the system is full (PASTA)."
        stated = page.premise(asked.name, rate * (1 - arrivals.blocked(page)), reason)
        if stated.rhs.has(p):
            page.evaluate(stated)

    return asked.solved(rate * process.average(accepted(process)), write)


@_measure(name("X"), "Throughput")
def throughput(process: Process, asked: Quantity) -> Formula:
    if process.impatience == 0:
        return admission_rate(process)
    parts = [prob_abandon(process), admission_rate(process)]
    reason = "All who are accepted and do not give up are served."
    served = process.average(Span(process.service_rate * process.busy, ONE))
    return asked.combined(parts, lambda gone, rate: rate * (1 - gone), reason, served)


@_measure(name("P_abandon"), "Probability of abandonment")
def prob_abandon(process: Process, asked: Quantity) -> Formula:
    theta = process.impatience
    if theta == 0 or not process.has_queue:
        return asked.evident(ZERO, "Nobody leaves before being served.")
    parts = [mean_queue_length(process), admission_rate(process)]
    reason = "The rate at which those who wait give up, over the rate of accepted arrivals."
    return asked.combined(parts, lambda length, rate: theta * length / rate, reason)


@_measure(name("E[W]"), "Mean waiting time")
def mean_wait(process: Process, asked: Quantity) -> Formula:
    if not process.has_queue:
        return asked.evident(ZERO, NO_QUEUE)
    parts = [mean_queue_length(process), admission_rate(process)]
    return asked.combined(parts, lambda length, rate: length / rate, "Little's law, for the queue.")


@_measure(name("E[N]"), "Mean number in the system")
def mean_number(process: Process, asked: Quantity) -> Formula:
    mu = process.service_rate
    if process.has_equal_servers and process.has_queue and process.servers != 1:
        parts = [mean_queue_length(process), throughput(process)]
        reason = "Those who wait, and by Little's law those who are being served."
        return asked.combined(parts, lambda waiting, rate: waiting + rate / mu, reason)
    if process.has_equal_servers and not process.has_queue and process.blocks:
        reason = "Little's law: everyone who is accepted is served at once."
        return asked.combined([throughput(process)], lambda rate: rate / mu, reason)
    return asked.expectation(Span(process.n), "The definition of the mean.")


@_measure(name("E[T]"), "Mean sojourn time")
def mean_sojourn(process: Process, asked: Quantity) -> Formula:
    mu = process.service_rate
    if process.has_equal_servers and not process.has_queue:
        return asked.evident(1 / mu, "Nobody waits, so a sojourn is one service.")
    if process.has_equal_servers and process.servers != 1 and process.impatience == 0:
        reason = "A sojourn is a wait and a service."
        return asked.combined([mean_wait(process)], lambda wait: wait + 1 / mu, reason)
    parts = [mean_number(process), admission_rate(process)]
    return asked.combined(parts, lambda number, rate: number / rate, "Little's law.")


@_measure(name("U"), "Utilization")
def utilization(process: Process, asked: Quantity) -> Formula:
    c, mu = process.servers, process.service_rate
    if c is sympy.oo:
        return asked.evident(ZERO, "Of endlessly many servers, finitely many are busy.")
    if process.has_equal_servers:
        reason = "Little's law, for a server."
        return asked.combined([throughput(process)], lambda rate: rate / (c * mu), reason)
    if c == 1:
        reason = "The server is busy unless the system is empty."
        return asked.combined([prob_empty(process)], lambda idle: 1 - idle, reason)
    return asked.expectation(Span(process.busy / c), "The mean share of the servers that are busy.")

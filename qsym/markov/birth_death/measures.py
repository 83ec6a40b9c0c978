"""The means and probabilities of a birth–death process that is seen as a queue."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps

import sympy

from qsym.algebra.names import name
from qsym.algebra.sums import add_up, gathered
from qsym.algebra.text import text
from qsym.formula import Formula, conditions_of, value_of
from qsym.markov.birth_death.process import Process, Span
from qsym.markov.birth_death.results import DIVERGES, combined, evident, expectation, result
from qsym.markov.birth_death.solution import Solution, p

ONE, ZERO = sympy.S.One, sympy.S.Zero
P_WAIT, P_BLOCK = name("P_wait"), name("P_block")
THROUGHPUT, QUEUE_LENGTH = name("X"), name("E[N_q]")
_NO_QUEUE = "There is a server for everyone in the system, so nobody waits."
Measure = Callable[[Process], Formula]


def _once(measure: Measure) -> Measure:
    @wraps(measure)
    def remembered(process: Process) -> Formula:
        return process.once(measure.__name__, lambda: measure(process))

    return remembered


def accepted(process: Process, weight: sympy.Expr = ONE, low: sympy.Expr | None = None) -> Span:
    """A weight on what accepted arrivals find: they come to a state in proportion to its rate."""
    return Span(_offered(process) * weight, low, process.last - 1)


def over_arrivals(page: Solution, weight: sympy.Expr, low: sympy.Expr | None) -> sympy.Expr:
    """The mean of a function of the state that an accepted arrival finds, as it is written down."""
    process = page.process
    top = page.over(accepted(process, weight, low))
    if process.poisson_rate is None:
        return top / page.over(accepted(process))
    return top / (1 - blocked(page)) if process.blocks else top


def blocked(page: Solution) -> sympy.Expr:
    """The probability of the full state, which Poisson arrivals see: by its name, if it is long."""
    if not page.is_abbreviated:
        return p(page.process.last)
    if P_BLOCK not in page.known:
        _write_prob_block(page)
    return P_BLOCK if P_BLOCK in page.known else p(page.process.last)


def how_arrivals_see(process: Process) -> str:
    if process.poisson_rate is None:
        return (
            f"Arrivals find state ${process.n}$ in proportion to $lambda_{process.n} p_{process.n}$"
        )
    return "Poisson arrivals see the time averages (PASTA)"


def among_waiting(process: Process, weight: sympy.Expr) -> sympy.Expr:
    """The mean of a weight over a geometric tail, given that all servers are busy."""
    n, c, ratio = process.n, process.servers, process.ratios[-1].scale
    total = add_up(weight * ratio ** (n - c), n, c, sympy.oo).value
    return gathered(total * (1 - ratio), process.region)


def has_waiting_tail(process: Process) -> bool:
    return process.has_geometric_tail and process.poisson_rate is not None


@_once
def prob_empty(process: Process) -> Formula:
    title = "Probability of the empty state"
    if process.first != 0:
        return evident(process, "p_0", title, ZERO, "State 0 is left for good.")
    value = process.average(Span(ONE, ZERO, ZERO))
    label = name("p_0", positive=True)
    return result(process, label, title, value, lambda page: None)


def _offered(process: Process) -> sympy.Expr:
    return process.birth if process.poisson_rate is None else ONE


def _write_prob_block(page: Solution) -> None:
    process, last = page.process, page.process.last
    share = page.over(Span(_offered(process), last, last))
    if process.poisson_rate is None:
        share /= page.over(Span(process.birth))
    reason = f"{how_arrivals_see(process)}; those who find ${text(last)}$ are turned away."
    page.evaluate(page.premise(P_BLOCK, share, reason), abbreviation=True)


@_once
def prob_block(process: Process) -> Formula:
    title, last, rate = "Blocking probability", process.last, _offered(process)
    if last is sympy.oo:
        return evident(process, P_BLOCK, title, ZERO, "There is room for every arrival.")
    if not process.blocks:
        reason = f"Nobody arrives in state ${text(last)}$, so nobody is turned away."
        return evident(process, P_BLOCK, title, ZERO, reason)
    value = process.average(Span(rate, last, last), Span(rate))
    return result(process, P_BLOCK, title, value, _write_prob_block)


def write_prob_wait(page: Solution) -> sympy.Expr:
    process = page.process
    who = "an accepted one" if process.blocks else "one"
    busy = "the server" if process.servers == 1 else f"all ${text(process.servers)}$ servers"
    reason = f"{how_arrivals_see(process)}, and {who} waits who finds {busy} busy."
    stated = page.premise(P_WAIT, over_arrivals(page, ONE, process.servers), reason)
    return page.evaluate(stated, abbreviation=True)


@_once
def prob_wait(process: Process) -> Formula:
    title = "Probability of waiting"
    if not process.has_queue:
        return evident(process, P_WAIT, title, ZERO, _NO_QUEUE)
    span = accepted(process, ONE, process.servers)
    value = process.average(span, accepted(process))
    return result(process, P_WAIT, title, value, write_prob_wait, process.windows(span)[1])


def _write_queue_length(page: Solution) -> None:
    process, n, c = page.process, page.n, page.process.servers
    if process.last is sympy.oo and process.poisson_rate and (c != 1 or process.impatience):
        write_prob_wait(page)
    reason = f"In state ${n} >= {text(c)}$, all but ${text(c)}$ are waiting."
    page.evaluate(page.premise(QUEUE_LENGTH, page.over(Span(n - c, c)), reason))


@_once
def mean_queue_length(process: Process) -> Formula:
    title, n, c = "Mean queue length", process.n, process.servers
    if not process.has_queue:
        return evident(process, QUEUE_LENGTH, title, ZERO, _NO_QUEUE)
    if has_waiting_tail(process):
        waits = prob_wait(process)
        value = value_of(waits) * among_waiting(process, n - c)
        return result(
            process, QUEUE_LENGTH, title, value, _write_queue_length, conditions_of(waits)
        )
    span = Span(n - c, c)
    finite = process.finiteness(span)
    if finite is None:
        return evident(process, QUEUE_LENGTH, title, sympy.oo, DIVERGES)
    conditions = (*process.windows(span)[1], *finite)
    return result(
        process, QUEUE_LENGTH, title, process.average(span), _write_queue_length, conditions
    )


@_once
def admission_rate(process: Process) -> Formula:
    """The rate of accepted arrivals, which is that of all departures."""
    label = name("lambda_eff") if process.impatience != 0 else THROUGHPUT
    title, rate = (
        "Rate of accepted arrivals" if process.impatience != 0 else "Throughput",
        process.poisson_rate,
    )
    if rate is None:
        span, reason = (
            Span(process.death, process.first + 1),
            "Count the departures from each state.",
        )
        return expectation(process, label, title, span, reason)
    if not process.blocks:
        return evident(process, label, title, rate, "Every arrival is accepted, and leaves again.")

    def write(page: Solution) -> None:
        reason = "Poisson arrivals are accepted unless the system is full (PASTA)."
        stated = page.premise(label, rate * (1 - blocked(page)), reason)
        if stated.rhs.has(p):
            page.evaluate(stated)

    return result(process, label, title, rate * process.average(accepted(process)), write)


@_once
def throughput(process: Process) -> Formula:
    if process.impatience == 0:
        return admission_rate(process)
    parts = [prob_abandon(process), admission_rate(process)]
    reason = "All who are accepted and do not give up are served."
    served = process.average(Span(process.service_rate * _busy(process), ONE))
    return combined(
        process, "X", "Throughput", parts, lambda gone, rate: rate * (1 - gone), reason, served
    )


def _busy(process: Process) -> sympy.Expr:
    return sympy.Min(process.n, process.servers) if process.has_queue else process.n


@_once
def mean_wait(process: Process) -> Formula:
    label, title = "E[W]", "Mean waiting time"
    if not process.has_queue:
        return evident(process, label, title, ZERO, _NO_QUEUE)
    parts = [mean_queue_length(process), admission_rate(process)]
    return combined(
        process,
        label,
        title,
        parts,
        lambda length, rate: length / rate,
        "Little's law, for the queue.",
    )


@_once
def mean_number(process: Process) -> Formula:
    label, title, mu = "E[N]", "Mean number in the system", process.service_rate
    if process.has_equal_servers and process.has_queue and process.servers != 1:
        return combined(
            process,
            label,
            title,
            [mean_queue_length(process), throughput(process)],
            lambda waiting, rate: waiting + rate / mu,
            "Those who wait, and by Little's law those who are being served.",
        )
    if process.has_equal_servers and not process.has_queue and process.blocks:
        reason = "Little's law: everyone who is accepted is served at once."
        return combined(
            process, label, title, [throughput(process)], lambda rate: rate / mu, reason
        )
    return expectation(process, label, title, Span(process.n), "The definition of the mean.")


@_once
def mean_sojourn(process: Process) -> Formula:
    label, title, mu = "E[T]", "Mean sojourn time", process.service_rate
    if process.has_equal_servers and not process.has_queue:
        return evident(process, label, title, 1 / mu, "Nobody waits, so a sojourn is one service.")
    if process.has_equal_servers and process.servers != 1 and process.impatience == 0:
        reason = "A sojourn is a wait and a service."
        return combined(
            process, label, title, [mean_wait(process)], lambda wait: wait + 1 / mu, reason
        )
    parts = [mean_number(process), admission_rate(process)]
    return combined(
        process, label, title, parts, lambda number, rate: number / rate, "Little's law."
    )


@_once
def utilization(process: Process) -> Formula:
    label, title, c = "U", "Utilization", process.servers
    if c is sympy.oo:
        return evident(
            process, label, title, ZERO, "Of endlessly many servers, finitely many are busy."
        )
    if process.has_equal_servers:
        top = c * process.service_rate
        return combined(
            process,
            label,
            title,
            [throughput(process)],
            lambda rate: rate / top,
            "Little's law, for a server.",
        )
    if c == 1:
        return combined(
            process,
            label,
            title,
            [prob_empty(process)],
            lambda idle: 1 - idle,
            "The server is busy unless the system is empty.",
        )
    return expectation(
        process,
        label,
        title,
        Span(_busy(process) / c),
        "The mean share of the servers that are busy.",
    )


@_once
def prob_abandon(process: Process) -> Formula:
    label, title, theta = "P_abandon", "Probability of abandonment", process.impatience
    if theta == 0 or not process.has_queue:
        return evident(process, label, title, ZERO, "Nobody leaves before being served.")
    return combined(
        process,
        label,
        title,
        [mean_queue_length(process), admission_rate(process)],
        lambda length, rate: theta * length / rate,
        "The rate at which those who wait give up, over the rate of accepted arrivals.",
    )

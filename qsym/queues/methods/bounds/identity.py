"""The mean wait in terms of the idle time, and the two bounds that follow from bounding that."""

import sympy

from qsym.algebra.linear import solve
from qsym.algebra.names import name
from qsym.distributions import finite_moment, moment_of
from qsym.distributions.excess import recall_excess
from qsym.formula import Derivation, Follows, Formula, Solves, Step
from qsym.queues.methods.bounds.averages import average, is_closed, need_integrable
from qsym.queues.methods.bounds.increment import MEAN_U, SQUARE_U, Streams, U
from qsym.queues.solver import MEAN_WAIT

WAIT = name(MEAN_WAIT)
SQUARE_IDLE = name("E[Y^2]", nonnegative=True)
_LINDLEY = (
    "Lindley's recursion: $U$ is a service less the next gap, $W'$ the next wait, and $Y$ the idle "
    "time before it."
)
_IN_TURN = (
    "Handing customers to the servers in turn cannot shorten the mean wait (Wolff), so take "
    "Lindley's recursion for one such server: $U$ is a service less as many gaps as there are "
    "servers, $W'$ the next wait, and $Y$ the idle time before it."
)


def _identity(page: Derivation, setting: str = _LINDLEY) -> Step:
    """Square Lindley's recursion, take expectations, and solve for the mean wait."""
    w, following, idle = name("W", nonnegative=True), name("W'"), name("Y")
    page.premise(
        [following, idle],
        [sympy.Max(w + U, 0), sympy.Max(-w - U, 0)],
        setting,
    )
    page.derive(
        following**2 + idle**2,
        sympy.expand((w + U) ** 2),
        "Square $W' - Y = W + U$; one of $W'$ and $Y$ is always 0.",
    )
    square = name("E[W^2]")
    means = page.premise(
        square + SQUARE_IDLE,
        square + 2 * WAIT * MEAN_U + SQUARE_U,
        "Take expectations: $W'$ has the law of $W$, and $U$ is independent of $W$.",
    )
    (wait,) = solve(means.pairs(), [WAIT]).values()
    return page.derive(WAIT, wait, "Solve for the mean wait.", Solves(means))


def _bounded(page: Derivation, exact: Step, idle: Step, relation: str) -> Step:
    """The identity, with a bound in place of the second moment of the idle time."""
    bound = exact.rhs.xreplace({SQUARE_IDLE: idle.rhs})
    reason = "Since $E[U] < 0$, the mean wait falls as $E[Y^2]$ grows."
    return page.derive(WAIT, bound, reason, Follows(), relation=relation)


def _drift(page: Derivation, streams: Streams, gaps: sympy.Expr = sympy.S.One) -> sympy.Expr:
    gap, service = streams.cite_means(page)
    return page.premise(MEAN_U, service - gaps * gap, "The mean of the increment.").rhs


def moment_identity(streams: Streams) -> Formula:
    page = streams.page("Mean wait in terms of the idle time")
    exact = _identity(page)
    _drift(page, streams)
    spread = sum(streams.cite_variances(page))
    page.premise(SQUARE_U, spread + MEAN_U**2, "The variances of independent times add.")
    page.derive(WAIT, page.tidy(exact.rhs), "Put in the moments.")
    return page.result()


def kingman(streams: Streams) -> Formula:
    page, servers = streams.page("Kingman's upper bound on the mean wait"), streams.model.servers
    exact = _identity(page) if servers == 1 else _identity(page, _IN_TURN)
    _drift(page, streams, servers)
    mean_idle = name("E[Y]")
    balance = page.premise(
        WAIT - mean_idle, WAIT + MEAN_U, "Take expectations in $W' - Y = W + U$ itself."
    )
    (value,) = solve(balance.pairs(), [mean_idle]).values()
    page.derive(mean_idle, value, "Solve for the mean idle time.", Solves(balance))
    idle = page.premise(
        SQUARE_IDLE, mean_idle**2, "The variance of $Y$ is not negative.", relation=">="
    )
    bound = _bounded(page, exact, idle, "<=")
    gap, service = streams.cite_variances(page)
    spread = page.premise(
        SQUARE_U, servers * gap + service + MEAN_U**2, "The variances of independent times add."
    )
    above, below = bound.rhs.xreplace({mean_idle: value, SQUARE_U: spread.rhs}).as_numer_denom()
    step = page.derive(
        WAIT,
        -sympy.expand(above) / -below,
        "Substitute $E[Y]$ and $E[U^2]$; the terms in $E[U]^2$ cancel.",
        Follows(),
        relation="<=",
    )
    return streams.conclude(page, step)


def from_increment(streams: Streams) -> Formula:
    page = streams.page("Lower bound on the mean wait from the increment", order=1)
    page.assume(finite_moment(streams.model.service, 2, "for a finite mean wait"))
    exact, rise = _identity(page), name("E[(U^+)^2]")
    _drift(page, streams)
    idle = page.premise(
        SQUARE_IDLE,
        SQUARE_U - rise,
        "The idle time is at most the negative part of $U$, since $W >= 0$.",
        relation="<=",
    )
    bound = _bounded(page, exact, idle, ">=")
    (arrivals, service), fall = streams.laws.values(), name("E[(U^-)^2]")
    need_integrable(arrivals, service)
    if is_closed(service) or not is_closed(arrivals) or moment_of(arrivals, 2).has(sympy.oo):
        average(page, rise, recall_excess(page, service, "S", 2), arrivals, "A")
    else:
        average(page, fall, recall_excess(page, arrivals, "A", 2), service, "S")
        square = sum(streams.cite_variances(page)) + MEAN_U**2
        page.premise(rise, square - fall, "The two parts of $U$ share its second moment.")
    return streams.conclude(page, bound)

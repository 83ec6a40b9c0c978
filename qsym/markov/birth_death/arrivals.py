"""What arrivals find: they come to a state in proportion to its birth rate and its probability.

For a constant rate these are the time averages (PASTA), and the rate is left out of the sums.
"""

from __future__ import annotations

import sympy

from qsym.algebra.names import name
from qsym.algebra.sums import add_up, gathered
from qsym.algebra.text import text
from qsym.markov.birth_death.process import Process, Span
from qsym.markov.birth_death.solution import Solution
from qsym.markov.birth_death.sums import p

ONE = sympy.S.One
P_WAIT, P_BLOCK = name("P_wait"), name("P_block")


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


def over_arrivals(page: Solution, weight: sympy.Expr, low: sympy.Expr) -> sympy.Expr:
    """The mean of a function of the state that an accepted arrival finds, as it is written down."""
    process = page.process
    top = page.over(accepted(process, weight, low))
    if process.poisson_rate is None:
        return top / page.over(accepted(process))
    return top / (1 - blocked(page)) if process.blocks else top


def blocked(page: Solution) -> sympy.Expr:
    """The probability of the full state, which Poisson arrivals see: by its name, if it is long."""
    if page.forms.keeps_p0 and P_BLOCK not in page.forms.known:
        write_prob_block(page)
    return P_BLOCK if P_BLOCK in page.forms.known else p(page.process.last)


def write_prob_block(page: Solution) -> None:
    process, last = page.process, page.process.last
    share = page.over(Span(offered(process), last, last))
    if process.poisson_rate is None:
        share /= page.over(Span(process.birth))
    reason = f"{how_seen(process)}; those who find ${text(last)}$ are turned away."
    page.evaluate(page.premise(P_BLOCK, share, reason), abbreviation=True)


def write_prob_wait(page: Solution) -> sympy.Expr:
    """It returns what to call the result."""
    process = page.process
    who = "an accepted one" if process.blocks else "one"
    busy = "the server" if process.servers == 1 else f"all ${text(process.servers)}$ servers"
    reason = f"{how_seen(process)}, and {who} waits who finds {busy} busy."
    stated = page.premise(P_WAIT, over_arrivals(page, ONE, process.servers), reason)
    return page.evaluate(stated, abbreviation=True)

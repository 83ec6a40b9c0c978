"""The wait when the load is near 1: only the zero of the kernel next to 0 matters."""

import sympy

from qsym.algebra.letters import free_symbol
from qsym.algebra.linear import solve
from qsym.algebra.names import function
from qsym.algebra.rational import cancel
from qsym.algebra.series import taylor
from qsym.distributions import Derived, Distribution
from qsym.distributions.obligations import Begins
from qsym.formula import RIGHT, Derivation, Equal, Formula, Holds, Tends, conditions_of
from qsym.queues.methods.bounds.increment import MEAN_U, Streams, U, letter, some_randomness
from qsym.queues.solver import MEAN_WAIT


def heavy_wait(streams: Streams) -> Distribution:
    return Derived(
        "W",
        "the wait in heavy traffic",
        conditions_of(heavy_mean_wait(streams)),
        kind="approximation",
        lst=lambda s: _transform(streams, s),
        moment=lambda k: heavy_mean_wait(streams) if k == 1 else None,
    )


def _zero(streams: Streams, title: str, s: sympy.Symbol) -> tuple[Derivation, sympy.Expr]:
    page, servers = streams.page(title), streams.model.servers
    growth = sympy.exp(-s * U) - 1
    start = sympy.Add(*(c * s**k for k, c in enumerate(taylor(growth, s, 0, 2))))
    service = "a service" if servers == 1 else "a service over the number of servers"
    reason = f"Let $U$ be {service}, less a gap, and expand for small ${s}$."
    page.derive(growth, start, reason, Begins(s, 2), relation="~")
    gap, work = streams.cite_means(page)
    page.premise(MEAN_U, work / servers - gap, "The mean of the increment.")
    gap, work = streams.cite_variances(page)
    spread = gap + work / servers**2
    page.assume(some_randomness(page.resolve(spread)))
    kernel = page.premise(
        function("K(#)")(s),
        start.subs(U**2, spread).subs(U, MEAN_U),
        "The mean of the expansion is the Wiener–Hopf kernel; near saturation $E[U^2]$ is the "
        "variance of $U$.",
        relation="~",
    )
    zero = letter(page, f"{s}_0")
    (value,) = solve([cancel(kernel.rhs / s).subs(s, zero)], [zero]).values()
    checks = Equal(kernel.rhs.subs(s, zero), 0), Holds(MEAN_U, "<", 0)
    page.derive(zero, value, "Besides 0, it has this zero in the left half-plane.", *checks)
    return page, zero


def _pole(page: Derivation, zero: sympy.Expr, s: sympy.Symbol) -> sympy.Expr:
    transform = function("W^*(#)")
    reason = (
        "The zeros on the left are the poles of $W^*$; keep only this one, and make $W^*(0) = 1$."
    )
    checks = Equal(transform(0), 1), Tends(1 / RIGHT, s, zero, 0)
    return page.derive(transform(s), zero / (zero - s), reason, *checks, relation="~").rhs


def _transform(streams: Streams, s: sympy.Symbol) -> Formula:
    page, zero = _zero(streams, "Transform of the wait in heavy traffic", s)
    _pole(page, zero, s)
    return page.result()


def heavy_mean_wait(streams: Streams) -> Formula:
    s = free_symbol("s r", streams.model.conditions)
    page, zero = _zero(streams, "Mean wait in heavy traffic", s)
    transform = _pole(page, zero, s)
    mean = -taylor(transform, s, 0, 1)[1]
    check = Equal(RIGHT, -sympy.Subs(sympy.Derivative(function("W^*(#)")(s), s), s, 0))
    step = page.derive(
        MEAN_WAIT, mean, "So the wait is exponential, with this mean.", check, relation="~"
    )
    return streams.conclude(page, step)

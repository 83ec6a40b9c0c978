"""Approximations of the wait: by a similar queue that can be solved, or in heavy traffic.

In heavy traffic the load is near 1, and only the zero of the Wiener–Hopf kernel next to 0 matters.
"""

from collections.abc import Callable
from dataclasses import replace

import sympy

from qsym.algebra.letters import free_symbol
from qsym.algebra.linear import solve
from qsym.algebra.names import function
from qsym.algebra.rational import cancel
from qsym.algebra.series import taylor
from qsym.algebra.text import text
from qsym.distributions import Derived, Distribution, Exponential, is_rational, subject_of
from qsym.distributions.obligations import Begins
from qsym.errors import ModelError
from qsym.formula import RIGHT, Derivation, Equal, Formula, Holds, Tends, conditions_of
from qsym.formula.render.page import literal
from qsym.queues.measures import MEAN_WAIT
from qsym.queues.methods.bounds.moments import (
    MEAN_U,
    WITH_MOMENTS,
    U,
    assumptions,
    cite,
    cite_means,
    cite_variances,
    means_of,
    some_randomness,
    times_of,
)
from qsym.queues.model import QueueModel
from qsym.queues.solver import Ask

MAX_PHASES = 30
"""The most phases of a fit. A distribution that varies less gets this many Erlang phases."""
STEPS_PER_MEAN = 8
LUMPED_TAIL = sympy.Rational(1, 10**4)


def allen_cunneen(model: QueueModel, ask: Ask) -> Formula:
    """The mean wait of M/M/c, scaled by the variability of the two times."""
    d = Derivation("Mean wait by Allen and Cunneen", assumptions(model))
    interarrival, service = (Exponential(1 / mean) for mean in means_of(model))
    markovian = replace(model, arrivals=interarrival, service=service, discipline="FCFS")
    reason = "The mean wait if both distributions were exponential, with the same means."
    base = d.recall(ask(markovian, "mean_wait"), reason, "E[W_M]")
    spreads = [
        cite(d, time, time.scv(), f"c_{x}^2", f"The squared coefficient of variation of ${x}$.")
        for x, time in times_of(model).items()
    ]
    d.premise(
        MEAN_WAIT.symbol,
        sympy.Mul(sympy.S.Half, sum(spreads), base),
        "Scale that wait by the mean of the two coefficients. This is exact for M/G/1 and in "
        "heavy traffic.",
        relation="~",
    )
    return d.conclude(WITH_MOMENTS)


def by_phase_type(model: QueueModel, ask: Ask) -> Formula:
    def fit(time: Distribution) -> Distribution:
        if is_rational(time):
            return time
        spread = time.scv().expr
        narrow = spread.is_number and spread < sympy.Rational(1, MAX_PHASES)
        return time.fit_phase_type(MAX_PHASES if narrow else None)

    return _by_fit(model, ask, "Mean wait with fitted phase-type distributions", fit)


def by_lattice(model: QueueModel, ask: Ask) -> Formula:
    means = means_of(model)
    if any(mean.free_symbols for mean in means):
        raise ModelError(
            "A fit on a lattice needs numbers for all parameters of the distributions."
        )
    shortest = min(sympy.Rational(f"{float(mean):.2g}") for mean in means)
    step = max(shortest, sympy.Rational(f"{float(max(means)) / 2:.2g}")) / STEPS_PER_MEAN
    title = f"Mean wait with distributions fitted to multiples of {text(step)}"
    return _by_fit(model, ask, title, lambda time: time.fit_lattice(step, LUMPED_TAIL))


def _by_fit(
    model: QueueModel, ask: Ask, title: str, fit: Callable[[Distribution], Distribution]
) -> Formula:
    d = Derivation(title, assumptions(model, order=1))
    given = times_of(model)
    fits = {x: fit(time) for x, time in given.items()}
    for x, time in fits.items():
        if time != given[x]:
            fitted = literal(subject_of(time))
            reason = f"Replace ${x}$ by ${x}'$, which has the same mean: {fitted}."
            d.recall(time.mean(), reason, f"E[{x}']")
    exact = ask(replace(model, arrivals=fits["A"], service=fits["S"]), "mean_wait")
    reason = "The exact mean wait of the queue with the fitted distributions."
    wait = d.recall(exact, reason, "E[W']")
    reason = "It approximates the mean wait of the given queue."
    d.premise(MEAN_WAIT.symbol, wait, reason, relation="~")
    return d.result()


def heavy_wait(model: QueueModel) -> Distribution:
    return Derived(
        "W",
        "the wait in heavy traffic",
        conditions_of(heavy_mean_wait(model)),
        kind="approximation",
        lst=lambda s: _transform(model, s),
        moment=lambda k: heavy_mean_wait(model) if k == 1 else None,
    )


def _zero(model: QueueModel, title: str, s: sympy.Symbol) -> tuple[Derivation, sympy.Expr]:
    """Expand the kernel to second order about s = 0, and find its other zero."""
    d, servers = Derivation(title, assumptions(model)), model.servers
    growth = sympy.exp(-s * U) - 1
    start = sympy.Add(*(c * s**k for k, c in enumerate(taylor(growth, s, 0, 2))))
    service = (
        "a service time" if servers == 1 else "a service time divided by the number of servers"
    )
    reason = f"Let $U$ be {service}, minus an interarrival time, and expand for small ${s}$."
    d.derive(growth, start, reason, Begins(s, 2), relation="~")
    interarrival, work = cite_means(d, model)
    d.premise(MEAN_U, work / servers - interarrival, "The mean of the increment.")
    interarrival, work = cite_variances(d, model)
    spread = interarrival + work / servers**2
    d.assume(some_randomness(d.resolve(spread)))
    kernel = d.premise(
        function("K(#)")(s),
        start.subs(U**2, spread).subs(U, MEAN_U),
        "The mean of the expansion is the Wiener–Hopf kernel. Near saturation, $E[U^2]$ is close "
        "to the variance of $U$.",
        relation="~",
    )
    zero = d.symbol(f"{s}_0")
    (value,) = solve([cancel(kernel.rhs / s).subs(s, zero)], [zero]).values()
    checks = Equal(kernel.rhs.subs(s, zero), 0), Holds(MEAN_U, "<", 0)
    d.derive(zero, value, "Besides 0, the kernel has this zero in the left half-plane.", *checks)
    return d, zero


def _pole(d: Derivation, zero: sympy.Expr, s: sympy.Symbol) -> sympy.Expr:
    transform = function("W^*(#)")
    reason = (
        "The zeros on the left are the poles of $W^*$. Keep only this one, and normalise so that "
        "$W^*(0) = 1$."
    )
    checks = Equal(transform(0), 1), Tends(1 / RIGHT, s, zero, 0)
    return d.derive(transform(s), zero / (zero - s), reason, *checks, relation="~").rhs


def _transform(model: QueueModel, s: sympy.Symbol) -> Formula:
    d, zero = _zero(model, "Transform of the wait in heavy traffic", s)
    _pole(d, zero, s)
    return d.result()


def heavy_mean_wait(model: QueueModel) -> Formula:
    s = free_symbol("s r", model.conditions)
    d, zero = _zero(model, "Mean wait in heavy traffic", s)
    transform = _pole(d, zero, s)
    mean = -taylor(transform, s, 0, 1)[1]
    check = Equal(RIGHT, -sympy.Subs(sympy.Derivative(function("W^*(#)")(s), s), s, 0))
    reason = "So the wait is exponential, with this mean."
    d.derive(MEAN_WAIT.symbol, mean, reason, check, relation="~")
    return d.conclude(WITH_MOMENTS)

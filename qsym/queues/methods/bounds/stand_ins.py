"""Approximations that solve another queue in place of the given one."""

from collections.abc import Callable
from dataclasses import replace

import sympy

from qsym.algebra.text import text
from qsym.distributions import Distribution, Exponential, is_rational
from qsym.errors import ModelError
from qsym.formula import Formula
from qsym.formula.render.page import literal
from qsym.queues.methods.bounds.increment import Streams, cite
from qsym.queues.solver import MEAN_WAIT

MAX_PHASES = 30
"""A law that varies less than an Erlang law with this many phases is replaced by that."""
STEPS_PER_MEAN = 8
LUMPED_TAIL = sympy.Rational(1, 10**4)


def allen_cunneen(streams: Streams) -> Formula:
    page = streams.page("Mean wait by Allen and Cunneen")
    gap, service = (Exponential(1 / mean) for mean in streams.means)
    markovian = replace(streams.model, arrivals=gap, service=service, discipline="FCFS")
    reason = "The mean wait if both laws were exponential, with the same means."
    base = page.recall(streams.ask(markovian, "mean_wait"), reason, "E[W_M]")
    spreads = [
        cite(page, law, law.scv(), f"c_{x}^2", f"The squared coefficient of variation of ${x}$.")
        for x, law in streams.laws.items()
    ]
    step = page.premise(
        MEAN_WAIT,
        sympy.Mul(sympy.S.Half, sum(spreads), base),
        "Scale it by the mean of the two, which is exact for M/G/1 and in heavy traffic.",
        relation="~",
    )
    return streams.conclude(page, step)


def by_phase_type(streams: Streams) -> Formula:
    def fit(law: Distribution) -> Distribution:
        if is_rational(law):
            return law
        spread = law.scv().expr
        narrow = spread.is_number and spread < sympy.Rational(1, MAX_PHASES)
        return law.fit_phase_type(MAX_PHASES if narrow else None)

    return _by_fit(streams, "Mean wait with fitted phase-type laws", fit)


def by_lattice(streams: Streams) -> Formula:
    if any(mean.free_symbols for mean in streams.means):
        raise ModelError("A fit on a lattice needs laws that are given in numbers.")
    shortest = min(sympy.Rational(f"{float(mean):.2g}") for mean in streams.means)
    step = max(shortest, sympy.Rational(f"{float(max(streams.means)) / 2:.2g}")) / STEPS_PER_MEAN
    title = f"Mean wait with laws fitted to multiples of {text(step)}"
    return _by_fit(streams, title, lambda law: law.fit_lattice(step, LUMPED_TAIL))


def _by_fit(streams: Streams, title: str, fit: Callable[[Distribution], Distribution]) -> Formula:
    page = streams.page(title, order=1)
    fits = {x: fit(law) for x, law in streams.laws.items()}
    for x, law in fits.items():
        if law != streams.laws[x]:
            reason = f"In place of ${x}$ take ${x}'$, with the same mean: {literal(law._subject)}."
            page.recall(law.mean(), reason, f"E[{x}']")
    exact = streams.ask(replace(streams.model, arrivals=fits["A"], service=fits["S"]), "mean_wait")
    wait = page.recall(exact, "The exact mean wait of the queue with these laws.", "E[W']")
    page.premise(MEAN_WAIT, wait, "Take it for that of the given queue.", relation="~")
    return page.result()

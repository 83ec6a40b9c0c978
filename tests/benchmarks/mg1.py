"""Each derivation of M/G/1 (under 2 s), and of its family and disciplines (under 3 s)."""

from time import perf_counter

import numpy as np
from sympy.core.cache import clear_cache

import qsym as q
from qsym.queues.dispatch import solvers

lam, mu, s, t, u, z = q.symbols("lambda mu s t u z")
p, i = q.symbols("p i", integer=True)
THREE = [(q.symbols(f"lambda_{j}"), q.General(f"S_{j}")) for j in range(3)]


def general(discipline="FCFS", **extras):
    return q.Queue(q.Exponential(lam), q.General("S"), discipline=discipline, **extras)


MG1 = {
    "M/G/1 generating function": lambda: general().number().pgf(z),
    "M/G/1 fifth moment of the wait": lambda: general().wait().moment(5),
    "M/G/1 third moment of the busy period": lambda: general().busy_period().moment(3),
    "M/E2/1 distribution of the wait": lambda: q.kendall("M/E2/1").wait().cdf(t),
    "M/D/1 distribution of the wait": lambda: q.kendall("M/D/1").wait().cdf(t),
}
FAMILY = {
    **{
        f"M/G/1 mean sojourn, {d}": lambda d=d: general(d).mean_sojourn()
        for d in ("LCFS", "RANDOM", "LCFS-PR", "PS", "FB", "SPT", "SRPT")
    },
    "Conservation law, 3 classes": lambda: q.PriorityQueue(THREE).conservation_law(),
    "Cobham's formula, class i of p": lambda: q.PriorityQueue(p).mean_wait(i),
    "Preemptive-resume, 3 classes": lambda: q.PriorityQueue(THREE, True).mean_sojourn(2),
    "Variance of the wait, class 1 of 3": lambda: q.PriorityQueue(THREE).wait(1).variance(),
    "M^X/G/1 mean wait": lambda: q.kendall("M^X/G/1").mean_wait(),
    "M/M^k/1 mean wait": lambda: q.kendall("M/M^k/1").mean_wait(),
    "M/G/1 with vacations": lambda: general(vacation=q.General("V")).mean_wait(),
    "M/G/1 with setups": lambda: general(setup=q.General("U")).mean_wait(),
    "M/G/1/K mean wait": lambda: q.kendall("M/G/1/K").mean_wait(),
    "M/G/c/c blocking": lambda: q.kendall("M/G/c/c").prob_block(),
    "M/G/inf generating function": lambda: q.kendall("M/G/inf").number().pgf(z),
    "M/M/1 density of the busy period": lambda: q.kendall("M/M/1").busy_period().pdf(t),
}


def rows():
    for tasks, limit in ((MG1, 2), (FAMILY, 3)):
        for task, derive in tasks.items():
            clear_cache()
            solvers.cache_clear()
            start = perf_counter()
            formula = derive()
            assert formula.steps and formula.expr.free_symbols
            seconds = perf_counter() - start
            assert formula.verify()
            yield task, f"{seconds:.2f} s", f"under {limit} s", seconds < limit
    tail = q.kendall("M/D/1").wait().sf(t).compile(lam, mu, t)
    assert abs(tail(0.9, 1, 40) / 0.000235244063150905 - 1) < 1e-12
    start = perf_counter()
    tail(0.9, 1, np.linspace(0, 100, 10**6))
    seconds = perf_counter() - start
    yield "M/D/1 tail at 1,000,000 times", f"{seconds:.2f} s", "none", True

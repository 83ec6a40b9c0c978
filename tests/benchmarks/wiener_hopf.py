"""G/G/1 by factorisation: symbolic, at high degree, and in a sweep."""

from time import perf_counter

import mpmath
import numpy as np
import sympy
from sympy.core.cache import clear_cache

import qsym as q


def timed(task):
    clear_cache()
    begun = perf_counter()
    result = task()
    return perf_counter() - begun, result


def symbolic(notation):
    wait = q.kendall(notation).mean_wait()
    assert wait.expr.free_symbols and wait.latex(steps=True)
    return wait


def erlangs(phases):
    return q.Queue(q.Erlang(phases, sympy.Rational(99 * phases, 100)), q.Erlang(phases, phases))


def rows():
    checks = {
        "E2/E2/1": ({"lambda": 0.5, "mu": 1}, 0.3903882032022077),
        "H2/H2/1": ({"lambda": 0.5, "mu": 1, "p": 0.2, "q": 0.5}, 1.5625),
    }
    for notation, (values, check) in checks.items():
        seconds, wait = timed(lambda notation=notation: symbolic(notation))
        assert abs(float(wait.subs(values)) / check - 1) < 1e-12
        yield f"{notation} mean wait, symbolic, with steps", f"{seconds:.2f} s", "3 s", seconds < 3

    for phases, limit in ((20, 1), (50, 10)):
        seconds, wait = timed(lambda phases=phases: erlangs(phases).mean_wait().evalf(30))
        assert abs(wait - by_quadratics(phases)) < 1e-28
        task = f"E{phases}/E{phases}/1 mean wait, 30 digits"
        yield task, f"{seconds:.2f} s", f"{limit} s", seconds < limit

    rate = q.symbols("nu")
    service = q.HyperExponential([0.4, 0.6], [0.8, 3])
    sweep = q.Queue(q.Erlang(5, rate), service).mean_wait().compile(rate)
    rates = np.linspace(2, 5, 1000)
    assert abs(sweep(rates)[-1] / 1.4712391756639 - 1) < 1e-12
    micros = min(timed(lambda: sweep(rates))[0] for _ in range(5)) * 1e3
    yield "E5/H2/1 mean wait, a point of 1,000", f"{micros:.1f} µs", "20 µs", micros < 20


def by_quadratics(phases):
    """The check value: with equal numbers of phases, the kernel splits into quadratics."""
    with mpmath.workdps(50):
        gap, job = mpmath.mpf(99) * phases / 100, mpmath.mpf(phases)
        spreads = ((gap + job) ** 2 - 4 * gap * job * w for w in mpmath.unitroots(phases))
        total = sum(2 / (job - gap + mpmath.sqrt(d)) for d in spreads) - 1
        return sympy.Float(total.real, 50)

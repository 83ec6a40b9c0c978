"""Moments by series, inversion at a high degree, and compiled quantiles."""

import math
from time import perf_counter

import numpy as np
from scipy import stats

import qsym as q
from qsym.algebra.series import taylor
from qsym.distributions import lst_at

lam, mu, p, s = q.symbols("lambda mu p s")


def timed(task):
    start = perf_counter()
    return task(), perf_counter() - start


def rows():
    wait = (1 - lam / mu) * s / (s - lam + lam * lst_at(q.General("S", 1 / mu), s))
    terms, seconds = timed(lambda: taylor(wait, s, 0, 5))
    assert terms[0] == 1
    yield "Five moments of the M/G/1 wait, by series", f"{seconds:.3f} s", "2 s", seconds < 2

    for phases, expected in ((3, 0.751585295573979), (20, None), (50, None)):
        law = q.Queue(q.Exponential(0.5), q.Erlang(phases, phases)).wait()
        value, seconds = timed(lambda law=law: float(law.cdf(1)))
        assert math.isclose(value, expected) if expected else 0.75 < value < math.exp(0.5) / 2
        yield f"M/E{phases}/1: P(W ≤ 1), by inversion", f"{seconds:.3f} s", "2 s", seconds < 2

    levels, quantile = np.linspace(0.001, 0.999, 10**5), q.Gamma(2.5, 1).quantile(p).compile()
    quantile(0.5)
    ours, seconds = timed(lambda: quantile(levels))
    theirs, peer = timed(lambda: stats.gamma(2.5).ppf(levels))
    assert np.allclose(ours, theirs, rtol=1e-10, atol=0)
    figure = f"{seconds:.2f} s, {seconds / peer:.0f} times SciPy's routine for this law"
    yield "100,000 gamma quantiles, by the general search", figure, "2 s", seconds < 2

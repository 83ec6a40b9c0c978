"""The ends of a range, with the parameters substituted afterwards."""

import math

import pytest
import sympy

import qsym as q

p = q.symbols("p")
n = sympy.Symbol("n", integer=True, nonnegative=True)
MIXED = q.Mixture([p, 1 - p], [q.Deterministic(1), q.Exponential(2)])


@pytest.mark.parametrize(
    ("build", "values", "ends"),
    [
        (lambda: q.kendall("M/M/1/K").wait(), {"K": 1, "lam": 1, "mu": 2}, (0, 0)),
        (lambda: q.kendall("M/M/1/K").wait(), {"K": 2, "lam": 1, "mu": 2}, (0, math.inf)),
        (lambda: q.kendall("M/M/1/K").number(), {"K": 3, "lam": 1, "mu": 2}, (0, 3)),
        (lambda: q.Geometric(p), {"p": 1}, (1, 1)),
        (lambda: q.Geometric(p), {"p": 0.5}, (1, math.inf)),
        (lambda: 2 * q.Geometric(p) + q.Uniform(1, 2), {"p": 1}, (3, 4)),
        (lambda: q.Binomial(n, p), {"n": 4, "p": 1}, (4, 4)),
        (lambda: q.Binomial(n, p), {"n": 4, "p": 0.5}, (0, 4)),
        (lambda: q.Binomial(4, p), {"p": 1}, (4, 4)),
        (lambda: q.Discrete({1: p, 3: 1 - p}), {"p": 1}, (1, 1)),
        (lambda: q.Discrete({1: 1 - p, 3: p}), {"p": 1}, (3, 3)),
        (lambda: q.Discrete({0.5: 1 - p, 1.5: p}), {"p": 1}, (1.5, 1.5)),
        (lambda: MIXED, {"p": 1}, (1, 1)),
        (lambda: MIXED, {"p": 0.5}, (0, math.inf)),
    ],
)
def test_an_end_is_decided_when_the_values_come(build, values, ends):
    distribution = build()
    assert tuple(float(distribution.quantile(level).subs(values)) for level in (0, 1)) == ends

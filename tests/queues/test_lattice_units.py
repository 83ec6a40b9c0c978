"""Queues on a lattice in any unit of time, against Lindley's recursion on probabilities."""

import numpy as np
import pytest
import sympy

import qsym as q

a = q.symbols("a")


def lindley(interarrival, service):
    """P(T = n), from the probabilities of 0, 1, 2, ... of the two times."""
    step, wait = np.convolve(service, interarrival[::-1]), np.ones(1)
    for _ in range(1500):
        moved, zero = np.convolve(wait, step), len(interarrival) - 1
        wait = np.r_[moved[: zero + 1].sum(), moved[zero + 1 : zero + 300]]
    return np.convolve(wait, service)


@pytest.mark.parametrize("unit", [1, 1000, sympy.Rational(1, 1000), a])
@pytest.mark.parametrize("geometric", [False, True])
def test_the_sojourn_does_not_depend_on_the_unit(unit, geometric):
    arrivals = q.Discrete({unit: 0.25, 5 * unit: 0.75})
    if geometric:
        service, masses = unit * q.Geometric(0.5), np.r_[0, 0.5 ** np.arange(1, 100)]
    else:
        service, masses = q.Discrete({5 * unit: 0.25, 2 * unit: 0.75}), [0, 0, 0.75, 0, 0, 0.25]
    expected = lindley(np.array([0, 0.25, 0, 0, 0, 0.75]), masses)
    sojourn = q.Queue(arrivals, service).sojourn()
    found = [sojourn.sf(25 * unit), sojourn.mean() / unit]
    wanted = [expected[26:].sum(), expected @ np.arange(expected.size)]
    if unit == 1000:
        found += [sojourn.pmf(7000), sojourn.cdf(7999), sojourn.pmf(7001)]
        wanted += [expected[7], expected[:8].sum(), 0]
    values = [float(x.subs(a=0.3) if unit == a else x) for x in found]
    assert values == pytest.approx(wanted, rel=1e-10, abs=0)

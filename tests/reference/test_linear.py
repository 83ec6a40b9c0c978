"""The reference solution's linear algebra keeps small probabilities right."""

import numpy as np
import pytest

from qsym.reference.linear import explore, stationary
from qsym.reference.value import NoReference


def line(up, down, last):
    return lambda n: [(min(n + 1, last), up), (max(n - 1, 0), down)]


@pytest.mark.parametrize("last", [1, 30, 500, 5000])
@pytest.mark.parametrize(("up", "down"), [(1e-6, 2e-6), (3e9, 1e9), (1e9, 1e-6), (1, 1.001)])
def test_a_truncated_geometric_distribution(up, down, last):
    states, rates = explore(0, line(up, down, last), 10_000)
    logs = (np.array(states) - (last if up > down else 0)) * np.log(up / down)
    expected = np.exp(logs) / np.exp(logs).sum()
    assert stationary(rates) == pytest.approx(expected, rel=1e-9, abs=1e-250)


@pytest.mark.parametrize("last", [3, 200])
def test_fast_and_slow_rates_in_one_chain(last):
    def rule(state):
        n, side = state
        yield from (((m, side), rate) for m, rate in line(1e9, 1e9, last)(n))
        yield (n, 1 - side), [1e-6, 3e-6][side]

    states, rates = explore((0, 0), rule, 1000)
    expected = [[0.75, 0.25][side] / (last + 1) for _, side in states]
    assert stationary(rates) == pytest.approx(expected, rel=1e-10)


def test_transient_states_have_no_probability():
    moves = {"a": [("b", 1), ("c", 0)], "b": [("d", 1), ("d", 2), ("b", 5)], "d": [("b", 1)]}
    states, rates = explore("a", moves.get, 10)
    assert states == ["a", "b", "d"]
    assert stationary(rates) == pytest.approx([0, 0.25, 0.75])
    assert stationary(explore(0, lambda _: [], 1)[1]) == [1]


def test_refusals():
    with pytest.raises(NoReference, match="more than 10 states"):
        explore(0, line(1, 1, 10), 10)
    with pytest.raises(NoReference, match="negative"):
        explore(0, line(1, -1, 3), 10)
    with pytest.raises(NoReference, match="several"):
        stationary(explore(0, lambda n: [] if n else [(1, 1), (2, 1)], 10)[1])

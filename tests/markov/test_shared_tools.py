"""What the chains offer to higher layers, and the cache of their solutions."""

import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from itertools import product

import pytest

from qsym.markov import reachable
from qsym.markov.values.base import remembered
from qsym.markov.wide_floats import BITS, normalised, plus, to_double


def exactly(m, e):
    return Fraction(m) * Fraction(2) ** (BITS * int(e))


def test_reachability_in_a_list_and_in_a_mapping():
    assert reachable([[1], [2], [], [0]], [0]) == {0, 1, 2}
    links = {"a": ["b"], "b": ["c"], "d": ["a"]}
    assert reachable(links, "a") == {"a", "b", "c"}
    assert reachable(links, "d", stop="b") == {"a", "d"}
    assert "c" not in links


@pytest.mark.parametrize("kind", [int, float])
def test_wide_sums_keep_their_relative_accuracy(kind):
    numbers = list(product([0.0, 1.3 * 2.0**-400, 0.7, 0.9 * 2.0**400], map(kind, range(-2, 3))))
    for a, b in product(numbers, numbers):
        total = exactly(*a) + exactly(*b)
        assert abs(exactly(*normalised(*plus(*a, *b))) - total) <= total / 2**52


@pytest.mark.parametrize("x", [0.0, 5e-324, 1e-200, 1.0, 1e308])
def test_a_double_survives_widening(x):
    assert to_double(*normalised(x, 0)) == x


def test_threads_that_evict_each_others_solutions():
    def ask(seed):
        keys = [(seed + 7 * i) % 30 for i in range(3000)]
        return [remembered(("test", key), lambda key=key: key) for key in keys] == keys

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(8) as pool:
            assert all(pool.map(ask, range(8)))
    finally:
        sys.setswitchinterval(interval)

"""Chains that are too large for a closed form."""

import numpy as np
import pytest
import scipy.linalg
import sympy

import qsym as q
from tests.markov.chains import dense_stationary, generator, line, tandem, tangle

a, b, lam, t = q.symbols("a b lambda t")


@pytest.fixture(scope="module")
def large():
    return tandem(39, lam, a, b)


def test_the_closed_form_is_refused_with_the_way_out(large):
    empty = large.stationary()[0, 0]
    with pytest.raises(q.TooLarge, match=r"float\(\), evalf\(\) and compile\(\)"):
        empty.expr  # noqa: B018
    assert "solve" in str(empty) and empty.verify().status == "agrees"


def test_a_long_line_with_long_coefficients_is_refused():
    a, b, c = q.symbols("a b c")
    line = q.CTMC.explore(0, lambda n: {min(n + 1, 350): a, max(n - 1, 0): b + n * c})
    with pytest.raises(q.TooLarge, match="351 states"):
        _ = line.stationary()[0].expr


def test_light_traffic_is_two_open_queues(large):
    number = large.long_run_reward(sum)
    loads = np.array([1e-9, 0.1, 0.3])
    wanted = loads / (1 - loads) + loads / (2 - loads)
    assert number.compile(lam, a, b)(loads, 1, 2) == pytest.approx(wanted, rel=1e-13)
    assert float(number.subs({lam: 0.3, a: 1, b: 2})) == pytest.approx(wanted[2], rel=1e-13)


def test_probabilities_beyond_the_range_of_doubles():
    law = line(3000, 2, 1).stationary()
    assert float(law[2999]) == pytest.approx(0.5, rel=1e-13)
    assert float(law[2000]) == pytest.approx(2.0**-1000, rel=1e-13, abs=0)
    assert abs(law[0].evalf(20) * 2**3000 - 1) < 1e-19


def test_two_wells_with_a_deep_valley_between():
    size = 1401
    up = {(i, i + 1): 1 if i < size // 2 else 10 for i in range(size - 1)}
    down = {(i + 1, i): 10 if i < size // 2 else 1 for i in range(size - 1)}
    law = q.CTMC(up | down).stationary()
    assert [float(law[0]), float(law[size - 1])] == pytest.approx([0.45, 0.45], rel=1e-13)


def test_a_tangled_chain_goes_through_the_dense_core():
    chain = tangle(1200, 3)
    law = chain.stationary()
    found = [float(law[state]) for state in chain.states[:20]]
    assert found == pytest.approx(dense_stationary(chain)[:20], rel=1e-9)


def test_a_dense_core_with_tiny_rates_falls_back_to_wide_numbers():
    rates = dict(tangle(1200, 3).transitions)
    usual = float(q.CTMC(rates).stationary()[0])
    scaled = q.CTMC({pair: rate * lam for pair, rate in rates.items()}).stationary()[0]
    assert scaled.compile(lam)(1e-200) == pytest.approx(usual, rel=1e-12)


def test_exact_rationals_agree_with_the_doubles():
    chain = tangle(300, 2)
    exact = [formula.expr for formula in chain.stationary().values()]
    assert sum(exact) == 1
    assert float(chain.stationary()[chain.states[7]]) == pytest.approx(float(exact[7]), rel=1e-14)


def test_hitting_times_keep_their_digits():
    chain = line(400, 1, 2)
    assert float(chain.mean_hitting_time(0, 300)) == pytest.approx(2.0**301 - 302, rel=1e-13)
    assert chain.mean_hitting_time(0, 300).expr == 2**301 - 302
    ruin = q.DTMC({0: {0: 1}, 300: {300: 1}} | {i: {i + 1: a, i - 1: 1 - a} for i in range(1, 300)})
    win = ruin.hitting_probability(100, 300).compile(a)
    assert win([0.25, 0.5, 1]) == pytest.approx([3.0**-200, 1 / 3, 1], rel=1e-12, abs=0)


def test_the_law_in_time():
    chain = tandem(9, 1, 2, 3)
    wanted = scipy.linalg.expm(generator(chain) * 3)[0]
    law = chain.transient(3, (0, 0))
    assert [float(law[s]) for s in chain.states[:9]] == pytest.approx(wanted[:9], rel=1e-11)
    assert abs(law[9, 9].evalf(25) / float(law[9, 9]) - 1) < 1e-13
    with pytest.raises(q.TooLarge, match="compile"):
        law[0, 0].expr  # noqa: B018


def test_a_far_tail_in_time():
    births = q.CTMC({(i, i + 1): lam for i in range(100)})
    formula = births.transient(t, 0)[80]
    wanted = [float(sympy.exp(-x) * sympy.S(x) ** 80 / sympy.factorial(80)) for x in (1, 70, 600)]
    assert formula.compile(lam, t)(1, [1, 70, 600]) == pytest.approx(wanted, rel=1e-12, abs=0)

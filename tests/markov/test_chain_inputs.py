import itertools
import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
import sympy
from sympy import Rational as R

import qsym as q
from tests.markov.chains import lru, two_computers

a, b, lam, mu = q.symbols("a b lambda mu")
P = [[0.7, 0.2, 0.1], [0.1, 0.6, 0.3], [0.3, 0.3, 0.4]]


def law(chain):
    return [formula.expr for formula in chain.stationary().values()]


@pytest.mark.parametrize(
    "given",
    [
        P,
        np.array(P),
        np.array(P, np.float32),
        sympy.Matrix(P),
        scipy.sparse.csr_matrix(P),
        [[str(x) for x in row] for row in P],
        [[Fraction(str(x)) for x in row] for row in P],
        {(i, j): P[i][j] for i in range(3) for j in range(3)},
        {i: dict(enumerate(row)) for i, row in enumerate(P)},
    ],
)
def test_every_form_of_a_matrix(given):
    assert law(q.DTMC(given)) == [R(3, 8), R(3, 8), R(1, 4)]


def test_rounded_floats():
    assert law(q.DTMC([[1 / 3] * 3] * 3)) == [R(1, 3)] * 3
    assert q.DTMC([[1 - 0.9 - 0.1, 0.9, 0.1]] * 3).transitions[0, 1] == R(9, 10)
    assert law(q.CTMC([[-0.1 - 0.2, 0.1, 0.2], [1, -1, 0], [1, 0, -1]]))[0] == R(10, 13)
    rows = np.random.default_rng(0).random((6, 6))
    assert sum(law(q.DTMC(rows / rows.sum(axis=1, keepdims=True)))) == 1


def test_matrices_that_were_computed_in_floats():
    P = np.array([[0.7, 0.2, 0.1], [0.1, 0.6, 0.3], [0.3, 0.3, 0.4]])
    assert q.DTMC(np.linalg.matrix_power(P, 1000)).matrix[0, 0] == sympy.Rational(3, 8)
    slow = q.CTMC(np.array([[1 - 1e-9, 1e-9], [0.3, 0.7]]) - np.eye(2))
    assert slow.transitions[0, 1] == sympy.Rational(1, 10**9)
    assert (0, 2) not in q.DTMC([[0.7, 0.3, 1 - 0.7 - 0.3], [0, 1, 0], [0, 0, 1]]).transitions
    assert (0, 1) in q.DTMC([[1 - 1e-17, 1e-17], [0, 1]]).transitions
    assert q.DTMC(P).stationary().probability(np.arange(2)).expr == sympy.Rational(3, 4)


def test_any_hashable_labels():
    states = [None, frozenset({1}), "$a#_{", (1, "x"), 0.5, "0.5"]
    chain = q.CTMC(dict.fromkeys(itertools.pairwise([*states, None]), lam))
    for state in states:
        formula = chain.stationary()[state]
        assert formula.expr == R(1, 6) and formula.verify().status == "proved"
    assert chain.mean_hitting_time(None, frozenset({1})).expr == 1 / lam


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: q.DTMC([[R(1, 2), R(4, 5)], [R(1, 4), R(3, 4)]]), r"Row 0 sums to 1\.3"),
        (lambda: q.DTMC([[0.5, 0.5], [0.5, 0.6]], "xy"), r"Row 1 \(state 'y'\) sums to 1\.1"),
        (lambda: q.CTMC([[-3, 5, 6], [1, -8, 4], [2, 3, -10]]), "transpose"),
        (lambda: q.DTMC([[0.8, 0.1], [0.2, 0.9]]), "transpose"),
        (lambda: q.DTMC([[-1, 1], [2, -2]]), "generator of a CTMC"),
        (lambda: q.CTMC(P), "of a DTMC"),
        (lambda: q.DTMC([[0.333] * 3] * 3), "as fractions"),
        (lambda: q.DTMC([[1.5, -0.5], [0, 1]]), "from 0 to 1 is -0.5"),
        (lambda: q.CTMC({(0, 1): -lam}), "not negative"),
        (lambda: q.CTMC({(0, 1): q.oo}), "finite"),
        (lambda: q.CTMC({(0, 1): 1, (0, 0): -2}), "diagonal"),
        (lambda: q.DTMC([[1, 0, 0], [0, 1, 0]]), "square"),
        (lambda: q.DTMC(np.ones((2, 3))), "square"),
        (lambda: q.DTMC([0.5, 0.5]), "square"),
        (lambda: q.DTMC([]), "at least one state"),
        (lambda: q.DTMC([[float("nan")]]), "must be a number"),
        (lambda: q.DTMC([["p"]]), "qsym.symbols"),
        (lambda: q.DTMC(P, ["x", "y"]), "2 states"),
        (lambda: q.DTMC(P, "xyx"), "twice"),
        (lambda: q.DTMC(P, [[0], [1], [2]]), "hashable"),
        (lambda: q.DTMC({("up", "down"): 1}), "absorbing"),
        (lambda: q.CTMC({(0, 1): 1}, states=[0]), "not among the states"),
        (lambda: q.DTMC([[a, b], [b, a]]), r"conditions=sympy.Eq\(a \+ b, 1\)"),
        (lambda: q.DTMC([[a, b], [b, a]], conditions=a + b == 1), "not with =="),
        (lambda: q.CTMC({(0, 1): a, (1, 0): sympy.Symbol("a")}), "Two different symbols"),
        (lambda: q.DTMC.explore(0, lambda n: None), "must give a mapping"),
        (lambda: q.DTMC(P, ["sun", "rain", "fog"]).stationary()["rian"], "Did you mean 'rain'"),
        (lambda: q.DTMC(P).mean_hitting_time(0, 7), "no state 7"),
        (lambda: q.DTMC(P).transient(1.5, 0), "whole number"),
        (lambda: q.DTMC(P).transient(-1, 0), "not negative"),
        (lambda: q.DTMC(P).transient(1, {0: 0.5}), "sum to 0.5"),
        (lambda: q.DTMC(P).transient(1, {0: 2, 1: -1}), "below 0"),
        (lambda: q.DTMC(P).mean_absorption_time(0), "irreducible"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(q.ModelError, match=message):
        build()


@pytest.mark.parametrize(
    "start, rule",
    [
        (0, lambda n: {n + 1: 1}),
        ((), lambda s: {(*s, 0): 1}),
        ((), lambda s: {(s,): 1}),
    ],
)
def test_an_exploration_that_never_ends(start, rule):
    with pytest.raises(q.TooLarge, match="does not end"):
        q.CTMC.explore(start, rule, limit=5000)


def test_exploring_adds_up_and_skips_zeros():
    chain = q.CTMC.explore(0, lambda n: [(n + 1, (2 - n) * lam), (0, mu), (0, mu)])
    assert chain.states == (0, 1, 2)
    assert chain.transitions[2, 0] == 2 * mu
    assert q.DTMC.explore(1, lambda n: {0: 1} if n else {}).absorbing_states() == (0,)


def test_memory():
    rain = {(1, 1): 0.7, (1, 0): 0.5, (0, 1): 0.4, (0, 0): 0.2}
    listed = q.DTMC.with_memory({h: {1: p, 0: 1 - p} for h, p in rain.items()})
    ruled = q.DTMC.with_memory(lambda h: {1: rain[h], 0: 1 - rain[h]}, start=(0, 0))
    for chain in (listed, ruled):
        assert chain.transient(2, (1, 1)).probability(lambda h: h[0] == 1).expr == R(61, 100)
    difference = q.DTMC.with_memory(lambda h: {h[0] - h[1]: 1}, start=(1, 0))
    assert difference.period() == 6
    with pytest.raises(q.ModelError, match="lacks"):
        q.DTMC.with_memory({(0, 0): {1: 1}})


def test_conditions_come_from_the_entries():
    chain = two_computers(a, b)
    assert set(chain.stationary()[0].conditions) == {a <= 1, b <= 1}
    with pytest.raises(q.ModelError, match="a ≤ 1"):
        chain.stationary()[0].subs(a=2)
    at_the_edge = chain.stationary().subs(a=0.5, b=1)
    assert [f.expr for f in at_the_edge.values()] == law(chain.subs(a=0.5, b=1))


def test_a_value_that_would_split_the_chain_is_refused():
    chain = q.DTMC([[a, 1 - a], [0, 1]])
    with pytest.raises(q.ModelError, match="a < 1"):
        chain.hitting_probability(0, 1).subs(a=1)
    assert chain.subs(a=1).hitting_probability(0, 1).expr == 0


def test_a_rate_that_would_make_a_state_absorbing_is_refused():
    returning = q.CTMC({(0, 1): sympy.Symbol("x")}).hitting_probability(0, 0)
    assert returning.subs(x=1).expr == 0
    with pytest.raises(q.ModelError, match="x > 0"):
        returning.subs(x=0)


def test_a_value_that_would_make_the_chain_periodic_has_no_limit():
    chain = q.DTMC([[1 - a, a], [1, 0]])
    assert chain.stationary()[0].subs(a=1).expr == R(1, 2)
    with pytest.raises(q.ModelError, match="a < 1"):
        chain.limiting()[0].subs(a=1)


def test_a_probability_that_is_always_zero_takes_a_time():
    assert q.CTMC({(0, 1): 1}).transient(b, 1)[0].subs(b=2).expr == 0


def test_a_constraint_is_enforced():
    formula = lru(2, q.symbols("beta1:4")).stationary()[1, 2]
    assert formula.subs(beta1=0.5, beta2=0.3, beta3=0.2).expr == R(3, 10)
    with pytest.raises(q.ModelError, match="must hold"):
        formula.subs(beta1=0.5, beta2=0.3, beta3=0.3)


def test_chains_and_laws_pickle():
    chain = pickle.loads(pickle.dumps(two_computers(a, b)))
    assert pickle.loads(pickle.dumps(chain.transient(1, 0)))[1].expr == a

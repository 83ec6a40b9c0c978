"""The reference solutions of Markov chains and birth–death processes."""

import math

import pytest

from qsym.reference.value import NoReference
from tests.reference.both import assert_agree, reference

# "a" and "b" are transient, "end" absorbs, and "x" and "y" form a closed class.
RATES = {
    ("a", "b"): 2,
    ("b", "a"): 1,
    ("a", "end"): 0.5,
    ("b", "x"): 3,
    ("y", "x"): 0.25,
    ("x", "y"): 4,
}
STEPS = {
    "a": {"a": 0.25, "b": 0.5, "end": 0.25},
    "b": {"a": 0.4, "x": 0.6},
    "end": {"end": 1},
    "y": {"x": 0.5, "y": 0.5},
    "x": {"y": 1},
}
SPREAD = {"a": 0.5, "end": 0.2, "x": 0.3}


@pytest.mark.parametrize("model", [lambda q: q.CTMC(RATES), lambda q: q.DTMC(STEPS)])
def test_a_reducible_chain(model):
    assert_agree(
        model,
        lambda c: c.stationary_laws()[0]["y"],
        lambda c: c.stationary_laws()[1]["y"],
        lambda c: c.limiting("a")["x"],
        lambda c: c.limiting(SPREAD).probability({"end", "y"}),
        lambda c: c.long_run_reward({"x": 3, "end": -1}, "b"),
        lambda c: c.transient(0, "a")["b"],
        lambda c: c.transient(3, SPREAD).probability(lambda state: state < "c"),
        lambda c: c.transient(2, [0.5, 0.5, 0, 0, 0]).expectation(len),
        lambda c: c.absorption_probabilities("a")["y", "x"],
        lambda c: c.absorption_probabilities(SPREAD)["end"],
        lambda c: c.mean_absorption_time(SPREAD),
        lambda c: c.mean_absorption_time("x"),
        lambda c: c.hitting_probability("a", "a"),
        lambda c: c.hitting_probability("x", "a"),
        lambda c: c.hitting_probability(SPREAD, "end"),
        lambda c: c.mean_hitting_time("a", "end"),
        lambda c: c.mean_hitting_time("x", "x"),
        lambda c: c.mean_hitting_time("end", "end"),
        lambda c: c.mean_hitting_time(SPREAD, ("end", "y")),
        lambda c: c.mean_occupation_time("a", ["a", "b"]),
        lambda c: c.mean_occupation_time("a", "x"),
        lambda c: c.mean_occupation_time("x", "a"),
        lambda c: c.hitting_time("a", "y", conditional=True).variance(),
        lambda c: c.hitting_time(SPREAD, "end", conditional=True).cdf(2),
        lambda c: c.hitting_time("x", "x").sf(3),
        lambda c: c.holding_time("a").moment(2),
        lambda c: c.jump_chain().transient(3, "a")["end"],
        lambda c: c.jump_chain().path_probability(["a", "b", "a"], SPREAD),
    )


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_a_generator_in_any_unit_of_time(unit):
    rows = [[-3, 2, 1], [4, -4, 0], [1, 1, -2]]
    assert_agree(
        lambda q: q.CTMC([[x * unit for x in row] for row in rows], states=[(0, 1), (1, 0), 2]),
        lambda c: c.stationary()[0, 1],
        lambda c: c.limiting().expectation([1, 2, 3]),
        lambda c: c.transient(0.3 / unit, (1, 0))[2],
        lambda c: c.transient(1e12 / unit, (1, 0))[2],
        lambda c: c.mean_hitting_time(2, 2),
        lambda c: c.hitting_time((1, 0), 2).cdf(1 / unit),
    )


def test_fast_and_slow_rates_in_one_chain():
    chain = reference.CTMC({(0, 1): 1e9, (1, 0): 1e9, (1, 2): 2e-6})
    assert chain.mean_hitting_time(0, 2).number == pytest.approx(1e6, rel=1e-12)
    assert chain.transient(3e7, 0).probability([0, 1]).number == pytest.approx(math.exp(-30), 1e-9)
    with pytest.raises(NoReference, match="too many transitions"):
        chain.hitting_time(0, 2)


@pytest.mark.parametrize("size", [40, 400])
def test_a_poisson_process_keeps_its_small_probabilities(size):
    after = reference.CTMC({(n, n + 1): 2 for n in range(size)}).transient(0.25, 0)
    for n in (0, 3, 35):
        expected = math.exp(-0.5) * 0.5**n / math.factorial(n)
        assert after[n].number == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize("goal", [10, 300])
def test_the_gamblers_ruin(goal):
    steps = {(n, n + move): p for n in range(1, goal) for move, p in [(1, 0.4), (-1, 0.6)]}
    chain = reference.DTMC(steps | {(0, 0): 1, (goal, goal): 1})
    wins = (1.5**3 - 1) / (1.5**goal - 1)
    assert chain.absorption_probabilities(3)[goal].number == pytest.approx(wins, rel=1e-10, abs=0)
    assert chain.mean_absorption_time(3).number == pytest.approx(5 * (3 - goal * wins))
    assert chain.transient(3, 3)[0].number == pytest.approx(0.6**3)


MATRICES = [[[0.5, 0.5], [0.1, 0.9]], [[0, 1], [0.3, 0.7]], [[0.2, 0.8], [1, 0]]]


@pytest.mark.parametrize("matrices", [MATRICES, lambda n: MATRICES[n % 3]])
def test_a_time_dependent_chain(matrices):
    assert_agree(
        lambda q: q.TimeDependentDTMC(matrices, states="uv"),
        lambda c: c.transient(3, "u")["v"],
        lambda c: c.transient(3, [0.4, 0.6], since=1)["u"],
        lambda c: c.between(0, 2).stationary()["u"],
    )


def test_doubtful_chains_are_refused():
    with pytest.raises(NoReference, match="rounding"):
        reference.DTMC([[0.7, 0.3, 1 - 0.7 - 0.3], [1, 0, 0], [0, 0, 1]])
    with pytest.raises(NoReference, match="sum to 1"):
        reference.DTMC([[0.5, 0.4], [0, 1]])
    with pytest.raises(NoReference, match="too long"):
        reference.CTMC({(n, n + 1): 1 for n in range(500)}).transient(1e9, 0)


MEANS = [
    lambda b: b.prob_empty(),
    lambda b: b.mean_number(),
    lambda b: b.mean_queue_length(),
    lambda b: b.mean_wait(),
    lambda b: b.mean_sojourn(),
    lambda b: b.prob_wait(),
    lambda b: b.prob_block(),
    lambda b: b.throughput(),
    lambda b: b.number().pmf(2),
    lambda b: b.number_at_arrivals().mean(),
]
BUSY = [
    lambda b: b.utilization(),
    lambda b: b.busy_period().mean(),
    lambda b: b.composite_service().mean(),
]
TIMES = [lambda b: b.wait().moment(2), lambda b: b.wait().cdf(0), lambda b: b.sojourn().variance()]


@pytest.mark.parametrize(
    ("arguments", "questions"),
    [
        ((3e9, 4e9), MEANS + BUSY + TIMES),
        ((5e-6, lambda n: min(n, 3) * 2e-6, 7), MEANS + BUSY + TIMES),
        ((lambda n: (6 - n) * 0.5, lambda n: min(n, 2)), MEANS + BUSY + TIMES),
        ((lambda n: 2 / (n + 1), 1.5), MEANS + BUSY + TIMES),
        ((3, lambda n: 2 * n, 4), MEANS + BUSY + TIMES),
        ((3, lambda n: min(n, 1000)), [lambda b: b.utilization()]),
        ((3, lambda n: 2 * n), MEANS + TIMES),
        (([3, 2, 1, 4], [1, 2, 2.5]), MEANS + BUSY),
        (([3, 2, 1, 4], [0, 1, 2, 2.5], 3, 1), MEANS + BUSY),
        ((1, lambda n: 0 if n < 3 else 2), MEANS),
        ((lambda n: 0.1 if n < 100 else 10, 1, 200), MEANS),
        ((lambda n: 0.1 if n < 200 else 10, 1, 400), [lambda b: b.mean_number()]),
    ],
)
def test_birth_death_processes(arguments, questions):
    assert_agree(lambda q: q.BirthDeath(*arguments), *questions)


def test_erlangs_loss_formula():
    loss = reference.BirthDeath(2, lambda n: n, capacity=3)
    assert loss.prob_block().number == pytest.approx(4 / 19)


@pytest.mark.parametrize("birth", [3, lambda n: math.exp(-n), lambda n: math.exp(-n * n)])
def test_endlessly_many_servers_are_not_told_from_very_many(birth):
    process = reference.BirthDeath(birth, lambda n: n)
    assert process.utilization().number == 0
    assert process.mean_number().number / 20_000 < process.utilization().error < 0.1


@pytest.mark.parametrize("birth", [1, 2, 1 - 1e-9, -1, lambda n: 0.01 if n < 500 else 2])
def test_unstable_or_invalid_processes_are_refused(birth):
    with pytest.raises(NoReference):
        reference.BirthDeath(birth, 1)


@pytest.mark.filterwarnings("error")
def test_a_busy_period_that_hardly_ever_ends_is_refused():
    with pytest.raises(NoReference, match="too many transitions"):
        reference.BirthDeath(1e11, 1e9, capacity=200).busy_period()

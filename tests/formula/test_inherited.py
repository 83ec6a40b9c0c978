"""A parameter that is a Formula hands its kind and its conditions on to every model."""

import pytest

import qsym as q

E = q.Exponential
TWO_STATES = [[0.2, 0.8], [0.5, 0.5]]
MODELS = {
    "queue": lambda r: q.Queue(E(r), q.Erlang(2, 5)).mean_wait(),
    "generator": lambda r: q.CTMC([[-r, r], [1, -1]]).stationary()[0],
    "hitting time": lambda r: q.CTMC({(0, 1): r, (1, 0): 1}).mean_hitting_time(0, 1),
    "start": lambda r: q.DTMC(TWO_STATES).transient(2, {0: r, 1: 1 - r})[0],
    "time": lambda r: q.CTMC([[-1, 1], [1, -1]]).transient(r, 0)[0],
    "reward": lambda r: q.DTMC(TWO_STATES).long_run_reward({0: r}),
    "expectation": lambda r: q.DTMC(TWO_STATES).stationary().expectation([r, 1]),
    "birth rate": lambda r: q.BirthDeath(lambda n: r / (n + 1), 2).mean_number(),
    "listed rates": lambda r: q.BirthDeath([r, r], [2, 2]).number().pmf(1),
    "class": lambda r: q.PriorityQueue([(r, E(3)), (0.1, E(3))]).mean_wait(1),
    "class by its gaps": lambda r: q.PriorityQueue([(E(r), E(3)), (0.1, E(3))]).mean_wait(1),
    "size": lambda r: q.PriorityQueue([(1, E(3)), (0.1, E(3))]).mean_sojourn(1, size=r),
    "many classes": lambda r: q.PriorityQueue(lambda j: (r, E(90)), count=101).mean_wait(0),
    "Erlang B": lambda r: q.erlang_b(2, r),
    "recursion": lambda r: q.EmbeddedChain(lambda z: 1 - r + r * z).prob_empty(),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_result_of_an_approximation_is_one(name):
    network = q.Network([q.Station("a", 1), q.Station("b", 2)], population=2)
    rough, exact = network.throughput(method="schweitzer"), network.throughput()
    assert MODELS[name](rough).kind == "approximation"
    result = MODELS[name](exact)
    assert result.kind == "exact"
    assert float(result) == pytest.approx(float(MODELS[name](exact.expr)))

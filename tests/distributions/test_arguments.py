"""Lists, flags and functions of the wrong kind are refused with their cause."""

import math

import numpy as np
import pytest

import qsym as q

SERVICE = q.Exponential(4)
P = [[0.5, 0.5], [0.25, 0.75]]
SCALAR, VECTOR = np.array(1.0), np.array([0, 1])


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda: SERVICE.truncated(1, "no"), "conditional is True or False"),
        (lambda: q.DTMC(P).hitting_time(0, 1, "no"), "conditional is True or False"),
        (lambda: q.General("S", discrete="no"), "discrete is True or False"),
        (lambda: q.PriorityQueue([(1, SERVICE)], overload="no"), "overload is True or False"),
        (lambda: SERVICE.fit_lattice(1, q.parse("sqrt(-1)")), "between 0 and 1"),
        (lambda: q.Geometric(0.5, VECTOR), "starts at 0 or at 1"),
        (lambda: q.Coxian(SCALAR, [1, 2]), "must be a list"),
        (lambda: q.DTMC(P, SCALAR), "list of labels"),
        (lambda: q.DTMC([[VECTOR, 1], [1, 0]]), "must be a number"),
        (lambda: q.DTMC.explore(0, lambda s: {0: 1}, limit=None), "most states"),
        (lambda: q.DTMC.explore(0, lambda s: {0: 1}, limit=math.nan), "most states"),
        (lambda: q.DTMC.explore((0, 0), lambda i, j: {}), "rule cannot be called"),
        (lambda: q.DTMC(P).long_run_reward(lambda: 1), "reward cannot be called"),
        (lambda: q.TimeDependentDTMC(lambda: P), "P cannot be called"),
        (lambda: q.EmbeddedChain(lambda z: math.exp(z - 1)), "sympy.exp"),
        (lambda: q.PriorityQueue([(1, SERVICE)]).mean_wait(VECTOR), "no class"),
        (
            lambda: q.PriorityQueue([(1, SERVICE)], rule=lambda i: i).mean_wait(0),
            "cannot be called",
        ),
        (lambda: q.Station(VECTOR, 1), "name must be"),
        (lambda: q.Network(SCALAR, 1), "list of stations"),
        (lambda: q.Network([q.Station("a", 1)], 0.5).summary(VECTOR), "no method"),
        (lambda: q.OperationalLaws(throughput=1).solve(["demand"]), "no quantity"),
    ],
)
def test_misuse_names_its_cause(misuse, cause):
    with pytest.raises(q.ModelError, match=cause):
        misuse()


def test_an_error_within_a_rule_stays_the_users_own():
    with pytest.raises(TypeError, match="unsupported operand"):
        q.DTMC.explore(0, lambda state: {state + "x": 1})


def test_numpy_flags_and_large_limits_are_taken():
    assert SERVICE.truncated(1, np.True_).mean().expr == SERVICE.truncated(1, True).mean().expr
    for limit in (1e6, np.int64(5), math.inf, q.oo):
        assert q.DTMC.explore(0, lambda s: {1 - s: 1}, limit=limit).states == (0, 1)

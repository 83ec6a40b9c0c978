"""Independent routes to the same results: MVA, convolution, flow equivalence, global balance."""

import itertools
import pickle
import random

import numpy as np
import pytest
import sympy

import qsym as q
from qsym.formula import formula_of, value_of

a, b, c, p, Z = q.symbols("a b c p Z")
N = q.symbols("N", integer=True)
CENTRAL = {"cpu": {"disk": p, "net": 1 - p}, "disk": "cpu", "net": "cpu"}


def proved(left, right):
    return sympy.cancel(left.expr - getattr(right, "expr", right)) == 0


def stationary_of(network):
    stationary = network.markov_chain().stationary()
    return {state: stationary[state].expr for state in stationary}


@pytest.mark.parametrize(
    "disk", [{}, {"servers": 2}, {"servers": q.oo}, {"speed": [1, Z]}], ids=str
)
def test_all_four_routes_agree_symbolically(disk):
    stations = [q.Station("cpu", a), q.Station("disk", b, **disk), q.Station("net", c)]
    network = q.Network(stations, population=2, routing=CENTRAL)
    pi = stationary_of(network)
    number = sum(state[0] * probability for state, probability in pi.items())
    rate = sum(probability for state, probability in pi.items() if state[0]) / a
    for model, method in [
        (network, "mva"),
        (network, "convolution"),
        (network.flow_equivalent(keep="cpu"), "mva"),
    ]:
        assert proved(model.mean_number("cpu", method=method), number)
        assert proved(model.throughput("cpu", method=method), rate)
    state = next(state for state in pi if state[1] == 2)
    assert proved(network.joint_probability(state), pi[state])
    assert proved(network.number("disk").pmf(1), sum(x for state, x in pi.items() if state[1] == 1))


@pytest.mark.parametrize("method", ["mva", "convolution"])
def test_two_classes_against_global_balance(method):
    stations = [q.Station("cpu", {"x": a, "y": b}, servers=2), q.Station("disk", {"x": c, "y": 1})]
    network = q.Network(stations, population={"x": 2, "y": 1})
    pi = stationary_of(network)
    assert proved(network.mean_number("cpu", "y", method), sum(s[0][1] * x for s, x in pi.items()))
    state = {"cpu": {"x": 1, "y": 1}, "disk": {"x": 1}}
    assert proved(network.joint_probability(state), pi[(1, 1), (1, 0)])
    assert proved(network.number("cpu").sf(1), sum(x for s, x in pi.items() if sum(s[0]) > 1))


def test_class_switching_against_global_balance():
    routing = {
        ("cpu", "x"): {("disk", "y"): p, "disk": 1 - p},
        ("cpu", "y"): {("disk", "x"): 1},
        "disk": "cpu",
    }
    stations = [q.Station("cpu", {"x": a, "y": b}), q.Station("disk", 1)]
    network = q.Network(stations, population={"x": 2}, routing=routing)
    number = sum(state[0][1] * probability for state, probability in stationary_of(network).items())
    assert proved(network.mean_number("cpu", "y"), number)


def test_a_job_that_leaves_a_closed_network_is_replaced_at_the_entry():
    stations = [q.Station("cpu", a), q.Station("disk", b)]
    network = q.Network(
        stations, population=2, routing={"cpu": {"disk": p}, "disk": "cpu"}, entry="cpu"
    )
    busy = sum(probability for state, probability in stationary_of(network).items() if state[0])
    assert proved(network.throughput(), busy / a * (1 - p))


def test_a_mixed_network_against_its_truncated_chain():
    """Open jobs visit only the pool; two closed jobs alternate between it and a single server."""
    states = list(itertools.product(range(60), range(3)))
    rates = np.zeros((len(states), len(states)))
    for k, (m, n) in enumerate(states):
        share = min(m + n, 2) / max(m + n, 1)
        moves = {
            (m + 1, n): 2,
            (m - 1, n): m * share / 0.5,
            (m, n - 1): n * share / 0.8,
            (m, n + 1): 1 / 0.6,
        }
        for state in moves.keys() & set(states):
            rates[k, states.index(state)] = moves[state]
    balance = (rates - np.diag(rates.sum(axis=1))).T
    balance[0] = 1
    pi, (m, n) = np.linalg.solve(balance, np.eye(len(states))[0]), np.array(states).T
    stations = [
        q.Station("pool", {"web": 0.5, "batch": 0.8}, servers=2),
        q.Station("disk", {"batch": 0.6}),
    ]
    network = q.Network(stations, {"web": 2}, {"batch": 2})
    state = {"pool": {"web": 3, "batch": 1}, "disk": {"batch": 1}}
    for formula, wanted in [
        (network.mean_number("pool", "web"), pi @ m),
        (network.mean_number("pool", "batch", "mva"), pi @ n),
        (network.number("pool").pmf(4), pi @ (m + n == 4)),
        (network.number("pool").moment(2), pi @ (m + n) ** 2),
        (network.joint_probability(state), pi[states.index((3, 1))]),
    ]:
        assert float(formula) == pytest.approx(wanted, rel=1e-10)


def test_open_stations_of_every_kind_against_their_series():
    speeds = {"list": [1, 1.5, 1.8], "steps": lambda n: min(n, 3), "line": lambda n: (n + 1) / 2}
    network = q.Network([q.Station(name, 0.25, speed=speed) for name, speed in speeds.items()], 5)
    for name, speed in speeds.items():
        rates = [speed(n) if callable(speed) else speed[min(n, 3) - 1] for n in range(1, 200)]
        pi = np.cumprod([1, *(1.25 / rate for rate in rates)])
        assert float(network.mean_number(name)) == pytest.approx(pi @ np.arange(200) / pi.sum())
        assert float(network.utilization(name)) == pytest.approx(1 - 1 / pi.sum())
    assert network.bottleneck() == "list"


def test_any_subnetwork_can_be_merged_and_merged_again():
    stations = [q.Station(k, k, servers=1 + k % 3) for k in range(1, 6)]
    network = q.Network(stations, population=7)
    reduced = network.flow_equivalent([2, 4], name="pair").flow_equivalent(["pair", 5])
    assert [station.name for station in reduced.stations] == [1, 3, "FES"]
    assert reduced.mean_number(3).expr == network.mean_number(3).expr
    assert reduced.mean_number("FES").expr == sum(network.mean_number(k).expr for k in (2, 4, 5))
    assert pickle.loads(pickle.dumps(reduced)).throughput().expr == network.throughput().expr


def test_a_flow_equivalent_server_holds_for_more_jobs_than_it_was_made_for():
    stations = [q.Station("a", 1, speed=lambda n: n), q.Station("b", 2), q.Station("c", 1)]
    reduced = q.Network(stations, population=2).flow_equivalent(keep="c")
    wanted = q.Network(stations, population=5).throughput().expr
    assert reduced.with_population(5).throughput().expr == wanted
    assert reduced.with_population(N).throughput().subs(N=5).expr == wanted
    assert reduced.bottleneck() == "FES"
    assert reduced.throughput().expr <= reduced.throughput_bounds().upper.expr


@pytest.mark.parametrize("seed", range(4))
def test_bounds_enclose_and_approximations_approach_the_exact_value(seed):
    rng = random.Random(seed)
    stations = [q.Station(k, rng.randint(1, 20) / 10) for k in range(rng.randint(1, 4))]
    stations.append(q.Station("think", rng.choice([0, 3, 30]), servers=q.oo))
    network = q.Network(stations, population=rng.randint(1, 30))
    for kind in ("asymptotic", "balanced"):
        for bounds, exact in [
            (network.throughput_bounds(kind), network.throughput()),
            (network.response_time_bounds(kind), network.mean_response_time()),
        ]:
            assert bounds.lower.expr <= exact.expr <= bounds.upper.expr
    for method, tolerance in [("schweitzer", 0.08), ("linearizer", 0.01)]:
        rate = network.throughput(method=method)
        assert rate.kind == "approximation"
        assert float(rate) == pytest.approx(float(network.throughput()), rel=tolerance)


@pytest.mark.parametrize("speed", [[2, 1, 3], [0.5, 3], [1, 1.6, 1.9]], ids=str)
def test_a_varying_speed_has_bounds_and_a_utilization_by_class(speed):
    stations = [q.Station("cpu", {"x": 1, "y": 2}, speed=speed), q.Station("disk", 0.3)]
    network = q.Network(stations, population={"x": 3, "y": 1})
    lower, upper = network.throughput_bounds(job_class="x")
    assert lower.expr <= network.throughput(job_class="x").expr <= upper.expr
    pi = stationary_of(network)
    busy = sum(probability * s[0][0] / sum(s[0]) for s, probability in pi.items() if s[0][0])
    assert network.utilization("cpu", "x").expr == busy


def test_the_approximations_take_shared_servers_and_speeds_that_level_off():
    stations = [q.Station("cpu", 1, servers=2), q.Station("disk", 0.8, speed=[1, 1.6, 1.9])]
    network = q.Network(stations, {"web": 0.5}, {"batch": N})
    exact, rough = (network.throughput(None, "batch", m).compile(N) for m in (None, "schweitzer"))
    assert rough(1) == pytest.approx(exact(1))
    assert rough([6, 200]) == pytest.approx(exact([6, 200]), rel=0.15)


def test_a_station_without_work_is_empty():
    number = q.Network([q.Station("cpu", a), q.Station("idle", 0)], p).number("idle")
    assert [f.expr for f in (number.pmf(0), number.sf(0), number.variance())] == [1, 0, 0]
    assert number.cdf(2).verify()


def test_linearizer_improves_on_schweitzer_with_several_classes():
    times = [{"x": 0.2, "y": 0.4}, {"x": 0.5, "y": 0.1}, {"x": 0.1, "y": 0.6}]
    network = q.Network(list(map(q.Station, "abc", times)), population={"x": 5, "y": 4})
    exact, rough, fine = (
        float(network.mean_number("a", "y", m)) for m in ("mva", "schweitzer", "linearizer")
    )
    assert abs(fine - exact) < abs(rough - exact) / 5
    assert float(network.mean_number("a", "y", "linearizer").evalf(25)) == pytest.approx(
        fine, rel=1e-11
    )


@pytest.mark.parametrize("servers", [1, 2])
def test_derivatives_follow_from_the_mean_numbers(servers):
    stations = [q.Station("cpu", {"x": a, "y": a * a}), q.Station("disk", b, servers=servers)]
    network = q.Network([*stations, q.Station("think", a, servers=q.oo)], None, {"x": 2, "y": 1})
    for formula in (network.mean_number("cpu", "x"), network.normalizing_constant()):
        slope = formula_of(value_of(formula).diff(a)).subs(a=2, b=3)
        assert slope.expr == formula.expr.diff(a).subs({a: 2, b: 3})

"""Floats at sizes where the textbook recursions fail."""

import math

import flint
import numpy as np
import pytest
import sympy

import qsym as q
from qsym.algebra.arithmetic import working_bits
from qsym.networks.recursions import approximations, balls, convolution, rationals

a, b = q.symbols("a b")
N, K, c = q.symbols("N K c", integer=True)


def close_to(value):
    return pytest.approx(value, rel=1e-10, abs=0)


@pytest.mark.parametrize("method", [None, "mva", "convolution"])
def test_the_networks_that_other_tools_get_wrong(method):
    stations = list(map(q.Station, "abcz", [1, 0.6, 0.05, 1], [1] * 4, [16, 8, 1, q.oo]))
    network, general = q.Network(stations, population=100), q.Network(stations, population=N)
    assert float(network.throughput(method=method)) == close_to(13.3333219719475)
    assert float(network.mean_number("a", method=method)) == close_to(15.2690634998805)
    assert general.mean_number("a", method=method).compile(N)(100) == close_to(15.2690634998805)
    network = q.Network(list(map(q.Station, "abc", [2, 3, 5])), population=2000)
    assert float(network.throughput(method=method)) == close_to(0.2)


def by_definition(demands, servers, jobs):
    """The throughput, and the pmf at the first of three stations. The last is a single server."""
    with working_bits(128):
        own, rest = [flint.arb(1)], [flint.arb(1)]
        first, second, third = (flint.arb(repr(demand)) for demand in demands)
        factor = flint.arb(1)
        for n in range(1, jobs + 1):
            own.append(own[-1] * first / min(n, servers[0]))
            factor *= second / min(n, servers[1])
            rest.append(factor + third * rest[-1])
        whole, fewer = (sum(own[k] * rest[n - k] for k in range(n + 1)) for n in (jobs, jobs - 1))
        distribution = [float(own[k] * rest[jobs - k] / whole) for k in range(jobs + 1)]
        return float(fewer / whole), np.array(distribution)


@pytest.mark.parametrize(
    "demands, servers",
    [
        ((1e-6, 1e6, 1.0), (64, 64)),
        ((1e6, 999900.0, 1e-6), (64, 64)),
        ((64.0, 9000.0, 1.0), (64, math.inf)),
    ],
)
def test_ten_thousand_jobs_keep_ten_digits(demands, servers):
    rate, distribution = by_definition(demands, servers, 10_000)
    stations = map(q.Station, "abc", demands, [1] * 3, [*servers, 1])
    network = q.Network(stations, population=10_000)
    assert float(network.throughput(method="mva")) == close_to(rate)
    assert float(network.mean_number("a")) == close_to(distribution @ np.arange(10_001))
    places = np.flatnonzero(distribution > 1e-290)
    assert network.number("a").pmf(K).compile(K)(places) == close_to(distribution[places])
    assert network.number("a").sf(K).compile(K)(places[-2]) == close_to(
        distribution[places[-1] :].sum()
    )


@pytest.mark.parametrize("method", ["mva", "convolution", "schweitzer", "linearizer"])
@pytest.mark.parametrize("servers", [1, c])
def test_compiled_sweeps_equal_single_values(method, servers):
    stations = [
        q.Station("x", {1: a, 2: 0.3}, servers=servers),
        q.Station("y", 0.5),
        q.Station("z", 2, servers=q.oo),
    ]
    formula = q.Network(stations, population={1: N, 2: K}).mean_sojourn("x", 1, method)
    function = formula.compile("a", "N", "K", *{servers} - {1})
    for columns in [(0.4, [[3], [1]], [2, 5], 2), ([0.1, 0.9], 3, [4, 1], [1, 3])]:
        columns = np.broadcast_arrays(*columns)[: 3 + (servers != 1)]
        for value, *point in zip(function(*columns).flat, *(x.flat for x in columns), strict=True):
            values = dict(zip("aNKc", point, strict=False))
            assert value == close_to(float(formula.subs(values).evalf(15)))


def test_equal_and_nearly_equal_demands_need_no_limit():
    formula = q.Network([q.Station(1, a), q.Station(2, b)], population=N).mean_number(1)
    assert formula.compile(a, b, N)(1, [1, 1 + 1e-12], 1000) == pytest.approx(500, rel=1e-9)


def test_a_large_flow_equivalent_server():
    stations = [q.Station("a", 16, servers=16), q.Station("b", 1), q.Station("c", 0.999)]
    network = q.Network(stations, population=1500)
    assert float(network.flow_equivalent(keep="c").mean_number("c")) == close_to(
        float(network.mean_number("c"))
    )


def test_a_large_network_shows_itself_without_being_written_out():
    network = q.Network([q.Station(k, 1 + k / 50) for k in range(50)], population=10_000)
    assert "0.505051" in str(network.throughput())
    assert 4 <= len(network.mean_number(3).steps) <= 15
    assert float(sympy.log(network.with_population(2).normalizing_constant())) > 0


def test_what_is_too_large_is_refused_at_once():
    stations = [q.Station(k, {r: k + r + 1 for r in range(6)}) for k in range(3)]
    network = q.Network(stations, population=dict.fromkeys(range(6), 100))
    with pytest.raises(q.TooLarge, match="1,061,520,150,601 populations.*schweitzer"):
        network.throughput()
    assert float(network.utilization(2, method="schweitzer")) == pytest.approx(1, abs=0.01)
    symbolic = q.Network(
        [q.Station(x.name, x) for x in q.symbols("D:6")], population=300
    ).throughput()
    with pytest.raises(q.TooLarge, match="20,000 terms"):
        symbolic.expr  # noqa: B018
    assert symbolic.compile()(1, 1, 1, 1, 1, 1) == close_to(300 / 305)
    with pytest.raises(q.TooLarge, match="populations"):
        q.Network(stations[:1], population=dict.fromkeys(range(6), N)).throughput().compile()(100)


def test_an_iteration_that_does_not_settle_is_an_error(monkeypatch):
    monkeypatch.setattr(approximations.Linearizer, "MAX_PASSES", 2)
    network = q.Network([q.Station(1, 1), q.Station(2, 0.9)], population=17)
    with pytest.raises(q.NoConvergence, match="Linearizer iteration did not converge"):
        float(network.throughput(method="linearizer"))


@pytest.mark.parametrize("jobs, difference", [(10**5, "1e-5"), (10**8, "1e-14")])
def test_schweitzer_keeps_its_digits_between_nearly_equal_bottlenecks(jobs, difference):
    """For two stations the fixed point is the root of a quadratic."""
    other, kept, x = 1 - sympy.Rational(difference), 1 - sympy.Rational(1, jobs), sympy.Symbol("x")
    equation = x * other * (1 + kept * (jobs - x)) - (jobs - x) * (1 + kept * x)
    root = float(max(r.evalf(60) for r in sympy.roots(equation, x)))
    network = q.Network([q.Station(1, 1), q.Station(2, other)], population=N)
    assert network.mean_number(1, method="schweitzer").compile(N)(jobs) == close_to(root)


def test_linearizer_settles_between_three_nearly_equal_bottlenecks():
    network = q.Network(list(map(q.Station, "abc", [1, 0.99999, 0.99998])), population=10**5)
    exact = 42067.6958
    assert float(network.mean_number("a", method="linearizer")) == pytest.approx(exact, rel=2e-3)


def test_convolution_is_never_its_own_check(monkeypatch):
    stations = [q.Station("a", 1.01, servers=8), q.Station("b", 0.1)]
    monkeypatch.setattr(rationals, "MAX_EXACT_WORK", 200)
    assert q.Network(stations, population=50).throughput(method="mva").verify().status == "agrees"
    monkeypatch.setattr(balls, "_MAX_RECHECK_WORK", 0)
    assert q.Network(stations, population=51).throughput().verify().status == "undecided"
    monkeypatch.setattr(balls, "_MAX_RECHECK_WORK", 10_000)
    right = convolution.BuzenConvolution.throughput

    def wrong_when_large(self, r):
        return right(self, r) * (2 if self.populations.max() > 50 else 1)

    monkeypatch.setattr(convolution.BuzenConvolution, "throughput", wrong_when_large)
    formula = q.Network(stations, population=52).throughput(method="mva")
    assert formula.verify().status == "refuted"


@pytest.mark.parametrize("method", ["mva", "convolution"])
def test_a_tiny_wait_keeps_its_digits_in_doubles(method, monkeypatch):
    monkeypatch.setattr(balls, "solved_at", None)
    _, distribution = by_definition((1.0, 0.5, 1.0), (64, 64), 500)
    stations = map(q.Station, "abc", [1, 0.5, 1], [1] * 3, [64, 64, 1])
    network = q.Network(stations, population=500)
    waiting = distribution[64:] @ np.arange(len(distribution) - 64)
    assert float(network.mean_queue_length("a", method=method)) == close_to(waiting)


@pytest.mark.parametrize("kind", [{}, {"servers": 4}, {"servers": q.oo}, {"speed": [2, 1, 3]}])
def test_the_tails_of_a_large_mixed_network_are_the_sums_of_its_probabilities(kind):
    stations = [q.Station("a", {"x": 1, "y": 0.3}, **kind), q.Station("b", {"y": 1})]
    distribution = q.Network(stations, {"x": 0.25}, {"y": 31}).number("a")
    probabilities = distribution.pmf(K).compile(K)(np.arange(1, 60))
    for x in (0, 2, 33):
        assert float(distribution.sf(x)) == pytest.approx(probabilities[x:].sum(), rel=1e-7, abs=0)


def test_a_pool_with_more_servers_than_closed_jobs_is_swept_in_doubles(monkeypatch):
    """A lone closed job has the stretch of an open one that arrives at the pool by itself."""
    stations = [q.Station("pool", 1, servers=40), q.Station("think", {"y": 1}, servers=q.oo)]
    rates, alone = np.array([0.5, 30, 39]), q.kendall("M/M/40").mean_sojourn().subs(mu=1)
    function = q.Network(stations, {"x": a}, {"y": 1}).mean_sojourn("pool", "y").compile(a)
    monkeypatch.setattr(balls, "solved_at", None)
    assert function(rates) == close_to(alone.compile()(rates))

"""The worked examples of the slides on product-form networks, and other printed formulas."""

import pytest
import sympy
from sympy import Rational

import qsym as q

lam, a, b, p, Z = q.symbols("lambda a b p Z")
N = q.symbols("N", integer=True)


def exactly(formulas):
    return " ".join(str(formula.expr) for formula in formulas)


def same(formula, expr):
    return sympy.simplify(formula.expr - expr) == 0


@pytest.mark.parametrize("method", ["mva", "convolution"])
def test_the_convolution_example(method):
    stations = [q.Station(1, "5/4", 1, 2), q.Station(2, "5/3", "2/3", 3), q.Station(3, 2.5, 0.2)]
    network = q.Network(stations, population=3)

    def constants(*names):
        return exactly(network.subnetwork(names).normalizing_constant(k) for k in (1, 2, 3))

    assert constants(2) == "10/9 50/81 500/2187"
    assert constants(1, 2) == "85/36 7225/2592 1319375/559872"
    assert constants(1, 3) == "7/4 53/32 337/256"
    assert constants(1, 2, 3) == "103/36 10933/2592 2500139/559872"
    whole = 2500139
    assert [network.number(1).pmf(k).expr * whole for k in range(5)] == [
        526304,
        995760,
        704700,
        273375,
        0,
    ]
    for measure, wanted in [
        (network.throughput, [2361528, 1574352, Rational(2361528, 5)]),
        (network.utilization, [1475955, 874640, 1180764]),
        (network.mean_number, [3225285, 2623920, 1651212]),
    ]:
        assert [measure(i, method=method).expr * whole for i in (1, 2, 3)] == wanted


def test_the_mva_example():
    times, visits = [0.02, 0.2, 0.4, 0.6], [1, 0.4, 0.2, 0.1]
    network = q.Network(list(map(q.Station, "abcd", times, visits)), population=6)
    assert exactly(map(network.with_population(2).mean_number, "abcd")) == "13/93 64/93 64/93 15/31"
    assert (
        exactly(map(network.mean_sojourn, "abcd")) == "21911/892200 2542/4461 5084/4461 7401/5948"
    )
    assert network.throughput().expr == Rational(892200, 89941)
    assert all(
        value in str(network.throughput().steps) for value in ("4.16667", "6.45161", "9.91984")
    )


def test_the_flow_equivalent_example():
    routing = [[0, 0.5, 0.5, 0], [0.5, 0, 0, 0.5], [0.5, 0, 0, 0.5], [0, 0.4, 0.4, 0.2]]
    network = q.Network([q.Station(i, Rational(1, i)) for i in (1, 2, 3, 4)], None, 2, routing)
    assert exactly(map(network.visits, (1, 2, 3, 4))) == "1 1 1 5/4"
    shorted = network.subnetwork([1, 2, 3])
    assert exactly(shorted.with_population(k).throughput() for k in (1, 2)) == "6/11 66/85"
    reduced = network.flow_equivalent(keep=4)
    assert exactly(map(reduced.stations[-1].speed, (1, 2))) == "15/22 33/34"
    measures = reduced.mean_sojourn, reduced.mean_number, reduced.throughput
    assert exactly(measure(4, method="mva") for measure in measures) == "59/206 354/1397 1236/1397"


def test_an_open_network_with_feedback():
    routing = {"cpu": {"disk": p}, "disk": "cpu"}
    network = q.Network([q.Station("cpu", a), q.Station("disk", b)], lam, routing=routing)
    assert same(network.throughput("disk"), lam * p / (1 - p))
    assert same(network.mean_sojourn("cpu"), a / (1 - lam * a / (1 - p)))
    assert same(network.mean_sojourn(), a / (1 - p - lam * a) + p * b / (1 - p - lam * p * b))
    assert same(
        network.mean_number("cpu") - network.utilization("cpu"),
        network.mean_queue_length("cpu").expr,
    )
    x, y = lam * a / (1 - p), lam * p * b / (1 - p)
    assert same(network.joint_probability([2, 1]), (1 - x) * x**2 * (1 - y) * y)
    assert network.max_arrival_rate().subs(a=1, b=4, p=0.5).expr == Rational(1, 4)
    assert (p < 1) in network.throughput().conditions


def test_two_open_classes_share_a_server():
    network = q.Network([q.Station("cpu", {"x": a, "y": b})], {"x": lam, "y": p})
    assert same(network.mean_number("cpu", "x"), lam * a / (1 - lam * a - p * b))
    assert same(network.max_arrival_rate("x"), (1 - p * b) / a)
    assert same(network.max_arrival_rate(), (lam + p) / (lam * a + p * b))


def test_the_terminal_system_has_the_printed_bounds():
    network = q.Network([q.Station("users", Z, servers=q.oo), q.Station("cpu", a)], population=N)
    lower, upper = network.throughput_bounds()
    assert (lower.kind, upper.kind) == ("lower bound", "upper bound")
    assert same(lower, N / (Z + N * a))
    assert upper.expr == sympy.Min(N / (Z + a), 1 / a)


def test_a_symbolic_population():
    def closed(*demands):
        return q.Network(list(map(q.Station, range(len(demands)), demands)), population=N)

    assert same(closed(a, b).normalizing_constant(), (a ** (N + 1) - b ** (N + 1)) / (a - b))
    assert closed(a, a, a).throughput().expr == N / (a * (N + 2))
    assert closed(a, b).throughput().subs(b=a).expr == N / (a * (N + 1))
    assert same(closed(a, a).mean_number(0), N / 2)
    network = closed(a, a, b, 2, b)
    general = [network.normalizing_constant(), network.mean_number(2), network.number(0).sf(1)]
    for n in (1, 4):
        special = network.with_population(n)
        concrete = [special.normalizing_constant(), special.mean_number(2), special.number(0).sf(1)]
        for left, right in zip(general, concrete, strict=True):
            assert left.expr.subs({N: n, a: 3, b: 5}) == right.expr.subs({a: 3, b: 5})


def test_the_operational_laws():
    router = q.OperationalLaws(throughput=30000, mean_response_time=0.0002)
    assert router.solve("mean_number").expr == 6
    known = {"population": 25, "think_time": 18, "visits": 20, "service_time": 0.025}
    assert q.OperationalLaws(**known, utilization=0.3).solve("mean_response_time").expr == Rational(
        71, 3
    )
    assert q.OperationalLaws(utilization=p, throughput=lam).solve("demand").expr == p / lam
    by_elimination = q.OperationalLaws(station_queue_length=3, station_number=3.5, service_time=2)
    assert by_elimination.summary()["station_wait", "value"].expr == 12
    with pytest.raises(q.NoClosedForm, match="Give also station_queue_length|Give also"):
        router.solve("station_wait")
    with pytest.raises(q.ModelError, match="utilization would be 2"):
        q.OperationalLaws(throughput=10, demand=0.2)
    with pytest.raises(q.ModelError, match="contradict"):
        q.OperationalLaws(throughput=10, mean_response_time=2, mean_number=19)
    with pytest.raises(q.ModelError, match="Did you mean 'utilization'"):
        q.OperationalLaws(utilisation=0.5)

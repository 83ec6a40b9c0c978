"""The reference solution of networks."""

from operator import methodcaller as ask

import pytest

from qsym.reference.value import NoReference
from tests.reference.both import assert_agree, reference

MEANS = ["throughput", "utilization", "mean_number", "mean_sojourn", "mean_residence_time"]
WAITS = ["mean_queue_length", "mean_wait"]


def questions(measures, stations, classes=(None,)):
    return [ask(m, station, c) for m in measures for station in stations for c in classes]


def shop(q, unit=1, **arguments):
    stations = [
        q.Station("users", 2 * unit, servers=q.oo),
        q.Station("web", 0.2 * unit, 4, servers=2),
        q.Station("db", 0.1 * unit, 3),
    ]
    return q.Network(stations, **arguments)


@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_a_closed_network_by_visits(unit):
    assert_agree(
        lambda q: shop(q, unit, population=6),
        *questions(MEANS + WAITS, [None, "users", "web"]),
        ask("mean_response_time"),
        ask("demand", "web"),
        ask("joint_probability", [1, 2, 3]),
        ask("joint_probability", {"db": 6}),
        ask("normalizing_constant"),
        ask("normalizing_constant", 2),
        lambda n: n.number("web").variance(),
    )


def test_networks_that_are_made_from_another():
    assert_agree(
        lambda q: shop(q, population=4),
        lambda n: n.with_population(7).throughput(method="convolution"),
        lambda n: n.subnetwork(["db", "web"]).mean_number("db"),
        lambda n: n.flow_equivalent(["web", "db"]).mean_sojourn("FES"),
        lambda n: n.flow_equivalent(keep="web").utilization("FES"),
        lambda n: n.flow_equivalent(keep="web").stations[-1].speed(2),
        lambda n: n.markov_chain().transient(1, (4, 0, 0))[2, 1, 1],
    )


def test_bounds_are_the_true_value():
    network = shop(reference, population=4)
    assert network.throughput_bounds().upper == network.throughput()
    assert network.response_time_bounds("balanced").lower == network.mean_response_time()


@pytest.mark.parametrize("size", [{"arrival_rate": 0.3}, {"population": 3}])
@pytest.mark.parametrize(
    ("routing", "entry"),
    [
        ([[0, 0.5, 0.25], [0.5, 0.25, 0], [1, 0, 0]], [0.25, 0.75, 0]),
        ({"a": {"b": 0.5, 3: 0.25}, "b": 3, "3": {"a": 0.25}}, "a"),
    ],
)
def test_routing_with_a_station_that_takes_no_time(size, routing, entry):
    def model(q):
        stations = [q.Station("a", 0.5), q.Station("b", 0), q.Station(3, 1, servers=2)]
        return q.Network(stations, routing=routing, entry=entry, **size)

    assert_agree(model, *questions(MEANS + WAITS, [None, "b", 3]), ask("visits", "b"))


@pytest.mark.parametrize("entry", [None, "b", {"b": 0.5, "c": 0.5}])
def test_a_pass_where_no_job_leaves(entry):
    def model(q):
        stations = [q.Station("a", 1), q.Station("b", 2), q.Station("c", 3)]
        routing = {"a": {"b": 0.7, "c": 0.3}, "b": {"a": 0.5, "c": 0.5}, "c": "a"}
        return q.Network(stations, population=3, routing=routing, entry=entry)

    assert_agree(
        model,
        ask("throughput"),
        ask("visits", "c"),
        ask("normalizing_constant"),
        lambda n: n.flow_equivalent("c").throughput("FES"),
    )


@pytest.mark.parametrize("speed", [[1, 1.5, 1.25], lambda n: min(n, 3) / 2])
@pytest.mark.parametrize("size", [{"arrival_rate": 0.5}, {"population": 4}])
def test_speeds(speed, size):
    def model(q):
        stations = [q.Station("a", q.Erlang(2, 3)), q.Station("b", 2, servers=2, speed=speed)]
        return q.Network(stations, **size)

    last = "max_arrival_rate" if "arrival_rate" in size else "normalizing_constant"
    assert_agree(model, *questions(MEANS, ["a", "b"]), ask("mean_response_time"), ask(last))


@pytest.mark.parametrize(
    "sizes",
    [{"population": {"x": 2, "y": 3}}, {"arrival_rate": {"x": 0.2}, "population": {"y": 2}}],
)
def test_several_classes(sizes):
    def model(q):
        stations = [
            q.Station("think", {"y": 2}, servers=q.oo),
            q.Station("cpu", {"x": 0.5, "y": 0.25}, visits={"x": 2, "y": 3}, servers=2),
            q.Station("disk", 0.5, visits={"x": 1}, discipline="FCFS"),
        ]
        return q.Network(stations, **sizes)

    assert_agree(
        model,
        *questions(MEANS + WAITS, [None, "cpu", "disk"], [None, "x", "y"]),
        ask("mean_response_time", "y"),
        ask("demand", "cpu", "y"),
        ask("joint_probability", {"think": {"y": 1}, "cpu": {"x": 2, "y": 1}}),
        lambda n: (
            n.with_population({"y": 1}).normalizing_constant()
            if len(sizes) == 1
            else n.max_arrival_rate("x")
        ),
    )


@pytest.mark.parametrize("sizes", [{"arrival_rate": {"new": 0.2}}, {"population": {"new": 3}}])
def test_class_switching(sizes):
    def model(q):
        stations = [q.Station("cpu", {"new": 0.5, "again": 1}), q.Station("disk", {"new": 0.75})]
        routing = {
            ("cpu", "new"): {"disk": 0.5, ("cpu", "again"): 0.25},
            ("cpu", "again"): {("disk", "new"): 0.5},
        }
        return q.Network(stations, routing=routing, entry={"new": "cpu"}, **sizes)

    assert_agree(
        model,
        *questions(MEANS[:4] + WAITS, ["cpu"], [None, "new", "again"]),
        ask("mean_sojourn"),
        ask("visits", "cpu", "new"),
    )


def test_routing_by_class():
    def model(q):
        stations = [q.Station("a", 1), q.Station("b", 0.5)]
        routing = {"x": {"a": {"b": 0.5}}, "y": [[0, 0], [0, 0.5]]}
        return q.Network(stations, {"x": 0.1, "y": 0.2}, routing=routing)

    assert_agree(
        model,
        *questions(["mean_sojourn"], [None, "b"], [None, "x", "y"]),
        ask("max_arrival_rate"),
        ask("max_arrival_rate", "y"),
        ask("joint_probability", [1, 2]),
    )


@pytest.mark.parametrize("size", [{"arrival_rate": 1.2}, {"population": 25}])
def test_a_large_network_is_simulated(size):
    def model(q):
        return q.Network([q.Station(i, 0.3 + 0.05 * i) for i in range(6)], **size)

    assert_agree(
        model,
        *questions(MEANS + WAITS, [None, 4]),
        lambda n: n.number(2).pmf(1),
        lambda n: n.number(2).variance(),
    )
    network = model(reference)
    assert network.mean_number(0).simulated
    with pytest.raises(NoReference, match="not accurate"):
        network.joint_probability({0: 25})


def test_two_queues_in_tandem():
    stations = [reference.Station("a", 0.5), reference.Station("b", 0.8)]
    sojourn = reference.Network(stations, arrival_rate=1).mean_sojourn()
    assert not sojourn.simulated
    assert abs(sojourn.number - (1 / (2 - 1) + 1 / (1.25 - 1))) < sojourn.error + 1e-8 < 1e-6


def test_a_wait_beyond_the_cut_off_is_within_the_error():
    def model(q):
        return q.Network([q.Station(i, 0.1, servers=40) for i in range(3)], arrival_rate=1)

    assert_agree(model, ask("mean_queue_length", 0), ask("joint_probability", [50, 0, 0]))


@pytest.mark.parametrize("speed", [[0.5], [1], lambda n: 100 if n < 200 else 0.5])
def test_an_unstable_network_is_refused(speed):
    network = reference.Network([reference.Station("a", 1, speed=speed)], arrival_rate=1)
    with pytest.raises(NoReference, match="unstable"):
        network.mean_number()

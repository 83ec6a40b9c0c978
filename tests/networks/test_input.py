"""The forms that a description may take, and those that are refused."""

import numpy as np
import pytest
import sympy

import qsym as q

S = q.Station
TWO = [S("cpu", 0.1), S("disk", 0.2)]
lam, p = q.symbols("lambda p")


@pytest.mark.parametrize(
    "routing",
    [
        [[0, 0.5], [1, 0]],
        np.array([[0, 0.5], [1, 0]]),
        sympy.Matrix([[0, "1/2"], [1, 0]]),
        {"cpu": {"disk": 0.5}, "disk": "cpu"},
        {"cpu": [0, "1/2"], "disk": {"cpu": 1, "disk": 0}},
    ],
)
@pytest.mark.parametrize("entry", [None, "cpu", [1, 0], {"cpu": 1}])
def test_the_forms_of_routing(routing, entry):
    assert q.Network(TWO, 1, routing=routing, entry=entry).visits("cpu").expr == 2
    network = q.Network(
        TWO, {"x": 1, "y": 1}, routing={"x": routing, "y": {}}, entry=entry and {"x": entry}
    )
    assert [network.visits("disk", job_class).expr for job_class in "xy"] == [1, 0]


def test_thirds_as_floats_sum_to_one():
    network = q.Network([*TWO, S("net", 1)], population=1, routing=[[1 / 3] * 3] * 3)
    assert network.visits("net").expr == 1


def test_a_distribution_stands_for_its_mean():
    network = q.Network(
        [S("cpu", q.Erlang(2, 8)), S("disk", q.Exponential(2), discipline="fifo")], 1
    )
    assert network.mean_number().expr == sympy.Rational(4, 3)


def test_speed_multiplies_the_servers():
    by_speed, by_servers = (
        q.Network([station, TWO[1]], population=6).throughput().expr
        for station in (S("a", 1, servers=3, speed=[2]), S("a", 0.5, servers=3))
    )
    assert by_speed == by_servers


def test_a_class_without_jobs_sees_the_others():
    network = q.Network(TWO, population={"x": 1, "y": 0})
    assert network.throughput(job_class="y").expr == 0
    assert network.mean_sojourn("cpu", "y").expr == sympy.Rational(2, 15)
    assert network.mean_sojourn().expr == sympy.Rational(3, 10)


def test_the_summary_has_a_row_for_each_station_and_class():
    table = q.Network(
        [S("cpu", {"x": 0.1, "y": 0.2}), S("$d$", {"y": 1})], {"x": 5}, {"y": 1}
    ).summary()
    assert table["cpu, x", "utilization"].expr == sympy.Rational(1, 2)
    assert table["whole network, y", "mean_number"].expr == 1
    assert "$d$, y" in str(table)


REFUSED = {
    "sum to 1.3, above 1": lambda: q.Network(TWO, 1, routing=[[0.5, 0.8], [0, 0]]),
    "between 0 and 1": lambda: q.Network(TWO, 1, routing=[[0, -0.5], [0, 0]]),
    "no exit for jobs at station 'cpu'": lambda: q.Network(TWO, 1, routing=[[0, 1], [1, 0]]),
    "no exit for jobs at station 'disk'": lambda: q.Network(TWO, 1, routing=[[0, 0.5], [0, 1]]),
    "'disk' is unreachable": lambda: q.Network(TWO, 1, routing={"disk": "cpu"}),
    "never come back": lambda: q.Network(TWO, population=1, routing=[[0, 1], [0, 1]]),
    "in a closed network no job leaves": lambda: q.Network(
        TWO, population=1, routing=[[0, 0.5], [1, 0]]
    ),
    "Two stations are named 'cpu'": lambda: q.Network([*TWO, S("cpu", 1)], 1),
    "Did you mean 'disk'": lambda: q.Network(TWO, 1, routing={"cpu": {"dsk": 1}}),
    "Did you mean 'cpu'": lambda: q.Network(TWO, 1).mean_number("cpus"),
    "Did you mean 'web'": lambda: q.Network([S("cpu", {"webb": 1})], {"web": 0.1}),
    "Did you mean 'mva'": lambda: q.Network(TWO, 1).throughput(method="mav"),
    "each of the 2 stations": lambda: q.Network(TWO, 1, routing=[[0, 1]]),
    "entry sum to 0.9": lambda: q.Network(TWO, 1, routing={}, entry=[0.5, 0.4]),
    "Give arrival_rate": lambda: q.Network(TWO),
    "as dicts by class": lambda: q.Network(TWO, 1, 3),
    "both an arrival rate and a population": lambda: q.Network(TWO, {"x": 1}, {"x": 3}),
    "whole number": lambda: q.Network(TWO, population=2.5),
    "positive": lambda: q.Network(TWO, -1),
    "infinitely fast": lambda: q.Network([S("cpu", 0)], population=1),
    "no service time for it": lambda: q.Network(
        [S("cpu", {"x": 1}, {"x": 1, "y": 1})], None, {"x": 1, "y": 1}
    ),
    "against the visits": lambda: q.Network([S("cpu", 1, visits=3)], 0.1, routing=[[0.5]]),
    "one is open and the other closed": lambda: q.Network(
        TWO, {"x": 1}, {"y": 1}, {("cpu", "x"): {("disk", "y"): 1}}
    ),
    "differ by class.*processor sharing": lambda: S("cpu", {"x": 1, "y": 2}, discipline="FCFS"),
    "not exponential": lambda: S("cpu", q.Deterministic(1), discipline="FCFS"),
    "no product form": lambda: S("cpu", 1, discipline="SRPT"),
    "not negative": lambda: S("cpu", -1),
    "servers.*at least 1": lambda: S("cpu", 1, servers=0),
    "with 2 present must be positive": lambda: S("cpu", 1, speed=[1, 0]),
    "with 3 present must be positive": lambda: q.Network(
        [S("cpu", 1, speed=lambda n: 3 - n)], population=3
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_is_named(message):
    with pytest.raises(q.ModelError, match=message):
        REFUSED[message]()


def test_a_saturated_station_is_named_with_the_largest_stable_rate():
    network = q.Network(TWO, 12)
    assert (network.bottleneck(), network.max_arrival_rate().expr) == ("disk", 5)
    with pytest.raises(q.UnstableError, match="'disk' is saturated.*just below 5"):
        network.mean_number("cpu")
    with pytest.raises(q.UnstableError, match="'disk'.*largest stable arrival rate for it is 5"):
        q.Network(TWO, lam).mean_number("cpu").subs(lam, 5)
    with pytest.raises(q.ModelError, match="p < 1"):
        q.Network(TWO[:1], lam, routing=[[p]]).visits("cpu").subs(p, 1)


def test_what_has_no_answer_says_so():
    varying = q.Network([S("cpu", 1, speed=[2, 1]), TWO[1]], population=3)
    for message, ask in {
        "rises and levels off": lambda: varying.throughput(method="schweitzer"),
        "bounds do not hold": lambda: varying.throughput_bounds("balanced"),
        "closed network of one class": lambda: q.Network(TWO, 1).flow_equivalent(keep="cpu"),
        "depends on the values": q.Network([S("cpu", p), TWO[1]], 1).bottleneck,
    }.items():
        with pytest.raises(q.NoClosedForm, match=message):
            ask()


def test_arrival_rates_by_station_are_not_taken_for_classes():
    with pytest.raises(q.ModelError, match="names of stations.*entry"):
        q.Network(TWO, {station.name: 0.1 for station in TWO})


def test_values_that_leave_no_service_are_an_error():
    formula = q.Network([S("cpu", sympy.Symbol("x"))], population=2).throughput()
    with pytest.raises(q.ModelError, match="infinitely fast"):
        formula.subs(x=0).expr  # noqa: B018


def test_single_precision_routing_is_read_as_it_prints():
    routing = np.array([[0.1, 0.9], [1, 0]], dtype=np.float32)
    visits = q.Network(TWO, population=1, routing=routing).visits(TWO[1])
    assert visits.expr == sympy.Rational(9, 10)


@pytest.mark.parametrize("order", [1, -1])
def test_the_row_of_a_class_takes_the_place_of_the_row_for_all(order):
    rows = [(("cpu", "y"), {"disk": 0.75}), ("cpu", {"disk": 0.5})][::order]
    network = q.Network(TWO, {"x": 1, "y": 1}, routing=dict(rows))
    assert [float(network.visits("disk", job_class)) for job_class in "xy"] == [0.5, 0.75]


def test_a_number_and_its_digits_name_the_same_class():
    routing = {1: {"cpu": {"disk": 0.75}}, "2": {"cpu": {"disk": 0.5}}}
    assert float(q.Network(TWO, {1: 1, 2: 1}, routing=routing).visits("disk", 2)) == 0.5


def test_stability_is_decided_by_the_largest_load_whatever_its_sign_looks_like():
    network = q.Network([S("a", -sympy.log(p)), S("b", -2 * sympy.log(p))], 1)
    assert network.bottleneck() == "b"
    with pytest.raises(q.UnstableError, match="'b'"):
        network.mean_number("b").subs(p=0.5)


def test_the_bottleneck_of_a_class_is_where_the_open_classes_leave_least_room():
    stations = [S("a", {"x": 1, "y": 0.1}), S("b", {"x": 0.5, "y": 0.9})]
    network = q.Network(stations, {"x": 0.01, "y": 1})
    rate = network.max_arrival_rate("x").expr
    with pytest.raises(q.UnstableError, match=f"station '{network.bottleneck('x')}' is saturated"):
        q.Network(stations, {"x": rate, "y": 1}).mean_number()
    mixed = q.Network(stations, {"y": 1}, {"x": 200})
    assert float(mixed.mean_number(mixed.bottleneck("x"), "x")) > 199
    assert q.Network(stations, {"y": 1.2}, {"x": 2}).bottleneck() == "b"
    with pytest.raises(q.NoClosedForm, match="depends on the values"):
        q.Network(stations, {"x": 0.01, "y": lam}).bottleneck("x")


def test_a_symbol_may_have_the_name_of_a_measure():
    rate = sympy.Symbol("X")
    assert q.Network(TWO, rate).throughput().expr == rate


def test_a_pass_needs_a_job():
    network = q.Network(TWO, population=sympy.Symbol("M", integer=True))
    with pytest.raises(q.ModelError, match="M > 0"):
        network.mean_sojourn().subs(M=0)


def test_a_state_may_be_an_array():
    assert q.Network(TWO, population=1).joint_probability(np.array([0, 1])).expr * 3 == 2


def test_a_speed_that_falls_to_zero_carries_no_arrivals():
    assert q.Network([S("cpu", 1, speed=lambda n: 1 / n)], lam).max_arrival_rate().expr == 0


def test_results_from_an_inexact_parameter_are_approximations():
    def rough(n):
        return q.Network(TWO, population=n).throughput(method="schweitzer")

    for formula in (
        q.Network(TWO, rough(2) / 2).mean_number(),
        q.Network([S("a", rough(2)), *TWO], population=2).flow_equivalent("a").throughput(),
        q.Network([S("a", 1, speed=rough), *TWO], population=2).number("a").pmf(1),
        q.OperationalLaws(throughput=rough(2), demand=0.1).solve("utilization"),
    ):
        assert formula.kind == "approximation"

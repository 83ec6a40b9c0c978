import ciw
import numpy as np
import pytest
import sympy

import qsym as q
from qsym.queues.methods.phase_type import PhaseSolver
from tests.peers import each_case, expected

lam, mu, t = q.symbols("lambda mu t")
MEANS = [
    "mean_number",
    "mean_queue_length",
    "mean_wait",
    "mean_sojourn",
    "prob_wait",
    "prob_block",
    "throughput",
    "utilization",
    "prob_empty",
]


def by_phases(*arguments, **named):
    return PhaseSolver(q.Queue(*arguments, **named)._model)


def disguised(rate):
    """An exponential time that wanders between two phases."""
    return q.PhaseType([0.25, 0.75], [[-rate - 1, 1], [2, -rate - 2]])


@each_case("mmc")
def test_exponential_times_in_disguise_give_the_peer_values(case):
    given = {"capacity": None, "population": None} | case["input"]
    if not 0 < (given["capacity"] or given["population"] or 0) <= 12:
        return
    arrivals, service = (sympy.Rational(str(given[key])) for key in ("lam", "mu"))
    queue = by_phases(
        disguised(arrivals), disguised(service), given["c"], given["capacity"], given["population"]
    )
    for measure in set(MEANS) & case["expect"].keys():
        assert float(getattr(queue, measure)()) == expected(case, case["expect"][measure]), measure
    for n, chance in enumerate(case["expect"].get("pmf", ())):
        assert float(queue.number().pmf(n)) == expected(case, chance)


@pytest.mark.parametrize("population", [None, 6])
def test_the_conventions_are_those_of_the_markovian_queues(population):
    plain = q.Queue(q.Exponential(1), q.Exponential(2), 2, 4, population)
    phased = by_phases(disguised(1), disguised(2), 2, 4, population)
    for measure in MEANS:
        assert getattr(phased, measure)().expr == getattr(plain, measure)().expr, measure
    for law in ("wait", "sojourn", "busy_period"):
        ours, theirs = getattr(phased, law)(), getattr(plain, law)()
        assert float(ours.sf(0.5)) == pytest.approx(float(theirs.sf(0.5))), law
    ours, theirs = phased.number_at_arrivals(), plain.number_at_arrivals()
    for role, x in [("pmf", 2), ("sf", 1), ("moment", 2), ("pgf", 0.5), ("quantile", 0.9)]:
        assert getattr(ours, role)(x).expr == getattr(theirs, role)(x).expr, role


def test_endlessly_many_servers_are_not_utilised():
    assert q.kendall("E2/E2/inf/inf/2").utilization().expr == 0


def test_loss_systems_and_sharing_are_insensitive():
    load = lam / mu
    erlang_b = load**2 / 2 / (1 + load + load**2 / 2)
    found = by_phases(q.Exponential(lam), q.Erlang(3, 3 * mu), 2, 2).prob_block()
    assert sympy.cancel(found.expr - erlang_b) == 0
    shared = by_phases(q.Exponential(lam), q.Erlang(2, 2 * mu), 1, 2, discipline="PS")
    assert sympy.cancel(shared.prob_block().expr - load**2 / (1 + load + load**2)) == 0


@pytest.mark.parametrize(
    "parts",
    [
        (q.Exponential(1), q.Erlang(2, 4), 2, 5),
        (q.Exponential(1), q.HyperExponential([0.25, 0.75], [1, 3]), 2, 5, 10),
        (q.Erlang(2, 2), q.Erlang(2, 4), 1, 3, 4),
    ],
)
def test_the_laws_have_littles_means(parts):
    queue = q.Queue(*parts)
    for law, mean in (
        ("wait", "mean_wait"),
        ("sojourn", "mean_sojourn"),
        ("number", "mean_number"),
    ):
        ours, little = getattr(queue, law)().mean(), getattr(queue, mean)()
        assert ours.expr == little.expr
    atom = queue.wait().cdf(0)
    assert float(atom) == pytest.approx(1 - float(queue.prob_wait()))


def test_against_a_simulation():
    queue = q.Queue(q.Erlang(2, 4), q.HyperExponential([0.4, 0.6], [0.5, 3]), 2, 5)
    ciw.seed(3)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Gamma(2, 1 / 4)],
        service_distributions=[
            ciw.dists.MixtureDistribution(
                [ciw.dists.Exponential(0.5), ciw.dists.Exponential(3)], [0.4, 0.6]
            )
        ],
        number_of_servers=[2],
        queue_capacities=[3],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(4000)
    records = simulation.get_all_records()
    waits = np.array([r.waiting_time for r in records if r.record_type == "service"])
    assert float(queue.prob_block()) == pytest.approx(1 - len(waits) / len(records), abs=0.015)
    assert float(queue.mean_wait()) == pytest.approx(waits.mean(), rel=0.06)
    assert float(queue.wait().sf(1)) == pytest.approx((waits > 1).mean(), abs=0.02)


def test_a_long_room_comes_to_the_open_queue():
    finite = by_phases(q.Exponential(lam), q.Erlang(3, 3), 1, 150)
    assert finite.mean_wait().compile(lam)([0.1, 0.5]) == pytest.approx([2 / 27, 2 / 3], rel=1e-12)
    finite = by_phases(q.Exponential(0.5), q.Erlang(3, 3), 1, 40)
    assert float(finite.wait().cdf(1)) == pytest.approx(0.751585295573979, rel=1e-12)


def test_refusals():
    with pytest.raises(q.NoClosedForm, match="numbers for K, c"):
        q.kendall("E2/E2/c/K").mean_wait()
    with pytest.raises(q.TooLarge, match="100,000 states"):
        q.kendall("E20/E20/10/50").mean_wait()
    with pytest.raises(q.NoClosedForm, match="under"):
        q.kendall("E2/E2/2/4/LCFS").wait()

"""Laws that hold for every model, and a simulation by another program."""

import ciw
import numpy as np
import pytest

import qsym as q

M, E2, D = q.Exponential, q.Erlang(2, 2), q.Deterministic(1)
H2 = q.HyperExponential([0.4, 0.6], [0.8, 3])
QUEUES = {
    "M/M/3": q.Queue(M(2), M(1), 3),
    "M/M/inf": q.Queue(M(2), M(1), q.oo),
    "M/M/2/5": q.Queue(M(3), M(1), 2, 5),
    "M/M/2/4/6": q.Queue(M(0.3), M(1), 2, 4, 6),
    "M/E2/1": q.Queue(M(0.5), E2),
    "M/D/1": q.Queue(M(0.5), D),
    "M/D/1/3": q.Queue(M(0.8), D, capacity=3),
    "M/D/2/2": q.Queue(M(0.8), D, 2, 2),
    "M/E2/1/PS": q.Queue(M(0.5), E2, discipline="PS"),
    "M/E2/1/LCFS": q.Queue(M(0.5), E2, discipline="LCFS"),
    "M^X/M/1": q.Queue(M(0.2), M(1), batch=q.Discrete({1: 0.5, 3: 0.5})),
    "M/M^2/1": q.Queue(M(0.7), M(1), bulk=2),
    "M/M/1 with vacations": q.Queue(M(0.5), M(1), vacation=E2),
    "M/M/1 with setups": q.Queue(M(0.5), M(1), setup=M(2)),
    "D/M/1": q.Queue(D, M(2)),
    "E2/H2/1": q.Queue(E2, H2),
    "D/E2/1": q.Queue(q.Deterministic(2), E2),
    "E2/H2/2/4": q.Queue(E2, H2, 2, 4),
}
each_queue = pytest.mark.parametrize("queue", QUEUES.values(), ids=list(QUEUES))


@each_queue
def test_littles_law(queue):
    rate = float(queue.throughput())
    assert float(queue.mean_number()) == pytest.approx(rate * float(queue.mean_sojourn()))
    assert float(queue.mean_queue_length()) == pytest.approx(rate * float(queue.mean_wait()))


@each_queue
def test_the_number_is_normalised_and_has_its_mean(queue):
    law = queue.number()
    assert float(law.pgf(1)) == pytest.approx(1)
    head = [float(law.pmf(n)) for n in range(4)]
    assert min(head) >= 0 and sum(head) + float(law.sf(3)) == pytest.approx(1)
    assert float(law.mean()) == pytest.approx(float(queue.mean_number()))


def test_littles_law_for_priorities_and_networks():
    classes = q.PriorityQueue([(0.2, E2), (0.5, H2)], preemptive=True)
    assert float(classes.mean_number(1)) == pytest.approx(0.5 * float(classes.mean_sojourn(1)))
    stations = [q.Station("think", 2, servers=q.oo), q.Station("cpu", 0.3, 4, servers=2)]
    for network in (q.Network(stations, population=6), q.Network(stations, arrival_rate=1)):
        for place in (None, "think", "cpu"):
            flow = network.throughput(place) * network.mean_sojourn(place)
            assert float(network.mean_number(place)) == pytest.approx(float(flow))
    marginal = q.Network(stations, population=6).number("cpu")
    assert sum(marginal.pmf(n).expr for n in range(7)) == 1


def simulated(network, customers, warm_up=500):
    ciw.seed(1)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(customers + warm_up)
    served = simulation.get_all_records(only=["service"])
    return sorted((r for r in served if r.id_number > warm_up), key=lambda r: r.arrival_date)


def assert_within_noise(samples, exact):
    """Four standard errors of the mean, from twenty batches; and those must be small."""
    means = [np.mean(batch) for batch in np.array_split(samples, 20)]
    error = np.std(means, ddof=1) / np.sqrt(len(means))
    assert abs(np.mean(means) - float(exact)) < 4 * error < 0.25 * float(exact)


@pytest.mark.parametrize(
    ("name", "gaps", "services", "servers"),
    [
        ("M/M/3", ciw.dists.Exponential(2), ciw.dists.Exponential(1), 3),
        ("M/D/1", ciw.dists.Exponential(0.5), ciw.dists.Deterministic(1), 1),
        ("D/E2/1", ciw.dists.Deterministic(2), ciw.dists.Gamma(2, 0.5), 1),
    ],
)
def test_queues_against_simulation(name, gaps, services, servers):
    network = ciw.create_network(
        arrival_distributions=[gaps], service_distributions=[services], number_of_servers=[servers]
    )
    waits = np.array([record.waiting_time for record in simulated(network, 15_000 * servers)])
    assert_within_noise(waits, QUEUES[name].mean_wait())
    assert_within_noise(waits > 0.5, QUEUES[name].wait().sf(0.5))


def test_a_network_against_simulation():
    routing = [[0.0, 0.5], [0.4, 0.0]]
    stations = [q.Station("a", 0.5), q.Station("b", 1, servers=2)]
    exact = q.Network(stations, arrival_rate=0.8, routing=routing, entry=[1, 0])
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(0.8), None],
        service_distributions=[ciw.dists.Exponential(2), ciw.dists.Exponential(1)],
        number_of_servers=[1, 2],
        routing=routing,
    )
    records = simulated(network, 8_000)
    for node, name in enumerate("ab", 1):
        stays = [r.exit_date - r.arrival_date for r in records if r.node == node]
        assert_within_noise(stays, exact.mean_sojourn(name))

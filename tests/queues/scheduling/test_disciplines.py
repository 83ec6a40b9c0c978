import math
import random

import ciw
import numpy as np
import pytest
import sympy
from scipy.integrate import quad

import qsym as q
from tests.queues.truncated import stationary

lam, mu, u = q.symbols("lambda mu u")
TIED = {1: 0.5, 2: 0.25, 4: 0.25}


def under(discipline, service, rate=0.25, **others):
    return q.Queue(q.Exponential(rate), service, discipline=discipline, **others)


def responses(discipline, draw, jobs=20_000, rate=0.25):
    """(size, response) along a seeded path, with sizes that Ciw's classes cannot hold."""
    rng, now, present, done = random.Random(5), 0.0, [], []
    arrival = rng.expovariate(rate)
    while len(done) < jobs:
        step, served = arrival - now, []
        if present and discipline == "SRPT":
            served = [min(present, key=lambda job: job[0] - job[1])]
        elif present:
            least = min(job[1] for job in present)
            served = [job for job in present if job[1] < least + 1e-9]
            gaps = [job[1] - least for job in present if job[1] >= least + 1e-9]
            step = min([step, *(gap * len(served) for gap in gaps)])
        step = min([step, *((job[0] - job[1]) * len(served) for job in served)])
        now += step
        for job in served:
            job[1] += step / len(served)
        done += [(job[0], now - job[2]) for job in served if job[1] > job[0] - 1e-9]
        present = [job for job in present if job[1] <= job[0] - 1e-9]
        if now >= arrival - 1e-12:
            present.append([draw(rng), 0.0, now])
            arrival += rng.expovariate(rate)
    return np.array(done).T


def in_slices(discipline, jobs):
    """(size, response) in Ciw, for sizes 1 and 2, where a job comes back for each slice of service.

    Its class holds its size and the slices that it has had, and preempts those of a lower rank.
    Under FB each unit ends with a sliver, so that a job leaves only when all have had as much.
    """
    unit = [1 - 1e-6, 1e-6] if discipline == "FB" else [1]
    named = {f"{size} {had}": (size, had) for size in (1, 2) for had in range(size * len(unit))}
    length = {c: unit[had % len(unit)] for c, (_, had) in named.items()}
    rank = {c: had if discipline == "FB" else size - had - 1 for c, (size, had) in named.items()}
    goes_on = {c: f"{size} {had + 1}" for c, (size, had) in named.items()}
    goes_on = {c: after if after in named else "done" for c, after in goes_on.items()}
    classes = [*named, "done"]
    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions={
            c: [ciw.dists.Exponential(0.15) if c.endswith(" 0") else None] for c in classes
        },
        service_distributions={c: [ciw.dists.Deterministic(length.get(c, 0))] for c in classes},
        number_of_servers=[1],
        routing={c: [[float(c != "done")]] for c in classes},
        class_change_matrices=[
            {c: {d: float(d == goes_on.get(c, c)) for d in classes} for c in classes}
        ],
        priority_classes=(rank | {"done": 0}, ["resume"]),
    )
    run = ciw.Simulation(network)
    run.simulate_until_max_customers(jobs)
    paths = [job.data_records for job in run.nodes[-1].all_individuals]
    return np.array(
        [(int(p[0].customer_class[0]), p[-1].exit_date - p[0].arrival_date) for p in paths]
    ).T


@pytest.mark.parametrize(("discipline", "jobs"), [("FB", 10_000), ("SRPT", 10_000)])
def test_ties_against_ciw(discipline, jobs):
    sizes, times = in_slices(discipline, jobs)
    queue = under(discipline, q.Discrete({1: 0.5, 2: 0.5}), 0.3)
    for size in (1, 2):
        stay = float(queue.mean_sojourn(size))
        assert stay == pytest.approx(times[sizes == size].mean(), rel=0.03)


@pytest.mark.parametrize("discipline", ["FB", "SRPT"])
def test_a_density_against_a_sample_path(discipline):
    sizes, times = responses(discipline, lambda rng: rng.uniform(1, 3))
    queue = under(discipline, q.Uniform(1, 3))
    assert float(queue.mean_sojourn()) == pytest.approx(times.mean(), rel=0.03)
    assert float(queue.mean_slowdown()) == pytest.approx((times / sizes).mean(), rel=0.03)


def test_shortest_first_with_ties_is_a_priority_queue():
    classes = q.PriorityQueue([(0.25 * p, q.Deterministic(size)) for size, p in TIED.items()])
    queue = under("SJF", q.Discrete(TIED))
    assert [queue.mean_wait(size).expr for size in TIED] == [
        classes.mean_wait(i).expr for i in range(3)
    ]
    assert queue.mean_sojourn().expr == classes.mean_sojourn().expr


def test_equal_sizes_leave_no_choice():
    first_come = q.kendall("M/D/1").mean_sojourn()
    assert q.kendall("M/D/1/SPT").mean_sojourn() == first_come
    assert q.kendall("M/D/1/SRPT").mean_sojourn(size=1 / mu) == first_come


@pytest.mark.parametrize("discipline", ["LCFS", "RANDOM", "PS", "SPT"])
def test_against_ciw(discipline):
    def size(job):
        if not hasattr(job, "size"):
            job.size = random.uniform(0, 4)
        return job.size

    class Drawn(ciw.dists.Distribution):
        def sample(self, t=None, ind=None):
            return size(ind)

    ciw.seed(3)
    order = {
        "LCFS": ciw.disciplines.LIFO,
        "RANDOM": ciw.disciplines.SIRO,
        "PS": ciw.disciplines.FIFO,
    }
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(0.25)],
        service_distributions=[Drawn()],
        number_of_servers=[math.inf if discipline == "PS" else 1],
        service_disciplines=[order.get(discipline, lambda jobs, t: min(jobs, key=size))],
    )
    run = ciw.Simulation(network, node_class=ciw.PSNode if discipline == "PS" else ciw.Node)
    run.simulate_until_max_customers(6000)
    times = np.array([record.exit_date - record.arrival_date for record in run.get_all_records()])
    queue = under(discipline, q.Uniform(0, 4))
    assert float(queue.mean_sojourn()) == pytest.approx(times.mean(), rel=0.05)
    if discipline == "LCFS":
        assert float(queue.sojourn().lst(0.2)) == pytest.approx(np.exp(-times / 5).mean(), rel=0.02)


def test_preemptive_last_come_against_the_chain():
    def moves(stack):
        found = [((*stack, 2), 0.8)] * (len(stack) < 4)
        return found + ([(stack[:-1] + (1,) * (stack[-1] - 1), 2)] if stack else [])

    average = stationary((), moves)
    queue = under("LCFS-PR", q.Erlang(2, 2), 0.8, capacity=4)
    stay = average(len) / 0.8 / average(lambda stack: len(stack) < 4)
    assert float(queue.mean_sojourn(size=3)) == pytest.approx(3 * stay)
    assert under("LCFS-PR", q.Erlang(2, 2)).sojourn().mean() == sympy.Rational(4, 3)


@pytest.mark.parametrize("discipline", ["FCFS", "PS", "FB", "SPT", "SRPT"])
def test_the_attained_service_accounts_for_all_who_have_started(discipline):
    queue = under(discipline, q.Erlang(2, 1))
    density = queue.attained_service_density(u).compile(u)
    started = queue.utilization() if discipline in ("FCFS", "SPT") else queue.mean_number()
    if discipline == "SRPT":
        smaller = lambda x: 0.25 * (2 - (x * x + 2 * x + 2) * math.exp(-x))  # noqa: E731
        started = quad(lambda x: 0.25 * (1 + x) * math.exp(-x) / (1 - smaller(x)), 0, 60)[0]
    nodes, weights = np.polynomial.legendre.leggauss(60)
    assert 15 * weights @ density(15 * (nodes + 1)) == pytest.approx(float(started), rel=1e-6)


def test_the_attained_service_with_ties_verifies():
    assert under("FB", q.Discrete(TIED)).attained_service_density(u).verify()


def test_least_attained_service_gains_nothing_from_memoryless_sizes():
    response = q.kendall("M/M/1/LAS").mean_sojourn(size=u).compile(lam, mu, u)
    assert quad(lambda x: response(0.5, 1, x) * math.exp(-x), 0, 50)[0] == pytest.approx(2)


@pytest.mark.parametrize(
    ("discipline", "small", "large"),
    [("FCFS", q.oo, 1), ("SPT", q.oo, 1), ("PS", 2, 2), ("FB", 1, 2), ("SRPT", 1, 2)],
)
def test_limits(discipline, small, large):
    queue = under(discipline, q.Erlang(2, 1))
    assert [queue.mean_slowdown(size).expr for size in (0, q.oo)] == [small, large]
    assert float(queue.mean_slowdown(10**5)) == pytest.approx(large, rel=1e-3)
    assert min(float(queue.mean_slowdown(1e-6)), 1e5) == pytest.approx(min(small, 1e5), rel=1e-3)


def test_an_infinite_second_moment():
    x = q.symbols("x")
    pareto = q.Distribution.from_pdf(2 / (1 + x) ** 3, x)
    for discipline in ("FCFS", "LCFS", "SPT"):
        assert under(discipline, pareto).mean_wait().expr is q.oo
    assert under("PS", pareto).mean_sojourn().expr == sympy.Rational(4, 3)
    assert 1 < float(under("FB", pareto).mean_sojourn()) < 4 / 3


@pytest.mark.parametrize("discipline", ["FCFS", "SPT"])
def test_a_second_moment_that_may_be_infinite(discipline):
    pareto = q.Distribution.from_pdf(mu / (1 + u) ** (mu + 1), u)
    large = under(discipline, pareto).mean_slowdown(q.oo)
    assert [large.subs(mu=shape).expr for shape in (1.5, 3)] == [q.oo, 1]


@pytest.mark.parametrize("model", ["M/M/2/5/10", "M/G/1", "E2/M/1", "E2/E2/2/3", "M^X/G/1"])
def test_the_order_does_not_change_the_means(model):
    plain, shuffled = q.kendall(model), q.kendall(f"{model}/RANDOM")
    assert shuffled.mean_wait().expr == plain.mean_wait().expr
    assert "ignores sizes" in shuffled.mean_wait().steps[0].reason
    assert plain.mean_sojourn(size=u) == plain.mean_wait() + u


@pytest.mark.parametrize(
    ("model", "measure"),
    [
        ("M/M/1/PS", "wait"),
        ("M/M/1/PS", "sojourn"),
        ("M/M/1/PS", "prob_wait"),
        ("M/G/1/RANDOM", "wait"),
        ("M/M/2/LCFS", "wait"),
        ("M/M/1/SRPT", "number"),
        ("M/M/2/SPT", "mean_wait"),
        ("M/D/1/FB", "number"),
        ("E2/D/1/PS", "mean_sojourn"),
        ("M^X/M/1/PS", "mean_slowdown"),
    ],
)
def test_what_depends_on_the_discipline_is_refused(model, measure):
    with pytest.raises(q.NoClosedForm, match=f"{measure} depends.*{model.split('/')[-1]}"):
        getattr(q.kendall(model), measure)()


def test_bad_sizes():
    with pytest.raises(q.ModelError, match="non-negative"):
        q.kendall("M/M/1/FB").mean_sojourn(size=-1)
    with pytest.raises(q.ModelError, match="mean_slowdown"):
        q.kendall("M/M/1/FB").mean_sojourn(size=q.oo)
    with pytest.raises(q.UnstableError):
        under("SRPT", q.Deterministic(4)).mean_sojourn(size=1)

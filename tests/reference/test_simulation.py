"""The simulator against textbook formulas, worked examples and Ciw."""

import itertools
import math

import ciw
import numpy as np
import pytest
import sympy
from sympy.abc import t

from qsym.jit import jit
from qsym.reference.distributions import (
    Deterministic,
    Discrete,
    Distribution,
    Erlang,
    Exponential,
    HyperExponential,
    Uniform,
)
from qsym.reference.simulation.estimates import Unreliable, despite_doubt
from qsym.reference.simulation.events import BLOCKED, SERVED
from qsym.reference.simulation.queues import SimulatedPriorityQueue, SimulatedQueue
from qsym.reference.value import NoReference

M, D = Exponential, Deterministic
TWO_SIZES = Discrete({1: 0.7, 3: 0.3})  # E[S] = 1.6 and E[S²] = 3.4.
PARETO = Distribution.from_pdf(sympy.Lambda(t, 3 / t**4), low=1)
DISCIPLINES = ["FCFS", "LCFS", "RANDOM", "LCFS-PR", "PS", "FB", "SPT", "SRPT"]


def simulated(*model, customers=100_000, **options):
    return SimulatedQueue(*model, customers=customers, **options)


def agrees(value, exact, within=0.1):
    """The interval is narrow enough to mean something, and twice its width holds the truth."""
    assert value.simulated and value.error < within * exact
    assert abs(value.number - exact) <= 2 * value.error


def birth_death(births, deaths):
    weights = np.cumprod([1, *(b / d for b, d in zip(births, deaths, strict=True))])
    return weights / weights.sum()


def test_every_measure_of_mm1():
    queue = simulated(M(0.5), M(1), customers=300_000)
    agrees(queue.mean_number(), 1)
    agrees(queue.mean_queue_length(), 0.5)
    agrees(queue.mean_sojourn(), 2)
    agrees(queue.mean_sojourn(3), 4)
    agrees(queue.mean_slowdown(2), 1.5)
    agrees(queue.attained_service_density(1), 0.5 / math.e)
    for share in (queue.prob_wait, queue.prob_empty, queue.utilization, queue.throughput):
        agrees(share(), 0.5)
    sojourn = queue.sojourn()
    agrees(sojourn.moment(2), 8)
    agrees(sojourn.variance(), 4)
    agrees(sojourn.scv(), 1)
    agrees(sojourn.cdf(2), 1 - 1 / math.e)
    agrees(sojourn.lst(1), 1 / 3)
    agrees(sojourn.quantile(0.9), 2 * math.log(10))
    agrees(queue.wait().pmf(0), 0.5)
    agrees(queue.number().pgf(0.5), 2 / 3)
    agrees(queue.number_at_arrivals().pmf(2), 1 / 8)
    agrees(queue.busy_period().moment(2), 16)
    agrees(queue.idle_period().sf(2), 1 / math.e)
    assert (queue.number().quantile(0.8).number, queue.wait().quantile(0.3).number) == (2, 0)


# At λ = 0.3, the load is 0.48, that of the small jobs 0.21, and the mean residual work 0.51.
@pytest.mark.parametrize(
    "discipline, small, large",
    [
        *((name, 1 + 0.51 / 0.52, 3 + 0.51 / 0.52) for name in ("FCFS", "LCFS", "RANDOM")),
        *((name, 1 / 0.52, 3 / 0.52) for name in ("PS", "LCFS-PR")),
        ("SPT", 1 + 0.51 / 0.79, 3 + 0.51 / (0.79 * 0.52)),
        ("FB", 0.15 / 0.7**2 + 1 / 0.7, 0.51 / 0.52**2 + 3 / 0.52),
        ("SRPT", 0.15 / 0.79 + 1, 0.51 / (0.79 * 0.52) + 2 / 0.79 + 1),
    ],
)
def test_disciplines(discipline, small, large):
    queue = simulated(M(0.3), TWO_SIZES, discipline=discipline)
    agrees(queue.mean_sojourn(1), small)
    agrees(queue.mean_wait(3), large - 3)
    agrees(queue.mean_sojourn(), 0.7 * small + 0.3 * large)
    agrees(queue.mean_slowdown(), 0.7 * small + 0.1 * large)


@pytest.mark.parametrize("discipline, factor", [("FCFS", 1), ("RANDOM", 4 / 3), ("LCFS", 2)])
def test_the_order_changes_the_second_moment_of_the_wait(discipline, factor):
    queue = simulated(M(0.5), M(1), discipline=discipline, customers=400_000)
    agrees(queue.wait().moment(2), 4 * factor)


def test_a_tagged_job_does_not_disturb_the_run():
    """Jobs of size 30 would overload the server if they stayed in it."""
    agrees(simulated(M(0.5), M(1), discipline="PS").mean_sojourn(30), 60)


@pytest.mark.parametrize("discipline", DISCIPLINES[:6])
def test_servers_capacity_and_population_under_disciplines_that_ignore_sizes(discipline):
    queue = simulated(M(0.5), M(1), 2, 4, 6, discipline)
    births = [0.5 * (6 - n) for n in range(5)]
    p = birth_death(births[:4], [1, 2, 2, 2])
    agrees(queue.mean_number(), p @ range(5))
    agrees(queue.prob_block(), p[4] * births[4] / (p @ births))
    agrees(queue.utilization(), p @ [0, 0.5, 1, 1, 1])


@pytest.mark.parametrize("discipline", ["FCFS", "LCFS", "RANDOM"])
def test_patience(discipline):
    queue = simulated(M(3), M(1), 2, 5, None, discipline, patience=M(0.5))
    p = birth_death([3] * 5, [1, 2, 2.5, 3, 3.5])
    waiting, accepted = p @ [0, 0, 0, 1, 2, 3], 3 * (1 - p[5])
    agrees(queue.prob_abandon(), 0.5 * waiting / accepted)
    agrees(queue.mean_wait(), waiting / accepted)
    agrees(queue.throughput(), accepted - 0.5 * waiting)


def test_batches_vacations_and_setups():
    agrees(simulated(M(0.2), M(1), batch=D(3)).mean_number(), 3)
    agrees(simulated(M(1), M(1), batch=Discrete({0: 0.5, 1: 0.5})).mean_number(), 1)
    agrees(simulated(M(0.5), M(1), vacation=D(4)).mean_wait(), 1 + 2)
    agrees(simulated(M(0.5), M(1), setup=M(0.5)).mean_wait(), 1 + 2)


def test_a_batch_is_accepted_as_far_as_it_fits():
    queue = simulated(D(10), D(1), 1, 2, batch=D(5))
    agrees(queue.prob_block(), 0.6)
    agrees(queue.mean_wait(), 0.5)


def test_bulk_service():
    queue = simulated(M(0.75), M(1), bulk=2)  # The number is geometric with the ratio 1/2.
    agrees(queue.mean_number(), 1)
    agrees(queue.prob_wait(), 0.25)
    agrees(queue.utilization(), 0.5)


def test_rounding_does_not_break_ties():
    queue = simulated(D(0.1), D(0.3), 3, 3)
    assert queue.prob_block().number == queue.prob_wait().number == 0
    assert queue.sojourn().pmf(0.3).number == 1


def test_a_busy_period_goes_on_through_a_tie():
    queue = simulated(Discrete({0.1: 0.5, 0.3: 0.5}), D(0.1))
    agrees(queue.busy_period().mean(), 0.2)
    agrees(queue.idle_period().pmf(0.2), 1)
    assert queue.number_at_arrivals().mean().number == 0


def test_a_very_light_load_keeps_its_digits():
    assert simulated(M(1e-9), D(1e-3)).busy_period().mean().number == pytest.approx(1e-3)


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_any_two_options_keep_the_books(discipline):
    """The path and the customers are recorded apart, so Little's law tests one by the other."""
    options = {"servers": 2, "capacity": 4, "population": 3, "bulk": 2, "patience": Uniform(0, 3)}
    options |= {"batch": Discrete({0: 0.2, 2: 0.8}), "vacation": D(1), "setup": M(1)}
    for pair in [*itertools.combinations(options.items(), 2), options.items()]:
        queue = simulated(M(0.2), TWO_SIZES, discipline=discipline, customers=2_000, **dict(pair))
        jobs, path = queue.run.jobs, queue.run.path
        emptied = np.flatnonzero(path["number"] == 0)[-1]
        gone = jobs[(jobs["arrival_step"] <= emptied) & (jobs["status"] != BLOCKED)]
        stays = gone["wait"] + gone["size"] * (gone["status"] == SERVED)
        assert stays.sum() == pytest.approx(path["number"][:emptied] @ path["duration"][:emptied])
        if "bulk" not in dict(pair):
            work = gone["size"][gone["status"] == SERVED].sum()
            assert work == pytest.approx(path["busy_time"][:emptied].sum())


@pytest.mark.parametrize("preemptive, high", [(False, 0.6 / 0.7), (True, 0.3 / 0.7)])
def test_priorities(preemptive, high):
    classes = [(M(0.3), M(1)), (M(0.15), D(2))]
    queue = SimulatedPriorityQueue(classes, preemptive, customers=200_000)
    low = 0.6 / (0.7 * 0.4) + preemptive * (2 / 0.7 - 2)
    agrees(queue.mean_wait(0), high)
    agrees(queue.mean_wait(1), low)
    agrees(queue.mean_sojourn(1, 2), low + 2)
    agrees(queue.mean_number(1), 0.15 * (low + 2))
    agrees(queue.mean_queue_length(), 0.3 * high + 0.15 * low)
    agrees(queue.residual_work(), 0.6)
    agrees(queue.utilization(1), 0.3)


def test_an_overloaded_class_has_a_throughput_but_no_wait():
    queue = SimulatedPriorityQueue([(M(0.3), M(1)), (M(3), M(2))], customers=200_000)
    agrees(queue.mean_wait(0), 13 / 14)
    agrees(queue.throughput(1), 1.4)
    with pytest.raises(NoReference):
        queue.mean_wait(1)


@pytest.mark.parametrize(
    "options, theirs",
    [
        ({}, {}),
        ({"capacity": 4}, {"queue_capacities": [2]}),
        (
            {"patience": Uniform(0, 2), "discipline": "LCFS"},
            {
                "reneging_time_distributions": [ciw.dists.Uniform(0, 2)],
                "service_disciplines": [ciw.disciplines.LIFO],
            },
        ),
    ],
    ids=["G/G/2", "capacity", "patience"],
)
def test_against_ciw(options, theirs):
    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Uniform(0, 2)],
        service_distributions=[ciw.dists.Erlang(1.5, 2)],
        number_of_servers=[2],
        **theirs,
    )
    run = ciw.Simulation(network)
    run.simulate_until_max_customers(5_000, method="Arrive")
    records = sorted(run.get_all_records(["service", "renege"]), key=lambda r: r.id_number)
    means = [part.mean() for part in np.array_split([r.waiting_time for r in records], 20)]
    ours = simulated(Uniform(0, 2), Erlang(2, 1.5), 2, **options).mean_wait()
    assert abs(ours.number - np.mean(means)) < 3 * np.std(means) / math.sqrt(19) + ours.error


@pytest.mark.parametrize("load, customers", [(0.5, 10_000), (0.9, 150_000)])
def test_intervals_cover_the_truth_95_times_in_100(load, customers):
    misses = []
    for seed in range(40):
        queue = simulated(M(load), M(1), customers=customers, seed=seed)
        truths = {queue.mean_number: load / (1 - load), queue.prob_empty: 1 - load}
        for measure, truth in truths.items():
            value = despite_doubt(measure)[0]
            misses.append(abs(value.number - truth) / value.error)
    assert 0.89 <= np.mean(np.array(misses) <= 1) < 1
    assert max(misses) < 3


def test_an_event_that_was_never_seen_has_room_in_its_interval():
    queue = simulated(M(1), M(1), 9, 10)
    p = birth_death([1] * 10, [*range(1, 10), 9])
    for value, truth in (queue.prob_block(), p[10]), (queue.mean_wait(), p[9] / 9):
        assert value.number == 0 < truth < value.error < 1e-3


@pytest.mark.parametrize(
    "measure, reason",
    [
        (lambda: simulated(M(0.999), M(1)).prob_wait(), "correlation"),
        (lambda: simulated(M(1.1), M(1)).mean_wait(), "correlation"),
        (lambda: simulated(M(0.5), M(1)).mean_slowdown(), "Tiny jobs"),
        (lambda: simulated(M(0.5), M(1)).wait().quantile(1 - 1e-7), "quantile"),
        (
            lambda: simulated(M(0.5), HyperExponential([1 - 1e-7, 1e-7], [1, 1e-4])).mean_wait(),
            "rare",
        ),
        (
            lambda: simulated(M(0.3), PARETO).mean_wait(),
            "order 4",
        ),
    ],
)
def test_an_unsound_interval_is_no_reference(measure, reason):
    with pytest.raises(Unreliable, match=reason):
        measure()


def test_a_simulated_distribution_is_not_built_on():
    with pytest.raises(NoReference):
        (simulated(M(0.5), M(1), customers=2_000).wait() + M(1)).cdf(1)


def test_compiling_needs_no_place_for_a_cache():
    nowhere = (lambda x: x + 1).__code__.replace(co_filename="<nowhere>")
    assert jit()(type(agrees)(nowhere, {"__name__": __name__}))(1) == 2

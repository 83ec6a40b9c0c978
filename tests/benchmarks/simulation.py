"""Customers a second in `simulate()` and in Ciw, by processor time."""

from time import process_time

import ciw

import qsym as q


def rate(task, customers):
    """The best of three, so that compiling does not count."""

    def seconds():
        begun = process_time()
        task(customers)
        return process_time() - begun

    return customers / min(seconds() for _ in range(3))


def ours(customers):
    wait = q.Queue(q.Exponential(1.2), q.Exponential(1), 2).simulate(customers).mean_wait()
    assert abs(float(wait) - 9 / 16) < 0.02


def theirs(customers):
    ciw.seed(0)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1.2)],
        service_distributions=[ciw.dists.Exponential(1)],
        number_of_servers=[2],
    )
    ciw.Simulation(network).simulate_until_max_customers(customers)


def rows():
    own, peer = rate(ours, 1_000_000), rate(theirs, 20_000)
    figure = f"{own:,.0f} a second, {own / peer:.0f} times Ciw's {peer:,.0f}"
    yield "M/M/2 customers, with simulate() and mean_wait()", figure, "100 times", own > 100 * peer

"""What can be said of a queue that has no exact solution."""

import qsym as q

TITLE = "Bounds and approximations"

n, t, x = q.symbols("n t x")


def results():
    general, markovian = q.kendall("G/G/1"), q.kendall("M/M/1")
    yield "Kingman's upper bound", general.mean_wait_bound("kingman")
    yield "The lower bound from the increment, for M/M/1", markovian.mean_wait_bound("increment")
    yield "Jensen's lower bound, for M/G/1", q.kendall("M/G/1").mean_wait_bound("jensen")
    yield "Heavy traffic", general.mean_wait_approximation("heavy-traffic")
    yield "Allen–Cunneen for G/G/c", q.kendall("G/G/c").mean_wait_approximation("allen-cunneen")
    yield "The fluid model: draining a backlog", general.fluid().draining_time(n)
    yield "The diffusion in its steady state", general.diffusion().number().cdf(x)
    yield "The diffusion over time", general.diffusion().number(t).cdf(x)


if __name__ == "__main__":
    for title, result in results():
        print(title, result.steps, result, sep="\n", end="\n\n")

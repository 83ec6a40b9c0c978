"""What can be said of a queue that has no exact solution."""

import qsym as q

TITLE = "Bounds and approximations"

n, t, x = q.symbols("n t x")


def results():
    general, markovian = q.kendall("G/G/1"), q.kendall("M/M/1")
    yield general.mean_wait_bound("kingman")
    yield markovian.mean_wait_bound("increment")
    yield q.kendall("M/G/1").mean_wait_bound("jensen")
    yield general.mean_wait_approximation("heavy-traffic")
    yield q.kendall("G/G/c").mean_wait_approximation("allen-cunneen")
    yield general.fluid().draining_time(n)
    yield general.diffusion().number().cdf(x)
    yield general.diffusion().number(t).cdf(x)


if __name__ == "__main__":
    for result in results():
        print(result.steps, result, sep="\n\n", end="\n\n\n")

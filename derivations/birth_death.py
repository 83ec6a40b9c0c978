"""The Markovian queues, and some processes without a name, by one method."""

import sympy

import qsym as q

TITLE = "Birth–death processes"


def results():
    lam, mu, theta, t = q.symbols("lambda mu theta t")
    c, n = q.symbols("c n", integer=True)
    many = q.kendall("M/M/c")
    yield q.BirthDeath(lam, sympy.Function("mu")).prob_empty()
    yield q.kendall("M/M/1").mean_sojourn()
    yield many.mean_wait()
    yield many.sojourn().sf(t)
    yield q.kendall("M/M/1/K").mean_number()
    yield q.kendall("M/M/c/c").prob_block()
    yield q.kendall("M/M/c/c/N").prob_block()
    yield q.kendall("M/M/1/inf/N").throughput()
    patience = q.Exponential(theta)
    yield q.Queue(q.Exponential(lam), q.Exponential(mu), c, patience=patience).prob_abandon()
    yield q.BirthDeath(lambda n: lam / (n + 1), mu).number().pmf(n)
    yield q.BirthDeath(lambda n: lam + n * theta, lambda n: n * mu).number().pmf(n)
    yield many.composite_service().sf(t)


if __name__ == "__main__":
    for result in results():
        print(result.steps, end="\n\n")

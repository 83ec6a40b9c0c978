"""The Markovian queues, and some processes without a name, by one method."""

import sympy

import qsym as q

TITLE = "Birth–death processes"


def results():
    lam, mu, theta, t = q.symbols("lambda mu theta t")
    c, n = q.symbols("c n", integer=True)
    many = q.kendall("M/M/c")
    yield "M/M(n)/1: any service rates", q.BirthDeath(lam, sympy.Function("mu")).prob_empty()
    yield "Mean sojourn of M/M/1", q.kendall("M/M/1").mean_sojourn()
    yield "Mean wait of M/M/c (Erlang C)", many.mean_wait()
    yield "The sojourn in M/M/c", many.sojourn().sf(t)
    yield "Mean number in M/M/1/K", q.kendall("M/M/1/K").mean_number()
    yield "Blocking in M/M/c/c (Erlang B)", q.kendall("M/M/c/c").prob_block()
    yield "Blocking with finitely many sources (Engset)", q.kendall("M/M/c/c/N").prob_block()
    yield "The machine repair model", q.kendall("M/M/1/inf/N").throughput()
    patience = q.Exponential(theta)
    yield (
        "Abandonment (Erlang A)",
        q.Queue(q.Exponential(lam), q.Exponential(mu), c, patience=patience).prob_abandon(),
    )
    yield "Discouraged arrivals", q.BirthDeath(lambda n: lam / (n + 1), mu).number().pmf(n)
    yield (
        "Linear growth with immigration",
        q.BirthDeath(lambda n: lam + n * theta, lambda n: n * mu).number().pmf(n),
    )
    yield "The composite server of M/M/c", many.composite_service().sf(t)


if __name__ == "__main__":
    for title, result in results():
        print(title, getattr(result, "steps", ""), result, sep="\n", end="\n\n")

"""G/M/1 from its chain at arrivals, and G/G/1 by spectral factorisation."""

import qsym as q

TITLE = "G/M/1 and the Wiener–Hopf factorisation"


def results():
    s, t, a, b = q.symbols("s t a b")
    n = q.symbols("n", integer=True)
    yield "The wait in G/M/1", q.kendall("G/M/1").wait().sf(t)
    yield "Mean wait of E2/M/1", q.kendall("E2/M/1").mean_wait()
    yield "Probability of waiting in D/M/1", q.kendall("D/M/1").prob_wait()
    yield "The factorisation of M/M/1", q.kendall("M/M/1").factorization().summary()
    yield "Mean wait of E2/E2/1", q.kendall("E2/E2/1").mean_wait()
    yield "The wait in D/Ek/1", q.kendall("D/Ek/1").wait().lst(s)
    yield "Mean wait of E2/G/1", q.kendall("E2/G/1").mean_wait()
    yield (
        "The wait on a lattice of two points",
        q.Queue(q.Discrete({1: a, 2: 1 - a}), q.Discrete({1: b, 2: 1 - b})).wait().pmf(n),
    )


if __name__ == "__main__":
    for title, result in results():
        print(title, getattr(result, "steps", ""), result, sep="\n", end="\n\n")

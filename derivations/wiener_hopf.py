"""G/M/1 from its chain at arrivals, and G/G/1 by spectral factorisation."""

import qsym as q

TITLE = "G/M/1 and the Wiener–Hopf factorisation"


def results():
    s, t, a, b = q.symbols("s t a b")
    n = q.symbols("n", integer=True)
    yield q.kendall("G/M/1").wait().sf(t)
    yield q.kendall("E2/M/1").mean_wait()
    yield q.kendall("D/M/1").prob_wait()
    yield q.kendall("M/M/1").factorization().summary()
    yield q.kendall("E2/E2/1").mean_wait()
    yield q.kendall("D/Ek/1").wait().lst(s)
    yield q.kendall("E2/G/1").mean_wait()
    yield q.Queue(q.Discrete({1: a, 2: 1 - a}), q.Discrete({1: b, 2: 1 - b})).wait().pmf(n)


if __name__ == "__main__":
    for result in results():
        print(getattr(result, "steps", ""), result, sep="\n", end="\n\n")

"""From the chain at departures to the Pollaczek–Khinchine formulas and their relatives."""

import qsym as q

TITLE = "M/G/1 and its family"

lam, s, t = q.symbols("lambda s t")


def general(**extras):
    return q.Queue(q.Exponential(lam), q.General("S"), **extras)


def results():
    yield general().mean_wait()
    yield general().busy_period().moment(2)
    yield q.kendall("M/M/1").busy_period().pdf(t)
    yield q.kendall("M/D/1").wait().cdf(t)
    yield general(batch=q.General("X", discrete=True)).mean_wait()
    yield general(vacation=q.General("V")).mean_wait()
    yield general(setup=q.General("U")).mean_wait()
    yield q.kendall("M/M^k/1").mean_wait()
    yield q.kendall("M/G/1/K").prob_block()


if __name__ == "__main__":
    for result in results():
        print(result.steps, result, sep="\n", end="\n\n")

"""From the chain at departures to the Pollaczek–Khinchine formulas and their relatives."""

import qsym as q

TITLE = "M/G/1 and its family"

lam, s, t = q.symbols("lambda s t")


def general(**extras):
    return q.Queue(q.Exponential(lam), q.General("S"), **extras)


def results():
    yield "The Pollaczek–Khinchine formulas", general().mean_wait()
    yield "The second moment of the busy period", general().busy_period().moment(2)
    yield "The busy period of M/M/1", q.kendall("M/M/1").busy_period().pdf(t)
    yield "The wait in M/D/1", q.kendall("M/D/1").wait().cdf(t)
    yield "Batch arrivals", general(batch=q.General("X", discrete=True)).mean_wait()
    yield "Multiple vacations", general(vacation=q.General("V")).mean_wait()
    yield "Setup times", general(setup=q.General("U")).mean_wait()
    yield "Bulk service", q.kendall("M/M^k/1").mean_wait()
    yield "Blocking in M/G/1/K", q.kendall("M/G/1/K").prob_block()


if __name__ == "__main__":
    for title, result in results():
        print(title, getattr(result, "steps", ""), result, sep="\n", end="\n\n")

"""The classic small chains: a packet link, two computers, paging, and a repairable machine."""

import sympy

import qsym as q

TITLE = "Markov chains"

a, b, p, lam, mu, s, t = q.symbols("a b p lambda mu s t")
k = q.symbols("k", integer=True)
beta = q.symbols("beta1 beta2 beta3")


def request(cache):
    for page, probability in enumerate(beta, 1):
        yield (page, *(other for other in cache if other != page))[:2], probability


def busy_next(busy):
    """Each busy processor finishes with probability b; then a task arrives with probability a."""
    for done in range(busy + 1):
        probability = sympy.binomial(busy, done) * b**done * (1 - b) ** (busy - done)
        yield busy - done, probability * (1 - a)
        yield min(busy - done + 1, 2), probability * a


def results():
    link = q.DTMC([[0.8, 0.2], [0.1, 0.9]])
    yield "A link after four steps", link.transient(4, start=1)[1]
    yield "The same link after k steps", link.transient(k, start=1)[1]
    yield (
        "The probability of a path",
        link.path_probability([1, 1, 0, 0, 1, 0], start={0: 0.5, 1: 0.5}),
    )

    computers = q.DTMC.explore(0, busy_next)
    yield "Two processors: the probability of being idle", computers.stationary()[0]
    yield (
        "Two processors: no task ends in the fourth step",
        (
            computers.subs(a=0.5, b=0.7)
            .transient(3, 0)
            .expectation(lambda busy: sympy.Rational(3, 10) ** busy)
        ),
    )

    trap = q.DTMC([[1, 0, 0, 0], [0.5, 0, 0.5, 0], [0, 0, 0, 1], [0, 0, 0.5, 0.5]])
    yield "Classes of a reducible chain", trap.summary()
    yield "A mean return time", trap.mean_hitting_time(2, 2)
    ruin = q.DTMC.explore(1, lambda n: {n + 1: p, n - 1: 1 - p} if 0 < n < 4 else {})
    yield "The gambler's ruin", ruin.hitting_probability(1, 4)

    lru = q.DTMC.explore((1, 2), request, conditions=sympy.Eq(sum(beta), 1))
    yield (
        "The page-fault rate of LRU",
        lru.long_run_reward(lambda cache: 1 - sum(beta[page - 1] for page in cache)),
    )

    machine = q.CTMC({("up", "down"): lam, ("down", "up"): mu})
    yield "A repairable machine in the long run", machine.stationary()["up"]
    yield "A repairable machine at time t", machine.transient(t, "up")["up"]
    pair = q.CTMC({(2, 1): 2 * lam, (1, 2): mu, (1, 0): lam})
    yield "Two machines: the mean time to failure", pair.mean_absorption_time(2)
    yield "Two machines: the distribution of the time to failure", pair.hitting_time(2, 0).lst(s)
    yield "Blocking in E2/M/2/2", q.kendall("E2/M/2/2").prob_block()


if __name__ == "__main__":
    for title, result in results():
        print(title, getattr(result, "steps", ""), result, sep="\n", end="\n\n")

"""Kapitel 3b, Warteschlangen: distributions, Markov chains and birth–death queues."""

from itertools import product

import sympy

import qsym as q

from . import against, figures

lam, mu, a, b, p, x, sigma, tau, R, P = q.symbols("lambda mu a b p x sigma tau R P")
n, k, M = q.symbols("n k M", integer=True)

link = q.DTMC([[0.8, 0.2], [0.1, 0.9]])
four_states = q.DTMC([[1, 0, 0, 0], [0.5, 0, 0.5, 0], [0, 0, 0, 1], [0, 0, 0.5, 0.5]])


def two_computers(busy):
    """In a step each busy processor may finish, and then a task may arrive."""
    for *done, arrives in product((0, 1), repeat=busy + 1):
        chance = sympy.prod(b if d else 1 - b for d in done) * (a if arrives else 1 - a)
        yield min(busy - sum(done) + arrives, 2), chance


computers = q.DTMC.explore(0, two_computers)
example = computers.subs(a=0.5, b=0.7)

BETA = dict(enumerate(q.symbols("beta_1 beta_2 beta_3"), 1))
CACHES = [(1, 2), (2, 1), (1, 3), (3, 1), (2, 3), (3, 2)]
lru = q.DTMC.explore(
    (1, 2),
    lambda cache: [((page, *(c for c in cache if c != page))[:2], BETA[page]) for page in BETA],
    conditions=sympy.Eq(sum(BETA.values()), 1),
)


def matrix(chain, states):
    return sympy.Matrix([[chain.transitions.get((i, j), 0) for j in states] for i in states])


def first_step(chain, last):
    notation = {
        "k_min": 0,
        "k_max": last,
        "p_{ij}": lambda i, j: chain.transitions.get((i, j), 0),
        "h_{ij}": lambda i, j: chain.mean_hitting_time(i, j),
        "f_{ij}": lambda i, j: chain.hitting_probability(i, j),
    }
    given = [f"0 <= i <= {last}", f"0 <= j <= {last}"]
    return lambda printed: q.check(printed, chain, notation=notation, given=given)


def lru_law(printed):
    notation = {r"\beta_i": BETA, r"\pi_{i,j}": lambda i, j: lru.stationary()[i, j]}
    return q.check(printed, lru, notation=notation, given=["1 <= i <= 3", "1 <= j <= 3", "i != j"])


def page_faults(printed):
    """The set S of states is written out as two sums."""
    printed = printed.replace(r"\sum_{(i,j) \in S}", r"\sum_{i=1}^3 \sum_{j \ne i}")
    faults = lru.long_run_reward(lambda cache: sum(BETA[i] for i in BETA if i not in cache))
    return q.check(printed, faults, notation={r"\beta_i": BETA, "j_min": 1, "j_max": 3})


def row(results):
    return lambda printed: figures(printed, results())


mm1, mmm = q.kendall("M/M/1"), q.kendall("M/M/m")
finite_source = q.Queue(q.Exponential(lam), q.Exponential(mu), population=M)
ERLANG_C = {"P_Q": "P_wait"}


def refused(printed):
    queue = q.kendall("M/M/2/4")
    notation = {r"\bar{K}": 2 * queue.utilization(), r"\bar{X}": "E[S]"}
    return q.check(printed, queue.prob_block(), notation=notation)


def terminals(printed):
    stations = [q.Station("terminals", R, servers=q.oo), q.Station("cpu", P)]

    def at(jobs):
        network = q.Network(stations, population=jobs)
        return q.check(printed, network, notation={"N": jobs, r"\lambda": network.throughput()})

    return min(map(at, (2, 5)), key=bool)


def birth_death(printed):
    """Rates with no pattern, on six states."""
    births, deaths = q.symbols("b0 b1 b2 b3 b4"), q.symbols("d1 d2 d3 d4 d5")
    rates = {(i, i + 1): births[i] for i in range(5)} | {(i + 1, i): deaths[i] for i in range(5)}
    chain = q.CTMC(rates)
    notation = {r"\lambda_i": dict(enumerate(births)), r"\mu_i": dict(enumerate(deaths, 1))}
    return q.check(printed, chain, notation=notation, given="k <= 5")


def discouraged(printed):
    process = q.BirthDeath(lambda i: lam / (i + 1), mu)
    return q.check(printed, process, notation={r"\lambda_i": "lambda/(i+1)", r"\mu_i": "mu"})


def traffic(printed):
    routing = [[0, a], [b, 0]]
    stations = [q.Station("1", 1 / mu), q.Station("2", 1 / mu)]
    network = q.Network(stations, arrival_rate=lam, routing=routing, entry=[p, 1 - p])
    notation = {
        "i_min": 1,
        "i_max": 2,
        "r_j": {1: p * lam, 2: (1 - p) * lam},
        "p_{ij}": lambda i, j: routing[i - 1][j - 1],
        r"\lambda_j": lambda j: network.throughput(str(j)),
    }
    return q.check(printed, network, notation=notation, given="1 <= j <= 2")


HITTING = [(2, 3), (3, 3), (3, 2), (2, 2)]
REACHING = [(1, 0), (2, 2), (3, 3), (2, 3), (3, 2)]
absorbing = q.DTMC([[1, 0, 0], [0.7, 0, 0.3], [0, 0, 1]])

CHECKS = {
    "the named law": {
        1: against(lambda: q.Binomial(n, p).pmf(k)),
        2: against(lambda: q.Binomial(n, p).variance()),
        3: against(lambda: q.Poisson(lam).pmf(k)),
        4: against(lambda: q.Geometric(p).variance()),
        5: against(lambda: q.Uniform(a, b).variance()),
        6: against(lambda: q.Normal(mu, sigma).pdf(x)),
        27: against(lambda: q.Deterministic(tau).poisson_arrivals(lam).pmf(n)),
    },
    "the two-state chain": {
        7: row(lambda: [link.transient(t, 1)[i] for t in (1, 2, 3, 4) for i in (0, 1)]),
        8: row(lambda: link.transient(1000, 1).values()),
        9: against(lambda: link.path_probability([1, 1, 0, 0, 1, 0], start={0: 0.5, 1: 0.5})),
        10: against(
            lambda: q.DTMC([[a, 1 - a], [b, 1 - b]]).holding_time(0).pmf(k),
            notation={"p_{ii}": "a"},
            given="k >= 1",
        ),
        26: against(lambda: q.CTMC([[-lam, lam], [mu, -mu]]).stationary()[0]),
    },
    "the chain of two computers": {
        11: against(lambda: matrix(computers, range(3))),
        12: row(lambda: list(matrix(example, range(3)))),
        13: row(lambda: [example.transient(3, 0)[i] for i in range(3)]),
        14: row(
            lambda: [
                example.transient(2, 0)[0],
                example.path_probability([0, 0], start=example.transient(2, 0)),
            ]
        ),
        15: against(
            lambda: example.transient(3, 0).expectation(lambda i: sympy.Rational(3, 10) ** i)
        ),
        16: row(lambda: [example.stationary()[i] for i in range(3)]),
        (19, 21): first_step(computers, 2),
    },
    "the example chain": {
        17: row(lambda: [four_states.mean_hitting_time(*pair) for pair in HITTING]),
        18: row(lambda: [four_states.hitting_probability(*pair) for pair in REACHING]),
        20: first_step(four_states, 3),
        22: row(lambda: absorbing.limiting({0: 0.5, 2: 0.5}).values()),
    },
    "the LRU chain": {23: against(lambda: matrix(lru, CACHES)), 24: lru_law, 25: page_faults},
    "M/M/1": {
        28: against(lambda: mm1.number().pmf(n)),
        29: against(mm1.mean_number),
        30: against(lambda: mm1.number().variance()),
        31: against(mm1.mean_sojourn),
        32: against(mm1.mean_wait),
        33: against(mm1.mean_queue_length),
    },
    "M/M/2/4": {34: refused},
    "closed networks with 2 and 5 terminals": {35: terminals},
    "a birth–death chain on six states": {36: birth_death},
    "a birth–death process with discouraged arrivals": {37: discouraged},
    "M/M/1/n": {38: against(q.kendall("M/M/1/n").prob_empty)},
    "the finite-source queue": {
        39: against(lambda: finite_source, given="k <= M"),
        40: against(finite_source.prob_empty),
    },
    "M/M/m": {
        41: against(lambda: mmm, given="k <= m"),
        42: against(lambda: mmm, given="k >= m"),
        43: against(mmm.prob_empty),
        (44, 45): against(mmm.prob_wait),
        46: against(mmm.mean_queue_length, notation=ERLANG_C),
        47: against(mmm.mean_wait, notation=ERLANG_C),
        48: against(mmm.mean_sojourn, notation=ERLANG_C),
        49: against(mmm.mean_number, notation=ERLANG_C),
    },
    "M/M/m/m": {50: against(q.kendall("M/M/m/m").prob_block)},
    "an open network with feedback": {51: traffic},
}
UNCHECKED = {}

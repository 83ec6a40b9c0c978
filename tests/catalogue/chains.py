import sympy

import qsym as q
from tests.markov.chains import line, lru

a, b, lam, mu, s, t, z = q.symbols("a b lambda mu s t z")
k = q.symbols("k", integer=True)


def link():
    return q.DTMC([[1 - a, a], [b, 1 - b]])


def ruin():
    return q.DTMC({0: {0: 1}, 1: {0: 1 - a, 2: a}, 2: {1: 1 - a, 3: a}, 3: {3: 1}})


def varying():
    return q.TimeDependentDTMC(lambda n: [[1 - a / (n + 1), a / (n + 1)], [sympy.S.Half] * 2])


RESULTS = {
    "stationary, discrete": lambda: link().stationary()[1],
    "stationary, continuous": lambda: line(3, lam, mu).stationary()[1],
    "stationary, not spelled out": lambda: line(12, lam, mu).stationary()[1],
    "stationary, under a constraint": lambda: lru(2, q.symbols("beta1:4")).stationary()[1, 2],
    "reward": lambda: line(3, lam, mu).long_run_reward({1: a, 2: 2}),
    "limit from a start": lambda: ruin().limiting(1)[3],
    "some steps": lambda: link().transient(2, 0)[1],
    "many steps": lambda: link().subs(b=0.5).transient(13, 0)[1],
    "k steps": lambda: link().transient(k, 0)[1],
    "time t": lambda: line(2, lam, mu).transient(t, 0)[1],
    "mean at time t": lambda: line(2, lam, mu).transient(t, 0).expectation({0: 1, 1: 3}),
    "time-dependent": lambda: varying().transient(2, 0)[0],
    "path": lambda: link().path_probability([0, 1, 1], {0: 0.5, 1: 0.5}),
    "holding time": lambda: link().holding_time(0).mean(),
    "hitting probability": lambda: ruin().hitting_probability(1, 3),
    "absorption from a law": lambda: ruin().absorption_probabilities({1: 0.5, 3: 0.5})[3],
    "return time": lambda: line(3, lam, mu).mean_hitting_time(1, 1),
    "hitting time, not spelled out": lambda: line(12, lam, mu).mean_hitting_time(0, 11),
    "absorption time": lambda: ruin().mean_absorption_time({1: 0.5, 2: 0.5}),
    "occupation time": lambda: ruin().mean_occupation_time(1, 2),
    "passage, continuous": lambda: line(3, lam, mu).hitting_time(0, 2).lst(s),
    "passage, conditional": lambda: ruin().hitting_time(1, 3, conditional=True).pgf(z),
    "passage, second moment": lambda: line(14, 2, 1).hitting_time(0, 13).moment(2),
    "phases: blocking": lambda: q.kendall("E2/M/2/2").prob_block(),
    "phases: number": lambda: q.kendall("E2/M/2/2").number().pmf(k),
    "phases: wait": lambda: q.kendall("E2/M/2/3").wait().lst(s),
}

"""Malinkovsky: the queue M/M(n)/1, whose service rate depends on the number present."""

import qsym as q

from . import right_side

lam, mu, x, t = q.symbols("lambda mu x t")

RATES = {1: 2, 2: 5, 3: 3}
chain = q.CTMC({(n - 1, n): 1 for n in RATES} | {(n, n - 1): rate for n, rate in RATES.items()})
process = q.BirthDeath(lam, lambda n: mu * (n + 1))
GROWING = {r"\mu(n)": "mu*(n+1)"}


def least_residual(printed):
    least = q.Minimum(*[q.Exponential(mu)] * 3)
    return q.check(right_side(printed), least.sf(x), notation={"n": 3})


def composite_server(printed):
    number = q.kendall("M/M/3").number()
    busy = [number.pmf(1), number.pmf(2), number.sf(2)]
    law = q.Mixture([p / number.sf(0) for p in busy], [q.Exponential(n * mu) for n in (1, 2, 3)])
    notation = {"s": 3, "p_n": number.pmf, "p_{>s}": number.sf(3)}
    return q.check(printed, law.cdf(x), notation=notation)


def frozen_rate(printed):
    time = q.Exponential(mu).cdf(t)
    return q.check(right_side(printed), time, notation={r"\mu(n)": mu, r"\Delta t": t})


def forward_equation(printed):
    notation = {r"\lambda": 1, r"\mu(n)": RATES, "P_n(t)": lambda n, t: chain.transient(t, 0)[n]}
    return q.check(printed, chain, notation=notation, given="1 <= n <= 2")


def stationary(printed):
    return q.check(printed, process, notation=GROWING)


def outflow(printed):
    """The rate of leaving the states n ≥ 1. The printed index m is free, so any value may do."""
    total = (lam + mu) * process.number().sf(0) + mu * process.mean_number()
    return q.check(printed, process, notation=GROWING | {"S_4": total}, given="m >= 1")


CHECKS = {
    "the least of three exponential times": {1: least_residual},
    "M/M/3": {2: composite_server},
    "the exponential law": {(4, 5): frozen_rate},
    "the transient law of a chain on four states": {(7, 8): forward_equation},
    "the birth–death process with μ(n) = (n + 1)μ": {(9, 10, 11, 12): stationary, 13: outflow},
}
UNCHECKED = {
    3: "It holds if n is frozen, and not for the time to the next departure; the text allows both.",
    6: "An interval, not a formula with a value.",
    14: "A series that is only said to converge together with another.",
    15: "A definition.",
}

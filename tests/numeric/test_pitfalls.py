"""Inputs that other tools get wrong, through `compile`, as scalars and as arrays."""

import math

import numpy as np
import pytest
import sympy

import qsym as q

lam, mu, t, a = q.symbols("lambda mu t a")
c, K, N = q.symbols("c K N", integer=True)
k = q.kendall


def multi_server():
    demands = zip("ABC", (1, 0.6, a), (16, 8, 1), strict=True)
    stations = [q.Station(name, demand, servers=m) for name, demand, m in demands]
    return q.Network([*stations, q.Station("think", 1, servers=q.oo)], population=N)


def three_stations():
    return q.Network([q.Station("A", 2), q.Station("B", 3), q.Station("C", a)], population=N)


def loss_chain():
    births, deaths = sympy.diag(lam, lam, lam), sympy.diag(mu, 2 * mu, 3 * mu)
    rates = sympy.zeros(4)
    rates[:3, 1:] += births
    rates[1:, :3] += deaths
    return q.CTMC(rates - sympy.diag(*(rates * sympy.ones(4, 1))))


ROWS = {
    "Erlang C": (lambda: k("M/M/c").prob_wait(), {lam: 190, mu: 1, c: 200}, 0.365263856562546),
    "Erlang B": (
        lambda: k("M/M/c/c").prob_block(),
        {lam: 95_000, mu: 1, c: 100_000},
        8.58713132951688e-60,
    ),
    "Erlang B, real servers": (lambda: q.erlang_b(t, a), {t: 2.5, a: 2}, 0.295419506411758),
    "service level": (
        lambda: k("M/M/c").wait().cdf(t),
        {lam: 8, mu: 1, c: 11, t: 0.25},
        (0.884290, 1e-6),
    ),
    "fewest servers": (
        lambda: k("M/M/c").wait().cdf(t).smallest(c, at_least=0.8),
        {lam: 8, mu: 1, t: 0.25},
        11,
    ),
    "M/M/1/K at 1": (lambda: k("M/M/1/K").mean_number(), {lam: 1, mu: 1, K: 10}, 5),
    "M/M/1/10 near 1": (lambda: k("M/M/1/10").mean_number(), {lam: 1 + 1e-9, mu: 1}, 5.00000001),
    "M/M/1/K overloaded": (lambda: k("M/M/1/K").mean_number(), {lam: 2, mu: 1, K: 2000}, 1999),
    "M/D/1 tail": (lambda: k("M/D/1").wait().sf(t), {lam: 0.9, mu: 1, t: 40}, 0.000235244063150905),
    "M/D/1 kink": (
        lambda: k("M/D/1").wait().cdf(t),
        {lam: 0.5, mu: 1, t: 1},
        math.sqrt(math.e) / 2,
    ),
    "atom": (lambda: k("M/M/1").wait().cdf(t), {lam: 2, mu: 3, t: 0}, 1 / 3),
    "M/E3/1": (lambda: k("M/E3/1").wait().cdf(t), {lam: 0.5, mu: 1, t: 1}, 0.751585295573979),
    "D/M/1": (lambda: k("D/M/1").prob_wait(), {lam: 0.5, mu: 1}, 0.203187869979980),
    "E20/E20/1": (
        lambda: q.Queue(q.Erlang(20, lam), q.Erlang(20, mu)).mean_wait(),
        {lam: 19.8, mu: 20},
        4.815408124231,
    ),
    "E5/H2/1": (
        lambda: q.Queue(q.Erlang(5, lam), q.HyperExponential([0.5, 0.5], [0.625, mu])).mean_wait(),
        {lam: 4.995, mu: 2.5},
        958.75462614961,
    ),
    "multi-server throughput": (
        lambda: multi_server().throughput(),
        {a: 0.05, N: 100},
        13.3333219719475,
    ),
    "multi-server number": (
        lambda: multi_server().mean_number("A"),
        {a: 0.05, N: 100},
        15.2690634998805,
    ),
    "2,000 jobs": (lambda: three_stations().throughput(), {a: 5, N: 2000}, 0.2),
    "DTMC": (
        lambda: q.DTMC([[0.9 - a, a, 0.1], [0.1, 0.6, 0.3], [0.3, 0.3, 0.4]]).stationary()[2],
        {a: 0.2},
        1 / 4,
    ),
    "CTMC": (
        lambda: q.CTMC([[-2 - a, a, 2], [5, -8, 3], [6, 4, -10]]).stationary()[0],
        {a: 1},
        68 / 105,
    ),
    "periodic": (
        lambda: q.DTMC([[0, 1, 0], [a, 0, 1 - a], [0, 1, 0]]).stationary()[2],
        {a: 0.25},
        3 / 8,
    ),
    "transient": (
        lambda: loss_chain().transient(t, 0)[0],
        {lam: 1, mu: 2, t: 1},
        0.649131459939533,
    ),
    "integers": (
        lambda: q.Formula(a**c / sympy.factorial(c)),
        {a: 18, c: 20},
        18**20 / math.factorial(20),
    ),
}


@pytest.mark.parametrize(("derive", "point", "expected"), ROWS.values(), ids=list(ROWS))
def test_value(derive, point, expected):
    value, tolerance = expected if isinstance(expected, tuple) else (expected, 1e-10)
    f, close = derive().compile(*point), pytest.approx(value, rel=tolerance, abs=0)
    assert f(*point.values()) == close
    assert list(f(*(np.full(3, x) for x in point.values()))) == [close] * 3


def test_an_unstable_queue_names_the_inequality():
    with pytest.raises(q.UnstableError, match="λ < μ"):
        k("M/M/1").mean_sojourn().compile(lam, mu)(5, 4)


def test_servers_are_not_rounded():
    with pytest.raises(q.ModelError, match="whole number"):
        k("M/M/c/c").prob_block().compile(lam, mu, c)(2, 1, 2.5)

"""A search gives the same, right answer whether the numbers come before or after the question."""

import math
import random

import numpy as np
import pytest
import sympy
from sympy import Abs, Max, Min, ceiling, exp, floor

import qsym as q
from qsym.algebra.series import NotAnalytic, limit
from tests.derivation_checks import assert_sound

lam, mu, theta, t, a, b, x = q.symbols("lambda mu theta t a b x")
c, K = q.symbols("c K", integer=True)
k, F = q.kendall, q.Formula


def routes(formula, ask, values):
    """Numbers first, `subs` afterwards, and a compiled function on arrays."""
    columns = [np.array([value, value]) for value in values.values()]
    yield lambda: float(ask(formula.subs(values)))
    yield lambda: float(ask(formula).subs(values))
    yield lambda: ask(formula).compile(*values)(*columns)[1]


def least(symbol):
    return lambda f: f.minimize(symbol)


def largest(symbol, **target):
    return lambda f: f.largest(symbol, **target)


def smallest(symbol, **target):
    return lambda f: f.smallest(symbol, **target)


def solved(symbol, target):
    return lambda f: f.solve(symbol, target)


def high_class():
    return q.PriorityQueue([(lam, q.Exponential(1)), (a, q.Exponential(1))]).mean_wait(0)


def constant_service():
    return k("M/D/1").sojourn().cdf(t)


ANSWERS = {
    "the further valley": (lambda: F(Abs(x - 1) * Abs(x - a) - x / b), least(x), {a: 50, b: 9}, 50),
    "equal valleys": (lambda: F((x - 1) ** 2 * (x - a) ** 2), least(x), {a: 7}, 1),
    "a closed end": (lambda: F((x - b) ** 2, [x <= a]), least(x), {a: 2, b: 30}, 2),
    "the better end": (lambda: F(-((x - b) ** 2), [x <= a, x >= 1]), least(x), {a: 20, b: 3}, 20),
    "a level start": (lambda: F(Max(x, a)), least(x), {a: 3.3}, 3.3),
    "a level end": (lambda: F(-Min(x, a)), least(x), {a: 3.3}, 3.3),
    "a staircase": (lambda: F(a * ceiling(x / 8) + b / x), least(x), {a: 8, b: 10**8}, 10**4),
    "whole batches": (lambda: F(a * ceiling(c / 8) + b / c), least(c), {a: 8, b: 10**6}, 1000),
    "a far peak": (lambda: F(-x * exp(-a * x)), least(x), {a: 1e-9}, 1e9),
    "past a pole": (lambda: F(1 / (x - a)), largest(x, at_least=2), {a: 3.3}, 3.8),
    "a touched peak": (lambda: F(x / (a + x**2)), smallest(x, at_least=0.1), {a: 25}, 5),
    "a large count": (lambda: F(1 / c**a), smallest(c, at_most=1e-9), {a: 1}, 10**9),
    "an atom": (constant_service, smallest(t, at_least=0.3), {lam: 0.5, mu: 3}, 1 / 3),
    "the top of an atom": (constant_service, solved(t, 0.5), {lam: 0.5, mu: 1}, 1),
    "an overloaded low class": (high_class, largest(lam, at_most=5), {a: 0.5}, 0.8),
    "D/M/1": (k("D/M/1").mean_wait, largest(lam, at_most=2), {mu: 1}, 1 / (3 * math.log(1.5))),
}

REFUSALS = {
    "no best x.*nears 2|inside its range": (
        lambda: F((x - b) ** 2, [x < a]),
        least(x),
        {a: 2, b: 30},
    ),
    "x = 3.3, where it jumps or has a pole": (lambda: F(1 / (x - a)), least(x), {a: 3.3}),
    "pole of the formula at x = 1.414": (
        lambda: F(1 / (x**2 - a)),
        smallest(x, at_least=2),
        {a: 2},
    ),
    "below x = 2 but not there": (lambda: F(floor(a * x)), largest(x, at_most=5), {a: 3}),
    "several values": (lambda: F(x * exp(-a * x)), solved(x, 0.1), {a: 1}),
    "jumps past the target at t = 1": (constant_service, solved(t, 0.3), {lam: 0.5, mu: 1}),
    "no largest": (k("M/M/1").prob_wait, largest(lam, at_most=2), {mu: 1}),
    "stays just above it": (k("M/M/1/K").prob_block, smallest(K, at_most=0.5), {lam: 2, mu: 1}),
    "still falling": (lambda: F(1 + exp(-a * c)), least(c), {a: 1}),
}


@pytest.mark.parametrize("case", ANSWERS)
def test_each_route_gives_the_answer(case):
    formula, ask, values, answer = ANSWERS[case]
    for route in routes(formula(), ask, values):
        assert route() == pytest.approx(answer, rel=1e-10)


@pytest.mark.parametrize("message", REFUSALS)
def test_each_route_refuses_and_says_why(message):
    formula, ask, values = REFUSALS[message]
    for route in routes(formula(), ask, values):
        with pytest.raises(q.ModelError, match=message):
            route()


def mean_number(load, servers, places):
    weights = np.cumprod([1, *(load / min(n, servers) for n in range(1, places + 1))])
    return weights @ np.arange(places + 1) / weights.sum()


def test_the_cheapest_servers_of_a_finite_queue_against_enumeration():
    cost = a * c + k("M/M/c/K").mean_number().subs(mu=1)
    best, fewest = cost.minimize(c), cost.smallest(c, at_most=b).compile(a, lam, K, b)
    rng = random.Random(0)
    cases = [(1, 10, 50)]
    cases += [(rng.uniform(0.2, 3), rng.uniform(1, 40), rng.randint(5, 90)) for _ in range(12)]
    swept = best.compile(a, lam, K)(*np.transpose(cases))
    for (price, load, places), found in zip(cases, swept, strict=True):
        costs = np.array([price * n + mean_number(load, n, places) for n in range(1, places + 1)])
        assert found == costs.argmin() + 1 == best.subs(a=price, lam=load, K=places).expr
        budget = 1.1 * costs.min()
        assert fewest(price, load, places, budget) == np.argmax(costs <= budget) + 1


def test_an_exact_answer_is_the_same_by_both_routes():
    hump = F(x / (a + x**2))
    assert hump.largest(x, at_least=0.25).subs(a=1).expr == 2 + sympy.sqrt(3)
    assert hump.subs(a=1).largest(x, at_least=0.25).expr == 2 + sympy.sqrt(3)


def test_an_answer_at_an_end_is_checked():
    answer = F(x / (1 + x), [x <= a]).largest(x, at_least=b)
    assert answer.expr == a
    assert_sound(answer)
    with pytest.raises(q.ModelError, match="reachable"):
        answer.subs(a=1, b=0.6)


def test_no_limit_is_guessed_at_the_branch_point_of_lamberts_function():
    """σ/(1 − σ) of D/M/1 grows without bound, where SymPy finds the limit 1."""
    sigma = -(1 - x) * sympy.LambertW(-exp(-1 / (1 - x)) / (1 - x))
    assert limit(1 / (1 - sigma), x, 0).is_infinite
    with pytest.raises(NotAnalytic):
        limit(sigma / (1 - sigma), x, 0)


def test_the_slope_of_erlang_a_in_the_service_rate():
    """The value is a difference quotient of the truncated chain, in many digits."""
    queue = q.Queue(q.Exponential(lam), q.Exponential(mu), 2, patience=q.Exponential(theta))
    slope = queue.prob_abandon().derivative(mu).subs(lam=1, mu=1, theta=0.5)
    assert float(slope) == pytest.approx(-0.16880360740823374, rel=1e-10)


def test_a_closed_form_gives_way_to_an_end_that_meets_the_target():
    time = k("M/M/1").wait().cdf(t).smallest(t, at_least=b)
    assert time.expr.has(sympy.log) and time.verify()
    assert list(time.compile(lam, mu, b)(1, 2, [0.3, 0.9])) == [0, pytest.approx(math.log(5))]


def test_a_closed_form_needs_a_proof_of_the_shape():
    assert F(x * exp(-a * x)).maximize(x).expr == 1 / a
    low = q.PriorityQueue([(lam, q.Exponential(1)), (a, q.Exponential(1))]).mean_wait(1)
    rate = low.largest(lam, at_most=b)
    assert rate.expr.has(sympy.Pow) and "def " in rate.compile().source()
    assert float(rate.subs(a=0.25, b=6)) == pytest.approx(0.5)
    assert float(F(a / (1 - x) + b / x, [x < 1]).minimize(x).subs(a=2, b=2)) == 0.5


@pytest.mark.parametrize(
    ("formula", "slope"),
    [(Max(x, 2), 1), (Abs(x - 2), 1), (floor(x), 0), (sympy.Piecewise((0, x < 2), (1, True)), 0)],
)
def test_there_is_no_derivative_at_a_kink_or_a_jump(formula, slope):
    derivative = F(formula).derivative(x)
    assert float(derivative.subs(x=2.5)) == derivative.compile()(2.5) == slope
    for route in (lambda: derivative.subs(x=2), lambda: derivative.compile()(2)):
        with pytest.raises(q.ModelError, match="bend or jump"):
            route()


def test_cases_that_join_smoothly_have_a_derivative():
    joined = F(Max(x - 2, 0) ** 2)
    assert float(joined.derivative(x).subs(x=2)) == 0
    with pytest.raises(q.ModelError, match="bend or jump"):
        joined.derivative(x, 2).subs(x=2)


def test_an_answer_very_near_an_end_or_a_fraction_has_all_its_digits():
    tiny = sympy.Rational(1, 10**35)
    rate = F(1 / (1 - x) + Abs(x), [x < 1]).largest(x, at_most=1 / tiny)
    assert float((1 - rate.evalf(60)) / tiny) == pytest.approx(1)
    for answer in (
        F(Abs(x) ** 5 + x).solve(x, 2 + 6 * tiny),
        F(x**6 / 6 + x**2 / 2 - (2 + 6 * tiny) * x).minimize(x),
    ):
        assert float((answer.evalf(60) - 1) / tiny) == pytest.approx(1)

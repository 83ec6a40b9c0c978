import math
import pickle

import numpy as np
import pytest
import sympy
from sympy import Rational, exp, factorial

import qsym as q
from qsym import BirthDeath
from tests.markov.exact_chain import ExactChain, phase_type_values

lam, mu, theta, z, s = q.symbols("lambda mu theta z s")
c, K, N, n = q.symbols("c K N n", integer=True)


def close(value):
    return pytest.approx(value, rel=1e-9, abs=1e-12)


def same(formula, expr):
    return sympy.simplify(formula.expr - expr) == 0


def test_discouraged_arrivals_give_a_poisson_law():
    number, a = BirthDeath(lambda n: lam / (n + 1), mu).number(), lam / mu
    assert same(number.pmf(n), exp(-a) * a**n / factorial(n))
    assert same(number.pgf(z), exp(a * (z - 1)))
    assert same(number.variance(), a)
    assert number.pmf(n).conditions == ()


def test_linear_growth_with_immigration_gives_a_negative_binomial_law():
    number = BirthDeath(lambda n: lam + n * theta, lambda n: n * mu).number()
    r, x = lam / theta, theta / mu
    textbook = sympy.rf(r, n) / factorial(n) * x**n * (1 - x) ** r
    assert q.check(textbook, number.pmf(n)).status == "proved"
    assert same(number.mean(), lam / (mu - theta))
    assert number.mean().conditions == (theta < mu,)
    with pytest.raises(q.UnstableError, match="θ < μ"):
        number.mean().subs({lam: 1, theta: 2, mu: 2})


RATES = {
    "squared discouragement": (lambda n: 3 / (n + 1) ** 2, lambda n: 1, None, 1),
    "vanishing births": (lambda n: max(0, 5 - 2 * n), lambda n: 2, None, 1),
    "plain min and if": (lambda n: 2.5 if n < 5 else 0.5, lambda n: min(n, 3), None, 3),
    "one special state": (lambda n: 4 if n == 2 else 1, lambda n: 2, None, 1),
    "saturating service": (lambda n: 1, lambda n: 3 * n / (n + 1), None, 1),
    "square root": (lambda n: 2, lambda n: n**0.5, None, 1),
    "NumPy": (lambda n: np.exp(-n / 4), lambda n: np.minimum(n, 2), None, 2),
    "parity": (lambda n: 1, lambda n: 2 + n % 2, 9, 1),
    "tabulated": (lambda n: math.exp(-n / 5), lambda n: math.sqrt(n), 14, 1),
    "late start": (lambda n: 1, lambda n: 0 if n < 3 else 2, None, 1),
}


@pytest.mark.parametrize(("birth", "death", "capacity", "servers"), RATES.values(), ids=RATES)
def test_any_rates_agree_with_the_chain(birth, death, capacity, servers):
    process = BirthDeath(birth, death, capacity)
    chain = ExactChain(birth, death, capacity or 120, servers)
    assert {m: float(getattr(process, m)()) for m in chain.measures()} == close(chain.measures())
    number, found = process.number(), process.number_at_arrivals()
    assert [float(number.pmf(i)) for i in (0, 2, 6)] == close(chain.p[[0, 2, 6]])
    assert float(number.sf(2)) == close(chain.p[3:].sum())
    assert float(number.pgf(0.5)) == close(chain.p @ 0.5**chain.states)
    assert float(found.cdf(2)) == close(chain.found[:3].sum())


def test_symbolic_breakpoints_compile_and_state_their_order():
    process = BirthDeath(lambda n: lam if n < K else lam / 2, lambda n: mu * min(n, c))
    mean = process.mean_number()
    chain = ExactChain(lambda n: 3 if n < 5 else 1.5, lambda n: min(n, 2), 150)
    assert mean.compile(lam, mu, c, K)(3, 1, 2, 5) == close(chain.measures()["mean_number"])
    with pytest.raises(q.ModelError, match="order"):
        mean.subs({c: 5, K: 2})


def test_lists_of_rates():
    births, deaths = np.arange(40, 0, -1), np.arange(1, 41)
    assert BirthDeath(births, deaths).mean_number().expr == 20
    assert BirthDeath([1, 2], [0, 1, 2]).mean_number().expr == 1
    assert same(
        BirthDeath([lam, theta], [mu, mu]).prob_empty(), 1 / (1 + lam / mu + lam * theta / mu**2)
    )
    assert BirthDeath([1, 1, 1], [2, 2], capacity=2).prob_block().expr == Rational(1, 7)
    with pytest.raises(q.ModelError, match="capacity=2"):
        BirthDeath([1, 1], [2, 2]).prob_block()
    scaled = BirthDeath([lam * k for k in range(12, 0, -1)], list(range(1, 13))).mean_number()
    assert scaled.compile()([1, 3]) == close([6, 9])


def test_an_undefined_rate_gives_the_product_and_the_ergodicity_series():
    rate, k, i = sympy.Function("mu"), *sympy.symbols("k i", integer=True, nonnegative=True)
    empty = BirthDeath(lam, rate).prob_empty()
    series = sympy.Sum(lam**k * sympy.Product(1 / rate(i + 1), (i, 0, k - 1)), (k, 0, q.oo))
    assert empty.expr == 1 / series
    assert [condition.lhs.dummy_eq(series) for condition in empty.conditions] == [True]
    assert empty.verify().status == "proved"


def test_a_tail_that_falls_as_a_power():
    assert BirthDeath(lambda n: n + 1, lambda n: n + 4).mean_number().expr == Rational(1, 2)
    heavy = BirthDeath(lambda n: n + 1, lambda n: n + 2)
    assert (heavy.prob_empty().expr, heavy.mean_number().expr) == (Rational(1, 2), q.oo)
    border = BirthDeath(lambda n: lam * (n + 1), lambda n: mu * (n + 4)).mean_number()
    with pytest.raises(q.ModelError, match="at equality"):
        border.subs(lam=1, mu=1)
    with pytest.raises(q.UnstableError):
        border.subs(lam=2, mu=1)
    with pytest.raises(q.NoClosedForm, match="typical arrival"):
        heavy.number_at_arrivals().pmf(0)
    assert heavy.summary()["mean_number", "Value"].expr == q.oo


def test_symbols_without_assumptions_get_their_conditions_once():
    x, y = sympy.symbols("x y")
    assert BirthDeath(lambda n: x / (n + 1), y).mean_number().conditions == (x > 0, y > 0)


def test_the_limited_poisson_stream_is_a_finite_queue_that_loses_nobody():
    limited = BirthDeath(lambda n: lam if n <= N else 0, mu)
    assert limited.mean_number() == q.kendall("M/M/1/K").mean_number().subs(K=N + 1)
    assert limited.prob_block().expr == 0


@pytest.mark.parametrize("capacity", [None, 4])
def test_the_busy_period_is_a_passage_time(capacity):
    busy = BirthDeath(1.5, lambda n: min(n, 2), capacity).busy_period()
    chain = ExactChain(lambda n: 1.5, lambda n: min(n, 2), capacity or 120)
    wanted = phase_type_values(*chain.busy(), 0.7, 0.4)
    for role, x in (("lst", 0.4), ("moment", 1), ("moment", 2)):
        assert float(getattr(busy, role)(x)) == close(wanted[role, x])


def test_the_equations_hold_for_the_stationary_law():
    process = BirthDeath(lambda n: 3 - n, lambda n: min(n, 2))
    assert len(process.kolmogorov_equations()) == len(process.balance_equations()) == 4
    for step in (*process.balance_equations(), *process.cut_equations()):
        gap = step.lhs - step.rhs
        calls = gap.atoms(sympy.core.function.AppliedUndef)
        assert calls and gap.xreplace({x: process.number().pmf(x.args[0]).expr for x in calls}) == 0


def test_a_process_and_its_laws_pickle_and_show_themselves():
    process = BirthDeath(lambda n: lam / (n + 1), mu, K)
    number = pickle.loads(pickle.dumps(process.number()))
    assert number.variance() == pickle.loads(pickle.dumps(process)).number().variance()
    assert "n ≤ K" in str(process)
    assert process.summary()["mean_number", "Value"] == number.mean()


@pytest.mark.parametrize(
    ("birth", "death"),
    [(1, 1), (lambda n: lam * (n + 1), mu), (lambda n: 1 + 2 * n, lambda n: n), (1, 0)]
    + [(lambda n: n + 1, lambda n: n + 1)],
)
def test_a_process_that_is_not_ergodic_is_refused(birth, death):
    with pytest.raises(q.UnstableError):
        BirthDeath(birth, death).mean_number()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-1, 2), "not -1"),
        ((lambda n: 5 - 2 * n, 2), "birth rate in state 3"),
        ((1, lambda n: 3 - n, 5), "death rate in state 4"),
        ((lambda n: n * lam, mu), "immigration"),
        ((lambda n: lam * (1 - n / theta), mu), "whole number"),
        ((lambda n: math.exp(-n), 1), "sympy.exp"),
        ((lambda n: [1, 2][n], 1, 5), "fails in state 2"),
        ((lam / (n + 1), mu), "not the state"),
        (([1, 2], [1, 2, 3, 4]), "4 death rates"),
        ((1, 1, 2.5), "2.5"),
    ],
)
def test_bad_rates_are_named(arguments, message):
    with pytest.raises(q.ModelError, match=message):
        BirthDeath(*arguments)


def test_what_has_no_method_says_why():
    with pytest.raises(q.NoClosedForm, match="arrive later"):
        BirthDeath(1, lambda n: 2 + n).wait()
    with pytest.raises(q.ModelError, match="offered"):
        BirthDeath(lambda n: 5 - 2 * n, 1, capacity=3).prob_block()


@pytest.mark.parametrize(
    ("birth", "state"), [(lambda n: 10001 - n * n, 101), (lambda n: 5 - sympy.log(n + 1), 148)]
)
def test_a_rate_that_turns_negative_far_out_is_refused(birth, state):
    with pytest.raises(q.ModelError, match=f"negative in state {state}"):
        BirthDeath(birth, lambda n: n**3)


def test_a_symbolic_capacity_must_end_before_a_rate_turns_negative():
    mean = BirthDeath(sympy.cos, 1, K).mean_number()
    assert float(mean.subs(K=1)) == 0.5
    with pytest.raises(q.ModelError, match="birth rate to be positive"):
        mean.subs(K=7)


def test_a_rate_keeps_the_conditions_of_the_formulas_in_it():
    rate = q.Formula(lam, [lam < theta])
    for birth in (rate, [rate, 1], lambda n: rate / (n + 1)):
        assert (lam < theta) in BirthDeath(birth, mu).prob_empty().conditions


def test_rates_that_are_looked_up():
    table, exceptions = [1, 2, 3], {500: 0.001}
    assert BirthDeath(1, lambda n: table[min(n, 3) - 1]).mean_number().expr == Rational(23, 22)
    with pytest.raises(q.ModelError, match="cannot be read as a formula"):
        BirthDeath(1, lambda n: exceptions.get(n, 2))


def test_births_that_dry_up_at_a_symbolic_state_or_geometrically():
    linear = BirthDeath(lambda n: max(lam - n, 0), lambda n: n).mean_number()
    assert float(linear.subs(lam=2)) == close(1)
    assert BirthDeath(lambda n: z**n, 1).prob_empty().conditions == (z < 1,)


def test_a_tail_is_verified_where_a_piece_has_one_state():
    tail = BirthDeath([1, 2, 3], [2, 2, 1]).number_at_arrivals().sf(n)
    assert [tail.subs(n=i).expr for i in range(3)] == [Rational(5, 7), Rational(3, 7), 0]
    assert tail.verify()

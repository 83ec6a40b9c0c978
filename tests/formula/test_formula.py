import itertools
import pickle

import pytest
import sympy as sp

import qsym as q
from qsym.algebra.conditions import merge, positive, stable
from qsym.algebra.names import function, name
from qsym.formula import Derivation, Equal, Formula, Solves, amend, at_argument, deferred
from tests.derivation_checks import assert_sound

lam, mu, theta, t = q.symbols("lambda mu theta t")
K = q.symbols("K", integer=True)
n = sp.Symbol("n", integer=True, nonnegative=True)


def geometric():
    """The law of the number in M/M/1, in a model that has a further parameter θ."""
    page = Derivation("A law", merge(stable(lam / mu, "lambda < mu"), positive(theta, "θ")))
    p, p0 = function("p_{#}"), name("p_0")
    rho = page.define("rho", lam / mu, "The load.", positive=True)
    cut = page.premise(lam * p(n), mu * p(n + 1), "Flow balances across each cut.")
    page.derive(p(n), p0 * rho**n, "Solve.", Solves(cut), Equal(p(0), p0))
    page.derive(p0, 1 - rho, "Normalise.", Equal(p(0) / (1 - p(1) / p(0)), 1))
    page.derive(p(n), page.tidy(p(n)), "Put in $p_0$.")
    return page


@pytest.fixture
def pmf():
    return at_argument(geometric().result(), n, K)


def bound(relation):
    page = Derivation("A bound", ())
    page.premise("W", 1 / mu, "Given.", relation=relation)
    return page.result()


def test_steps_produce_the_result_and_are_proved(pmf):
    assert sp.simplify(pmf.expr - (1 - lam / mu) * (lam / mu) ** K) == 0
    assert pmf.conditions == (lam < mu,)
    assert pmf.verify().status == "proved"
    assert pmf.verify().premises == ("Flow balances across each cut.",)
    assert_sound(pmf)


def test_a_wrong_step_is_named():
    page = geometric()
    amend(page, page.steps[3], rhs=sp.S.Half)
    verdict = page.result().verify()
    assert verdict.status == "refuted" and not verdict
    assert "Step 4" in verdict.hint


def test_deferred_steps_wait_and_must_reach_the_value():
    calls = []
    formula = deferred(name("p"), sp.S.Half, "", (), lambda: calls.append(1) or geometric())
    assert float(formula) == 0.5 and not calls
    assert formula.verify().status == "refuted"


def test_subs_by_symbol_name_or_keyword(pmf):
    ways = [
        pmf.subs({lam: 1, mu: 2, K: 2}),
        pmf.subs({"λ": 1, sp.Symbol("mu"): 2.0}).subs("K", 2),
        pmf.subs(lam=1, mu=2, K=2, theta=7),
    ]
    assert [way.expr for way in ways] == [sp.Rational(1, 8)] * 3
    assert all(way.verify() for way in ways)
    assert pickle.loads(pickle.dumps(ways[1])).steps[-1].rhs == sp.Rational(1, 8)


def test_the_load_may_be_given_in_place_of_a_rate(pmf):
    assert pmf.subs(rho=0.5, K=2).expr == pmf.subs(rho=0.5, lam=7, K=2).expr == sp.Rational(1, 8)
    with pytest.raises(q.UnstableError):
        pmf.subs(rho=1)
    with pytest.raises(q.ModelError, match="stands for λ/μ"):
        pmf.subs(rho=0.5, lam=1, mu=3)


def test_a_formula_without_steps_is_not_proved():
    assert Formula(lam / mu).verify().status == "undecided"


def test_a_pickled_formula_knows_the_same_symbols(pmf):
    assert float(pickle.loads(pickle.dumps(pmf)).subs(lam=1, mu=2, K=2, theta=7)) == 0.125


def test_a_variable_may_be_zero(pmf):
    assert float(pmf.subs(lam=1, mu=4, K=0)) == 0.75


@pytest.mark.parametrize(
    ("values", "error", "message"),
    [
        ({lam: 5, mu: 4}, q.UnstableError, "λ < μ"),
        ({lam: mu}, q.UnstableError, "λ < μ"),
        ({lam: -1}, q.ModelError, "lambda must be a positive number, not -1"),
        ({theta: -1}, q.ModelError, "theta"),
        ({K: 2.5}, q.ModelError, "whole number, not 2.5"),
        ({"muu": 1}, q.ModelError, "Did you mean 'mu'"),
        ({lam: "mu/2"}, q.ModelError, "must be a number"),
    ],
)
def test_bad_values_are_named(pmf, values, error, message):
    with pytest.raises(error, match=message):
        pmf.subs(values)


def test_conditions_travel_through_subs(pmf):
    half_done = pmf.subs(mu=4)
    assert half_done.conditions == (lam < 4,)
    with pytest.raises(q.UnstableError, match="λ < μ"):
        half_done.subs(lam=5)


def test_a_number_needs_every_value(pmf):
    with pytest.raises(q.ModelError, match="K, mu"):
        float(pmf.subs(lam=1))


def test_removable_singularities_have_their_limit():
    total = Formula((1 - (lam / mu) ** (K + 1)) / (1 - lam / mu))
    assert float(total.subs(lam=3, mu=3, K=10)) == 11
    assert total.subs(lam=3, mu=3, K=10).expr == 11
    assert total.subs({lam: mu}).expr == K + 1


def test_evalf_gives_every_digit_asked_for():
    value = Formula(sp.exp(t) - 1).subs(t=1e-30).evalf(50)
    assert abs(value / (sp.Rational(1, 10**30) + sp.Rational(1, 2 * 10**60)) - 1) < 1e-49


def test_arithmetic_keeps_conditions_and_proofs(pmf):
    combined = lam * (2 * pmf + 1) / pmf
    assert isinstance(combined, Formula) and combined.conditions == (lam < mu,)
    assert float(combined.subs(lam=1, mu=2, K=0)) == 4
    assert combined.verify().premises == pmf.verify().premises
    assert sp.diff(pmf, K) == pmf.expr.diff(K)


def test_comparisons(pmf):
    eighth = pmf.subs(lam=1, mu=2, K=2)
    assert eighth == 0.125 and eighth != 0.126 and 0.1 < eighth <= 0.125
    assert f"{eighth:.1%}" == "12.5%"


def test_a_bound_stays_one_only_where_it_must():
    upper, lower = bound("<="), bound(">=")
    assert (lam * upper + 1).kind == "upper bound"
    assert (1 - upper).kind == "lower bound"
    assert (upper - lower).kind == "upper bound"
    assert (upper + lower).kind == ((lam - mu) * upper).kind == "approximation"
    assert "upper bound" in str(upper.subs(mu=2))


def test_what_arithmetic_calls_a_bound_is_one():
    queue = q.Queue(q.Erlang(2, 2), q.Erlang(2, 4))
    bounds = [queue.mean_wait_bound(), queue.mean_wait_bound("increment")]
    inner = [lambda w: w, lambda w: w - 5, lambda w: w - 0.3, lambda w: 0.1 - w, lambda w: 1 / w]
    outer = [abs, lambda x: x * x, lambda x: 1 / x, lambda x: x**2, lambda x: 2**x]
    truth, kept = float(queue.mean_wait()), 0
    for limit, f, g in itertools.product(bounds, inner, outer):
        result = g(f(limit))
        side = {"upper bound": 1, "lower bound": -1, "approximation": 0}[result.kind]
        assert side * (float(result) - g(f(truth))) >= 0
        kept += abs(side)
    assert kept >= 30


def test_an_inexact_value_makes_the_result_an_approximation():
    wait, guess = q.kendall("M/M/1").mean_wait(), bound("<=").subs(mu=2)
    case = wait.subs(lam=guess, mu=3)
    results = [
        case,
        pickle.loads(pickle.dumps(case)),
        wait.subs(mu=3).solve(lam, guess),
        q.Exponential(1).cdf(guess),
    ]
    assert {result.kind for result in results} == {"approximation"}
    assert wait.subs(lam=q.Exponential(2).mean(), mu=3).kind == "exact"


def test_a_float_in_a_condition_is_the_decimal_that_it_prints_as():
    assert q.Formula(mu, [mu <= 0.3]).compile()(0.3) == 0.3


def test_a_plain_symbol_in_arithmetic_is_the_models_own():
    assert (q.kendall("M/M/1").mean_wait() * sp.Symbol("mu")).expr == lam / (mu - lam)


def test_a_table_names_what_it_lacks():
    table = q.kendall("M/M/1").summary()
    with pytest.raises(q.ModelError, match="'Value'"):
        table["mean_wait", "value"]
    with pytest.raises(q.ModelError, match="table.rows"):
        table["mean_wait"]


def test_conditions_and_numbers_are_typeset():
    written = q.to_markdown([q.kendall("M/M/1").mean_wait().conditions, 3])
    assert written == "$$\\lambda < \\mu$$\n\n$$3$$"


def test_equal_rates_inside_a_quantile():
    a, b = q.symbols("a b")
    median = (q.Exponential(a) + q.Erlang(2, b)).quantile(0.5).subs(a=2, b=2)
    assert float(median.expr) == pytest.approx(float(q.Erlang(3, 2).quantile(0.5)))


def test_a_symbol_that_has_cancelled_still_takes_a_value():
    a, b, x = q.symbols("a b x")
    assert q.Formula(1 + (a - b) * x).subs(a=2, b=2).subs(x=5).expr == 1

"""The named distributions against SciPy, at ordinary points and at the edges."""

import math
import pickle

import mpmath
import numpy as np
import pytest
import sympy
from scipy import stats

import qsym as q
from qsym import distributions

a, b, mu, p, s, t = q.symbols("a b mu p s t")
k, n = q.symbols("k n", integer=True)
LEVELS = [1e-9, 0.1, 0.45, 0.99, 1 - 2**-20]

TIMES = [
    (q.Exponential(2), stats.expon(scale=0.5)),
    (q.Erlang(3, 2), stats.gamma(3, scale=0.5)),
    (q.Erlang(400, 300), stats.gamma(400, scale=1 / 300)),
    (q.Gamma(0.3, 2), stats.gamma(0.3, scale=0.5)),
    (q.Uniform(0.5, 2), stats.uniform(0.5, 1.5)),
    (q.Normal(-1, 2), stats.norm(-1, 2)),
    (q.Coxian([1], [2, 2]), stats.gamma(2, scale=0.5)),
    (q.PhaseType([0.5, 0.5], [[-3, 1], [1, -3]]), stats.expon(scale=0.5)),
]
COUNTS = [
    (q.Bernoulli(0.3), stats.bernoulli(0.3)),
    (q.Binomial(9, 0.3), stats.binom(9, 0.3)),
    (q.Binomial(900, 0.003), stats.binom(900, 0.003)),
    (q.Poisson(2.5), stats.poisson(2.5)),
    (q.Geometric(0.3), stats.geom(0.3)),
    (q.Geometric(0.3, start=0), stats.geom(0.3, loc=-1)),
    (q.Discrete({0: 0.2, 3: 0.8}), stats.rv_discrete(values=([0, 3], [0.2, 0.8]))()),
]


def close(value):
    return pytest.approx(value, rel=1e-9, abs=1e-300)


@pytest.mark.parametrize(("dist", "peer"), TIMES + COUNTS, ids=lambda x: repr(x)[:25].split("<")[0])
def test_against_scipy(dist, peer):
    assert float(dist.mean()) == close(peer.mean())
    assert float(dist.variance()) == close(peer.var())
    assert float(dist.moment(3)) == close(peer.moment(3))
    mass = "pmf" if distributions.is_count(dist) else "pdf"
    for measure in ("cdf", "sf", mass):
        ours, theirs = getattr(dist, measure), getattr(peer, measure)
        for x in (-1, -0.5, 0.7, 1, 1.3, 3, 40):
            assert float(ours(x)) == close(theirs(x)), (measure, x)
        grid = np.arange(1, 6) * (1 if measure == "pmf" else 0.7)
        assert ours(t).compile(t)(grid) == close(theirs(grid)), measure
    assert (float(dist.cdf(q.oo)), float(dist.sf(q.oo))) == (1, 0)
    assert [float(dist.quantile(level)) for level in LEVELS] == close(peer.ppf(LEVELS))
    assert dist.quantile(p).compile(p)(LEVELS) == close(peer.ppf(LEVELS))
    assert (float(dist.quantile(0)), float(dist.quantile(1))) == peer.support()
    assert pickle.loads(pickle.dumps(dist)) == dist
    assert dist.summary()["mean", "Value"] == dist.mean()


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        (lambda: q.Exponential(1).cdf(1e-200), lambda: mpmath.mpf("1e-200")),
        (lambda: q.Erlang(3, 1).cdf(1e-70), lambda: mpmath.mpf("1e-210") / 6),
        (lambda: q.Gamma(2.5, 1).sf(470), lambda: mpmath.gammainc(2.5, 470, regularized=True)),
        (lambda: q.Poisson(1).sf(120), lambda: mpmath.gammainc(121, 0, 1, regularized=True)),
        (lambda: q.Binomial(700, 0.5).cdf(0), lambda: mpmath.mpf(2) ** -700),
        (lambda: q.Normal(0, 1).sf(30), lambda: mpmath.ncdf(-30)),
        (lambda: q.Coxian([1], [1, 2]).cdf(1e-100), lambda: mpmath.mpf("1e-200")),
        (lambda: q.Erlang(2, 1).quantile(5e-201), lambda: mpmath.mpf("1e-100")),
    ],
)
def test_far_tails_keep_their_digits(formula, value):
    assert float(formula()) == pytest.approx(float(value()), rel=1e-12, abs=0)


def test_symbolic_results_are_the_textbook_ones():
    assert q.Erlang(k, k * mu).variance().expr == 1 / (k * mu**2)
    assert q.Uniform(a, b).variance() == (b - a) ** 2 / 12
    assert q.HyperExponential([p, 1 - p], [a, b]).moment(2) == 2 * p / a**2 + 2 * (1 - p) / b**2
    assert q.Exponential(mu).moment(k) == sympy.factorial(k) / mu**k
    assert q.Gamma(a, b).moment(0.5) == sympy.gamma(a + sympy.S.Half) / sympy.gamma(a) / sympy.sqrt(
        b
    )
    assert q.Binomial(n, p).variance() == n * p * (1 - p)
    assert q.Exponential(mu).quantile(p) == -sympy.log(1 - p) / mu


def test_removable_singularities():
    assert q.Uniform(a, b).lst(0).expr == 1
    assert q.Coxian([1], [a, b]).sf(t).subs(b, a) == (1 + a * t) * sympy.exp(-a * t)
    assert float(q.Geometric(1).pmf(1)) == float(q.Binomial(3, 1).pmf(3)) == 1
    assert float(q.Binomial(3, 0).cdf(1)) == 1


def test_a_quantile_on_a_jump_is_exact():
    assert [q.Geometric(0.5).quantile(x).expr for x in (0.5, 0.75, 0.7500001)] == [1, 2, 3]
    assert q.Geometric(0.5).quantile(p).compile()([0.5, 0.75, 0.76]).tolist() == [1, 2, 3]
    gap = q.Mixture([0.5, 0.5], [q.Uniform(0, 1), q.Erlang(2, 1) + 3])
    assert (float(gap.quantile(0.5)), gap.quantile(p).compile()(0.5)) == (1, 1)
    assert float(q.Discrete({a: 0.7, b: 0.3}).quantile(0.2).subs(a=3, b=1)) == 1
    assert float(gap.cdf(gap.quantile(0.75))) == pytest.approx(0.75, rel=1e-14)


def test_a_phase_type_distribution_may_have_an_atom_at_zero():
    dist = q.PhaseType([0.25], [[-2]])
    assert (dist.pmf(0).expr, dist.cdf(0).expr) == (sympy.Rational(3, 4),) * 2
    assert (float(dist.quantile(0.5)), float(dist.pdf(0))) == (0, 0.5)


def test_a_parameter_may_have_the_name_of_a_variable():
    assert q.Exponential(s).lst(t).expr == s / (s + t)
    assert q.Exponential(t).sf(t).expr == sympy.exp(-(t**2))
    assert float(q.Binomial(n, p).pmf(1).subs(n=2, p=0.5)) == 0.5
    assert float(q.Geometric(p).quantile(0.9).subs(p=0.5)) == 4


def test_a_general_distribution_has_symbols_for_moments():
    dist = q.General("S", mean=1 / mu)
    assert float(dist.variance().subs({"E[S^2]": 3, "mu": 1})) == 2
    assert dist.lst(0).expr == 1
    assert q.General("S") == q.General("S") != dist


def test_structure_is_seen_through_the_notation():
    twins = q.Erlang(1, mu), q.Gamma(1, mu), q.HyperExponential([p, 1 - p], [mu, mu])
    assert {distributions.exponential_rate(x) for x in (*twins, 2 * q.Exponential(2 * mu))} == {mu}
    assert distributions.exponential_rate(q.Erlang(2, mu)) is None
    assert (
        not distributions.is_rational(q.Erlang(k, mu))
        and distributions.phase_type(q.Uniform(0, 1)) is None
    )


def test_thirds_as_floats_sum_to_one():
    assert float(q.HyperExponential([1 / 3] * 3, [1, 2, 4]).mean()) == pytest.approx(7 / 12)
    assert q.HyperExponential(np.full(3, 1 / 3), np.array([1, 1, 1])).mean().expr == 1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: q.Exponential(-1), "rate must be positive and finite, not -1"),
        (lambda: q.Exponential(math.nan), "rate must be a number"),
        (lambda: q.Exponential("mu"), "qsym.symbols"),
        (lambda: q.Erlang(2.5, 1), "whole number, not 2.5"),
        (lambda: q.Erlang(0, 1), "at least 1"),
        (lambda: q.HyperExponential([0.5, 0.4], [1, 2]), "sum to 0.9"),
        (lambda: q.HyperExponential([1.5, -0.5], [1, 2]), "between 0 and 1"),
        (lambda: q.HyperExponential([0.5, 0.5], [1]), "2 probabilities and 1 rates"),
        (lambda: q.HyperExponential(1, 2), "must be a list"),
        (lambda: q.Uniform(2, 1), "2 < 1"),
        (lambda: q.Deterministic(-1), "not negative"),
        (lambda: q.Discrete([1, 2]), "takes a dict"),
        (lambda: q.Discrete({}), "not be empty"),
        (lambda: q.PhaseType([1, 0], [[-1, 2], [0, -1]]), "Row 0 .* sums to 1"),
        (lambda: q.PhaseType([1, 0], [[-1, 1], [0, 0]]), "never ends from phase 0"),
        (lambda: q.PhaseType([1], [[-1, 1], [0, -1]]), "1 by 1"),
        (lambda: q.PhaseType([0.7, 0.7], [[-1, 0], [0, -1]]), "sum of the initial"),
        (lambda: q.Coxian([0.5, 0.5], [1, 2]), "2 phases need 1"),
        (lambda: q.Bernoulli(2), "between 0 and 1, not 2"),
        (lambda: q.Geometric(0), "positive"),
        (lambda: q.Normal(0, 0), "deviation must be positive"),
        (lambda: q.General(3), "needs a name"),
        (lambda: q.Distribution(), "base"),
        (lambda: q.Exponential(1).quantile(95), "between 0 and 1, not 95"),
        (lambda: q.Exponential(1).quantile(p).subs(p=2), "p ≤ 1"),
        (lambda: q.Exponential(1).moment(-1), "not negative"),
        (lambda: q.Exponential(1).pgf(0.5), "Use lst"),
        (lambda: q.Exponential(1).pmf(0), "Use pdf"),
        (lambda: q.Poisson(1).pdf(1), "Use pmf"),
        (lambda: q.Exponential(1).cdf([1, 2]), "compile"),
        (lambda: q.HyperExponential([a, b], [1, 2]).mean().subs(a=0.5, b=0.2), "sum to 1"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(q.ModelError, match=message):
        build()


@pytest.mark.parametrize(
    ("first", "second"),
    [(sympy.sqrt(2), sympy.sqrt(2)), (sympy.sqrt(2) + 1, 1 / (sympy.sqrt(2) - 1))],
)
def test_equal_irrational_rates(first, second):
    dist = q.PhaseType([1, 0], [[-first, first], [0, -second]])
    assert float(dist.sf(1)) == pytest.approx(stats.gamma(2).sf(float(first)), rel=1e-12)


def test_poisson_distribution_with_a_large_mean():
    assert q.Poisson(10**6).quantile(0.99).expr == int(stats.poisson(1e6).ppf(0.99))
    with mpmath.workdps(40):
        for count in (19_900, 20_100):
            exact = mpmath.gammainc(count + 1, 20_000, regularized=True)
            assert abs(q.Poisson(20_000).cdf(count).evalf(30) - exact) < 1e-29


def test_quantile_expressions_have_values_in_plain_sympy():
    assert float(q.Normal(1, 2).quantile(0.3).expr) == pytest.approx(stats.norm(1, 2).ppf(0.3))
    assert float(q.Geometric(1).quantile(p).expr.subs(p, sympy.S.Half)) == 1


def test_quantile_of_a_long_tail_is_a_search():
    rates = range(1, 21)
    dist = q.HyperExponential([sympy.Rational(1, 20)] * 20, rates)
    place = float(dist.quantile(0.9))
    assert sum(math.exp(-rate * place) for rate in rates) == pytest.approx(2, rel=1e-12)

"""Sums, integrals and quantiles in which a quiet stretch is not the end."""

import pytest
import sympy
from scipy import stats
from sympy import Eq, Integral, KroneckerDelta, Mod, Piecewise, Rational, Sum, exp, oo

import qsym as q

x = q.symbols("x")
n, u = sympy.Symbol("n", integer=True, nonnegative=True), sympy.Symbol("u", nonnegative=True)


def assert_value(formula, at, expected):
    assert float(formula.subs(x=at)) == pytest.approx(expected, rel=1e-10)
    assert formula.compile(x)(at) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("term", "total"),
    [
        (Piecewise((x ** (n / 100), Eq(Mod(n, 100), 0)), (0, True)), 2),
        (Piecewise((x**n, n < 700), (1, n < 710), (0, True)), 12),
        (Piecewise((x**n, n < 10**9), (0, True)), 2),
        (x**n + KroneckerDelta(n, 777), 3),
    ],
    ids=str,
)
def test_a_series_goes_on_after_negligible_terms(term, total):
    assert_value(q.Formula(Sum(term, (n, 0, oo))), 0.5, total)


def test_a_case_too_far_out_is_refused():
    with pytest.raises(q.TooLarge, match="changes its formula past term 100,000"):
        float(q.Formula(Sum(2**-n + KroneckerDelta(n, 10**9), (n, 0, oo))))


def test_the_mean_of_a_minimum_of_counts_with_long_steps():
    least = q.Minimum(300 * q.Geometric(x), q.Poisson(3) + q.Deterministic(600))
    assert_value(least.mean(), 0.5, 300 + 300 / 2 + 3 / 4)


def test_the_mean_of_a_minimum_with_two_distant_modes():
    modes = q.Mixture([0.5, 0.5], [q.Poisson(x), q.Poisson(170)])
    tails = (stats.poisson.sf(range(2000), mean) for mean in (1, 170, 180))
    expected = (next(tails) + next(tails)) / 2 @ next(tails)
    assert_value(q.Minimum(modes, q.Poisson(180)).mean(), 1, expected)


def test_an_integral_with_a_narrow_quadratic_case():
    window = Piecewise((1, (u - 5) ** 2 < Rational(1, 10**4)), (0, True))
    assert_value(q.Formula(Integral(exp(-x * u) + window, (u, 0, oo))), 1, 1.02)


@pytest.mark.parametrize(("level", "quantile"), [(0.75, 1.25), (0.8, 1.75)])
def test_a_quantile_is_the_left_end_of_a_flat_stretch(level, quantile):
    assert_value((q.Geometric(0.5) / 2 + q.Deterministic(0.25)).quantile(x), level, quantile)

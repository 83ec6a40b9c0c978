"""A user's own formula is safe too: lost digits are noticed, whatever loses them."""

import math
import os
import random

import numpy as np
import pytest
import sympy
from sympy import Integral, Piecewise, Product, Sum, binomial, exp, factorial, log, oo, sqrt

import qsym as q
from qsym.formula import value_of
from qsym.numeric import guard
from qsym.numeric.arrays import Arrays
from qsym.numeric.bounded import decimal
from tests.numeric.accuracy import assert_right, hard_points, true_value

x, y, z = q.symbols("x y z")
n = q.symbols("n", integer=True)
k = sympy.Symbol("k", integer=True, nonnegative=True)
u = sympy.Symbol("u", positive=True)
BINARY = [
    lambda a, b: a + b,
    lambda a, b: a - b,
    lambda a, b: a - b,
    lambda a, b: a * b,
    lambda a, b: a / b,
    lambda a, b: a * exp(-(b**2)),
    lambda a, b: a + sqrt(1 + b**2),
    lambda a, b: a * log(1 + b**2),
    lambda a, b: a**n - b**3,
    lambda a, b: a * x**y - b,
    lambda a, b: Piecewise((a, x < y), (b, True)),
]


def random_expression(rng, depth):
    if depth == 0:
        return rng.choice([x, x, y, y, z, sympy.S.One, sympy.Rational(1, 3)])
    return rng.choice(BINARY)(*(random_expression(rng, rng.randrange(depth)) for _ in range(2)))


@pytest.mark.parametrize("seed", range(int(os.environ.get("QSYM_EXPRESSIONS", "25"))))
def test_random_expressions(seed):
    rng = random.Random(seed)
    expr = sympy.nan
    while expr.has(sympy.nan, sympy.zoo) or sympy.count_ops(expr) < 4:
        expr = random_expression(rng, 4)
    formula = q.Formula(expr)
    assert_right(formula, *hard_points(formula, 12, seed))


OWN = {
    "Poisson term": x**n * exp(-x) / factorial(n),
    "Erlang B": x**n / factorial(n) / Sum(x**k / factorial(k), (k, 0, n)),
    "alternating sum": Sum((-x) ** k / factorial(k), (k, 0, sympy.floor(y / (1 + y) * 50))),
    "binomial sum": Sum(binomial(n, k) * x**k * (-y) ** (n - k), (k, 0, n)),
    "double sum": Sum(Sum(x**k / (1 + u), (u, 0, k)), (k, 0, n)),
    "product": Product(x / (y + k), (k, 0, n)),
    "series": Sum((x / (1 + 2 * x)) ** k / (k + y), (k, 0, oo)),
    "falling": sympy.ff(n + 3, n) * x + sympy.rf(y, n),
    "incomplete gamma": sympy.uppergamma(n, x) / sympy.gamma(n),
    "lower gamma": sympy.lowergamma(y, x) / sympy.gamma(y),
    "Bessel": exp(-x) * sympy.besseli(n, x) / x,
    "Lambert": -sympy.LambertW(-(1 + x) * exp(-1 - x)) / (1 + x),
    "error function": 1 - sympy.erf(x) + sympy.erfc(y),
    "harmonic": sympy.harmonic(n) - log(n),
    "extremes": sympy.Max(0, x - y) + sympy.Min(x, n) * abs(z - x),
    "steps": sympy.floor(x / y) + sympy.ceiling(3 * x) + sympy.Heaviside(x - y),
    "waves": exp(-x) * sympy.cos(y) - sympy.sin(x) / x,
    "complex pair": exp((sympy.I - 1) * x) + exp((-sympy.I - 1) * x),
    "no rule": sympy.zeta(2 + x) - 1,
}


@pytest.mark.parametrize("expr", OWN.values(), ids=list(OWN))
def test_sums_and_special_functions(expr):
    formula = q.Formula(expr)
    assert_right(formula, *hard_points(formula, 8), digits=20)


@pytest.fixture
def doubles_only(monkeypatch):
    def refuse(*_):
        raise AssertionError("a point was left to ball arithmetic")

    monkeypatch.setattr(guard.Guard, "_recompute", refuse)


def test_integrals_run_in_doubles(doubles_only):
    t = np.geomspace(0.01, 30, 50)
    decay = q.Formula(Integral(u * exp(-u * x), (u, 0, oo))).compile()
    assert decay(t) == pytest.approx(1 / t**2, rel=1e-12)
    kinked = q.Formula(Integral(sympy.Min(u, 1) / sqrt(u), (u, 0, x))).compile()
    assert kinked(t) == pytest.approx(
        np.where(t < 1, t**1.5 * 2 / 3, 2 * t**0.5 - 4 / 3), rel=1e-12
    )


def test_terms_that_overflow_stay_in_doubles(doubles_only):
    term = q.Formula(OWN["Poisson term"]).compile(x, n)
    assert term(500, np.arange(1, 2000)).sum() == pytest.approx(1, rel=1e-11)


def test_a_far_tail_stays_in_doubles(doubles_only):
    t = np.linspace(1, 2000, 2000)
    tail = q.Formula(x * exp(-(y - x) * z) / y).compile(x, y, z)(1, 2, t)
    assert tail[459] == pytest.approx(math.exp(-460) / 2, rel=1e-12)
    assert tail[-1] == 0


def test_digits_lost_in_scalar_arguments_are_recomputed_once(doubles_only):
    t = np.linspace(1, 9, 9)
    assert q.Formula(z / (y - x)).compile(x, y, z)(1 - 1e-12, 1, t) == pytest.approx(
        t * 1e12, rel=1e-14
    )


def test_a_float_is_the_decimal_that_it_prints_as():
    f = q.Formula(1 / (z - x - y), [x + y < z]).compile(x, y, z, invalid="nan")
    assert math.isnan(f(0.1, 0.7, 0.8))
    assert f(0.1, 0.2, 0.30000000000000004) == 2.5e16


def test_a_whole_sweep_on_a_removable_singularity():
    f = q.Formula((exp(-x * z) - exp(-y * z)) / (y - x)).compile(x, y, z)
    t = np.linspace(0.1, 10, 200)
    assert f(2, 2, t) == pytest.approx(t * np.exp(-2 * t), rel=1e-13)


def test_a_pole_is_an_error_or_nan():
    with pytest.raises(q.ModelError, match=r"no finite value at x = 1\. .* index 2"):
        q.Formula(1 / (1 - x)).compile()([0.5, 2, 1, 1, 3])
    assert np.isnan(q.Formula(1 / (1 - x)).compile(invalid="nan")([1, 1, 1, 2])).sum() == 3


def test_values_beyond_doubles():
    f = q.Formula(x**n).compile(x, n)
    assert list(f([10, 0.1, 10], [400, 400, 300])) == [math.inf, 0, pytest.approx(1e300)]
    assert q.Formula(x * y * z).compile()(1e-200, 1e-200, 1e300) == pytest.approx(1e-100, abs=0)


@pytest.mark.parametrize("shape", [(300_000,), (600, 500)])
def test_single_bad_points_in_a_long_sweep(shape):
    load = np.random.default_rng(1).uniform(0.1, 0.9, shape)
    load.flat[[7, 140_000, 299_999]] = 1 - 1e-12, 1.5, math.nan
    got = q.Formula(x * y / (2 - 2 * x), [x < 1]).compile(x, y, invalid="nan")(load, 2)
    expected = load / (1 - load)
    expected.flat[[7, 140_000]] = 1e12 - 1, math.nan
    np.testing.assert_allclose(got, expected, rtol=1e-13)


@pytest.mark.parametrize("seed", range(int(os.environ.get("QSYM_EXPRESSIONS", "15"))))
def test_error_bounds_of_long_arrays_hold(seed):
    formula = q.Formula(random_expression(random.Random(seed), 4) + x)
    symbols, points = hard_points(formula, 4, seed)
    for point in points:
        values = {s: decimal(np.full(1024, float(point[s]))) for s in symbols}
        with np.errstate(all="ignore"):
            value, error = (np.ravel(part)[0] for part in Arrays(values).bounded(value_of(formula)))
        if error < math.inf:
            truth = true_value(value_of(formula), point)
            assert abs(value - truth) <= error + abs(truth) * 2**-53


def test_a_difference_is_refined_for_the_erlang_sum_that_needs_it(doubles_only):
    spare = np.array([1e-12, 1e-9, 1e-6])
    wait = q.kendall("M/M/c").mean_wait().compile("lambda", "mu", "c")(2 - spare, 1, 2)
    assert wait == pytest.approx((2 - spare) ** 2 / (spare * (4 - spare)), rel=1e-11)


def test_close_calls_are_settled_exactly(doubles_only):
    steps = q.Formula(sympy.floor(x / y) + Piecewise((z, sympy.Eq(x, 3 * y)), (0, True)))
    assert list(steps.compile()([0.3, 0.7, 0.6], [0.1, 0.1, 0.2], 0.5)) == [3.5, 7, 3.5]


def bell(centre, width):
    return exp(-(((u - centre) / width) ** 2)) / (width * sqrt(sympy.pi))


@pytest.mark.parametrize(
    ("total", "place"),
    [
        (Integral(exp(-u) + bell(x, x / 5000), (u, 0, oo)), 50),
        (Integral(bell(5, x / 5000) + bell(x, x / 5000), (u, 0, 100)), 37),
        (Integral(exp(-u) + exp(-u / x) / x, (u, 0, oo)), 1e-50),
        (Integral(exp(-u) + exp(-u / x) / x, (u, 0, oo)), 1e40),
        (Sum((exp(-1) + exp(-x) * x**k) / factorial(k), (k, 0, oo)), 1000),
    ],
)
def test_no_peak_of_a_mixture_is_missed(total, place):
    assert q.Formula(total).compile()(place) == pytest.approx(2, rel=1e-10)


@pytest.mark.parametrize("rate", [1e-9, 1e9])
def test_the_unit_of_time_makes_no_difference_to_an_integral(rate, doubles_only):
    peaked = Integral(x * exp(-u * x) / (1 + 100 * exp(-u * x)) ** 2, (u, 0, oo))
    assert q.Formula(peaked).compile()([rate, 2 * rate]) == pytest.approx(1 / 101, rel=1e-11)

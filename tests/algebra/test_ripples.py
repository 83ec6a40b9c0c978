"""Numerical inversion where sums of several lengths agree before they reach a ripple."""

import math

import mpmath
import numpy as np
import pytest
import sympy
from sympy import Rational, exp

import qsym as q
from qsym.algebra.inversion import invert_laplace

s, t = sympy.Symbol("s"), sympy.Symbol("t", nonnegative=True)


def gamma_density(shape, rate, x):
    with mpmath.workdps(30):
        shape, z = mpmath.mpf(shape), mpmath.mpf(rate) * x
        return rate * mpmath.exp((shape - 1) * mpmath.log(z) - z - mpmath.loggamma(shape))


def assert_inverse(formula, time, expected):
    close = pytest.approx(float(expected), rel=1e-10, abs=0)
    assert float(formula.subs(t=time).evalf()) == close
    assert formula.compile()(float(time)) == close


@pytest.mark.parametrize("rate", [Rational(1, 10**6), 10**9])
def test_a_geometric_sum_of_nearly_constant_times_in_any_unit(rate):
    one = (1 + s / (900 * rate)) ** Rational(-1801, 2)
    density = q.Formula(invert_laplace(one / (100 - 99 * one), s, t))
    terms = (0.01 * 0.99 ** (n - 1) * gamma_density(900.5 * n, 900, 150) for n in range(130, 170))
    assert_inverse(density, sympy.S(150) / rate, sum(terms) * float(rate))


def test_a_poisson_sum_whose_resonance_has_no_flanks():
    density = invert_laplace(exp(500 * ((1 + s / 4000) ** Rational(-8001, 2) - 1)), s, t)
    poisson = {n: gamma_density(n + 1, 1, 500) for n in range(480, 520)}
    expected = sum(p * gamma_density(4000.5 * n, 4000, 500) for n, p in poisson.items())
    assert_inverse(q.Formula(density), 500, expected)


def test_a_faint_and_fast_oscillation():
    function = invert_laplace(1 / sympy.sqrt(s + 1) + 1 / (1000 * ((s + 1) ** 2 + 10**6)), s, t)
    expected = math.exp(-2) * (1 / math.sqrt(2 * math.pi) + math.sin(2000) / 10**6)
    assert_inverse(q.Formula(function), 2, expected)


def test_the_steps_of_a_distribution_function_are_not_smoothed():
    steps = q.Formula(invert_laplace(1 / (s * (100 - 99 * exp(-s))), s, t)).compile()
    assert steps(np.array([90.25, 90.75])) == pytest.approx(1 - 0.99**91, rel=1e-10)


def test_steps_that_cannot_be_taken_out_are_refused():
    steps = q.Formula(invert_laplace(1 / (s * sympy.sqrt(1000 - 999 * exp(-s))), s, t))
    with pytest.raises(q.NoConvergence, match="jump"):
        steps.compile()(5000.25)


def test_a_transform_with_no_complex_kernel_compiles():
    weibull = q.Distribution.from_pdf(lambda x: 2 * x * exp(-(x**2)))
    expected = mpmath.quad(
        lambda x: 2 * x * mpmath.exp(-(x**2)) * (1 - mpmath.exp(2 * (x - 0.37))), [0, 0.37]
    )
    assert_inverse((weibull + q.Exponential(2)).cdf(t), Rational(37, 100), expected)

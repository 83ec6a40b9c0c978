import math

import mpmath
import numpy as np
import pytest
import sympy
from sympy import Rational, exp

import qsym as q
from qsym.algebra.identity import compare
from qsym.algebra.inversion import InverseLaplace, impulses, invert_laplace, invert_pgf
from qsym.algebra.inversion import partial_fractions as fractions
from qsym.algebra.precise import value_at

a, b = q.symbols("a b")
s, z = sympy.symbols("s z")
t, n = sympy.Symbol("t", nonnegative=True), sympy.Symbol("n", integer=True, nonnegative=True)
HALF = Rational(1, 2)

RATIONAL = [
    1 / ((s + a) * (s + b)),
    s / ((s**2 + 2 * s + 5) ** 2 * (s + 1) ** 3),
    (s + 1) / (s**2 + 4 * s + 1) ** 2,
    1 / (s**2 + a * s + b),
    (s + a) / (s * (s**3 + 4 * s**2 + 5 * s + 1)),
    1 / ((s + b) * (s**3 + a * s**2 + 5 * s + 1) ** 2),
]


def waiting_tail(service, rate, load):
    return (1 - (1 - load) * s / (s - rate + rate * service)) / s


def at(expr, time, digits=17):
    return value_at(expr, {t: sympy.S(time)}, digits)


@pytest.mark.parametrize("transform", RATIONAL, ids=str)
def test_rational_transforms_match_talbot_and_are_real(transform):
    point = {a: Rational(7, 2), b: Rational(5, 4)}
    found = invert_laplace(transform, s, t)
    assert not found.has(sympy.I, InverseLaplace)
    with mpmath.workdps(25):
        other = mpmath.invertlaplace(sympy.lambdify(s, transform.subs(point), "mpmath"), 1.5)
    assert float(value_at(found, {**point, t: Rational(3, 2)})) == pytest.approx(
        float(other), 1e-14
    )
    assert compare(fractions(transform, s).written(), transform).status in ("proved", "agrees")


def test_poles_that_meet_have_their_limit():
    found = q.Formula(invert_laplace(1 / ((s + a) * (s + b)), s, t))
    assert found.subs(b, a).expr == t * exp(-a * t)
    assert found.compile(a, b, t)(2, [2, 2 + 1e-12], 1) == pytest.approx(math.exp(-2), rel=1e-11)


def test_one_form_serves_real_double_and_complex_poles():
    found = q.Formula(invert_laplace(1 / (s**2 + 2 * s + b), s, t)).compile(b, t)
    expected = np.array([2 * math.sinh(0.5), 1, math.sin(1)]) / math.e
    assert found([0.75, 1, 2], 1) == pytest.approx(expected, rel=1e-11)


def test_degree_fifty_starts_at_the_load_and_compiles():
    tail = invert_laplace(waiting_tail((50 / (50 + s)) ** 50, HALF, HALF), s, t)
    values = q.Formula(tail).compile()(np.array([0, 30.0]))
    assert values[0] == pytest.approx(0.5, rel=1e-11)
    assert values[1] == pytest.approx(float(at(tail, 30)), rel=1e-10)


def test_delays_become_cases():
    triangle = invert_laplace(((1 - exp(-s)) / s) ** 2, s, t)
    assert [triangle.subs(t, x) for x in (HALF, 1, 3 * HALF, 5)] == [HALF, 1, HALF, 0]


def test_impulses_are_found_and_left_out():
    transform = HALF + exp(-a * s) * (s + 3) / (s + 2) / 4
    assert impulses(transform, s) == {0: HALF, a: HALF / 2}
    assert invert_laplace(transform, s, t).subs(t, a) == HALF / 2


@pytest.mark.parametrize(
    ("load", "time", "value"),
    [
        (HALF, 0, 0.5),
        (HALF, 1, 1 - math.sqrt(math.e) / 2),
        (Rational(9, 10), 40, 0.000235244063150905),
    ],
)
def test_kinks_of_a_constant_service_keep_all_digits(load, time, value):
    tail = invert_laplace(waiting_tail(exp(-s), load, load), s, t)
    assert float(at(tail, time)) == pytest.approx(value, rel=1e-14)
    assert q.Formula(tail).compile()(time) == pytest.approx(value, rel=1e-10)


@pytest.mark.parametrize("time", [Rational(1, 1000), 3, 470])
def test_numerical_inversion_has_relative_accuracy(time):
    tail = invert_laplace((1 - (1 + s) ** Rational(-5, 2)) / s, s, t)
    with mpmath.workdps(40):
        exact = mpmath.gammainc(
            2.5, mpmath.mpf(sympy.S(time).p) / sympy.S(time).q, regularized=True
        )
        assert abs(at(tail, time, 25) / exact - 1) < 1e-24


def test_a_delay_beside_a_branch_point_is_right_at_its_kink():
    """Until the shortest service has passed, the law is (1 − ρ)·exp(λt) whatever the service."""
    service = exp(-s) / sympy.sqrt(1 + s / 10)
    tail = invert_laplace(waiting_tail(service, HALF, Rational(21, 40)), s, t)
    assert float(at(tail, 1)) == pytest.approx(1 - 19 / 40 * math.exp(0.5), rel=1e-15)


def test_a_hidden_kink_is_refused_only_where_it_lies(monkeypatch):
    monkeypatch.setattr("qsym.algebra.inversion.numerical.MAX_EVALUATIONS", 1500)
    ramp = invert_laplace(sympy.expint(2, s) / s, s, t)
    assert float(at(ramp, 2)) == pytest.approx(0.5, rel=1e-15)
    with pytest.raises(q.NoConvergence, match="kink"):
        at(ramp, 1)


@pytest.mark.parametrize(
    "function",
    [
        z**3 / (2 - z) ** 2,
        1 / (2 - z + z**2) ** 2,
        1 / (3 - z - z**2),
        1 / (4 - z - z**3),
        (1 + z) ** 3 / 8,
        exp(2 * z - 2),
        (2 - z) ** Rational(-5, 2),
        (1 - z) / (2 - 2 * z * exp((1 - z) / 2)),
        sympy.sin(z / 2),
    ],
    ids=str,
)
def test_sequences_match_the_taylor_coefficients(function):
    found = invert_pgf(function, z, n)
    assert not found.has(sympy.I)
    with mpmath.workdps(30):
        expected = list(map(float, mpmath.taylor(sympy.lambdify(z, function, "mpmath"), 0, 6)))
    expected = pytest.approx(expected, rel=1e-11, abs=1e-25)
    assert [float(value_at(found, {n: sympy.S(k)})) for k in range(7)] == expected
    assert q.Formula(found).compile()(np.arange(7)) == expected


def test_poles_that_meet_in_a_radical_are_one_pole():
    transform = 1 / ((s + 1 + sympy.sqrt(2)) * (s**2 + 2 * s - 1))
    expected = mpmath.invertlaplace(sympy.lambdify(s, transform, "mpmath"), 1)
    assert float(invert_laplace(transform, s, t).subs(t, 1)) == pytest.approx(float(expected))

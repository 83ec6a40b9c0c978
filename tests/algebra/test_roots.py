import pickle

import mpmath
import numpy as np
import pytest
import sympy
from sympy import Rational, exp, oo, sqrt

import qsym as q
from qsym.algebra.precise import value_at
from qsym.algebra.roots import explicit_roots, multiplied_out, root_between, roots_of
from qsym.algebra.special import close
from qsym.numeric.arrays import Arrays

s, z = sympy.symbols("s z")
a, b, t, lam, mu = q.symbols("a b t lambda mu")


def number(expr, digits=17, **values):
    point = {x: sympy.S(values[x.name]) for x in expr.free_symbols}
    return value_at(expr, point, digits)


def agree(got, wanted, digits=30):
    with mpmath.workdps(digits + 10):
        wanted = mpmath.mpf(sympy.N(wanted, digits + 10)._mpf_)
        return abs(got - wanted) <= abs(wanted) * mpmath.mpf(10) ** (1 - digits)


@pytest.mark.parametrize(
    ("region", "count", "total"),
    [("all", 6, -1), ("left", 4, -5), ("right", 1, 4), ("inside", 3, -1), ("outside", 3, 0)],
)
def test_regions_are_open_and_count_repeated_roots(region, count, total):
    polynomial = s * (s - 4) * (s + 2) ** 2 * (2 * s**2 + 2 * s + 1)
    assert number(roots_of(polynomial, s, region, count).sum(s + 1, s)) == total + count


def test_a_root_that_floats_would_put_on_the_wrong_side():
    polynomial = (s**2 + 2 * a * s + 1) * (s**3 - 2)
    left = roots_of(polynomial, s, "left", 4)
    assert agree(number(left.product(s, s), 30, a=Rational(1, 10**60)), sympy.cbrt(4))


def test_a_wrong_count_is_an_error():
    with pytest.raises(q.ModelError, match="needs 2 roots in a region that has 1"):
        number(roots_of(s**3 - s**2 - 5 * s + 1, s, "left", 2).sum(s, s))


def test_irrational_coefficients():
    left = roots_of(s * (s**3 - a), s, "left", 2)
    assert agree(number(left.sum(s, s), 30, a=sympy.pi), -sympy.cbrt(sympy.pi))


def test_the_degree_may_be_a_symbol():
    k = q.symbols("k", integer=True)
    assert agree(number(roots_of((s + 2) ** k - 1, s, "left", k).product(-s, s), 30, k=7), 127)


def test_residues_where_roots_meet():
    inverse = roots_of((s + a) * (s + b) * (s + 1), s).residues(exp(s * t), s)
    assert agree(number(inverse, 30, a=1, b=1, t=3), Rational(9, 2) * exp(-3))
    assert agree(number(inverse, 30, a=2, b=2, t=1), exp(-1) - 2 * exp(-2))
    closed = close(inverse.xreplace({a: 2, b: 2}))
    assert sympy.expand(closed - exp(-t) + (1 + t) * exp(-2 * t)) == 0


def test_rational_functions_of_all_roots_are_rational():
    every = roots_of(2 * s**5 + a * s + b, s)
    assert close(every.sum(1 / s, s)) == -a / b
    assert sympy.cancel(close(every.product(1 - t / s, s)) - (2 * t**5 + a * t + b) / b) == 0


@pytest.mark.parametrize("kind", ["sum", "product", "residues"])
def test_derivatives_agree_with_differences(kind):
    value = getattr(roots_of(s**3 - 3 * s - a, s, "left", 2), kind)(exp(a * s), s)
    assert agree(
        number(value.diff(a), 25, a=1),
        sympy.Float(number(sympy.Derivative(value, a), 30, a=1), 30),
        24,
    )


def test_radicals_are_sorted_by_the_conditions():
    polynomial = (2 * lam - s) ** 2 * (2 * mu + s) ** 2 - 16 * lam**2 * mu**2
    assert explicit_roots(polynomial, s, "left", 2) is None
    found = explicit_roots(polynomial, s, "left", 2, [lam < mu])
    assert {r.subs({lam: 1, mu: 2}).expand() for r in found} == {-2, -1 - sqrt(17)}
    assert explicit_roots(z**2 - 3 * z + 1, z, "inside")[0].expand() == (3 - sqrt(5)) / 2


@pytest.mark.parametrize("load", [Rational(1, 1000), Rational(1, 2), 1 - Rational(1, 10**12)])
def test_the_root_in_an_interval_is_not_the_one_at_its_end(load):
    root = root_between(z - exp((z - 1) / a), z, 0, 1)
    with mpmath.workdps(80):
        rho = mpmath.mpf(load.p) / load.q
        wanted = -rho * mpmath.lambertw(-mpmath.exp(-1 / rho) / rho)
        assert abs(number(root, 30, a=load) / wanted - 1) < 1e-29


def test_infinite_intervals_exact_hits_and_jumps():
    assert agree(number(root_between(1 - exp(-z) - a, z, 0, oo), 30, a="1/2"), sympy.log(2))
    assert agree(number(root_between(z**3 + 27, z, -oo, oo), 30), -3)
    assert agree(number(root_between(z - 1, z, 0, oo), 30), 1)
    jump = sympy.Piecewise((-1, z < sympy.pi), (1, True))
    assert agree(number(root_between(jump, z, 0, oo), 30), sympy.pi)
    with pytest.raises(q.NoConvergence):
        number(root_between(z + 1, z, 0, 1))


def test_a_root_differentiates_closes_and_pickles():
    root = root_between(z**2 - a, z, 0, oo)
    assert agree(number(root.diff(a), 30, a=2), sqrt(2) / 4)
    assert close(root) == sqrt(a)
    both = root + roots_of(s**3 - a, s, "left", 2).sum(s, s)
    assert pickle.loads(pickle.dumps(both)) == both
    assert both.free_symbols == {a}


@pytest.mark.parametrize("load", ["1/1000", "1/10", "999999/1000000"])
def test_transcendental_roots_are_those_of_lambert_s_function(load):
    anchor = (s + 4) ** 4
    left = roots_of(anchor - 4**4 * exp(s / a), s, "left", 4, anchor=anchor)
    with mpmath.workdps(60):
        rho = mpmath.mpf(Rational(load).p) / Rational(load).q
        turned = (-(1j**j) * mpmath.exp(-1 / rho) / rho for j in range(4))
        wanted = sum(1 / (4 + 4 * rho * mpmath.lambertw(w)) for w in turned)
        assert abs(number(left.sum(-1 / s, s), 30, a=load) / wanted - 1) < 1e-29


def test_a_root_that_has_moved_to_the_boundary_is_left_out():
    inside = roots_of(z**2 - exp(a * (z - 1)), z, "inside", 1, anchor=z**2).sum(z, z)
    root = number(inside, a="1999/1000")
    assert -1 < root < 0 and root**2 == pytest.approx(mpmath.exp(1.999 * (root - 1)))


def test_a_product_as_a_polynomial():
    product = roots_of(s**3 - 3 * s - a, s, "left", 2).product(t - s, s)
    written = multiplied_out(product, t)
    assert written.as_poly(t).degree() == 2
    assert number(written, a=1, t=3) == pytest.approx(number(product, a=1, t=3))


CUBIC = roots_of(s * (s**3 - 3 * s - a), s, "left", 2)
SPIRAL = roots_of(z**5 - exp(5 * a * (z - 1)), z, "inside", 4, anchor=z**5)


@pytest.mark.parametrize(
    "expr",
    [
        CUBIC.sum(1 / s, s),
        CUBIC.product(1 - s, s),
        CUBIC.residues(exp(s), s),
        CUBIC.least(-s, s),
        SPIRAL.sum(1 / (1 - z), z),
        root_between(z - exp((z - 1) / a), z, 0, 1),
        root_between(1 - (1 + z) * exp(-z) - a, z, 0, oo),
    ],
    ids=lambda expr: type(expr).__name__,
)
def test_kernels_are_within_their_bounds_and_the_bounds_are_small(expr):
    points = np.arange(24, 120) / 128
    with np.errstate(all="ignore"):
        values, errors = Arrays({a: (points, np.float64(0))}).bounded(expr)
    assert np.all(errors < 1e-11 * abs(values))
    for i in (0, 41, 95):
        assert abs(number(expr, 25, a=Rational(points[i])) - values[i]) <= errors[i]


def test_a_kernel_gives_up_where_roots_meet():
    with np.errstate(all="ignore"):
        value, error = Arrays({a: (np.float64(2), np.float64(0))}).bounded(
            CUBIC.residues(exp(s), s)
        )
    assert not error < 1e-10 * abs(value)
    assert q.Formula(CUBIC.residues(exp(s), s)).compile(a)(2) == pytest.approx(np.exp(-1))

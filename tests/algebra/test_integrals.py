import mpmath
import pytest
import sympy
from sympy import exp, oo

import qsym as q
from qsym.algebra.incomplete import GammaHead, GammaTail, NormalCdf
from qsym.algebra.integrals import integrate
from qsym.algebra.precise import value_at

a, b = q.symbols("a b")
x = sympy.Symbol("x", nonnegative=True)
AT = {a: sympy.Rational(7, 2), b: sympy.Rational(3, 2)}


@pytest.mark.parametrize(
    ("body", "low", "high"),
    [
        ((1 + x) ** 3 * exp(-a * x), 0, oo),
        (x**2 * exp(-x) * sympy.cos(a * x) * sympy.sin(x), 0, oo),
        (x**b * exp(-a * x), b, oo),
        (x**a * exp(-((x / b) ** a)), 0, oo),
        (x**2 / (1 + 2 * x) ** 5, 0, oo),
        (1 / (1 + x), 0, a),
        (x * exp(-b * x) / (1 + 2 * x) ** a, 0, oo),
        (exp(-x) / x**3, b, oo),
        (x**3 * exp(-((x - a) ** 2) / b), b, oo),
        (x * exp(x) * NormalCdf(a - x), 0, oo),
        (x * NormalCdf(x / b), 0, a),
        (sympy.Min(x, a) * sympy.Max(x, b) * exp(-x), 0, oo),
        (sympy.Piecewise((x, (x > b) & (x < a)), (exp(-x), True)), 0, oo),
        (x * GammaTail(b, a * x), 0, oo),
        (exp(-x) * GammaHead(b, a * x), 0, b),
    ],
    ids=str,
)
def test_closed_forms_match_quadrature(body, low, high):
    found = integrate(body, x, low, high)
    assert not found.has(sympy.Integral)
    ends = [float(sympy.S(end).subs(AT)) for end in (low, high)]
    places = sorted({*ends, *(p for p in (1.5, 3.5, 10, 40) if ends[0] < p < ends[1])})
    plain = body.xreplace({g: g.expansion() for g in body.atoms(GammaTail, NormalCdf)}).subs(AT)
    numeric = mpmath.quad(sympy.lambdify(x, plain, "mpmath"), places)
    assert float(value_at(found, AT)) == pytest.approx(float(numeric), rel=1e-9)


@pytest.mark.parametrize("body", [1 / x, x**-0.5, x / (1 + x**2), sympy.S.One], ids=str)
def test_a_divergent_integral_is_infinite(body):
    assert integrate(sympy.nsimplify(body), x, 1, oo) is oo


def test_convergence_that_depends_on_a_parameter_is_a_case():
    found = integrate(x**-a, x, 1, oo)
    assert (found.subs(a, 3), found.subs(a, 1)) == (sympy.S.Half, oo)


@pytest.mark.parametrize(
    ("body", "high", "converges", "diverges"),
    [
        (x ** (a - 2), 1, 2, sympy.S.Half),
        (x ** (a - 2) * exp(-x), oo, 2, sympy.S.Half),
        (x ** (a - 3) * (1 - exp(-x)), 1, sympy.S(3) / 2, sympy.S.Half),
    ],
    ids=str,
)
def test_so_is_convergence_at_zero(body, high, converges, diverges):
    found = integrate(body, x, 0, high)
    assert found.subs(a, diverges) is oo
    numeric = sympy.Integral(body.subs(a, converges), (x, 0, high)).evalf(10)
    assert float(value_at(found.subs(a, converges))) == pytest.approx(float(numeric))


def test_a_pole_is_not_stepped_over():
    assert integrate(1 / (x - 1) ** 2, x, 0, 2).has(sympy.Integral)
    assert (integrate(1 / (x - 1) ** 2, x, 0, 1), integrate(1 / (x - 1), x, 0, 1)) == (oo, -oo)


def test_pieces_that_diverge_apart_may_converge_together():
    assert integrate(1 - sympy.Min(x, 1), x, 0, oo) == sympy.S.Half


def test_away_from_zero_any_power_will_do():
    found = integrate(x ** (a - 3) * exp(-x), x, 1, oo).subs(a, 1)
    assert float(value_at(found)) == pytest.approx(float(mpmath.expint(2, 1)))


def test_anything_else_stays_an_integral_with_a_value():
    found = integrate(1 / (1 + x**2), x, 0, oo)
    assert found.has(sympy.Integral)
    assert float(value_at(found)) == pytest.approx(float(sympy.pi / 2), rel=1e-15)


def test_an_integrand_that_ends_at_a_kink():
    body = sympy.Piecewise((sympy.exp(-(x**2)), x <= sympy.Rational(153, 97)), (0, True))
    expected = sympy.sqrt(sympy.pi) / 2 * sympy.erf(sympy.Rational(153, 97))
    found = value_at(sympy.Integral(body, (x, 0, sympy.oo)), {}, 20)
    assert abs(found - expected.evalf(30)) < 1e-19

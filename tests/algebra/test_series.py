import pytest
import sympy

import qsym as q
from qsym.algebra.incomplete import GammaTail
from qsym.algebra.series import NotAnalytic, limit, series, taylor
from qsym.algebra.unknowns import UnknownDistribution, instantiate, with_means

a, lam, mu, r = q.symbols("a lambda mu r")
K = q.symbols("K", integer=True)
x = sympy.Symbol("x")


@pytest.mark.parametrize(
    "expr",
    [
        sympy.exp(x) / (1 - x) ** 3,
        (1 - sympy.exp(-a * x)) / x,
        (1 + x) ** a * sympy.log(1 + 2 * x),
        sympy.sqrt(4 + x) * sympy.cos(x),
        (2 + x) ** x,
        x * sympy.gamma(x + 1),
    ],
    ids=str,
)
def test_coefficients_are_those_of_sympy(expr):
    ours = sum(c * x**k for k, c in enumerate(taylor(expr, x, 0, 3)))
    assert sympy.expand(ours - expr.series(x, 0, 4).removeO()) == 0


def test_a_laurent_series_starts_at_its_pole():
    found = series(1 / (x * (sympy.exp(x) - 1)), x, 0, 0)
    assert (found.start, found[-2], found[-1], found[0]) == (-2, 1, -sympy.S.Half, sympy.S(1) / 12)
    with pytest.raises(NotAnalytic, match="pole"):
        taylor(1 / x, x, 0, 1)


@pytest.mark.parametrize(
    ("expr", "point", "value"),
    [
        (x / (1 - x) - (K + 1) * x ** (K + 1) / (1 - x ** (K + 1)), 1, K / 2),
        ((a**x - 1) / x, 0, sympy.log(a)),
        ((sympy.exp(-x) - sympy.exp(-a)) / (a - x), a, sympy.exp(-a)),
        (sympy.Piecewise((7, sympy.Eq(x, 0)), (sympy.sin(x) / x, True)), 0, 1),
        (sympy.Min(x, 1) / x, 0, 1),
        (x * sympy.log(x), 0, 0),
        ((1 - GammaTail(2, x)) / x**2, 0, sympy.S.Half),
        (-1 / x, 0, -sympy.oo),
        (sympy.floor(1 - x), 0, 0),
        (x / (x - lam + lam * sympy.exp(-a * x)), sympy.oo, 1),
        ((mu / (mu + x)) ** a, sympy.oo, 0),
        ((1 + 1 / x) ** x, sympy.oo, sympy.E),
        ((4**x - 2 * 2**x + 1) / x**2, 0, sympy.log(2) ** 2),
        (x ** (a - 1), 0, 0 ** (a - 1)),
        (sympy.sign(x), 0, 1),
        (sympy.ceiling(x), K, K + 1),
        (sympy.floor(a - x), 0, sympy.ceiling(a) - 1),
        (sympy.floor(1 - sympy.sqrt(x)), 0, 0),
        (sympy.Heaviside(sympy.sqrt(x)), 0, 1),
        (sympy.Piecewise((sympy.Min(x, 1), x < 2), (x, True)) / x, 0, 1),
        (x**a * sympy.log(x), 0, 0),
        (x**a / (1 + x**a), sympy.oo, 1),
        (x / (3 * sympy.expint(4, x) - (1 - x) ** 2), 0, 2),
        (sympy.binomial(x, 2) / x**2 * (1 - a / x) ** (x - 2), sympy.oo, sympy.exp(-a) / 2),
        (sympy.Mod(-x, 3), 0, 3),
        (sympy.KroneckerDelta(x, 0), 0, 0),
        (sympy.floor(x) / x, sympy.oo, 1),
    ],
    ids=str,
)
def test_limits(expr, point, value):
    assert sympy.expand(limit(expr, x, point) - value) == 0 or limit(expr, x, point) == value


def test_the_region_says_which_exponentials_grow():
    full = (1 - r) * r**x / (1 - r ** (x + 1))
    assert limit(full, x, sympy.oo, [r < 1]) == 0
    assert limit(full, x, sympy.oo, [r > 1]) == (r - 1) / r


def test_a_term_that_vanishes_in_the_region_does_not_lead():
    assert limit(x / (a + r - 1 + x), x, 0, [sympy.Eq(a + r, 1)]) == 1


@pytest.mark.parametrize(
    ("expr", "point"),
    [
        (a * r**x, sympy.oo),
        (sympy.hyper([x, 1], [x + 1], 8), sympy.oo),
        (x * (2 * x) ** (a - 2), 0),
        (x * sympy.Sum((1 - x) ** K, (K, 1, sympy.oo)), 0),
        (sympy.Integral(x / (x**2 + r**2), (r, 0, 1)), 0),
    ],
    ids=str,
)
def test_a_limit_that_the_parts_do_not_settle_is_refused(expr, point):
    with pytest.raises(NotAnalytic):
        limit(expr, x, point)


def test_an_unknown_transform_expands_in_its_moments():
    law = UnknownDistribution.called("S", 1 / mu)
    wait = (1 - lam / mu) * x / (x - lam + lam * law.function("lst")(x))
    assert sympy.cancel(taylor(wait, x, 0, 1)[1] + lam * law.moment(2) / (2 * (1 - lam / mu))) == 0
    arrivals = law.function("lst")(lam - lam * x)
    assert limit(arrivals.diff(x, 2), x, 1) == lam**2 * law.moment(2)


def test_an_unknown_pgf_expands_in_factorial_moments():
    law = UnknownDistribution.called("X")
    assert taylor(law.function("pgf")(x), x, 1, 2)[2] == (law.moment(2) - law.moment(1)) / 2


def test_a_given_mean_follows_substitution_and_instantiation():
    transform = with_means(
        UnknownDistribution.called("S", 1 / mu).function("lst")(x), {mu: sympy.S(4)}
    )
    assert taylor(transform, x, 0, 1)[1] == -sympy.S(1) / 4
    assert instantiate(transform, 0).diff(x).subs(x, 0) == -sympy.S(1) / 4

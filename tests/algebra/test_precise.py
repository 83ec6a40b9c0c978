import mpmath
import pytest
import sympy as sp
from flint import ctx

import qsym as q
from qsym.algebra.precise import holds_at, value_at
from qsym.algebra.rounding import evalf

x, y, t = q.symbols("x y t")
k = sp.Symbol("k", integer=True)
R = sp.Rational


@pytest.mark.parametrize(
    "expr",
    [
        sp.exp(-x) * sp.log(y) / sp.sqrt(x + y),
        sp.gamma(x) + sp.factorial(y) + sp.binomial(y, x) + sp.rf(x, 3) + sp.ff(y, 2),
        sp.uppergamma(y, x) - sp.lowergamma(y, x) + sp.erfc(x) + sp.besseli(1, y),
        sp.LambertW(-x / 10) + sp.LambertW(-x / 10, -1) + sp.pi * sp.cos(y),
        sp.Min(x, y) + sp.floor(y) * sp.ceiling(x) + abs(x - y) + sp.hyper([1], [y], x),
    ],
)
def test_agrees_with_sympy_to_forty_digits(expr):
    point = {x: R(7, 5), y: R(10, 3)}
    assert abs(evalf(expr, point, 45) / expr.subs(point).evalf(60) - 1) < 1e-40


def test_cancellation_costs_no_digits():
    assert float(value_at(1 - sp.exp(-x), {x: R(1, 10**200)})) == 1e-200


def test_a_hidden_zero_is_zero():
    assert value_at(sp.sin(x) ** 2 + sp.cos(x) ** 2 - 1, {x: R(1, 3)}) == 0


def test_removable_singularity_has_its_limit_and_a_pole_is_an_error():
    point = {x: R(2), y: R(2), t: R(1)}
    quotient = (sp.exp(-x * t) - sp.exp(-y * t)) / (y - x)
    assert float(value_at(quotient, point)) == pytest.approx(float(sp.exp(-2)), rel=1e-15)
    with pytest.raises(q.ModelError, match="no finite value"):
        value_at(1 / (y - x), point)
    with pytest.raises(q.ModelError, match="no finite value"):
        value_at((x - 2) / (x + y - 4), point)


@pytest.mark.parametrize("rate", [R(1, 10**6), R(1), R(10**6)])
def test_integrals_at_any_scale_and_over_kinks(rate):
    cut_off = sp.Integral(sp.Min(t, 1 / x) * x * sp.exp(-x * t), (t, 0, sp.oo))
    assert float(value_at(cut_off, {x: rate})) == pytest.approx(float((1 - 1 / sp.E) / rate), 1e-14)


@pytest.mark.parametrize("end", [1000, sp.oo])
def test_a_narrow_peak_is_not_missed(end):
    bell = sp.Integral(sp.exp(-1000 * (t - 300) ** 2), (t, 0, end))
    assert float(value_at(bell)) == pytest.approx(float(sp.sqrt(sp.pi / 1000)), rel=1e-14)


def test_poles_at_the_ends_cost_no_digits():
    arcsine = sp.Integral(t**2 / sp.sqrt(t * (1 - t)) / sp.pi, (t, 0, 1))
    assert float(value_at(arcsine)) == 0.375


def test_infinite_sums_converge_or_are_refused():
    series = sp.Sum(x**k, (k, 0, sp.oo))
    assert float(value_at(series, {x: R(9, 10)})) == 10
    with pytest.raises(q.NoConvergence):
        value_at(series, {x: R(3, 2)})


def test_a_huge_sum_is_refused_at_once():
    with pytest.raises(q.TooLarge):
        value_at(sp.Sum(1 / k, (k, 1, 10**12)))


def test_close_comparisons_are_decided():
    assert holds_at(sp.exp(x) > 1 + x, {x: R(1, 10**100)})


def test_global_precision_is_left_alone_after_an_error():
    before = ctx.prec, mpmath.mp.prec
    with pytest.raises(q.ModelError):
        value_at(x)
    assert (ctx.prec, mpmath.mp.prec) == before


def test_an_infinite_sum_is_not_ended_before_a_far_hump():
    k = sp.Symbol("k", integer=True, nonnegative=True)
    mixture = (sp.exp(-1) + sp.exp(-300) * 300**k) / sp.factorial(k)
    for term in (mixture, sp.binomial(k, 300) / 2**k):
        assert value_at(sp.Sum(term, (k, 0, sp.oo))) == pytest.approx(2, rel=1e-15)


def test_a_whole_number_in_disguise_is_its_own_floor():
    assert value_at(sp.ceiling(sp.log(x) / sp.log(y)), {x: R(1, 27), y: R(1, 3)}) == 3


def test_finite_integrals_with_and_without_a_rigorous_enclosure():
    y = sp.Symbol("y", positive=True)
    cases = [
        (sp.exp(-y) / (1 + y), 3, 0, sp.E * (sp.expint(1, 4) - sp.expint(1, 1))),
        (sp.exp(-y - 900), 0, sp.sqrt(2), sp.exp(-900) * (1 - sp.exp(-sp.sqrt(2)))),
        (sp.sin(y) / y, 0, 2, sp.Si(2)),
        (sp.sqrt(y), 0, 4, sp.Rational(16, 3)),
    ]
    for body, low, high, exact in cases:
        value = sp.Float(value_at(sp.Integral(body, (y, low, high)), digits=30), 35)
        assert abs(value / sp.N(exact, 35) - 1) < 1e-29

import pickle
from dataclasses import replace

import numpy as np
import pytest
import sympy
from sympy import Max, Min, Piecewise, Rational, S, binomial, factorial, oo, rf

import qsym as q
from qsym.algebra.conditions import relations, stable
from qsym.algebra.precise import value_at
from qsym.algebra.sums import Average, Ratio, Stretch, add_up, convergence, product, ratio_of, split
from qsym.formula import RIGHT, Derivation
from qsym.formula.summation import Adds

n = sympy.Symbol("n", integer=True, nonnegative=True)
x, b = q.symbols("x b")
c, K = q.symbols("c K", integer=True)
POINT = {x: Rational(2, 5), b: Rational(7, 3), c: S(4), K: S(9)}

SUMS = {
    "geometric": (n**2 * x**n, 0, oo, "proved"),
    "finite geometric": ((n - c) * x ** (n - c), c, c + K, "proved"),
    "powers": (n**3, 1, K, "proved"),
    "exponential": (n**2 * x**n / factorial(n), 0, oo, "proved"),
    "late exponential": (x**n / factorial(n + 2), 0, oo, "proved"),
    "Erlang": (n * x**n / factorial(n), 0, c - 1, "proved"),
    "binomial": (n * binomial(K, n) * x**n, 0, K, "proved"),
    "negative binomial": (n * rf(b, n) * x**n / factorial(n), 0, oo, "proved"),
    "logarithm": (x**n / (n + 1), 0, oo, "proved"),
    "incomplete gamma": (x**n / rf(b + 1, n), 0, oo, "proved"),
    "Bessel": (n * x**n / factorial(n) ** 2, 0, oo, "agrees"),
    "nameless": (x**n / factorial(n) ** 3, 0, oo, "proved"),
}


@pytest.mark.parametrize(("term", "low", "high", "status"), SUMS.values(), ids=SUMS)
def test_a_sum_has_the_value_of_its_terms_and_a_certificate(term, low, high, status):
    found, whole = add_up(term, n, low, high), sympy.Sum(term, (n, low, high))
    assert float(value_at(found.value, POINT)) == pytest.approx(value_at(whole, POINT), rel=1e-14)
    assert found.value.has(sympy.Sum) == (high == c - 1)

    def verdict(value, certificate):
        page = Derivation("A sum", stable(x))
        page.derive("total", value, "Add.", Adds(whole, RIGHT, ((whole, (certificate,)),)))
        return page.result().verify().status

    assert verdict(found.value, found) == status
    assert verdict(2 * found.value, found) == "refuted"
    forged = replace(found, remainder=2 * found.remainder, antidifference=2 * found.antidifference)
    assert verdict(2 * found.value, forged) == "refuted"


@pytest.mark.parametrize(
    "ratio",
    [x, x / (n + 1), x * (K - n) / (n + 1), (b + n) / (n + 1) ** 2, x * (n + 1) / (n + 3)]
    + [sympy.exp(-b * n), 1 / sympy.sqrt(n + 1), 1 / (n**2 + 1), x / (2 * n + 1) ** b],
    ids=str,
)
@pytest.mark.parametrize("low", [0, 2])
def test_a_product_is_that_of_its_factors(ratio, low):
    term = product(Ratio.of(ratio, n, S(low)), S(low), n)
    wanted = sympy.Mul(*(ratio.subs(n, k) for k in range(low, 8)))
    assert float(value_at(term, POINT | {n: S(8)})) == pytest.approx(float(wanted.subs(POINT)))
    again = value_at(ratio_of(term, n) / ratio, POINT | {n: S(5)})
    assert float(again) == pytest.approx(1)


def test_ranges_are_cut_at_symbolic_breakpoints():
    stretches, conditions = split(1 / Min(n + 1, c), n, 0, K - 1)
    assert stretches == [Stretch(0, c - 1, 1 / (n + 1)), Stretch(c, K - 1, 1 / c)]
    assert relations(conditions) == (c <= K,)


@pytest.mark.parametrize(
    "expr",
    [Max(n - 3, 0) + Min(n, 7), Min(n**2, 30), abs(n - Rational(9, 2)), Min(n / 3, 2, 9 - n)]
    + [Piecewise((1, sympy.Eq(n, 4)), (n, (n > 2) & (n <= 8)), (0, True))],
    ids=str,
)
def test_stretches_tile_the_range_and_keep_the_values(expr):
    stretches, _ = split(expr, n, 0, 12)
    assert not any(s.expr.has(Min, Max, Piecewise, sympy.Abs) for s in stretches)
    values = [s.expr.subs(n, k) for s in stretches for k in range(s.low, s.high + 1)]
    assert values == [expr.subs(n, k) for k in range(13)]


def test_convergence_by_the_ratio_test_and_by_raabe():
    assert convergence(x / (n + 1), n) == ()
    assert relations(convergence(x * (n + b) / (n + 1), n)) == (x < 1,)
    assert convergence((n + 1) / (n + 3), n) == ()
    assert convergence(x / sympy.log(n + 2), n) == ()
    for ratio in (S(1), (n + 1) / (n + 2), x * (n + 1), S(2)):
        with pytest.raises(q.UnstableError):
            convergence(ratio, n)
    with pytest.raises(q.NoClosedForm, match="capacity"):
        convergence(1 / (1 + n % 2), n)


def mean(ratio, high, weight=n):
    everywhere = [(0, Stretch(S.Zero, high, S.One))]
    top = [(0, Stretch(S.Zero, high, weight))]
    return Average.of(n, [Stretch(S.Zero, high, ratio)], top, everywhere)


@pytest.mark.parametrize(
    "average",
    [mean(x, K), mean(x / (n + 1), K), mean(x / (n + 1), oo), mean(x / sympy.sqrt(n + 1), oo)]
    + [mean(x * (K - n), K, 2**-n), mean(x / (x + 1), oo, n**2), mean(x / (n + 1), K, n - 3)],
    ids=range(7),
)
def test_the_kernel_of_an_average_agrees_with_its_ball(average):
    formula = q.Formula(pickle.loads(pickle.dumps(average))) + 0 * K
    function = formula.compile(*sorted(average.free_symbols, key=str))
    for size in (5, 700):
        for loads in (np.array([1e-9, 0.3, 1, 1 + 1e-12, 25]), np.array([0.9, 1.0, 1.1])):
            got = function(*[size][: len(average.free_symbols) - 1], loads)
            wanted = [value_at(average, {K: S(size), x: Rational(str(a))}) for a in loads]
            assert got == pytest.approx([float(w) for w in wanted], rel=1e-11)


def test_an_average_has_a_closed_form_and_a_derivative():
    average = mean(x / (n + 1), c)
    for expr, other in (
        (average, average.closed_form()),
        (average.diff(x), average.closed_form().diff(x)),
    ):
        assert float(value_at(expr, POINT)) == pytest.approx(float(value_at(other, POINT)))
    assert mean(S(2), S(3)).closed_form() == Rational(34, 15)


def test_a_factor_is_turned_when_the_scale_has_no_known_sign():
    plain, size = sympy.Symbol("l"), sympy.Symbol("N", integer=True, positive=True)
    ratio = Ratio.of(plain * (size - n) / (n + 1), n)
    assert product(ratio, sympy.S.Zero, n) == plain**n * sympy.binomial(size, n)


def test_a_sum_that_stays_does_not_take_the_index_of_one_within_it():
    inner = sympy.Symbol("k", integer=True, nonnegative=True)
    term = sympy.Sum(1 / (x + inner), (inner, 1, n))
    assert add_up(term, n, 1, 30).value.variables[-1] != inner


def test_a_sum_whose_first_terms_are_zero():
    total = add_up(binomial(n, 3) * x**n / factorial(n), n, 0, oo).value
    assert float(value_at(total, {x: S(2)})) == pytest.approx(8 / 6 * np.exp(2))


def test_a_table_of_cases():
    table = Piecewise(*((x + k, sympy.Eq(n, k)) for k in range(12)), (b, n < 20), (0, True))
    found = [(s.low, s.high, s.expr) for s in split(table, n, 9, oo)[0]]
    assert found == [(9, 9, x + 9), (10, 10, x + 10), (11, 11, x + 11), (12, 19, b), (20, oo, 0)]


@pytest.mark.parametrize(
    ("growth", "cap", "ends"),
    [(n**2, 50, [7]), (n**2, 49, [7]), (2**n, 1000, [9]), (2**n, Rational(1, 2), [])],
)
def test_a_nonlinear_breakpoint_is_found_without_emptying_the_cache(growth, cap, ends, monkeypatch):
    monkeypatch.setattr("sympy.core.parameters.clear_cache", lambda: pytest.fail("cache emptied"))
    rate = Min(growth, cap)
    stretches, _ = split(rate, n, 0, oo)
    assert [stretch.high for stretch in stretches] == [*ends, oo]
    for k in range(12):
        own = next(stretch for stretch in stretches if k <= stretch.high)
        assert own.expr.subs(n, k) == rate.subs(n, k)

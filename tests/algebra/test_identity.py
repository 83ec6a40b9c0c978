from itertools import islice

import pytest
import sympy as sp

import qsym as q
from qsym.algebra.identity import compare
from qsym.algebra.proof import is_zero
from qsym.algebra.region import decide, points, sign
from qsym.algebra.unknowns import UnknownDistribution

lam, mu, t, a, b = q.symbols("lambda mu t a b")
c, K, n = q.symbols("c K n", integer=True)
x = sp.Symbol("x", real=True)
weight = sp.Piecewise(
    (a**n / sp.factorial(n), n <= c), (a**n / sp.factorial(c) / c ** (n - c), True)
)


@pytest.mark.parametrize(
    ("expr", "region", "expected"),
    [
        (lam - c * mu, [lam < c * mu], -1),
        (1 - lam / mu, [lam < mu], 1),
        (K - c + 1, [c <= K], 1),
        (lam + mu - sp.sqrt(lam**2 + mu**2), [], 1),
        (1 - a, [sp.Eq(a + b, 1)], 1),
        (lam - mu, [], None),
        (2 * lam - mu, [lam < mu], None),
        (K - c, [c <= K], None),
        (1 - x**3 / 2, [x**3 < 2], 1),
        (sp.LambertW(-a), [], -1),
        (t + a - b, [x**2 * (a - b) >= 0], None),
        (b - a, [a + sp.Piecewise((0, a < 1), (-5, True)) < b], None),
    ],
)
def test_signs_in_a_region(expr, region, expected):
    assert sign(expr, region) == expected


def test_implications():
    assert decide(lam < 2 * mu, [lam < mu]) is True
    assert decide(lam > mu, [lam < mu]) is False
    assert decide(lam < mu, [lam < 2 * mu]) is None


@pytest.mark.parametrize("style", ["generic", "simple", "edge"])
def test_points_lie_in_the_region(style):
    region = [lam < c * mu, c <= K, sp.Eq(a + b, 1)]
    found = list(islice(points([t], region, style=style), 10))
    assert len(found) == 10
    assert all(condition.subs(point) for point in found for condition in region)


@pytest.mark.parametrize(
    "zero",
    [
        a * weight - sp.Min(n + 1, c) * weight.subs(n, n + 1),
        (lam / mu) ** (n + 1) * mu ** (n + 1) - lam * lam**n,
        sp.exp(-(mu - lam) * t) - sp.exp(lam * t) / sp.exp(mu * t / 2) ** 2,
        (1 + sp.sqrt(lam + 2)) ** 2 - 3 - lam - 2 * sp.sqrt(lam + 2),
        sp.binomial(K, n + 1) * (n + 1) - sp.binomial(K, n) * (K - n),
        sp.exp(sp.LambertW(x) - a) * sp.LambertW(x) - x * sp.exp(-a),
        sp.log(4 * a / b) - 2 * sp.log(2) - sp.log(a) + sp.log(b),
        sp.Sum(a**n, (n, 1, K + 1)) - sp.Sum(a**n, (n, 0, K - 1)) - a**K * (1 + a) + 1,
        sp.Product(a + n, (n, 1, K + 1)) - sp.Product(a + n, (n, 2, K)) * (a + 1) * (a + K + 1),
        a ** (b / t - 1) - a ** (b / t) / a,
        sp.Sum(2 * lam * a**n, (n, 0, K)) - 2 * lam * sp.Sum(a**c, (c, 0, K)),
    ],
)
def test_identities_are_proved(zero):
    assert is_zero(zero)


@pytest.mark.parametrize(
    "nonzero",
    [
        a * weight - sp.Min(n, c) * weight.subs(n, n + 1),
        sp.sqrt(x**2) - x,
        sp.log(x**2) - 2 * sp.log(x),
        sp.rf(-3, n),
        sp.Sum(a**n, (n, 3, K)) - sp.Sum(a**n, (n, 1, K)) + a + a**2,
        sp.sqrt((lam - mu) ** 2) - (lam - mu),
        sp.Sum(n * a**n, (n, 0, K)) - K * sp.Sum(a**n, (n, 0, K)),
        sp.Piecewise((1, n > 3), (0, True)),
    ],
)
def test_what_is_false_is_not_proved(nonzero):
    assert not is_zero(nonzero)


def test_a_refutation_has_a_point_and_both_values():
    outcome = compare(1 / (mu - lam), lam / (mu - lam), [lam < mu])
    assert outcome.status == "refuted"
    assert outcome.point[lam] < outcome.point[mu]
    assert outcome.values[1] / outcome.values[0] == pytest.approx(float(outcome.point[lam]))


def test_a_claim_that_fails_in_one_narrow_case_is_refuted():
    assert compare(sp.Piecewise((1, 1000 * t < 1), (0, True)), sp.S.Zero).status == "refuted"


def test_agreement_without_a_proof():
    assert compare(sp.sin(2 * t), 2 * sp.sin(t) * sp.cos(t)).status == "agrees"


def test_unknown_laws_are_tried_with_concrete_ones():
    law = UnknownDistribution("S")
    assert compare(law.moment(2), law.moment(1) ** 2, relation=">=").status == "agrees"
    assert compare(law.moment(2), 2 * law.moment(1) ** 2).status == "refuted"

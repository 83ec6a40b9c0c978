import pytest
import sympy

from qsym.algebra import moments

x = sympy.Symbol("x")
PMF = {0: sympy.Rational(1, 6), 2: sympy.Rational(1, 2), 7: sympy.Rational(1, 3)}


def mean(function):
    return sum(p * function(sympy.Integer(n)) for n, p in PMF.items())


@pytest.mark.parametrize("k", range(6))
def test_raw_and_factorial_moments_match_direct_sums(k):
    raw = [mean(lambda n, j=j: n**j) for j in range(k + 1)]
    falling = [mean(lambda n, j=j: sympy.ff(n, j)) for j in range(k + 1)]
    assert moments.raw_moment(falling) == raw[k]
    assert moments.factorial_moment(raw) == falling[k]


@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize("k", range(6))
def test_moments_and_series_match_derivatives(k, counts):
    transform = mean(lambda n: x**n if counts else sympy.exp(-x * n))
    origin = int(counts)
    terms = [transform.diff(x, j).subs(x, origin) / sympy.factorial(j) for j in range(k + 1)]
    raw = [mean(lambda n, j=j: n**j) for j in range(k + 1)]
    assert moments.moment_from_series(terms, counts=counts) == raw[k]
    polynomial = sum(c * (x - origin) ** j for j, c in enumerate(terms))
    assert (moments.series_from_moments(raw, x, counts=counts) - polynomial).expand() == 0

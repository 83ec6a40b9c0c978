import random

import pytest
import sympy
from sympy import Rational

from qsym.algebra.linear import NullVector, Singular, solve, solve_sparse
from qsym.errors import NoClosedForm, TooLarge

x, y, z, a, b = sympy.symbols("x y z a b")


def test_equations_in_every_form_and_a_redundant_one():
    p = sympy.Function("p")
    equations = [sympy.Eq(a * p(0), b * p(1)), (b * p(1), a * p(0)), p(0) + p(1) - 1]
    assert solve(equations, [p(0), p(1)]) == {p(0): b / (a + b), p(1): a / (a + b)}


def test_coefficients_that_are_no_polynomials():
    equations = [x / (1 + a) + sympy.exp(-b) * y - 1, sympy.sqrt(2) * (x - y) - a]
    found = solve(equations, [x, y])
    assert [sympy.simplify(e.xreplace(found)) for e in equations] == [0, 0]


@pytest.mark.parametrize(
    "equations",
    [
        [x + y - 1],
        [x + y - 1, a * x + a * y - 2],
        [x - 1, y - 1, x + y - 3],
        [sympy.sqrt(2) * x + y - 1, 2 * x + sympy.sqrt(2) * y],
    ],
)
def test_no_unique_solution(equations):
    with pytest.raises(Singular):
        solve(equations, [x, y])


def test_a_product_of_unknowns_is_refused():
    with pytest.raises(NoClosedForm, match="not linear"):
        solve([x * y - 1, x - y], [x, y])


@pytest.mark.parametrize("size, density", [(5, 3), (40, 3), (16, 16)])
def test_rational_systems_with_and_without_a_dense_core(size, density):
    rng = random.Random(size)
    wanted = [Rational(rng.randint(-5, 5), rng.randint(1, 7)) for _ in range(size)]
    rows = [
        {j: Rational(rng.randint(-9, 9), 4) for j in rng.sample(range(size), density)}
        | {i: Rational(100)}
        for i in range(size)
    ]
    right = [sum(c * wanted[j] for j, c in row.items()) for row in rows]
    assert solve_sparse(rows, right) == wanted
    unknowns = sympy.symbols(f"u:{size}")
    equations = [sum(c * (unknowns[j] - wanted[j]) for j, c in row.items()) for row in rows]
    assert list(solve([*equations, sum(equations)], unknowns).values()) == wanted


def test_sums_built_without_evaluation_equal_those_built_with_it():
    polynomial = sympy.expand((1 + 2 * a - 3 * b + z) ** 3 + a)
    assert solve([x - polynomial], [x])[x] == polynomial


def test_weights_may_bring_new_symbols():
    vector = NullVector([{0: a, 1: -b}], 2)
    assert vector.satisfies_equations()
    assert vector.ratio({0: z, 1: 1 / z}) == (a + b * z**2) / (z * (a + b))


def test_the_budget_is_kept():
    rows = [{j: a + b * i**j for j in range(9)} | {i: z} for i in range(8)]
    with pytest.raises(TooLarge):
        NullVector(rows, 9, budget=100)

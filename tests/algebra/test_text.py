import pytest
import sympy

from qsym.algebra.text import text
from qsym.algebra.tidy import tidy

x, y, n, rho = sympy.symbols("x y n rho")
a, b, c = sympy.symbols("a b c", positive=True)


@pytest.mark.parametrize(
    ("expr", "shown"),
    [
        (rho**2 - rho + 1, "1 − ρ + ρ²"),
        (2 * sympy.sqrt(a * b / c), "2 √(ab/c)"),
        (abs(x - y), "|x − y|"),
        (tidy((a - b) * (a - b) ** (-n - 1), [b < a]), "(a − b)^(−n)"),
        (1 + n, "n + 1"),
        (x - 0.5 * y, "x − (0.5)y"),
        (x + sympy.Mul(10**50, y, -x - y), "x − 1.00000000000000…·10⁵⁰·(y(x + y))"),
        ((x > 0) & ((y > 1) | (y < 0)), "x > 0 and (y > 1 or y < 0)"),
        (sympy.Integral(x, (x, 0, y)) ** 2, "(∫[0..y] x dx)²"),
    ],
)
def test_the_text_has_the_order_of_a_textbook_and_one_meaning(expr, shown):
    assert text(expr) == shown

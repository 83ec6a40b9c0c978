import pytest
import sympy

from qsym.algebra.roots.lambert import lambert_form

y, a = sympy.symbols("y a", positive=True)


@pytest.mark.parametrize("slope", [0.1, 0.9, 2, 10])
def test_the_root_is_the_least_fixed_point(slope):
    image = sympy.exp(a * (y - 1) - sympy.Rational(1, 5))
    iterate = 0.0
    for _ in range(100):
        iterate = float(image.subs({a: slope, y: iterate}))
    assert float(lambert_form(image, y).root.subs(a, slope)) == pytest.approx(iterate, rel=1e-12)


@pytest.mark.parametrize("image", [sympy.exp(y**2 - 1), 1 / (2 - y)])
def test_other_equations_have_no_lambert_form(image):
    assert lambert_form(image, y) is None

"""From a generating function back to its sequence."""

from typing import Any

import sympy

from qsym.algebra.inversion.coefficients import Coefficient
from qsym.algebra.inversion.fractions import Pole, partial_fractions
from qsym.algebra.inversion.laplace import logarithmic_derivative
from qsym.algebra.rational import fraction, is_rational_in
from qsym.algebra.region import Region, flatten, sign
from qsym.algebra.roots.binding import bind
from qsym.algebra.roots.polynomials import coefficients
from qsym.algebra.tidy import tidy


def invert_pgf(
    function: sympy.Expr, z: sympy.Symbol, n: sympy.Expr, region: Region = ()
) -> sympy.Expr:
    """The coefficient of z^n, for n ≥ 0 and a sequence that is at most 1 in size.

    It is in closed form for a rational function, an exponential and a power of a linear function.
    For anything else it is a `Coefficient`.
    """
    region = flatten(region)
    if is_rational_in(function, z):
        return _from_poles(function, z, n, region)
    if ratio := first_order(function, z, region):
        a, b = ratio
        if b == 0:
            product = a**n / sympy.factorial(n)
        elif sign(b, region) == -1:
            product = sympy.binomial(tidy(-a / b, region), n) * tidy(-b, region) ** n
        else:
            product = sympy.binomial(n + tidy(a / b, region) - 1, n) * b**n
        return tidy(function.subs(z, 0), region) * product
    if function.is_Add:
        termwise = sympy.Add(*(invert_pgf(term, z, n, region) for term in function.args))
        if not termwise.has(Coefficient):
            return termwise
    return Coefficient(bind(z, function), n)


def first_order(function: sympy.Expr, z: sympy.Symbol, region: Region) -> Any:
    """a and b if G′/G = a/(1 − bz), which means (n + 1)·p(n + 1) = (a + bn)·p(n)."""
    slope = logarithmic_derivative(function, z)
    if slope is None:
        return None
    top, bottom = (coefficients(part, z) for part in fraction(slope))
    if len(top) != 1 or len(bottom) > 2 or bottom[0] == 0:
        return None
    return tidy(top[0] / bottom[0], region), tidy(-sum(bottom[1:]) / bottom[0], region)


def _from_poles(function: sympy.Expr, z: sympy.Symbol, n: sympy.Expr, region: Any) -> sympy.Expr:
    """The residues of G(1/z)·z^(n − 1). A pole at 0 bears only on the first few terms."""
    fractions = partial_fractions(function.xreplace({z: 1 / z}) / z, z, region)
    early = {p.order - 1: p.weight for p in fractions.poles if p.real == 0 and p.imag == 0}
    modes = (_mode(p, n, region) for p in fractions.poles if p.real != 0 or p.imag != 0)
    general = sympy.Add(*modes, fractions.over_roots(lambda root: root**n))
    if not early:
        return general
    first = {k: tidy(general.xreplace({n: sympy.Integer(k)}) + w, region) for k, w in early.items()}
    cases = ((first[k], sympy.Eq(n, k)) for k in sorted(first))
    return sympy.Piecewise(*cases, (general, True))


def _mode(pole: Pole, n: sympy.Expr, region: Any) -> sympy.Expr:
    lag = pole.order - 1
    ways = sympy.Mul(*(n - j for j in range(lag))) / sympy.factorial(lag)
    if pole.imag == 0:
        return tidy(pole.weight / pole.real**lag, region) * ways * pole.real**n
    radius = tidy(sympy.sqrt(sympy.expand(pole.real**2 + pole.imag**2)), region)
    angle = (n - lag) * sympy.acos(tidy(pole.real / radius, region))
    wave = pole.weight * sympy.cos(angle) - pole.twist * sympy.sin(angle)
    return 2 * ways * radius ** (n - lag) * wave

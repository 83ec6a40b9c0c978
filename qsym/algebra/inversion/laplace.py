"""The Laplace transform of a function on t ≥ 0, and its inverse."""

from typing import Any

import sympy

from qsym.algebra.integrals import integrate
from qsym.algebra.inversion.delays import split_delays
from qsym.algebra.inversion.fractions import Pole, partial_fractions
from qsym.algebra.inversion.numerical import InverseLaplace
from qsym.algebra.piecewise import Piece, joined, pieces
from qsym.algebra.rational import cancel, fraction, is_rational_in
from qsym.algebra.region import Region, flatten, sign
from qsym.algebra.roots.binding import bind, call
from qsym.algebra.roots.polynomials import coefficients
from qsym.algebra.tidy import tidy


def invert_laplace(
    transform: sympy.Expr, s: sympy.Symbol, t: sympy.Expr, region: Region = ()
) -> sympy.Expr:
    """The inverse on t ≥ 0, continuous from the right. Impulses are left out.

    It is in closed form for rational functions and powers of s + a, also times exp(−ds). For
    anything else it contains an `InverseLaplace`.
    """
    region = flatten(region)
    delayed = split_delays(transform, s)
    if delayed is None:
        return InverseLaplace(bind(s, transform), t)
    parts = [
        Piece(delay, sympy.oo, _undelayed(part, s, t - delay, region))
        for delay, part in delayed.items()
    ]
    if set(delayed) == {0}:
        return parts[0].body
    return tidy(joined(parts, t, sympy.S.Zero, region), region)


def _undelayed(transform: sympy.Expr, s: sympy.Symbol, t: sympy.Expr, region: Any) -> sympy.Expr:
    if is_rational_in(transform, s):
        fractions = partial_fractions(transform, s, region)
        modes: dict[sympy.Expr, list[sympy.Expr]] = {}
        for pole in fractions.poles:
            modes.setdefault(pole.real, []).append(_mode(pole, t))
        explicit = (sympy.Add(*terms) * sympy.exp(rate * t) for rate, terms in modes.items())
        return sympy.Add(*explicit, fractions.over_roots(lambda root: sympy.exp(root * t)))
    if found := pure_power(transform, s, region):
        scale, rate, power = found
        return scale * t ** (power - 1) * sympy.exp(-rate * t) / sympy.gamma(power)
    return InverseLaplace(bind(s, transform), t)


def _mode(pole: Pole, t: sympy.Expr) -> sympy.Expr:
    growth = t ** (pole.order - 1) / sympy.factorial(pole.order - 1)
    if pole.imag == 0:
        return pole.weight * growth
    cosine, sine = sympy.cos(pole.imag * t), sympy.sin(pole.imag * t)
    return 2 * pole.weight * growth * cosine - 2 * pole.twist * growth * sine


def pure_power(transform: sympy.Expr, s: sympy.Symbol, region: Region) -> Any:
    """(c, a, p) if the logarithmic derivative shows the transform to be c/(s + a)^p; else None."""
    slope = logarithmic_derivative(transform, s)
    if slope is None:
        return None
    top, bottom = (coefficients(part, s) for part in fraction(slope))
    if len(top) != 1 or len(bottom) != 2:
        return None
    rate, power = tidy(bottom[0] / bottom[1], region), tidy(-top[0] / bottom[1], region)
    if sign(power, region) != 1:
        return None
    if sign(rate, region) == 1:
        return transform.subs(s, 0) * rate**power, rate, power
    return transform.subs(s, 1 - rate), rate, power


def logarithmic_derivative(expr: sympy.Expr, x: sympy.Symbol) -> sympy.Expr | None:
    """f′/f for a product f of powers and exponentials, if that is rational; else None."""
    total = sympy.S.Zero
    for factor in sympy.Mul.make_args(expr):
        base, power = factor.as_base_exp()
        if x not in factor.free_symbols:
            continue
        if not (is_rational_in(base, x) and is_rational_in(power, x)):
            return None
        total += power * base.diff(x) / base + power.diff(x) * sympy.log(base)
    return cancel(total) if is_rational_in(total, x) else None


def laplace(function: sympy.Expr, t: sympy.Symbol, s: sympy.Symbol, region: Region = ()) -> Any:
    """The integral of exp(−st) times the function over t ≥ 0."""
    region = (*flatten(region), s > 0)
    known = sympy.S.Zero
    for inverse in function.atoms(InverseLaplace):
        mark = sympy.Dummy("mark")
        marked = pieces(function.xreplace({inverse: mark}), t, sympy.S.Zero, sympy.oo, region)
        weights = {cancel(p.body.diff(mark)) for p in marked} - {0}
        delay = t - inverse.args[1]
        if len(weights) == 1 and not sympy.Tuple(delay, *weights).has(t, mark, InverseLaplace):
            known += weights.pop() * sympy.exp(-s * delay) * call(inverse.args[0], s)
            function = function.xreplace({inverse: sympy.S.Zero})
    return known + integrate(sympy.exp(-s * t) * function, t, 0, sympy.oo, region)

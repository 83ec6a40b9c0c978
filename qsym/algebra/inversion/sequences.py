"""The sequence that has a given generating function, in closed form or numerically."""

from __future__ import annotations

from typing import Any

import sympy
from flint import acb, arb, ctx, fmpq

from qsym.algebra.arithmetic import MAX_BITS, Imprecise, Number, working_bits
from qsym.algebra.exact import ratio_of_double
from qsym.algebra.inversion.fractions import Pole, partial_fractions
from qsym.algebra.inversion.laplace import logarithmic_derivative
from qsym.algebra.letters import free_symbol
from qsym.algebra.precise import Point
from qsym.algebra.rational import fraction, is_rational_in
from qsym.algebra.region import Region, flatten, sign
from qsym.algebra.roots.binding import bind, call
from qsym.algebra.roots.polynomials import coefficients
from qsym.algebra.series import NotAnalytic, taylor
from qsym.algebra.series.balls import series_at
from qsym.algebra.special import UNIT, Array, Floats, Special
from qsym.algebra.tidy import tidy
from qsym.errors import TooLarge

MAX_INDEX = 20_000
MAX_WRITTEN_INDEX = 12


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
    """Sum the residues of G(1/z)·z^(n − 1). A pole at 0 affects only the first few terms."""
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


class Coefficient(Special):
    """The coefficient of z^n in a generating function whose coefficients are at most 1 in size.

    The arguments are the function, as a `Lambda`, and n.
    """

    __slots__ = ()

    def eval_arb(self, at: Point) -> Number:
        n = at.integer(self.args[1])
        return _first_terms(self.args[0], at, n + 1)[n] if n >= 0 else fmpq(0)

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
        """One series in ball arithmetic serves all points that have the same parameters."""
        import numpy as np

        symbols = sorted(self.args[0].free_symbols, key=str)
        index, *columns = np.broadcast_arrays(at(self.args[1]), *map(at, symbols))
        values, errors = np.zeros(index.shape), np.zeros(index.shape)
        groups: dict[tuple[float, ...], list[Any]] = {}
        for place in np.ndindex(index.shape):
            groups.setdefault(tuple(float(c[place]) for c in columns), []).append(place)
        for row, places in groups.items():
            exact = (fmpq(*ratio_of_double(x)) for x in row)
            wanted = [int(index[place]) for place in places]
            terms = _doubles(self.args[0], dict(zip(symbols, exact, strict=True)), wanted)
            for place, term in zip(places, terms, strict=True):
                values[place], errors[place] = term, 2 * UNIT
        return values, errors

    def closed_form(self) -> sympy.Expr | None:
        function, n = self.args
        if not n.is_Integer or n > MAX_WRITTEN_INDEX or function.has(Special):
            return None
        z = sympy.Dummy("z")
        try:
            return taylor(call(function, z), z, 0, int(n))[-1] if n >= 0 else sympy.S.Zero
        except NotAnalytic:
            return None

    def notation(self) -> tuple[Any, ...]:
        z = free_symbol("z", self)
        return "[#](#)", sympy.Pow(z, self.args[1], evaluate=False), call(self.args[0], z)

    def legend(self) -> tuple[Any, ...]:
        return ("$[z^n]$ takes the coefficient of $z^n$.",)

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr | None:
        z = sympy.Dummy("z")
        function, n = self.args
        return None if n.has(x) else Coefficient(bind(z, call(function, z).diff(x)), n)


def _doubles(function: sympy.Lambda, values: Any, wanted: list[int]) -> list[float]:
    """The wanted coefficients as doubles, or NaN if no precision within the limit is enough."""
    bits = 96
    while bits < MAX_BITS:
        with working_bits(bits):
            try:
                terms = _first_terms(function, Point(values), max(*wanted, 0) + 1)
            except (Imprecise, ZeroDivisionError):
                break
            found = [terms[n].real if n >= 0 else arb(0) for n in wanted]
            if all(x.rel_accuracy_bits() > 56 or x.abs_upper() < arb(2) ** -1100 for x in found):
                return [float(x) for x in found]
        bits *= 3
    return [float("nan")] * len(wanted)


def _first_terms(function: sympy.Lambda, at: Point, count: int) -> list[acb]:
    if count > MAX_INDEX + 1:
        raise TooLarge(f"Term {count - 1:,} of a series is past the limit of {MAX_INDEX:,}.")
    try:
        found = series_at(function, 0, count + 8, at, differentiate=False)
        if found.prec >= count:
            return (found.coeffs() + [acb(0)] * count)[:count]
    except (NotAnalytic, ValueError, ZeroDivisionError, Imprecise):
        pass
    return _on_a_circle(function, at, count)


def _on_a_circle(function: sympy.Lambda, at: Point, count: int) -> list[acb]:
    """Cauchy's formula as a discrete Fourier transform, with aliasing below radius^points."""
    bits, points = ctx.prec, 2 * count + 2
    with working_bits(2 * bits + 20):
        radius = arb(2) ** (-arb(bits + 2) / points)
        turns = (acb(fmpq(2 * k, points)).exp_pi_i() for k in range(points // 2 + 1))
        half = [acb(at.apply(function, radius * turn)) for turn in turns]
        sums = acb.dft(half + [value.conjugate() for value in half[-2:0:-1]])
        folded = arb(0, arb(2) ** -bits)
        return [acb(sums[n].real / points / radius**n + folded) for n in range(count)]

"""The roots in a region in doubles, at many points at once, each enclosed in a disc.

A polynomial is evaluated in two forms. Multiplied out, a root at 0 divides out exactly. As it was
written, it keeps more digits at a high degree. Each root takes the smaller of its two discs. Arrays
have the roots along their first axis.
"""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import sympy

from qsym.algebra.memo import cached_property
from qsym.algebra.rational import is_rational_in
from qsym.algebra.roots.binding import slope
from qsym.algebra.roots.polynomials import coefficients, degree_bound, is_polynomial
from qsym.algebra.roots.tracking import corrections, follow, stages, turns, without_nearest
from qsym.algebra.special import UNIT, Array, Floats

if TYPE_CHECKING:
    from qsym.algebra.roots.sets import Roots

Discs = tuple[Array, Array]
"""Centres and radii."""

MAX_DEGREE = 200
_MAX_PAIRS = 40_000_000
_TRACK_ABOVE = 16
_GOOD = 1e-13
_STRIDE = 16


def over_roots(
    operation: str, body: sympy.Lambda, roots: Roots, at: Floats
) -> tuple[Array, Array] | None:
    """Evaluate a symmetric function in doubles. `operation` names the method of `Roots` for it."""
    found = _discs(roots, at)
    if found is None:
        return None
    terms = _over(body, found, at)
    if operation == "residues":
        return _divided_differences(terms, found)
    return {"sum": _summed, "product": _multiplied, "least": _least}[operation](terms)


def _discs(roots: Roots, at: Floats) -> Discs | None:
    """The roots, ready to broadcast against the points. A NaN marks a point that has failed."""
    orders = {k: at.bounded(k) for k in _orders(roots)}
    if any(np.ptp(value) or not np.all(error < 0.5) for value, error in orders.values()):
        return None
    if orders:
        roots = roots.xreplace({k: sympy.Integer(int(np.max(v))) for k, (v, _) in orders.items()})
    if not roots.size.is_Integer:
        return None
    return at.shared(("discs", roots), lambda: _search(roots, at))


@lru_cache(maxsize=256)
def _orders(roots: Roots) -> set[sympy.Expr]:
    """The integer symbols, floors and ceilings on which the number of roots depends."""
    powers = (p for p in roots.equation.atoms(sympy.Pow) if p.has(*roots.equation.variables))
    counts = sympy.Tuple(roots.size, *(p.exp for p in powers))
    found = counts.free_symbols | counts.atoms(sympy.floor, sympy.ceiling)
    return {k for k in found if k.is_integer and k.free_symbols <= roots.free_symbols}


@lru_cache(maxsize=256)
def _degree(equation: sympy.Lambda) -> int | None:
    parts = equation.expr, equation.variables[0]
    return int(degree_bound(*parts)) if is_polynomial(*parts) and is_rational_in(*parts) else None


def _search(roots: Roots, at: Floats) -> Discs | None:
    degree, count = _degree(roots.equation), int(roots.size)
    pairs = (degree or count) ** 2 * np.prod(at.shape())
    if not count or (degree or count) > MAX_DEGREE or pairs > _MAX_PAIRS:
        return None
    written = _Written(roots.equation, at)
    polynomial = _Expanded(roots.equation, at, keep_zero=roots.region in ("all", "inside"))
    forms: list[_Written | _Expanded] = [written] if degree is None else [polynomial, written]
    if degree is None or degree > _TRACK_ABOVE and roots.anchor.expr != 1:
        points, forms = _deepest(_tracked(roots, at), roots, count), forms[::-1]
    else:
        points = _deepest(polynomial.guesses(), roots, count)
    if len(points) != count:
        return None
    best = _certified(forms[0], points)
    if forms[1:] and not np.all(best[1] <= _GOOD * abs(best[0])):
        other = _certified(forms[1], np.where(np.isfinite(best[1]), best[0], points), polish=4)
        better = other[1] < best[1]
        best = np.where(better, other[0], best[0]), np.where(better, other[1], best[1])
    return np.where(_are_all(best, roots), best[0], np.nan), best[1]


class _Written:
    """Evaluates an equation in the form in which it was written."""

    def __init__(self, equation: sympy.Lambda, at: Floats) -> None:
        self.equation, self.at = equation, at

    def value(self, points: Array, order: int = 0, radii: Array = 0.0) -> Discs:
        function = slope(self.equation) if order else self.equation
        return _over(function, (points, radii), self.at)


def _over(function: sympy.Lambda, where: Discs, at: Floats) -> Discs:
    """Enclose the values that a function takes on discs."""
    value, error = at.extended({function.variables[0]: where}).bounded(function.expr)
    return value + np.zeros_like(where[0]), error


class _Expanded:
    """Evaluates a polynomial from its coefficients, the highest first."""

    def __init__(self, equation: sympy.Lambda, at: Floats, keep_zero: bool) -> None:
        self.equation, self.at, self.keep_zero = equation, at, keep_zero

    @cached_property
    def terms(self) -> list[Discs]:
        terms = coefficients(self.equation.expr, self.equation.variables[0])
        while not self.keep_zero and terms[0] == 0:
            terms = terms[1:]
        return [self.at.bounded(term) for term in terms[::-1]]

    def value(self, points: Array, order: int = 0, radii: Array = 0.0) -> Discs:
        """Horner's rule, with a running error bound."""
        terms = self.terms
        if order:
            powers = range(len(terms) - 1, 0, -1)
            terms = [(k * c, k * e) for k, (c, e) in zip(powers, terms, strict=False)]
        size = abs(points)
        reach, spread = size + radii, radii + 2.3 * UNIT * size
        value, error = terms[0][0] + np.zeros_like(points), terms[0][1]
        magnitude = abs(value)
        for term, term_error in terms[1:]:
            error = error * reach + magnitude * spread + term_error
            value = value * points + term
            magnitude = abs(value)
            error = error + UNIT * magnitude
        return value, error

    def guesses(self) -> Array:
        """Approximate all roots as eigenvalues. In a sweep, most points refine a neighbour's."""
        table = np.array(np.broadcast_arrays(*(c for c, _ in self.terms)))
        shape = (1,) * (len(self.at.shape()) + 1 - table.ndim) + table.shape[1:]
        table = table.reshape(len(table), -1)
        total = table.shape[1]
        if total < 4 * _STRIDE or len(table) <= 2:
            return _eigenvalues(table).reshape(-1, *shape)
        points = np.repeat(_eigenvalues(table[:, ::_STRIDE]), _STRIDE, axis=1)[:, :total]
        for _ in range(4):
            value, rate = table[0] + np.zeros_like(points), 0
            for term in table[1:]:
                value, rate = value * points + term, rate * points + value
            steps = corrections(points, value / rate)
            points = points - steps
            astray = ~np.all(abs(steps) <= 1e-6 * abs(points), axis=0)
            if astray.sum() < total // _STRIDE:
                break
        points[:, astray] = _eigenvalues(table[:, astray])
        return points.reshape(-1, *shape)


def _eigenvalues(table: Array) -> Array:
    degree = len(table) - 1
    companion = np.zeros((table.shape[1], degree, degree), table.dtype)
    companion[:, np.arange(1, degree), np.arange(degree - 1)] = 1
    companion[:, :1] = np.nan_to_num(-table[1:] / table[0], posinf=0, neginf=0).T[:, None]
    return np.linalg.eigvals(companion).T.astype(complex)


def _deepest(points: Array, roots: Roots, count: int) -> Array:
    if roots.zone is None:
        return points
    return np.take_along_axis(points, np.argsort(-roots.zone.depth(points), axis=0)[:count], 0)


def _tracked(roots: Roots, at: Floats) -> Array:
    anchor, rest = _Written(roots.anchor, at), _Written(roots.perturbation(), at)
    parts = _powers(roots.anchor)
    assert roots.zone is not None

    def newton(points: Array, z: complex) -> Array:
        value, rate = (anchor.value(points, k)[0] + z * rest.value(points, k)[0] for k in (0, 1))
        return value / rate

    order = max(k for _, k in parts)
    path, origins, first = stages(6 + order // 8, order), [], []
    for factor, k in parts:
        for pole in _Expanded(factor, at, keep_zero=True).guesses():
            offset = np.where(pole == 0, 1, abs(pole)) * (0.003 + 0.001j)
            near = (pole + offset)[None]
            pull = -path[0][1] * rest.value(near)[0] / anchor.value(near)[0]
            shift = offset * pull[0] ** (1 / k)
            origins += [pole] * k
            first += [pole + shift * turn for turn in turns(k)]
    starts = np.array(np.broadcast_arrays(*origins, *first))
    points = follow(starts[: len(first)], starts[len(first) :], newton, path)
    if len(points) > roots.size:
        points = without_nearest(points, abs(points - roots.zone.landmark))
    for _ in range(25):
        steps = corrections(points, newton(points, 1), [(roots.zone.landmark, 1)])
        points = points - steps
        if not np.any(abs(steps) > 1e-9 * abs(points)):
            break
    return points


@lru_cache(maxsize=256)
def _powers(anchor: sympy.Lambda) -> list[tuple[sympy.Lambda, int]]:
    pairs = (factor.as_base_exp() for factor in sympy.Mul.make_args(anchor.expr))
    x = anchor.variables[0]
    return [(sympy.Lambda(x, base), int(k)) for base, k in pairs if base.has(x)]


def _certified(form: _Written | _Expanded, points: Array, polish: int = 1) -> Discs:
    """Polish by Newton's method. A disc holds a root if the derivative barely varies on it."""
    for _ in range(polish):
        rate = form.value(points, 1)[0]
        points = points - form.value(points)[0] / rate
    value, error = form.value(points)
    radii = 1.2 * (abs(value) + error) / abs(rate)
    within, spread = form.value(points, 1, radii)
    return points, np.where(abs(within - rate) + spread < 0.15 * abs(rate), radii, np.inf)


def _are_all(found: Discs, roots: Roots) -> Array:
    """Whether the discs are disjoint and inside the region, so that they hold all the roots."""
    points, radii = found
    clear = abs(points[:, None] - points[None]) > radii[:, None] + radii[None]
    apart = clear.sum(axis=1) == len(points) - 1
    if roots.zone is not None:
        apart &= roots.zone.depth(points) > radii + 2 * UNIT * roots.zone.circle
    return apart.all(axis=0)


def _summed(terms: Discs) -> tuple[Array, Array]:
    values, errors = terms
    return _with_relative_error(values.sum(axis=0), (errors + 2 * UNIT * abs(values)).sum(axis=0))


def _multiplied(factors: Discs) -> tuple[Array, Array]:
    values, errors = factors
    product = values.prod(axis=0)
    growth = np.expm1((errors / abs(values) + 3 * UNIT).sum(axis=0))
    sizes = abs(np.log(abs(values))).sum(axis=0)
    return _with_relative_error(product, np.where(sizes < 690, growth * abs(product), np.inf))


def _least(terms: Discs) -> tuple[Array, Array]:
    values, errors = terms[0].real, terms[1]
    value = values.min(axis=0)
    low, high = ((values + side * errors).min(axis=0) for side in (-1, 1))
    return _with_relative_error(value, np.maximum(high - value, value - low))


def _divided_differences(terms: Discs, roots: Discs) -> tuple[Array, Array]:
    (values, errors), (points, radii) = terms, roots
    diagonal = np.arange(len(points))
    differences = points[:, None] - points[None]
    differences[diagonal, diagonal] = 1
    shares = (radii[:, None] + radii[None]) / abs(differences) + 4 * UNIT
    shares[diagonal, diagonal] = 0
    weights, growth = 1 / differences.prod(axis=1), np.expm1(1.1 * shares.sum(axis=1))
    growth = np.where((growth < 0.05) & (abs(weights) > 1e-290), growth, np.inf)
    return _summed((values * weights, abs(weights) * (errors + (abs(values) + errors) * growth)))


def _with_relative_error(value: Array, error: Array) -> tuple[Array, Array]:
    """The value and its relative error. An imaginary part within the error is dropped."""
    if not np.any(abs(value.imag) > error):
        value = value.real
    vanished = (value == 0) & (error < 1e-310)
    return value, np.where(vanished, 1.0, error / abs(value))

"""Distributions of which the user gives a Laplace transform or a generating function."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from scipy.optimize import isotonic_regression

from qsym.reference.distributions.base import (
    FOREVER,
    Array,
    Atoms,
    Distribution,
    Histogram,
    gathered,
)
from qsym.reference.distributions.functions import UserFunction
from qsym.reference.distributions.quadrature import limited_work, spend
from qsym.reference.value import NoReference

_MAX_DEGREE = 20
_MAX_ORDER = 8


def from_lst(transform: sympy.Lambda) -> Distribution:
    function = UserFunction(transform)
    if function.expr.is_rational_function(function.variable):
        return FromRational(function)
    return FromTransform(function)


class _Transformed(Distribution):
    """The moments are the derivatives of the transform at 0."""

    def __init__(self, function: UserFunction) -> None:
        self._function, self._context = function, function.context

    def _transform(self, s: Any) -> Any:
        """E[exp(−sX)], with many digits."""
        return self._function.precisely(s)

    def _lst(self, s: float) -> float:
        if s < 0 and not self._function.expr.is_rational_function(self._function.variable):
            raise NoReference("The transform may have a branch cut here.")
        return _real(self._transform(s)) if s else 1.0

    @cached_property
    def _scale(self) -> float:
        """1/s for an s at which the transform has begun to fall."""
        with self._context.workdps(100):
            if not abs(self._transform(1e-40) - 1) < 1e-9:
                raise NoReference("The transform does not tend to 1 at 0.")
            rates = 10.0 ** np.arange(-15, 16)
            falls = np.array([_real(1 - self._transform(s)) for s in rates])
        return 1 / rates[np.argmax(falls >= falls[-1] / 2)]

    def _derivative(self, k: int, digits: int) -> Any:
        """A one-sided difference quotient for E[X^k], with a step of 10^−digits."""
        with self._context.workdps((k + 3) * digits + 50):
            step = self._context.mpf(10) ** -digits / self._scale
            terms = (
                (-1) ** j * math.comb(k, j) * self._transform((j + 1) * step) for j in range(k + 1)
            )
            return abs(sum(terms)) / step**k

    def has_moment(self, k: float) -> bool:
        if k > _MAX_ORDER:
            raise NoReference(f"Moments above order {_MAX_ORDER} are not taken from a transform.")
        return super().has_moment(k)

    @cached_property
    def _tail_index(self) -> float:  # type: ignore[override]
        """A tail like t^−a makes the quotients of the orders k > a grow like step^(a − k)."""
        quotients = [self._derivative(_MAX_ORDER + 1, digits) for digits in (20, 40, 60)]
        if not all(quotients):
            return math.inf
        near, nearer = np.diff([float(self._context.log10(x)) for x in quotients]) / 20
        if not abs(near - nearer) < 1e-7:
            raise NoReference("It is in doubt which moments of this transform are finite.")
        return math.inf if abs(nearer) < 1e-7 else round(_MAX_ORDER + 1 - nearer, 6)

    def _moment(self, k: float) -> float:
        if k % 1:
            return super()._moment(k)
        coarse, fine = (self._derivative(int(k), digits) for digits in (30, 60))
        if not abs(coarse - fine) <= 1e-10 * fine:
            raise NoReference("The derivative of the transform did not converge.")
        return float(fine)

    def _moment_error(self, k: float) -> float:
        return super()._moment_error(k) if k % 1 else 0.0


def _real(number: Any) -> float:
    if not abs(number.imag) <= 1e-12 * abs(number.real):
        raise NoReference("The given function is not real here.")
    return float(number.real)


class FromRational(_Transformed):
    """By partial fractions, a combination of Erlang densities whose rates may be complex."""

    _tail_index = math.inf

    def __init__(self, function: UserFunction) -> None:
        super().__init__(function)
        self._landmarks = np.array([0, self._scale, math.inf])
        self._terms = self._partial_fractions()
        self._misplaced = 1e-14 * sum(abs(c) * (abs(r) / r.real) ** k for c, k, r in self._terms)
        if not abs(self._sf(np.array([-1.0]))[0] - 1) < 1e-9 or self._misplaced > 1e-8:
            raise NoReference("The partial fractions of the transform cancel too much.")

    def _partial_fractions(self) -> list[tuple[complex, int, complex]]:
        """The weight c, the order k and the rate r of each term c·(r/(r + s))^k.

        The weights at a pole are contour integrals, over a circle that is tiny beside its distance
        from the others.
        """
        context, s = self._context, self._function.variable
        denominator = sympy.Poly(sympy.denom(sympy.together(self._function.expr)), s)
        if denominator.degree() > _MAX_DEGREE:
            raise NoReference("The transform has too many poles.")
        terms = []
        for factor, order in denominator.sqf_list()[1]:
            with context.workdps(100 + 20 * order):
                coefficients = [
                    context.mpf(str(sympy.N(c, context.dps))) for c in factor.all_coeffs()
                ]
                scaled = [c * context.mpf(self._scale) ** i for i, c in enumerate(coefficients)]
                try:
                    poles = context.polyroots(scaled, maxsteps=200, extraprec=200)
                except context.NoConvergence as error:
                    raise NoReference("The poles of the transform were not found.") from error
                circle = [z / 10**15 for z in context.unitroots(order + 4)]
                for rate in (-x / self._scale for x in poles if context.re(x) < 0):
                    values = [self._transform(rate * (z - 1)) for z in circle]
                    for k in range(1, order + 1):
                        weight = context.fdot(values, [z**k for z in circle]) / len(circle)
                        terms.append((complex(weight), k, complex(rate)))
        return terms

    @cached_property
    def _atoms(self) -> Atoms:
        mass = _real(self._transform(1e100 / self._scale))
        return gathered(np.zeros(1), np.array([mass * (mass > 1e-50)]))

    def _density(self, t: Array) -> Array:
        terms = (c * r * _stage(k - 1, r, t) for c, k, r in self._terms)
        return np.where(t < 0, 0, sum(terms, 0j * t).real)

    def _above(self, t: Array) -> Array:
        terms = (c * _stage(j, r, t) for c, k, r in self._terms for j in range(k))
        return sum(terms, 0j * t).real

    def _below(self, t: Array) -> Array:
        return self._above(np.zeros(1)) - self._above(t)

    @property
    def _frequency(self) -> float:
        return max((abs(r) for _, _, r in self._terms), default=1.0)

    @property
    def _reach(self) -> float:
        return max(((k + 40) / r.real for _, k, r in self._terms), default=1.0)


def _stage(j: int, rate: complex, t: Array) -> Array:
    """The Poisson probability of j events by the time t, for a complex rate."""
    spend(len(t))
    x = rate * np.clip(t, 0, 2000 / rate.real)
    return x**j * np.exp(-x) / math.factorial(j)


class FromTransform(_Transformed):
    """Any other transform, inverted by a Fourier series along the Bromwich line."""

    _misplaced, _is_drawn_exactly = 1e-7, False

    def _invert(self, t: Array, terms: int, damping: float = 10.5) -> Array:
        """P(X > t), with an aliasing error of exp(−2·damping) and a resolution of about t/terms.

        An exponential filter ends the alternating series smoothly.
        """
        k = np.arange(terms)
        s = (damping + 1j * math.pi * k) / t[:, None]
        spend(s.size)
        weights = (-1.0) ** k * np.exp(-36 * (k / terms) ** 8)
        weights[0] /= 2
        return math.exp(damping) / t * (((1 - self._function(s)) / s).real @ weights)

    @cached_property
    def _atoms(self) -> Atoms:
        """Atoms other than one at 0 would keep the transform oscillating on the imaginary axis."""
        with self._context.workdps(150):
            far = 1e100 / self._scale
            mass = _real(self._transform(far))
            if any(abs(self._transform(1j * x * far) - mass) > 1e-12 for x in (1, 1.7, 2.9)):
                raise NoReference("The transform has atoms, which inversion cannot resolve.")
        return gathered(np.zeros(1), np.array([mass * (mass > 1e-12)]))

    @cached_property
    def _landmarks(self) -> Array:  # type: ignore[override]
        return np.array([0, self._scale, math.inf])

    def _above(self, t: Array) -> Array:
        tail = np.where(t <= 0, 1 - self._atoms[1].sum(), 0)
        inside = (t > 0) & (t < FOREVER / 2)
        coarse, middle, tail[inside] = (self._invert(t[inside], n) for n in (300, 1100, 4000))
        if not (abs(np.array([coarse, middle]) - tail[inside]) < self._misplaced / 10).all():
            raise NoReference("Numerical inversion did not converge.")
        return tail

    def _below(self, t: Array) -> Array:
        return self._above(np.zeros(1)) - self._above(t)

    def _density(self, t: Array) -> Array:
        raise NoReference("Numerical inversion gives no reliable density.")

    @cached_property
    def _histogram(self) -> Histogram:
        """Bins from the inverted tail, each halved until the tail is straight across it."""
        t = self._scale * np.geomspace(1e-9, 1e16, 500)
        with limited_work():
            tail = self._invert(t, 600, damping=6)
            # Beyond the first two negligible values, rounding errors take over.
            end = np.argmax(np.maximum(abs(tail[:-1]), abs(tail[1:])) < 1e-7) + 2
            t, tail = t[:end], tail[:end]
            uneven = np.ones(len(t) - 1, dtype=bool)
            for _ in range(9):
                middles = (t[1:] + t[:-1])[uneven] / 2
                found = self._invert(middles, 600, damping=6)
                bent = abs(found - (tail[1:] + tail[:-1])[uneven] / 2) > 1e-4 * abs(found) + 1e-6
                order = np.argsort(np.append(t, middles))
                marked = np.append(np.zeros(len(t), dtype=bool), bent)[order]
                t, tail = np.append(t, middles)[order], np.append(tail, found)[order]
                uneven = marked[1:] | marked[:-1]
        if not (tail[-1] < 1e-6 and np.isfinite(tail).all()):
            raise NoReference("The tail of the transform is too long to tabulate.")
        # The series overshoots on both sides of an atom. Isotonic regression keeps the area.
        tail = isotonic_regression(tail, weights=np.gradient(t), increasing=False).x
        cumulative = 1 - np.clip(tail, 0, 1)
        return np.append(0, t[:-1]), np.append(0, np.diff(t)), cumulative


class FromGenerating(_Transformed):
    """The probabilities are the Fourier coefficients of the function on a circle."""

    _is_count, _misplaced = True, 1e-10

    def __init__(self, function: sympy.Lambda) -> None:
        super().__init__(UserFunction(function))
        self._is_finite = bool(self._function.expr.is_polynomial(self._function.variable))

    def _transform(self, s: Any) -> Any:
        return self._function.precisely(self._context.exp(-s))

    def _lst(self, s: float) -> float:
        return self._pgf(math.exp(-s)) if s < 0 else super()._lst(s)

    def _pgf(self, z: float) -> float:
        if abs(z) > 1:
            raise NoReference("The series of the generating function may diverge.")
        with self._context.workdps(150):  # The formula may be 0/0 at the very point.
            return _real(self._function.precisely(z - self._context.mpf(10) ** -40))

    def _coefficients(self, count: int) -> Array:
        """The first probabilities. The radius damps those that alias with them by 1e-16."""
        points = 16 * count
        spend(3 * points)
        radius = 1e-16 ** (1 / points)
        values = self._function(radius * np.exp(2j * math.pi * np.arange(points) / points))
        series = np.fft.fft(values) / points
        masses = series[:count] / radius ** np.arange(count)
        # The coefficients of negative powers vanish only if the function is analytic in the disc.
        if not max(abs(series[-count:]).max(), abs(masses.imag).max(), -masses.real.min()) < 1e-13:
            raise NoReference("The series of the generating function was not found accurately.")
        return np.where(masses.real > 2e-15, masses.real, 0)

    @cached_property
    def _atoms(self) -> Atoms:
        count = 64
        while not abs((masses := self._coefficients(count)).sum() - 1) < self._misplaced / 10:
            count *= 4
        return gathered(np.arange(count), masses)

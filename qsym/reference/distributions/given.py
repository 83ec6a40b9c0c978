"""Distributions of which the user gives the density, the first moments or a transform."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import mpmath
import numpy as np
import sympy
from scipy import special
from scipy.optimize import isotonic_regression

from qsym.reference.distributions.base import (
    FOREVER,
    Array,
    Atoms,
    Distribution,
    Histogram,
    gathered,
)
from qsym.reference.distributions.composed import Mixture
from qsym.reference.distributions.named import Discrete, Erlang
from qsym.reference.distributions.quadrature import limited_work, spend
from qsym.reference.value import NoReference

_MAX_DEGREE = 20
_MAX_ORDER = 8
_FAILURES = (ArithmeticError, AttributeError, NameError, NotImplementedError, TypeError, ValueError)


class UserFunction:
    """A `sympy.Lambda` that the user gave, evaluated in doubles or with many digits.

    Its decimals are read as exact, so that terms which should cancel do.
    """

    def __init__(self, function: sympy.Lambda) -> None:
        (self.variable,) = function.variables
        decimals = function.expr.atoms(sympy.Float)
        self.expr = function.expr.xreplace({x: sympy.Rational(repr(float(x))) for x in decimals})
        if self.expr.has(sympy.Integral, sympy.Sum, sympy.DiracDelta):
            raise NoReference("The given function is not written in closed form.")
        # A context of its own leaves the precision of other threads alone.
        self.context = mpmath.MPContext()
        self.context.dps = 60
        names = {
            name: getattr(self.context, name) for name in dir(mpmath) if name in dir(self.context)
        }
        self._precise = _guarded(sympy.lambdify, self.variable, self.expr, [names, "mpmath"])
        self._double = _guarded(sympy.lambdify, self.variable, self.expr, ["scipy", "numpy"])

    def __call__(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return _guarded(lambda: np.broadcast_to(self._double(x), x.shape).astype(x.dtype))

    def precisely(self, x: Any) -> Any:
        """The value at the precision of `context`."""
        return _guarded(lambda: self.context.convert(self._precise(self.context.convert(x))))


def _guarded(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except (*_FAILURES, mpmath.libmp.NoConvergence) as error:
        raise NoReference("The given function cannot be evaluated numerically.") from error


class FromDensity(Distribution):
    def __init__(self, density: sympy.Lambda, low: float, high: float) -> None:
        self._function, self._low, self._high = UserFunction(density), low, high
        if low < 0:
            raise NoReference("There is a reference solution only for a density on t ≥ 0.")
        with limited_work():
            marks = [low, *self._kinks(), *self._bulk(), high]
            self._landmarks = np.unique(np.clip(marks, low, high).astype(float))
            try:
                self._misplaced = max(0.0, abs(self._moment(0) - 1) - 1e-9)
            except NoReference:  # As at a pole: the table that it is drawn from may still serve.
                self._misplaced = 1e-3 + abs(self._histogram[2][-1] - 1)
        if self._misplaced > 2e-3:
            raise NoReference("The numerical integral of the density is not 1.")

    def _density(self, t: Array) -> Array:
        """Far out, one factor may overflow while another is 0. That counts as 0."""
        spend(len(t) / 2)
        values = self._function(t)
        values[~np.isfinite(values) & (t > self._low)] = 0
        return np.where((self._low <= t) & (t < self._high), values, 0)

    def _kinks(self) -> Iterator[float]:
        """Where a linear expression that selects between cases changes its sign."""
        expr, t = self._function.expr, self._function.variable
        switches = [x.lhs - x.rhs for x in expr.atoms(sympy.core.relational.Relational)]
        switches += [x.args[0] for x in expr.atoms(sympy.Abs, sympy.Heaviside, sympy.sign)]
        switches += [x.args[0] - x.args[1] for x in expr.atoms(sympy.Min, sympy.Max)]
        for switch in switches:
            slope = switch.diff(t)
            if slope.is_number and slope != 0:
                yield float(-switch.subs(t, 0) / slope)

    def _bulk(self) -> Array:
        """Rough quantiles, from a scan of every scale."""
        t = self._low + np.geomspace(1e-25, 1e25, 50_000)
        t = t[t > self._low]
        cumulative = np.cumsum(self._density(t) * (t - self._low))
        return t[np.searchsorted(cumulative, cumulative[-1] * np.array([0.01, 0.5, 0.9999]))]

    @cached_property
    def _tail_index(self) -> float:  # type: ignore[override]
        """The power with which the tail falls, read off far out."""
        start, context = self._landmarks[-2], self._function.context
        far = np.array([1e4, 1e8]) * start
        if self._high < math.inf or not self._function(far).any():
            return math.inf
        if any(x.args[0].has(sympy.exp) for x in self._function.expr.atoms(sympy.exp)):
            raise NoReference("The tail of the density cannot be evaluated.")
        with context.workdps(400):
            logs = [
                context.log10(abs(self._function.precisely(start * 10.0**k))) for k in (40, 80, 120)
            ]
        near, farther = (float(a - b) / 40 - 1 for a, b in zip(logs, logs[1:], strict=False))
        if abs(near - farther) < 1e-10:
            return farther
        if farther > 1.3 * near > 0 or farther == math.inf or logs[0] == -math.inf:
            return math.inf  # It falls faster than any power, as the lognormal does.
        raise NoReference("It is in doubt which moments of this density are finite.")


def with_moments(moments: list[float]) -> Distribution:
    """A mixture of Erlang distributions of the least order that allows it, or finitely many values.

    Y times an Erlang time with n phases of rate 1 has the moments E[Y^k]·n(n + 1)...(n + k − 1).
    """
    unit, orders = moments[0], np.arange(len(moments) + 1)
    if not (np.isfinite(moments).all() and unit > 0):
        raise NoReference("Only finite, positive moments can be matched.")
    scaled = np.array([1, *moments], dtype=float) / float(unit) ** orders
    for n in (*range(1, 13), 16, 24, 32, 48):
        if atoms := _atoms_with(scaled / special.poch(n, orders)):
            return Mixture(list(atoms.values()), [Erlang(n, 1 / (y * unit)) for y in atoms])
    if atoms := _atoms_with(scaled):
        return Discrete({y * unit: p for y, p in atoms.items()})
    raise NoReference("No distribution was found with these moments.")


def _atoms_with(moments: Array) -> dict[float, float] | None:
    """The fewest positive values with these moments of order 0, 1, ..., by Prony's method."""
    orders = np.arange(len(moments))
    for size in range(1, (len(moments) + 1) // 2 + 1):
        sums = np.add.outer(np.arange(size), np.arange(size))
        try:
            known = moments
            if len(known) < 2 * size:  # One more is needed: twice the least that it could be.
                last = known[size : 2 * size - 1]
                known = np.append(
                    known, 2 * last @ np.linalg.solve(known[sums[:-1, :-1] + 1], last)
                )
            lower = np.linalg.solve(known[sums], -known[size : 2 * size])
            values = np.roots([1, *lower[::-1]]).real
            powers = values ** orders[:, None]
            masses = np.linalg.solve(powers[:size], known[:size])
        except np.linalg.LinAlgError:
            continue
        matches = np.allclose(powers @ masses, moments, rtol=1e-12, atol=0)
        if matches and values.min() > 1e-4 and masses.min() > 0:
            return dict(zip(values.tolist(), masses.tolist(), strict=True))
    return None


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

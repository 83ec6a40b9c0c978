"""Distributions of which the user gives the density, or the first moments."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import sympy
from scipy import special

from qsym.reference.distributions.base import Array, Distribution
from qsym.reference.distributions.composed import Mixture
from qsym.reference.distributions.functions import UserFunction
from qsym.reference.distributions.named import Discrete, Erlang
from qsym.reference.distributions.quadrature import limited_work, spend
from qsym.reference.value import NoReference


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

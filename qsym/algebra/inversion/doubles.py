"""Numerical inversion of a Laplace transform in doubles, at many points at once."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
import sympy

from qsym.algebra.inversion.spectrum import Spectrum, delays_of, lattice_step
from qsym.algebra.special import UNIT, Array, Floats

_DAMPING, _FOLD = 37.0, 4
"""With four nodes to each half turn, rounding errors grow by only exp(37/8)."""
_AVERAGED, _LENGTH, _LONGEST = 24, 96, 8_192
_BLOCK = 50_000
_WANTED = 2e-11
"""If the sums differ by a larger relative amount than this, longer ones are tried."""


class _InversionPoints:
    """The times and the parameters of one call, flattened to one dimension."""

    def __init__(self, transform: sympy.Lambda, time: sympy.Expr, at: Floats) -> None:
        symbols = sorted(transform.free_symbols, key=str)
        self.transform, self.at = transform, at.restricted(symbols)
        varying = {x: at.bounded(x) for x in symbols if np.ndim(at(x))}
        self.shape = np.broadcast_shapes(*(np.shape(at(x)) for x in (time, *varying)))
        self.t = self.flat(at(time))
        self.columns = {x: (self.flat(v), self.flat(error)) for x, (v, error) in varying.items()}

    def flat(self, values: Array) -> Array:
        return np.broadcast_to(values, self.shape).reshape(-1)

    def values(self, expr: sympy.Expr, index: Array, s: Array) -> tuple[Array, Array]:
        """The values and absolute errors at the points `index`, each with its own row of s."""
        found, errors = np.empty(s.shape, complex), np.empty(s.shape)
        for part in _blocks(*s.shape):
            rows = index[part, None]
            own = {x: (v[rows], error[rows]) for x, (v, error) in self.columns.items()}
            there = self.at.extended({**own, self.transform.variables[0]: (s[part], 0.0)})
            found[part], errors[part] = there.bounded(expr)
        return found, errors

    def sums(self, index: Array, nodes: Array, weights: Array) -> tuple[Array, Array]:
        """The sum of the transform at s = nodes/t for each row of weights, and its error."""
        totals, noise = np.empty((len(weights), index.size), complex), np.empty(index.size)
        for part in _blocks(index.size, nodes.size):
            s = nodes / self.t[index[part], None]
            values, errors = self.values(self.transform.expr, index[part], s)
            totals[:, part] = weights @ values.T
            # Rounding errors are mostly independent, but that of Re s is common to all the terms.
            sizes, errors = abs(values), errors + 2 * UNIT * abs(values)
            common = errors.sum(axis=1) / sizes.sum(axis=1) * abs(totals[0, part].real)
            noise[part] = np.sqrt(errors**2 @ abs(weights[0]) ** 2) + common
        return totals, noise


def _blocks(rows: int, columns: int) -> list[slice]:
    step = max(1, _BLOCK // columns)
    return [slice(first, first + step) for first in range(0, rows, step)]


def inverse(transform: sympy.Lambda, time: sympy.Expr, at: Floats) -> tuple[Array, Array]:
    """The values, and an estimate of their relative error."""
    points = _InversionPoints(transform, time, at)
    t, body = points.t, transform.expr
    value, error = np.full(t.size, math.nan), np.full(t.size, math.inf)
    index = np.flatnonzero((t > 0) & (t < math.inf))
    # The discretisation error is exp(−37)·f(9t), and the transform at 1/(9t) estimates f(9t).
    later = abs(points.values(body, index, 1 / (9 * t[index, None]) + 0j)[0][:, 0])
    index, later = index[np.isfinite(later)], later[np.isfinite(later)]
    if index.size:
        delays = [abs(points.flat(at(d))[index]) for d in delays_of(transform)[0]]
        harmonics = [2 * t[index] / d for d in _periods(delays)]
        skipped, length = _reach(points, index, harmonics[0] if harmonics else 0 * t[index])
        todo, summed = np.arange(index.size), np.zeros(index.size)
        while (todo := todo[skipped[todo] + length[todo] <= _LONGEST]).size:
            unsettled = np.full(index.size, False)
            for plan in set(zip(skipped[todo], length[todo], strict=True)):
                chosen = todo[(skipped[todo] == plan[0]) & (length[todo] == plan[1])]
                sums, noise = points.sums(index[chosen], *_nodes(*map(int, plan)))
                change, size = 2 * abs((sums[1:] - sums[0]).real).max(axis=0), abs(sums[0].real)
                value[index[chosen]], error[index[chosen]] = sums[0].real, change + noise
                summed[chosen] = sum(plan)
                unsettled[chosen] = (change > _WANTED * size + noise) & (noise < 2 * _WANTED * size)
            todo = np.flatnonzero(unsettled)
            length[todo] *= 4
        error[index] += 4e-17 * later
        for harmonic in harmonics:
            unseen = (harmonic > summed) & (error[index] < math.inf)
            error[index[unseen]] += 4 * _amplitude(points, index[unseen], harmonic[unseen])
    relative = error / abs(value) + 50 * points.flat(at.error(time))
    return (value / t).reshape(points.shape), relative.reshape(points.shape)


def _periods(delays: list[Array]) -> list[Array]:
    """The step of the lattice, and the shortest delay."""
    return [lattice_step(delays), np.min(delays, axis=0)][: len(delays)] if delays else []


def _reach(points: _InversionPoints, index: Array, harmonic: Array) -> tuple[Array, Array]:
    """The terms to skip and the length of each sum, rounded so that close times share the work."""
    rounded = 2 ** (np.floor(2 * np.log2(points.t[index])) / 2)
    keys = np.column_stack([rounded, *(v[index] for v, _ in points.columns.values())])
    _, first, row = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    times, stretch = rounded[first], points.t[index] / rounded

    def sample(expr: sympy.Expr, rows: Array, places: Array) -> tuple[Array, Array]:
        return points.values(expr, index[first[rows]], places / times[rows, None] + 0j)

    spectrum = Spectrum(points.transform, sample, _LENGTH / math.sqrt(2), _DAMPING)
    skipped, least = (x[row.ravel()] * stretch for x in spectrum.reach((harmonic / stretch)[first]))
    skipped = np.where(skipped > 0, _LENGTH * 2 ** np.ceil(np.log2(skipped / _LENGTH)), 0)
    return skipped, _LENGTH * 2 ** np.ceil(np.log2(np.fmax(least / _LENGTH, 1)))


def _amplitude(points: _InversionPoints, index: Array, frequency: Array) -> Array:
    """The amplitude of the oscillation with this frequency near the time t, multiplied by t."""
    window = _binomial(2 * _AVERAGED)
    k = np.arange(_FOLD * window.size)
    weights = window.repeat(_FOLD) * _turns(k)
    found = np.empty(index.size)
    for part in _blocks(index.size, k.size):
        middle = frequency[part, None] - window.size / 2
        s = (_places(k) + 1j * np.pi * middle) / points.t[index[part], None]
        found[part] = abs(points.values(points.transform.expr, index[part], s)[0] @ weights)
    return found * math.sqrt(window.size)


@lru_cache(maxsize=16)
def _nodes(skipped: int, length: int) -> tuple[Array, Array]:
    """Values of s·t and three rows of weights: the longest sum, then two shorter ones.

    Long sums are averaged over a wide window, with which a kink near t fades sooner.
    """
    gaussian = np.exp(-(_DAMPING + 5) * np.linspace(-1, 1, length // 3) ** 2)
    window = _binomial(_AVERAGED) if length < 4 * _LENGTH else gaussian / gaussian.sum()
    k, share = np.arange(_FOLD * (skipped + length + window.size)), np.cumsum(window)[::-1]
    rows = [
        np.r_[np.ones(skipped + n), share, np.zeros(length - n)].repeat(_FOLD)
        for n in (length, length // 2, length // 4)
    ]
    return _places(k), np.array(rows) * _turns(k) * np.where(k == 0, 0.5, 1)


def _places(k: Array) -> Array:
    return (_DAMPING + 2j * np.pi * k) / (2 * _FOLD)


def _turns(k: Array) -> Array:
    """exp(st) at the nodes, times the weight of the trapezoidal rule."""
    return np.exp(1j * np.pi * (k % (2 * _FOLD)) / _FOLD) * math.exp(_DAMPING / (2 * _FOLD)) / _FOLD


def _binomial(n: int) -> Array:
    return np.array([math.comb(n, j) / 2**n for j in range(n + 1)])

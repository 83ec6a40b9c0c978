"""Quadrature, series and finite sums and products in doubles, with limits that vary by point.

The terms or nodes of all points are put into one array, so that the summand or integrand is
evaluated once for each batch.

Integrals use the tanh-sinh rule. SciPy's `integrate.tanhsinh` is about as fast, but it cannot carry
the error bounds of the integrand, and it reports success for wrong values: it misses a narrow or
distant peak, and its estimate of the error can be too small. Here such a point gets an infinite
bound, and is recomputed in ball arithmetic.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import sympy

from qsym.algebra.arithmetic import MAX_TERMS
from qsym.algebra.expressions import outer_loop
from qsym.algebra.quadrature import irregularities, kinks, log_peaks
from qsym.numeric import bounded as b
from qsym.numeric.bounded import UNIT, UNKNOWN, Array, Bounded

if TYPE_CHECKING:
    from qsym.numeric.arrays import Arrays

_BATCH = 65_536
_SERIES_TERMS = 100_000
_AHEAD = 4.0 ** np.arange(12) - 1
_LEVELS = range(3, 9)
_REACH = 4.0
"""The tanh-sinh variable runs this far to each side, which is to within 1e-37 of a finite end."""
_SCALES = 100.0 ** np.arange(-9, 10)
_CONVERGED = 1e-13
_NARROW = 16
"""If a term's logarithm has a larger second difference, its peak lies between the nodes."""


class _LoopBody:
    """A summand, factor or integrand, as a function of the point and of the bound variable."""

    def __init__(self, at: Arrays, expr: sympy.Sum | sympy.Product | sympy.Integral) -> None:
        self.at, self.shape = at, at.shape()
        self.size = math.prod(self.shape)
        self.expr, (self.variable, *_) = outer_loop(expr)

    def flat(self, x: Array) -> Array:
        return np.broadcast_to(x, self.shape).reshape(-1)

    def __call__(self, owners: Array, variable: Bounded) -> Bounded:
        points = self.at.taken(self.shape, owners).extended({self.variable: variable})
        value, error = b.real(points.bounded(self.expr))
        return np.broadcast_to(value, owners.shape), np.broadcast_to(error, owners.shape)

    def rows(self, index: Array, x: Array) -> Bounded:
        """Evaluate each of these points at its own row of `x`, whose entries are rounded."""
        value, error = self(np.repeat(index, x.shape[1]), (x.ravel(), 2 * UNIT * abs(x.ravel())))
        return value.reshape(x.shape), error.reshape(x.shape)

    def peaks(self, index: Array, x: Array) -> Iterator[Array]:
        """The logarithm of each term that may have a narrow peak, at each point's row of `x`."""
        owners = self.at.taken(self.shape, np.repeat(index, x.shape[1]))
        points = owners.bind({self.variable: x.ravel()})
        for peak in log_peaks(self.expr, self.variable):
            yield np.nan_to_num(points(peak).real, nan=-math.inf).reshape(x.shape)

    def shaped(self, value: Array, error: Array) -> Bounded:
        return value.reshape(self.shape)[()], error.reshape(self.shape)[()]


def _batches(index: Array, counts: Array) -> Iterator[Array]:
    """Split the points into batches of about `_BATCH` terms."""
    cuts = np.flatnonzero(np.diff(np.cumsum(counts) // _BATCH)) + 1
    return iter(np.split(index, cuts) if index.size else ())


def _ragged(
    body: _LoopBody, index: Array, first: Array, counts: Array
) -> tuple[Array, Array, Array]:
    """The terms from index `first` on, their errors, and the offset of each point's terms."""
    starts = np.cumsum(counts) - counts
    k = np.arange(counts.sum()) + np.repeat(first - starts, counts)
    return *body(np.repeat(index, counts), (k, b.ZERO)), starts


def _added(terms: Array, errors: Array, starts: Array, counts: Array) -> tuple[Array, Array, Array]:
    """Each point's sum, its error and its sum of absolute values.

    NumPy adds pairwise, in runs of 128, so the rounding error stops growing with the count.
    """
    size = np.add.reduceat(abs(terms), starts)
    rounding = UNIT * np.minimum(counts, 40) * size
    return np.add.reduceat(terms, starts), np.add.reduceat(errors, starts) + rounding, size


def sum_or_product(at: Arrays, expr: sympy.Sum | sympy.Product) -> Bounded:
    body = _LoopBody(at, expr)
    (low, low_error), (high, high_error) = (
        map(body.flat, at.bounded(end)) for end in expr.limits[-1][1:]
    )
    if isinstance(expr, sympy.Sum) and expr.limits[-1][2] is sympy.oo:
        return _series(body, low) if np.all((low_error == 0) & (low % 1 == 0)) else UNKNOWN
    known = (low_error + high_error == 0) & (low % 1 == 0) & (high % 1 == 0)
    known &= high - low < MAX_TERMS
    counts = np.where(known, np.maximum(high - low + 1, 0), 0).astype(int)
    value = np.full(body.size, float(isinstance(expr, sympy.Product)))
    error = np.where(known, 0.0, math.inf)
    for index in _batches(np.flatnonzero(counts), counts[counts > 0]):
        terms, errors, starts = _ragged(body, index, low[index], counts[index])
        if isinstance(expr, sympy.Sum):
            value[index], error[index], _ = _added(terms, errors, starts, counts[index])
        else:
            value[index], error[index] = _multiplied(terms, errors, starts)
    return body.shaped(value, error)


def _multiplied(terms: Array, errors: Array, starts: Array) -> Bounded:
    """Multiply mantissas and add exponents separately, so that no partial product overflows."""
    logarithms = np.log2(abs(terms) + (terms == 0))
    shifts = np.diff(np.rint(np.cumsum(np.nan_to_num(logarithms, posinf=0))), prepend=0).astype(int)
    scaled = np.multiply.reduceat(np.ldexp(terms, -shifts), starts)
    value = np.ldexp(scaled, np.add.reduceat(shifts, starts))
    spread = np.expm1(np.add.reduceat(b.relative((terms, errors)) + UNIT, starts))
    return value, spread * (abs(value) + b.TINY) + b.TINY


def _series(body: _LoopBody, first: Array) -> Bounded:
    """Sum a series in ever longer runs of terms, until they shrink and the rest is negligible."""
    value, error, previous = np.zeros(body.size), np.zeros(body.size), np.zeros(body.size)
    changes, periods = (
        [np.nan_to_num(body.flat(body.at(x)), posinf=0.0) for x in exprs]
        for exprs in irregularities(body.expr, body.variable)
    )
    horizon = np.max([first, *changes], axis=0) - first
    period = math.prod(math.ceil(abs(x).max(initial=1)) for x in periods)
    if period > _SERIES_TERMS:
        return UNKNOWN
    todo, done, run = np.arange(body.size), 0, max(32, 2 * period)
    while todo.size and done < _SERIES_TERMS:
        unfinished = []
        for index in _batches(todo, np.full(todo.size, run)):
            counts = np.full(index.size, run)
            total, slack, size = _added(*_ragged(body, index, first[index] + done, counts), counts)
            value[index] += total
            error[index] += slack + 4 * UNIT * abs(value[index])
            settled = (size < previous[index] / 2) & (size < UNIT * abs(value[index]))
            settled &= done > horizon[index]
            previous[index] = size
            if settled.any():
                settled &= ~_peak_ahead(body, index, first[index] + done + run)
            unfinished.append(index[~settled & (error[index] < math.inf)])
        todo, done, run = np.concatenate(unfinished), done + run, max(run, (done + run) // 2)
    error[todo] = math.inf
    return body.shaped(value, error)


def _peak_ahead(body: _LoopBody, index: Array, k: Array) -> Array:
    """Find the points at which a term has its maximum beyond the index k."""
    ahead, found = k[:, None] + _AHEAD, np.full(index.size, False)
    for peak in body.peaks(index, ahead):
        found |= peak.max(axis=1) > np.maximum(peak[:, 0], peak[:, -1])
    return found


def integral(at: Arrays, expr: sympy.Integral) -> Bounded:
    """Tanh-sinh quadrature between the integrand's kinks. The error is estimated, not bounded."""
    body = _LoopBody(at, expr)
    if len(expr.limits[-1]) != 3:
        return UNKNOWN
    ends = [at.bounded(end) for end in expr.limits[-1][1:]]
    low, high = (body.flat(end) for end, _ in ends)
    inner = [np.clip(body.flat(at(kink)), low, high) for kink in _kinks(body.expr, body.variable)]
    cuts = np.sort([low, *inner, high], axis=0)
    pieces = [_tanh_sinh(body, start, end) for start, end in pairwise(cuts)]
    value, error = b.add(pieces)
    for end, shift in ends:
        if b.anywhere(shift != 0):
            height = body(np.arange(body.size), (body.flat(end), b.ZERO))[0]
            error = error + np.where(body.flat(shift) == 0, 0, 2 * abs(height) * body.flat(shift))
    return body.shaped(value, np.where((low <= high) & (low > -math.inf), error, math.inf))


_kinks = lru_cache(maxsize=256)(kinks)


@cache
def _nodes(level: int) -> tuple[Array, Array]:
    """exp(π sinh u) at the nodes u that this level adds, and the step in its logarithm."""
    step = 2.0**-level
    u = np.arange(-_REACH, _REACH + step, step)
    u = u if level == _LEVELS[0] else u[1::2]
    return np.exp(np.pi * np.sinh(u)), np.pi * np.cosh(u) * step


def _tanh_sinh(body: _LoopBody, start: Array, end: Array) -> Bounded:
    value, slack, change = np.zeros(body.size), np.zeros(body.size), np.zeros(body.size)
    todo = np.flatnonzero(start < end)
    scale = _time_scale(body, start, todo[end[todo] == math.inf])
    for level in _LEVELS:
        ratio, slope = _nodes(level)
        for index in _batches(todo, np.full(todo.size, ratio.size)):
            a, z, spread = start[index, None], end[index, None], scale[index, None]
            finite = np.where(ratio < 1, a + (z - a) / (1 + 1 / ratio), z - (z - a) / (1 + ratio))
            x = np.where(z < math.inf, finite, a + spread * ratio)
            weight = slope * ratio * np.where(z < math.inf, (z - a) / (1 + ratio) ** 2, spread)
            terms, errors = _without_lost_ends(*(part * weight for part in body.rows(index, x)))
            total = value[index] / 2 + terms.sum(axis=1)
            change[index], value[index] = abs(total - value[index]), total
            slack[index] = slack[index] / 2 + errors.sum(axis=1)
            done = change[index] < _CONVERGED * abs(total)
            change[index[done][_peak_unseen(body, index[done], x[done], weight[done])]] = math.inf
        todo = todo[~(change[todo] < _CONVERGED * abs(value[todo])) & (slack[todo] < math.inf)]
    change[todo] = np.where(value[todo] == 0, math.inf, 100 * change[todo])
    return value, slack + change


def _time_scale(body: _LoopBody, start: Array, endless: Array) -> Array:
    """Estimate where an integrand on a half-line has its mass, so that units do not matter."""
    scale = np.ones(body.size)
    for index in _batches(endless, np.full(endless.size, _SCALES.size)):
        heights, errors = body.rows(index, start[index, None] + _SCALES)
        areas = np.where(abs(heights) > errors, abs(heights) * _SCALES, 0.0)
        scale[index] = np.where(areas.any(axis=1), _SCALES[areas.argmax(axis=1)], 1.0)
    return scale


def _peak_unseen(body: _LoopBody, index: Array, x: Array, weight: Array) -> Array:
    """Find the points at which a narrow peak of the integrand falls between two nodes."""
    found, rows = np.full(index.size, False), np.arange(index.size)
    for peak in body.peaks(index, x) if index.size else ():
        area = peak + np.log(weight)
        top = np.clip(area.argmax(axis=1), 1, x.shape[1] - 2)
        found |= 2 * area[rows, top] - area[rows, top - 1] - area[rows, top + 1] > _NARROW
    return found


def _without_lost_ends(terms: Array, errors: Array) -> Bounded:
    """Drop the nodes next to an end at which the integrand is 0/0 or 0·∞ in doubles.

    The outermost remaining terms give an estimate of the error that this causes.
    """
    known = errors < math.inf
    count, rows = terms.shape[1], np.arange(len(terms))
    first, last = known.argmax(axis=1), count - 1 - known[:, ::-1].argmax(axis=1)
    unbroken = known.sum(axis=1) == last - first + 1
    terms = np.where(known, terms, 0.0)
    errors = np.where(known, errors, 0.0) + 32 * UNIT * abs(terms)
    edge = abs(terms[rows, first]) + abs(terms[rows, last])
    errors[:, 0] += np.where(unbroken, edge * count / 8, math.inf)
    return terms, errors

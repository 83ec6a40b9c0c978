"""Sums, products and integrals whose bounds differ from point to point, on doubles.

The terms of all points are laid out in one row, so that the body is evaluated once a batch.
"""

import math
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import pairwise

import numpy as np
import sympy

from qsym.algebra.loops import outer_loop
from qsym.algebra.peaks import log_humps
from qsym.algebra.precise import MAX_TERMS
from qsym.algebra.quadrature import irregularities, kinks
from qsym.numeric import bounded as b
from qsym.numeric.arrays import Arrays
from qsym.numeric.bounded import UNIT, UNKNOWN, Array, Bounded

_BATCH = 65_536
_SERIES_TERMS = 100_000
_AHEAD = 4.0 ** np.arange(12) - 1
_LEVELS = range(3, 9)
_REACH = 4.0
"""The substitutions run over this much to each side: to within 1e-37 of a finite end."""
_UNITS = 100.0 ** np.arange(-9, 10)
_SETTLED = 1e-13
_NARROW = 16
"""A logarithm with a larger second difference belongs to a hump that the nodes have not seen."""


class _Body:
    """The body of a loop as a function of the points' numbers and the loop's variable."""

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
        """At a row of rounded places for each of these points."""
        value, error = self(np.repeat(index, x.shape[1]), (x.ravel(), 2 * UNIT * abs(x.ravel())))
        return value.reshape(x.shape), error.reshape(x.shape)

    def humps(self, index: Array, x: Array) -> Iterator[Array]:
        """The logarithm of each steep term, at a row of places for each of these points."""
        owners = self.at.taken(self.shape, np.repeat(index, x.shape[1]))
        points = owners.bind({self.variable: x.ravel()})
        for hump in log_humps(self.expr, self.variable):
            yield np.nan_to_num(points(hump).real, nan=-math.inf).reshape(x.shape)

    def shaped(self, value: Array, error: Array) -> Bounded:
        return value.reshape(self.shape)[()], error.reshape(self.shape)[()]


def _batches(index: Array, counts: Array) -> Iterator[Array]:
    """The points in runs of about `_BATCH` terms."""
    cuts = np.flatnonzero(np.diff(np.cumsum(counts) // _BATCH)) + 1
    return iter(np.split(index, cuts) if index.size else ())


def _ragged(body: _Body, index: Array, first: Array, counts: Array) -> tuple[Array, Array, Array]:
    """The terms first, first + 1, … of each point, their errors, and where each point's begin."""
    starts = np.cumsum(counts) - counts
    k = np.arange(counts.sum()) + np.repeat(first - starts, counts)
    return *body(np.repeat(index, counts), (k, b.ZERO)), starts


def _added(terms: Array, errors: Array, starts: Array, counts: Array) -> tuple[Array, Array, Array]:
    """Totals, their errors, and the totals of the sizes. NumPy adds pairwise, in runs of 128."""
    size = np.add.reduceat(abs(terms), starts)
    rounding = UNIT * np.minimum(counts, 40) * size
    return np.add.reduceat(terms, starts), np.add.reduceat(errors, starts) + rounding, size


def sum_or_product(at: Arrays, expr: sympy.Sum | sympy.Product) -> Bounded:
    body = _Body(at, expr)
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
    """Exponents are added apart from mantissas, so that no partial product leaves the range."""
    logarithms = np.log2(abs(terms) + (terms == 0))
    shifts = np.diff(np.rint(np.cumsum(np.nan_to_num(logarithms, posinf=0))), prepend=0).astype(int)
    scaled = np.multiply.reduceat(np.ldexp(terms, -shifts), starts)
    value = np.ldexp(scaled, np.add.reduceat(shifts, starts))
    spread = np.expm1(np.add.reduceat(b.relative((terms, errors)) + UNIT, starts))
    return value, spread * (abs(value) + b.TINY) + b.TINY


def _series(body: _Body, first: Array) -> Bounded:
    """Add longer and longer runs of terms, until they shrink and what is left is negligible."""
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
                settled &= ~_hump_ahead(body, index, first[index] + done + run)
            unfinished.append(index[~settled & (error[index] < math.inf)])
        todo, done, run = np.concatenate(unfinished), done + run, max(run, (done + run) // 2)
    error[todo] = math.inf
    return body.shaped(value, error)


def _hump_ahead(body: _Body, index: Array, k: Array) -> Array:
    """The points at which a term has its top further on."""
    ahead, found = k[:, None] + _AHEAD, np.full(index.size, False)
    for hump in body.humps(index, ahead):
        found |= hump.max(axis=1) > np.maximum(hump[:, 0], hump[:, -1])
    return found


def integral(at: Arrays, expr: sympy.Integral) -> Bounded:
    """Double-exponential quadrature between the kinks. The error is estimated, not bounded."""
    body = _Body(at, expr)
    if len(expr.limits[-1]) != 3:
        return UNKNOWN
    ends = [at.bounded(end) for end in expr.limits[-1][1:]]
    low, high = (body.flat(end) for end, _ in ends)
    inner = [np.clip(body.flat(at(kink)), low, high) for kink in _kinks(body.expr, body.variable)]
    cuts = np.sort([low, *inner, high], axis=0)
    pieces = [_piece(body, start, end) for start, end in pairwise(cuts)]
    value, error = b.add(pieces)
    for end, shift in ends:
        if b.anywhere(shift != 0):
            height = body(np.arange(body.size), (body.flat(end), b.ZERO))[0]
            error = error + np.where(body.flat(shift) == 0, 0, 2 * abs(height) * body.flat(shift))
    return body.shaped(value, np.where((low <= high) & (low > -math.inf), error, math.inf))


_kinks = lru_cache(maxsize=256)(kinks)


@cache
def _nodes(level: int) -> tuple[Array, Array]:
    """exp(π sinh u) at the abscissas u that are new at this level, and its logarithmic slope."""
    step = 2.0**-level
    u = np.arange(-_REACH, _REACH + step, step)
    u = u if level == _LEVELS[0] else u[1::2]
    return np.exp(np.pi * np.sinh(u)), np.pi * np.cosh(u) * step


def _piece(body: _Body, start: Array, end: Array) -> Bounded:
    value, slack, change = np.zeros(body.size), np.zeros(body.size), np.zeros(body.size)
    todo = np.flatnonzero(start < end)
    unit = _unit(body, start, todo[end[todo] == math.inf])
    for level in _LEVELS:
        ratio, slope = _nodes(level)
        for index in _batches(todo, np.full(todo.size, ratio.size)):
            a, z, spread = start[index, None], end[index, None], unit[index, None]
            finite = np.where(ratio < 1, a + (z - a) / (1 + 1 / ratio), z - (z - a) / (1 + ratio))
            x = np.where(z < math.inf, finite, a + spread * ratio)
            weight = slope * ratio * np.where(z < math.inf, (z - a) / (1 + ratio) ** 2, spread)
            terms, errors = _without_lost_ends(*(part * weight for part in body.rows(index, x)))
            total = value[index] / 2 + terms.sum(axis=1)
            change[index], value[index] = abs(total - value[index]), total
            slack[index] = slack[index] / 2 + errors.sum(axis=1)
            calm = change[index] < _SETTLED * abs(total)
            change[index[calm][_hump_unseen(body, index[calm], x[calm], weight[calm])]] = math.inf
        todo = todo[~(change[todo] < _SETTLED * abs(value[todo])) & (slack[todo] < math.inf)]
    change[todo] = np.where(value[todo] == 0, math.inf, 100 * change[todo])
    return value, slack + change


def _unit(body: _Body, start: Array, endless: Array) -> Array:
    """How far along a half-line the weight lies, so that the unit of time makes no difference."""
    unit = np.ones(body.size)
    for index in _batches(endless, np.full(endless.size, _UNITS.size)):
        heights, errors = body.rows(index, start[index, None] + _UNITS)
        areas = np.where(abs(heights) > errors, abs(heights) * _UNITS, 0.0)
        unit[index] = np.where(areas.any(axis=1), _UNITS[areas.argmax(axis=1)], 1.0)
    return unit


def _hump_unseen(body: _Body, index: Array, x: Array, weight: Array) -> Array:
    """The points at which a term has its weight between two nodes."""
    found, rows = np.full(index.size, False), np.arange(index.size)
    for hump in body.humps(index, x) if index.size else ():
        area = hump + np.log(weight)
        top = np.clip(area.argmax(axis=1), 1, x.shape[1] - 2)
        found |= 2 * area[rows, top] - area[rows, top - 1] - area[rows, top + 1] > _NARROW
    return found


def _without_lost_ends(terms: Array, errors: Array) -> Bounded:
    """Next to an end, the body may be 0/0 or 0·∞ in doubles. Such terms are dropped, and the
    outermost ones that are known stand for the error of that."""
    known = errors < math.inf
    count, rows = terms.shape[1], np.arange(len(terms))
    first, last = known.argmax(axis=1), count - 1 - known[:, ::-1].argmax(axis=1)
    unbroken = known.sum(axis=1) == last - first + 1
    terms = np.where(known, terms, 0.0)
    errors = np.where(known, errors, 0.0) + 32 * UNIT * abs(terms)
    edge = abs(terms[rows, first]) + abs(terms[rows, last])
    errors[:, 0] += np.where(unbroken, edge * count / 8, math.inf)
    return terms, errors

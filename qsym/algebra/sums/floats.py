"""An `Average` in doubles, with a bound on its error. It loads Numba, so it is imported on demand.

Each term is computed once, with a separate exponent, and is used in both sums. So its accumulated
error cancels in the quotient, except for what accumulates between the places where the two sums
have their mass. Short sums at many points are evaluated faster, as polynomials in the load.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from qsym.algebra.memo import Memo
from qsym.algebra.special import UNIT, Array, Floats
from qsym.algebra.sums.ranges import Stretch
from qsym.algebra.sums.runs import INDEX, Layout, Run, runs_of
from qsym.algebra.sums.terms import at as at_index
from qsym.jit import jit

MAX_TERMS = 2_000_000
"""A point that needs more terms is left to ball arithmetic, which can skip to the largest."""
_SHORT = 400
_LONG, _ACCURATE = 5_000, 1e-12
"""A longer geometric sum is first tried in closed form, which is kept if it is this accurate."""
_TABLE_SIZE = 2**18
TINY = 5e-324
TERM, EXPONENT, DRIFT, TOP, BOTTOM, WIDTH = 0, 1, 2, 3, 10, 17
"""The state at one point: the term, its binary exponent, its relative error, and the two sums."""
TOTAL, SCALE, SIZE, FIRST, SECOND, ERROR, LAST = range(7)
"""The state of one sum.

It holds the value and its exponent, the sum of absolute values, the first two moments of the term's
error weighted by those, a bound on all other errors, and the last term.
"""
_RANGE, _BLOCK = 2.0**64, 512
_compiled = jit(nogil=True, error_model="numpy")


def average(layout: Layout, at: Floats) -> tuple[Array, Array]:
    runs = runs_of(layout)
    shapes = {np.shape(at(x)) for x in _symbols(layout)}
    shape = np.broadcast_shapes(*shapes)
    if len(shape) > 1:
        return np.full(shape, np.nan), np.inf
    found = _as_polynomials(runs, at)
    if found is not None:
        return found if shape else (np.reshape(found[0], ()), np.reshape(found[1], ()))
    done, last = np.zeros(math.prod(shape), dtype=bool), runs[-1]
    if last.shape == 1 and np.max(at(last.high - last.low)) > _LONG:
        value, error = _term_by_term(runs_of(layout, True), at, done)
        done = (error < _ACCURATE) | (at(last.high - last.low) > 10 * _LONG)
        rest = _term_by_term(runs, at, done)
        value, error = np.where(done, value, rest[0]), np.where(done, error, rest[1])
    else:
        value, error = _term_by_term(runs, at, done)
    return value.reshape(shape), error.reshape(shape)


@lru_cache(maxsize=256)
def _symbols(layout: Layout) -> set[sympy.Symbol]:
    parts = (x for s in layout.stretches for x in (s.low, s.high, s.expr))
    return sympy.Tuple(*parts).free_symbols - {INDEX}


def _tables(run: Run, at: Floats, start: int, rows: int) -> list[Array]:
    """Tabulate the shape of the ratio, f and g for some terms, each with its absolute errors."""
    n = at(run.low) + np.arange(start, start + rows, dtype=float)[:, None]
    here, blank = at.bind({INDEX: n}), np.zeros((rows, 1))

    def bounded(expr: sympy.Expr) -> tuple[Array, Array]:
        return (here if INDEX in expr.free_symbols else at).bounded(expr)

    tables = [blank + part for part in bounded(run.shape)]
    for side in run.sides:
        values = errors = blank
        for window in side:
            value, error = bounded(window.expr)
            if (window.low, window.high) != (run.low, run.high):
                inside = (n >= at(window.low)) & (n <= at(window.high))
                value, error = np.where(inside, value, 0.0), np.where(inside, error, 0.0)
            values, errors = values + value, errors + error
        tables += [values, errors]
    return tables


def _as_polynomials(runs: list[Run], at: Floats) -> tuple[Array, Array] | None:
    """Use Horner's rule, if all terms are positive, in range, and vary only through the scale."""
    first, totals, error, reach = 1.0, [0.0, 0.0], 8 * UNIT, 0.0
    for run in runs:
        if run.low == run.high and run is runs[-1]:
            for i, side in enumerate(run.sides):
                for window in side:
                    weight = _only_term(window)
                    if window.low != window.high or not _is_positive(at(weight)):
                        return None
                    totals[i], error = totals[i] + first * at(weight), error + at.error(weight)
            break
        columns = _columns(run, at)
        if columns is None or np.iscomplexobj(x := np.atleast_1d(at(run.scale))):
            return None
        ratios, weights, spread, worst = columns
        largest, count = x.max(), ratios.size
        terms = np.cumprod(np.append(1.0, (ratios[:-1] if run is runs[-1] else ratios) * largest))
        reach += np.abs(np.log(terms)).max() + spread + count * np.log(largest / x.min())
        if not reach < 600:
            return None
        y = x / largest
        for i, weight in enumerate(weights):
            if weight is not None:
                totals[i] = totals[i] + first * _horner(weight * terms[:count], y)
        if run is not runs[-1]:
            first = first * terms[-1] * _power(y, count)
        error = error + 2 * count * (np.max(at.error(run.scale)) + worst + 6 * UNIT)
    if not all(np.min(total) > 1e-280 and np.max(total) < math.inf for total in totals):
        return None
    return totals[0] / totals[1], error


def _is_positive(x: Array) -> bool:
    return not np.iscomplexobj(x) and bool(np.min(x) >= 0)


_Columns = tuple[Array, list[Array | None], float, float]


def _columns(run: Run, at: Floats) -> _Columns | None:
    """The ratios, the weights, their range and the worst error; None if they vary by point."""
    values = [at(x) for x in run.symbols]
    if any(map(np.ndim, values)) or not 1 <= (count := at(run.high - run.low + 1)) <= _SHORT:
        return None

    def compute() -> _Columns | None:
        tables = _tables(run, at, 0, int(count))
        if not all(map(_is_positive, tables)):
            return None
        ratios, f, g = (table[:, 0] for table in tables[::2])
        spread = np.abs(np.log(np.concatenate(([1.0], f[f > 0], g[g > 0])))).max()
        pairs = zip(tables[::2], tables[1::2], strict=True)
        worst = sum(np.max(error / np.maximum(value, 1e-300)) for value, error in pairs)
        return ratios, [w if w.any() else None for w in (f, g)], spread, worst

    return _memo_for(run, *values, *map(at.error, run.symbols))("columns", compute)


@lru_cache(maxsize=256)
def _memo_for(*key: Any) -> Memo:
    """The results for one run at one set of values. Only the most recent sets are kept."""
    return Memo()


@lru_cache(maxsize=256)
def _only_term(window: Stretch) -> sympy.Expr:
    return at_index(window.expr, INDEX, window.low)


def _term_by_term(runs: list[Run], at: Floats, skipped: Array) -> tuple[Array, Array]:
    points, lost = skipped.size, skipped.copy()
    state = np.zeros((points, WIDTH))
    state[:, TERM] = 1
    state[:, [TOP + SCALE, BOTTOM + SCALE]] = -1e15
    for run in runs:
        x, x_error = (np.zeros(points) + part for part in (at(run.scale), at.error(run.scale)))
        endless = run.high is sympy.oo
        left = np.zeros(points) + (MAX_TERMS if endless else at(run.high - run.low + 1))
        lost |= ~(left <= MAX_TERMS)
        left = np.where(lost, 0, left).astype(np.int64)
        start, rows = 0, 64
        while left.max() > 0:
            rows = min(rows, int(left.max()))
            tables = _tables(run, at, start, rows)
            if any(map(np.iscomplexobj, (x, *tables))):
                return np.full(points, np.nan), np.full(points, np.inf)
            contiguous = tuple(np.ascontiguousarray(table) for table in tables)
            _advance(state, np.clip(left, 0, rows), x, x_error, contiguous)
            start, left = start + rows, left - rows
            if endless:
                lost |= left == 0
                left[_settled(run, at, state, start)] = -1
            width = max(table.shape[1] for table in tables)
            rows = max(16, min(2 * start if endless else MAX_TERMS, _TABLE_SIZE // width))
    value, error = _quotient(state)
    return np.where(lost, np.nan, value), error


def _settled(run: Run, at: Floats, state: Array, start: int) -> Array:
    """The points at which the last terms were negligible and the ratio stays below 1."""
    ahead = (at(run.low) + start) * 2.0 ** np.arange(12)[:, None]
    ratios = np.abs(at.bind({INDEX: ahead})(run.shape) * at(run.scale) + 0 * ahead)
    room = 1 - np.fmax.reduce(ratios, axis=0)
    settled = room > 0
    gone = (state[:, TERM] == 0) | (state[:, EXPONENT] < state[:, BOTTOM + SCALE] - 1300)
    for side, at_side in zip(run.sides, (TOP, BOTTOM), strict=True):
        last, size = state[:, at_side + LAST], state[:, at_side + SIZE]
        small = (last <= 1e-18 * room**2 * size) & (gone | (size > 0) | (not side))
        for window in side:
            small &= gone & (size == 0) | (at(run.low) + start > at(window.low))
        settled = settled & small
    return settled | ~np.isfinite(state[:, [TERM, TOP, BOTTOM]]).all(axis=1) & ~gone


def _quotient(state: Array) -> tuple[Array, Array]:
    top, bottom = state[:, TOP : TOP + 7].T, state[:, BOTTOM : BOTTOM + 7].T
    shift = np.clip(top[SCALE] - bottom[SCALE], -4000, 4000).astype(np.int32)
    value = np.ldexp(top[TOTAL] / bottom[TOTAL], shift)
    means = [side[FIRST] / side[SIZE] for side in (top, bottom)]
    squares = sum(side[SECOND] / side[SIZE] for side in (top, bottom))
    drift = np.sqrt(np.abs(squares - 2 * means[0] * means[1]) + 1e-10 * squares)
    error = sum((side[ERROR] + drift * side[SIZE]) / np.abs(side[TOTAL]) for side in (top, bottom))
    vanished = np.ldexp(top[ERROR] / bottom[TOTAL], shift) / TINY
    return value, np.where(top[SIZE] == 0, vanished, error)


@jit(nogil=True, fastmath={"contract"})
def _horner(coefficients: Array, x: Array) -> Array:
    """A polynomial at many points, which advance in blocks so that the loop is vectorised."""
    values = np.zeros(x.size)
    for start in range(0, x.size, _BLOCK):
        part, argument = values[start : start + _BLOCK], x[start : start + _BLOCK]
        for c in coefficients[::-1]:
            for i in range(part.size):
                part[i] = part[i] * argument[i] + c
    return values


@_compiled
def _power(x: Array, exponent: int) -> Array:
    """Raise to a whole power by repeated squaring, which is several times faster than NumPy."""
    values, square = np.ones(x.size), x.copy()
    while exponent:
        if exponent & 1:
            values *= square
        exponent >>= 1
        for i in range(x.size):
            square[i] *= square[i]
    return values


@_compiled
def _column(table: Array, point: int) -> Array:
    return table[:, point if table.shape[1] > 1 else 0]


@_compiled
def _advance(
    state: Array, counts: Array, x: Array, x_error: Array, tables: tuple[Array, ...]
) -> None:
    """Add `counts` terms at each point, and update `state` in place.

    The tables hold the ratio without its factor x, then f, then g, each followed by its absolute
    errors. A table has one row for each term, and either one column or one for each point.
    """
    for point in range(state.shape[0]):
        own = state[point]
        ratios, ratio_errors = _column(tables[0], point), _column(tables[1], point)
        for side in range(2):
            weights = _column(tables[2 + 2 * side], point)
            weight_errors = _column(tables[3 + 2 * side], point)
            term, exponent, drift = own[TERM], own[EXPONENT], own[DRIFT]
            at = BOTTOM if side else TOP
            total, scale, size, first, second, error, last = own[at : at + 7]
            factor = math.ldexp(1.0, int(max(min(exponent - scale, 0), -2000)))
            for k in range(counts[point]):
                last = 0.0
                if weights[k] != 0 or weight_errors[k] != 0:
                    if exponent > scale:
                        shrink = math.ldexp(1.0, int(max(scale - exponent, -2000)))
                        error = error * shrink + TINY * (size != 0)
                        total, size = total * shrink, size * shrink
                        first, second = first * shrink, second * shrink
                        scale, factor = exponent, 1.0
                    part = weights[k] * term * factor
                    last = abs(part)
                    total += part
                    size += last
                    first += last * drift
                    second += last * drift * drift
                    error += weight_errors[k] * abs(term) * factor + UNIT * last
                    error += min(UNIT * size, last) + TINY
                term *= ratios[k] * x[point]
                drift += x_error[point] + 2 * UNIT
                if ratio_errors[k] != 0:
                    drift += ratio_errors[k] / abs(ratios[k])
                if not 1 / _RANGE < abs(term) < _RANGE and math.isfinite(term):
                    term, shift = math.frexp(term)
                    exponent += shift
                    factor = math.ldexp(1.0, int(max(min(exponent - scale, 0), -2000)))
            own[at + TOTAL], own[at + SCALE], own[at + SIZE] = total, scale, size
            own[at + FIRST], own[at + SECOND] = first, second
            own[at + ERROR], own[at + LAST] = error, last
        own[TERM], own[EXPONENT], own[DRIFT] = term, exponent, drift

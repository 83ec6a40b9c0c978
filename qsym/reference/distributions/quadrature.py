"""Tanh-sinh quadrature of many integrals at once, and a limit on the work of one measure.

The nodes crowd towards the ends of each interval, so the rule copes with singular densities and
heavy tails, in any unit of time. A result is accurate to `TOLERANCE`, or it is refused.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from scipy import sparse

from qsym.reference.value import NoReference

TOLERANCE = 1e-9
NEGLIGIBLE = 1e-40
_MAX_WORK = 4e6
_work: ContextVar[float | None] = ContextVar("work", default=None)


@contextmanager
def limited_work() -> Iterator[None]:
    """Allow about half a second. Work is counted, not timed, so that every run does the same."""
    token = _work.set(0.0)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _work.reset(token)


def spend(work: float) -> None:
    """Announce work, in units of one evaluation of a density."""
    done = _work.get()
    if (done or 0) + work > _MAX_WORK:
        raise NoReference("The reference solution of this distribution would take too long.")
    if done is not None:
        _work.set(done + work)


def nodes(low: np.ndarray, high: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points x(u) and the derivatives dx/du, with a row for each interval.

    An interval without an upper end must start above 0, and is mapped on the scale of its start.
    One that spans many scales is mapped logarithmically, so that none of them is skipped.
    """
    x, slopes = np.empty((2, len(low), len(u)))
    odds, slope = np.exp(np.pi * np.sinh(u)), np.pi * np.cosh(u)
    share, growth = odds / (1 + odds), slope * odds / (1 + odds) ** 2
    endless = np.isinf(high)
    wide = ~endless & (low > 0) & (high / 1e4 > low)
    plain = ~endless & ~wide

    a, b = low[plain, None], high[plain, None]
    x[plain] = np.where(u < 0, a + (b - a) * share, b - (b - a) / (1 + odds))
    slopes[plain] = (b - a) * growth

    a, span = low[wide, None], np.log(high[wide, None] / low[wide, None])
    x[wide] = a * np.exp(span * share)
    slopes[wide] = x[wide] * span * growth

    a = low[endless, None]
    x[endless], slopes[endless] = a * (1 + odds), a * slope * odds
    return x, slopes


def integrals(
    integrand: Callable[[np.ndarray, np.ndarray], np.ndarray],
    cuts: np.ndarray,
    negligible: float | np.ndarray = 0.0,
) -> np.ndarray:
    """For each row of `cuts`, the integral from its least entry to its greatest.

    `integrand(x, row)` is smooth between the cuts, and gives a number or a vector for each x.
    The step is halved until that changes nothing, or less than `negligible`, which may be given
    for each row.
    """
    cuts = np.sort(cuts, axis=1)
    row, column = np.nonzero(cuts[:, :-1] < cuts[:, 1:])
    low, high = cuts[row, column], cuts[row, column + 1]

    def sums(u: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        pieces = np.flatnonzero(wanted[row])
        spend(len(pieces) * len(u))
        x, weights = nodes(low[pieces], high[pieces], u)
        inside = (low[pieces, None] < x) & (x < high[pieces, None])
        rows = np.repeat(row[pieces], inside.sum(axis=1))
        values = integrand(x[inside], rows)
        starts = np.searchsorted(rows, np.arange(len(cuts) + 1))
        shape = len(cuts), len(rows)
        rule = sparse.csr_array((weights[inside], np.arange(len(rows)), starts), shape=shape)
        distance = np.minimum(x - low[pieces, None], high[pieces, None] - x)
        outermost = ((distance < 1e-14 * abs(x)) | (abs(u) > 4.5))[inside]
        return np.array([rule @ values, rule @ abs(values), rule @ (abs(values).T * outermost).T])

    step, unsettled = 1 / 4, np.ones(len(cuts), dtype=bool)
    found = step * sums(np.arange(-5, 5 + step, step), unsettled)
    while unsettled.any():
        if step < 1 / 500 or not np.isfinite(found).all():
            raise NoReference("Numerical integration did not converge.")
        change = (step * sums(np.arange(-5 + step / 2, 5, step), unsettled) - found) / 2
        change[:, ~unsettled] = 0
        found, step = found + change, step / 2
        settled = abs(change[0]) <= TOLERANCE * found[1] + negligible
        unsettled = ~settled.reshape(len(cuts), -1).all(axis=1)
    total, size, at_the_ends = found
    # What lies beyond the last nodes is not seen. It is small only if they add little themselves.
    if not (at_the_ends <= 20 * TOLERANCE * size + 10 * negligible).all():
        raise NoReference("The integrand falls too slowly towards an end of its range.")
    return total

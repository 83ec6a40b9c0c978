"""Exponential search (galloping, then bisection) for the first whole number that passes a test.

The test must be monotone: once it holds, it holds for all larger numbers. An answer that lies
d past the start takes about 2·log₂ d tests. Where both ends are known, `bisect.bisect_left` serves.
"""

from bisect import bisect_left
from collections.abc import Callable
from typing import Any

_Array = Any


def first_true(holds: Callable[[int], bool], low: int, high: int) -> int | None:
    """The least n with low ≤ n ≤ high at which the test holds, or None if there is none."""
    failed, stride = low - 1, 1
    while failed < high:
        trial = min(failed + stride, high)
        if holds(trial):
            untested = range(failed + 1, trial)
            return untested.start + bisect_left(untested, True, key=holds)
        failed, stride = trial, 2 * stride
    return None


def first_true_each(
    holds: Callable[[_Array, _Array], tuple[_Array, _Array]], low: _Array, high: _Array
) -> _Array:
    """`first_true` for many searches at once, with a flat array of floats for each end.

    ``holds(rows, n)`` tests the searches with the indices `rows` at the numbers `n`. It returns
    the outcomes, and whether each is certain despite rounding. The result is infinite where no
    number passes, and NaN where an outcome was uncertain. The ends must not exceed 2^53.
    """
    import numpy as np

    failed, passed, stride = low - 1.0, np.full(low.size, np.inf), 1.0
    while (rows := np.flatnonzero((passed - failed > 1) & (failed < high))).size:
        start, stop = failed[rows], passed[rows]
        onward = np.minimum(start + stride, high[rows])
        trial = np.where(stop == np.inf, onward, start + np.floor((stop - start) / 2))
        outcome, certain = holds(rows, trial)
        passed[rows] = np.where(certain, np.where(outcome, trial, stop), np.nan)
        failed[rows] = np.where(outcome, start, trial)
        stride *= 2
    return passed

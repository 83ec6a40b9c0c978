"""Residues at simple and repeated roots, by power series in ball arithmetic."""

import math

import sympy
from flint import acb_series, fmpq

from qsym.algebra.precise import Number, Point, bounded
from qsym.algebra.roots.isolation import Located
from qsym.algebra.series.balls import series_at, series_length, series_power
from qsym.errors import TooLarge

MAX_ORDER = 1_000


def residue_sum(body: sympy.Lambda, roots: Located, at: Point) -> Number:
    """The sum of the residues of body(x)/∏(x − r)."""
    total = fmpq(0)
    for i, (root, order) in enumerate(roots):
        gaps = [(root - other, k) for j, (other, k) in enumerate(roots) if j != i]
        if order == 1:
            total += at.apply(body, root) / math.prod(gap**k for gap, k in gaps)
            continue
        if order > MAX_ORDER:
            raise TooLarge(f"A pole of order {order:,} is past the limit of {MAX_ORDER:,}.")
        with series_length(order):
            series = series_at(body, root, order, at)
            for gap, k in gaps:
                series *= series_power(acb_series([gap, 1]), fmpq(-k))
            total += series[order - 1]
    return bounded(total)

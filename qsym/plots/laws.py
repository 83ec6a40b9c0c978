"""A distribution, with its atoms."""

from typing import Any

import numpy as np

from qsym.algebra.exact import symbols
from qsym.distributions import Distribution, atoms, is_count
from qsym.errors import ModelError, NoClosedForm
from qsym.formula import Formula, name_of
from qsym.plots.canvas import label, new_axes
from qsym.plots.curves import POINTS, checked_range, end_of_range, values_on

_LEVEL = 0.99


def draw(law: Distribution, low: Any, high: Any, ax: Any) -> Any:
    if needed := ", ".join(sorted(map(str, law.cdf(1).free_symbols))):
        raise ModelError(f"A picture of a law needs numbers for {needed}. Build it with numbers.")
    start, end = _range(law, low, high)
    ax = new_axes(ax)
    shown = (_probabilities if is_count(law) else _distribution_function)(law, start, end, ax)
    ax.set(xlabel="$n$" if is_count(law) else "$t$", ylabel=label(name_of(shown)))
    return ax


def _range(law: Distribution, low: Any, high: Any) -> tuple[float, float]:
    """An end that is not given lies where little of the law is left."""
    if low is None:
        low = float(law.quantile(1 - _LEVEL)) if law._is_signed else 0
    start = end_of_range(low)
    if high is None:
        far = max(float(law.quantile(_LEVEL)), start)
        high = far + (0.15 * (far - start) or 1)
    return checked_range(start, high)


def _probabilities(law: Distribution, start: float, end: float, ax: Any) -> Formula:
    n = symbols("n", integer=True)
    counts = np.unique(np.linspace(np.ceil(start), np.ceil(end), POINTS).round().astype(int))
    pmf = law.pmf(n)
    heights = values_on(pmf, n, counts)
    (dots,) = ax.plot(counts, heights, "o", markersize=5 if len(counts) < 60 else 2)
    ax.vlines(counts, 0, heights, color=dots.get_color())
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set_ylim(bottom=0)
    return pmf


def _distribution_function(law: Distribution, start: float, end: float, ax: Any) -> Formula:
    """Each atom is a dotted jump, open below and filled above."""
    t = symbols("t")
    cdf = law.cdf(t)
    try:
        masses = atoms(law)
    except NoClosedForm:  # They are infinitely many; the curve still shows them as steps.
        masses = {}
    jumps = {float(x): (float(law.cdf(x)), float(p)) for x, p in masses.items()}
    jumps = {x: jump for x, jump in sorted(jumps.items()) if start <= x <= end}
    grid = np.union1d(np.linspace(start, end, POINTS), list(jumps))
    xs, ys = [], []
    for x, y in zip(grid, values_on(cdf, t, grid), strict=True):
        top, mass = jumps.get(x, (y, 0))
        xs += [x, x, x] if mass else [x]
        ys += [top - mass, np.nan, top] if mass else [y]
    color = ax.plot(xs, ys)[0].get_color()
    for x, (top, mass) in jumps.items():
        ax.plot([x, x], [top - mass, top], ":", color=color)
        ax.plot(x, top - mass, "o", color=color, markerfacecolor="white", markersize=5)
        ax.plot(x, top, "o", color=color, markersize=5)
    ax.set_ylim(-0.03, 1.03)
    return cdf

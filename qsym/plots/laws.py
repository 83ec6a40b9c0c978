"""A distribution, with its atoms."""

from typing import Any

import numpy as np

from qsym.algebra.exact import exact, symbols
from qsym.distributions import Distribution, atoms, is_count
from qsym.errors import ModelError
from qsym.formula import Formula
from qsym.plots.canvas import label, new_axes
from qsym.plots.curves import POINTS, values_on

_LEVEL = 0.99


def draw(law: Distribution, low: Any, high: Any, ax: Any) -> Any:
    if needed := ", ".join(sorted(map(str, law.cdf(1).free_symbols))):
        raise ModelError(f"A picture of a law needs numbers for {needed}. Build it with numbers.")
    start = float(law.quantile(1 - _LEVEL)) if law._is_signed else 0
    start = start if low is None else float(exact(low, "low"))
    end = float(law.quantile(_LEVEL)) if high is None else float(exact(high, "high"))
    end += 0.15 * (end - start) or 1 if high is None else 0
    ax = new_axes(ax)
    shown = (_probabilities if is_count(law) else _distribution_function)(law, start, end, ax)
    ax.set(xlabel="$n$" if is_count(law) else "$t$", ylabel=label(shown._parts.name))
    return ax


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
    jumps = {float(x): (float(law.cdf(x)), float(p)) for x, p in atoms(law).items()}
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

"""Charts of formulas, of distributions, and of the roots of a Wiener–Hopf factorisation."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from qsym.algebra.exact import exact, find_symbol, symbols
from qsym.distributions import Distribution, atoms, is_count, is_signed
from qsym.errors import ModelError, NoClosedForm
from qsym.formula import Formula, formula_of, name_of, parts_of, title_of
from qsym.plots.canvas import label, new_axes, sentence
from qsym.queues import WienerHopf

_POINTS = 241
_LEVEL = 0.99
"""By default, the chart of a distribution reaches a little beyond this quantile."""
_STYLES = {"exact": "-", "upper bound": "--", "lower bound": "-.", "approximation": ":"}


def draw_formulas(content: Any, symbol: Any, low: Any, high: Any, ax: Any) -> Any:
    curves = _labelled(content)
    if not curves:
        raise ModelError("There is nothing to plot: give at least one formula.")
    if symbol is None and not any(formula.free_symbols for _, formula in curves):
        return _bars(curves, ax)
    x = _variable([formula for _, formula in curves], symbol)
    if low is None or high is None:
        raise ModelError(f"Give the range of {x}, as in plot(formula, {x.name!r}, 0, 1).")
    grid = _grid(x, *_checked_range(low, high))
    if not grid.size:
        raise ModelError(f"{x} is a whole number, and there is none from {low} to {high}.")
    values = [_values_on(formula, x, grid) for _, formula in curves]
    if np.isnan(values).all():
        needed = ", ".join(str(c) for _, formula in curves for c in formula.conditions)
        raise ModelError(f"No {x} from {low} to {high} meets the conditions: {needed}.")
    ax = new_axes(ax)
    marker = "o" if x.is_integer and len(grid) <= 60 else ""
    for (name, formula), ys in zip(curves, values, strict=True):
        ax.plot(grid, ys, _STYLES[formula.kind], marker=marker, markersize=3.5, label=name)
    _frame(ax, x, np.array(values))
    names = {parts_of(formula).name for _, formula in curves} - {None}
    if len(names) == 1:
        ax.set_ylabel(label(names.pop()))
    if len(curves) > 1 or curves[0][1].kind != "exact":
        ax.legend(ax.lines[-len(curves) :], [name for name, _ in curves], frameon=False)
    return ax


def _bars(numbers: list[tuple[str, Formula]], ax: Any) -> Any:
    ax = new_axes(ax)
    names = [name for name, _ in numbers]
    ax.bar(range(len(names)), [float(formula) for _, formula in numbers])
    every = -(-len(names) // 15)
    ax.set_xticks(range(0, len(names), every), names[::every])
    return ax


def _values_on(formula: Formula, x: sympy.Symbol, grid: Any) -> Any:
    """The formula's values on the grid, with NaN outside its conditions."""
    if not formula.free_symbols:
        return np.full(len(grid), float(formula))
    return formula.compile(x.name, invalid="nan")(grid)


def _labelled(content: Any) -> list[tuple[str, Formula]]:
    if isinstance(content, Mapping):
        return [(sentence(str(name)), formula_of(f)) for name, f in content.items()]
    formulas = [
        formula_of(f) for f in (content if isinstance(content, list | tuple) else [content])
    ]
    names = [parts_of(formula).name for formula in formulas]
    distinct = len(set(names)) == len(names)

    def name_for(formula: Formula) -> str:
        if not distinct and title_of(formula):
            return sentence(title_of(formula))
        own = parts_of(formula).name
        kind = "" if formula.kind == "exact" else f" ({formula.kind})"
        return label(formula.expr if own is None else own) + kind

    return [(name_for(formula), formula) for formula in formulas]


def _variable(formulas: list[Formula], symbol: Any) -> sympy.Symbol:
    known = {x.name: x for formula in formulas for x in formula.free_symbols}
    if symbol is None and len(known) != 1:
        raise ModelError(
            f"Name the symbol to plot against. There are: {', '.join(known) or 'none'}."
        )
    x = next(iter(known.values())) if symbol is None else find_symbol(symbol, known.values())
    if others := sorted(known.keys() - {x.name}):
        raise ModelError(f"A plot against {x} needs values for {', '.join(others)}. Use subs.")
    return x


def _end_of_range(value: Any) -> float:
    return float(formula_of(exact(value, "an end of a range")))


def _checked_range(low: Any, high: Any) -> tuple[float, float]:
    low, high = _end_of_range(low), _end_of_range(high)
    if not (low < high and np.isfinite(high - low)):
        raise ModelError(f"A range must be finite and increasing, not {low:g} to {high:g}.")
    return low, high


def _grid(x: sympy.Symbol, low: float, high: float) -> Any:
    if x.is_integer:
        counts = np.unique(np.linspace(np.ceil(low), np.floor(high), _POINTS).round().astype(int))
        return counts[(low <= counts) & (counts <= high)]
    return np.linspace(low, high, _POINTS)


def _frame(ax: Any, x: sympy.Symbol, values: Any) -> None:
    """Label the x axis. For positive values, start the y axis at 0 and cut off any pole."""
    ax.set_xlabel(label(x))
    finite = values[np.isfinite(values)]
    if x.is_integer:
        ax.xaxis.get_major_locator().set_params(integer=True)
    if finite.size and finite.min() >= 0:
        usual = max(
            np.quantile(row[np.isfinite(row)], 0.9) for row in values if np.isfinite(row).any()
        )
        cut = not x.is_integer and finite.max() > 4 * usual > 0
        ax.set_ylim(0, 1.5 * usual if cut else None)


def draw_distribution(distribution: Distribution, low: Any, high: Any, ax: Any) -> Any:
    if needed := ", ".join(sorted(map(str, distribution.cdf(1).free_symbols))):
        raise ModelError(f"A plot needs numbers for {needed}. Build the distribution with numbers.")
    start, end = _range(distribution, low, high)
    ax = new_axes(ax)
    draw, x = (_probabilities, "$n$") if is_count(distribution) else (_distribution_function, "$t$")
    ax.set(xlabel=x, ylabel=label(name_of(draw(distribution, start, end, ax))))
    return ax


def _range(distribution: Distribution, low: Any, high: Any) -> tuple[float, float]:
    """The range to show. A missing end is placed where little probability lies beyond it."""
    if low is None:
        low = float(distribution.quantile(1 - _LEVEL)) if is_signed(distribution) else 0
    start = _end_of_range(low)
    if high is None:
        far = max(float(distribution.quantile(_LEVEL)), start)
        high = far + (0.15 * (far - start) or 1)
    return _checked_range(start, high)


def _probabilities(distribution: Distribution, start: float, end: float, ax: Any) -> Formula:
    n = symbols("n", integer=True)
    counts = np.unique(np.linspace(np.ceil(start), np.ceil(end), _POINTS).round().astype(int))
    pmf = distribution.pmf(n)
    heights = _values_on(pmf, n, counts)
    (dots,) = ax.plot(counts, heights, "o", markersize=5 if len(counts) < 60 else 2)
    ax.vlines(counts, 0, heights, color=dots.get_color())
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set_ylim(bottom=0)
    return pmf


def _distribution_function(
    distribution: Distribution, start: float, end: float, ax: Any
) -> Formula:
    """Draw each atom as a dotted jump from an open circle to a filled one."""
    t = symbols("t")
    cdf = distribution.cdf(t)
    try:
        masses = atoms(distribution)
    except NoClosedForm:  # They are infinitely many; the curve still shows them as steps.
        masses = {}
    jumps = {float(x): (float(distribution.cdf(x)), float(p)) for x, p in masses.items()}
    jumps = {x: jump for x, jump in sorted(jumps.items()) if start <= x <= end}
    grid = np.union1d(np.linspace(start, end, _POINTS), list(jumps))
    xs, ys = [], []
    for x, y in zip(grid, _values_on(cdf, t, grid), strict=True):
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


def draw_roots(factorization: WienerHopf, ax: Any) -> Any:
    """Draw the zeros and poles, coloured by their side of the contour, with multiplicities."""
    groups = {"zeros": ("o", factorization.zeros()), "poles": ("x", factorization.poles())}
    ax = new_axes(ax, (5.6, 4.2))
    lattice = factorization.on_lattice
    if lattice:
        turn = np.linspace(0, 2 * np.pi, 361)
        ax.plot(np.cos(turn), np.sin(turn), color="0.3", linewidth=1)
    else:
        ax.axvline(0, color="0.3", linewidth=1)
    sides = ("outside", "inside") if lattice else ("left", "right")
    for kind, (marker, roots) in groups.items():
        counts = Counter(complex(root) for root in roots)
        first = [z for z in counts if (abs(z) >= 1 if lattice else z.real <= 0)]
        halves = first, [z for z in counts if z not in first]
        for side, color, own in zip(sides, ("C0", "C1"), halves, strict=True):
            if own:
                style = {"color": color, "markerfacecolor": "white", "markeredgewidth": 1.5}
                ax.plot(np.real(own), np.imag(own), marker, label=f"{kind}, {side}", **style)
        for z, count in counts.items():
            if count > 1:
                ax.annotate(count, (z.real, z.imag), (5, 5), textcoords="offset points", size=9)
    variable = "z" if lattice else "s"
    ax.set(xlabel=rf"$\mathrm{{Re}}\,{variable}$", ylabel=rf"$\mathrm{{Im}}\,{variable}$")
    ax.set_aspect("equal", adjustable="datalim")
    ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax

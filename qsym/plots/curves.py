"""Formulas against a parameter."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from qsym.algebra.exact import exact, find_symbol
from qsym.errors import ModelError
from qsym.formula import Formula, formula_of
from qsym.plots.canvas import label, new_axes, sentence

POINTS = 241
_STYLES = {"exact": "-", "upper bound": "--", "lower bound": "-.", "approximation": ":"}


def draw(content: Any, symbol: Any, low: Any, high: Any, ax: Any) -> Any:
    curves = _labelled(content)
    if not curves:
        raise ModelError("There is nothing to plot: give at least one formula.")
    if symbol is None and not any(formula.free_symbols for _, formula in curves):
        return _bars(curves, ax)
    x = _variable([formula for _, formula in curves], symbol)
    if low is None or high is None:
        raise ModelError(f"Give the range of {x}, as in plot(formula, {x.name!r}, 0, 1).")
    grid = _grid(x, *checked_range(low, high))
    if not grid.size:
        raise ModelError(f"{x} is a whole number, and there is none from {low} to {high}.")
    values = [values_on(formula, x, grid) for _, formula in curves]
    if np.isnan(values).all():
        needed = ", ".join(str(c) for _, formula in curves for c in formula.conditions)
        raise ModelError(f"No {x} from {low} to {high} meets the conditions: {needed}.")
    ax = new_axes(ax)
    marker = "o" if x.is_integer and len(grid) <= 60 else ""
    for (name, formula), ys in zip(curves, values, strict=True):
        ax.plot(grid, ys, _STYLES[formula.kind], marker=marker, markersize=3.5, label=name)
    _frame(ax, x, np.array(values))
    names = {formula._parts.name for _, formula in curves} - {None}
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


def values_on(formula: Formula, x: sympy.Symbol, grid: Any) -> Any:
    """NaN outside the conditions."""
    if not formula.free_symbols:
        return np.full(len(grid), float(formula))
    return formula.compile(x.name, invalid="nan")(grid)


def _labelled(content: Any) -> list[tuple[str, Formula]]:
    if isinstance(content, Mapping):
        return [(sentence(str(name)), formula_of(f)) for name, f in content.items()]
    formulas = [
        formula_of(f) for f in (content if isinstance(content, list | tuple) else [content])
    ]
    names = [formula._parts.name for formula in formulas]
    distinct = len(set(names)) == len(names)

    def name_for(formula: Formula) -> str:
        if not distinct and formula._title:
            return sentence(formula._title)
        own = formula._parts.name
        kind = "" if formula.kind == "exact" else f" ({formula.kind})"
        return label(formula.expr if own is None else own) + kind

    return [(name_for(formula), formula) for formula in formulas]


def _variable(formulas: list[Formula], symbol: Any) -> sympy.Symbol:
    symbols = {x.name: x for formula in formulas for x in formula.free_symbols}
    if symbol is None and len(symbols) != 1:
        raise ModelError(
            f"Name the symbol to plot against. There are: {', '.join(symbols) or 'none'}."
        )
    x = next(iter(symbols.values())) if symbol is None else find_symbol(symbol, symbols.values())
    if others := sorted(symbols.keys() - {x.name}):
        raise ModelError(f"A plot against {x} needs values for {', '.join(others)}. Use subs.")
    return x


def end_of_range(value: Any) -> float:
    return float(formula_of(exact(value, "an end of a range")))


def checked_range(low: Any, high: Any) -> tuple[float, float]:
    low, high = end_of_range(low), end_of_range(high)
    if not (low < high and np.isfinite(high - low)):
        raise ModelError(f"A range must be finite and rise, not go from {low:g} to {high:g}.")
    return low, high


def _grid(x: sympy.Symbol, low: float, high: float) -> Any:
    if x.is_integer:
        counts = np.unique(np.linspace(np.ceil(low), np.floor(high), POINTS).round().astype(int))
        return counts[(low <= counts) & (counts <= high)]
    return np.linspace(low, high, POINTS)


def _frame(ax: Any, x: sympy.Symbol, values: Any) -> None:
    """Start at 0 where all is positive, and cut off a pole so that the rest can be seen."""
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

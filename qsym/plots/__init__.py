"""Pictures. Matplotlib and ipywidgets, of the `notebook` extra, are imported on first use."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import sympy

from qsym.distributions import Distribution
from qsym.errors import ModelError
from qsym.formula import Formula
from qsym.plots.charts import draw_distribution, draw_formulas, draw_roots
from qsym.plots.diagrams import draw_graph, to_tikz
from qsym.plots.graphs import graph_of
from qsym.plots.widgets import sliders
from qsym.queues import WienerHopf

__all__ = ["plot", "sliders", "to_tikz"]


def plot(
    content: Any, symbol: Any = None, low: Any = None, high: Any = None, *, ax: Any = None
) -> Any:
    """Draw a picture, on `ax` if given, and return the Matplotlib axes.

    - A formula, or a list or a dict (by label) of them: against `symbol`, from `low` to `high`.
      Points outside a formula's conditions are left out. With no symbols left, as bars.
    - A distribution: its distribution function with the atoms marked, or its probabilities.
      The symbol may be left out, as in ``plot(distribution, 0, 5)``.
    - A Markov chain or a network: its diagram.
    - A Wiener–Hopf factorisation: its zeros and poles in the complex plane.
    """
    if isinstance(content, Formula | sympy.Expr | Mapping | list | tuple):
        return draw_formulas(content, symbol, low, high, ax)
    if isinstance(content, Distribution):
        if isinstance(symbol, Real) and high is None:
            low, high = symbol, low
        return draw_distribution(content, low, high, ax)
    if (graph := graph_of(content)) is not None:
        return draw_graph(graph, ax)
    if isinstance(content, WienerHopf):
        return draw_roots(content, ax)
    raise ModelError(
        f"There is no picture of a {type(content).__name__}. "
        "Plot a formula, a distribution, a chain, a network or a factorisation."
    )

"""Pictures. Matplotlib and ipywidgets, of the `notebook` extra, are imported on first use."""

from collections.abc import Mapping
from typing import Any

import sympy

from qsym.errors import ModelError
from qsym.formula import Formula
from qsym.plots.tikz import to_tikz
from qsym.plots.widgets import sliders

__all__ = ["plot", "sliders", "to_tikz"]


def plot(
    content: Any, symbol: Any = None, low: Any = None, high: Any = None, *, ax: Any = None
) -> Any:
    """Draw a picture, on `ax` if given, and return the Matplotlib axes.

    - A formula, or a list or a dict (by label) of them: against `symbol`, from `low` to `high`.
      Points outside a formula's conditions are left out. With no symbols left, as bars.
    - A distribution: its distribution function with the atoms marked, or its probabilities.
    - A Markov chain or a network: its diagram.
    - A Wiener–Hopf factorisation: its zeros and poles in the complex plane.
    """
    from qsym.distributions import Distribution
    from qsym.plots import curves, diagrams, laws, models, roots

    if isinstance(content, Formula | sympy.Expr | Mapping | list | tuple):
        return curves.draw(content, symbol, low, high, ax)
    if isinstance(content, Distribution):
        return laws.draw(content, low, high, ax)
    if (graph := models.graph_of(content)) is not None:
        return diagrams.draw(graph, ax)
    if hasattr(content, "zeros") and hasattr(content, "poles"):
        return roots.draw(content, ax)
    raise ModelError(
        f"There is no picture of a {type(content).__name__}. "
        "Plot a formula, a distribution, a chain, a network or a factorisation."
    )

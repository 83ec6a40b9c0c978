"""Axes in one style, and labels that Matplotlib can typeset."""

import importlib
import re
from typing import Any

from qsym.algebra.names import name_text
from qsym.algebra.text import text
from qsym.errors import QsymError
from qsym.formula.render.math import MathPrinter
from qsym.formula.render.page import Paragraph, pieces


class MissingExtra(QsymError, ImportError):
    """A package of the `notebook` extra is not installed."""


def extra(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise MissingExtra(
            f"This needs {module.partition('.')[0]}, of qsym's notebook extra. "
            'In qsym\'s folder, run: pip install ".[notebook]"'
        ) from None


def new_axes(ax: Any, size: tuple[float, float] = (6, 3.6)) -> Any:
    if ax is None:
        ax = extra("matplotlib.pyplot").subplots(figsize=size, layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(alpha=0.25)
    return ax


def label(expr: Any) -> str:
    """An expression as a label."""
    return _typeset(MathPrinter().doprint(expr), text(expr))


def sentence(words: str) -> str:
    """Text as a label, with the names between its dollar signs typeset."""
    return "".join(
        _plain(stretch)
        if holes is None
        else _typeset(MathPrinter().name(stretch), name_text(stretch))
        for stretch, holes in pieces(Paragraph(words))
    )


def _typeset(latex: str, fallback: str) -> str:
    """Use the LaTeX if Matplotlib can typeset it, and otherwise the plain text."""
    math = "$" + re.sub(r"\\(le|ge|ne)\b", r"\\\1q", latex).replace(r"\limits", "") + "$"
    try:
        extra("matplotlib.mathtext").MathTextParser("path").parse(math)
    except ValueError:
        return _plain(fallback)
    return _plain(fallback) if "$" in latex else math


def _plain(words: str) -> str:
    return words.replace("$", r"\$")

"""Results as LaTeX or Markdown, one or many."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import sympy
from sympy.core.relational import Relational

from qsym.errors import ModelError
from qsym.formula.formula import Formula, formula_of
from qsym.formula.render.formulas import derivation_page
from qsym.formula.render.latex import page_latex
from qsym.formula.render.markdown import page_markdown
from qsym.formula.render.page import Equation, Heading, Page, Paragraph, literal


def to_latex(
    content: Any,
    *,
    steps: bool = False,
    notation: Mapping[Any, str] | None = None,
    standalone: bool = False,
    title: str = "",
) -> str:
    """LaTeX to paste into a document that loads amsmath, or with `standalone` a whole document.

    `content` is anything that displays itself (a formula, a table, a model, a verdict), an
    expression, a condition, a text, a list of such, or a dict of them by section title. `steps`
    adds each formula's derivation.
    """
    return page_latex(page_of(content, steps), notation, standalone, literal(title))


def to_markdown(
    content: Any, *, steps: bool = False, notation: Mapping[Any, str] | None = None
) -> str:
    """Markdown with LaTeX between dollar signs. The arguments are those of `to_latex`."""
    return page_markdown(page_of(content, steps), notation)


def page_of(content: Any, steps: bool, level: int = 1, titled: bool = True) -> Page:
    if isinstance(content, sympy.Expr | Real) and not isinstance(content, sympy.MatrixBase | bool):
        content = formula_of(content)
    if isinstance(content, Relational | sympy.And | sympy.Or):
        return [Equation((content,))]
    if isinstance(content, sympy.MatrixBase):
        return [Equation((sympy.ImmutableMatrix(content),))]
    if isinstance(content, Formula) and steps:
        return derivation_page(content, titled)
    if hasattr(content, "_page"):
        return content._page()
    if isinstance(content, str):
        return [Paragraph(literal(content))]
    if isinstance(content, Mapping):
        sections = (
            [Heading(literal(title), level), *page_of(part, steps, level + 1, titled=False)]
            for title, part in content.items()
        )
        return [block for section in sections for block in section]
    if isinstance(content, Iterable):
        return [block for part in content for block in page_of(part, steps, level)]
    raise ModelError(f"{content!r} cannot be typeset. Give a formula, a table, or a list of them.")

"""One result or many as LaTeX, as Markdown or as a compiled function."""

from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

import sympy
from sympy.core.relational import Relational

from qsym.errors import ModelError
from qsym.formula.compiled import compiled
from qsym.formula.formula import Formula, formula_of
from qsym.formula.render.formulas import derivation_page
from qsym.formula.render.latex import page_latex
from qsym.formula.render.markdown import page_markdown
from qsym.formula.render.page import Equation, Heading, Page, Paragraph, literal


def compile(formulas: Any, *symbols_or_names: Any, invalid: str = "raise") -> Callable[..., Any]:
    """One function for several formulas, which computes what they have in common once.

    For a list of formulas it returns a tuple, and for a dict a dict. A point must meet the
    conditions of them all. All else is as in `Formula.compile`.
    """
    return compiled(*_listed(formulas), symbols_or_names, invalid)


def _listed(given: Any) -> tuple[list[Formula], Any]:
    if isinstance(given, Mapping):
        formulas, layout = list(given.values()), tuple(given)
    elif isinstance(given, Iterable) and not isinstance(given, str):
        formulas, layout = list(given), tuple  # type: ignore[assignment]
    else:
        return [formula_of(given)], None
    if not formulas:
        raise ModelError("There is nothing to compile: give at least one formula.")
    return list(map(formula_of, formulas)), layout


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


def page_of(content: Any, steps: bool = False, level: int = 1, titled: bool = True) -> Page:
    """The blocks that display anything that `to_latex` takes."""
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

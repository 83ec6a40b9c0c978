"""The pages of a formula, of its derivation and of a table of formulas."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import sympy

from qsym.algebra.expressions import is_short
from qsym.algebra.special import is_opaque
from qsym.algebra.text import rounded, text
from qsym.errors import QsymError
from qsym.formula.kinds import SIGNS, Kind
from qsym.formula.render.blocks import Equation, Grid, Heading, Page, Paragraph
from qsym.formula.render.latex import page_latex
from qsym.formula.render.legends import legends
from qsym.formula.render.math import RELATIONS, MathPrinter
from qsym.formula.steps import Step

if TYPE_CHECKING:
    from qsym.formula.formula import Formula
    from qsym.formula.table import Table

_SHORT = 14
_NUMBER_NODES = 80
"""A number with a longer exact form is shown as a decimal alone."""
_NOTES: dict[Kind, Page] = {
    "exact": [],
    "upper bound": [Paragraph("This is an upper bound.")],
    "lower bound": [Paragraph("This is a lower bound.")],
    "approximation": [Paragraph("This is an approximation.")],
}


def formula_page(formula: Formula) -> Page:
    shown, abbreviations = formula._shown()
    plain = shown.is_Integer or shown.is_infinite or shown.is_Rational and rounded(shown)
    decimal = None if plain else _decimal(formula)
    parts = _statement(formula)
    if decimal is not None and (is_opaque(shown) or not is_short(shown, _NUMBER_NODES)):
        shown, abbreviations = decimal, ()
        sign = "=" if decimal.is_zero else "~"
        parts = (*(sign if part == "=" else part for part in parts[:-1]), decimal)
    elif decimal is not None:
        exactly = shown.is_Rational and shown == sympy.Rational(str(decimal))
        parts = (*parts, "=" if exactly else "~", decimal)
    page: Page = [Equation(parts)]
    page += _where(abbreviations, formula.conditions)
    page += legends(sympy.Tuple(shown, *(step.rhs for step in abbreviations)), set())
    return _told_apart(page, formula, parts, abbreviations) + _NOTES[formula.kind]


def _told_apart(
    content: Any, formula: Formula, statement: tuple[Any, ...], abbreviations: tuple[Step, ...] = ()
) -> Any:
    """Add primes to those of the result's names that its model uses too."""
    equations = [(statement[0], statement[-1]), *((step.lhs, step.rhs) for step in abbreviations)]
    return formula._user_names.told_apart(content, equations)


def derivation_page(formula: Formula, titled: bool = True) -> Page:
    """The steps, followed by the result unless the last step already states it."""
    page: Page = [Heading(formula._title)] if formula._title and titled else []
    page += formula.steps._page()
    result = formula_page(formula)
    last = formula.steps[-1] if formula.steps else None
    if last is None or result[0] != Equation((last.lhs, last.relation, last.rhs), last.when):
        return [*page, Paragraph("Result:"), *result]
    holes = ", ".join(["$#$"] * len(formula.conditions))
    page += [Paragraph(f"This holds for {holes}.", formula.conditions)] if holes else []
    return page + _NOTES[formula.kind]


def _decimal(formula: Formula) -> sympy.Expr | None:
    if formula._symbols:
        return None
    try:
        digits = formula._decimal(6)
        return sympy.Float(str(digits), 15) if digits.is_finite else digits
    except QsymError:
        return None


def _where(abbreviations: tuple[Step, ...], conditions: tuple[sympy.Basic, ...]) -> Page:
    """Long abbreviations get a line each; short ones and the conditions share a sentence."""
    short = [step for step in abbreviations if len(text(step.rhs)) <= _SHORT]
    long = [Equation((step.lhs, "=", step.rhs)) for step in abbreviations if step not in short]
    clauses = []
    if short:
        clauses.append(("and " if long else "where ") + ", ".join(["$# = #$"] * len(short)))
    if conditions:
        clauses.append("for " + ", ".join(["$#$"] * len(conditions)))
    sides = (side for step in short for side in (step.lhs, step.rhs))
    page: Page = [Paragraph("where"), *long] if long else []
    return page + ([Paragraph("; ".join(clauses), (*sides, *conditions))] if clauses else [])


def table_page(table: Table) -> Page:
    abbreviations: dict[Any, Step] = {}
    conditions: dict[sympy.Basic, None] = {}
    shown_forms = []

    def cell(content: Any) -> Any:
        if not hasattr(content, "_shown"):
            return content
        decimal = _decimal(content)
        shown, own = content._shown() if decimal is None else (decimal, ())
        if any(abbreviations.get(step.lhs, step).rhs != step.rhs for step in own):
            shown, own = content._closed, ()
        abbreviations.update({step.lhs: step for step in own})
        conditions.update(dict.fromkeys(content.conditions))
        shown_forms.append(shown)
        sign = "" if content.kind == "exact" else SIGNS[content.kind].replace("~", "≈") + " "
        return Paragraph(f"${sign}#$", (shown,))

    page: Page = [Paragraph(table.title)] if table.title else []
    page.append(Grid(table.header, [[cell(content) for content in row] for row in table.rows]))
    page += _where(tuple(abbreviations.values()), tuple(conditions))
    meanings = (step.rhs for step in abbreviations.values())
    return page + legends(sympy.Tuple(*shown_forms, *meanings), set())


def formula_latex(formula: Formula, steps: bool, notation: Mapping[Any, str] | None) -> str:
    if steps:
        return page_latex(derivation_page(formula), notation)
    printer = MathPrinter(notation)
    statement = _statement(formula)
    parts = _told_apart(statement, formula, statement, formula._shown()[1])
    return " ".join(RELATIONS[p] if isinstance(p, str) else printer.doprint(p) for p in parts)


def _statement(formula: Formula) -> tuple[Any, ...]:
    shown, name = formula._shown()[0], formula._parts.name
    return (shown,) if name is None or name == shown else (name, SIGNS[formula.kind], shown)

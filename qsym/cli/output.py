"""A result in each of the command line's formats."""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any

import sympy

from qsym.algebra.text import text
from qsym.cli.settings import as_table
from qsym.errors import TooLarge
from qsym.formula import Formula, Step, Steps, Verdict, page_of, title_of
from qsym.formula.render.latex import page_latex
from qsym.formula.render.markdown import page_markdown
from qsym.formula.render.math import math as latex
from qsym.formula.render.page import Displayed, Page, Paragraph, literal
from qsym.formula.render.plain import page_text, sentence_text

FORMATS = ("text", "latex", "markdown", "json")


def render(result: Any, form: str, steps: bool = False, standalone: bool = False) -> str:
    if form == "json":
        return json.dumps(_data(result, steps), indent=2, ensure_ascii=False, allow_nan=False)
    page = _page(result, steps)
    if form == "latex":
        return page_latex(page, standalone=standalone)
    return page_markdown(page) if form == "markdown" else page_text(page)


def _page(result: Any, steps: bool) -> Page:
    if not isinstance(result, Displayed | sympy.Expr | sympy.MatrixBase):
        return [Paragraph(literal(result))]
    try:
        return page_of(result, steps)
    except TooLarge as refusal:
        return [*page_of(result, steps=False), Paragraph(literal(f"No steps are shown. {refusal}"))]


def _data(thing: Any, steps: bool = False) -> Any:
    if isinstance(thing, Formula):
        return _formula(thing, steps)
    if isinstance(thing, Steps):
        return list(map(_step, thing))
    if isinstance(thing, Verdict):
        return _verdict(thing)
    if isinstance(thing, Mapping):
        return {str(key): _data(value) for key, value in thing.items()}
    if isinstance(thing, list | tuple | set | frozenset):
        return [_data(item) for item in thing]
    if (table := as_table(thing)) is not None:
        cells = [[_cell(cell) for cell in row] for row in (table.header, *table.rows)]
        return {"title": sentence_text(table.title), "columns": cells[0], "rows": cells[1:]}
    if dataclasses.is_dataclass(thing):
        names = (field.name for field in dataclasses.fields(thing) if field.name[0] != "_")
        status = {"status": thing.status} if hasattr(thing, "status") else {}
        return status | {name: _data(getattr(thing, name)) for name in names}
    return thing if isinstance(thing, bool | int | None) else str(thing)


def _cell(cell: Any) -> Any:
    if isinstance(cell, Paragraph):
        return sentence_text(cell.sentence, cell.parts)
    return sentence_text(cell) if isinstance(cell, str) else _data(cell)


def _formula(formula: Formula, steps: bool) -> dict[str, Any]:
    value = None if formula.free_symbols else float(formula)
    try:
        expr = str(formula.expr)
    except (TooLarge, ValueError):  # ValueError: more digits than Python prints
        expr = None
    data = {
        "title": sentence_text(title_of(formula)),
        "expr": expr,
        "value": str(value) if value is not None and math.isinf(value) else value,
        "latex": formula.latex(),
        "kind": formula.kind,
        "conditions": [str(condition) for condition in formula.conditions],
    }
    return data | {"steps": list(map(_step, formula.steps))} if steps and expr else data


def _step(step: Step) -> dict[str, Any]:
    return {
        "reason": sentence_text(step.reason),
        "role": step.role,
        "lhs": latex(step.lhs),
        "relation": step.relation,
        "rhs": latex(step.rhs),
        "when": None if step.when is sympy.true else latex(step.when),
    }


def _verdict(verdict: Verdict) -> dict[str, Any]:
    return {
        "status": verdict.status,
        "reading": None if verdict.reading is None else text(verdict.reading),
        "witness": _data(verdict.witness),
        "values": _data(verdict.values),
        "hint": verdict.hint,
    }

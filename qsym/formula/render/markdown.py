"""A page as Markdown with LaTeX between dollar signs, as notebooks show it."""

import re
import textwrap
from typing import Any

import sympy

from qsym.algebra.names import name_latex
from qsym.formula.render.math import RELATIONS, math
from qsym.formula.render.page import Equation, Grid, Heading, Items, Page, Paragraph, pieces


def page_markdown(page: Page) -> str:
    blocks = []
    for block in page:
        match block:
            case Paragraph():
                blocks.append(_sentence(block))
            case Heading():
                blocks.append("#" * block.level + " " + _sentence(Paragraph(block.sentence)))
            case Equation():
                line = " ".join(
                    RELATIONS[p] if isinstance(p, str) else math(p) for p in block.parts
                )
                when = "" if block.when is sympy.true else rf", \quad {math(block.when)}"
                blocks.append(f"$${line}{when}$$")
            case Items():
                for number, item in enumerate(block.items, 1):
                    mark = f"{number}. " if block.numbered else "- "
                    blocks.append(
                        mark + textwrap.indent(page_markdown(item), " " * len(mark)).lstrip()
                    )
            case Grid():
                rows = [[_cell(cell) for cell in row] for row in (block.header, *block.rows)]
                rows.insert(1, [":--"] * len(block.header))
                blocks.append("\n".join("| " + " | ".join(row) + " |" for row in rows))
    return "\n\n".join(blocks)


def _sentence(paragraph: Paragraph) -> str:
    return "".join(
        _escape(words) if holes is None else f"${name_latex(words, [math(x) for x in holes])}$"
        for words, holes in pieces(paragraph)
    ).strip()


def _escape(words: str) -> str:
    return re.sub(r"[\\`*_\[\]<>&|#$~\n]", lambda match: f"&#{ord(match[0])};", words)


def _cell(cell: Any) -> str:
    if isinstance(cell, str | Paragraph):
        return _sentence(Paragraph(cell) if isinstance(cell, str) else cell)
    return f"${math(cell)}$"

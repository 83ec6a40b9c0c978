"""A page as Unicode text."""

import textwrap
from typing import Any

import sympy

from qsym.algebra.names import name_text
from qsym.algebra.text import RELATIONS, text
from qsym.formula.render.blocks import (
    Aligned,
    Citation,
    Equation,
    Grid,
    Heading,
    Items,
    Page,
    Paragraph,
    pieces,
)


def sentence_text(sentence: str, parts: tuple[Any, ...] = ()) -> str:
    stretches = (
        words if holes is None else name_text(words, list(map(_part, holes)))
        for words, holes in pieces(Paragraph(sentence, parts))
    )
    return "".join(c if c.isprintable() else " " for c in "".join(stretches)).strip()


def _part(part: Any) -> str:
    return f"({part.number})" if isinstance(part, Citation) else text(part)


def page_text(page: Page, indent: str = "") -> str:
    lines = []
    for block in page:
        match block:
            case Paragraph():
                lines.append(sentence_text(block.sentence, block.parts))
            case Heading():
                title = sentence_text(block.sentence)
                lines += [""] * bool(lines) + [title, "=-"[block.level > 1] * len(title)]
            case Equation():
                lines.append(indent + _equation(block))
            case Aligned():
                lines += [indent + _equation(equation) for equation in block.equations]
            case Items():
                for number, item in enumerate(block.items, 1):
                    mark = f"{number:2}. " if block.numbered else "  - "
                    lines.append(mark + textwrap.indent(page_text(item, "    "), "    ")[4:])
            case Grid():
                lines += [indent + row for row in _grid(block)]
    return "\n".join(lines)


def _equation(equation: Equation) -> str:
    line = " ".join(RELATIONS[p] if isinstance(p, str) else text(p) for p in equation.parts)
    return line if equation.when is sympy.true else f"{line},  for {text(equation.when)}"


def _cell(cell: Any) -> str:
    if isinstance(cell, Paragraph):
        return sentence_text(cell.sentence, cell.parts)
    return sentence_text(cell) if isinstance(cell, str) else text(sympy.S(cell))


def _grid(grid: Grid) -> list[str]:
    rows = [[_cell(cell) for cell in row] for row in (grid.header, *grid.rows)]
    widths = [min(max(map(len, column)), 60) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]

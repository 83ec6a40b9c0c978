"""A page as Markdown with LaTeX between dollar signs, as notebooks show it."""

import re
import textwrap
from collections.abc import Mapping
from typing import Any

from qsym.algebra.names import text_in_math
from qsym.formula.render.blocks import Grid, Page
from qsym.formula.render.markup import Markup, column_groups
from qsym.formula.render.width import width

ROOM = 44
"""The width of a notebook's output, in ems."""


def page_markdown(page: Page, notation: Mapping[Any, str] | None = None) -> str:
    return _Markdown(ROOM, notation).page(page)


def page_math(page: Page) -> str:
    """Equations and short sentences as one formula, for a front end that shows only math."""
    return rf"$\displaystyle \begin{{aligned}} & {_Math(ROOM).page(page)} \end{{aligned}}$"


class _Math(Markup):
    def joined(self, blocks: list[str]) -> str:
        return r" \\ & ".join(blocks).replace(r"\$", r"\unicode{x24}")

    def words(self, text: str) -> str:
        return text_in_math(text)

    def inline(self, math: str) -> str:
        return math

    display = inline


class _Markdown(Markup):
    def words(self, text: str) -> str:
        escaped = re.sub(r"[\\`*_\[\]<>&|#~\n]", lambda match: f"&#{ord(match[0])};", text)
        return escaped.replace("$", "<span>&#36;</span>")

    def inline(self, math: str) -> str:
        """Dollars and bars would end the math, or a table's cell."""
        safe = math.replace(r"\$", r"\unicode{x24}").replace("|", r"\vert ")
        return f"${safe.strip()}$"

    def display(self, math: str) -> str:
        return f"${self.inline(math)}$"

    def heading(self, title: str, level: int) -> str:
        return "#" * level + " " + title

    def items(self, items: list[str], numbered: bool) -> str:
        marks = (f"{n}. " if numbered else "- " for n in range(1, len(items) + 1))
        pairs = zip(marks, items, strict=True)
        lines = (mark + textwrap.indent(item, " " * len(mark)).lstrip() for mark, item in pairs)
        return ("\n\n" if numbered else "\n").join(lines)

    def table(self, grid: Grid, nested: bool) -> str:
        """A table in a list, or of fractions, is set as math: not every renderer manages those."""
        writer = _Math(ROOM)
        writer.printer = self.printer
        rows = writer.cells(grid)
        widths = [max(map(width, column)) for column in zip(*rows, strict=True)]
        tall = any(r"\frac" in cell for row in rows for cell in row)
        if not nested and (not tall or sum(widths) > ROOM):
            return super().table(grid, nested)
        arrays = []
        for group in column_groups(widths, ROOM):
            head, *body = (" & ".join(row[i] for i in group) for row in rows)
            lines = (r" \\[1.5ex] " if tall else r" \\ ").join("{}" + line for line in body)
            columns = "l" * len(group)
            arrays.append(rf"\begin{{array}}{{{columns}}} {head} \\ \hline {lines} \end{{array}}")
        return self.joined(list(map(self.display, arrays)))

    def grid(self, rows: list[list[str]]) -> str:
        rows.insert(1, [":--"] * len(rows[0]))
        return "\n".join("| " + " | ".join(row) + " |" for row in rows)

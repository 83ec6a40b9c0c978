"""What Markdown and LaTeX have in common: sentences with math in them, and fitted equations."""

from collections.abc import Mapping
from typing import Any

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
from qsym.formula.render.fitting import Fitter
from qsym.formula.render.math import MathPrinter

COLUMN_GAP = 1.3


class Markup:
    """Writes a page. A subclass says how each kind of block looks."""

    def __init__(self, room: float, notation: Mapping[Any, str] | None = None) -> None:
        self.printer = MathPrinter(notation)
        self.fitter = Fitter(self.printer, room)
        self.lists = 0
        """How many numbered lists have been started."""

    def page(self, page: Page, nested: bool = False, number: int = 0) -> str:
        """`number` is that of the list item which the page is, if another refers to it."""
        blocks: list[str] = []
        for block in page:
            match block:
                case Paragraph():
                    paragraph, below = self.fitter.paragraph(block)
                    blocks += [self.sentence(paragraph), self.page(below)]
                case Heading():
                    title = self.sentence(Paragraph(block.sentence))
                    blocks.append(self.heading(title, block.level))
                case Equation():
                    blocks += map(self.display, self.fitter.displays(block))
                case Aligned():
                    for place, math in enumerate(self.fitter.aligned(block)):
                        cited = number and not place
                        blocks.append(self.labelled(math, number) if cited else self.display(math))
                case Items():
                    self.lists += block.numbered
                    numbers = _referred_to(block)
                    items = [
                        self.page(x, True, n * (n in numbers)) for n, x in enumerate(block.items, 1)
                    ]
                    blocks.append(self.items(items, block.numbered))
                case Grid():
                    share = 0.62 if len(block.header) <= 3 else 0.4
                    grid, below = self.fitter.grid(block, share * self.fitter.room)
                    blocks += [self.table(grid, nested), self.page(below)]
        return self.joined([block for block in blocks if block])

    def table(self, grid: Grid, nested: bool) -> str:
        return self.grid(self.cells(grid))

    def cells(self, grid: Grid) -> list[list[str]]:
        return [[self.cell(cell) for cell in row] for row in (grid.header, *grid.rows)]

    def sentence(self, paragraph: Paragraph, style: str = "") -> str:
        return "".join(
            self.words(words)
            if holes is None
            else self.reference(holes[0].number)
            if holes and isinstance(holes[0], Citation)
            else self.inline(style + self.printer.name(words, holes))
            for words, holes in pieces(paragraph)
        ).strip()

    def cell(self, content: Any) -> str:
        if isinstance(content, str):
            return self.sentence(Paragraph(content))
        paragraph = content if isinstance(content, Paragraph) else Paragraph("$#$", (content,))
        return self.sentence(paragraph, r"\displaystyle ")

    def joined(self, blocks: list[str]) -> str:
        return "\n\n".join(blocks)

    def reference(self, number: int) -> str:
        return f"({number})"

    def labelled(self, math: str, number: int) -> str:
        return self.display(math)

    def words(self, text: str) -> str:
        raise NotImplementedError

    def inline(self, math: str) -> str:
        raise NotImplementedError

    def display(self, math: str) -> str:
        raise NotImplementedError

    def heading(self, title: str, level: int) -> str:
        raise NotImplementedError

    def items(self, items: list[str], numbered: bool) -> str:
        raise NotImplementedError

    def grid(self, rows: list[list[str]]) -> str:
        raise NotImplementedError


def _referred_to(items: Items) -> set[int]:
    paragraphs = (x for item in items.items for x in item if isinstance(x, Paragraph))
    return {part.number for x in paragraphs for part in x.parts if isinstance(part, Citation)}


def column_groups(widths: list[float], room: float) -> list[list[int]]:
    """The columns in sets that fit side by side. Each set starts with the first column."""
    groups = [[0]]
    for place in range(1, len(widths)):
        if len(groups[-1]) > 1 and sum(widths[i] + COLUMN_GAP for i in [*groups[-1], place]) > room:
            groups.append([0])
        groups[-1].append(place)
    return groups

"""The base class of all that displays itself, and the blocks that its page is made of."""

from qsym.formula.render.blocks import (
    Equation,
    Grid,
    Heading,
    Items,
    Page,
    Paragraph,
    literal,
    pieces,
)
from qsym.formula.render.markdown import page_markdown
from qsym.formula.render.plain import page_text

__all__ = [
    "Displayed",
    "Equation",
    "Grid",
    "Heading",
    "Items",
    "Page",
    "Paragraph",
    "literal",
    "pieces",
]


class Displayed:
    """Base of all that shows itself: as text in a terminal, and typeset in a notebook."""

    def _page(self) -> Page:
        raise NotImplementedError

    def __repr__(self) -> str:
        return page_text(self._page())

    def _repr_markdown_(self) -> str:
        return page_markdown(self._page())

"""What a result shows, before a format is chosen: paragraphs, equations, lists and tables."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import sympy


@dataclass(frozen=True)
class Paragraph:
    """A sentence. Text between dollar signs is a name, whose holes the `parts` fill in order."""

    sentence: str
    parts: tuple[Any, ...] = ()


@dataclass(frozen=True)
class Heading:
    sentence: str
    level: int = 2


@dataclass(frozen=True)
class Equation:
    """Expressions with relation signs ("=", "<=", "~") between them, and the case they are for."""

    parts: tuple[Any, ...]
    when: sympy.Basic = sympy.true


@dataclass(frozen=True)
class Aligned:
    """The equations of one step. They are aligned, and share a number if they are referred to."""

    equations: Sequence[Equation]


@dataclass(frozen=True)
class Citation:
    """A part of a paragraph: the equations of the item with this number in the same list."""

    number: int


@dataclass(frozen=True)
class Items:
    items: Sequence[Page]
    numbered: bool = False


@dataclass(frozen=True)
class Grid:
    """A table. Each cell is a sentence, a `Paragraph` or an expression."""

    header: Sequence[Any]
    rows: Sequence[Sequence[Any]]


Page = list[Paragraph | Heading | Equation | Aligned | Items | Grid]
_DOLLAR = "\ue000"


def literal(text: object) -> str:
    """Any text as a part of a sentence, in which its dollar signs then stay dollar signs."""
    return str(text).replace("$", _DOLLAR)


def pieces(paragraph: Paragraph) -> Iterator[tuple[str, tuple[Any, ...] | None]]:
    """The stretches of a sentence: (words, None), or (a name, what fills its holes)."""
    parts = list(paragraph.parts)
    for place, stretch in enumerate(re.split(r"\$([^$]+)\$", paragraph.sentence)):
        stretch = stretch.replace(_DOLLAR, "$")
        if place % 2:
            holes = re.sub(r'"(?:[^"\\]|\\.)*"', "", stretch).count("#")
            yield stretch, tuple(parts[:holes])
            del parts[:holes]
        elif stretch:
            yield stretch, None

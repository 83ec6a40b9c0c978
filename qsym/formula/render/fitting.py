"""Long equations, broken to the page as an author would: at plus signs, else by naming parts."""

from collections.abc import Iterator
from typing import Any

import sympy
from sympy.logic.boolalg import Boolean

from qsym.algebra.layout import is_negative_term, ordered_terms
from qsym.algebra.special import Special
from qsym.formula.render.blocks import Aligned, Citation, Equation, Grid, Page, Paragraph
from qsym.formula.render.math import RELATIONS, MathPrinter
from qsym.formula.render.width import width

MAX_LINES = 24
"""A longer sum is cut short, and says how many terms are left out."""
_MAX_PARTS = 60
_MAX_ALIGNED = 12
"""More equations than this are set one by one, so that a page can end between them."""


class Fitter:
    """Typesets equations within `room` ems. The parts that it names are numbered as they come."""

    def __init__(self, printer: MathPrinter, room: float) -> None:
        self.math = printer.doprint
        self.room = room
        self.named = 0

    def displays(self, equation: Equation) -> list[str]:
        """The equation, then one for each part that had to be named."""
        parts: dict[Any, sympy.Symbol] = {}
        shown = [self._display(equation, parts)]
        while len(shown) <= len(parts):
            part, name = list(parts.items())[len(shown) - 1]
            shown.append(self._display(Equation((name, "=", part)), parts))
        return shown

    def aligned(self, block: Aligned) -> list[str]:
        """One display that is aligned at the relation signs, if that fits; else one for each."""
        if 1 < len(block.equations) <= _MAX_ALIGNED:
            lines = [self._line(equation, "&") for equation in block.equations]
            lines = ["{}" * line.startswith("[") + line for line in lines]
            gap = r" \\[1ex] " if any(r"\frac" in line for line in lines) else r" \\ "
            aligned = rf"\begin{{aligned}} {gap.join(lines)} \end{{aligned}}"
            if width(aligned.replace("[1ex]", "")) <= self.room + 2:
                return [aligned]
        return [math for equation in block.equations for math in self.displays(equation)]

    def paragraph(self, paragraph: Paragraph) -> tuple[Paragraph, Page]:
        """The paragraph with names for what is too wide for a line, and what those mean."""
        parts: dict[Any, sympy.Symbol] = {}
        fill = tuple(self._within(part, 0.7 * self.room, parts) for part in paragraph.parts)
        return Paragraph(paragraph.sentence, fill), _definitions(parts)

    def grid(self, grid: Grid, room: float) -> tuple[Grid, Page]:
        """The table with a name for each formula that is wider than `room`, and what those mean."""
        parts: dict[Any, sympy.Symbol] = {}

        def cell(content: Any) -> Any:
            if isinstance(content, Paragraph):
                return Paragraph(content.sentence, tuple(map(cell, content.parts)))
            if isinstance(content, str):
                return content
            return self._within(sympy.S(content), room, parts)

        rows = [list(map(cell, row)) for row in grid.rows]
        return Grid(grid.header, rows), _definitions(parts)

    def _within(self, expr: Any, room: float, parts: dict[Any, sympy.Symbol]) -> Any:
        """The expression, or a name for it if it is wider than `room`."""
        fits = isinstance(expr, Citation) or width(self.math(expr)) <= room
        return expr if fits else self._name(expr, parts)

    def _when(self, equation: Equation) -> str:
        always = equation.when is sympy.true
        return "" if always else rf"\quad \text{{for }} {self.math(equation.when)}"

    def _line(self, equation: Equation, mark: str = "") -> str:
        """The equation on one line, with the mark before its first relation sign."""
        first, *others = (
            RELATIONS[p] if isinstance(p, str) else self.math(p) for p in equation.parts
        )
        when = self._when(equation)
        return f"{first} {mark}{' '.join(others)}".rstrip() + ("," + when) * bool(when)

    def _display(self, equation: Equation, parts: dict[Any, sympy.Symbol]) -> str:
        whole, when = self._line(equation), self._when(equation)
        if width(whole) <= self.room:
            return whole
        lead = self.math(equation.parts[0]) if len(equation.parts) > 1 else ""
        lead = lead if width(lead) <= self.room / 4 else ""
        room = self.room - width(lead) - 3.5
        pieces, sign = [], ""
        for part in equation.parts[bool(lead) :]:
            if isinstance(part, str):
                sign = RELATIONS[part] + " "
            else:
                first, *others = self._terms(part, room, parts)
                pieces += [sign + first, *others]
        lines = _packed([*pieces, *[when] * bool(when)], room + 1.5)
        if len(lines) > MAX_LINES:
            lines[MAX_LINES - 1 :] = [
                rf"+ \cdots \quad \text{{({len(lines) - MAX_LINES + 1} more lines)}}"
            ]
        if len(lines) == 1:
            return f"{lead} {lines[0]}"
        rows = (rf"&\quad {{}}{line}" if line[0] in "+-" else f"&{line}" for line in lines)
        return rf"\begin{{aligned}} {lead} " + r" \\ ".join(rows) + r" \end{aligned}"

    def _terms(self, expr: Any, room: float, parts: dict[Any, sympy.Symbol]) -> list[str]:
        expr = _unfolded(expr)
        terms = ordered_terms(expr) if expr.is_Add else [expr]
        printed: list[str] = []
        for term in terms:
            shown = self.math(self._narrowed(term, room, parts))
            negative = len(terms) > 1 and is_negative_term(term)
            printed.append(
                "- " + shown.removeprefix("-") if negative else "+ " * bool(printed) + shown
            )
        return printed

    def _narrowed(self, expr: Any, room: float, parts: dict[Any, sympy.Symbol]) -> Any:
        """Name the widest sums (or, failing those, other parts) until it fits."""
        while width(self.math(expr)) > room and len(parts) < _MAX_PARTS:
            inside = [p for p in dict.fromkeys(_inner(expr)) if not p.is_Symbol]
            sizes = {p: width(self.math(p)) for p in inside}
            widest = max(sizes, key=lambda p: sizes[p] * (2 if p.is_Add else 1), default=None)
            if widest is None or sizes[widest] < 3:
                break
            expr = _with_name(expr, widest, self._name(widest, parts))
        return expr

    def _name(self, part: Any, parts: dict[Any, sympy.Symbol]) -> sympy.Symbol:
        if part not in parts:
            self.named += 1
            parts[part] = sympy.Symbol(f"Xi_{self.named}")
        return parts[part]


def _unfolded(expr: Any) -> Any:
    """A special object that is shown as an expression, as that expression."""
    while isinstance(expr, Special) and not isinstance(expr.notation(), tuple):
        expr = expr.notation()
    return expr


def _children(expr: Any) -> tuple[Any, ...]:
    expr = _unfolded(expr)
    return tuple(expr.notation()[1:]) if isinstance(expr, Special) else tuple(expr.args)


def _inner(expr: Any) -> Iterator[Any]:
    """The expressions inside this one, down to the first sum on each path."""
    for child in map(_unfolded, expr if isinstance(expr, sympy.MatrixBase) else _children(expr)):
        plain = isinstance(child, sympy.Expr) and not child.is_Matrix
        if plain and not (child.is_Pow and child.exp.is_negative):
            yield child
        if not child.is_Add:
            yield from _inner(child)


class _Notation(Special):
    """A special object's notation, with some of what fills it replaced."""

    def notation(self) -> tuple[Any, ...]:
        return (self.args[0].name, *self.args[1:])


def _with_name(expr: Any, part: Any, name: sympy.Symbol) -> Any:
    expr = _unfolded(expr)
    if expr == part:
        return name
    if isinstance(expr, sympy.MatrixBase):
        return expr.applyfunc(lambda entry: _with_name(entry, part, name))
    children = tuple(_with_name(child, part, name) for child in _children(expr))
    if children == _children(expr):
        return expr
    if isinstance(expr, Special):
        return _Notation(sympy.Symbol(expr.notation()[0]), *children)
    return expr.func(*children)


def _packed(pieces: list[str], room: float) -> list[str]:
    lines: list[str] = []
    used = room
    for piece in pieces:
        if used + width(piece) > room or not lines:
            lines.append(piece)
            used = width(piece)
        else:
            lines[-1] += " " + piece
            used += width(piece)
    return lines


def _definitions(parts: dict[Any, sympy.Symbol]) -> Page:
    """A name for an expression equals it; one for a condition only labels it."""
    labelled = {part for part in parts if isinstance(part, Boolean) and not part.is_Symbol}
    return [Equation((name, ":" if x in labelled else "=", x)) for x, name in parts.items()]

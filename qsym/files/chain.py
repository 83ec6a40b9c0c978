"""A Markov chain from a CSV file, as spreadsheets save it."""

import re
from decimal import Decimal
from pathlib import Path
from typing import Any

import sympy

from qsym.algebra.exact import exact
from qsym.algebra.names import GREEK
from qsym.algebra.rational import cancel
from qsym.errors import ModelError, ParseError, QsymError
from qsym.files.chain_grid import Grid, Line, is_word, read_grid
from qsym.markov import CTMC, DTMC
from qsym.reading import parse, parse_expression

_NUMBER = re.compile(r"[+-]?(\d{1,400}\.?\d{0,400}|\.\d{1,400})(e[+-]?\d{1,3})?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SEPARATED = re.compile(r"[+-]?\d{1,3}([ .,'’\u00a0\u202f]\d{3})+([.,]\d+)?|\(\d[\d.,]*\)")
_DATE = re.compile(
    r"\d{1,4}([./-])\d{1,2}\1\d{2,4}.*|[A-Z][a-z]{2}[- ]\d\d"
    r"|\d{1,2}[-. ]+(?P<month>[^\W\d_]{3,4})\.?"
)
_MISSING = re.compile(r"#.*|n/?a|nan|null|none|\?|true|false|inf(inity)?", re.IGNORECASE)
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_BLANK = ("", "-", "–", "—")


def read_chain(path: str | Path) -> DTMC | CTMC:
    """A DTMC if the rows sum to 1, and a CTMC if they sum to 0.

    The file holds a square matrix, with or without labels; or, under the header
    ``from,to,probability`` or ``from,to,rate``, a transition in each line.
    """
    grid = read_grid(path)
    cells = _Cells(grid)
    try:
        if grid.listing:
            return _from_listing(grid, cells)
        rows = [[cells.value(line, k) for k in grid.columns] for line in grid.lines]
        return _kind(rows)(rows, grid.states, conditions=cells.conditions())
    except ModelError as error:
        advice = re.sub(
            r"pass conditions=sympy.Eq.*", "add it as a line below the matrix.", str(error)
        )
        raise ModelError(f"{path}: {advice}") from None


def _kind(rows: list[list[Any]]) -> type[DTMC] | type[CTMC]:
    """By most of the rows, so that the chain's own check then names a row that differs."""
    sums = [cancel(sympy.Add(*(exact(x) for x in row if x))) for row in rows]
    zeros, ones = (sum(bool(x.is_Rational and abs(x - n) < 1e-6) for x in sums) for n in (0, 1))
    negative = any(str(row[i]).startswith("-") for i, row in enumerate(rows))
    return CTMC if zeros == len(rows) or negative and ones <= zeros else DTMC


def _from_listing(grid: Grid, cells: "_Cells") -> DTMC | CTMC:
    source, target, weight = grid.columns
    transitions: dict[tuple[Any, Any], Any] = {}
    names = iter(grid.states or ())
    for line in grid.lines:
        pair = next(names), next(names)
        if pair in transitions:
            raise ParseError(
                f"{grid.path}, line {line.number}: the transition from {line.cells[source]} to "
                f"{line.cells[target]} is listed twice."
            )
        transitions[pair] = cells.value(line, weight)
    kind = CTMC if grid.listing == "rate" else DTMC
    return kind(transitions, conditions=cells.conditions())


class _Cells:
    """Reads cells, each text once."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.known: dict[str, Any] = dict.fromkeys((*_BLANK, "0"), 0)
        texts = {
            line.cells[k] for line in grid.lines for k in grid.columns[-1 if grid.listing else 0 :]
        }
        self.symbols = {*GREEK, "lam", *filter(is_word, texts)}
        """The words that are no months: 1-rho is a formula, and so is 1-eps beside eps."""
        self.marks = {
            mark
            for text in texts
            for mark in ".,"
            if mark in text
            and not _GROUPED.fullmatch(text)
            and _NUMBER.fullmatch(text.replace(mark, "."))
        }
        if not self.marks and grid.delimiter == ",":
            self.marks = {"."}

    def value(self, line: Line, column: int) -> Any:
        text = line.cells[column]
        if text not in self.known:
            try:
                self.known[text] = self._read(text)
            except QsymError as error:
                where = f"{self.grid.path}, line {line.number}, column {column + 1}"
                raise ParseError(f"{where}: {error}") from None
        return self.known[text]

    def _read(self, text: str) -> Any:
        if (date := _DATE.fullmatch(text)) and date["month"] not in self.symbols:
            raise ParseError(
                f"{text!r} looks like a date. A spreadsheet turns 1/3 into one: format the cells "
                "as text, or type =1/3."
            )
        if _MISSING.fullmatch(text):
            raise ParseError(f"{text!r} is no probability or rate. For none, write 0 or nothing.")
        plain = text.translate(_FULL_WIDTH).removeprefix("=").removeprefix("'").replace("−", "-")
        scale = Decimal(100 if plain.endswith("%") else 1)
        plain = plain.removesuffix("%").strip()
        if _GROUPED.fullmatch(plain) and self.marks != {plain[-4]}:
            raise ParseError(
                f"{text!r} could be a decimal or a number with a thousands separator. "
                f"Write it as {plain}0 or as {plain[:-4]}{plain[-3:]}."
            )
        if _NUMBER.fullmatch(plain.replace(",", ".")):
            value = Decimal(plain.replace(",", "."))
            return value if scale == 1 else value / scale
        if _SEPARATED.fullmatch(plain):
            raise ParseError(f"write {text!r} without separators or brackets, as 1234.5 or -3.")
        words = plain.split()
        if len(words) == 2 and any(map(is_word, words)):
            raise ParseError(
                f"{text!r} has a word too many. For a product, write {'*'.join(words)}."
            )
        return parse_expression(plain) / int(scale)

    def conditions(self) -> list[sympy.Basic]:
        found = []
        for line in self.grid.conditions:
            try:
                found.append(parse(line.cells[0]))
            except ParseError as error:
                raise ParseError(f"{self.grid.path}, line {line.number}: {error}") from None
        return found

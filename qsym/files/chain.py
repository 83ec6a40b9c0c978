"""Read a Markov chain from a CSV file, as spreadsheets save it.

`_read_sheet` finds the delimiter, the state labels and the entries, and skips titles and totals.
`_Cells` then reads each entry as a number or a formula.
"""

import csv
import io
import re
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any

import sympy

from qsym.algebra.exact import exact
from qsym.algebra.names import GREEK
from qsym.algebra.rational import cancel
from qsym.errors import ModelError, ParseError, QsymError
from qsym.files.text import read_text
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
_DELIMITERS = ("\t", ";", ",", "|")
_NUMERIC = re.compile(r"[=+\-−–—]?[\d.,/ ]*([eE][+-]?\d+)?%?")
_CONDITION = re.compile(r"[^=<>≤≥]+([=<>≤≥]|[<>]=)[^=<>≤≥]+")
_TOTALS = ("total", "sum")
_COLUMNS = {"from": 0, "source": 0, "to": 1, "target": 1, "probability": 2, "rate": 2}


@dataclass(frozen=True)
class _CsvLine:
    number: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


@dataclass
class _Spreadsheet:
    """Where the chain is in the file.

    For a matrix, `columns` are those of the entries, in the same order of states as the rows. For a
    list of transitions, `listing` is "probability" or "rate", `columns` are those of the source,
    the target and the weight, and `states` holds the source and target of each line in turn.
    """

    path: str | Path
    delimiter: str
    lines: list[_CsvLine]
    columns: Sequence[int] = ()
    states: list[Hashable] | None = None
    listing: str = ""
    conditions: list[_CsvLine] = field(default_factory=list)


def read_chain(path: str | Path) -> DTMC | CTMC:
    """A DTMC if the rows sum to 1, and a CTMC if they sum to 0.

    The file holds a square matrix, with or without labels; or, under the header
    ``from,to,probability`` or ``from,to,rate``, a transition in each line.
    """
    sheet = _read_sheet(path)
    cells = _Cells(sheet)
    try:
        if sheet.listing:
            return _from_listing(sheet, cells)
        rows = [[cells.value(line, k) for k in sheet.columns] for line in sheet.lines]
        return _kind(rows)(rows, sheet.states, conditions=cells.conditions())
    except ModelError as error:
        advice = re.sub(
            r"pass conditions=sympy.Eq.*", "add it as a line below the matrix.", str(error)
        )
        raise ModelError(f"{path}: {advice}") from None


def _kind(rows: list[list[Any]]) -> type[DTMC] | type[CTMC]:
    """Choose by the majority of the rows, so that the chain's own check names a row that
    differs.
    """
    sums = [cancel(sympy.Add(*(exact(x) for x in row if x))) for row in rows]
    zeros, ones = (sum(bool(x.is_Rational and abs(x - n) < 1e-6) for x in sums) for n in (0, 1))
    negative = any(str(row[i]).startswith("-") for i, row in enumerate(rows))
    return CTMC if zeros == len(rows) or negative and ones <= zeros else DTMC


def _from_listing(sheet: _Spreadsheet, cells: "_Cells") -> DTMC | CTMC:
    source, target, weight = sheet.columns
    transitions: dict[tuple[Any, Any], Any] = {}
    names = iter(sheet.states or ())
    for line in sheet.lines:
        pair = next(names), next(names)
        if pair in transitions:
            raise ParseError(
                f"{sheet.path}, line {line.number}: the transition from {line.cells[source]} to "
                f"{line.cells[target]} is listed twice."
            )
        transitions[pair] = cells.value(line, weight)
    kind = CTMC if sheet.listing == "rate" else DTMC
    return kind(transitions, conditions=cells.conditions())


class _Cells:
    """Reads the entries of a sheet, and parses each distinct text only once."""

    def __init__(self, sheet: _Spreadsheet) -> None:
        self.sheet = sheet
        self.known: dict[str, Any] = dict.fromkeys((*_BLANK, "0"), 0)
        texts = {
            line.cells[k]
            for line in sheet.lines
            for k in sheet.columns[-1 if sheet.listing else 0 :]
        }
        self.symbols = {*GREEK, "lam", *filter(_is_word, texts)}
        """Words that are symbols and not months: 1-rho is no date, nor is 1-eps beside a cell
        eps.
        """
        self.marks = {
            mark
            for text in texts
            for mark in ".,"
            if mark in text
            and not _GROUPED.fullmatch(text)
            and _NUMBER.fullmatch(text.replace(mark, "."))
        }
        if not self.marks and sheet.delimiter == ",":
            self.marks = {"."}

    def value(self, line: _CsvLine, column: int) -> Any:
        text = line.cells[column]
        if text not in self.known:
            try:
                self.known[text] = self._read(text)
            except QsymError as error:
                where = f"{self.sheet.path}, line {line.number}, column {column + 1}"
                raise ParseError(f"{where}: {error}") from None
        return self.known[text]

    def _read(self, text: str) -> Any:
        if (date := _DATE.fullmatch(text)) and date["month"] not in self.symbols:
            raise ParseError(
                f"{text!r} looks like a date. A spreadsheet turns 1/3 into one: format the cells "
                "as text, or type =1/3."
            )
        if _MISSING.fullmatch(text):
            raise ParseError(
                f"{text!r} is not a probability or a rate. "
                "For no transition, write 0 or leave the cell empty."
            )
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
        if len(words) == 2 and any(map(_is_word, words)):
            raise ParseError(
                f"{text!r} has a word too many. For a product, write {'*'.join(words)}."
            )
        return parse_expression(plain) / int(scale)

    def conditions(self) -> list[sympy.Basic]:
        found = []
        for line in self.sheet.conditions:
            try:
                found.append(parse(line.cells[0]))
            except ParseError as error:
                raise ParseError(f"{self.sheet.path}, line {line.number}: {error}") from None
        return found


def _read_sheet(path: str | Path) -> _Spreadsheet:
    delimiter, lines = _split(path, read_text(path))
    sheet = _Spreadsheet(path, delimiter, lines)
    while lines and len(lines[-1].filled) == 1 and _CONDITION.fullmatch(lines[-1].filled[0]):
        last = lines.pop()
        sheet.conditions.insert(0, _CsvLine(last.number, last.filled))
    while len(lines) > 1 and _is_title(lines):
        lines.pop(0)
    if not lines:
        raise ParseError(f"{path} holds no chain. It needs a square matrix, one row per line.")
    width = max(len(line.cells) for line in lines)
    for line in lines:
        line.cells.extend([""] * (width - len(line.cells)))
    if _find_listing(sheet):
        return sheet
    label = lines[-1].filled[0]
    if label.casefold() in _TOTALS and label not in lines[0].cells:
        lines.pop()
    if not _find_by_names(sheet):
        _find_matrix(sheet)
    return sheet


def _split(path: str | Path, text: str) -> tuple[str, list[_CsvLine]]:
    """Split by the first delimiter that most lines contain. A comma may be a decimal mark."""
    declared = re.match(r'"?sep=(.)"?[^\S\n]*\n', text)
    text = "\n" + text[declared.end() :] if declared else text
    text = re.sub(r'(?m)^[ "]*(```|#(?![A-Z/0]+[!?]|N/A)).*', "", text)
    rows = [row for row in re.sub(r'"[^"\n]*"', "x", text).split("\n") if row.strip()]
    common = (
        d for d in _DELIMITERS if 2 * sum(d in row for row in rows) > len(rows) - (len(rows) < 5)
    )
    delimiter = declared[1] if declared else next(common, " ")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        lines = [_CsvLine(reader.line_num, list(map(_clean, cells))) for cells in reader]
    except csv.Error as error:
        raise ParseError(f"{path}, line {reader.line_num}: {error}.") from None
    return delimiter, [line for line in lines if line.filled]


def _clean(cell: str) -> str:
    return (
        cell.strip()
        if cell.isascii()
        else unicodedata.normalize("NFC", cell).strip().strip("\u200b\ufeff")
    )


def _is_title(lines: list[_CsvLine]) -> bool:
    """Whether the first line is a single cell of text that is not the label of a state."""
    first, *rest = lines
    if len(first.filled) != 1 or _NUMERIC.fullmatch(first.filled[0]):
        return False
    return not any(first.filled[0] == line.filled[0] for line in rest[:1])


def _find_listing(sheet: _Spreadsheet) -> bool:
    """Recognise a list of transitions by its header, which has the columns from and to.

    After an empty corner cell, the words source and target may instead be the states of a matrix.
    """
    header = [cell.lower() for cell in sheet.lines[0].cells]
    places = {_COLUMNS[word]: k for k, word in enumerate(header) if word in _COLUMNS}
    named_states = not header[0] and not {"source", "target"}.isdisjoint(header)
    if not {0, 1} <= places.keys() or named_states and 2 not in places:
        return False
    if 2 not in places:
        raise ParseError(
            f"{sheet.path}, line {sheet.lines[0].number}: a list of transitions needs a column "
            "called probability or rate."
        )
    sheet.lines, sheet.columns = sheet.lines[1:], [places[k] for k in range(3)]
    sheet.listing = header[places[2]]
    for line in sheet.lines:
        if not all(line.cells[k] for k in sheet.columns):
            raise ParseError(
                f"{sheet.path}, line {line.number}: from, to or {sheet.listing} is empty."
            )
    labels = [line.cells[k] for line in sheet.lines for k in sheet.columns[:2]]
    _check_spelling(sheet, labels)
    sheet.states = _states(labels)
    return True


def _check_spelling(sheet: _Spreadsheet, labels: list[str]) -> None:
    spellings: dict[str, str] = {}
    for label in dict.fromkeys(labels):
        bare = unicodedata.normalize("NFKC", label).rstrip(".\0")
        other = spellings.setdefault(bare.casefold() if len(bare) > 2 else bare, label)
        if other != label:
            raise ParseError(
                f"{sheet.path}: are {other!r} and {label!r} one state? Spell it one way, or give "
                "them names that differ more."
            )


def _find_by_names(sheet: _Spreadsheet) -> bool:
    """Look for a column of state names that the header repeats. Skip totals and remarks."""
    header, *rows = sheet.lines
    if len(rows) < 2:
        return False
    for column in range(len(header.cells)):
        labels = [line.cells[column] for line in rows]
        if not (_are_labels(labels) and _is_worded(labels) and any(map(_is_word, labels))):
            continue
        places = {cell.casefold(): k for k, cell in enumerate(header.cells) if k != column}
        columns = [places.get(label.casefold(), column) for label in labels]
        others = set(range(len(header.cells))) - {column, *columns}
        numeric = (
            k
            for k in others
            if header.cells[k].casefold() not in _TOTALS
            and any(line.cells[k] and _NUMERIC.fullmatch(line.cells[k]) for line in rows)
        )
        if len({column, *columns}) == len(rows) + 1 and next(numeric, None) is None:
            sheet.lines, sheet.columns, sheet.states = rows, columns, list(labels)
            return True
    return False


def _find_matrix(sheet: _Spreadsheet) -> None:
    """Decide from the shape whether the matrix has labels on top, on the side, on both or on
    neither.
    """
    lines = sheet.lines
    used = [k for k in range(len(lines[0].cells)) if any(line.cells[k] for line in lines)]
    top, side = ([lines[0].cells[k] for k in used], [line.cells[used[0]] for line in lines])
    size = len(lines)
    is_entry = top[0] and any(top[0] in line.cells[used[0] + 1 :] for line in lines[1:])
    cornered = not is_entry and _both_labelled(top, side)
    share_a_word = set(filter(_is_word, top[1:])) & set(side[1:])
    if cornered or not top[-1] and _both_labelled(["", *top[:-1]], side):
        top = top[1:] if cornered else top[:-1]
        places = dict(zip(top, used[1:], strict=True))
        sheet.lines, sheet.columns = lines[1:], [places[label] for label in side[1:]]
        sheet.states = _states(side[1:])
    elif _is_worded(top[1:]) and _is_worded(side[1:]) and not _is_worded_inside(lines, used):
        raise _unmatched(sheet, top[1:], side[1:])
    elif (
        len(used) == size - 1
        and _are_labels(top)
        and not (_is_worded(top) and set(top[1:]) <= set(side))
    ):
        sheet.lines, sheet.columns, sheet.states = lines[1:], used, _states(top)
    elif len(used) == size + 1 and _are_labels(side) and _is_worded(side):
        sheet.columns, sheet.states = used[1:], _states(side)
    elif len(used) <= size <= len(lines[0].cells):
        first = min(used[0], len(lines[0].cells) - size)
        sheet.columns = range(first, first + size) if used[-1] < first + size else used
        if share_a_word and not top[0].startswith(("-", "−", "1")):
            raise _unmatched(sheet, top[1:], side[1:])
    elif share_a_word and not set(side[1:]) <= set(top):
        raise _unmatched(sheet, [x for x in top[1:] if x.casefold() not in _TOTALS], side[1:])
    else:
        raise ParseError(
            f"{sheet.path}: the matrix must be square, but lines {lines[0].number} to "
            f"{lines[-1].number} make {size} rows of {len(used)} columns. Remove totals and notes."
            + " If commas are decimal marks, separate the cells by semicolons."
            * (sheet.delimiter == "," and len(used) > size)
        )


def _both_labelled(top: list[str], side: list[str]) -> bool:
    """Whether the first row and the first column hold the same labels, after a corner cell.

    A symmetric matrix also has equal edges, but its corner is a number or begins like a diagonal
    entry, such as −λ or 1 − p.
    """
    labels = top[1:]
    if not labels or not _are_labels(labels) or sorted(labels) != sorted(side[1:]):
        return False
    if not top[0]:
        return not set(labels) <= {"1"} and all(
            re.fullmatch(r"-?\d+", x) or not _NUMERIC.fullmatch(x) for x in labels
        )
    if _NUMERIC.fullmatch(top[0]):
        return False
    return not re.match(r"(1\s*)?[-−]", top[0])


def _are_labels(cells: list[str]) -> bool:
    return all(cells) and len(set(cells)) == len(cells)


def _is_worded(cells: list[str]) -> bool:
    return bool(cells) and not any(_NUMERIC.fullmatch(cell) for cell in cells)


def _is_worded_inside(lines: list[_CsvLine], used: list[int]) -> bool:
    """Whether there are formulas apart from the first row and column."""
    return not all(_NUMERIC.fullmatch(line.cells[k]) for line in lines[1:] for k in used[1:])


def _is_word(cell: str) -> bool:
    return bool(re.fullmatch(r"[^\W\d_]{3,}", cell)) and cell not in GREEK


def _unmatched(sheet: _Spreadsheet, top: list[str], side: list[str]) -> ParseError:
    odd = [x for x in (*top, *side) if (x in top) != (x in side)]
    twice = [label for labels in (top, side) for label in labels if labels.count(label) > 1]
    cause = (
        f"only one of them has {', '.join(map(repr, odd[:4]))}"
        if odd or not twice
        else f"{twice[0]!r} is there twice"
    )
    return ParseError(
        f"{sheet.path}: the header in line {sheet.lines[0].number} and the first column must name "
        f"the same states, but {cause}."
    )


def _states(labels: list[str]) -> list[Hashable]:
    """The states are integers if all the labels are, and otherwise the labels themselves."""
    whole = all(re.fullmatch(r"0|-?[1-9]\d{0,17}", label) for label in labels)
    return [int(label) if whole else label for label in labels]

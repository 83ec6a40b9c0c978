"""Where a chain stands in a CSV file: the delimiter, the labels, and the lines that are no rows."""

import csv
import io
import re
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from qsym.algebra.names import GREEK
from qsym.errors import ParseError
from qsym.files.text import read_text

_DELIMITERS = ("\t", ";", ",", "|")
_NUMERIC = re.compile(r"[=+\-−–—]?[\d.,/ ]*([eE][+-]?\d+)?%?")
_CONDITION = re.compile(r"[^=<>≤≥]+([=<>≤≥]|[<>]=)[^=<>≤≥]+")
_TOTALS = ("total", "sum")
_COLUMNS = {"from": 0, "source": 0, "to": 1, "target": 1, "probability": 2, "rate": 2}


@dataclass(frozen=True)
class Line:
    number: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


@dataclass
class Grid:
    """A matrix has its entries in `columns`, in the order of the rows.

    A `listing` of "probability" or "rate" has source, target and weight there, and `states` holds
    each line's source and target in turn.
    """

    path: str | Path
    delimiter: str
    lines: list[Line]
    columns: Sequence[int] = ()
    states: list[Hashable] | None = None
    listing: str = ""
    conditions: list[Line] = field(default_factory=list)


def read_grid(path: str | Path) -> Grid:
    delimiter, lines = _split(path, read_text(path))
    grid = Grid(path, delimiter, lines)
    while lines and len(lines[-1].filled) == 1 and _CONDITION.fullmatch(lines[-1].filled[0]):
        last = lines.pop()
        grid.conditions.insert(0, Line(last.number, last.filled))
    while len(lines) > 1 and _is_title(lines):
        lines.pop(0)
    if not lines:
        raise ParseError(f"{path} holds no chain. It needs a square matrix, a row to a line.")
    width = max(len(line.cells) for line in lines)
    for line in lines:
        line.cells.extend([""] * (width - len(line.cells)))
    if _find_listing(grid):
        return grid
    label = lines[-1].filled[0]
    if label.casefold() in _TOTALS and label not in lines[0].cells:
        lines.pop()
    if not _find_by_names(grid):
        _find_matrix(grid)
    return grid


def _split(path: str | Path, text: str) -> tuple[str, list[Line]]:
    """By the first delimiter that most lines have; a comma may also be a decimal mark."""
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
        lines = [Line(reader.line_num, list(map(_clean, cells))) for cells in reader]
    except csv.Error as error:
        raise ParseError(f"{path}, line {reader.line_num}: {error}.") from None
    return delimiter, [line for line in lines if line.filled]


def _clean(cell: str) -> str:
    return (
        cell.strip()
        if cell.isascii()
        else unicodedata.normalize("NFC", cell).strip().strip("\u200b\ufeff")
    )


def _is_title(lines: list[Line]) -> bool:
    """One cell of words, unless it is the label of a row that is empty, or of a lone state."""
    first, *rest = lines
    if len(first.filled) != 1 or _NUMERIC.fullmatch(first.filled[0]):
        return False
    return not any(first.filled[0] == line.filled[0] for line in rest[:1])


def _find_listing(grid: Grid) -> bool:
    """A header with from and to; unless they are states of a matrix, behind an empty corner."""
    header = [cell.lower() for cell in grid.lines[0].cells]
    places = {_COLUMNS[word]: k for k, word in enumerate(header) if word in _COLUMNS}
    named_states = not header[0] and not {"source", "target"}.isdisjoint(header)
    if not {0, 1} <= places.keys() or named_states and 2 not in places:
        return False
    if 2 not in places:
        raise ParseError(
            f"{grid.path}, line {grid.lines[0].number}: a list of transitions needs a column "
            "called probability or rate."
        )
    grid.lines, grid.columns = grid.lines[1:], [places[k] for k in range(3)]
    grid.listing = header[places[2]]
    for line in grid.lines:
        if not all(line.cells[k] for k in grid.columns):
            raise ParseError(
                f"{grid.path}, line {line.number}: from, to or {grid.listing} is empty."
            )
    labels = [line.cells[k] for line in grid.lines for k in grid.columns[:2]]
    _check_spelling(grid, labels)
    grid.states = _states(labels)
    return True


def _check_spelling(grid: Grid, labels: list[str]) -> None:
    spellings: dict[str, str] = {}
    for label in dict.fromkeys(labels):
        bare = unicodedata.normalize("NFKC", label).rstrip(".\0")
        other = spellings.setdefault(bare.casefold() if len(bare) > 2 else bare, label)
        if other != label:
            raise ParseError(
                f"{grid.path}: are {other!r} and {label!r} one state? Spell it one way, or give "
                "them names that differ more."
            )


def _find_by_names(grid: Grid) -> bool:
    """A column, anywhere, of names that the header has too. Totals and remarks are passed over."""
    header, *rows = grid.lines
    if len(rows) < 2:
        return False
    for column in range(len(header.cells)):
        labels = [line.cells[column] for line in rows]
        if not (_are_labels(labels) and _is_worded(labels) and any(map(is_word, labels))):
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
            grid.lines, grid.columns, grid.states = rows, columns, list(labels)
            return True
    return False


def _find_matrix(grid: Grid) -> None:
    """Labels on both edges, on the top alone, on the side alone, or none: the shape decides."""
    lines = grid.lines
    used = [k for k in range(len(lines[0].cells)) if any(line.cells[k] for line in lines)]
    top, side = ([lines[0].cells[k] for k in used], [line.cells[used[0]] for line in lines])
    size = len(lines)
    is_entry = top[0] and any(top[0] in line.cells[used[0] + 1 :] for line in lines[1:])
    cornered = not is_entry and _both_labelled(top, side)
    share_a_word = set(filter(is_word, top[1:])) & set(side[1:])
    if cornered or not top[-1] and _both_labelled(["", *top[:-1]], side):
        top = top[1:] if cornered else top[:-1]
        places = dict(zip(top, used[1:], strict=True))
        grid.lines, grid.columns = lines[1:], [places[label] for label in side[1:]]
        grid.states = _states(side[1:])
    elif _is_worded(top[1:]) and _is_worded(side[1:]) and not _is_worded_inside(lines, used):
        raise _unmatched(grid, top[1:], side[1:])
    elif (
        len(used) == size - 1
        and _are_labels(top)
        and not (_is_worded(top) and set(top[1:]) <= set(side))
    ):
        grid.lines, grid.columns, grid.states = lines[1:], used, _states(top)
    elif len(used) == size + 1 and _are_labels(side) and _is_worded(side):
        grid.columns, grid.states = used[1:], _states(side)
    elif len(used) <= size <= len(lines[0].cells):
        first = min(used[0], len(lines[0].cells) - size)
        grid.columns = range(first, first + size) if used[-1] < first + size else used
        if share_a_word and not top[0].startswith(("-", "−", "1")):
            raise _unmatched(grid, top[1:], side[1:])
    elif share_a_word and not set(side[1:]) <= set(top):
        raise _unmatched(grid, [x for x in top[1:] if x.casefold() not in _TOTALS], side[1:])
    else:
        raise ParseError(
            f"{grid.path}: the matrix must be square, but lines {lines[0].number} to "
            f"{lines[-1].number} make {size} rows of {len(used)} columns. Remove totals and notes."
            + " If commas are decimal marks, separate the cells by semicolons."
            * (grid.delimiter == "," and len(used) > size)
        )


def _both_labelled(top: list[str], side: list[str]) -> bool:
    """A corner, and the same labels along both edges. A symmetric matrix has equal edges too,
    but its corner is a number, or begins as a diagonal entry does: −λ, 1 − p.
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


def _is_worded_inside(lines: list[Line], used: list[int]) -> bool:
    """Whether there are formulas apart from the first row and column."""
    return not all(_NUMERIC.fullmatch(line.cells[k]) for line in lines[1:] for k in used[1:])


def is_word(cell: str) -> bool:
    return bool(re.fullmatch(r"[^\W\d_]{3,}", cell)) and cell not in GREEK


def _unmatched(grid: Grid, top: list[str], side: list[str]) -> ParseError:
    odd = [x for x in (*top, *side) if (x in top) != (x in side)]
    twice = [label for labels in (top, side) for label in labels if labels.count(label) > 1]
    cause = (
        f"only one of them has {', '.join(map(repr, odd[:4]))}"
        if odd or not twice
        else f"{twice[0]!r} is there twice"
    )
    return ParseError(
        f"{grid.path}: the header in line {grid.lines[0].number} and the first column must name "
        f"the same states, but {cause}."
    )


def _states(labels: list[str]) -> list[Hashable]:
    """Whole numbers if all labels are written as such; otherwise the texts."""
    whole = all(re.fullmatch(r"0|-?[1-9]\d{0,17}", label) for label in labels)
    return [int(label) if whole else label for label in labels]

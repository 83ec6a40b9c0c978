"""Results side by side."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from qsym.errors import ModelError, NoClosedForm
from qsym.formula.formula import Formula, name_of
from qsym.formula.render.formulas import table_page
from qsym.formula.render.page import Displayed, Page


class Table(Displayed):
    """A header and rows. A cell is a Formula, an expression, or a sentence as in a step's reason.

    ``table[row, column]`` finds a cell by the row's first cell and the column's header.
    """

    def __init__(
        self, header: Sequence[Any], rows: Sequence[Sequence[Any]], title: str = ""
    ) -> None:
        self.header = tuple(header)
        self.rows = tuple(map(tuple, rows))
        self.title = title

    def __getitem__(self, place: tuple[Any, Any]) -> Any:
        if not (isinstance(place, tuple) and len(place) == 2):
            raise ModelError("A cell is table[row, column]; all of them are in table.rows.")
        row, column = place
        if column not in self.header:
            columns = ", ".join(map(repr, self.header))
            raise ModelError(f"There is no column {column!r}. The columns are: {columns}.")
        return {cells[0]: cells for cells in self.rows}[row][self.header.index(column)]

    def _page(self) -> Page:
        return table_page(self)


def measures_table(measures: Mapping[str, Formula], title: str) -> Table:
    """A row for each measure: the method's name, the symbol and the value."""

    def symbol(formula: Formula) -> Any:
        name = name_of(formula)
        return formula._user_names.told_apart(name, [(name, formula._parts.base)])

    rows = [(measure, symbol(formula), formula) for measure, formula in measures.items()]
    return Table(("Measure", "Symbol", "Value"), rows, title)


def derivable(questions: Mapping[str, Callable[[], Formula]]) -> dict[str, Formula]:
    """Ask each question, and leave out those that qsym has no method for."""
    found = {}
    for measure, ask in questions.items():
        with suppress(NoClosedForm):
            found[measure] = ask()
    return found

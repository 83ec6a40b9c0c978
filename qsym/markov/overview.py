"""A chain at a glance."""

from typing import Any

import sympy

from qsym.formula import Formula, Table
from qsym.formula.render.page import Grid, Page, Paragraph
from qsym.markov import hitting, long_run
from qsym.markov.law import short_form
from qsym.markov.model import ChainModel, Start

_MATRIX_STATES = 12
_SUMMARY_STATES = 100


def description(model: ChainModel) -> str:
    kind = "discrete" if model.discrete else "continuous"
    count = f"{model.size:,} state" + "s" * (model.size > 1)
    if len(model.classes) > 1:
        closed = len(model.closed_classes)
        shape = f"{len(model.classes):,} communicating classes, {closed:,} of them closed"
    elif (period := model.period(model.classes[0])) > 1:
        shape = f"irreducible with period {period}, so it has no limiting law"
    else:
        shape = "ergodic"
    return f"A Markov chain in {kind} time on {count}: {shape}."


def chain_page(model: ChainModel) -> Page:
    page: Page = [Paragraph(description(model))]
    if model.size <= _MATRIX_STATES:
        labels = [f"${tag}$" for tag in model.tags]
        rows = zip(labels, model.matrix().tolist(), strict=True)
        page.append(Grid(["", *labels], [[label, *row] for label, row in rows]))
    if model.region:
        page.append(Paragraph("for " + ", ".join(["$#$"] * len(model.region)), model.region))
    return page


class _Summary(Table):
    """A table that leaves out the formulas that would fill pages."""

    def _page(self) -> Page:
        def cell(content: Any) -> Any:
            if isinstance(content, Formula) and content._symbols and short_form(content) is None:
                return "too long to show"
            return content

        return Table(self.header, [list(map(cell, row)) for row in self.rows], self.title)._page()


def summary(model: ChainModel) -> Table:
    closed = {i: members for members in model.closed_classes for i in members}
    numbers = {i: number for number, members in enumerate(model.classes, 1) for i in members}
    several, passing = len(model.closed_classes) > 1, len(closed) < model.size
    rows = []
    for i in range(min(model.size, _SUMMARY_STATES)):
        row: dict[str, Any] = {"State": f"${model.tags[i]}$"}
        if len(model.classes) > 1:
            row["Class"] = str(numbers[i])
            row["Kind"] = _kind(model, closed.get(i))
        law = long_run.stationary_on(model, closed.get(i, model.closed_classes[0]))
        row["Stationary probability" + " in its class" * several] = law.entry(i)
        if passing:
            start = Start({i: sympy.S.One})
            row["Mean time to absorption"] = hitting.mean_hitting_time(
                model, start, model.recurrent, absorption=True
            )
        rows.append(row)
    more = f" The first {len(rows)} states:" if len(rows) < model.size else ""
    return _Summary(list(rows[0]), [list(row.values()) for row in rows], description(model) + more)


def _kind(model: ChainModel, members: tuple[int, ...] | None) -> str:
    if members is None or len(members) == 1:
        return "transient" if members is None else "absorbing"
    period = model.period(members)
    return "recurrent" + f", period {period}" * (period > 1)

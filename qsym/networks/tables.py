"""The table of a recursion, with a row for each population."""

from __future__ import annotations

from itertools import product
from typing import Any

import sympy

from qsym.algebra.conditions import relations
from qsym.algebra.names import name
from qsym.formula import Derivation, Equal
from qsym.networks.analysis import Analysis
from qsym.networks.notation import presented
from qsym.networks.recursions.sizes import populations_below, terms, work

_MAX_ROWS = 12
_CELL_TERMS = 6
_ROW_WORK = 100_000


def populations_shown(analysis: Analysis) -> list[tuple[int, ...]]:
    """All, if they are few; else the first and the last. Long or costly rows are left out."""
    layout = analysis.layout
    known = all(n.is_Integer for n in analysis.jobs)
    jobs = tuple(
        int(n) if n.is_Integer else 3 if len(analysis.jobs) == 1 else 1 for n in analysis.jobs
    )
    if populations_below(jobs) <= _MAX_ROWS:
        rows = list(product(*(range(n + 1) for n in jobs)))
    elif len(jobs) == 1:
        rows = [(n,) for n in (0, 1, 2, 3, jobs[0] - 1, jobs[0])]
    else:
        units = [tuple(int(s == r) for s in range(len(jobs))) for r, n in enumerate(jobs) if n]
        last = [tuple(n - one for n, one in zip(jobs, unit, strict=True)) for unit in units]
        rows = list(dict.fromkeys([*units[:4], *(last[:4] if known else ()), jobs]))
    rows.sort(key=sum)
    if not layout.free_symbols:
        return [n for n in rows if work(layout, n) <= _ROW_WORK]
    most = 2 if layout.varying or len(jobs) > 1 else 4
    return [n for n in rows if terms(layout, n) <= _CELL_TERMS and sum(n) <= most]


def write_table(
    page: Derivation,
    rows: list[tuple[int, ...]],
    columns: list[Any],
    cells: list[list[sympy.Expr]],
    reason: str,
    *checks: Equal,
) -> None:
    flat = presented([cell for row in cells for cell in row], relations(page.conditions), digits=3)
    labels = tuple(sympy.Tuple(*n) if len(n) > 1 else sympy.Integer(n[0]) for n in rows)
    page.derive(
        "the table",
        sympy.ImmutableMatrix(len(rows), len(columns), flat),
        reason,
        *checks,
        labels=((name("n"), *columns), labels),
    )

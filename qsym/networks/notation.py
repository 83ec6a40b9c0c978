"""How the steps of a network are written: systems of equations, tables and long numbers."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import sympy

from qsym.algebra.arithmetic import Number
from qsym.algebra.conditions import relations
from qsym.algebra.names import name
from qsym.algebra.precise import Point
from qsym.algebra.special import Array, Floats, Special, close
from qsym.algebra.tidy import tidy
from qsym.errors import TooLarge
from qsym.formula import Derivation, Equal, decimal_of, formula_of
from qsym.networks.recursions.layout import NetworkLayout, populations_below, terms, work
from qsym.networks.recursions.quantities import ClosedQuantity

_SHORT_TERMS = 40
_SHORT_WORK = 2_000
_MAX_ROWS = 12
_CELL_TERMS = 6
_ROW_WORK = 100_000


def subscripts(several: bool) -> tuple[str, str, str]:
    """The texts for a station, a class and "one job fewer", with one class or with several."""
    return ("i,r", "_r", "n - 1_r") if several else ("i", "", "n - 1")


def sides(*lines: tuple[Any, Any]) -> tuple[Any, Any]:
    """The two sides of one equation, or of a system."""
    return lines[0] if len(lines) == 1 else ([a for a, _ in lines], [b for _, b in lines])


def one_or_all(values: Sequence[Any]) -> Any:
    """A side of a step: an expression, or a tuple for a system."""
    return values[0] if len(values) == 1 else sympy.Tuple(*values)


def write_values(
    d: Derivation, lines: dict[Any, sympy.Expr], reason: str, *checks: Equal, **details: Any
) -> None:
    """Add a computed step that gives these names their values."""
    shown = presented(d, list(lines.values()))
    d.derive(*sides(*zip(lines, shown, strict=True)), reason, *checks, **details)


def write_table(
    d: Derivation,
    rows: list[tuple[int, ...]],
    columns: list[Any],
    cells: list[list[sympy.Expr]],
    reason: str,
    *checks: Equal,
) -> None:
    """Add the table of a recursion, with a row for each population."""
    flat = presented(d, [cell for row in cells for cell in row], digits=3)
    labels = tuple(sympy.Tuple(*n) if len(n) > 1 else sympy.Integer(n[0]) for n in rows)
    d.derive(
        "the table",
        sympy.ImmutableMatrix(len(rows), len(columns), flat),
        reason,
        *checks,
        labels=((name("n"), *columns), labels),
    )


def populations_shown(layout: NetworkLayout, population: sympy.Tuple) -> list[tuple[int, ...]]:
    """The populations that get a row in a table: all if they are few, and else the first and the
    last ones. Rows that would be long or costly are left out."""
    known = all(n.is_Integer for n in population)
    jobs = tuple(int(n) if n.is_Integer else 3 if len(population) == 1 else 1 for n in population)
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


def presented(d: Derivation, values: Sequence[sympy.Expr], digits: int = 10) -> list[sympy.Expr]:
    """The values as a lecturer would write them: exact where that is short.

    If the denominator of one number has more than so many `digits`, all numbers become decimals.
    """
    region = relations(d.conditions)
    shown = [_written_out(value, region) for value in values]
    numbers = [x for x in shown if not x.free_symbols]
    if all(
        not x.has(Special) and (not x.is_Rational or max(x.q, x.p // 10**4) < 10**digits)
        for x in numbers
    ):
        return shown
    return [x if x.free_symbols or x.is_Integer and x < 10**9 else Rounded(x) for x in shown]


def _written_out(value: sympy.Expr, region: Any) -> sympy.Expr:
    try:
        return tidy(close(value), region) if is_short(value) else value
    except TooLarge:
        return value


def is_short(value: sympy.Expr) -> bool:
    """Whether the value, written out, would fit on a page."""
    for part in value.atoms(ClosedQuantity):
        if all(n.is_Integer for n in part.population):
            jobs = [int(n) for n in part.population]
            long = part.lengthy or terms(part.layout, jobs) > _SHORT_TERMS
            if long or work(part.layout, jobs) > _SHORT_WORK:
                return False
        elif len(part.layout.queues) > (2 if part.layout.delays else 5):
            return False
    return True


class Rounded(Special):
    """A number that is too long to read, shown by its first digits."""

    opaque = True

    def eval_arb(self, at: Point) -> Number:
        return at(self.args[0])

    def eval_float(self, at: Floats) -> tuple[Array, Array]:
        return at(self.args[0]), at.error(self.args[0])

    def closed_form(self) -> sympy.Expr:
        return self.args[0]

    def notation(self) -> tuple[Any, ...]:
        value = decimal_of(formula_of(self.args[0]), 6)
        digits, _, power = str(value).partition("e")
        if self.args[0] == sympy.Rational(str(value)) and "." in digits:
            digits = digits.rstrip("0").rstrip(".")
        else:
            digits = digits.rstrip(".") + "..."
        return (digits + (f"·10^{{{int(power)}}}" if power else ""),)

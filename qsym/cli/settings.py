"""Read the values given with --set, and substitute them into a formula or a table."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import sympy

from qsym.algebra.exact import find_symbol
from qsym.algebra.names import quote
from qsym.algebra.region import Values
from qsym.errors import ModelError, NoClosedForm, ParseError
from qsym.files import open_model
from qsym.files.measures import measure_of, model_symbols
from qsym.files.network import read_network
from qsym.formula import Formula, Table, abbreviations_of, parameters_of
from qsym.formula.substitution import read_values
from qsym.markov import CTMC, DTMC
from qsym.networks import Network
from qsym.reading import parse


def read_pairs(texts: Iterable[str], form: str) -> dict[str, str]:
    """Read NAME=VALUE pairs. One argument may hold several, separated by commas."""
    pairs: dict[str, str] = {}
    for text in (part for given in texts for part in re.split(r",(?=[^,=]+=)", given)):
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise ParseError(f"{form}, not {text!r}.")
        if pairs.setdefault(name, value) != value:
            raise ParseError(f"{name} is given twice, as {pairs[name]} and as {value}.")
    return pairs


def read_settings(texts: Iterable[str]) -> dict[str, sympy.Expr]:
    pairs = read_pairs(texts, "--set takes NAME=VALUE, as in --set lambda=2")
    for name, value in pairs.items():
        if value.lower().lstrip("+-") == "nan":
            raise ParseError(f"{name} must be a number, not {value}.")
    return {name: parse(value) for name, value in pairs.items()}


def result_at(model_text: str, measure: str, settings: Mapping[str, sympy.Expr]) -> Any:
    """Derive the measure in symbols, and substitute the values last.

    If that fails, substitute them into the model first. This is needed for a result that is not a
    formula, such as a network's bottleneck, and for a rate of 0, which changes a chain's structure.
    """
    model = open_model(model_text)
    try:
        return _with_settings(measure_of(model, measure), settings)
    except (ModelError, NoClosedForm):
        if not settings or not isinstance(model, Network | CTMC | DTMC):
            raise
    if not isinstance(model, Network):
        return measure_of(model.subs(settings), measure)
    values = {find_symbol(key, model_symbols(model)).name: value for key, value in settings.items()}
    return measure_of(read_network(model_text, values), measure)


def _with_settings(result: Any, settings: Mapping[str, sympy.Expr]) -> Any:
    if not settings:
        return result
    if isinstance(result, Formula):
        return result.subs(settings)
    table = as_table(result)
    if table is None:
        raise ModelError("--set needs a measure that is a formula, or a table of formulas.")
    formulas = [cell for row in table.rows for cell in row if isinstance(cell, Formula)]

    def abbreviations() -> Values:
        return {
            x: meaning for formula in formulas for x, meaning in abbreviations_of(formula).items()
        }

    known = set().union(*map(parameters_of, formulas))
    values, _ = read_values(known, settings, None, {}, abbreviations)

    def cell_at(cell: Any) -> Any:
        if not isinstance(cell, Formula):
            return cell
        return cell.subs({x: value for x, value in values.items() if x in parameters_of(cell)})

    return Table(table.header, [[cell_at(cell) for cell in row] for row in table.rows], table.title)


def as_table(result: Any) -> Table | None:
    """The result as a table, if it is one, is a mapping by state, or has a summary."""
    if isinstance(result, Mapping):
        return Table(("State", "Value"), [(f"${quote(key)}$", result[key]) for key in result])
    if hasattr(result, "summary"):
        return result.summary()
    return result if isinstance(result, Table) else None

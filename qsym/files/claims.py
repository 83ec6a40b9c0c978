"""An author's list of claims, as a TOML file, and the report on it. See docs/checking.md."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any

from qsym.algebra.exact import find_symbol
from qsym.algebra.identity import Status
from qsym.checking import check
from qsym.errors import ModelError, NoClosedForm, NoConvergence, ParseError, QsymError, TooLarge
from qsym.files import open_model
from qsym.files.measures import measure_of
from qsym.files.text import check_keys, read_toml
from qsym.formula import Formula, Verdict, page_of, parameters_of
from qsym.formula.render.page import Displayed, Grid, Heading, Page, Paragraph, literal
from qsym.formula.verdict import weakest
from qsym.reading import parse_expression

_SHARED = ("model", "set", "notation", "functions", "given")
_OWN = ("name", "formula", "measure", "against", "must_be")
_MAX_LISTED = 20


@dataclass(frozen=True)
class Judged:
    """One claim as it stands in the file, and the verdict on it."""

    name: str
    formula: str
    verdict: Verdict


@dataclass(frozen=True, repr=False)
class Report(Displayed):
    """The verdicts on a file of claims, in its order."""

    title: str
    claims: tuple[Judged, ...]

    @property
    def status(self) -> Status:
        """The status of the weakest claim."""
        return weakest(claim.verdict for claim in self.claims).status

    def __bool__(self) -> bool:
        return self.status in ("proved", "agrees")

    def _page(self) -> Page:
        rows = [(literal(c.name), c.verdict.status, _reading(c.verdict)) for c in self.claims]
        page: Page = [Heading(literal(self.title), 1), Grid(("Claim", "Verdict", "Read as"), rows)]
        for claim in self.claims:
            if claim.verdict.hint or not claim.verdict:
                details = page_of(claim.verdict)[: 1 if claim.verdict else None]
                page += [Heading(literal(claim.name)), *details]
        counts: Counter[str] = Counter(claim.verdict.status for claim in self.claims)
        kinds = ("proved", "agrees", "refuted", "undecided")
        tally = ", ".join(f"{kind}: {counts[kind]}" for kind in kinds)
        return [*page, Heading("Summary"), Paragraph(f"Claims: {len(self.claims)}; {tally}.")]


def _reading(verdict: Verdict) -> Any:
    return "" if verdict.reading is None else verdict.reading


def read_claims(path: str | Path) -> Report:
    """Check every claim in the file. One error lists all the claims that cannot be read."""
    content = _content(path)
    check_keys(content, ("title", *_SHARED, "claim"), str(path))
    entries = content.get("claim")
    if not (isinstance(entries, list) and entries and all(isinstance(e, dict) for e in entries)):
        raise ParseError(f"{path} has no claims. Begin each with the line [[claim]].")
    title = _text(content, "title", f"{path}: ") or Path(path).name
    models = cache(lambda text: open_model(text, Path(path).parent))
    judged, problems = [], []
    for number, entry in enumerate(entries, 1):
        name = str(entry.get("name", "")).strip()
        where = f"{path}, claim {number}" + (f" ({name})" if name else "")
        try:
            check_keys(entry, (*_OWN, *_SHARED), "in this claim")
            formula = _text(entry, "formula")
            if not formula:
                raise ParseError("It has no formula.")
            verdict = _judge(formula, entry, content, models)
            judged.append(Judged(name or f"claim {number}", formula, verdict))
        except QsymError as error:
            problems.append(f"{where}: {str(error).removeprefix('in this claim: ')}")
    if problems:
        more = [f"… and {len(problems) - _MAX_LISTED} more."] * (len(problems) > _MAX_LISTED)
        raise ParseError("\n".join(problems[:_MAX_LISTED] + more))
    return Report(title, tuple(judged))


def _content(path: str | Path) -> dict[str, Any]:
    try:
        return read_toml(path)
    except ParseError as error:
        if "'\\'" in str(error) or "hex value" in str(error):
            raise ParseError(f"{error} Put LaTeX between single quotes.") from None
        raise


def _text(table: Mapping[str, Any], key: str, where: str = "") -> str:
    return _as_text(table.get(key, ""), where + key)


def _as_text(value: Any, what: str) -> str:
    """A TOML value as text. A number keeps the digits that it was typed with."""
    if isinstance(value, bool) or not isinstance(value, str | int | Decimal):
        raise ParseError(f"{what} must be a text or a number, not {value!r}.")
    if isinstance(value, Decimal) and not value.is_finite():
        raise ParseError(f"{what} must be finite.")
    return str(value).strip(" \n")


def _texts(key: str, *tables: Mapping[str, Any]) -> list[str]:
    values = (table.get(key, []) for table in tables)
    return [_as_text(x, key) for v in values for x in (v if isinstance(v, list) else [v])]


def _table(table: Mapping[str, Any], key: str) -> dict[str, Any]:
    value = table.get(key, {})
    if not isinstance(value, dict):
        raise ParseError(f"{key} must be a table, as in {key} = {{ name = 'value' }}.")
    return value


def _judge(formula: str, entry: dict[str, Any], shared: dict[str, Any], models: Any) -> Verdict:
    measure, against = _text(entry, "measure"), _text(entry, "against")
    source = _text(entry if "model" in entry else shared, "model")
    if measure and against:
        raise ParseError("It has both the keys measure and against. Keep one of them.")
    model = models(source) if source else None
    values = [
        {name: _as_text(value, f"set.{name}") for name, value in _table(table, "set").items()}
        for table in (shared, entry)
    ]
    given = _texts("given", shared, entry)
    try:
        reference = _result(model, measure, *values) if measure else against or model
        notation = {
            name: _meaning(name, meaning, model, values)
            for name, meaning in (_table(shared, "notation") | _table(entry, "notation")).items()
        }
    except (NoClosedForm, NoConvergence, TooLarge) as error:
        return Verdict("undecided", hint=str(error))
    if not measure:
        given += [f"{name} = ({value})" for name, value in (values[0] | values[1]).items()]
    return check(
        formula,
        reference,
        notation=notation,
        functions=_texts("functions", shared, entry),
        given=given,
        must_be=_text(entry, "must_be") or None,
    )


def _meaning(name: str, meaning: Any, model: Any, values: list[dict[str, str]]) -> Any:
    if not isinstance(meaning, dict):
        return _as_text(meaning, f"notation.{name}")
    check_keys(meaning, ("measure",), f"notation.{name}")
    return _result(model, _text(meaning, "measure"), values[0] | values[1], {})


def _result(model: Any, measure: str, optional: dict[str, str], values: dict[str, str]) -> Any:
    """The measure with the values substituted.

    The `optional` values are shared by all claims, so they may name symbols that this one lacks.
    """
    if model is None:
        raise ParseError("A measure needs a model, such as model = 'M/M/1'.")
    result = measure_of(model, measure)
    if not isinstance(result, Formula):
        if values:
            raise ModelError(f"set needs a measure that is one formula, which {measure} is not.")
        return result
    symbols = parameters_of(result)
    settings = {}
    for name, value in [*optional.items(), *values.items()]:
        try:
            settings[find_symbol(name.lstrip("\\"), symbols)] = parse_expression(value, symbols)
        except ModelError:
            if name in values:
                raise
    return result.subs(settings) if settings else result

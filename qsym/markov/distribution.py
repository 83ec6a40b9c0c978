"""A distribution over the states of a chain, as a mapping from each state to a `Formula`."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

import sympy

from qsym.algebra.expressions import is_short
from qsym.algebra.names import name, quote
from qsym.algebra.special import Special
from qsym.errors import TooLarge
from qsym.formula import (
    Formula,
    Steps,
    Verdict,
    assuming,
    closed_form_of,
    owned,
    parts_of,
    symbols_of,
)
from qsym.formula.calls import Recordable, call_of, recorded, substitution, tabulated
from qsym.formula.render.legends import legends
from qsym.formula.render.page import Displayed, Grid, Page, Paragraph
from qsym.formula.verdict import weakest
from qsym.markov.model import ChainModel, UnknownState
from qsym.markov.values.packing import Weights

_SHOWN_ROWS = 30
_SHOWN_NODES = 400
_WRITTEN_STATES = 64


class StateProbabilities:
    """A method that derives the probabilities of the states. Subclasses are picklable data."""

    model: ChainModel
    title: str
    note = ""

    def mean(self, reward: Weights, label: str, title: str) -> Formula:
        """The sum over the states of reward times probability."""
        raise NotImplementedError

    def entry(self, i: int) -> Formula:
        raise NotImplementedError

    def steps(self) -> Steps:
        return self.entry(0).steps


@recorded
class StateDistribution(Displayed, Recordable, Mapping[Hashable, Formula]):
    """A distribution over a chain's states: each maps to a `Formula`, derived when asked for."""

    def __init__(
        self,
        method: StateProbabilities,
        values: tuple[tuple[Any, ...], ...] = (),
        owner: object = None,
    ) -> None:
        self._method, self._values, self._owner = method, values, owner
        self._entries: dict[int, Formula] = {}

    def __getitem__(self, state: Hashable) -> Formula:
        i = self._method.model.place(state)
        if i not in self._entries:
            self._entries[i] = self._substituted(owned(self._method.entry(i), self._owner))
        return self._entries[i]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._method.model.states)

    def __len__(self) -> int:
        return self._method.model.size

    def __contains__(self, state: object) -> bool:
        return self._method.model.has(state)

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = self._method, self._values, call_of(self._owner)
        return StateDistribution, arguments, {"_call": self._call}

    def _tabulated(self, function: Callable[..., Any]) -> Any:
        return tabulated(function, self._method.model.states)

    def probability(self, states: Any) -> Formula:
        """The probability of a collection of states, or of those for which a function is true."""
        model = self._method.model
        chosen = model.places(states)
        weights = dict.fromkeys(sorted(chosen), sympy.S.One)
        label = f"P(X {quote(' in ')} {model.tag(chosen)})"
        return self._substituted(
            self._method.mean(weights, label, f"{self._method.title}: a set of states")
        )

    def expectation(self, reward: Mapping[Any, Any] | Callable[[Any], Any]) -> Formula:
        """The mean of a function of the state. In a mapping, omitted states count as 0."""
        weights, inherited = self._method.model.rewards(reward)
        mean = self._method.mean(weights, "E[r]", f"{self._method.title}: a mean reward")
        return self._substituted(assuming(mean, inherited))

    def subs(self, values: Any = None, value: Any = None, /, **named: Any) -> StateDistribution:
        """The distribution with values substituted into each probability, as by `Formula.subs`."""
        case = StateDistribution(self._method, (*self._values, (values, value, named)))
        origin = parts_of(case[next(iter(case))]).origin
        case._call = substitution(self._call, origin[1] if origin else {})
        return case

    @property
    def steps(self) -> Steps:
        """The derivation of the distribution, before any `subs`."""
        return self._method.steps()

    def verify(self, model: bool = True) -> Verdict:
        """The weakest verdict on its first 30 probabilities, as by `Formula.verify`."""
        return weakest(
            self[state].verify(model) for state in self._method.model.states[:_SHOWN_ROWS]
        )

    def _substituted(self, formula: Formula) -> Formula:
        for values, value, named in self._values:
            formula = formula.subs(values, value, **named)
        return formula

    def _page(self) -> Page:
        model = self._method.model
        rows = {f"${model.tags[i]}$": self[s] for i, s in enumerate(model.states[:_SHOWN_ROWS])}
        page = _formulas_page(self._method.title, "State", rows, model.size <= _WRITTEN_STATES)
        if model.size > _SHOWN_ROWS and isinstance(page[1], Grid):
            page.insert(2, Paragraph(f"... and {model.size - _SHOWN_ROWS:,} more states."))
        return page + ([Paragraph(self._method.note)] if self._method.note else [])


class StateDistributions(Displayed, tuple[StateDistribution, ...]):
    """Several distributions, shown one below the other."""

    def _page(self) -> Page:
        return [block for each in self for block in each._page()]


@recorded
class Outcomes(Displayed, Recordable, Mapping[Hashable, Formula]):
    """The probability of each way in which a chain can end."""

    def __init__(self, title: str, formulas: dict[Hashable, Formula]) -> None:
        self._title, self._formulas = title, formulas

    def __getitem__(self, end: Hashable) -> Formula:
        if end not in self._formulas:
            ends = ", ".join(map(repr, list(self._formulas)[:12]))
            raise UnknownState(f"{end!r} is no absorbing state or closed class. These are: {ends}.")
        return self._formulas[end]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._formulas)

    def __len__(self) -> int:
        return len(self._formulas)

    def _page(self) -> Page:
        rows = {f"${quote(end)}$": formula for end, formula in self._formulas.items()}
        return _formulas_page(self._title, "End", rows, written=True)


def _formulas_page(title: str, key: str, rows: Mapping[str, Formula], written: bool) -> Page:
    """Closed forms where they are short, and decimals where there are no symbols."""
    forms = [short_form(formula) if written else None for formula in rows.values()]
    numeric = not any(symbols_of(formula) for formula in rows.values())
    if not numeric and set(forms) == {None}:
        advice = "The formulas are too long for a table. Ask for one state's, or use subs."
        return [Paragraph(title), Paragraph(advice)]
    columns: dict[str, list[Any]] = {key: list(rows)}
    if not numeric or not any(form is None or form.has(Special) for form in forms):
        too_long = name(quote("too long for a table"))
        columns["Probability"] = [too_long if form is None else form for form in forms]
    if numeric:
        columns["Decimal"] = [f"{formula:.6g}" for formula in rows.values()]
    page: Page = [Paragraph(title), Grid(list(columns), list(zip(*columns.values(), strict=True)))]
    found = dict.fromkeys(c for formula in rows.values() for c in formula.conditions)
    strict = {c.args for c in found if isinstance(c, sympy.Lt)}
    stated = tuple(c for c in found if not (isinstance(c, sympy.Le) and c.args in strict))
    if stated:
        page.append(Paragraph("for " + ", ".join(["$#$"] * len(stated)), stated))
    shown = columns.get("Probability", ())
    return page + legends(sympy.Tuple(*shown), set())


def short_form(formula: Formula) -> sympy.Expr | None:
    """The closed form, if it fits into a table."""
    try:
        form = closed_form_of(formula)
    except TooLarge:
        return None
    return form if is_short(form, _SHOWN_NODES) else None

"""What identifies a law, and how its results and their variables are named."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any, Self

import sympy

from qsym.algebra.conditions import Conditions, merge, relations, symbols_in
from qsym.algebra.distribution_names import law_name
from qsym.algebra.letters import free_name
from qsym.algebra.memo import cached_property
from qsym.algebra.text import text
from qsym.algebra.unknowns import UnknownLaw
from qsym.formula import Derivation, Formula, inherited_from
from qsym.formula.calls import call_of
from qsym.formula.render.page import Displayed, Page, Paragraph, literal

TITLES = {
    "lst": "Laplace–Stieltjes transform",
    "pgf": "Generating function",
    "pdf": "Density",
    "pmf": "Probabilities",
    "cdf": "Distribution function",
    "sf": "Tail",
    "quantile": "Quantiles",
}


class Named(Displayed):
    """The part of a `Distribution` that derives nothing."""

    _label = "X"
    _owner: Any = None
    _conditions: Conditions = ()
    _is_count = False
    """Whether it lives on 0, 1, 2, ..."""
    _is_atomic = False
    """Whether it has finitely many values, which are its `_atoms`."""
    _is_signed = False
    """Whether it takes negative values."""
    _parameters: tuple[Any, ...] = ()
    """The arguments that it was built from, made exact."""
    _unknown: UnknownLaw | None = None
    """The functions and moments that stand for a `General` law."""

    @property
    def _is_endless_count(self) -> bool:
        """Whether it is a count whose values cannot be listed."""
        return self._is_count and not self._is_atomic

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "__init__" in vars(cls):
            cls.__init__ = _inheriting(cls.__init__)  # type: ignore[method-assign]

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._identity == other._identity

    @property
    def _identity(self) -> tuple[Any, ...]:
        """All that its results depend on. The conditions include whether it is approximate."""
        return self._parameters, frozenset(self._conditions), self._label

    def __hash__(self) -> int:
        return hash((type(self).__name__, self._parameters))

    def __copy__(self) -> Named:
        """A twin that shares the results, without the work of pickling."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _results=self._results)
        return twin

    def _restated(self, *more: Conditions, label: str = "") -> Self:
        """The same law under further conditions, or with another letter in its results."""
        twin = copy.copy(self)
        twin._conditions, twin._label = merge(self._conditions, *more), label or self._label
        twin._forget()
        return twin

    def _forget(self) -> None:
        for remembered in ("_symbols", "_results"):
            vars(self).pop(remembered, None)

    def __getstate__(self) -> dict[str, Any]:
        state = {key: value for key, value in vars(self).items() if key != "_results"}
        return state | {"_owner": call_of(self._owner)}

    @cached_property
    def _results(self) -> dict[Any, Any]:
        return {}

    def _once(self, key: Any, compute: Callable[[], Any]) -> Any:
        if key not in self._results:
            self._results[key] = compute()
        return self._results[key]

    def _variable(self, role: str) -> sympy.Symbol:
        """s, z, t, n or p, or another letter if a parameter has that name."""
        facts: dict[str, bool] = {"real": True} if self._is_signed else {"nonnegative": True}
        if role in ("lst", "pgf"):
            letters, facts = "s r w" if role == "lst" else "z y w", {}
        elif role == "quantile":
            letters, facts = "p q alpha", {"nonnegative": True}
        elif self._is_endless_count:
            letters, facts = "n j m i", {"nonnegative": True, "integer": True}
        else:
            letters = "t x y"
        return self._letter(letters, **facts)

    def _letter(self, wanted: str, *beside: Any, **facts: bool) -> sympy.Symbol:
        """The first of the wanted letters that no parameter has."""
        return sympy.Symbol(free_name(wanted, self._symbols, *beside), **facts)

    @cached_property
    def _symbols(self) -> set[sympy.Symbol]:
        return _symbols_in(self._parameters) | symbols_in(self._conditions)

    @property
    def _region(self) -> tuple[sympy.Basic, ...]:
        return relations(self._conditions)

    def _name(self, role: str, argument: Any, label: str = "") -> sympy.Expr:
        """X*(s), P(X > t), E[X²] and the like."""
        return law_name(role, label or self._label, argument)

    def _label_or(self, label: str) -> str:
        """What a derivation that uses this law calls it. A `General` law keeps its own name."""
        return self._label if self._unknown else label

    def _begin(self, role: str, order: Any = None) -> Derivation:
        what = TITLES.get(role, role.capitalize())
        if role == "moment":
            what = "Mean" if order == 1 else f"Moment of order {text(order)}"
        return Derivation(f"{what} of {literal(self._subject)}", self._conditions)

    def _define(self, role: str, x: Any, value: Any, reason: str) -> Formula:
        """A result that is a part of the law's definition."""
        page = self._begin(role, x)
        page.premise(self._name(role, x), value, reason)
        return page.result()

    @property
    def _subject(self) -> str:
        """What it is called in a title or an error."""
        shown = ", ".join(map(_shown, self._parameters))
        return f"{type(self).__name__}({shown if len(shown) <= 120 else '...'})"

    def _page(self) -> Page:
        return [Paragraph(literal(self._subject))]


def _inheriting(construct: Callable[..., None]) -> Callable[..., None]:
    """A constructor after which the law also has the conditions of the Formulas it was given."""

    @wraps(construct)
    def constructed(law: Named, *arguments: Any, **named: Any) -> None:
        construct(law, *arguments, **named)
        if inherited := inherited_from(*_entries([arguments, list(named.values())])):
            law._conditions = merge(law._conditions, inherited)
            law._forget()

    return constructed


def _entries(thing: Any) -> Iterator[Any]:
    if isinstance(thing, list | tuple | dict):
        for part in thing.items() if isinstance(thing, dict) else thing:
            yield from _entries(part)
    else:
        yield thing


def _symbols_in(thing: Any) -> set[sympy.Symbol]:
    if isinstance(thing, Named):
        return thing._symbols
    if isinstance(thing, tuple):
        return set().union(*map(_symbols_in, thing))
    return set(getattr(thing, "free_symbols", ()))


def _shown(thing: Any) -> str:
    if isinstance(thing, Named):
        return thing._subject
    if isinstance(thing, tuple):
        return "[" + ", ".join(map(_shown, thing)) + "]"
    return text(thing) if isinstance(thing, sympy.Basic) else repr(thing)

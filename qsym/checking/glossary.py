"""What the names in a claim stand for.

A claim is read in its own notation, with a placeholder for each name. `Glossary.resolve` then
puts the meanings in, so that only the model's parameters remain.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.exact import spell
from qsym.algebra.names import function
from qsym.algebra.unknowns import UnknownLaw, law_of, moment_of
from qsym.checking.expressions import names_of, replaced
from qsym.checking.resolving import Resolver
from qsym.reading import Vocabulary
from qsym.reading.vocabulary import Reference
from qsym.reading.vocabulary import declared as name_in

Origin = Literal["result", "model", "abbreviation", "user"]


@dataclass
class Meaning:
    """`value` takes what stands in the name's holes and returns a Formula or an expression."""

    value: Callable[..., Any]
    whole: tuple[bool, ...] = ()
    """Which of the holes take whole numbers."""
    tabulated: bool = False
    """Whether those must be numbers, not symbols."""
    origin: Origin = "model"
    has_jumps: Callable[[], bool] | None = None
    """For a distribution function, whether its law has atoms."""


@dataclass
class Glossary:
    """The names of a model, a result and a book, each read as a placeholder with a `Meaning`."""

    vocabulary: Vocabulary = field(default_factory=Vocabulary)
    meanings: dict[Any, Meaning] = field(default_factory=dict)
    parameters: dict[str, sympy.Symbol] = field(default_factory=dict)
    functions: set[Any] = field(default_factory=set)
    """Undefined functions that belong to the model, such as the transform of a general law."""
    laws: dict[str, UnknownLaw] = field(default_factory=dict)
    variables: dict[str, Callable[[], Any]] = field(default_factory=dict)
    """The random variables, each with a way to get its `Distribution`."""
    settings: list[dict[sympy.Symbol, sympy.Expr]] = field(default_factory=list)
    """The values that were put into the result, in their order."""
    presumed: set[Any] = field(default_factory=set)
    """The names that have their usual meaning, although the result does not use them."""
    renamed: set[str] = field(default_factory=set)
    """The random variables for which the user has another letter."""
    region: list[sympy.Basic] = field(default_factory=list)
    """The conditions of the result or the model."""
    book: Vocabulary = field(default_factory=Vocabulary)
    """The user's own names."""

    @property
    def names(self) -> Vocabulary:
        return Vocabulary.layered(self.book, self.vocabulary)

    @property
    def is_numeric(self) -> bool:
        """Whether all the parameters have been given values."""
        return set(self.parameters.values()) <= {x for values in self.settings for x in values}

    def measures_in(self, expr: sympy.Basic) -> list[Any]:
        """The names in the expression that stand for the result or for a measure of the model."""
        meanings = {x: self.meaning_of(x) for x in names_of(expr)}
        return [x for x, m in meanings.items() if m and m.origin in ("model", "result")]

    def named(self, name: str, arguments: Sequence[Any] = ()) -> Any:
        """What a name of qsym's is read as, with these in its holes; None if it is unknown."""
        pattern = name_in(name, True)
        meaning, filling = pattern and self.names.find(pattern) or (None, [])
        if meaning is None or not filling:
            return meaning
        supply = iter(arguments)
        if all(node.text == "#" or node.text.isdigit() for node in filling):
            return meaning(*(next(supply) if n.text == "#" else int(n.text) for n in filling))
        return None

    def admit(self, expr: sympy.Basic) -> None:
        """Take the symbols and undefined functions of an expression for the model's own."""
        for call in sorted(expr.atoms(AppliedUndef), key=str):
            if call.func not in self.functions and call.func not in self.meanings:
                self.functions.add(call.func)
                self.vocabulary.learn(call)
                if law := law_of(call):
                    self.admit_law(law)
        for x in sorted(expr.free_symbols, key=str):
            if not x.is_Dummy and x not in self.meanings and spell(x.name) not in self.parameters:
                self.parameters[spell(x.name)] = x
                self.vocabulary.learn(x)
                if moment := moment_of(x):
                    self.laws.setdefault(moment[0].label, moment[0])

    def admit_law(self, law: UnknownLaw) -> None:
        """Take a general law for the model's own, with the symbols of its mean."""
        self.laws[law.label] = law
        self.admit(law.moment(1))

    def placeholder(self, label: str) -> Any:
        """A symbol, or with holes a function, that looks like the name and equals no other."""
        if "#" in label:
            return function(label, serial=len(self.meanings))  # type: ignore[arg-type]
        return sympy.Dummy(label, positive=True)

    def define(
        self, name: str | Reference, meaning: Meaning, into: Vocabulary | None = None
    ) -> Any:
        """Add a name, and return its placeholder. A name that is taken keeps its meaning."""
        pattern = name_in(name, True) if isinstance(name, str) else name
        placeholder = self.placeholder(name if isinstance(name, str) else name.name)
        self.meanings[placeholder] = meaning
        if pattern is not None:
            (into or self.vocabulary).add(pattern, placeholder)
        return placeholder

    def constant(self, name: str, value: Callable[[], Any], origin: Origin = "model") -> Any:
        return self.define(name, Meaning(cache(value), origin=origin))

    def abbreviate(self, name: str, value: sympy.Expr) -> None:
        self.define(name, Meaning(lambda: value, origin="abbreviation"))

    def give_value(self, name: sympy.Symbol, value: sympy.Expr) -> None:
        """A name that was already read means this from now on."""
        self.meanings[name] = Meaning(lambda: value, origin="user")

    def meaning_of(self, node: sympy.Basic) -> Meaning | None:
        found = self.meanings.get(node)
        return found or (self.meanings.get(node.func) if isinstance(node, AppliedUndef) else None)

    def unknown(self, expr: sympy.Basic) -> set[sympy.Basic]:
        """The symbols and calls that mean nothing here."""
        labels = [x for x in self.meanings if isinstance(x, AppliedUndef)]
        stand_in = sympy.Dummy()
        expr = replaced(expr, dict.fromkeys(labels, stand_in)) if labels else expr
        known = {stand_in, *self.meanings, *self.functions, *self.parameters.values()}
        moments = {x for x in expr.free_symbols if (m := moment_of(x)) and m[0].label in self.laws}
        calls = {c for c in expr.atoms(AppliedUndef) if c.func not in known and not self._is_law(c)}
        return (expr.free_symbols | calls) - known - moments

    def _is_law(self, call: sympy.Expr) -> bool:
        law = law_of(call)
        return law is not None and self.laws.get(law.label) == law

    def resolve(self, expr: Any) -> tuple[Any, list[sympy.Basic]]:
        """The expression in the model's parameters, and the conditions of the results in it."""
        resolver = Resolver(self)
        return resolver.visit(expr), resolver.conditions

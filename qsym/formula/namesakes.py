"""Keeping a derivation's own names apart from those of its model, and from each other.

A derivation calls the waiting time W, and a user may call a service time so too. The two are
different symbols, and in the display the derivation's name gets a prime.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.names import function, name_text, template_of
from qsym.algebra.text import shown_arguments, text
from qsym.algebra.unknowns import labels_in
from qsym.formula.render.blocks import literal

_LABEL = re.compile(r'(?:(?:E|Var)\[|P\(|[GFQcf]_\{)?+\W*?("(?:[^"\\]|\\.)*"|[A-Za-z]+\d*)')
"""The start of a name, up to the end of the letter of its random variable."""


def is_name(expr: Any) -> bool:
    """Whether a step can define it: a symbol, or an undefined function at some arguments."""
    return isinstance(expr, sympy.Symbol | AppliedUndef)


def spelling(name: Any) -> str:
    """How a name is printed, without its arguments."""
    return name_text(name.name if name.is_Symbol else template_of(name))


def in_a_sentence(name: sympy.Expr) -> str:
    """A name, or any other expression, as a part of a step's reason."""
    if name.is_Add and all(map(is_name, name.args)):
        return " + ".join(map(in_a_sentence, name.args))
    if not isinstance(name, AppliedUndef):
        return f"${name.name}$" if name.is_Symbol else literal(text(name))
    written = template_of(name)
    for argument in shown_arguments(name):
        written = written.replace("#", literal(text(argument)), 1)
    return f"${written}$"


def same_letter(name: Any, other: Any) -> bool:
    """Whether the two are one symbol or one function, as P(X = 2) and P(X = n) are."""
    return bool(name == other if name.is_Symbol else name.func == getattr(other, "func", None))


def around_label(written: str) -> tuple[str, str, str]:
    """A name in three parts, with the letter of its random variable in the middle."""
    match = _LABEL.match(written)
    start, end = match.span(1) if match else (0, len(written))
    return written[:start], written[start:end], written[end:]


def primed(name: Any) -> Any:
    """The name with one more prime: E[W′] for E[W], P(X′ = n) for P(X = n), ρ′ for ρ."""
    written = "{}{}'{}".format(*around_label(name.name if name.is_Symbol else template_of(name)))
    if name.is_Symbol:
        return sympy.Symbol(written, **name.assumptions0)
    return function(written)(*name.args)


def primed_while(name: Any, is_taken: Callable[[Any], bool]) -> Any:
    """The name with as few primes as make it free."""
    while is_taken(name):
        name = primed(name)
    return name


def with_expressions(thing: Any, change: Callable[[Any], Any]) -> Any:
    """A copy of nested dataclasses and collections, with each expression in them changed."""
    if isinstance(thing, sympy.Basic):
        return change(thing)
    if isinstance(thing, tuple | list):
        kind = list if isinstance(thing, list) else tuple
        return kind(with_expressions(part, change) for part in thing)
    if isinstance(thing, dict):
        return dict(with_expressions(list(thing.items()), change))
    if is_dataclass(thing) and not isinstance(thing, type):
        parts = {field.name: getattr(thing, field.name) for field in fields(thing)}
        return replace(thing, **with_expressions(parts, change))
    return thing


@dataclass(frozen=True)
class UserNames:
    """The symbols of a result's model, and the labels of its general distributions."""

    symbols: frozenset[sympy.Symbol] = frozenset()
    labels: frozenset[str] = frozenset()

    def owns(self, name: Any) -> bool:
        bare = name if name.is_Symbol else name.func(*(sympy.Dummy() for _ in name.args))
        return name in self.symbols or bool(self.labels and self.labels & labels_in(bare))

    def told_apart(self, page: Any, equations: Iterable[tuple[Any, Any]]) -> Any:
        """The page, with primes on the names that the equations define and the user has too."""
        equations = list(equations)
        sides = [side for pair in equations for side in pair if isinstance(side, sympy.Basic)]
        mentioned = sympy.Tuple(*sides).atoms(sympy.Symbol, AppliedUndef) if self.labels else ()
        users = {spelling(x) for x in (*self.symbols, *mentioned) if self.owns(x)}
        defined = dict.fromkeys(left for left, _ in equations if is_name(left))
        same = {x for x, y in equations if is_name(x) and is_name(y) and text(x) == text(y)}
        clashing = [x for x in defined if spelling(x) in users and not (x in same or self.owns(x))]
        if not clashing:
            return page
        taken = users | set(map(spelling, defined))
        new = {x: primed_while(x, lambda y: spelling(y) in taken) for x in clashing}
        symbols = {x: y for x, y in new.items() if x.is_Symbol}
        functions = {x.func: y.func for x, y in new.items() if not x.is_Symbol}

        def renamed(expr: Any) -> Any:
            for old, other in functions.items():
                expr = expr.replace(old, other)
            return expr.xreplace(symbols)

        return with_expressions(page, renamed)

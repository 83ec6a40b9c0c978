"""A book's own notation, mapped to the model's: ``{"u": "rho", "x": "S", "G(k)": function}``."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import sympy

from qsym.algebra.conditions import relations, symbols_in
from qsym.algebra.exact import spell
from qsym.checking.expressions import at, replaced
from qsym.checking.glossary import Glossary, Meaning
from qsym.checking.names import add_random_variable
from qsym.checking.sources import variables_of
from qsym.distributions import Distribution, symbols_used, unknown_of
from qsym.errors import ModelError, ParseError
from qsym.formula import Formula, conditions_of, formula_of, parameters_of, value_of
from qsym.reading import Vocabulary, read
from qsym.reading.spelling import INDICES
from qsym.reading.syntax import Node
from qsym.reading.vocabulary import Reference, declared, head_of, with_holes

_COUNTS = INDICES | set("KMN")
_REALS = set("tuxyz")
_X, _N = Node("name", "x"), Node("name", "n")


def add_notation(glossary: Glossary, notation: Any, functions: Any) -> None:
    """Add the user's names. They take precedence in a claim, but not in their own definitions."""
    if not isinstance(notation, Mapping | None):
        raise ModelError('notation maps your names to their meanings, as in {"u": "rho"}.')
    own = Vocabulary()
    for name in functions.split() if isinstance(functions, str) else functions:
        own.declare_function(name)
    for key, meaning in (notation or {}).items():
        _add(glossary, own, _name(key), meaning)
    glossary.book = own


def _name(key: Any) -> Reference:
    found = None
    if isinstance(key, str | sympy.Symbol):
        found = declared(key, False) if isinstance(key, str) else declared(key.name, True)
    if found is None:
        raise ParseError(f'The notation has {key!r}, which is not a name such as "u" or "p_n".')
    return found


def _letters(name: Reference) -> list[str]:
    """The letters in a name that may be its variables."""
    parts = [n for part in name.nodes() for n in part.walk()]
    bold = {n.parts[0].bare.text for n in parts if n.kind == "prefix"}
    letters = (head_of(n) for n in parts if n.kind == "prefix" or n.text not in bold)
    return [letter for letter in dict.fromkeys(letters) if letter]


def _add(glossary: Glossary, own: Vocabulary, name: Reference, meaning: Any) -> None:
    if isinstance(meaning, str) and meaning.strip() in glossary.variables:
        glossary.renamed.add(meaning.strip())
        return add_random_variable(glossary, name.name, glossary.variables[meaning.strip()], own)
    if isinstance(meaning, Distribution):
        glossary.admit(sympy.Tuple(*symbols_used(meaning)))
        if general := unknown_of(meaning):
            glossary.admit_general(general)
        return add_random_variable(glossary, name.name, meaning, own)
    value: Callable[..., Any]
    tabulated = False
    if isinstance(meaning, str):
        name, letters, value = _by_text(glossary, own, name, meaning)
    elif (
        isinstance(meaning, Mapping) or callable(meaning) and not isinstance(meaning, sympy.Symbol)
    ):
        name, letters, value = _by_function(name, meaning)
        ours = isinstance(getattr(meaning, "__self__", None), Distribution)
        tabulated = not (ours or isinstance(meaning, sympy.Lambda | sympy.FunctionClass))
    else:
        name, letters, value = _by_formula(glossary, name, meaning)
    pattern, order = with_holes(name, letters)
    below = {n.text for part in name.subscripts for n in part.walk()} - _REALS
    whole = tuple(x in _COUNTS or x in below or x.startswith("bold") for x in order)

    def called(*arguments: sympy.Expr) -> Any:
        given = dict(zip(order, arguments, strict=True))
        if any(given[x] != argument for x, argument in zip(order, arguments, strict=True)):
            raise ModelError(f"The notation gives {name.name} only for equal indices.")
        return value(*(given[x] for x in letters))

    glossary.define(pattern, Meaning(cache(called), whole, tabulated, "user"), own)
    return None


def _by_text(
    glossary: Glossary, own: Vocabulary, name: Reference, text: str
) -> tuple[Reference, list[str], Callable[..., Any]]:
    """A meaning given as text.

    A letter of the name is a variable if the text uses it and the model does not.
    """
    target = declared(text, False)
    bare = target and not name.arguments and not glossary.vocabulary.find(target)
    if target and bare and glossary.vocabulary.find(replace(target, arguments=_X)):
        name, text = replace(name, arguments=_X), f"{text}(x)"
    candidates = [x for x in _letters(name) if name.arguments or x not in glossary.parameters]
    holes = {x: sympy.Dummy(x) for x in candidates if name.head not in ("E", "Var")}
    local = Vocabulary()
    for letter, hole in holes.items():
        local.add(letter, hole)

    def body() -> sympy.Expr:
        statement, *more = read(text, Vocabulary.layered(local, glossary.vocabulary, own), True)
        if more or statement.signs or statement.conditions:
            raise ParseError(f"The meaning of {name.name} must be an expression, not {text!r}.")
        return statement.sides[0]

    letters = [x for x, hole in holes.items() if body().has(hole) or x in INDICES]
    final = cache(body)
    return (
        name,
        letters,
        lambda *xs: replaced(final(), dict(zip(map(holes.get, letters), xs, strict=True))),
    )


def _by_function(name: Reference, meaning: Any) -> tuple[Reference, list[str], Callable[..., Any]]:
    """A meaning given as a function or a table, which takes the name's letters in order."""
    if not name.nodes():
        is_table = isinstance(meaning, Mapping)
        name = replace(name, subscripts=(_N,)) if is_table else replace(name, arguments=_X)
    letters = _letters(name)
    if inspect.isfunction(meaning):
        wanted = list(inspect.signature(meaning).parameters)
        letters = wanted if set(wanted) <= set(letters) else letters[-len(wanted) :]
    elif inspect.ismethod(meaning):
        letters = letters[-1:]

    def value(*arguments: sympy.Expr) -> Any:
        plain = tuple(int(a) if a.is_Integer else a for a in arguments)
        key = plain[0] if len(plain) == 1 else plain
        try:
            return meaning[key] if isinstance(meaning, Mapping) else meaning(*plain)
        except LookupError:
            raise ModelError(
                f"The notation has no {name.name} for {key}. State the range with given."
            ) from None

    return name, letters, value


def _by_formula(
    glossary: Glossary, name: Reference, meaning: Any
) -> tuple[Reference, list[str], Callable[..., Any]]:
    """A meaning given as a formula.

    A letter of the name is a variable if it is a symbol of the formula and no model parameter.
    """
    if isinstance(meaning, sympy.MatrixBase):
        glossary.admit(sympy.Tuple(*meaning))
        return name, [], partial(sympy.ImmutableMatrix, meaning)
    formula: Formula = formula_of(meaning)
    symbols = {spell(x.name): x for x in parameters_of(formula)}
    own = set(variables_of(formula))
    modelled = symbols_in(conditions_of(formula)) - own
    letters = [
        x
        for x in _letters(name)
        if x in symbols and (name.arguments or symbols[x] not in modelled) and name.head != "E"
    ]
    variables = [symbols[x] for x in letters]
    rest = sympy.Tuple(value_of(formula), *relations(conditions_of(formula)), *symbols.values())
    glossary.admit(rest.xreplace(dict.fromkeys(variables, sympy.Dummy())))
    return name, letters, lambda *arguments: at(formula, variables, arguments)

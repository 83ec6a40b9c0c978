"""Text to expression: LaTeX, plain text and Unicode by one grammar. No text is ever executed."""

from collections.abc import Iterable
from typing import Any

import sympy

from qsym.errors import ParseError
from qsym.reading.statement import Statement, read
from qsym.reading.vocabulary import Vocabulary

__all__ = ["Statement", "Vocabulary", "parse", "parse_expression", "read"]


def parse(text: str, *, symbols: Iterable[Any] = (), functions: Iterable[Any] = ()) -> Any:
    r"""A formula in LaTeX or plain text as a SymPy expression, or as a relation if it is one.

    Names become the positive symbols of `qsym.symbols`, or those of your own `symbols` that have
    their names. The names in `functions` are called by a bracket after them, not multiplied.

    >>> parse(r"\frac{\rho}{\mu(1-\rho)}")
    rho/(mu*(1 - rho))
    """
    statements = read(text, _vocabulary(symbols, functions))
    parts = [statement.as_sympy() for statement in statements]
    return parts[0] if len(parts) == 1 else sympy.Tuple(*parts)


def parse_expression(text: str, symbols: Iterable[Any] = ()) -> sympy.Expr:
    """`parse` for a cell or a value: one expression in symbols, with no unknown function in it."""
    found = parse(text, symbols=symbols)
    if not isinstance(found, sympy.Expr) or found.is_Matrix:
        raise ParseError(f"{text!r} must be one number or expression.")
    for call in found.atoms(sympy.core.function.AppliedUndef):
        raise ParseError(
            f"{text!r} calls {call.func.__name__.rstrip('_')}, which is not a known function. "
            "For a product, write * before the bracket."
        )
    return found


def _vocabulary(symbols: Iterable[Any], functions: Iterable[Any]) -> Vocabulary:
    vocabulary = Vocabulary()
    for name in _several(functions):
        vocabulary.declare_function(name)
    for x in _several(symbols):
        if not isinstance(x, str | sympy.Symbol):
            raise ParseError(f"symbols takes symbols or their names, not {x!r}.")
        vocabulary.learn(sympy.Symbol(x, positive=True) if isinstance(x, str) else x)
    return vocabulary


def _several(things: Any) -> Iterable[Any]:
    if isinstance(things, str):
        return things.split()
    return things if isinstance(things, Iterable) else [things]

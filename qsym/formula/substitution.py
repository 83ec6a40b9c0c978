"""The values that a user gives for symbols: by name, by abbreviation, and inside their ranges."""

from collections.abc import Callable, Mapping
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, declared, merge
from qsym.algebra.exact import exact, find_symbol
from qsym.algebra.region import Values, admits
from qsym.algebra.text import number_text, text
from qsym.errors import ModelError, QsymError
from qsym.formula.kinds import handed_on


def read_values(
    symbols: set[sympy.Symbol],
    values: Any,
    value: Any,
    named: Mapping[str, Any],
    abbreviations: Callable[[], Values] = dict,
) -> tuple[Values, Conditions]:
    """The arguments of `subs` as exact values, and the conditions that come with them."""
    try:
        pairs = [(values, value)] if value is not None else list(dict(values or {}).items())
    except (TypeError, ValueError):
        raise ModelError('subs takes a mapping, as in subs({"lambda": 1, mu: 2}).') from None
    pairs += named.items()
    given: Values = {}
    conditions = [handed_on(x._parts.conditions, x.kind) for _, x in pairs if _is_formula(x)]
    same_name = {x.name: x for x in symbols}
    for target, new in _without_abbreviations(pairs, symbols, abbreviations):
        new = new._value if _is_formula(new) else new
        new = exact(new, f"the value of {target.name}")
        new = new.xreplace({x: same_name.get(x.name, x) for x in new.free_symbols - symbols})
        for symbol in (x for x in symbols if _are_namesakes(x, target)):
            if given.setdefault(symbol, new) != new:
                raise ModelError(f"{symbol} is given two values, {given[symbol]} and {new}.")
            conditions.append(_in_range(symbol, new))
    return given, merge(*conditions)


def _is_formula(thing: Any) -> bool:
    """Recognise a Formula without importing the class, which builds on this module."""
    return hasattr(thing, "_sympy_") and hasattr(thing, "_parts")


def _are_namesakes(x: sympy.Symbol, y: sympy.Symbol) -> bool:
    """Whether two symbols differ only in their assumptions, so that a user sees them as one."""
    return x == y or x.name == y.name and not (x.is_Dummy or y.is_Dummy)


def _without_abbreviations(
    pairs: list[tuple[Any, Any]], symbols: set[sympy.Symbol], abbreviations: Callable[[], Values]
) -> list[tuple[Any, Any]]:
    """A value for ρ = λ/μ becomes one for λ, or for μ if λ has its own."""
    plain, others = [], []
    for key, value in pairs:
        try:
            plain.append((key if key in symbols else find_symbol(key, symbols), value))
        except ModelError as unknown:
            others.append((key, value, unknown))
    for key, value, error in others:
        try:
            meanings = abbreviations()
            name = find_symbol(key, meanings)
        except QsymError:
            raise error from None
        meaning = meanings[name].xreplace({x: exact(v, f"the value of {x}") for x, v in plain})
        powers = meaning.as_powers_dict()
        free = [x for x in powers if x in symbols and not x.is_integer and abs(powers[x]) == 1]
        x = max(sorted(free, key=str), key=powers.get, default=None)
        if x is None or (meaning / x ** powers[x]).has(x):
            raise ModelError(
                f"{name} stands for {text(meanings[name])}. Give values for those alone."
            )
        plain.append(
            (x, (exact(value, f"the value of {name}") * x ** powers[x] / meaning) ** powers[x])
        )
    return plain


def _in_range(symbol: sympy.Symbol, value: sympy.Expr) -> Conditions:
    if not value.is_number:
        return merge(*(condition.at({symbol: value}) for condition in declared([symbol])))
    if value.is_infinite:
        raise ModelError(
            f"{symbol.name} must be finite. For a limit, build the model with qsym.oo."
        )
    if not admits(symbol, value):
        size = (
            "positive " if symbol.is_positive else "non-negative " if symbol.is_nonnegative else ""
        )
        sort = "whole number" if symbol.is_integer else "number"
        raise ModelError(f"{symbol.name} must be a {size}{sort}, not {number_text(value)}.")
    return ()


def as_declared(expr: Any, aliases: Values) -> Any:
    """The expression in the user's symbols. A case such as n = 0 is kept although n is positive."""
    if not aliases or not aliases.keys() & expr.free_symbols:
        return expr
    if expr.is_Symbol:
        return aliases[expr]
    args = [as_declared(arg, aliases) for arg in expr.args]
    if expr.is_Relational or isinstance(expr, sympy.Piecewise):
        return expr.func(*args, evaluate=False)
    return expr.func(*args)

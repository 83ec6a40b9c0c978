"""Convert users' numbers and symbols to exact SymPy expressions, as they enter the package."""

import math
import numbers
import re
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import sympy

from qsym.algebra.names import SPELLED
from qsym.errors import ModelError, TooLarge, opening, suggestion

_NUMERAL = re.compile(
    r"[+-]?(\d{1,400}/0*[1-9]\d{0,399}|(\d{1,400}\.?|\.\d)\d{0,400}(e[+-]?\d{1,3})?)"
)


def symbols(names: str, integer: bool = False) -> Any:
    """Positive symbols: one for one name, a tuple for several.

    >>> symbols("lambda mu")
    (lambda, mu)
    >>> symbols("c", integer=True).is_integer
    True
    """
    if not isinstance(names, str) or not names.strip(" ,"):
        raise ModelError(f'symbols needs names, as in symbols("lambda mu"), not {names!r}.')
    if re.search(r":\d{6}", names):
        raise TooLarge(f"The range in {names!r} is past the limit of 99,999.")
    assumptions = {"integer": True} if integer else {}
    try:
        return sympy.symbols(spell(names), positive=True, **assumptions)
    except ValueError:
        raise ModelError(
            f'{names!r} is no list of names, such as "lambda mu", nor a range, such as "mu1:4".'
        ) from None


def spell(text: str) -> str:
    """A name with its Greek letters spelled out: λ and lambda are one symbol."""
    return "".join(SPELLED.get(c, c) for c in text)


def exact(value: Any, what: str = "a value") -> sympy.Expr:
    """Convert a number, a numeral, an expression or a Formula to an exact expression.

    A float is read as the decimal that it prints as. `what` names the value in an error message.
    """
    if hasattr(value, "_sympy_") and not isinstance(value, sympy.Basic):
        value = value._sympy_()
    if isinstance(value, sympy.Expr) and not value.is_Matrix and value is not sympy.nan:
        floats = value.atoms(sympy.Float)
        return value.xreplace({x: _decimal(x) for x in floats}) if floats else value
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return sympy.Rational(int(value.numerator), int(value.denominator))
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        numeral = str(value).lower()
        if "inf" in numeral:
            return -sympy.oo if numeral.startswith("-") else sympy.oo
        if "nan" not in numeral:
            return _read(numeral)
    if isinstance(value, str) and _NUMERAL.fullmatch(value.strip().lower()):
        return _read(value.strip())
    advice = " Make symbols with qsym.symbols." if isinstance(value, str) else ""
    raise ModelError(f"{opening(what)} must be a number or an expression, not {value!r}.{advice}")


def _decimal(x: sympy.Float) -> sympy.Rational:
    is_double = x._prec <= 53 and 0 < abs(float(x)) < math.inf
    return _read(repr(float(x)) if is_double else str(x))


def _read(numeral: str) -> sympy.Rational:
    if re.search(r"[eE][+-]?0*[1-9]\d{5}", numeral):
        raise TooLarge(f"{numeral} has a power of ten past the limit of 99,999.")
    return sympy.Rational(*Fraction(numeral).as_integer_ratio())


def find_symbol(key: Any, among: Iterable[sympy.Symbol]) -> sympy.Symbol:
    """The symbol that a user refers to by a symbol or a name. Assumptions are ignored."""
    known = {spell(symbol.name): symbol for symbol in among}
    if not isinstance(key, str):
        key = exact(key, "a symbol")
        if not key.is_Symbol:
            raise ModelError(f"{key} is not a symbol. The symbols are: {_listed(known)}.")
        key = key.name
    wanted = spell(key.strip())
    for candidate in (wanted, re.sub(r"^(lam|lamda|lambda_)(?=$|_?\d)", "lambda", wanted)):
        if candidate in known:
            return known[candidate]
    raise ModelError(
        f"There is no symbol {key!r} here.{suggestion(wanted, known)} "
        f"The symbols are: {_listed(known)}."
    )


def _listed(known: Iterable[str]) -> str:
    return ", ".join(sorted(known)) or "none"

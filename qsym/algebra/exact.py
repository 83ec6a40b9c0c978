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
_SHORT_DIGITS = 12
_MAX_PRODUCT = 10**10
"""The bound on numerator × denominator. About one double in two million meets it by chance."""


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

    A double is read by `ratio_of_double`. `what` names the value in an error message.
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
            is_double = isinstance(value, float)
            return sympy.Rational(*ratio_of_double(float(value))) if is_double else _read(numeral)
    if isinstance(value, str) and _NUMERAL.fullmatch(value.strip().lower()):
        return _read(value.strip())
    advice = " Make symbols with qsym.symbols." if isinstance(value, str) else ""
    raise ModelError(f"{opening(what)} must be a number or an expression, not {value!r}.{advice}")


def ratio_of_double(x: float) -> tuple[int, int]:
    """The number that a finite double stands for, as a numerator and a denominator.

    That is the decimal that it prints as, unless the decimal is long and x is the nearest double to
    a simple fraction. Such a fraction is a convergent of the continued fraction of x. Either number
    rounds to x, so doubles are ordered as the numbers that they stand for.

    >>> ratio_of_double(0.1), ratio_of_double(1 / 15)
    ((1, 10), (1, 15))
    """
    mantissa, _, exponent = repr(x).partition("e")
    whole, _, decimals = mantissa.partition(".")
    if len((whole + decimals).strip("-0")) > _SHORT_DIGITS:
        top, bottom = x.as_integer_ratio()
        p, q, p_before, q_before = 1, 0, 0, 1
        while bottom:
            term = top // bottom
            top, bottom = bottom, top - term * bottom
            p, q, p_before, q_before = term * p + p_before, term * q + q_before, p, q
            if abs(p) * q > _MAX_PRODUCT:
                break
            if p / q == x:
                return p, q
    digits, shift = int(whole + decimals), int(exponent or 0) - len(decimals)
    return (digits * 10**shift, 1) if shift >= 0 else (digits, 10**-shift)


def _decimal(x: sympy.Float) -> sympy.Rational:
    is_double = x._prec <= 53 and 0 < abs(float(x)) < math.inf
    return exact(float(x)) if is_double else _read(str(x))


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

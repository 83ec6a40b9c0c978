"""Correctly rounded decimals. A tie goes to the even digit, as in Python's `decimal`.

A value is rounded once, from an interval that contains it. If the two ends of the interval round
differently, the value is computed again with more digits (Ziv's strategy).
"""

from __future__ import annotations

import decimal
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import sympy
from flint import fmpq
from mpmath import libmp

from qsym.algebra.arithmetic import values_context
from qsym.algebra.precise import number_at, value_at
from qsym.errors import NoConvergence, TooLarge

Values = Mapping[sympy.Symbol, sympy.Expr]

_GUARD_DIGITS = (2, 8, 40)
"""The extra digits of each attempt. A value that still looks like a tie is treated as one."""
_FLOAT_DIGITS = 10
"""The digits of `float(formula)` that are certain even if it was computed in doubles."""
_LARGEST_MAGNITUDE = 10**8
"""`Decimal` is used only for values whose binary exponent is at most this in size."""


def _context(digits: int, rounding: str = decimal.ROUND_HALF_EVEN) -> decimal.Context:
    """A private context, because the user may change the context of the thread."""
    return decimal.Context(digits, rounding, decimal.MIN_EMIN, decimal.MAX_EMAX, traps=[])


@dataclass(frozen=True)
class Rounding:
    """Round to `count` significant digits or, if `fixed`, to `count` decimal places."""

    count: int
    fixed: bool = False

    def digits(self, number: Decimal) -> int:
        """How many significant digits of this number are kept."""
        return max(1, number.adjusted() + 1 + self.count) if self.fixed else self.count

    def __call__(self, number: Decimal) -> Decimal:
        if not self.fixed:
            return _context(self.count).plus(number)
        return _context(self.digits(number) + 1).quantize(number, Decimal((0, (1,), -self.count)))

    def if_certain(self, number: Decimal, correct_digits: int) -> Decimal | None:
        """The rounded number; None if an error past its correct digits could change it."""
        context = _context(correct_digits + 10)
        error = context.scaleb(number, -correct_digits)
        low, high = self(context.subtract(number, error)), self(context.add(number, error))
        return low if low == high else None

    def of_fraction(self, p: int, q: int) -> Decimal:
        """Round p/q. ROUND_05UP keeps a truncated quotient from looking like an exact tie."""
        digits = self.digits(_context(3).divide(p, q)) + 3
        return self(_context(digits, decimal.ROUND_05UP).divide(p, q))


def _as_decimal(value: Any, digits: int) -> Decimal:
    if value and abs(values_context.mag(value)) > _LARGEST_MAGNITUDE:
        raise TooLarge("The value is too large or too small to be written as a decimal.")
    return Decimal(libmp.to_str(value._mpf_, digits))


def rounded_at(
    expr: sympy.Expr, values: Values, rounding: Rounding, estimate: float | None = None
) -> Decimal:
    """Round a finite real value. An `estimate` from `float` usually saves computing it again."""
    if estimate is not None and 1e-300 < abs(estimate) < 1e300:
        near, known = Decimal(repr(estimate)), _FLOAT_DIGITS
        if (found := rounding.if_certain(near, known)) is not None:
            return found
    else:
        near, known = _as_decimal(value_at(expr, values, 3).real, 3), 0
    return _rounded(lambda digits: number_at(expr, values, digits), rounding, near, known)


def _rounded(
    compute: Callable[[int], Any], rounding: Rounding, near: Decimal, known: int = 0
) -> Decimal:
    """`near` has `known` correct digits, and `compute` gives a value with any number of them."""
    kept = rounding.digits(near)
    for guard in _GUARD_DIGITS:
        try:
            value = compute(kept + guard)
        except (NoConvergence, TooLarge):
            if not known:
                raise
            if known <= kept + 1:  # Only `float` has a value, as for a very large chain.
                return rounding(near)
            break
        if isinstance(value, fmpq):
            return rounding.of_fraction(int(value.p), int(value.q))
        known = kept + guard
        near = _as_decimal(value.real, known + 5)
        if (found := rounding.if_certain(near, known)) is not None:
            return found
    return rounding(_context(known - 1).plus(near))


def evalf(expr: sympy.Expr, values: Values | None = None, digits: int = 15) -> sympy.Expr:
    """The value as a SymPy number that prints as the correctly rounded decimal."""
    found: dict[int, Any] = {}

    def compute(wanted: int) -> Any:
        if wanted not in found:
            found[wanted] = number_at(expr, values, wanted)
        return found[wanted]

    value = compute(digits + _GUARD_DIGITS[0])
    if isinstance(value, fmpq):
        return fraction_as_float(int(value.p), int(value.q), digits)
    real = sympy.Float(value.real, digits)
    if value.imag:
        return real + sympy.I * sympy.Float(value.imag, digits)
    if not value or abs(values_context.mag(value)) > _LARGEST_MAGNITUDE:
        return real
    return _printing_as(real, _rounded(compute, Rounding(digits), Decimal(1)), digits)


def fraction_as_float(p: int, q: int, digits: int) -> sympy.Expr:
    """`evalf` of p/q."""
    nearest = sympy.Float(sympy.Rational(p, q), digits)
    return _printing_as(nearest, Rounding(digits).of_fraction(p, q), digits) if p else nearest


def _printing_as(nearest: sympy.Float, wanted: Decimal, digits: int) -> sympy.Float:
    """The nearest binary number that prints as the wanted decimal."""
    raw, bits = nearest._mpf_, nearest._prec
    while (shown := Decimal(libmp.to_str(raw, digits))) != wanted:
        last_bit = libmp.from_man_exp(1 if shown < wanted else -1, raw[2] + raw[3] - bits)
        raw = libmp.mpf_add(raw, last_bit, bits, libmp.round_nearest)
    return sympy.Float(values_context.make_mpf(raw), digits)


def with_decimals(expr: sympy.Expr, digits: int) -> sympy.Expr:
    """An expression in symbols, with its numbers as decimals."""
    longer = expr.evalf(digits + _GUARD_DIGITS[1])
    short = Rounding(digits)
    return longer.xreplace(
        {
            x: _printing_as(sympy.Float(x, digits), short(Decimal(str(x))), digits)
            for x in longer.atoms(sympy.Float)
            if x and abs(values_context.mag(x)) <= _LARGEST_MAGNITUDE
        }
    )


def formatted(estimate: float, spec: str, rounded: Callable[[Rounding], Decimal]) -> str:
    """Format like `format(estimate, spec)`, but with the digits of the exact value."""
    plain = format(estimate, spec)
    parts = re.search(r"(?:\.(\d+))?([eEfFgGn%]?)$", spec)
    assert parts
    if not any(parts.groups()):
        return plain
    count, kind = int(parts[1] or 6), parts[2].lower()
    if kind in ("f", "%"):
        number = rounded(Rounding(count + 2 * (kind == "%"), fixed=True))
    else:
        number = rounded(Rounding(count + 1 if kind == "e" else max(count, 1)))
    if not number or count <= 15 >= len(number.as_tuple().digits) and abs(number.adjusted()) < 300:
        return format(float(number), spec)
    if kind not in ("e", "f", "%"):
        number = _context(max(count, 1)).normalize(number)
    return re.sub(r"(?<=[eE][+-])(?=\d\b)", "0", format(number, spec.replace("#", "")))

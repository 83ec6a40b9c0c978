"""The value of an expression to any number of digits.

Rational arithmetic stays exact, so that a case such as ρ = 1 is decided exactly. All else is ball
arithmetic, repeated with more bits until the ball is small enough: cancellation costs time, never
digits. Integrals, infinite sums and derivatives enter with an estimated radius.
"""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import mpmath
import sympy
from flint import acb, arb, ctx, fmpq, fmpz
from sympy.core.function import AppliedUndef

from qsym.algebra.names import name_text, template_of
from qsym.algebra.rational import as_fmpq
from qsym.algebra.special import Special
from qsym.errors import ModelError, NoClosedForm, NoConvergence, TooLarge

Number = Any
"""An exact `fmpq`, a ball `acb`, or ``±math.inf``."""

MAX_BITS = 40_000
MAX_TERMS = 1_000_000
_EXACT_BITS = 20_000
ZERO_BITS = 1_400
"""A ball around 0 with a radius below 2 to the minus this is taken for 0: no double is so small."""

SIGNS = {"<": {-1}, "<=": {-1, 0}, "=": {0}, "==": {0}, "!=": {-1, 1}, ">": {1}, ">=": {0, 1}}
"""For each relation, the signs of left − right with which it holds."""

mp = mpmath.MPContext()
"""The mpmath context at the working precision. The global one belongs to SymPy and the user."""

values_context = mpmath.MPContext()
"""The context of finished values. Its precision is fixed, so any thread may compute with them."""
values_context.prec = 512

Real, Complex = values_context.mpf, values_context.mpc
Real.__module__ = Complex.__module__ = __name__  # So that pickle finds the classes.
Real.__qualname__, Complex.__qualname__ = "Real", "Complex"

_lock = threading.RLock()
_outer_settings: list[tuple[int, int]] = []
"""FLINT's precision and length of series before each open block of `working_bits`."""


class Imprecise(ArithmeticError):
    """The working precision is too low to decide something; the caller tries again with more."""


@contextmanager
def working_bits(bits: int) -> Iterator[None]:
    """Set the precision of FLINT and of `mp` for a block. They are shared: threads take turns."""
    with _lock:
        before = ctx.prec, mp.prec
        _outer_settings.append((ctx.prec, ctx.cap))
        try:
            ctx.prec = mp.prec = bits
            yield
        finally:
            ctx.prec, mp.prec = before
            _outer_settings.pop()


def _recover_after_fork() -> None:
    """The thread that held the lock does not exist in the child, and will never release it."""
    global _lock
    if _lock.acquire(blocking=False):
        _lock.release()
        return
    _lock = threading.RLock()
    if _outer_settings:
        ctx.prec, ctx.cap = _outer_settings[0]
        _outer_settings.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_recover_after_fork)


def is_whole_number(value: Number) -> bool:
    return isinstance(value, fmpq) and value.q == 1


def as_fraction(value: Number) -> fmpq:
    """An exact number as it is; of a ball, the real part of its midpoint."""
    if isinstance(value, fmpq):
        return value
    mantissa, exponent = acb(value).real.mid().man_exp()
    return fmpq(mantissa) * fmpq(2) ** int(exponent)


def to_mpmath(value: Number) -> Any:
    """The midpoint, as a number of `mp`."""
    if isinstance(value, float):
        return mp.mpf(value)
    value = acb(value)
    if not value.is_finite():
        raise Imprecise
    real, imag = (mp.mpf(tuple(map(int, x.mid().man_exp()))) for x in (value.real, value.imag))
    return real if value.imag.contains(0) else mp.mpc(real, imag)


def from_mpmath(value: Any, radius: Any = 0) -> acb:
    """The ball with this midpoint and radius."""

    def part(x: Any) -> arb:
        sign, mantissa, exponent, _ = mp.mpf(x)._mpf_
        return arb((int(-mantissa if sign else mantissa), int(exponent)))

    if not mp.isfinite(value):
        raise Imprecise
    error = arb(0, part(radius))
    return acb(part(value.real) + error, part(value.imag) + error if value.imag else 0)


class Point:
    """Values for symbols. Calling it evaluates an expression at the working precision."""

    def __init__(self, values: Mapping[sympy.Symbol, Number]) -> None:
        self.values = dict(values)
        self._known: dict[Any, Any] = dict(values)

    @classmethod
    def of(cls, values: Mapping[sympy.Symbol, sympy.Expr]) -> Point:
        """From SymPy numbers, at the working precision."""
        origin = cls({})
        return cls({symbol: origin(value) for symbol, value in values.items()})

    def __call__(self, expr: sympy.Expr) -> Number:
        if expr not in self._known:
            self._known[expr] = self._evaluate(expr)
        return self._known[expr]

    def ball(self, expr: sympy.Expr) -> acb:
        return acb(self(expr))

    def integer(self, expr: sympy.Expr) -> int:
        value = self(expr)
        if not is_whole_number(value):
            raise ModelError(f"{expr} must be a whole number here, not {value}.")
        return int(value.p)

    def bind(self, values: Mapping[sympy.Symbol, Number]) -> Point:
        """This point with further variables set. Python integers count as exact."""
        return Point(self.values | {x: fmpq(v) if type(v) is int else v for x, v in values.items()})

    def apply(self, function: sympy.Lambda, *arguments: Number) -> Number:
        return self.bind(dict(zip(function.variables, arguments, strict=True)))(function.expr)

    def shared(self, key: Any, compute: Callable[[], Any]) -> Any:
        """``compute()``, run once for each key: for work that several objects have in common."""
        if ("shared", key) not in self._known:
            self._known["shared", key] = compute()
        return self._known["shared", key]

    def compare(self, left: sympy.Expr, right: sympy.Expr) -> int:
        """-1, 0 or 1. Balls that still overlap at 1,400 bits count as equal."""
        a, b = self(left), self(right)
        if isinstance(a, float) or isinstance(b, float):
            a, b = (x if isinstance(x, float) else 0.0 for x in (a, b))
            return (a > b) - (a < b)
        gap = a - b
        if isinstance(gap, acb):
            gap = gap.real
            if gap.contains(0) and not gap.is_zero() and not gap.rad() < arb(2) ** -ZERO_BITS:
                raise Imprecise
        return int(gap > 0) - int(gap < 0)

    def holds(self, condition: sympy.Basic) -> bool:
        if condition.is_Relational:
            return self.compare(*condition.args) in SIGNS[condition.rel_op]
        if isinstance(condition, sympy.And | sympy.Or):
            return (all if isinstance(condition, sympy.And) else any)(
                map(self.holds, condition.args)
            )
        if isinstance(condition, sympy.Not):
            return not self.holds(condition.args[0])
        if isinstance(condition, sympy.ITE):
            return self.holds(condition.args[1 if self.holds(condition.args[0]) else 2])
        return bool(condition)

    def _evaluate(self, expr: sympy.Expr) -> Number:
        if expr.is_Rational:
            return as_fmpq(expr)
        if expr.is_Symbol:
            raise ModelError(f"A number needs a value for {expr}. Give it one with subs.")
        if isinstance(expr, Special):
            return expr.ball(self)
        from qsym.algebra.ball_rules import rule_for

        rule = rule_for(expr)
        if rule is None:
            holes = ["·"] * len(expr.args)
            what = name_text(template_of(expr), holes) if isinstance(expr, AppliedUndef) else expr
            raise NoClosedForm(f"{what} has no numerical value. Put a concrete function in for it.")
        return rule(self, expr)


def bounded(value: Number) -> Number:
    """The value, as a ball once the exact form has grown too long to be worth keeping."""
    if isinstance(value, fmpq) and value.height_bits() > _EXACT_BITS:
        return acb(value)
    return value


def power(base: Number, exponent: Number) -> Number:
    if isinstance(base, float) or isinstance(exponent, float):
        return extended(float(to_mpmath(base) ** to_mpmath(exponent)))
    if isinstance(base, fmpq) and base == 0:
        order = acb(exponent).real
        if order < 0:
            raise ZeroDivisionError
        return fmpq(int(order.is_zero()))
    if is_whole_number(exponent):
        if isinstance(base, fmpq) and base.height_bits() * abs(exponent.p) <= _EXACT_BITS:
            return base ** int(exponent.p)
        return acb(base) ** fmpz(exponent.p)
    return acb(base) ** acb(exponent)


def extended(value: float) -> Number:
    """The result of an operation with an infinite operand, which is 0, 1 or infinite."""
    if math.isnan(value):
        raise ZeroDivisionError
    return value if math.isinf(value) else fmpq(int(value))


def check_terms(count: int) -> None:
    if count > MAX_TERMS:
        raise TooLarge(f"A sum of {count:,} terms is past the limit of {MAX_TERMS:,}.")


def refined(task: Callable[[], Any], bits: int) -> Any:
    """Run the task with more and more bits until it no longer raises `Imprecise`."""
    limit = max(MAX_BITS, 8 * bits)
    while bits <= limit:
        try:
            with working_bits(bits):
                return task()
        except Imprecise:
            bits *= 3
    raise NoConvergence(f"No reliable value was reached with {limit:,} bits of precision.")


def value_at(
    expr: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr] | None = None, digits: int = 17
) -> Any:
    """The value as an mpmath number with that many correct digits.

    `values` are exact numbers. At a removable singularity the value is the limit.
    """
    return _inexact(number_at(expr, values, digits), digits)


def _inexact(value: Any, digits: int) -> Any:
    if not isinstance(value, fmpq):
        return value
    bits = int(digits * 3.33) + 28
    return values_context.make_mpf(
        mpmath.libmp.from_rational(int(value.p), int(value.q), bits, "n")
    )


def number_at(
    expr: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr] | None, digits: int
) -> Any:
    """Like `value_at`, but a value that was found by rational arithmetic stays an `fmpq`."""
    values = values or {}
    try:
        return _regular_value(expr, values, digits)
    except ZeroDivisionError:
        return _limit_value(expr, values, digits)


def _regular_value(expr: sympy.Expr, values: Mapping[Any, Any], digits: int) -> Any:
    wanted = int(digits * 3.33) + 4

    def attempt() -> Any:
        value = Point.of(values)(expr)
        if isinstance(value, acb):
            if not value.is_finite() and ctx.prec > 3 * ZERO_BITS + 3 * wanted:
                raise ZeroDivisionError
            if value.contains(0) and value.rad() < arb(2) ** -ZERO_BITS:
                return Real(0)
            if value.rel_accuracy_bits() < wanted:
                raise Imprecise
        return value if isinstance(value, fmpq) else values_context.convert(to_mpmath(value))

    return refined(attempt, wanted + 24)


def _limit_value(expr: sympy.Expr, values: Mapping[Any, Any], digits: int) -> Any:
    """Approach the point along two lines, at two distances; the values must agree or vanish."""
    movable = sorted((x for x in values if not x.is_integer and values[x].is_finite), key=str)

    def nearby(closeness: int, line: int) -> Any:
        step = sympy.Rational(1, 10**closeness)
        moved = {x: values[x] + step * (abs(values[x]) or 1) * sympy.prime(i + line) ** (i + 1)
                 for i, x in enumerate(movable)}  # fmt: skip
        return _inexact(_regular_value(expr, {**values, **moved}, digits + 3), digits + 3)

    try:
        far, near = nearby(2 * digits + 30, 1), nearby(4 * digits + 60, 2)
    except ZeroDivisionError:
        pass
    else:
        if abs(near - far) <= abs(near) * Real(10) ** -digits:
            return near
        if abs(near) < abs(far) * Real(10) ** -digits:
            return Real(0)
    where = ", ".join(f"{x} = {v}" for x, v in values.items())
    raise ModelError(f"The formula has no finite value{' at ' if where else ''}{where}.")


def holds_at(
    condition: sympy.Basic, values: Mapping[sympy.Symbol, sympy.Expr] | None = None
) -> bool:
    """Whether an inequality, or a combination of them, is true at a point."""
    return bool(refined(lambda: Point.of(values or {}).holds(condition), 64))

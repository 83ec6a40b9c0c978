"""Numbers that are exact fractions, Arb balls or infinities, and the precision they share.

A ball is a midpoint with a radius that bounds its error. A computation that cannot decide something
at the working precision raises `Imprecise`, and `refined` repeats it with more bits.
"""

import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import mpmath
from flint import acb, arb, ctx, fmpq, fmpz

from qsym.errors import NoConvergence, TooLarge

Number = Any
"""An exact `fmpq`, a ball `acb`, or ``±math.inf``."""

MAX_BITS = 40_000
MAX_TERMS = 1_000_000
_EXACT_BITS = 20_000
ZERO_BITS = 1_400
"""A ball around 0 with a radius below 2^−ZERO_BITS counts as 0. No double is that small."""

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
"""FLINT's precision and series length before each open block of `working_bits`."""


class Imprecise(ArithmeticError):
    """The working precision is too low to decide something; the caller tries again with more."""


@contextmanager
def working_bits(bits: int) -> Iterator[None]:
    """Set the precision of FLINT and `mp` for a block, under a lock that `ctx.workprec` lacks."""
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
    """An exact number unchanged, or the real part of the midpoint of a ball."""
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


def bounded(value: Number) -> Number:
    """The value, converted to a ball if it is a fraction with too many digits."""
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

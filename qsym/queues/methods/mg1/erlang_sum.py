"""Erlang's formula for the M/D/1 wait: an alternating sum that cancels badly in doubles."""

from __future__ import annotations

from typing import Any

import sympy
from flint import acb, arb, ctx, fmpq

from qsym.algebra.letters import free_symbol
from qsym.algebra.precise import Imprecise, Number, Point, working_bits
from qsym.algebra.special import Array, Floats, Special

BELOW, ABOVE, NAMED = range(3)
"""A `NAMED` tail is shown as P(W > t), for use inside a larger formula."""
_WRITTEN_OUT = 12
"""The most terms that `closed_form` lists; with more it keeps the sum sign."""
_FAR = 150
"""Beyond this many service times, the residues of the transform converge faster than the sum."""


class ErlangSum(Special):
    """``ErlangSum(rate, service, t, side)`` is P(W ≤ t) on the side `BELOW`, and else P(W > t)."""

    __slots__ = ()

    def on(self, side: int) -> ErlangSum:
        return ErlangSum(*self.args[:3], side)

    def expansion(self) -> sympy.Expr:
        rate, length, t, upper = self.args
        k = free_symbol("k j i", self, integer=True, nonnegative=True)
        mean = sympy.Mul(rate, k * length - t)
        term = mean**k * sympy.exp(sympy.Mul(rate, t - k * length)) / sympy.factorial(k)
        below = (1 - rate * length) * sympy.Sum(term, (k, 0, sympy.floor(t / length)))
        return 1 - below if upper else below

    def closed_form(self) -> sympy.Expr | None:
        last, whole = sympy.floor(self.args[2] / self.args[1]), self.expansion()
        if not last.is_Integer:
            return whole
        if last < 0:
            return sympy.sign(self.args[3])
        if last >= _WRITTEN_OUT:
            return None
        (total,) = whole.atoms(sympy.Sum)
        terms = (total.function.subs(total.variables[0], k) for k in range(last + 1))
        return whole.xreplace({total: sympy.Add(*terms)})

    def notation(self) -> tuple[Any, ...] | sympy.Expr:
        return ("P(W > #)", self.args[2]) if self.args[3] == NAMED else self.expansion()

    def legend(self) -> tuple[Any, ...] | None:
        if self.args[3] != NAMED:
            return None
        rate, length = self.args[:2]
        x = free_symbol("x", rate, length)
        return "$P(W > #) = #$.", x, ErlangSum(rate, length, x, ABOVE)

    def ball(self, at: Point) -> Number:
        rate, length, t, upper = self.args
        load, x = at(rate) * at(length), at(t) / at(length)
        if at.compare(t, sympy.S.Zero) < 0:
            return fmpq(int(upper != BELOW))
        load, x = acb(load).real, acb(x).real
        if x > max(_FAR, ctx.prec // 8) and load > 0:
            tail = _by_poles(load, x)
            return acb(tail if upper else 1 - tail)
        last = max(int(x.mid().floor().unique_fmpz()), 0)
        with working_bits(ctx.prec + 8 * last):
            load, x = acb(at(rate) * at(length)).real, acb(at(t) / at(length)).real
            below = (1 - load) * sum(_term(load * (k - x), k) for k in range(last + 1))
            return acb(1 - below if upper else below)

    def kernel(self, at: Floats) -> tuple[Array, Array]:
        import numpy

        from qsym.queues.methods.mg1.erlang_floats import wait_tails

        rate, length, t, upper = self.args
        load, x = numpy.broadcast_arrays(at(rate * length), at(t / length))
        tail = wait_tails(load.astype(float).ravel(), x.astype(float).ravel()).reshape(x.shape)
        logs = -numpy.log(numpy.maximum(tail, 1e-320))
        error = (2 * abs(x) + 2) * at.error(rate * length) + (logs + 1) * (
            at.error(t / length) + 8e-16
        )
        error = numpy.where(tail == 0, 1e-15, error + 2e-15)
        return (tail, error) if upper else (1 - tail, error * tail / (1 - tail) + 2e-16)

    def costly(self, at: Point) -> bool:
        return False

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr | None:
        """In time, by the level-crossing equation F′(t) = λ(F(t) − F(t − D))."""
        rate, length, t, upper = self.args
        if rate.has(x) or length.has(x):
            return None
        return rate * (self - ErlangSum(rate, length, t - length, upper)) * t.diff(x)


def _term(mean: arb, k: int) -> arb:
    return (mean**k if k else 1) * (-mean).exp() / arb.fac_ui(k)


def _by_poles(load: arb, x: arb) -> Any:
    """The tail as a sum of residues at the poles ρ + W_k(−ρe^(−ρ)), where W is Lambert's function.

    The terms fall as k^(−x), which bounds the remainder.
    """
    argument = acb(-load * (-load).exp())

    def residue(branch: int) -> acb:
        w = argument.lambertw(branch)
        return (load - 1) * ((load + w) * x).exp() / (1 + w)

    total = residue(-1).real
    for branch in range(1, 100_000):
        term = residue(branch)
        if not (term.is_finite() and total.is_finite()):
            break
        total += 2 * term.real
        rest = 4 * (branch + 10) * term.abs_upper()
        if rest < total.abs_upper() * arb(2) ** -ctx.prec:
            return total + arb(0, rest.upper())
    raise Imprecise

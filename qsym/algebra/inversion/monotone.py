"""Quantiles: the inverse of a distribution function, which may have jumps and flat parts."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from functools import cmp_to_key, lru_cache
from typing import Any

import sympy
from flint import acb, arb, ctx, fmpq

from qsym.algebra.arithmetic import Imprecise, Number, as_fraction, working_bits
from qsym.algebra.inversion.numerical import InverseLaplace
from qsym.algebra.letters import free_symbol
from qsym.algebra.precise import Point, value_at
from qsym.algebra.quadrature import kinks
from qsym.algebra.rational import as_rational
from qsym.algebra.roots import root_between
from qsym.algebra.roots.binding import call
from qsym.algebra.search import first_true, first_true_each
from qsym.algebra.special import Array, Floats, Special
from qsym.errors import NoConvergence

_LARGEST = 2**53
_ROUGH_BITS = 32
_COLLAPSED = 8
"""A tail probability without cases that is nonzero at this index is never zero."""


class Quantile(Special):
    """The least t ≥ 0 with cdf(t) ≥ p. The arguments are cdf and 1 − cdf, as `Lambda`s, and p."""

    __slots__ = ()

    def _shortfall(self, x: sympy.Expr, upper: bool) -> sympy.Expr:
        """cdf(x) − p. If `upper`, it is computed from the tail, to keep its digits."""
        cdf, sf, p = self.args
        return (1 - p) - call(sf, x) if upper else call(cdf, x) - p

    def _is_upper(self, at: Point) -> bool:
        return bool(at.ball(self.args[2]).real > 0.5)

    def eval_arb(self, at: Point) -> Number:
        x, upper = sympy.Dummy("x", nonnegative=True), self._is_upper(at)
        difference = self._shortfall(x, upper)

        def reached(place: Number) -> bool:
            return at.bind({x: place}).compare(difference, sympy.S.Zero) >= 0

        if reached(fmpq(0)):
            return fmpq(0)
        if at.compare(self.args[2], sympy.S.One) == 0 and not kinks(difference, x):
            return float("inf")
        low, high = sympy.S.Zero, sympy.oo
        for place in sorted(kinks(difference, x), key=cmp_to_key(at.compare)):
            if at.compare(place, low) > 0 and high is sympy.oo:
                low, high = (low, place) if reached(at(place)) else (place, high)
        if high is not sympy.oo and not reached(at(high) * (1 - fmpq(1, 2**ctx.prec))):
            return at(high)
        top = at.compare(self.args[2], sympy.S.One) == 0
        if difference.has(sympy.floor) and not difference.has(InverseLaplace) and not top:
            return _first_reached(reached)
        if difference.has(InverseLaplace):
            low, high = _rough_bracket(root_between(difference, x, low, high), at)
        return at(root_between(difference, x, low, high))

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
        import numpy as np

        p = at(self.args[2])
        found: list[tuple[Array, Array]] = []
        for upper in (False, True):
            if not np.any((p > 0.9) == upper):
                found.append((np.nan, np.inf))
                continue
            x, difference, root = _search(self, upper)
            value, error = root.eval_float(at) or (np.nan, np.inf)
            origin = at.bind({x: 0.0})
            lump = (origin(difference) > 0) & (origin.error(difference) < 1)
            found.append((np.where(lump, 0.0, value), np.where(lump, 0.0, error)))
        return tuple(np.where(p > 0.9, high, low) for low, high in zip(*found, strict=True))

    def costly(self, at: Point) -> bool:
        """Use Arb for a function with jumps, as doubles would miss a jump's place by a bit."""
        return self.args[0].has(Special) and not self.args[0].has(sympy.Piecewise, sympy.floor)

    def notation(self) -> tuple[Any, ...]:
        return "F^{-1}(#)", self.args[2]

    def legend(self) -> tuple[Any, ...]:
        t = free_symbol("n" if isinstance(self, WholeQuantile) else "t", self)
        sentence = "$F^{-1}(#)$ is the least $#$ with $# >= #$."
        return sentence, self.args[2], t, call(self.args[0], t), self.args[2]

    def _eval_is_extended_nonnegative(self) -> bool:
        return True


def _first_reached(reached: Callable[[fmpq], bool]) -> Number:
    """Bisect on the real line. This also finds the left end of a flat part at the level p."""
    low, high = fmpq(0), fmpq(1)
    while not reached(high):
        low, high = high, 2 * high
        if high > _LARGEST:
            raise NoConvergence(f"The quantile lies beyond {_LARGEST:,}.")
    for _ in range(ctx.prec):
        middle = (low + high) / 2
        low, high = (low, middle) if reached(middle) else (middle, high)
    return acb(arb(low).union(arb(high)))


def _rough_bracket(root: Any, at: Point) -> tuple[sympy.Expr, sympy.Expr]:
    """A narrower bracket, found at low precision, where numerical inversion is far cheaper."""
    with contextlib.suppress(Imprecise, NoConvergence), working_bits(_ROUGH_BITS):
        rough = at.bind({}).ball(root).real
        low, high = (as_rational(as_fraction(end)) for end in (rough.lower(), rough.upper()))
        if low > 0:
            return low, high
    return root.low, root.high


@lru_cache(maxsize=64)
def _search(quantile: Quantile, upper: bool) -> tuple[Any, ...]:
    x = sympy.Dummy("x", **quantile.args[0].variables[0].assumptions0)
    difference = quantile._shortfall(x, upper)
    return x, difference, root_between(difference, x, 0, sympy.oo)


class WholeQuantile(Quantile):
    """The quantile of a distribution on the whole numbers."""

    __slots__ = ()

    def eval_arb(self, at: Point) -> Number:
        n, difference, _ = _search(self, self._is_upper(at))
        top = at.compare(self.args[2], sympy.S.One) == 0 and not kinks(difference, n)
        if top and at.bind({n: _COLLAPSED}).compare(difference, sympy.S.Zero) < 0:
            return float("inf")
        found = first_true(
            lambda k: at.bind({n: k}).compare(difference, sympy.S.Zero) >= 0, 0, _LARGEST
        )
        if found is None:
            raise NoConvergence(f"The quantile lies beyond {_LARGEST:,}.")
        return fmpq(found)

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
        import numpy as np

        n, difference, _ = _search(self, True)
        shape = np.broadcast_shapes(*(np.shape(at(x)) for x in self.free_symbols), ())
        trials, everywhere = np.zeros(shape).ravel(), np.full(shape, True)

        def reached(rows: Array, places: Array) -> tuple[Array, Array]:
            trials[rows] = places
            there = at.bind({n: trials.reshape(shape).copy()})
            passed, certain = there(difference).real >= 0, there.error(difference) < 1
            return (passed & everywhere).ravel()[rows], (certain & everywhere).ravel()[rows]

        found = first_true_each(reached, trials.copy(), trials + _LARGEST).reshape(shape)
        sure = found < _LARGEST
        return np.where(sure, found, np.nan), np.where(sure, 0.0, np.inf)

    def closed_form(self) -> sympy.Expr | None:
        if not self.free_symbols:
            value = value_at(self)
            return sympy.oo if value == float("inf") else sympy.Integer(int(value))
        n = sympy.Dummy("n", integer=True, nonnegative=True)
        scale, power = sympy.expand_power_exp(call(self.args[1], n)).as_independent(n, as_Add=False)
        parts = [factor.as_base_exp() for factor in sympy.Mul.make_args(power)]
        if any(base.has(n) or (times / n).has(n) for base, times in parts):
            return None
        ratio = sympy.Mul(*(base ** (times / n) for base, times in parts))
        if ratio == 0:
            return None
        return sympy.Max(0, sympy.ceiling(sympy.log((1 - self.args[2]) / scale) / sympy.log(ratio)))

"""The special functions that the gamma, binomial, normal and Pareto distributions need.

SymPy's `uppergamma` writes out all of its terms, and overflows in doubles when divided by `gamma`.
"""

from __future__ import annotations

import math
from typing import Any

import sympy
from flint import acb, arb, ctx, fmpq

from qsym.algebra.arithmetic import MAX_TERMS, Number, bounded, working_bits
from qsym.algebra.letters import free_symbol
from qsym.algebra.names import function
from qsym.algebra.precise import Point
from qsym.algebra.special import UNIT, Array, Floats, Special
from qsym.errors import TooLarge

MAX_WRITTEN_TERMS = 60
_LARGE_SHAPE = 10_000


class GammaTail(Special):
    """The regularised upper incomplete gamma function Γ(a, x)/Γ(a)."""

    __slots__ = ()
    _upper = True

    def eval_arb(self, at: Point) -> Number:
        x = at(self.args[1])
        if isinstance(x, float) or isinstance(x, fmpq) and x == 0:
            return fmpq(int(self._upper != isinstance(x, float)))
        a, x = at.ball(self.args[0]), acb(x)
        if a.imag == 0 == x.imag and a.real > _LARGE_SHAPE and x.real > 0:
            upper = bool(x.real > a.real)
            side = _smaller_side(a.real, x.real, upper)
            return acb(side if upper == self._upper else 1 - side)
        part = acb.gamma_upper if self._upper else acb.gamma_lower
        return part(x, a, regularized=1)

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
        import numpy as np
        from scipy import special

        a, x = map(at, self.args)
        if np.iscomplexobj(x):
            return None
        value = (special.gammaincc if self._upper else special.gammainc)(a, x)
        reach = 1 + abs(x - a) + np.sqrt(a)
        given = at.error(self.args[1]) + at.error(self.args[0]) * (1 + abs(np.log(x / a)))
        error = reach * (given + 16 * UNIT) + UNIT * (200 + 8 * abs(np.log(value)))
        error = np.where(a > 2e4, np.inf, np.where(value < 1e-300, 1.0, error))
        return value, np.where(x == 0, 0.0, error)

    def threshold(self) -> tuple[sympy.Expr, sympy.Expr]:
        return self.args

    def _of_tail(self, tail: sympy.Expr) -> sympy.Expr:
        return tail if self._upper else 1 - tail

    def expansion(self) -> sympy.Expr:
        a, x = self.args
        return self._of_tail(sympy.uppergamma(a, x, evaluate=False) / sympy.gamma(a))

    def closed_form(self) -> sympy.Expr | None:
        a, x = self.args
        if x == 0:
            return self._of_tail(sympy.S.One)
        if a.is_number and a > MAX_WRITTEN_TERMS:
            return None
        if a.is_Integer:
            terms = sympy.Add(*(x**j / sympy.factorial(j) for j in range(a)))
            return self._of_tail(sympy.exp(-x) * terms)
        return (sympy.uppergamma if self._upper else sympy.lowergamma)(a, x) / sympy.gamma(a)

    def with_exponential(self) -> sympy.Expr:
        """An equal expression in which the factor exp(−x) is explicit."""
        a, x = self.args
        return self._of_tail(sympy.exp(-x) * x**a * PowerTransform(1 - a, x) / sympy.gamma(a))

    def canonical(self) -> sympy.Expr:
        return self._of_tail(GammaTail(*self.args))

    def notation(self) -> sympy.Expr:
        a, x = self.args
        if a.is_Integer and a <= 4:
            return self.closed_form()
        if a.is_integer:
            j = free_symbol("j i m", self, integer=True)
            terms = sympy.Sum(x**j / sympy.factorial(j), (j, 0, a - 1))
            return self._of_tail(sympy.exp(-x) * terms)
        part = sympy.uppergamma if self._upper else sympy.lowergamma
        return part(a, x, evaluate=False) / sympy.gamma(a, evaluate=False)

    def _eval_derivative(self, y: sympy.Symbol) -> sympy.Expr | None:
        a, x = self.args
        if y in a.free_symbols:
            return None
        slope = x ** (a - 1) * sympy.exp(-x) / sympy.gamma(a) * x.diff(y)
        return -slope if self._upper else slope


def _smaller_side(a: arb, x: arb, upper: bool) -> arb:
    """Sum the Poisson terms from the index a outwards, with a geometric bound on the rest.

    This takes about √a terms, whereas Arb takes many seconds when x is near a large a.
    """
    small = arb(2) ** -ctx.prec
    with working_bits(ctx.prec + 64):
        k, term, total = a - upper, arb(1), arb(0)
        first = (k * x.log() - x - (k + 1).lgamma()).exp()
        for _ in range(MAX_TERMS):
            ratio = k / x if upper else x / (k + 1)
            if term < small or not k > 1:
                return first * (total + arb(0, (term / (1 - ratio)).abs_upper()))
            k, term, total = k - 1 if upper else k + 1, term * ratio, total + term
    raise TooLarge(f"An incomplete gamma function needs more than {MAX_TERMS:,} terms here.")


class GammaHead(GammaTail):
    """γ(a, x)/Γ(a). It is computed directly, because 1 − `GammaTail` would lose digits."""

    __slots__ = ()
    _upper = False


class PowerTransform(Special):
    """eˣ·E_p(x), the Laplace transform of (1 + t)^(−p). E_p alone hides a delay factor e^(−x)."""

    __slots__ = ()

    def __new__(cls, p: sympy.Expr, x: sympy.Expr) -> Any:
        return 1 / (p - 1) if x == 0 else super().__new__(cls, p, x)

    def eval_arb(self, at: Point) -> Number:
        p, x = map(at, self.args)
        if isinstance(x, fmpq) and x == 0:
            return 1 / (p - 1)
        return acb(x).hypgeom_u(1, acb(2 - p))

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
        """Evaluate Legendre's continued fraction backwards at two depths. It is slow near 0."""
        import numpy as np

        p, x = map(at, self.args)
        depth = int(30 + 200 / np.fmax(np.fmin.reduce(abs(x), axis=None), 0.1))
        ends = []
        for last in (depth, 3 * depth // 4):
            rest = 0.0
            for k in range(last, 0, -1):
                rest = k * (p + k - 1) / (x + p + 2 * k - rest)
            ends.append(1 / (x + p - rest))
        given = (1 + abs(p)) * (at.error(self.args[0]) + at.error(self.args[1]))
        error = 10 * abs(ends[1] / ends[0] - 1) + given + UNIT * (8 + 8 / abs(x))
        return ends[0], np.where((np.real(x) > 0) & ((p > 0) | (abs(x) > -2 * p)), error, np.inf)

    def expansion(self) -> sympy.Expr:
        p, x = self.args
        return sympy.exp(x) * sympy.expint(p, x, evaluate=False)

    closed_form = expansion

    def asymptotic_coefficient(self, k: int) -> sympy.Expr:
        """The coefficient of 1/x^k in the expansion for large x."""
        return (-1) ** (k - 1) * sympy.rf(self.args[0], k - 1) if k else sympy.S.Zero

    def notation(self) -> sympy.Expr:
        return sympy.exp(self.args[1]) * function("E_{#}(#)")(*self.args)

    def legend(self) -> tuple[Any, ...]:
        return ("$E_p$ is the generalised exponential integral.",)

    def _eval_derivative(self, y: sympy.Symbol) -> sympy.Expr | None:
        p, x = self.args
        return None if y in p.free_symbols else ((1 + (p - 1) / x) * self - 1 / x) * x.diff(y)


class BinomialTail(Special):
    """The probability of more than k successes in n trials, for 0 ≤ k < n. Arguments: k, n, p."""

    __slots__ = ()

    def eval_arb(self, at: Point) -> Number:
        k, n, p = at.integer(self.args[0]), at.integer(self.args[1]), at(self.args[2])
        if not 0 <= k < n:
            return fmpq(int(k < 0))
        if isinstance(p, fmpq) and p in (0, 1):
            return p
        if n <= 200:
            terms = (math.comb(n, j) * p**j * (1 - p) ** (n - j) for j in range(k + 1, n + 1))
            return bounded(sum(terms, fmpq(0)))
        return acb(p).beta_lower(acb(k + 1), acb(n - k), regularized=1)

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
        import numpy as np
        from scipy import special

        k, n, p = map(at, self.args)
        value = special.betainc(k + 1, n - k, p)
        reach = 1 + (abs(k - n * p) + np.sqrt(n * p)) / (1 - p)
        error = reach * (at.error(self.args[2]) + 16 * UNIT) + 1e-13
        return value, np.where(value < 1e-280, np.inf, error)

    def threshold(self) -> tuple[sympy.Expr, sympy.Expr]:
        return self.args[0], self.args[1] * self.args[2]

    def expansion(self) -> sympy.Expr:
        k, n, p = self.args
        j = free_symbol("j i m", self, integer=True)
        return sympy.Sum(sympy.binomial(n, j) * p**j * (1 - p) ** (n - j), (j, k + 1, n))

    def closed_form(self) -> Any:
        k, n, _ = self.args
        small = k.is_Integer and n.is_Integer and n - k <= MAX_WRITTEN_TERMS
        return self.expansion().doit(deep=False) if small else None

    def doit(self, **hints: Any) -> sympy.Expr:
        """SymPy gets the sum wrong when its limits are symbols."""
        closed = self.closed_form()
        return self if closed is None else closed


class NormalCdf(Special):
    """Φ(x), the standard normal distribution function."""

    __slots__ = ()

    def eval_arb(self, at: Point) -> Number:
        return (-at.ball(self.args[0]) / acb(2).sqrt()).erfc() / 2

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
        import numpy as np
        from scipy import special

        x = at(self.args[0])
        if np.iscomplexobj(x):
            return None
        value, steep = special.ndtr(x), 1 + np.minimum(x, 0) ** 2
        error = steep * (np.where(x == 0, 0.0, at.error(self.args[0])) + 8 * UNIT)
        return value, np.where(value < 1e-300, 1e20, error)

    def expansion(self) -> sympy.Expr:
        return sympy.erfc(-self.args[0] / sympy.sqrt(2), evaluate=False) / 2

    closed_form = canonical = expansion

    def notation(self) -> tuple[Any, ...]:
        return "Phi(#)", self.args[0]

    def legend(self) -> tuple[Any, ...]:
        return ("$Phi$ is the standard normal distribution function.",)

"""Concrete distributions that stand in for general ones in a comparison with the model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy

from qsym.algebra.unknowns import (
    UnknownDistribution,
    erlang_mixture,
    moment_of,
    substitute_function,
)
from qsym.reference import counterpart


@dataclass(frozen=True)
class StandIn:
    """A mixture of two Erlang distributions, or for a count of two Poisson distributions.

    It has the mean of the general distribution. `variant` changes its shape, so that two general
    distributions in one model cannot be taken for each other.
    """

    unknown: UnknownDistribution
    is_count: bool
    variant: int

    @property
    def branches(self) -> list[tuple[sympy.Rational, int, sympy.Rational]]:
        """The weight, the number of Erlang phases and the mean of each, for a mean of 1 in all."""
        first, short = sympy.Rational(2, 3), sympy.Rational(3, 4 + self.variant)
        return [(first, 2, short), (1 - first, 1, (1 - first * short) / (1 - first))]

    def reference(self, mean: float) -> Any:
        weights = [float(weight) for weight, _, _ in self.branches]
        means = [(phases, float(share) * mean) for _, phases, share in self.branches]
        if self.is_count:
            parts = [counterpart("Poisson")(m) for _, m in means]
        else:
            parts = [counterpart("Erlang")(phases, phases / m) for phases, m in means]
        return counterpart("Mixture")(weights, parts)

    def substituted_into(self, expr: sympy.Basic) -> sympy.Basic:
        """The expression with its functions and higher moments, in terms of the mean."""
        functions = self._functions()
        for role, body in functions.items():
            expr = substitute_function(expr, self.unknown.function(role), body)
        e = sympy.Dummy("e")
        generating = functions["pgf"](sympy.exp(e)) if self.is_count else functions["lst"](-e)
        moments = {
            x: generating.diff(e, k).subs(e, 0) for x, k in self.higher_moments(expr).items()
        }
        return expr.xreplace(moments)

    def higher_moments(self, expr: sympy.Basic) -> dict[sympy.Symbol, int]:
        """The symbols for its second and later moments, with their orders."""
        found = ((x, moment_of(x)) for x in expr.free_symbols)
        return {x: m[1] for x, m in found if m and m[0].label == self.unknown.label and m[1] > 1}

    def _functions(self) -> Mapping[str, sympy.Lambda]:
        mean = self.unknown.moment(1)
        if not self.is_count:
            return erlang_mixture((w, k, k / (share * mean)) for w, k, share in self.branches)
        x, j = sympy.Dummy("x"), sympy.Dummy("j", integer=True)
        pgf = pmf = sympy.S.Zero
        for weight, _, share in self.branches:
            pgf += weight * sympy.exp(share * mean * (x - 1))
            pmf += weight * sympy.exp(-share * mean) * (share * mean) ** x / sympy.factorial(x)
        cdf = sympy.Sum(pmf.subs(x, j), (j, 0, sympy.floor(x)))
        return {
            role: sympy.Lambda(x, f) for role, f in {"pgf": pgf, "pmf": pmf, "cdf": cdf}.items()
        }

"""Sums of independent variables, and multiples of one."""

from __future__ import annotations

import math
from functools import reduce
from typing import Any

import sympy

from qsym.algebra.conditions import merge, positive
from qsym.algebra.exact import exact
from qsym.algebra.inversion import is_rational_in
from qsym.algebra.text import text
from qsym.distributions.base import Atoms, Distribution
from qsym.distributions.combined import Combined, gathered, listed_atoms
from qsym.distributions.continuous import Normal
from qsym.distributions.discrete import Deterministic, Discrete
from qsym.distributions.phases import Phases
from qsym.distributions.structure import constant_value, is_unknown, phase_type
from qsym.errors import ModelError, TooLarge
from qsym.formula import Derivation, Formula

MAX_ATOMS = 10_000


def total(first: Distribution, second: Any) -> Distribution:
    if not isinstance(second, Distribution):
        shift = exact(second, "what is added to a law")
        if shift == 0:
            return first
        if isinstance(first, Normal):
            return Normal(first._parameters[0] + shift, first._parameters[1])
        second = Deterministic(shift)
    if isinstance(first, Normal) and isinstance(second, Normal):
        (a, u), (b, v) = first._parameters, second._parameters
        return _with(Normal(a + b, sympy.sqrt(u**2 + v**2)), first, second)
    for normal, other in ((first, second), (second, first)):
        if isinstance(normal, Normal) and (value := constant_value(other)) is not None:
            return _with(total(normal, value), other)
    if first._is_atomic and second._is_atomic:
        return _with(_finite(_convolved(first._atoms(), second._atoms())), first, second)
    return Sum(first, second)


def scaled(law: Distribution, factor: Any) -> Distribution:
    if isinstance(factor, Distribution):
        raise ModelError("A law can be multiplied by a number or a symbol, but not by another law.")
    factor = exact(factor, "the factor")
    conditions = positive(factor, "the factor")
    if isinstance(law, Normal):
        result: Distribution = Normal(*(factor * x for x in law._parameters))
    elif law._is_atomic:
        result = _finite({factor * value: p for value, p in law._atoms().items()})
    else:
        return law if factor == 1 else Scaled(law, factor)
    result._conditions = merge(law._conditions, conditions, result._conditions)
    return result


def _finite(atoms: Atoms) -> Distribution:
    return Deterministic(*atoms) if len(atoms) == 1 else Discrete(atoms)


def _with(law: Distribution, *origins: Distribution) -> Distribution:
    law._conditions = merge(*(origin._conditions for origin in origins), law._conditions)
    return law


def _convolved(left: Atoms, right: Atoms) -> Atoms:
    if len(left) * len(right) > MAX_ATOMS:
        raise TooLarge(f"The sum has more than {MAX_ATOMS:,} pairs of values.")
    return gathered((a + b, p * q) for a, p in left.items() for b, q in right.items())


class Sum(Combined):
    """Made by ``X + Y``."""

    def __init__(self, *terms: Distribution) -> None:
        self._made_of(
            x for term in terms for x in (term._parts if isinstance(term, Sum) else [term])
        )
        self._parameters = self._parts
        self._is_count = all(part._is_count for part in self._parts)

    @property
    def _subject(self) -> str:
        shown = " + ".join(part._subject for part in self._parts)
        return shown if len(shown) <= 160 else f"a sum of {len(self._parts)} laws"

    @property
    def _is_discrete(self) -> bool:
        return all(part._is_discrete for part in self._parts)

    def _product(self, role: str, x: sympy.Symbol) -> Formula:
        def rule(page: Derivation) -> sympy.Expr:
            firsts = [self._parts.index(part) for part in self._parts]
            names = {i: self._recall(page, i, role, x) for i in dict.fromkeys(firsts)}
            return sympy.Mul(*(names[i] for i in firsts))

        return self._by_rule(role, x, rule, "The transforms of independent terms multiply.")

    def _short(self, value: sympy.Expr, role: str, x: sympy.Expr) -> sympy.Expr:
        if role in ("lst", "pgf"):
            return sympy.powsimp(value, combine="exp")
        return super()._short(value, role, x)

    def _lst(self, s: sympy.Symbol) -> Formula:
        return self._product("lst", s)

    def _pgf(self, z: sympy.Symbol) -> Formula:
        return self._product("pgf", z)

    def _split(self, i: int) -> tuple[Distribution, Distribution]:
        """One of the terms, and the sum of the others."""
        return self._parts[i], reduce(total, self._parts[:i] + self._parts[i + 1 :])

    def _convolution(self, role: str, t: sympy.Symbol) -> Formula | None:
        """Where inversion would be numerical or impossible: condition on one of the terms."""
        s = self._variable("lst")
        transform = self._value("lst", s)
        if self._is_count or self._is_signed or is_rational_in(transform, s):
            return None
        listed = [i for i, part in enumerate(self._parts) if part._is_atomic]
        counted = [i for i, part in enumerate(self._parts) if part._is_count]
        opaque = transform.has(sympy.Integral) or is_unknown(self)
        smooth = [i for i, part in enumerate(self._parts) if opaque and not part._is_discrete]
        if not (order := listed or counted or smooth):
            return None
        one, rest = self._split(order[0])
        if role == "pdf" and rest._is_discrete:
            return None
        value = _conditioned(one, rest, role, t, self._free_name("u v w"))
        value = value if value.has(sympy.Integral, sympy.Sum) else self._short(value, role, t)
        return self._define(role, t, value, "Condition on the value of one of the terms.")

    def _states(self, role: str) -> bool:
        return role in ("lst", "moment") or role == "pgf" and self._is_count

    def _sf(self, t: sympy.Symbol) -> Formula:
        return self._convolution("sf", t) or super()._sf(t)

    def _pdf(self, t: sympy.Symbol) -> Formula:
        return self._convolution("pdf", t) or super()._pdf(t)

    def _moment(self, k: sympy.Expr) -> Formula:
        if not k.is_Integer:
            return self._infinite_moment(k, k) or super()._moment(k)

        def rule(page: Derivation) -> sympy.Expr:
            moments = [sympy.S.One] + [sympy.S.Zero] * k
            for i in range(len(self._parts)):
                own = [self._recall(page, i, "moment", sympy.S(j)) for j in range(k + 1)]
                moments = [
                    sympy.Add(*(math.comb(m, j) * moments[j] * own[m - j] for j in range(m + 1)))
                    for m in range(k + 1)
                ]
            return moments[k]

        reason = "Means add." if k == 1 else "Multiply the power out; the terms are independent."
        return self._infinite_moment(k, k) or self._by_rule("moment", k, rule, reason)

    def _atoms(self) -> Atoms:
        if self._is_count or any(not x._is_discrete and not x._atoms() for x in self._parts):
            return {}
        return reduce(_convolved, map(listed_atoms, self._parts))

    def _phases(self) -> Phases | None:
        chains = [chain for part in self._parts if (chain := phase_type(part))]
        return reduce(_one_after_another, chains) if len(chains) == len(self._parts) else None


def _conditioned(
    one: Distribution, rest: Distribution, role: str, t: sympy.Symbol, letter: str
) -> sympy.Expr:
    """The tail or the density of the sum: that of `rest`, moved by each value of `one` up to t."""

    def moved(by: sympy.Expr) -> sympy.Expr:
        return rest._tail(t - by) if role == "sf" else rest._value("pdf", t - by)

    def once_past(value: sympy.Expr, then: sympy.Expr) -> sympy.Expr:
        return sympy.Piecewise((0, t < value), (then, True))

    total = one._tail(t) if role == "sf" else sympy.S.Zero
    if one._is_count and not one._is_atomic:
        j = sympy.Symbol(letter, integer=True, nonnegative=True)
        return total + sympy.Sum(one._value("pmf", j) * moved(j), (j, 0, sympy.floor(t)))
    total += sympy.Add(*(p * once_past(v, moved(v)) for v, p in one._atoms().items()))
    if one._is_atomic:
        return total
    u = sympy.Symbol(letter, nonnegative=True)
    lumps = listed_atoms(rest).items() if role == "pdf" else ()
    total += sympy.Add(*(p * once_past(v, one._value("pdf", t - v)) for v, p in lumps))
    return total + sympy.Integral(one._value("pdf", u) * moved(u), (u, 0, t))


def _one_after_another(first: Phases, second: Phases) -> Phases:
    generator = sympy.diag(first.generator, second.generator)
    size = len(first.initial)
    generator[:size, size:] = sympy.Matrix(first.exits) * sympy.Matrix([second.initial])
    skipped = (1 - sympy.Add(*first.initial)).expand()
    initial = (*first.initial, *(skipped * p for p in second.initial))
    return Phases(initial, generator.as_immutable())


class Scaled(Combined):
    """Made by ``c * X``."""

    def __init__(self, law: Distribution, factor: sympy.Expr) -> None:
        self._factor, self._parameters = factor, (law, factor)
        self._made_of([law], positive(factor, "the factor"))
        self._is_count = law._is_count and bool(factor.is_integer)

    @property
    def _subject(self) -> str:
        return f"{text(self._factor)} times ({self._parts[0]._subject})"

    @property
    def _is_discrete(self) -> bool:
        return self._parts[0]._is_discrete

    def _changed(self, role: str, x: sympy.Symbol, inner: sympy.Expr, outer: Any = 1) -> Formula:
        def rule(page: Derivation) -> sympy.Expr:
            own = self._parts[0]._variable(role)
            own = sympy.Symbol(x.name, **own.assumptions0)
            argument = sympy.floor(inner) if own.is_integer else inner
            return outer * self._recall(page, 0, role, own).subs(own, argument)

        return self._by_rule(role, x, rule, "Change the scale.")

    def _lst(self, s: sympy.Symbol) -> Formula:
        return self._changed("lst", s, self._factor * s)

    def _pgf(self, z: sympy.Symbol) -> Formula:
        return self._changed("pgf", z, z**self._factor)

    def _pdf(self, t: sympy.Symbol) -> Formula:
        return self._changed("pdf", t, t / self._factor, 1 / self._factor)

    def _cdf(self, t: sympy.Symbol) -> Formula:
        return self._changed("cdf", t, t / self._factor)

    def _sf(self, t: sympy.Symbol) -> Formula:
        return self._changed("sf", t, t / self._factor)

    def _pmf(self, n: sympy.Symbol) -> Formula:
        if not self._parts[0]._is_count:
            return super()._pmf(n)
        whole = sympy.Eq(sympy.floor(n / self._factor), n / self._factor)
        return self._changed("pmf", n, n / self._factor, sympy.Piecewise((1, whole), (0, True)))

    def _quantile(self, p: sympy.Symbol) -> Formula:
        return self._changed("quantile", p, p, self._factor)

    def _moment(self, k: sympy.Expr) -> Formula:
        def rule(page: Derivation) -> sympy.Expr:
            return self._factor**k * self._recall(page, 0, "moment", k)

        return self._infinite_moment(k, k) or self._by_rule("moment", k, rule, "Change the scale.")

    def _atoms(self) -> Atoms:
        return {self._factor * value: p for value, p in self._parts[0]._atoms().items()}

    def _phases(self) -> Phases | None:
        chain = phase_type(self._parts[0])
        return chain and Phases(chain.initial, chain.generator / self._factor)

"""Sums of independent variables, and multiples of one."""

import math
from functools import reduce
from typing import Any

import sympy

from qsym.algebra.conditions import positive
from qsym.algebra.exact import exact
from qsym.algebra.rational import is_rational_in
from qsym.algebra.text import text
from qsym.distributions.base import Atoms, Distribution, has_bound_cases
from qsym.distributions.combined import Cite, Combined, gathered, recall
from qsym.distributions.continuous import Normal
from qsym.distributions.discrete import Deterministic, Discrete
from qsym.distributions.phases import Phases
from qsym.distributions.structure import constant_value, is_unknown, phase_type
from qsym.errors import ModelError, TooLarge
from qsym.formula import Formula, value_of

MAX_ATOMS = 10_000
_LONG_STEP = 50


def total(first: Distribution, second: Any) -> Distribution:
    if isinstance(second, Distribution):
        known = _of_one_family(first, second)
        if known is None:
            return Sum(first, second)
        return known._restated(first._conditions, second._conditions)
    shift = exact(second, "what is added to a distribution")
    if isinstance(first, Normal):
        return _moved(first, shift)._restated(first._conditions)
    return first if shift == 0 else total(first, Deterministic(shift))


def _of_one_family(first: Distribution, second: Distribution) -> Distribution | None:
    """The sum of two normal or two finite distributions, which is again of that family."""
    if isinstance(first, Normal) and isinstance(second, Normal):
        (a, u), (b, v) = first._parameters, second._parameters
        return Normal(a + b, sympy.sqrt(u**2 + v**2))
    for normal, other in ((first, second), (second, first)):
        if isinstance(normal, Normal) and (value := constant_value(other)) is not None:
            return _moved(normal, value)
    if first._is_atomic and second._is_atomic:
        return _finite(convolved(first._atoms(), second._atoms()))
    return None


def _moved(dist: Normal, shift: sympy.Expr) -> Normal:
    mean, deviation = dist._parameters
    return Normal(mean + shift, deviation)


def scaled(dist: Distribution, factor: Any) -> Distribution:
    if isinstance(factor, Distribution):
        raise ModelError("A distribution can be multiplied only by a number or a symbol.")
    factor = exact(factor, "the factor")
    conditions = positive(factor, "the factor")
    if isinstance(dist, Normal):
        result: Distribution = Normal(*(factor * x for x in dist._parameters))
    elif dist._is_atomic:
        result = _finite({factor * value: p for value, p in dist._atoms().items()})
    else:
        return dist if factor == 1 else Scaled(dist, factor)
    return result._restated(dist._conditions, conditions)


def _finite(atoms: Atoms) -> Distribution:
    return Deterministic(*atoms) if len(atoms) == 1 else Discrete(atoms)


def convolved(left: Atoms, right: Atoms) -> Atoms:
    """The atoms of the sum of two independent variables."""
    if len(left) * len(right) > MAX_ATOMS:
        raise TooLarge(f"The sum has more than {MAX_ATOMS:,} pairs of values.")
    return gathered((a + b, p * q) for a, p in left.items() for b, q in right.items())


class Sum(Combined):
    """Made by ``X + Y``."""

    def __init__(self, *terms: Distribution) -> None:
        parts = (x for term in terms for x in (term._parts if isinstance(term, Sum) else [term]))
        self._made_of(parts, *(term._conditions for term in terms))
        self._parameters = self._parts
        self._is_count = all(part._is_count for part in self._parts)

    @property
    def _subject(self) -> str:
        shown = " + ".join(part._subject for part in self._parts)
        return shown if len(shown) <= 160 else f"a sum of {len(self._parts)} distributions"

    def _product(self, role: str, x: sympy.Symbol) -> Formula:
        def rule(part: Cite) -> sympy.Expr:
            firsts = [self._parts.index(term) for term in self._parts]
            names = {i: part(role, x, i) for i in dict.fromkeys(firsts)}
            return sympy.Mul(*(names[i] for i in firsts))

        return self._by_rule(role, x, rule, "The transforms of independent terms multiply.")

    def _short(self, value: sympy.Expr, role: str, x: sympy.Expr) -> sympy.Expr:
        if role in ("lst", "pgf"):
            return sympy.powsimp(value, combine="exp")
        if role in ("sf", "pdf") and value.has(sympy.Integral, sympy.Sum):
            return value
        return super()._short(value, role, x)

    def _lst(self, s: sympy.Symbol) -> Formula:
        return self._product("lst", s)

    def _pgf(self, z: sympy.Symbol) -> Formula:
        return self._product("pgf", z)

    def _split(self) -> tuple[Distribution, Distribution] | None:
        """A term to condition on, and the sum of the others; None if inversion does better.

        The counts are taken together, since one sum cannot stand inside another.
        """
        s = self._variable("lst")
        transform = self._value("lst", s)
        listed = [i for i, part in enumerate(self._parts) if part._is_atomic]
        if self._is_count and not (listed and any(map(_has_long_steps, self._parts))):
            return None
        if self._is_signed or is_rational_in(transform, s):
            return None
        counted = [i for i, part in enumerate(self._parts) if part._is_count]
        opaque = transform.has(sympy.Integral) or is_unknown(self)
        smooth = [i for i, part in enumerate(self._parts) if opaque and not part._is_discrete]
        if not (chosen := listed[:1] or counted or smooth[:1]):
            return None
        others = (part for i, part in enumerate(self._parts) if i not in chosen)
        return reduce(total, (self._parts[i] for i in chosen)), reduce(total, others)

    def _convolution(self, role: str, t: sympy.Symbol) -> Formula | None:
        """The tail, density or pmf as a convolution; None if inverting the transform is better."""
        if not (split := self._split()):
            return None
        one, rest = split
        if role == "pdf" and rest._is_discrete:
            return None
        inner = value_of(rest._form(role))
        if not one._is_atomic and has_bound_cases(inner, rest._variable(role)):
            return None
        weights = value_of(one._form("pmf" if one._is_discrete else "pdf"))
        bound = sympy.Tuple(t, inner, weights).atoms(sympy.Symbol)
        derivation = self._begin(role)
        u = derivation.symbol("j i l" if one._is_count else "u v w", bound)
        first, second = self._label_for(one, "X_1"), self._label_for(rest, "X_2")

        moved = recall(derivation, rest, second, role, t)
        rule = recall(derivation, one, first, "sf", t) if role == "sf" else sympy.S.Zero
        if one._is_infinite_discrete:
            j = sympy.Symbol(u.name, integer=True, nonnegative=True)
            weighted = recall(derivation, one, first, "pmf", j) * moved.subs(t, t - j)
            rule += sympy.Sum(weighted, (j, 0, sympy.floor(t)))
        else:
            rule += _past_atoms(one, moved, t)
        if not one._is_discrete:
            x = sympy.Symbol(u.name, nonnegative=True)
            density = recall(derivation, one, first, "pdf", t)
            rule += sympy.Integral(density.subs(t, x) * moved.subs(t, t - x), (x, 0, t))
            rule += _past_atoms(rest, density, t) if role == "pdf" else 0
        return self._from_parts(derivation, role, t, rule, f"Condition on the value of ${first}$.")

    def _states(self, role: str) -> bool:
        return role in ("lst", "moment") or role == "pgf" and self._is_count

    def _sf(self, t: sympy.Symbol) -> Formula:
        return self._convolution("sf", t) or super()._sf(t)

    def _pdf(self, t: sympy.Symbol) -> Formula:
        return self._convolution("pdf", t) or super()._pdf(t)

    def _pmf(self, n: sympy.Symbol) -> Formula:
        return (self._convolution("pmf", n) if self._is_count else None) or super()._pmf(n)

    def _moment(self, k: sympy.Expr) -> Formula:
        if not k.is_Integer:
            return self._infinite_moment(k, k) or super()._moment(k)

        def rule(part: Cite) -> sympy.Expr:
            moments = [sympy.S.One] + [sympy.S.Zero] * k
            for i in range(len(self._parts)):
                own = [part("moment", j, i) for j in range(k + 1)]
                moments = [
                    sympy.Add(*(math.comb(m, j) * moments[j] * own[m - j] for j in range(m + 1)))
                    for m in range(k + 1)
                ]
            return moments[k]

        reason = (
            "The mean of a sum is the sum of the means."
            if k == 1
            else "Expand the power; the expectations factorise, since the terms are independent."
        )
        return self._infinite_moment(k, k) or self._by_rule("moment", k, rule, reason)

    def _atoms(self) -> Atoms:
        if self._is_count or any(not x._is_discrete and not x._atoms() for x in self._parts):
            return {}
        return reduce(convolved, (part._listed_atoms() for part in self._parts))

    def _phases(self) -> Phases | None:
        return reduce(_concatenated, chains) if (chains := self._chains()) else None

    def _end(self, upper: bool) -> sympy.Expr | None:
        return self._end_by(upper, sympy.Add)


def _has_long_steps(count: Distribution) -> bool:
    """Whether a power series would spend most of its terms between the values of this count."""
    if count._is_atomic:
        return any(not value.is_number or value > _LONG_STEP for value in count._atoms())
    return isinstance(count, Scaled)


def _past_atoms(dist: Distribution, function: sympy.Expr, t: sympy.Symbol) -> sympy.Expr:
    """The sum of p·function(t − v) over the atoms v ≤ t, where p is the probability of v."""
    atoms = dist._listed_atoms().items()
    terms = (p * sympy.Piecewise((0, t < v), (function.subs(t, t - v), True)) for v, p in atoms)
    return sympy.Add(*terms)


def _concatenated(first: Phases, second: Phases) -> Phases:
    generator = sympy.diag(first.generator, second.generator)
    size = len(first.initial)
    generator[:size, size:] = sympy.Matrix(first.exits) * sympy.Matrix([second.initial])
    skipped = (1 - sympy.Add(*first.initial)).expand()
    initial = (*first.initial, *(skipped * p for p in second.initial))
    return Phases(initial, generator.as_immutable())


class Scaled(Combined):
    """Made by ``c * X``."""

    def __init__(self, dist: Distribution, factor: sympy.Expr) -> None:
        self._factor, self._parameters = factor, (dist, factor)
        self._made_of([dist], positive(factor, "the factor"))
        self._is_count = dist._is_count and bool(factor.is_integer)

    @property
    def _subject(self) -> str:
        return f"{text(self._factor)} times ({self._parts[0]._subject})"

    def _as_count(self) -> tuple[sympy.Expr, Distribution] | None:
        inner = self._parts[0]._as_count()
        return (self._factor * inner[0], inner[1]) if inner else super()._as_count()

    def _changed(self, role: str, x: sympy.Symbol, inner: sympy.Expr, outer: Any = 1) -> Formula:
        def rule(part: Cite) -> sympy.Expr:
            own = self._parts[0]._variable(role)
            own = sympy.Symbol(x.name, **own.assumptions0)
            argument = sympy.floor(inner) if own.is_integer else inner
            return outer * part(role, own).subs(own, argument)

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
        def rule(part: Cite) -> sympy.Expr:
            return self._factor**k * part("moment", k)

        return self._infinite_moment(k, k) or self._by_rule("moment", k, rule, "Change the scale.")

    def _atoms(self) -> Atoms:
        atoms = {} if self._is_count else self._parts[0]._listed_atoms()
        return {self._factor * value: p for value, p in atoms.items()}

    def _end(self, upper: bool) -> sympy.Expr | None:
        return self._end_by(upper, lambda end: end if end.is_infinite else self._factor * end)

    def _phases(self) -> Phases | None:
        chain = phase_type(self._parts[0])
        return chain and Phases(chain.initial, chain.generator / self._factor)

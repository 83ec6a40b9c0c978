"""The minimum of independent variables, and truncated distributions."""

from functools import reduce
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import positive, relations
from qsym.algebra.exact import exact
from qsym.algebra.integrals import integrate
from qsym.algebra.inversion import InverseLaplace
from qsym.algebra.roots import RootResidues
from qsym.algebra.staircase import Staircase
from qsym.algebra.text import text
from qsym.distributions import inputs
from qsym.distributions.base import Atoms, Distribution
from qsym.distributions.combined import Cite, Combined, gathered
from qsym.distributions.discrete import Deterministic, Discrete
from qsym.distributions.obligations import Integrates
from qsym.distributions.phases import Phases, transform_of_phases
from qsym.distributions.structure import phase_type
from qsym.distributions.sums import Scaled
from qsym.distributions.tails import long_table
from qsym.errors import ModelError
from qsym.formula import Formula, value_of
from qsym.formula.calls import constructed

MAX_LISTED = 2_000
"""A count that is cut off below this becomes a list of values."""


def truncation(dist: Distribution, u: Any, conditional: bool) -> Distribution:
    u = exact(u, "the point of truncation")
    if u is sympy.oo:
        return dist
    positive(u, "the point of truncation")
    if isinstance(dist, Scaled) and dist._is_infinite_discrete and not dist._is_count:
        inner = truncation(dist._parts[0], u / dist._factor, conditional)
        return (dist._factor * inner)._restated(dist._conditions)
    if dist._is_infinite_count and u.is_number and u < MAX_LISTED:
        masses = {n: value_of(dist.pmf(n)) for n in range(sympy.floor(u) + 1)}
        listed = _LumpedCount({**masses, sympy.floor(u) + 1: dist._tail(u)}, dist)
        return truncation(listed, u, conditional)
    if u.is_number and long_table(dist):
        kept = [
            (v if v <= u else u, p) for v, p in dist._atoms().items() if v <= u or not conditional
        ]
        if total := sum(p for _, p in kept):
            return Discrete(gathered((v, p / total) for v, p in kept))._restated(dist._conditions)
    return Conditional(dist, u) if conditional else Minimum(dist, Deterministic(u))


class _LumpedCount(Discrete):
    """A count whose values beyond some point are lumped into one."""

    def __init__(self, masses: Atoms, whole: Distribution) -> None:
        self._masses = {sympy.S(n): p for n, p in masses.items() if p != 0}
        self._parameters, self._conditions = (whole, len(masses)), whole._conditions
        self._is_count = True

    @property
    def _subject(self) -> str:
        return self._parameters[0]._subject


@constructed
class Minimum(Combined):
    """The minimum of independent variables with the distributions `laws`."""

    def __init__(self, *laws: Any) -> None:
        as_list = len(laws) == 1 and isinstance(laws[0], list | tuple)
        self._parameters = inputs.distributions(laws[0] if as_list else laws)
        self._made_of(self._parameters)
        inputs.refuse_signed("A minimum", *self._parts)
        self._is_count = all(part._is_count for part in self._parts)
        self._is_atomic = all(part._is_atomic for part in self._parts)
        for part in () if self._is_count else self._parts:
            part._listed_atoms()  # This refuses a part with infinitely many atoms.

    def _sf(self, t: sympy.Symbol) -> Formula:
        def rule(part: Cite) -> sympy.Expr:
            return sympy.Mul(*(part("sf", t, i) for i in range(len(self._parts))))

        reason = f"The minimum exceeds ${t}$ when each of the variables does."
        return self._by_rule("sf", t, rule, reason)

    def _lst(self, s: sympy.Symbol) -> Formula:
        rooted = self._value("sf", self._variable("sf")).has(RootResidues)
        if rooted and (chain := self._phases()):
            return transform_of_phases(self, chain, s)
        return super()._lst(s)

    def _moment(self, k: sympy.Expr) -> Formula:
        t = self._variable("sf")
        opaque = (AppliedUndef, InverseLaplace, Staircase, sympy.Integral)
        if self._is_discrete or self._value("sf", t).has(*opaque):
            return super()._moment(k)
        derivation = self._begin("moment", k)
        derivation.assume(positive(k, "the order of a moment"))
        weighted = k * t ** (k - 1) * self._cite_inside(derivation, "sf")
        area = sympy.Integral(weighted, (t, 0, sympy.oo))
        reason = "A moment is an integral of the tail."
        step = derivation.premise(self._name("moment", k), area, reason)
        value = integrate(
            derivation.resolve(weighted), t, 0, sympy.oo, relations(derivation.conditions)
        )
        derivation.derive(step.lhs, derivation.tidy(value), "Integrate.", Integrates())
        return derivation.result()

    def _states(self, role: str) -> bool:
        return role == "sf" or role == "lst" and phase_type(self) is not None

    def _atoms(self) -> Atoms:
        if self._is_infinite_count:
            return {}
        found = []
        for i, part in enumerate(self._parts):
            for value, p in part._atoms().items():
                others = (
                    self._outlasts(j, value, j > i) for j in range(len(self._parts)) if j != i
                )
                found.append((value, p * sympy.Mul(*others)))
        return gathered(found)

    def _outlasts(self, i: int, value: sympy.Expr, ties: bool) -> sympy.Expr:
        """P(X_i > value), or with `ties` P(X_i ≥ value)."""
        part = self._parts[i]
        close = ((v, p) for v, p in part._atoms().items() if ties and not (v - value).is_nonzero)
        equal = (sympy.Piecewise((p, sympy.Eq(v, value)), (0, True)) for v, p in close)
        return self._short(part._tail(value) + sympy.Add(*equal), "atom", value)

    def _phases(self) -> Phases | None:
        return reduce(_kronecker_sum, chains) if (chains := self._chains()) else None

    def _end(self, upper: bool) -> sympy.Expr | None:
        return self._end_by(upper, sympy.Min)


def _kronecker_sum(a: Phases, b: Phases) -> Phases:
    left = sympy.kronecker_product(a.generator, sympy.eye(len(b.initial)))
    right = sympy.kronecker_product(sympy.eye(len(a.initial)), b.generator)
    return Phases(tuple(p * q for p in a.initial for q in b.initial), (left + right).as_immutable())


class Conditional(Combined):
    """Made by ``X.truncated(u, conditional=True)``."""

    def __init__(self, dist: Distribution, u: sympy.Expr) -> None:
        self._limit, self._parameters = u, (dist, u)
        self._made_of([dist], positive(u, "the point of truncation"))
        inputs.refuse_signed("Truncation", *self._parts)
        self._is_count, self._is_atomic = dist._is_count, dist._is_atomic
        self._kept = self._short(1 - dist._tail(u), "atom", u)
        if self._kept == 0:
            raise ModelError(
                f"{dist._subject} is never at most {text(u)}. Truncate it at a larger value."
            )

    @property
    def _subject(self) -> str:
        return f"{self._parts[0]._subject} given that it is at most {text(self._limit)}"

    def _end(self, upper: bool) -> sympy.Expr | None:
        return super()._end(upper) if upper else self._parts[0]._end(upper)

    def _restricted(self, role: str, x: sympy.Symbol, beyond: int) -> Formula:
        def rule(part: Cite) -> sympy.Expr:
            inside = x <= self._limit if role == "pmf" else x < self._limit
            return sympy.Piecewise((part(role, x) / self._kept, inside), (beyond, True))

        return self._by_rule(role, x, rule, "Divide by the probability of the condition.")

    def _cdf(self, t: sympy.Symbol) -> Formula:
        return self._restricted("cdf", t, 1)

    def _pdf(self, t: sympy.Symbol) -> Formula:
        return self._restricted("pdf", t, 0)

    def _pmf(self, n: sympy.Symbol) -> Formula:
        return self._restricted("pmf", n, 0) if n.is_integer else super()._pmf(n)

    def _atoms(self) -> Atoms:
        atoms = self._parts[0]._atoms().items()
        kept = ((v, sympy.Piecewise((p, v <= self._limit), (0, True))) for v, p in atoms)
        return gathered((v, self._short(p / self._kept, "atom", v)) for v, p in kept)

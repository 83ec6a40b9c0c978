"""The base class of distributions that are made from others, and the mixture."""

from collections.abc import Callable, Iterable
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, labels_taken, merge
from qsym.algebra.letters import free_name
from qsym.algebra.piecewise import joined, pieces
from qsym.algebra.tidy import tidy
from qsym.distributions import inputs
from qsym.distributions.base import Atoms, Distribution
from qsym.distributions.phases import Phases
from qsym.distributions.structure import phase_type
from qsym.errors import NoClosedForm
from qsym.formula import Derivation, Formula, conditions_of, renamed, value_of
from qsym.formula.calls import constructed

Cite = Callable[..., sympy.Expr]


class Combined(Distribution):
    """A distribution made from `_parts`, which its derivations call X, or X_1, X_2, ..."""

    _label = "Y"

    def _made_of(self, parts: Iterable[Distribution], *more: Conditions) -> None:
        self._parts = tuple(parts)
        self._conditions = merge(*(part._conditions for part in self._parts), *more)
        self._is_signed = any(part._is_signed for part in self._parts)
        self._label = free_name([self._label, *"YZVU"], labels_taken(self._conditions))

    @property
    def _is_discrete(self) -> bool:
        return all(part._is_discrete for part in self._parts)

    def _label_for(self, part: Distribution, wanted: str) -> str:
        """What its derivations call a part. A `General` distribution keeps its own name."""
        taken = (*labels_taken(self._conditions), self._label)
        plain = wanted.replace("{", "").replace("}", "")
        primes = free_name([plain], taken).removeprefix(plain)
        return part._label if part._unknown else wanted + primes

    def _by_rule(self, role: str, x: Any, rule: Callable[[Cite], Any], reason: str) -> Formula:
        """Derive a result by a rule that expresses it in results of the parts.

        The rule gets a function `part`: ``part("sf", t, i)`` recalls the tail of part i.
        """
        derivation = self._begin(role, x)

        def part(role: str, x: Any, i: int = 0) -> sympy.Expr:
            wanted = "X" if len(self._parts) == 1 else f"X_{{{i + 1}}}"
            label = self._label_for(self._parts[i], wanted)
            return recall(derivation, self._parts[i], label, role, sympy.S(x))

        return self._from_parts(derivation, role, x, rule(part), reason)

    def _from_parts(
        self, derivation: Derivation, role: str, x: Any, rule: sympy.Expr, reason: str
    ) -> Formula:
        """State the rule, and substitute the results of the parts that it names."""
        derivation.premise(self._name(role, x), rule, reason)
        value = derivation.resolve(rule)
        value = value if value == rule else self._short(value, role, x)
        return derivation.conclude("Substitute the results above.", value)

    def _short(self, value: sympy.Expr, role: str, x: sympy.Expr) -> sympy.Expr:
        region = self._region
        if role in ("sf", "cdf", "pdf") and not x.is_integer and not self._is_signed:
            try:
                value = joined(
                    pieces(value, x, sympy.S.Zero, sympy.oo, region), x, sympy.S.Zero, region
                )
            except NoClosedForm:
                return value
            value = sympy.powsimp(value, combine="exp")
        return min(tidy(value, region), value, key=sympy.count_ops)

    def _end_by(self, upper: bool, combine: Callable[..., sympy.Expr]) -> sympy.Expr | None:
        """An end of the support from those of the parts, or else read off the tail."""
        ends = [part._end(upper) for part in self._parts]
        return super()._end(upper) if None in ends else combine(*ends)

    def _chains(self) -> list[Phases] | None:
        """The phase-type representations of the parts, if each of them has one."""
        chains = [chain for part in self._parts if (chain := phase_type(part))]
        return chains if len(chains) == len(self._parts) else None

    def _infinite_moment(self, k: sympy.Expr, order: sympy.Expr) -> Formula | None:
        if any(value_of(part.moment(order)) is sympy.oo for part in self._parts):
            return self._define("moment", k, sympy.oo, "It depends on a moment that is infinite.")
        return None


def recall(
    derivation: Derivation, dist: Distribution, label: str, role: str, x: sympy.Expr
) -> sympy.Expr:
    """Recall a result at a variable, or a moment of some order, and return its name."""
    if role == "moment":
        if x == 0:
            return sympy.S.One
        formula = dist.moment(x)
    elif role in ("sf", "cdf") and dist._variable(role).is_integer and not x.is_integer:
        formula = dist._cumulative(role, x)
    else:
        formula = renamed(dist._form(role), dist._variable(role), x)
    if dist._unknown:
        derivation.assume(conditions_of(formula))
        return value_of(formula)
    return derivation.recall(formula, called=dist._name(role, x, label))


def gathered(pairs: Iterable[tuple[sympy.Expr, sympy.Expr]]) -> Atoms:
    """Atoms, with the probabilities of equal values added."""
    atoms: Atoms = {}
    for value, p in pairs:
        atoms[value] = atoms.get(value, 0) + p
    return {value: tidy(p) for value, p in atoms.items() if tidy(p) != 0}


@constructed
class Mixture(Combined):
    """One of the distributions in `laws`, chosen with these `probabilities`."""

    def __init__(self, probabilities: Any, laws: Any) -> None:
        weights, conditions = inputs.weights(probabilities)
        parts = inputs.distributions(laws)
        inputs.same_length(weights, parts, "probabilities", "distributions")
        self._parameters = (weights, parts)
        self._weights = tuple(p for p in weights if p != 0)
        self._made_of((x for p, x in zip(weights, parts, strict=True) if p != 0), conditions)
        self._is_count = all(part._is_count for part in self._parts)
        self._is_atomic = all(part._is_atomic for part in self._parts)

    def _mixed(self, role: str, x: sympy.Expr) -> Formula:
        def share(part: Cite, i: int) -> sympy.Expr:
            if role == "pdf" and self._parts[i]._is_discrete:
                return sympy.S.Zero
            if self._is_signed and not self._parts[i]._is_signed and role in ("pdf", "cdf", "sf"):
                t = sympy.Symbol(x.name, nonnegative=True)
                inside = part(role, t, i).subs(t, x)
                return sympy.Piecewise((int(role == "sf"), x < 0), (inside, True))
            return part(role, x, i)

        def rule(part: Cite) -> sympy.Expr:
            return sympy.Add(*(p * share(part, i) for i, p in enumerate(self._weights)))

        return self._by_rule(role, x, rule, "Condition on which of the distributions is chosen.")

    def _lst(self, s: sympy.Symbol) -> Formula:
        return self._mixed("lst", s)

    def _pgf(self, z: sympy.Symbol) -> Formula:
        return self._mixed("pgf", z)

    def _pdf(self, t: sympy.Symbol) -> Formula:
        return self._mixed("pdf", t)

    def _pmf(self, n: sympy.Symbol) -> Formula:
        return self._mixed("pmf", n) if n.is_integer else super()._pmf(n)

    def _cdf(self, t: sympy.Symbol) -> Formula:
        return self._mixed("cdf", t)

    def _sf(self, t: sympy.Symbol) -> Formula:
        return self._mixed("sf", t)

    def _moment(self, k: sympy.Expr) -> Formula:
        return self._infinite_moment(k, k) or self._mixed("moment", k)

    def _atoms(self) -> Atoms:
        pairs = zip(self._weights, self._parts, strict=True)
        if self._is_infinite_count:
            return {}
        return gathered((v, p * q) for p, part in pairs for v, q in part._listed_atoms().items())

    def _end(self, upper: bool) -> sympy.Expr | None:
        def outermost(*ends: sympy.Expr) -> sympy.Expr:
            """A part whose probability turns out to be 0 does not count."""
            ignored = sympy.S.Zero if upper else sympy.oo
            kept = (
                sympy.Piecewise((ignored, sympy.Eq(p, 0)), (end, True))
                for p, end in zip(self._weights, ends, strict=True)
            )
            return (sympy.Max if upper else sympy.Min)(*kept)

        return self._end_by(upper, outermost)

    def _phases(self) -> Phases | None:
        if not (chains := self._chains()):
            return None
        pairs = zip(self._weights, chains, strict=True)
        initial = tuple(p * q for p, chain in pairs for q in chain.initial)
        return Phases(initial, sympy.diag(*(chain.generator for chain in chains)).as_immutable())

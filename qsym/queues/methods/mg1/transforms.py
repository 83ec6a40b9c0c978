"""Derive with a generic transform S*(s), and substitute the actual distribution last.

The steps are then those of the textbook, in S*(s) and E[S²], whatever the service distribution is.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import sympy

from qsym.algebra.conditions import Condition, labels_taken, refuse_shared_labels
from qsym.algebra.distribution_names import quantity_function
from qsym.algebra.expressions import size
from qsym.algebra.letters import free_name
from qsym.algebra.moments import series_from_moments
from qsym.algebra.special import Special
from qsym.algebra.unknowns import UnknownDistribution, moment_of
from qsym.distributions import Distribution, conditions_on, symbols_used, unknown_of
from qsym.formula import RIGHT, Derivation, Equal, Formula, kept_names, reserve, value_of
from qsym.queues.methods.mg1.mean_values import symbolic_names, tidy_terms

_ORDINALS = {1: "mean", 2: "second moment", 3: "third moment"}


def transform_of(label: str) -> Any:
    return quantity_function("lst", label)


def pgf_of(label: str) -> Any:
    return quantity_function("pgf", label)


@dataclass
class GenericDistribution:
    """The letter that stands for a distribution. Calling it gives S*(x), or G_X(x) for a count."""

    actual: Distribution
    label: str
    function: Any
    counts: bool
    what: str
    mean: sympy.Expr
    """The mean as the steps write it, such as ρ/λ."""

    def __call__(self, x: Any) -> sympy.Expr:
        return self.function(x)

    def moment(self, k: int) -> sympy.Expr:
        return UnknownDistribution(self.label).moment(k)

    def polynomial(self, x: sympy.Symbol, order: int) -> sympy.Expr:
        """The Taylor polynomial of the transform, in terms of the moments."""
        moments = [sympy.S.One, self.mean, *map(self.moment, range(2, order + 1))]
        return series_from_moments(moments, x, counts=self.counts)


class TransformDerivation(Derivation):
    """A derivation in `generic` distributions, which ends with `substitute_distributions`."""

    def __init__(
        self, title: str, conditions: Iterable[Condition], distributions: Iterable[Distribution]
    ) -> None:
        super().__init__(title, tuple(conditions))
        self.generics: list[GenericDistribution] = []
        reserve(self, symbols_used(*distributions))

    def label(self, *wanted: str) -> str:
        """The first of these labels that no other random variable has, or else one with primes."""
        return free_name(wanted, labels_taken(self.conditions), [x.label for x in self.generics])

    def generic(
        self, label: str, actual: Distribution, what: str, counts: bool = False
    ) -> GenericDistribution:
        """Let a letter stand for a distribution. `what` completes "The mean of ...".

        A `General` distribution keeps its own name. Any other gets a new one, even if it is made
        from a `General` one, because S/2 is not S.
        """
        self.assume(c for c in conditions_on(actual) if c.vacuous)
        unknown = unknown_of(actual) or UnknownDistribution(self.label(label))
        refuse_shared_labels(self.conditions, [unknown.label])
        function = unknown.function("pgf" if counts else "lst")
        mean = UnknownDistribution(unknown.label).moment(1)
        generic = GenericDistribution(actual, unknown.label, function, counts, what, mean)
        self.generics.append(generic)
        return generic

    def substitute_distributions(self, termwise: bool = False) -> Formula:
        """Substitute the actual distributions into the last step, and return the result.

        With `termwise`, its terms stay apart. Otherwise they get a common denominator.
        """
        last = self.steps[-1]
        before, general = len(self.steps), self.resolve(last.rhs, kept_names(self))
        if self.recall_distributions(general):
            reason = "One of these moments is infinite."
            self.derive(last.lhs, sympy.oo, reason, Equal(RIGHT, general))
            return self.result()
        recalled, value = len(self.steps) - before, self.resolve(general, symbolic_names(self))
        if recalled or value != general:
            has_moments = any(x.name.startswith("E[") for x in value.free_symbols)
            value = tidy_terms(self, value) if termwise or has_moments else _shortest(self, value)
        if value != last.rhs:
            reason = "Substitute this." if recalled == 1 else "Substitute the values."
            self.derive(last.lhs, value, reason, Equal(RIGHT, general))
        return self.result()

    def recall_distributions(self, expr: sympy.Expr) -> bool:
        """State the transforms and moments in the expression. Return whether one is infinite."""
        infinite = False
        for generic in self.generics:
            self._recall_transform(generic, self.resolve(expr))
            infinite |= self._recall_moments(generic, self.resolve(expr))
        return infinite

    def _recall_transform(self, generic: GenericDistribution, expr: sympy.Expr) -> None:
        if expr.has(generic.function):
            x = self.symbol("z" if generic.counts else "s")
            own = generic.actual.pgf(x) if generic.counts else generic.actual.lst(x)
            if value_of(own) != generic(x):
                kind = "generating function" if generic.counts else "transform"
                self.recall(own, f"The {kind} of {generic.what}.", called=generic(x))

    def _recall_moments(self, generic: GenericDistribution, expr: sympy.Expr) -> bool:
        """Stop at the first infinite moment, and return whether there is one."""
        found = filter(None, map(moment_of, expr.free_symbols))
        for k in sorted(k for of, k in found if of.label == generic.label):
            own = generic.actual.moment(k)
            if value_of(own) != generic.moment(k):
                which = _ORDINALS.get(k, f"moment of order {k}")
                self.recall(own, f"The {which} of {generic.what}.", called=generic.moment(k))
            if value_of(own) is sympy.oo:
                return True
        return False


def _shortest(d: Derivation, value: sympy.Expr) -> sympy.Expr:
    """The tidy form, with λ/μ written as ρ where that makes it shorter."""
    best = d.tidy(value)
    if best.has(Special):
        return best
    for load in (x for x in symbolic_names(d) if x.is_Symbol and x.name.startswith("rho")):
        for x in sorted(d.resolve(load).free_symbols & best.free_symbols, key=str):
            rest = d.resolve(load) / x
            if not rest.has(x) and not x.name.startswith("E["):
                other = d.tidy(best.xreplace({x: load / rest}))
                best = min(best, other, key=lambda form: (len(form.free_symbols), size(form)))
    return best

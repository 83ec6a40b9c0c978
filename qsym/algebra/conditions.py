"""Conditions that a result carries, and the checks of a model's input that produce them.

A check that is violated raises at once. Otherwise it returns the conditions that remain to be
enforced when the symbols get values.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.names import name_text
from qsym.algebra.precise import SIGNS
from qsym.algebra.rational import fraction
from qsym.algebra.region import decide, sign
from qsym.algebra.text import number_text, text
from qsym.algebra.unknowns import Declaration, labels_in, unknown_distribution_of
from qsym.errors import ModelError, UnstableError, opening


@dataclass(frozen=True)
class Condition:
    """An inequality or an equation, what it is needed for, and whether it is about stability."""

    relation: sympy.Basic
    purpose: str = ""
    stability: bool = False
    wording: str = ""
    """The condition as it was first stated, before values were substituted into it."""
    vacuous: bool = False
    """It demands nothing, and only records that a symbol or a label belongs to the model."""

    def __reduce__(self) -> tuple[Any, ...]:
        """SymPy would evaluate the relation on unpickling, and turn x = x into True."""
        relation = self.relation
        sides = (*relation.args, relation.rel_op) if relation.is_Relational else (relation,)
        return _restored, (sides, self.purpose, self.stability, self.wording, self.vacuous)

    @property
    def free_symbols(self) -> set[sympy.Symbol]:
        return set(self.relation.free_symbols)

    def violation(self, values: Mapping[sympy.Symbol, object] | None = None) -> ModelError:
        """The error to raise at a point outside the condition."""
        own = {x: v for x, v in (values or {}).items() if x in self.relation.free_symbols}
        listed = [f"{x} = {number_text(own[x])}" for x in sorted(own, key=str)]
        found = " and ".join(filter(None, [", ".join(listed[:-1]), *listed[-1:]]))
        if self.stability and not self.relation.free_symbols and self.relation.args[1:] == (1,):
            found = f"the load is {number_text(self.relation.lhs)}"
        elif self.wording:
            found += (", so " if found else "") + f"{text(self.relation)} fails"
        found = f", but {found}" if found else ", which is impossible here"
        needed = self.wording or text(self.relation)
        if self.stability:
            return UnstableError(
                f"There is no steady state{' ' + self.purpose if self.purpose else ''}: "
                f"it needs {needed}{found}. Lower the load or add capacity."
            )
        return ModelError(f"{needed} must hold{' ' + self.purpose if self.purpose else ''}{found}.")

    def at(self, values: Mapping[sympy.Symbol, sympy.Expr]) -> "Conditions":
        """What remains of the condition after substituting values. It raises if they violate it."""
        if not self.relation.free_symbols & values.keys():
            return (self,)
        if isinstance(self.relation, Declaration):
            return (replace(self, relation=self.relation.xreplace(values)),)
        if self.vacuous:
            return parameters(self.relation.lhs.xreplace(values))
        relation = self.relation.xreplace(values)
        verdict = decide(relation)
        if verdict is False:
            raise self.violation(values)
        wording = self.wording or text(self.relation)
        return () if verdict else (replace(self, relation=_reduced(relation), wording=wording),)


def _restored(sides: tuple[Any, ...], *details: Any) -> Condition:
    return Condition(sympy.Rel(*sides, evaluate=False) if len(sides) == 3 else sides[0], *details)


def _reduced(relation: sympy.Basic) -> sympy.Basic:
    """Cancel the positive factors that both sides have: ρμ < μ becomes ρ < 1."""
    if not relation.is_Relational:
        return relation
    left, right = (set(sympy.Mul.make_args(side)) for side in relation.args)
    common = sympy.Mul(*(factor for factor in left & right if factor.is_positive))
    return relation.func(relation.lhs / common, relation.rhs / common, evaluate=False)


Conditions = tuple[Condition, ...]


def relations(conditions: Iterable[Condition]) -> tuple[sympy.Basic, ...]:
    """The bare inequalities, as `qsym.algebra.region` takes them."""
    return tuple(c.relation for c in conditions if not c.vacuous)


def symbols_in(conditions: Iterable[Condition]) -> set[sympy.Symbol]:
    """The symbols that occur in the conditions, including the vacuous ones."""
    return {x for condition in conditions for x in condition.free_symbols}


def parameters(*exprs: sympy.Basic) -> Conditions:
    """Record the model's symbols, so that a result accepts values for those it does not contain."""
    symbols = sorted(set().union(*(expr.free_symbols for expr in exprs)), key=str)
    calls = (call for expr in exprs for call in expr.atoms(AppliedUndef))
    general = {
        Declaration.of(unknown, call.func.role in ("pgf", "pmf"))
        for call in calls
        if (unknown := unknown_distribution_of(call)) and call.func.role != "cdf"
    }
    records = [*(sympy.Eq(x, x, evaluate=False) for x in symbols), *sorted(general, key=str)]
    return tuple(Condition(record, vacuous=True) for record in records)


def declared_labels(conditions: Iterable[Condition]) -> list[str]:
    """The labels of the model's general distributions. A label that two share appears twice."""
    return [c.relation.label for c in conditions if isinstance(c.relation, Declaration)]


def one_declaration_each(conditions: Conditions) -> Conditions:
    """Keep the first declaration of each label: in arithmetic on results, E[S²] is one symbol."""
    first: dict[Any, Condition] = {}
    for c in conditions:
        first.setdefault(c.relation.label if isinstance(c.relation, Declaration) else c, c)
    return tuple(first.values())


def labels_taken(conditions: Conditions) -> set[str]:
    """The labels that a derivation cannot give to a random variable of its own."""
    mentioned = labels_in(sympy.Tuple(*(c.relation for c in conditions)))
    return mentioned | set(declared_labels(conditions))


def refuse_shared_labels(conditions: Conditions, used: Iterable[str]) -> None:
    """Raise if one of these labels belongs to two different general distributions."""
    labels = declared_labels(conditions)
    for label in sorted(used):
        if labels.count(label) > 1:
            raise ModelError(
                f"Two different General distributions are both called {name_text(label)}, so their "
                "moments and transforms cannot be told apart. Give each a name of its own."
            )


def merge(*groups: Iterable[Condition]) -> Conditions:
    """All the conditions, each once. With μ > 0 among them, λ/μ < 1 becomes λ < μ."""
    listed = [condition for group in groups for condition in group]
    merged: dict[Any, Condition] = {}
    for condition in listed:
        if condition.stability and _has_fraction_below_one(condition.relation):
            condition = _cleared(condition, relations(c for c in listed if not c.stability))
        merged.setdefault(_sense(condition.relation), condition)
    return tuple(merged.values())


@lru_cache(maxsize=1024)
def _has_fraction_below_one(relation: sympy.Basic) -> bool:
    below_one = isinstance(relation, sympy.Lt) and relation.rhs == 1
    return below_one and bool(relation.lhs.as_numer_denom()[1].free_symbols)


@lru_cache(maxsize=4096)
def _sense(relation: sympy.Basic) -> Any:
    """A key that is equal for rearrangements of one relation, such as p ≤ 1 and 1 − p ≥ 0."""
    if not relation.is_Relational or relation.rel_op in ("==", "!="):
        return frozenset(relation.args), type(relation)
    finite = not relation.has(sympy.oo, -sympy.oo)
    return (relation.gts - relation.lts, relation.rel_op in "<>") if finite else relation


def require(
    left: sympy.Expr, relation: str, right: sympy.Expr | int, purpose: str = ""
) -> Conditions:
    """``require(c, "<=", K, "for the servers to fit into the capacity")``."""
    return _unless_certain(Condition(sympy.Rel(left, right, relation, evaluate=False), purpose))


def stable(load: sympy.Expr, wording: str = "rho < 1", purpose: str = "") -> Conditions:
    """The stability condition load < 1, cleared of fractions: λ/(cμ) becomes λ < cμ.

    `wording` states it in general terms, as a name, for a model that was given in numbers.
    `purpose` says where, as in "at station cpu".
    """
    stated = sympy.Lt(load, 1, evaluate=False)
    return _unless_certain(_cleared(Condition(stated, purpose, True, name_text(wording)), ()))


@lru_cache(maxsize=1024)
def _cleared(condition: Condition, region: tuple[sympy.Basic, ...]) -> Condition:
    """Multiply load < 1 by the load's denominator, if the region determines its sign."""
    stated = condition.relation
    if stated.free_symbols and not stated.has(sympy.oo):
        top, bottom = fraction(stated.lhs)
        if side := sign(bottom, region):
            scale, top = (side * top).as_content_primitive()
            weight, bottom = (side * bottom).as_content_primitive()
            scale /= weight
            stated = sympy.Lt(scale.p * top, scale.q * bottom, evaluate=False)
    same = text(stated).replace(" ", "") == condition.wording.replace(" ", "")
    return replace(condition, relation=stated, wording="" if same else condition.wording)


def _unless_certain(condition: Condition) -> Conditions:
    stated = condition.relation
    if stated.has(sympy.I):
        raise ModelError(f"{text(stated)} compares a number that is not real.")
    # Equal sides may be infinite, and then their difference has no sign.
    verdict = 0 in SIGNS[stated.rel_op] if stated.lhs == stated.rhs else decide(stated)
    if verdict is False:
        raise condition.violation()
    return () if verdict else (condition,)


def _input(value: sympy.Expr, what: str, must: str, *bounds: tuple[str, int]) -> Conditions:
    try:
        if value.is_finite is False:
            raise ModelError
        found = (require(value, rel, limit, f"for {what}") for rel, limit in bounds)
        return merge(*found, parameters(value))
    except ModelError:
        raise ModelError(f"{opening(what)} must be {must}, not {number_text(value)}.") from None


def positive(value: sympy.Expr, what: str) -> Conditions:
    """``positive(rate, "the arrival rate")``."""
    return _input(value, what, "positive and finite", (">", 0))


def nonnegative(value: sympy.Expr, what: str) -> Conditions:
    return _input(value, what, "finite and not negative", (">=", 0))


def probability(value: sympy.Expr, what: str) -> Conditions:
    return _input(value, what, "between 0 and 1", (">=", 0), ("<=", 1))


def whole(value: sympy.Expr, what: str, least: int = 1) -> Conditions:
    """Check a count. Any symbol in it must have been declared an integer."""
    if not value.is_integer:
        advice = " Declare it with qsym.symbols(..., integer=True)." if value.free_symbols else ""
        raise ModelError(
            f"{opening(what)} must be a whole number, not {number_text(value)}.{advice}"
        )
    return _input(value, what, f"at least {least}", (">=", least))


def declared(symbols: Iterable[sympy.Symbol]) -> Conditions:
    """The assumptions that the symbols were declared with, as conditions on their values."""
    found = []
    for x in sorted(symbols, key=str):
        if x.is_nonnegative or x.is_negative:
            relation = "<" if x.is_negative else ">" if x.is_positive else ">="
            found.append(Condition(sympy.Rel(x, 0, relation, evaluate=False)))
        if x.is_integer:
            rounded = sympy.Eq(x, sympy.floor(x, evaluate=False), evaluate=False)
            found.append(Condition(rounded, f"({x} is a whole number)"))
    return tuple(found)

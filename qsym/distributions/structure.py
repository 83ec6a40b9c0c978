"""What the methods of the higher layers may ask of a distribution, besides its public measures.

These are functions and not attributes, so that they promise nothing to users. Most of them return
bare expressions. A `role` is one of "lst", "pgf", "pdf", "pmf", "cdf", "sf" and "quantile".
"""

import copy
from collections.abc import Mapping
from typing import Any

import sympy

from qsym.algebra.conditions import Condition, Conditions
from qsym.algebra.rational import fraction, is_rational_in
from qsym.algebra.tidy import tidy
from qsym.algebra.unknowns import UnknownLaw
from qsym.distributions.base import Atoms, Distribution
from qsym.distributions.phases import Exponential, Phases
from qsym.errors import ModelError, NoClosedForm
from qsym.formula import Formula, value_of

# Names, parameters and conditions.


def subject_of(distribution: Distribution) -> str:
    """What a title or an error calls it, such as "Erlang(2, mu)" or "the waiting time"."""
    return distribution._subject


def label_of(distribution: Distribution) -> str:
    """The letter that stands for the random variable in its results, such as "W"."""
    return distribution._label


def arguments_of(distribution: Distribution) -> tuple[Any, ...]:
    """The arguments that it was built from, made exact."""
    return distribution._parameters


def symbols_used(*distributions: Distribution) -> set[sympy.Symbol]:
    """The symbols in the parameters and the conditions of these distributions."""
    return set().union(*(distribution._symbols for distribution in distributions))


def conditions_on(distribution: Distribution) -> Conditions:
    """The conditions on its parameters, under which all of its results hold."""
    return distribution._conditions


def unknown_of(distribution: Distribution) -> UnknownLaw | None:
    """The undefined functions and moments of a `General` distribution; None for any other."""
    return distribution._unknown


def model_of(distribution: Distribution) -> Any:
    """The model whose measure it is, or None."""
    return distribution._owner


def relabelled(distribution: Distribution, label: str, *more: Conditions) -> Distribution:
    """A copy with another letter in its results, and under any further conditions."""
    return distribution._restated(*more, label=label)


def advised(distribution: Distribution, advice: Mapping[str, str]) -> Distribution:
    """A copy that adds advice, by the name of a measure, to the error for no closed form."""
    twin = copy.copy(distribution)
    twin._advice = advice
    return twin


# Transforms, probabilities and moments.


def variable_of(distribution: Distribution, role: str) -> sympy.Symbol:
    """Its own variable for this role: s, z, t, n or p, unless a parameter has that name."""
    return distribution._variable(role)


def formula_for(distribution: Distribution, role: str) -> Formula:
    """The result for this role, in the variable that `variable_of` gives."""
    return distribution._form(role)


def value_at(distribution: Distribution, role: str, argument: Any) -> sympy.Expr:
    """The expression for this role, at an argument that the caller knows to be in its range."""
    return distribution._value(role, argument)


def states(distribution: Distribution, role: str) -> bool:
    """Whether it states this result itself, and does not leave it to the general methods."""
    return distribution._states(role)


def lst_at(distribution: Distribution, s: Any) -> sympy.Expr:
    """The transform at any expression. It is 1 at s = 0, where its formula may be 0/0."""
    return sympy.S.One if s == 0 else distribution._value("lst", s)


def pgf_at(distribution: Distribution, z: Any) -> sympy.Expr:
    """The generating function at any expression. It is 1 at z = 1."""
    return sympy.S.One if z == 1 else distribution._value("pgf", z)


def moment_of(distribution: Distribution, k: int = 1) -> sympy.Expr:
    return value_of(distribution.moment(k))


def finite_moment(distribution: Distribution, k: int, purpose: str) -> Conditions:
    """The conditions under which the moment is finite. If it never is, that is an error."""
    value = moment_of(distribution, k)
    if value is sympy.oo:
        raise ModelError(
            f"Moment {k} of {distribution._subject} is infinite, but must be finite {purpose}."
        )
    cases = (case for case in value.atoms(sympy.Piecewise) if case.args[-1].expr is sympy.oo)
    needed = (part for case in cases for part in sympy.And.make_args(case.args[0].cond))
    return tuple(Condition(relation, purpose) for relation in needed)


# The values that it takes.


def is_count(distribution: Distribution) -> bool:
    """Whether its values are among 0, 1, 2, ..."""
    return distribution._is_count


def is_discrete(distribution: Distribution) -> bool:
    """Whether all of its probability is in atoms, so that it has no density."""
    return distribution._is_discrete


def is_infinite_discrete(distribution: Distribution) -> bool:
    """Whether it is discrete with infinitely many values, or with values that are not listed."""
    return distribution._is_endless


def is_signed(distribution: Distribution) -> bool:
    """Whether it can take negative values."""
    return distribution._is_signed


def upper_end(distribution: Distribution) -> sympy.Expr | None:
    """The upper end of its support, which may be `oo`; None if it is not known."""
    return distribution._end(upper=True)


def atoms(distribution: Distribution) -> Atoms:
    """The values with positive probability; none for a count with infinitely many."""
    return dict(distribution._atoms())


def all_atoms(distribution: Distribution) -> Atoms:
    """Like `atoms`, but infinitely many values raise `NoClosedForm`, also those of a count."""
    return dict(distribution._listed_atoms())


def finite_values(distribution: Distribution) -> Atoms | None:
    """The values and their probabilities, if it has finitely many."""
    return atoms(distribution) if distribution._is_atomic else None


def constant_value(distribution: Distribution) -> sympy.Expr | None:
    """The value of a distribution that has only one."""
    values = finite_values(distribution) or {}
    return next(iter(values)) if len(values) == 1 else None


def as_count(distribution: Distribution) -> tuple[sympy.Expr, Distribution] | None:
    """The step and the count, if it is a count or a multiple of one."""
    return distribution._as_count()


# The family that it belongs to.


def is_unknown(distribution: Distribution) -> bool:
    """Whether it is a `General` distribution, or is made from one."""

    def holds(thing: Any) -> bool:
        if isinstance(thing, Distribution):
            return thing._unknown is not None or holds(thing._parameters)
        return isinstance(thing, tuple) and any(map(holds, thing))

    return holds(distribution)


def is_rational(distribution: Distribution) -> bool:
    """Whether the transform is a quotient of polynomials."""
    try:
        return is_rational_in(value_of(distribution._form("lst")), distribution._variable("lst"))
    except NoClosedForm:
        return False


def exponential_rate(distribution: Distribution) -> sympy.Expr | None:
    """The rate if it is exponential, however it was written; otherwise None."""

    def find() -> sympy.Expr | None:
        s = sympy.Dummy("s")
        if distribution._is_count or distribution._is_atomic or not is_rational(distribution):
            return None
        top, bottom = fraction(s / (1 / lst_at(distribution, s) - 1))
        return None if top.has(s) or bottom.has(s) else tidy(top / bottom, distribution._region)

    if isinstance(distribution, Exponential):
        return distribution._rate
    return distribution._once("rate", find)


def phase_type(distribution: Distribution) -> Phases | None:
    """A phase-type representation with a concrete number of phases, if one is known."""
    found = distribution._once("phases", distribution._phases)
    if found is None and (rate := exponential_rate(distribution)) is not None:
        return Exponential(rate)._phases()
    return found

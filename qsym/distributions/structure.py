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
from qsym.algebra.unknowns import UnknownDistribution
from qsym.distributions.base import Atoms, Distribution
from qsym.distributions.phases import Exponential, Phases
from qsym.errors import ModelError, NoClosedForm
from qsym.formula import Formula, value_of

# Names, parameters and conditions.


def subject_of(dist: Distribution) -> str:
    """What a title or an error calls it, such as "Erlang(2, mu)" or "the waiting time"."""
    return dist._subject


def label_of(dist: Distribution) -> str:
    """The letter that stands for the random variable in its results, such as "W"."""
    return dist._label


def arguments_of(dist: Distribution) -> tuple[Any, ...]:
    """The arguments that it was built from, made exact."""
    return dist._parameters


def symbols_used(*distributions: Distribution) -> set[sympy.Symbol]:
    """The symbols in the parameters and the conditions of these distributions."""
    return set().union(*(dist._symbols for dist in distributions))


def conditions_on(dist: Distribution) -> Conditions:
    """The conditions on its parameters, under which all of its results hold."""
    return dist._conditions


def unknown_of(dist: Distribution) -> UnknownDistribution | None:
    """The undefined functions and moments of a `General` distribution; None for any other."""
    return dist._unknown


def relabelled(dist: Distribution, label: str, *more: Conditions) -> Distribution:
    """A copy with another letter in its results, and under any further conditions."""
    return dist._restated(*more, label=label)


def advised(dist: Distribution, advice: Mapping[str, str]) -> Distribution:
    """A copy that adds advice, by the name of a measure, to the error for no closed form."""
    twin = copy.copy(dist)
    twin._advice = advice
    return twin


# Transforms, probabilities and moments.


def variable_of(dist: Distribution, role: str) -> sympy.Symbol:
    """Its own variable for this role: s, z, t, n or p, unless a parameter has that name."""
    return dist._variable(role)


def formula_for(dist: Distribution, role: str) -> Formula:
    """The result for this role, in the variable that `variable_of` gives."""
    return dist._form(role)


def value_at(dist: Distribution, role: str, argument: Any) -> sympy.Expr:
    """The expression for this role, at an argument that the caller knows to be in its range."""
    return dist._value(role, argument)


def states(dist: Distribution, role: str) -> bool:
    """Whether it states this result itself, and does not leave it to the general methods."""
    return dist._states(role)


def lst_at(dist: Distribution, s: Any) -> sympy.Expr:
    """The transform at any expression. It is 1 at s = 0, where its formula may be 0/0."""
    return sympy.S.One if s == 0 else dist._value("lst", s)


def pgf_at(dist: Distribution, z: Any) -> sympy.Expr:
    """The generating function at any expression. It is 1 at z = 1."""
    return sympy.S.One if z == 1 else dist._value("pgf", z)


def moment_of(dist: Distribution, k: int = 1) -> sympy.Expr:
    return value_of(dist.moment(k))


def finite_moment(dist: Distribution, k: int, purpose: str) -> Conditions:
    """The conditions under which the moment is finite. If it never is, that is an error."""
    value = moment_of(dist, k)
    if value is sympy.oo:
        raise ModelError(
            f"Moment {k} of {dist._subject} is infinite, but must be finite {purpose}."
        )
    cases = (case for case in value.atoms(sympy.Piecewise) if case.args[-1].expr is sympy.oo)
    needed = (part for case in cases for part in sympy.And.make_args(case.args[0].cond))
    return tuple(Condition(relation, purpose) for relation in needed)


# The values that it takes.


def is_count(dist: Distribution) -> bool:
    """Whether its values are among 0, 1, 2, ..."""
    return dist._is_count


def is_discrete(dist: Distribution) -> bool:
    """Whether all of its probability is in atoms, so that it has no density."""
    return dist._is_discrete


def is_infinite_discrete(dist: Distribution) -> bool:
    """Whether it is discrete with infinitely many values, or with values that are not listed."""
    return dist._is_infinite_discrete


def is_signed(dist: Distribution) -> bool:
    """Whether it can take negative values."""
    return dist._is_signed


def upper_end(dist: Distribution) -> sympy.Expr | None:
    """The upper end of its support, which may be `oo`; None if it is not known."""
    return dist._end(upper=True)


def atoms(dist: Distribution) -> Atoms:
    """The values with positive probability; none for a count with infinitely many."""
    return dict(dist._atoms())


def all_atoms(dist: Distribution) -> Atoms:
    """Like `atoms`, but infinitely many values raise `NoClosedForm`, also those of a count."""
    return dict(dist._listed_atoms())


def finite_values(dist: Distribution) -> Atoms | None:
    """The values and their probabilities, if it has finitely many."""
    return atoms(dist) if dist._is_atomic else None


def constant_value(dist: Distribution) -> sympy.Expr | None:
    """The value of a distribution that has only one."""
    values = finite_values(dist) or {}
    return next(iter(values)) if len(values) == 1 else None


def as_count(dist: Distribution) -> tuple[sympy.Expr, Distribution] | None:
    """The step and the count, if it is a count or a multiple of one."""
    return dist._as_count()


# The family that it belongs to.


def is_unknown(dist: Distribution) -> bool:
    """Whether it is a `General` distribution, or is made from one."""

    def holds(thing: Any) -> bool:
        if isinstance(thing, Distribution):
            return thing._unknown is not None or holds(thing._parameters)
        return isinstance(thing, tuple) and any(map(holds, thing))

    return holds(dist)


def is_rational(dist: Distribution) -> bool:
    """Whether the transform is a quotient of polynomials."""
    try:
        return is_rational_in(value_of(dist._form("lst")), dist._variable("lst"))
    except NoClosedForm:
        return False


def exponential_rate(dist: Distribution) -> sympy.Expr | None:
    """The rate if it is exponential, however it was written; otherwise None."""

    def find() -> sympy.Expr | None:
        s = sympy.Dummy("s")
        if dist._is_count or dist._is_atomic or not is_rational(dist):
            return None
        top, bottom = fraction(s / (1 / lst_at(dist, s) - 1))
        return None if top.has(s) or bottom.has(s) else tidy(top / bottom, dist._region)

    if isinstance(dist, Exponential):
        return dist._rate
    return dist._memo("rate", find)


def phase_type(dist: Distribution) -> Phases | None:
    """A phase-type representation with a concrete number of phases, if one is known."""
    found = dist._memo("phases", dist._phases)
    if found is None and (rate := exponential_rate(dist)) is not None:
        return Exponential(rate)._phases()
    return found

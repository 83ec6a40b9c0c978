"""What the methods for queues need to know of a law, as bare expressions."""

from typing import Any

import sympy

from qsym.algebra.conditions import Condition, Conditions
from qsym.algebra.rational import fraction, is_rational_in
from qsym.algebra.tidy import tidy
from qsym.distributions.base import Atoms, Distribution
from qsym.distributions.phases import Exponential, Phases
from qsym.errors import ModelError, NoClosedForm
from qsym.formula import value_of


def lst_at(law: Distribution, s: Any) -> sympy.Expr:
    """The transform at any expression. It is 1 at 0, where its formula may be 0/0."""
    return sympy.S.One if s == 0 else law._value("lst", s)


def pgf_at(law: Distribution, z: Any) -> sympy.Expr:
    return sympy.S.One if z == 1 else law._value("pgf", z)


def moment_of(law: Distribution, k: int = 1) -> sympy.Expr:
    return value_of(law.moment(k))


def is_rational(law: Distribution) -> bool:
    """Whether the transform is a quotient of polynomials."""
    try:
        return is_rational_in(value_of(law._form("lst")), law._variable("lst"))
    except NoClosedForm:
        return False


def exponential_rate(law: Distribution) -> sympy.Expr | None:
    """The rate if the law is exponential, however it was written; else None."""

    def find() -> sympy.Expr | None:
        s = sympy.Dummy("s")
        if law._is_count or law._is_atomic or not is_rational(law):
            return None
        top, bottom = fraction(s / (1 / lst_at(law, s) - 1))
        return None if top.has(s) or bottom.has(s) else tidy(top / bottom, law._region)

    return law._rate if isinstance(law, Exponential) else law._once("rate", find)


def phase_type(law: Distribution) -> Phases | None:
    """A phase-type representation with a concrete number of phases, if one is known."""
    found = law._once("phases", law._phases)
    if found is None and (rate := exponential_rate(law)) is not None:
        return Exponential(rate)._phases()
    return found


def atoms(law: Distribution) -> Atoms:
    """The values with positive probability; none for a count with endlessly many."""
    return dict(law._atoms())


def finite_values(law: Distribution) -> Atoms | None:
    """The values and their probabilities, if the law has finitely many."""
    return atoms(law) if law._is_atomic else None


def constant_value(law: Distribution) -> sympy.Expr | None:
    """The value of a law that has only one."""
    values = finite_values(law) or {}
    return next(iter(values)) if len(values) == 1 else None


def is_count(law: Distribution) -> bool:
    return law._is_count


def is_unknown(law: Distribution) -> bool:
    """Whether it is a `General` law, or is made from one."""

    def holds(thing: Any) -> bool:
        if isinstance(thing, Distribution):
            return thing._unknown is not None or holds(thing._parameters)
        return isinstance(thing, tuple) and any(map(holds, thing))

    return holds(law)


def finite_moment(law: Distribution, k: int, purpose: str) -> Conditions:
    """The conditions under which the moment is finite. If it never is, that is an error."""
    value = moment_of(law, k)
    if value is sympy.oo:
        raise ModelError(f"Moment {k} of {law._subject} is infinite, but must be finite {purpose}.")
    cases = (case for case in value.atoms(sympy.Piecewise) if case.args[-1].expr is sympy.oo)
    needed = (part for case in cases for part in sympy.And.make_args(case.args[0].cond))
    return tuple(Condition(relation, purpose) for relation in needed)

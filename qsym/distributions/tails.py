"""The distribution function, the tail, the density and the probabilities, each from another."""

from __future__ import annotations

from typing import TYPE_CHECKING

import sympy

from qsym.errors import NoClosedForm
from qsym.formula import Formula

if TYPE_CHECKING:
    from qsym.distributions.base import Distribution


def cdf(law: Distribution, t: sympy.Symbol) -> Formula:
    return _complement(law, "cdf", "sf", t)


def sf(law: Distribution, t: sympy.Symbol) -> Formula:
    if law._states("cdf"):
        return _complement(law, "sf", "cdf", t)
    raise NoClosedForm(f"No tail of {law._subject} is known.")


def pdf(law: Distribution, t: sympy.Symbol) -> Formula:
    raise NoClosedForm(f"No density of {law._subject} is known.")


def pmf(law: Distribution, n: sympy.Symbol) -> Formula:
    raise NoClosedForm(f"No probabilities of {law._subject} are known.")


def _complement(law: Distribution, role: str, other: str, t: sympy.Symbol) -> Formula:
    page = law._begin(role)
    known = page.recall(law._form(other))
    step = page.premise(law._name(role, t), 1 - known, "The two events are complementary.")
    page.derive(step.lhs, page.tidy(step.rhs), "Put it in.")
    return page.result()

"""The transform of a law, from its probabilities, its density or its tail."""

from __future__ import annotations

from typing import TYPE_CHECKING

import sympy

from qsym.errors import NoClosedForm
from qsym.formula import Formula

if TYPE_CHECKING:
    from qsym.distributions.base import Distribution


def lst(law: Distribution, s: sympy.Symbol) -> Formula:
    if law._is_atomic:
        total = sympy.Add(*(p * sympy.exp(-s * value) for value, p in law._atoms().items()))
        return law._define("lst", s, total, f"Average $e^{{-{s}{law._label}}}$ over the values.")
    if law._is_count:
        page = law._begin("lst")
        pgf = page.recall(law._form("pgf"), called=law._name("pgf", law._variable("pgf")))
        step = page.premise(law._name("lst", s), pgf.func(sympy.exp(-s)), "The law is a count.")
        page.derive(step.lhs, page.resolve(step.rhs), "Put in the generating function.")
        return page.result()
    raise NoClosedForm(f"No transform of {law._subject} is known.")


def pgf(law: Distribution, z: sympy.Symbol) -> Formula:
    if law._is_atomic:
        total = sympy.Add(*(p * z**value for value, p in law._atoms().items()))
        return law._define("pgf", z, total, f"Average ${z}^{{{law._label}}}$ over the values.")
    raise NoClosedForm(f"No generating function of {law._subject} is known.")

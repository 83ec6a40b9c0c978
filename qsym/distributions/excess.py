"""By how much a time exceeds a level, on average: E[(X − x)⁺] and E[((X − x)⁺)²]."""

import math
from itertools import accumulate
from typing import Any

import sympy

from qsym.algebra.conditions import relations
from qsym.algebra.integrals import tail_integral
from qsym.algebra.inversion import InverseLaplace, invert_laplace
from qsym.algebra.names import function
from qsym.algebra.piecewise import joined
from qsym.algebra.staircase import Staircase
from qsym.distributions.base import Distribution
from qsym.distributions.obligations import Integrates, Transforms
from qsym.distributions.structure import finite_moment, lst_at, moment_of
from qsym.distributions.tails import long_table
from qsym.errors import NoClosedForm
from qsym.formula import Derivation, Formula


def excess(law: Distribution, order: int) -> Formula:
    """For x ≥ 0, in the variable of the law's tail."""
    if law._is_discrete and not law._is_atomic:
        raise NoClosedForm(f"{law._subject} has endlessly many values. Use truncated on it first.")
    return law._once(("excess", order), lambda: _derived(law, order))


def excess_name(label: str, order: int, x: sympy.Expr) -> sympy.Expr:
    return function(f"pi_{{{label}}}(#)" if order == 1 else f"pi_{{{label}}}^{{({order})}}(#)")(x)


def recall_excess(page: Derivation, law: Distribution, label: str, order: int) -> Any:
    """Cite the excess of a law under a label, and return its function."""
    t = law._variable("sf")
    meaning = f"E[({label} - {t})^+]" if order == 1 else f"E[(({label} - {t})^+)^{order}]"
    reason = f"Integrating over the law of ${label}$ gives the excess ${meaning}$."
    return page.recall(excess(law, order), reason, excess_name(label, order, t)).func


def _derived(law: Distribution, order: int) -> Formula:
    t, u = law._variable("sf"), sympy.Symbol(law._free_name("u v w"), nonnegative=True)
    page, name = (
        law._begin("mean excess" if order == 1 else "mean squared excess"),
        excess_name(law._label, order, t),
    )
    page.assume(finite_moment(law, order, "for the excess over a level"))
    region = relations(page.conditions)
    if table := long_table(law):
        page.premise(name, _tabulated(law, table[0], t, order), "Add up the excess of each value.")
        return page.result()
    if law._value("sf", t).has(sympy.Integral) and not law._atoms():
        density = law._cite(page, "pdf").func(u)
        area = sympy.Integral((u - t) ** order * density, (u, t, sympy.oo))
        page.premise(name, area, "The definition of a moment of the excess.")
    else:
        tail = law._cite(page, "sf").func(u)
        area = sympy.Integral(order * (u - t) ** (order - 1) * tail, (u, t, sympy.oo))
        page.premise(name, area, "A moment of the excess is an integral of the tail.")
    if law._value("sf", t).has(InverseLaplace):
        s = law._variable("lst")
        transform = (1 - lst_at(law, s)) / s
        for k in range(1, order + 1):
            transform = (moment_of(law, k) - k * transform) / s
        value = invert_laplace(transform, s, t, region)
        page.derive(name, value, "Integrate in the transform.", Transforms(transform, t, s))
    else:
        parts = tail_integral(page.resolve(area.function), u, t, region)
        value = page.tidy(joined(parts, t, sympy.S.Zero, region))
        page.derive(name, value, "Carry out the integral.", Integrates(t > 0))
    return page.result()


def _tabulated(law: Distribution, values: list[sympy.Expr], t: sympy.Symbol, order: int) -> Any:
    """By the binomial theorem, from the sums of p·v^k over the values above t."""
    atoms, total = law._atoms(), sympy.S.Zero
    for k in range(order + 1):
        sums = list(accumulate((atoms[v] * v**k for v in values[::-1]), initial=sympy.S.Zero))
        total += math.comb(order, k) * (-t) ** (order - k) * Staircase(t, values, sums[::-1], 1)
    return total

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
from qsym.distributions.transforms import summed
from qsym.errors import NoClosedForm
from qsym.formula import Derivation, Equal, Formula, value_of


def excess(law: Distribution, order: int) -> Formula:
    """As a function of the law's `level`."""
    if law._is_endless and not (law._is_count and order == 1):
        raise NoClosedForm(f"{law._subject} has endlessly many values. Use truncated on it first.")
    derive = _of_count if law._is_endless else _of_time
    return law._once(("excess", order), lambda: derive(law, _begin(law, order), order))


def level(law: Distribution) -> sympy.Symbol:
    return law._letter("t x y", nonnegative=True)


def excess_name(label: str, order: int, x: sympy.Expr) -> sympy.Expr:
    return function(f"pi_{{{label}}}(#)" if order == 1 else f"pi_{{{label}}}^{{({order})}}(#)")(x)


def recall_excess(page: Derivation, law: Distribution, label: str, order: int) -> Any:
    """Cite the excess of a law under a label, and return its function."""
    t = level(law)
    meaning = f"E[({label} - {t})^+]" if order == 1 else f"E[(({label} - {t})^+)^{order}]"
    reason = f"Integrating over the law of ${label}$ gives the excess ${meaning}$."
    return page.recall(excess(law, order), reason, excess_name(label, order, t)).func


def _begin(law: Distribution, order: int) -> Derivation:
    page = law._begin("mean excess" if order == 1 else "mean squared excess")
    page.assume(finite_moment(law, order, "for the excess over a level"))
    return page


def _of_count(law: Distribution, page: Derivation, order: int) -> Formula:
    """The tail is a staircase, whose whole area is the mean."""
    t, n = level(law), law._variable("sf")
    j = law._letter("j i l", n, value_of(law._form("sf")).atoms(sympy.Symbol), **n.assumptions0)
    mean, tail = page.recall(law.mean()), law._cite_inside(page, "sf").func
    area = function("a_{#}")
    steps = page.premise(
        area(n), mean - sympy.Sum(tail(j), (j, 0, n)), f"The area under the tail from ${n} + 1$ on."
    )
    if not (total := summed(page, mean - steps.rhs)).has(sympy.Sum, sympy.Piecewise):
        induction = Equal(area(0), mean - tail(0)), Equal(area(n + 1), area(n) - tail(n + 1))
        page.derive(area(n), page.tidy(mean - total), "Add it up.", *induction)
    whole = sympy.floor(t)
    page.premise(
        excess_name(law._label, order, t),
        area(whole) + (whole + 1 - t) * tail(whole),
        f"The mean excess is the area under the tail from ${t}$ on.",
    )
    return page.result()


def _of_time(law: Distribution, page: Derivation, order: int) -> Formula:
    t, u = level(law), law._letter("u v w", nonnegative=True)
    name = excess_name(law._label, order, t)
    region = relations(page.conditions)
    if table := long_table(law):
        page.premise(name, _tabulated(law, table[0], t, order), "Add up the excess of each value.")
        return page.result()
    if law._value("sf", t).has(sympy.Integral) and not law._atoms():
        density = law._cite_inside(page, "pdf").func(u)
        area = sympy.Integral((u - t) ** order * density, (u, t, sympy.oo))
        page.premise(name, area, "The definition of a moment of the excess.")
    else:
        tail = law._cite_inside(page, "sf").func(u)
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

"""The excess of a time over a level, or stop-loss transform: E[(X − t)⁺] and E[((X − t)⁺)²]."""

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


def excess(dist: Distribution, order: int) -> Formula:
    """The moment of the excess, as a function of the variable that `level` gives."""
    if dist._is_infinite_discrete and not (dist._is_count and order == 1):
        raise NoClosedForm(f"{dist._subject} has infinitely many values. Use truncated on it.")

    def derive() -> Formula:
        derivation = dist._begin("mean excess" if order == 1 else "mean squared excess")
        derivation.assume(finite_moment(dist, order, "for the excess over a level"))
        return (_of_count if dist._is_infinite_discrete else _of_time)(dist, derivation, order)

    return dist._memo(("excess", order), derive)


def level(dist: Distribution) -> sympy.Symbol:
    return dist._letter("t x y", nonnegative=True)


def excess_name(label: str, order: int, x: sympy.Expr) -> sympy.Expr:
    return function(f"pi_{{{label}}}(#)" if order == 1 else f"pi_{{{label}}}^{{({order})}}(#)")(x)


def recall_excess(derivation: Derivation, dist: Distribution, label: str, order: int) -> Any:
    """Recall the excess of a distribution under a label, and return its function."""
    t = level(dist)
    meaning = f"E[({label} - {t})^+]" if order == 1 else f"E[(({label} - {t})^+)^{order}]"
    reason = f"Integrating over the distribution of ${label}$ gives the excess ${meaning}$."
    return derivation.recall(excess(dist, order), reason, excess_name(label, order, t)).func


def _of_count(dist: Distribution, derivation: Derivation, order: int) -> Formula:
    """The tail of a count is a step function, and the whole area under it is the mean."""
    t, n = level(dist), dist._variable("sf")
    taken = value_of(dist._form("sf")).atoms(sympy.Symbol)
    j = derivation.symbol("j i l", n, taken, **n.assumptions0)
    mean, tail = derivation.recall(dist.mean()), dist._cite_inside(derivation, "sf").func
    area = function("a_{#}")
    reason = f"The area under the tail from ${n} + 1$ on."
    steps = derivation.premise(area(n), mean - sympy.Sum(tail(j), (j, 0, n)), reason)
    if not (total := summed(derivation, mean - steps.rhs)).has(sympy.Sum, sympy.Piecewise):
        induction = Equal(area(0), mean - tail(0)), Equal(area(n + 1), area(n) - tail(n + 1))
        derivation.derive(area(n), derivation.tidy(mean - total), "Carry out the sum.", *induction)
    whole = sympy.floor(t)
    derivation.premise(
        excess_name(dist._label, order, t),
        area(whole) + (whole + 1 - t) * tail(whole),
        f"The mean excess is the area under the tail from ${t}$ on.",
    )
    return derivation.result()


def _of_time(dist: Distribution, derivation: Derivation, order: int) -> Formula:
    t, u = level(dist), derivation.symbol("u v w", nonnegative=True)
    name = excess_name(dist._label, order, t)
    region = relations(derivation.conditions)
    if table := long_table(dist):
        total = _tabulated(dist, table[0], t, order)
        derivation.premise(name, total, "Weight the excess of each value with its probability.")
        return derivation.result()
    if dist._value("sf", t).has(sympy.Integral) and not dist._atoms():
        density = dist._cite_inside(derivation, "pdf").func(u)
        area = sympy.Integral((u - t) ** order * density, (u, t, sympy.oo))
        derivation.premise(name, area, "The definition of a moment of the excess.")
    else:
        tail = dist._cite_inside(derivation, "sf").func(u)
        area = sympy.Integral(order * (u - t) ** (order - 1) * tail, (u, t, sympy.oo))
        derivation.premise(name, area, "A moment of the excess is an integral of the tail.")
    if dist._value("sf", t).has(InverseLaplace):
        s = dist._variable("lst")
        transform = (1 - lst_at(dist, s)) / s
        for k in range(1, order + 1):
            transform = (moment_of(dist, k) - k * transform) / s
        value = invert_laplace(transform, s, t, region)
        reason = "Integrate by dividing the transform by its variable, and invert."
        derivation.derive(name, value, reason, Transforms(transform, t, s))
    else:
        parts = tail_integral(derivation.resolve(area.function), u, t, region)
        value = derivation.tidy(joined(parts, t, sympy.S.Zero, region))
        derivation.derive(name, value, "Carry out the integral.", Integrates(t > 0))
    return derivation.result()


def _tabulated(dist: Distribution, values: list[sympy.Expr], t: sympy.Symbol, order: int) -> Any:
    """By the binomial theorem, from the sums of p·v^k over the values above t."""
    atoms, total = dist._atoms(), sympy.S.Zero
    for k in range(order + 1):
        sums = list(accumulate((atoms[v] * v**k for v in values[::-1]), initial=sympy.S.Zero))
        total += math.comb(order, k) * (-t) ** (order - k) * Staircase(t, values, sums[::-1], 1)
    return total

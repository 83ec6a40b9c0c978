"""Transforms and other expected values, from a law's probabilities or its density."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import sympy

from qsym.algebra.conditions import relations
from qsym.algebra.integrals import integrate
from qsym.algebra.inversion import impulses
from qsym.algebra.roots import multiplied_out
from qsym.algebra.sums import add_up, split
from qsym.algebra.tidy import tidy
from qsym.distributions.obligations import Generates, Integrates
from qsym.errors import NoClosedForm
from qsym.formula import Derivation, Formula

if TYPE_CHECKING:
    from qsym.distributions.base import Atoms, Distribution


def has_law_in_time(law: Distribution) -> bool:
    """Whether it is known by more than a transform."""
    return law._is_atomic or any(map(law._states, ("pdf", "pmf", "sf", "cdf")))


def lst(law: Distribution, s: sympy.Symbol, written: sympy.Expr | None = None) -> Formula:
    """`written` is a better form of the result, if the law knows one."""
    page, name = law._begin("lst"), law._name("lst", s)
    if law._is_endless_count:
        pgf = law._cite(page, "pgf")
        step = page.premise(name, pgf.func(sympy.exp(-s)), "The law is a count.")
        page.derive(name, page.resolve(step.rhs), "Put in the generating function.")
        return page.result()
    if not has_law_in_time(law):
        raise NoClosedForm(f"No transform of {law._subject} is known.")
    return expectation(
        law, page, name, lambda t: sympy.exp(-s * t), "the transform", s > 0, written
    )


def pgf(law: Distribution, z: sympy.Symbol, written: sympy.Expr | None = None) -> Formula:
    page, name = law._begin("pgf"), law._name("pgf", z)
    if not has_law_in_time(law):
        raise NoClosedForm(f"No generating function of {law._subject} is known.")
    if law._is_atomic:
        return expectation(law, page, name, lambda n: z**n, "the generating function")
    n = law._variable("pmf")
    mass = law._cite_inside(page, "pmf")
    step = page.premise(name, sympy.Sum(z**n * mass, (n, 0, sympy.oo)), "The definition.")
    if written is None and not (total := summed(page, step.rhs)).has(sympy.Sum):
        written = page.tidy(total)
    if written is not None:
        page.derive(name, written, "Add up the series.", Generates(mass, name, n, z))
    return page.result()


def summed(page: Derivation, total: sympy.Sum) -> sympy.Expr:
    """The sum in closed form, as far as it has one."""
    ((n, low, high),) = total.limits
    stretches, needed = split(page.resolve(total.function), n, low, high, page.conditions)
    if len(needed) > len(page.conditions):
        return total
    terms = ((part, term) for part in stretches for term in _terms(part.expr, n))
    return sympy.Add(*(add_up(term, n, part.low, part.high).value for part, term in terms))


def _terms(expr: sympy.Expr, n: sympy.Symbol) -> list[sympy.Expr]:
    """Multiplied out over the sums that are no polynomials in n."""
    found = [sympy.S.One]
    for factor in sympy.Mul.make_args(expr):
        apart = factor.is_Add and not factor.is_polynomial(n)
        parts = [t for term in factor.args for t in _terms(term, n)] if apart else [factor]
        found = [a * b for a in found for b in parts]
    return found


def expectation(
    law: Distribution,
    page: Derivation,
    name: sympy.Expr,
    of: Callable[[sympy.Expr], sympy.Expr],
    what: str,
    when: sympy.Basic = sympy.true,
    written: sympy.Expr | None = None,
) -> Formula:
    """E[of(X)], as a sum over the atoms and an integral over the density."""
    reason = f"The definition of {what}."
    if law._is_endless_count:
        n = law._variable("pmf")
        mass = law._cite_inside(page, "pmf")
        step = page.premise(name, sympy.Sum(of(n) * mass, (n, 0, sympy.oo)), reason)
        if not (total := summed(page, step.rhs)).has(sympy.Sum):
            page.derive(name, page.tidy(total), "Add up the series.")
        return page.result()
    lumps = sympy.Add(*(p * of(value) for value, p in law._atoms().items()))
    if law._is_atomic:
        page.premise(name, lumps, reason)
        return page.result()
    t = law._variable("pdf")
    density = law._cite_inside(page, "pdf")
    page.premise(name, lumps + sympy.Integral(of(t) * density, (t, 0, sympy.oo)), reason)
    if written is None:
        region = (*relations(page.conditions), when)
        smooth = integrate(of(t) * page.resolve(density), t, 0, sympy.oo, region)
        if smooth.has(sympy.Integral) and not smooth.is_Add:
            page.derive(name, lumps + smooth, "Put in the density.", Integrates(when))
            return page.result()
        written = _short(lumps + smooth, region)
    page.derive(name, written, "Integrate.", Integrates(when))
    return page.result()


def _short(expr: sympy.Expr, region: tuple[sympy.Basic, ...]) -> sympy.Expr:
    """Tidied as a whole or term by term, whichever is shorter."""
    if isinstance(expr, sympy.Piecewise):
        cases = ((_short(value, (*region, when)), when) for value, when in expr.args)
        return sympy.Piecewise(*cases)
    powers = expr.atoms(sympy.Pow)
    if any(not power.exp.is_number for power in powers):
        expr = sympy.powsimp(expr.xreplace({p: p.base ** p.exp.expand() for p in powers}))
    termwise = sympy.Add(*(tidy(term, region) for term in sympy.Add.make_args(expr)))
    return min(tidy(expr, region), termwise, key=sympy.count_ops)


def atoms_of(law: Distribution) -> Atoms:
    """The atoms of a law, from how its transform behaves as s grows."""
    s = law._variable("lst")
    found = impulses(multiplied_out(law._value("lst", s), s), s, law._region)
    return {place: tidy(weight, law._region) for place, weight in found.items()}

"""Transforms and other expected values, from the probabilities or the density."""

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


def has_probabilities(dist: Distribution) -> bool:
    """Whether it states probabilities or a density, and not only a transform."""
    return dist._is_atomic or any(map(dist._states, ("pdf", "pmf", "sf", "cdf")))


def lst(dist: Distribution, s: sympy.Symbol, written: sympy.Expr | None = None) -> Formula:
    """The transform from its definition. `written` is a known closed form of the result."""
    derivation, name = dist._begin("lst"), dist._name("lst", s)
    if dist._is_infinite_count:
        pgf = dist._cite(derivation, "pgf")
        reason = "The transform of a count follows from its generating function."
        step = derivation.premise(name, pgf.func(sympy.exp(-s)), reason)
        reason = "Substitute the generating function."
        return derivation.conclude(reason, derivation.resolve(step.rhs))
    if not has_probabilities(dist):
        raise NoClosedForm(f"No transform of {dist._subject} is known.")
    return expectation(
        dist, derivation, name, lambda t: sympy.exp(-s * t), "the transform", s > 0, written
    )


def pgf(dist: Distribution, z: sympy.Symbol, written: sympy.Expr | None = None) -> Formula:
    derivation, name = dist._begin("pgf"), dist._name("pgf", z)
    if not has_probabilities(dist):
        raise NoClosedForm(f"No generating function of {dist._subject} is known.")
    if dist._is_atomic:
        return expectation(dist, derivation, name, lambda n: z**n, "the generating function")
    n = dist._variable("pmf")
    mass = dist._cite_inside(derivation, "pmf")
    reason = "The definition of the generating function."
    step = derivation.premise(name, sympy.Sum(z**n * mass, (n, 0, sympy.oo)), reason)
    if written is None and not (total := summed(derivation, step.rhs)).has(sympy.Sum):
        written = derivation.tidy(total)
    if written is not None:
        derivation.derive(name, written, "Sum the series.", Generates(mass, name, n, z))
    return derivation.result()


def summed(derivation: Derivation, total: sympy.Sum) -> sympy.Expr:
    """The sum in closed form, as far as it has one."""
    ((n, low, high),) = total.limits
    parts, needed = split(derivation.resolve(total.function), n, low, high, derivation.conditions)
    if len(needed) > len(derivation.conditions):
        return total
    terms = ((part, term) for part in parts for term in _terms(part.expr, n))
    return sympy.Add(*(add_up(term, n, part.low, part.high).value for part, term in terms))


def _terms(expr: sympy.Expr, n: sympy.Symbol) -> list[sympy.Expr]:
    """The terms of the expression, with every factor expanded that is not a polynomial in n."""
    found = [sympy.S.One]
    for factor in sympy.Mul.make_args(expr):
        apart = factor.is_Add and not factor.is_polynomial(n)
        parts = [t for term in factor.args for t in _terms(term, n)] if apart else [factor]
        found = [a * b for a in found for b in parts]
    return found


def expectation(
    dist: Distribution,
    derivation: Derivation,
    name: sympy.Expr,
    of: Callable[[sympy.Expr], sympy.Expr],
    what: str,
    when: sympy.Basic = sympy.true,
    written: sympy.Expr | None = None,
) -> Formula:
    """E[of(X)], as a sum over the atoms and an integral over the density."""
    reason = f"The definition of {what}."
    if dist._is_infinite_count:
        n = dist._variable("pmf")
        mass = dist._cite_inside(derivation, "pmf")
        step = derivation.premise(name, sympy.Sum(of(n) * mass, (n, 0, sympy.oo)), reason)
        if not (total := summed(derivation, step.rhs)).has(sympy.Sum):
            derivation.derive(name, derivation.tidy(total), "Sum the series.")
        return derivation.result()
    of_atoms = sympy.Add(*(p * of(value) for value, p in dist._atoms().items()))
    if dist._is_atomic:
        derivation.premise(name, of_atoms, reason)
        return derivation.result()
    t = dist._variable("pdf")
    density = dist._cite_inside(derivation, "pdf")
    derivation.premise(name, of_atoms + sympy.Integral(of(t) * density, (t, 0, sympy.oo)), reason)
    if written is None:
        region = (*relations(derivation.conditions), when)
        smooth = integrate(of(t) * derivation.resolve(density), t, 0, sympy.oo, region)
        if smooth.has(sympy.Integral) and not smooth.is_Add:
            derivation.derive(name, of_atoms + smooth, "Substitute the density.", Integrates(when))
            return derivation.result()
        written = _short(of_atoms + smooth, region)
    derivation.derive(name, written, "Integrate.", Integrates(when))
    return derivation.result()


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


def atoms_of(dist: Distribution) -> Atoms:
    """The atoms of a distribution, from how its transform behaves as s grows."""
    s = dist._variable("lst")
    found = impulses(multiplied_out(dist._value("lst", s), s), s, dist._region)
    return {place: tidy(weight, dist._region) for place, weight in found.items()}

"""The distribution function, the tail, the density and the probabilities, each from another."""

from __future__ import annotations

from itertools import accumulate
from typing import TYPE_CHECKING

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import relations
from qsym.algebra.incomplete import GammaHead
from qsym.algebra.integrals import tail_integral
from qsym.algebra.inversion import invert_laplace, invert_pgf, partial_fractions
from qsym.algebra.inversion.laplace import pure_power
from qsym.algebra.inversion.numerical import InverseLaplace
from qsym.algebra.inversion.sequences import first_order
from qsym.algebra.names import function
from qsym.algebra.piecewise import Piece, joined
from qsym.algebra.rational import is_rational_in
from qsym.algebra.staircase import MAX_CASES, Staircase
from qsym.algebra.tidy import tidy
from qsym.algebra.unknowns import unknown_distribution_of
from qsym.distributions.obligations import Generates, Integrates, Slopes, Transforms
from qsym.errors import ModelError, NoClosedForm, opening
from qsym.formula import Derivation, Equal, Formula, value_of

if TYPE_CHECKING:
    from qsym.distributions.base import Distribution

ZERO = sympy.S.Zero


def long_table(dist: Distribution) -> tuple[list[sympy.Expr], list[sympy.Expr]] | None:
    """The sorted values and the levels of the cdf, if there are many atoms, all numeric.

    The levels start with the 0 below the first value.
    """
    atoms = dist._atoms() if dist._is_atomic else {}
    if len(atoms) <= MAX_CASES or not all(x.is_number for pair in atoms.items() for x in pair):
        return None
    values = sorted(atoms)
    return values, list(accumulate((atoms[value] for value in values), initial=ZERO))


def cdf(dist: Distribution, t: sympy.Symbol) -> Formula:
    if table := long_table(dist):
        return dist._define("cdf", t, Staircase(t, *table, 1), "Add up the probabilities.")
    if dist._is_atomic:
        below = (Piece(value, sympy.oo, p) for value, p in dist._atoms().items())
        value = tidy(joined(below, t, ZERO, dist._region), dist._region)
        return dist._define("cdf", t, value, f"Add the probabilities of the values up to ${t}$.")
    if dist._states("lst") and dist._value("sf", t).has(InverseLaplace):
        derivation, s = dist._begin("cdf"), dist._variable("lst")
        known = dist._cite(derivation, "lst")
        name = function(f"L_{{{dist._label}}}(#)")(s)
        derivation.premise(name, known / s, "The Laplace transform of the distribution function.")
        return _inverted(dist, derivation, "cdf", name, t)
    return _complement(dist, "cdf", "sf", t)


def sf(dist: Distribution, t: sympy.Symbol) -> Formula:
    if table := long_table(dist):
        steps = Staircase(t, table[0], [1 - level for level in table[1]], 1)
        return dist._define("sf", t, steps, "Add up the probabilities.")
    if dist._is_atomic:
        value = tidy(joined(_above(dist), t, ZERO, dist._region), dist._region)
        return dist._define("sf", t, value, f"Add the probabilities of the values above ${t}$.")
    if dist._states("cdf"):
        return _complement(dist, "sf", "cdf", t)
    if dist._is_count:
        return _tail_of_count(dist, t)
    if not dist._states("lst"):
        return by_integration(dist, "sf", t)
    s = dist._variable("lst")
    transform = dist._value("lst", s)
    rational = is_rational_in(transform, s)
    if not rational and (dist._states("pdf") or pure_power(transform, s, dist._region)):
        found = by_integration(dist, "sf", t)
        if not value_of(found).has(sympy.Integral) or transform.has(sympy.Integral, AppliedUndef):
            return found
    derivation = dist._begin("sf")
    known = dist._cite(derivation, "lst")
    name = function(f"L_{{{dist._label}}}(#)")(s)
    reason = "Integration by parts gives the Laplace transform of the tail."
    derivation.premise(name, (1 - known) / s, reason)
    _substitute(derivation, name, "Substitute the transform.")
    return _inverted(dist, derivation, "sf", name, t)


def pdf(dist: Distribution, t: sympy.Symbol) -> Formula:
    derivation = dist._begin("pdf")
    if dist._states("sf") or dist._states("cdf"):
        role, direction = ("sf", -1) if dist._states("sf") else ("cdf", 1)
        known = dist._cite(derivation, role)
        slope = _slope(derivation.resolve(known), t, direction)
        if not slope.has(sympy.Derivative) or not dist._states("lst"):
            reason = (
                "The density is the derivative of the distribution function, between its jumps."
            )
            derivation.derive(
                dist._name("pdf", t), derivation.tidy(slope), reason, Slopes(known, direction)
            )
            return derivation.result()
        derivation = dist._begin("pdf")
    if not dist._states("lst"):
        raise NoClosedForm(f"No density of {dist._subject} is known.")
    s = dist._variable("lst")
    name = dist._cite(derivation, "lst")
    if of_atoms := _transform_of_atoms(dist, s):
        whole, name = name, function(f"f_{{{dist._label}}}^*(#)")(s)
        derivation.premise(name, whole - of_atoms, "Subtract the atoms; the rest has a density.")
        _substitute(derivation, name, "Substitute the transform.")
    return _inverted(dist, derivation, "pdf", name, t)


def _substitute(derivation: Derivation, name: sympy.Expr, reason: str) -> None:
    derivation.derive(name, derivation.tidy(derivation.resolve(name)), reason)


def _transform_of_atoms(dist: Distribution, s: sympy.Symbol) -> sympy.Expr | None:
    """The atoms' part of the transform.

    It is None for infinitely many atoms, which the inversion then leaves out, delay by delay.
    """
    try:
        return sympy.Add(*(p * sympy.exp(-s * at) for at, p in dist._atoms().items()))
    except NoClosedForm:
        if dist._value("lst", s).has(sympy.exp):
            return None
        raise


def pmf(dist: Distribution, n: sympy.Symbol) -> Formula:
    if dist._is_atomic or not dist._is_count:
        return _masses(dist, n)
    derivation, z = dist._begin("pmf"), dist._variable("pgf")
    stated = dist._states("sf") or dist._states("cdf")
    if dist._states("pgf") and (not stated or is_rational_in(dist._value("pgf", z), z)):
        known = dist._cite(derivation, "pgf")
        return _expanded(dist, derivation, "pmf", known, n)
    if not stated:
        raise NoClosedForm(f"No probabilities of {dist._subject} are known.")
    tail = dist._cite(derivation, "sf").func
    before = sympy.Piecewise((1, sympy.Eq(n, 0)), (tail(n - 1), True))
    mass = before - tail(n)
    reason = "Each probability is the difference of two consecutive values of the tail."
    derivation.premise(dist._name("pmf", n), mass, reason)
    cases = sympy.piecewise_fold(derivation.resolve(mass))
    return derivation.conclude("Substitute the tail.", derivation.tidy(cases))


def by_integration(
    dist: Distribution, role: str, t: sympy.Symbol, written: sympy.Expr | None = None
) -> Formula:
    """The "sf" or "cdf" as an integral of the density. `written` is a known closed form."""
    derivation = dist._begin(role)
    x = derivation.symbol("u v w", nonnegative=True)
    density = dist._cite_inside(derivation, "pdf").func(x)
    region = relations(derivation.conditions)
    area = sympy.Integral(density, (x, t, sympy.oo) if role == "sf" else (x, 0, t))
    of_atoms = joined(_above(dist), t, ZERO, region)
    reason = "A probability is an area under the density."
    step = derivation.premise(dist._name(role, t), area + of_atoms, reason)
    if written is None:
        parts = [*tail_integral(derivation.resolve(density), x, t, region), *_above(dist)]
        written = derivation.tidy(joined(parts, t, ZERO, region))
    derivation.derive(step.lhs, written, "Integrate.", Integrates(t > 0))
    return derivation.result()


def _above(dist: Distribution) -> list[Piece]:
    return [Piece(ZERO, value, p) for value, p in dist._atoms().items()]


def _slope(expr: sympy.Expr, t: sympy.Symbol, direction: int) -> sympy.Expr:
    if isinstance(expr, sympy.Piecewise):
        return sympy.Piecewise(*((_slope(value, t, direction), when) for value, when in expr.args))
    steps = {f: sympy.Dummy(integer=True) for f in expr.atoms(sympy.floor) if f.has(t)}
    slope = direction * expr.xreplace(steps).diff(t).xreplace({k: f for f, k in steps.items()})
    unknown = (
        (d, unknown_distribution_of(d.expr))
        for d in slope.atoms(sympy.Derivative)
        if d.variables == (t,)
    )
    densities = {
        d: dist.function("pdf")(t) for d, dist in unknown if dist and d.expr.func.role == "cdf"
    }
    return sympy.powsimp(slope.xreplace(densities), combine="exp")


def _masses(dist: Distribution, x: sympy.Symbol) -> Formula:
    if table := long_table(dist):
        jumps = Staircase(x, *table, 1) - Staircase(x, *table, 0)
        return dist._define("pmf", x, jumps, "The jumps of the distribution function.")
    atoms = dist._atoms()
    if not atoms:
        raise ModelError(f"No single value of {dist._subject} has positive probability. Use pdf.")
    cases = [(p, sympy.Eq(x, value)) for value, p in atoms.items()]
    if all(value.is_number for value in atoms):
        total = sympy.Piecewise(*cases, (0, True))
    else:
        total = sympy.Add(*(sympy.Piecewise(case, (0, True)) for case in cases))
    return dist._define("pmf", x, total, "The atoms of the distribution.")


def mass_at_zero(dist: Distribution) -> Formula:
    """P(X = 0), for a distribution whose other atoms cannot be listed."""
    derivation = dist._begin("pmf")
    below = derivation.recall(dist.cdf(0))
    derivation.premise(dist._name("pmf", ZERO), below, f"${dist._label}$ is never negative.")
    return derivation.result()


def _complement(dist: Distribution, role: str, other: str, t: sympy.Symbol) -> Formula:
    derivation = dist._begin(role)
    known = dist._cite(derivation, other)
    derivation.premise(dist._name(role, t), 1 - known, "The two events are complementary.")
    definitions = [s.lhs for s in derivation.steps if s.role == "definition"]
    value = derivation.resolve(known, definitions)
    cases = value.args if isinstance(value, sympy.Piecewise) else [(value, True)]
    complement = sympy.Piecewise(*((1 - v, c) for v, c in cases))
    return derivation.conclude("Substitute and simplify.", derivation.tidy(complement))


def _inverted(
    dist: Distribution, derivation: Derivation, role: str, name: sympy.Expr, t: sympy.Symbol
) -> Formula:
    (s,), transform, region = name.args, derivation.resolve(name), relations(derivation.conditions)
    if dist._is_signed or transform.has(AppliedUndef):
        why = "can be negative" if dist._is_signed else "has a transform that is not known"
        raise NoClosedForm(
            f"{opening(dist._subject)} {why}, so it cannot be inverted. "
            "Its lst and moments are available; for more, use concrete, nonnegative distributions."
        )
    if any(s in part.free_symbols for part in transform.atoms(sympy.Integral)):
        raise NoClosedForm(
            f"The transform of {dist._subject} contains an integral with no closed form, and is "
            "too slow to invert. Its moments are available; for more, replace the given density "
            "with its fit_phase_type() or fit_lattice(step)."
        )
    value, reason = invert_laplace(transform, s, t, region), "Invert term by term."
    if is_rational_in(transform, s):
        fractions = partial_fractions(transform, s, region)
        if fractions.roots is not None:
            reason = "Invert by summing the residues at the poles."
        elif len(fractions.poles) > 1:
            derivation.derive(name, fractions.written(region), "Split into partial fractions.")
        else:
            reason = "Invert."
    elif value.has(InverseLaplace):
        reason = "No closed form is known for the inverse."
    derivation.derive(dist._name(role, t), value, reason, Transforms(name, t, s))
    return derivation.result()


def by_addition(dist: Distribution, role: str, n: sympy.Symbol, total: sympy.Expr) -> Formula:
    """The "cdf" or "sf" of a count, in a form that is checked by induction."""
    derivation, name = dist._begin(role), dist._name(role, n)
    mass = dist._cite(derivation, "pmf").func
    j = derivation.symbol("i l m", integer=True, nonnegative=True)
    start, side = (0, 1) if role == "cdf" else (1, -1)
    derivation.premise(name, start + side * sympy.Sum(mass(j), (j, 0, n)), "Add the probabilities.")
    derivation.derive(
        name,
        total,
        f"Substitute the probabilities and sum; induction on ${n}$ confirms the result.",
        Equal(name.subs(n, 0), start + side * mass(0)),
        Equal(name.subs(n, n + 1), name + side * mass(n + 1)),
    )
    return derivation.result()


def _tail_of_count(dist: Distribution, n: sympy.Symbol) -> Formula:
    derivation, z = dist._begin("sf"), dist._variable("pgf")
    rational = dist._states("pgf") and is_rational_in(dist._value("pgf", z), z)
    if dist._states("pmf") and not rational:
        j = derivation.symbol("i l m", integer=True, nonnegative=True)
        mass = dist._cite_inside(derivation, "pmf").func(j)
        tail = 1 - sympy.Sum(mass, (j, 0, n))
        derivation.premise(dist._name("sf", n), tail, "Add the probabilities.")
        return derivation.result()
    known = dist._cite(derivation, "pgf")
    ratio = first_order(derivation.resolve(known), z, relations(derivation.conditions))
    if ratio and ratio[1] == 0:
        return by_addition(dist, "sf", n, GammaHead(n + 1, ratio[0]))
    name = function(f"H_{{{dist._label}}}(#)")(z)
    derivation.premise(name, (1 - known) / (1 - z), "The generating function of the tail.")
    if rational:
        _substitute(derivation, name, "Substitute the generating function.")
    return _expanded(dist, derivation, "sf", name, n)


def _expanded(
    dist: Distribution, derivation: Derivation, role: str, name: sympy.Expr, n: sympy.Symbol
) -> Formula:
    (z,), result = name.args, dist._name(role, n)
    value = invert_pgf(derivation.resolve(name), z, n, relations(derivation.conditions))
    reason = f"Take the coefficient of ${z}^{n}$."
    if is_rational_in(derivation.resolve(name), z):
        reason = f"Split it into partial fractions, and take the coefficient of ${z}^{n}$ in each."
    elif ratio := first_order(derivation.resolve(name), z, relations(derivation.conditions)):
        derivation.derive(name.diff(z) / name, ratio[0] / (1 - ratio[1] * z), "Differentiate it.")
        reason = "Compare coefficients to get the ratio of consecutive terms, and multiply."
    derivation.derive(result, value, reason, Generates(result, name, n, z))
    return derivation.result()

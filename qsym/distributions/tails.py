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
from qsym.algebra.unknowns import law_of
from qsym.distributions.obligations import Generates, Integrates, Slopes, Transforms
from qsym.errors import ModelError, NoClosedForm, opening
from qsym.formula import Derivation, Equal, Formula, value_of

if TYPE_CHECKING:
    from qsym.distributions.base import Distribution

ZERO = sympy.S.Zero


def long_table(law: Distribution) -> tuple[list[sympy.Expr], list[sympy.Expr]] | None:
    """For many values, all in numbers: those in order, and the cdf before the first and at each."""
    atoms = law._atoms() if law._is_atomic else {}
    if len(atoms) <= MAX_CASES or not all(x.is_number for pair in atoms.items() for x in pair):
        return None
    values = sorted(atoms)
    return values, list(accumulate((atoms[value] for value in values), initial=ZERO))


def cdf(law: Distribution, t: sympy.Symbol) -> Formula:
    if table := long_table(law):
        return law._define("cdf", t, Staircase(t, *table, 1), "Add up the probabilities.")
    if law._is_atomic:
        below = (Piece(value, sympy.oo, p) for value, p in law._atoms().items())
        value = tidy(joined(below, t, ZERO, law._region), law._region)
        return law._define("cdf", t, value, f"Add the probabilities of the values up to ${t}$.")
    if law._states("lst") and law._value("sf", t).has(InverseLaplace):
        page, s = law._begin("cdf"), law._variable("lst")
        known = law._cite(page, "lst")
        name = function(f"L_{{{law._label}}}(#)")(s)
        page.premise(name, known / s, "The Laplace transform of the distribution function.")
        return _inverted(law, page, "cdf", name, t)
    return _complement(law, "cdf", "sf", t)


def sf(law: Distribution, t: sympy.Symbol) -> Formula:
    if table := long_table(law):
        steps = Staircase(t, table[0], [1 - level for level in table[1]], 1)
        return law._define("sf", t, steps, "Add up the probabilities.")
    if law._is_atomic:
        value = tidy(joined(_above(law), t, ZERO, law._region), law._region)
        return law._define("sf", t, value, f"Add the probabilities of the values above ${t}$.")
    if law._states("cdf"):
        return _complement(law, "sf", "cdf", t)
    if law._is_count:
        return _tail_of_count(law, t)
    if not law._states("lst"):
        return by_integration(law, "sf", t)
    s = law._variable("lst")
    transform = law._value("lst", s)
    if not is_rational_in(transform, s) and (
        law._states("pdf") or pure_power(transform, s, law._region)
    ):
        found = by_integration(law, "sf", t)
        if not value_of(found).has(sympy.Integral) or transform.has(sympy.Integral, AppliedUndef):
            return found
    page = law._begin("sf")
    known = law._cite(page, "lst")
    name = function(f"L_{{{law._label}}}(#)")(s)
    page.premise(name, (1 - known) / s, "The Laplace transform of the tail, by parts.")
    page.derive(name, page.tidy(page.resolve(name)), "Put in the transform of the law.")
    return _inverted(law, page, "sf", name, t)


def pdf(law: Distribution, t: sympy.Symbol) -> Formula:
    page = law._begin("pdf")
    if law._states("sf") or law._states("cdf"):
        role, direction = ("sf", -1) if law._states("sf") else ("cdf", 1)
        known = law._cite(page, role)
        slope = _slope(page.resolve(known), t, direction)
        if not slope.has(sympy.Derivative) or not law._states("lst"):
            reason = "The density is the slope of the distribution function, between its jumps."
            page.derive(law._name("pdf", t), page.tidy(slope), reason, Slopes(known, direction))
            return page.result()
        page = law._begin("pdf")
    if not law._states("lst"):
        raise NoClosedForm(f"No density of {law._subject} is known.")
    s = law._variable("lst")
    name = law._cite(page, "lst")
    if lumps := _transform_of_atoms(law, s):
        whole, name = name, function(f"f_{{{law._label}}}^*(#)")(s)
        page.premise(name, whole - lumps, "Take out the atoms; the rest has a density.")
        page.derive(name, page.tidy(page.resolve(name)), "Put in the transform of the law.")
    return _inverted(law, page, "pdf", name, t)


def _transform_of_atoms(law: Distribution, s: sympy.Symbol) -> sympy.Expr | None:
    """None if they are endlessly many: the inversion then leaves them out, delay by delay."""
    try:
        return sympy.Add(*(p * sympy.exp(-s * at) for at, p in law._atoms().items()))
    except NoClosedForm:
        if law._value("lst", s).has(sympy.exp):
            return None
        raise


def pmf(law: Distribution, n: sympy.Symbol) -> Formula:
    if law._is_atomic or not law._is_count:
        return _masses(law, n)
    page, z = law._begin("pmf"), law._variable("pgf")
    stated = law._states("sf") or law._states("cdf")
    if law._states("pgf") and (not stated or is_rational_in(law._value("pgf", z), z)):
        known = law._cite(page, "pgf")
        return _expanded(law, page, "pmf", known, n)
    if not stated:
        raise NoClosedForm(f"No probabilities of {law._subject} are known.")
    tail = law._cite(page, "sf").func
    before = sympy.Piecewise((1, sympy.Eq(n, 0)), (tail(n - 1), True))
    step = page.premise(
        law._name("pmf", n), before - tail(n), "The tail drops by each probability."
    )
    page.derive(step.lhs, page.tidy(sympy.piecewise_fold(page.resolve(step.rhs))), "Put it in.")
    return page.result()


def by_integration(
    law: Distribution, role: str, t: sympy.Symbol, written: sympy.Expr | None = None
) -> Formula:
    """The tail from the density; or either side, for a law that knows how the result is written."""
    page, x = law._begin(role), law._letter("u v w", nonnegative=True)
    density = law._cite_inside(page, "pdf").func(x)
    region = relations(page.conditions)
    area = sympy.Integral(density, (x, t, sympy.oo) if role == "sf" else (x, 0, t))
    lumps = joined(_above(law), t, ZERO, region)
    step = page.premise(law._name(role, t), area + lumps, "Probability is area under the density.")
    if written is None:
        parts = [*tail_integral(page.resolve(density), x, t, region), *_above(law)]
        written = page.tidy(joined(parts, t, ZERO, region))
    page.derive(step.lhs, written, "Integrate.", Integrates(t > 0))
    return page.result()


def _above(law: Distribution) -> list[Piece]:
    return [Piece(ZERO, value, p) for value, p in law._atoms().items()]


def _slope(expr: sympy.Expr, t: sympy.Symbol, direction: int) -> sympy.Expr:
    if isinstance(expr, sympy.Piecewise):
        return sympy.Piecewise(*((_slope(value, t, direction), when) for value, when in expr.args))
    steps = {f: sympy.Dummy(integer=True) for f in expr.atoms(sympy.floor) if f.has(t)}
    slope = direction * expr.xreplace(steps).diff(t).xreplace({k: f for f, k in steps.items()})
    unknown = ((d, law_of(d.expr)) for d in slope.atoms(sympy.Derivative) if d.variables == (t,))
    densities = {
        d: law.function("pdf")(t) for d, law in unknown if law and d.expr.func.role == "cdf"
    }
    return sympy.powsimp(slope.xreplace(densities), combine="exp")


def _masses(law: Distribution, x: sympy.Symbol) -> Formula:
    if table := long_table(law):
        jumps = Staircase(x, *table, 1) - Staircase(x, *table, 0)
        return law._define("pmf", x, jumps, "The jumps of the distribution function.")
    atoms = law._atoms()
    if not atoms:
        raise ModelError(f"No single value of {law._subject} has positive probability. Use pdf.")
    cases = [(p, sympy.Eq(x, value)) for value, p in atoms.items()]
    if all(value.is_number for value in atoms):
        total = sympy.Piecewise(*cases, (0, True))
    else:
        total = sympy.Add(*(sympy.Piecewise(case, (0, True)) for case in cases))
    return law._define("pmf", x, total, "The atoms of the law.")


def mass_at_zero(law: Distribution) -> Formula:
    """For a law whose other atoms cannot be listed."""
    page = law._begin("pmf")
    below = page.recall(law.cdf(0))
    page.premise(law._name("pmf", ZERO), below, f"${law._label}$ is never negative.")
    return page.result()


def _complement(law: Distribution, role: str, other: str, t: sympy.Symbol) -> Formula:
    page = law._begin(role)
    known = law._cite(page, other)
    step = page.premise(law._name(role, t), 1 - known, "The two events are complementary.")
    value = page.resolve(known, keep=[s.lhs for s in page.steps if s.role == "definition"])
    cases = value.args if isinstance(value, sympy.Piecewise) else [(value, True)]
    page.derive(step.lhs, page.tidy(sympy.Piecewise(*((1 - v, c) for v, c in cases))), "Put it in.")
    return page.result()


def _inverted(
    law: Distribution, page: Derivation, role: str, name: sympy.Expr, t: sympy.Symbol
) -> Formula:
    (s,), transform, region = name.args, page.resolve(name), relations(page.conditions)
    if law._is_signed or transform.has(AppliedUndef):
        why = "can be negative" if law._is_signed else "has a transform that is not known"
        raise NoClosedForm(
            f"{opening(law._subject)} {why}, so it cannot be inverted. "
            "Its lst and moments are available; for more, use concrete laws that are not negative."
        )
    if any(s in part.free_symbols for part in transform.atoms(sympy.Integral)):
        raise NoClosedForm(
            f"The transform of {law._subject} holds an integral with no closed form, and is "
            "too slow to invert. Its moments are available; for more, replace the given density "
            "with its fit_phase_type() or fit_lattice(step)."
        )
    value, reason = invert_laplace(transform, s, t, region), "Invert term by term."
    if is_rational_in(transform, s):
        fractions = partial_fractions(transform, s, region)
        if fractions.roots is not None:
            reason = "Invert: add up the residues at the poles."
        elif len(fractions.poles) > 1:
            page.derive(name, fractions.written(region), "Split into partial fractions.")
        else:
            reason = "Invert."
    elif value.has(InverseLaplace):
        reason = "No closed form is known for the inverse."
    page.derive(law._name(role, t), value, reason, Transforms(name, t, s))
    return page.result()


def by_addition(law: Distribution, role: str, n: sympy.Symbol, total: sympy.Expr) -> Formula:
    """The "cdf" or "sf" of a count, in a form that is checked by induction."""
    page, name = law._begin(role), law._name(role, n)
    mass = law._cite(page, "pmf").func
    j = law._letter("i l m", integer=True, nonnegative=True)
    start, side = (0, 1) if role == "cdf" else (1, -1)
    page.premise(name, start + side * sympy.Sum(mass(j), (j, 0, n)), "Add the probabilities.")
    page.derive(
        name,
        total,
        f"Put them in and collect; induction on ${n}$ confirms it.",
        Equal(name.subs(n, 0), start + side * mass(0)),
        Equal(name.subs(n, n + 1), name + side * mass(n + 1)),
    )
    return page.result()


def _tail_of_count(law: Distribution, n: sympy.Symbol) -> Formula:
    page, z = law._begin("sf"), law._variable("pgf")
    rational = law._states("pgf") and is_rational_in(law._value("pgf", z), z)
    if law._states("pmf") and not rational:
        j = law._letter("i l m", integer=True, nonnegative=True)
        mass = law._cite_inside(page, "pmf").func(j)
        page.premise(law._name("sf", n), 1 - sympy.Sum(mass, (j, 0, n)), "Add the probabilities.")
        return page.result()
    known = law._cite(page, "pgf")
    ratio = first_order(page.resolve(known), z, relations(page.conditions))
    if ratio and ratio[1] == 0:
        return by_addition(law, "sf", n, GammaHead(n + 1, ratio[0]))
    name = function(f"H_{{{law._label}}}(#)")(z)
    page.premise(name, (1 - known) / (1 - z), "The generating function of the tail.")
    if rational:
        page.derive(name, page.tidy(page.resolve(name)), "Put in that of the law.")
    return _expanded(law, page, "sf", name, n)


def _expanded(
    law: Distribution, page: Derivation, role: str, name: sympy.Expr, n: sympy.Symbol
) -> Formula:
    (z,), result = name.args, law._name(role, n)
    value = invert_pgf(page.resolve(name), z, n, relations(page.conditions))
    reason = f"Take the coefficient of ${z}^{n}$."
    if is_rational_in(page.resolve(name), z):
        reason = f"Split it into partial fractions, and take the coefficient of ${z}^{n}$ in each."
    elif ratio := first_order(page.resolve(name), z, relations(page.conditions)):
        page.derive(name.diff(z) / name, ratio[0] / (1 - ratio[1] * z), "Differentiate it.")
        reason = "Comparing coefficients gives each probability from the one before; multiply up."
    page.derive(result, value, reason, Generates(result, name, n, z))
    return page.result()

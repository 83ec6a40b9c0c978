"""The mean of a function of a random time."""

from collections.abc import Callable

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import relations
from qsym.algebra.integrals import exponential_terms, integrate
from qsym.algebra.inversion import InverseLaplace
from qsym.distributions import Distribution, atoms, finite_values, lst_at
from qsym.distributions.obligations import Integrates
from qsym.errors import NoClosedForm
from qsym.formula import Derivation, value_of
from qsym.queues.methods.bounds.increment import letter


def is_closed(law: Distribution) -> bool:
    """Whether its tail is a formula, which can be integrated again."""
    return not value_of(law._form("sf")).has(sympy.Integral, InverseLaplace, AppliedUndef)


def need_integrable(*laws: Distribution) -> None:
    for law in laws:
        if law._is_endless:
            raise NoClosedForm(f"{law._subject} has endlessly many values. Use truncated on it.")


def average(
    page: Derivation,
    result: sympy.Expr,
    function: Callable[[sympy.Expr], sympy.Expr],
    law: Distribution,
    label: str,
) -> sympy.Expr:
    """Write the steps for E[function(X)], and return its value."""
    lumps = sympy.Add(*(p * function(value) for value, p in atoms(law).items()))
    reason = f"Condition on ${label}$."
    if finite_values(law):
        page.premise(result, lumps, reason)
        return page.derive(result, page.tidy(page.resolve(lumps)), "Put it in.").rhs
    x, region = letter(page, "x v w", nonnegative=True), relations(page.conditions)
    weighted = function(x) * law._value("pdf", x)
    page.premise(result, lumps + sympy.Integral(weighted, (x, 0, sympy.oo)), reason)
    terms, s = exponential_terms(page.resolve(function(x)), x), sympy.Dummy("s")
    if terms is not None and not lst_at(law, s).has(sympy.Integral):
        slopes = ((c * (-1) ** k * lst_at(law, s).diff(s, k), rate) for c, k, rate in terms)
        value = sympy.Add(*(slope.subs(s, -rate) for slope, rate in slopes))
        reason = f"The mean of an exponential is a value of the transform of ${label}$."
    else:
        value = page.resolve(lumps) + integrate(page.resolve(weighted), x, 0, sympy.oo, region)
        reason = "Integrate."
    slow = (
        part.function.has(sympy.Integral, InverseLaplace) for part in value.atoms(sympy.Integral)
    )
    if any(slow) and not value.has(AppliedUndef):
        raise NoClosedForm(
            "This bound needs a numerical integral of another, which is too slow. Use 'kingman', "
            "or replace a law with its fit_phase_type()."
        )
    return page.derive(result, page.tidy(value), reason, Integrates()).rhs

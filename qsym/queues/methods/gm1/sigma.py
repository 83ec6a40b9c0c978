"""The root in (0, 1) of σ = A*(μ(1 − σ)): in radicals, by Lambert's W, or as a root object."""

import sympy

from qsym.algebra.rational import fraction, is_rational_in
from qsym.algebra.region import Region
from qsym.algebra.roots import explicit_roots, root_between
from qsym.algebra.roots.lambert import lambert_form
from qsym.algebra.tidy import factored
from qsym.formula import RIGHT, Derivation, Equal, Holds


def solve_for_sigma(
    page: Derivation, sigma: sympy.Symbol, image: sympy.Expr, region: Region
) -> sympy.Expr:
    """Write the steps that solve σ = image, and return what stands for σ from then on."""
    root = _radical(page, sigma, image, region) or _lambert(page, sigma, image)
    if root is None:
        return root_between(sigma - image, sigma, 0, 1, sigma.name)
    value, reason = root
    checks = Equal(sigma, image), Holds(RIGHT, ">", 0), Holds(RIGHT, "<", 1)
    page.derive(sigma, value, reason, *checks, abbreviation=True)
    return sigma


def _radical(
    page: Derivation, sigma: sympy.Symbol, image: sympy.Expr, region: Region
) -> tuple[sympy.Expr, str] | None:
    if not is_rational_in(image, sigma):
        return None
    x = sympy.Dummy("x")
    polynomial = fraction(sigma - image)[0].xreplace({sigma: x})
    found = explicit_roots(polynomial, x, "inside", 1, region)
    if not found:
        return None
    page.derive(sigma - image, factored(sigma - image), "Factor: 1 is always a root.")
    return found[0], "With a load under 1, exactly one root lies in $(0, 1)$."


def _lambert(
    page: Derivation, sigma: sympy.Symbol, image: sympy.Expr
) -> tuple[sympy.Expr, str] | None:
    if (form := lambert_form(image, sigma)) is None:
        return None
    slope, argument = form
    left = -slope * sigma * sympy.exp(-slope * sigma)
    page.derive(
        left,
        argument,
        "Bring it into the form $w e^w = c$.",
        Equal((left - RIGHT) * sympy.exp(slope * sigma), -slope * (sigma - image)),
    )
    reason = (
        "The principal branch of Lambert's function gives the root in $(0, 1)$; the other gives 1."
    )
    return form.root, reason

"""The values that a waiting or a sojourn time takes with positive probability."""

import sympy

from qsym.distributions import Distribution, atoms, finite_values, is_count
from qsym.errors import NoClosedForm

Atoms = dict[sympy.Expr, sympy.Expr]


def service_atoms(law: Distribution) -> Atoms:
    if is_count(law) and finite_values(law) is None:
        raise NoClosedForm(
            f"With {law._subject} this time has endlessly many atoms, which qsym does not list. "
            "Its transform and its moments are known."
        )
    return atoms(law)


def add_atoms(first: Atoms, second: Atoms) -> Atoms:
    """Those of the sum of two independent times."""
    total: Atoms = {}
    for a, p in first.items():
        for b, q in second.items():
            total[a + b] = total.get(a + b, 0) + p * q
    return total

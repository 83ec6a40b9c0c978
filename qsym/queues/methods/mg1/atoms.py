"""The values that a waiting or a sojourn time takes with positive probability."""

from qsym.distributions import Distribution, atoms, finite_values, is_count
from qsym.distributions.base import Atoms
from qsym.errors import NoClosedForm


def service_atoms(law: Distribution) -> Atoms:
    if is_count(law) and finite_values(law) is None:
        raise _endless(law, "this time")
    return atoms(law)


def need_no_atoms(law: Distribution, subject: str) -> None:
    """For a time that may hold any number of these services, as a busy period does."""
    if service_atoms(law):
        raise _endless(law, subject)


def add_atoms(first: Atoms, second: Atoms) -> Atoms:
    """Those of the sum of two independent times. A batch needs more than `convolved` allows."""
    total: Atoms = {}
    for a, p in first.items():
        for b, q in second.items():
            total[a + b] = total.get(a + b, 0) + p * q
    return total


def _endless(law: Distribution, subject: str) -> NoClosedForm:
    return NoClosedForm(
        f"With {law._subject} in the model, {subject} has endlessly many atoms, which qsym does "
        "not list. Its transform and its moments are known."
    )

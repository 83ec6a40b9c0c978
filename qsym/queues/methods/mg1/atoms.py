"""Atoms: the values that a waiting or sojourn time takes with positive probability."""

from qsym.distributions import Atoms, Distribution, atoms, finite_values, is_count, subject_of
from qsym.errors import NoClosedForm


def service_atoms(distribution: Distribution) -> Atoms:
    """The atoms of a service or setup time. Infinitely many are refused."""
    if is_count(distribution) and finite_values(distribution) is None:
        raise _infinitely_many(distribution, "this time")
    return atoms(distribution)


def need_no_atoms(distribution: Distribution, subject: str) -> None:
    """Refuse atoms in a time of which the `subject` may contain any number."""
    if service_atoms(distribution):
        raise _infinitely_many(distribution, subject)


def add_atoms(first: Atoms, second: Atoms) -> Atoms:
    """The atoms of a sum of independent times. Batches exceed the size limit of `convolved`."""
    total: Atoms = {}
    for a, p in first.items():
        for b, q in second.items():
            total[a + b] = total.get(a + b, 0) + p * q
    return total


def _infinitely_many(distribution: Distribution, subject: str) -> NoClosedForm:
    return NoClosedForm(
        f"With {subject_of(distribution)} in the model, {subject} has infinitely many atoms, "
        "which qsym does not list. Its transform and its moments are known."
    )

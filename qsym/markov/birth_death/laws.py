"""What the laws of a birth–death process share: their sources, and a variance in their terms."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy

from qsym.algebra.conditions import merge
from qsym.algebra.distribution_names import law_name
from qsym.algebra.names import name
from qsym.distributions import Derived, Distribution
from qsym.formula import Formula, value_of
from qsym.markov.birth_death.process import Process
from qsym.markov.birth_death.results import Quantity, sized

_TITLES = {
    "lst": "Transform",
    "pgf": "Generating function",
    "pdf": "Density",
    "pmf": "Law",
    "cdf": "Distribution function",
    "sf": "Tail",
}


class Variable:
    """A random variable of a process. A subclass has a method for each role that it derives."""

    label = ""
    noun = ""
    has_atom = True
    """Whether a time can be 0."""

    def __init__(self, process: Process) -> None:
        self.process, self.n = process, process.n

    def quantity(self, role: str, x: Any) -> Quantity:
        what = _TITLES.get(role) or ("Mean" if x == 1 else f"Moment {x}")
        return Quantity(self.process, law_name(role, self.label, x), f"{what} of the {self.noun}")

    def law(self) -> Distribution:
        process = self.process

        def source(role: str) -> Callable[[Any], Formula | None]:
            def ask(x: Any) -> Formula | None:
                found = getattr(self, role)(x)
                return None if found is None else sized(process, found)

            return ask

        def made() -> Distribution:
            roles: dict[str, Any] = {r: source(r) for r in (*_TITLES, "moment") if hasattr(self, r)}
            conditions = merge(*(c.at(process.sizes) for c in process.conditions))
            subject = f"the {self.noun} of {process.subject}"
            own = [*process.sizes, *([] if "pmf" in roles else [process.n])]
            atoms = None if self.has_atom else dict
            law = _Law(self.label, subject, conditions, symbols=own, atoms=atoms, **roles)
            law._source = self
            return law

        return process.once(type(self), made)


class _Law(Derived):
    _source: Any

    def variance(self) -> Formula:
        """E[X²] − E[X]²."""
        source = self._source
        moments = [source.moment(k) for k in (2, 1)]
        if any(moment is None or value_of(moment) is sympy.oo for moment in moments):
            return super().variance()
        called, title = name(f"Var[{source.label}]"), f"Variance of the {source.noun}"
        asked = Quantity(source.process, called, title)
        found = asked.combined(
            moments, lambda m2, m1: m2 - m1**2, "The definition of the variance."
        )
        return sized(source.process, found)

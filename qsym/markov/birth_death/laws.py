"""What the laws of a birth–death process share: their sources, and a stable variance."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy

from qsym.algebra.conditions import merge
from qsym.algebra.names import function, name
from qsym.distributions import Derived, Distribution
from qsym.formula import Derivation, Formula, conditions_of, deferred, value_of
from qsym.markov.birth_death.process import Process

_NAMES = {
    "lst": ("{}^*(#)", "Transform of the {}"),
    "pgf": ("G_{{{}}}(#)", "Generating function of the {}"),
    "pdf": ("f_{{{}}}(#)", "Density of the {}"),
    "pmf": ("P({} = #)", "Law of the {}"),
    "cdf": ("P({} <= #)", "Distribution function of the {}"),
    "sf": ("P({} > #)", "Tail of the {}"),
}


class Variable:
    """A random variable of a process. A subclass has a method for each role that it derives."""

    label = ""
    noun = ""

    def __init__(self, process: Process) -> None:
        self.process, self.n = process, process.n

    def heading(self, role: str, x: Any) -> tuple[sympy.Expr, str]:
        """The name and the title of a result."""
        if role == "moment":
            label = f"E[{self.label}]" if x == 1 else f"E[{self.label}^{{{x}}}]"
            return name(label), f"{'Mean' if x == 1 else f'Moment {x}'} of the {self.noun}"
        template, title = _NAMES[role]
        return function(template.format(self.label))(x), title.format(self.noun)

    def law(self) -> Distribution:
        process = self.process

        def source(role: str) -> Callable[[Any], Formula | None]:
            def ask(x: Any) -> Formula | None:
                found = getattr(self, role)(x)
                return None if found is None else process.sized(found)

            return ask

        def made() -> Distribution:
            roles: dict[str, Any] = {r: source(r) for r in (*_NAMES, "moment") if hasattr(self, r)}
            conditions = merge(*(c.at(process.sizes) for c in process.conditions))
            subject = f"the {self.noun} of {process.subject}"
            own = [*process.sizes, *([] if "pmf" in roles else [process.n])]
            return _Law(self.label, subject, conditions, symbols=own, **roles)

        return process.once(type(self), made)


class _Law(Derived):
    def variance(self) -> Formula:
        """E[X²] − E[X]²."""
        first, second = self.moment(1), self.moment(2)
        if value_of(second) is sympy.oo:
            return super().variance()

        def steps() -> Derivation:
            page = Derivation()
            page.steps = list(Derived.variance(self).steps)
            return page

        value, label = value_of(second) - value_of(first) ** 2, name(f"Var[{self._label}]")
        conditions = merge(conditions_of(first), conditions_of(second))
        shown = second._parts.shown_by_steps
        return deferred(
            label, value, f"Variance of {self._subject}", conditions, steps, "exact", shown
        )

"""The number in a finite queue: each of its measures is one sum over the stationary law."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import sympy

from qsym.algebra.exact import exact
from qsym.algebra.names import name
from qsym.distributions import Derived
from qsym.formula import Derivation, Formula, deferred
from qsym.markov.checks import PutBack
from qsym.markov.notation import of_state, over_law
from qsym.markov.stationary import Stationary
from qsym.markov.values.base import written
from qsym.markov.values.packing import Weights

ONE = sympy.S.One
_EVENTS = {"pmf": ("=", int.__eq__), "cdf": ("<=", int.__le__), "sf": (">", int.__gt__)}


class Number(Derived):
    """Over time; or, given the `rates` of arrivals in the states, as these find it."""

    def __init__(
        self, law: Stationary, present: Sequence[int], rates: Weights | None = None
    ) -> None:
        self._law, self._present, self._rates = law, present, rates
        self._each = "" if rates is None else ", each by its rate $a_i$ of arrivals"
        words = (
            ("N_a", "the number that an arrival finds")
            if rates
            else ("N", "the number in the system")
        )
        sources: dict[str, Any] = {role: partial(self._cases, role) for role in _EVENTS}
        super().__init__(
            *words, law.conditions, moment=self._power, pgf=self._generating, **sources
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Number, (self._law, self._present, self._rates)

    def _weights(self, of: Callable[[int], Any]) -> Weights:
        rates = self._rates or dict.fromkeys(range(len(self._present)), ONE)
        weights = {i: of(self._present[i]) * rate for i, rate in rates.items()}
        return {i: x for i, x in weights.items() if x != 0}

    def _event(self, role: str, n: int) -> Weights:
        return self._weights(lambda present: int(_EVENTS[role][1](present, n)))

    def _written(self, weight: sympy.Expr = ONE, where: str = "") -> sympy.Expr:
        if self._rates is None:
            return over_law(weight, where)
        return over_law(weight * of_state("a"), where) / over_law(of_state("a"))

    def _at(self, role: str, argument: Any) -> Formula:
        if role not in _EVENTS or not exact(argument).is_Integer:
            return super()._at(role, argument)
        n = int(exact(argument))
        event, title = f"{_EVENTS[role][0]} {n}", f"Law of {self._subject}"
        reason = f"Add up the states with such a number $n_i$ present{self._each}."
        label, general = f"P({self._label} {event})", self._written(where=f"n_i {event}")
        return self._law.quotient(self._event(role, n), self._rates, label, title, reason, general)

    def _cases(self, role: str, n: sympy.Symbol) -> Formula:
        law, title, most = self._law, f"Law of {self._subject}", max(self._present)
        counts = range(most + (role == "pmf"))
        labels = [f"P({self._label} {_EVENTS[role][0]} {k})" for k in counts]
        events = [(labels[k], self._event(role, k), self._rates) for k in counts]
        lhs, values = self._name(role, n), [law.value(*event) for event in events]

        def cases(values: Sequence[sympy.Expr]) -> sympy.Expr:
            pairs = ((value, sympy.Eq(n, k)) for k, value in enumerate(values))
            return sympy.Piecewise(*pairs, (int(role == "cdf"), True))

        def derive() -> Derivation:
            page = Derivation(title, law.conditions)
            law.solve(page)
            check = PutBack(tuple(law.share(*event) for event in events))
            reason = f"Solve, and add up the states by the number present{self._each}."
            page.derive(labels, list(map(written, values)), reason, check)
            page.premise(lhs, cases(list(map(name, labels))), f"There is room for {most}.")
            return page

        return deferred(lhs, cases(values), title, law.conditions, derive)

    def _mean(self, called: str | sympy.Expr, what: str, of: Callable[[Any], Any]) -> Formula:
        title, reason = f"{what} of {self._subject}", f"Sum over the states{self._each}."
        general = self._written(of(of_state("n")))
        return self._law.quotient(self._weights(of), self._rates, called, title, reason, general)

    def _power(self, k: int) -> Formula:
        return self._mean(self._name("moment", sympy.Integer(k)).name, "A moment", lambda n: n**k)

    def _generating(self, z: sympy.Symbol) -> Formula:
        return self._mean(self._name("pgf", z), "Generating function", lambda n: z**n)

"""The number in a finite queue. Each measure is a sum over the stationary distribution."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import sympy

from qsym.algebra.exact import exact
from qsym.algebra.names import name
from qsym.distributions import Derived
from qsym.formula import Derivation, Formula, deferred
from qsym.markov.checks import SolvesSystem
from qsym.markov.notation import of_state, stationary_sum
from qsym.markov.stationary import Stationary
from qsym.markov.values.base import written
from qsym.markov.values.packing import Weights
from qsym.queues import measures

ONE = sympy.S.One
_EVENTS = {"pmf": ("=", int.__eq__), "cdf": ("<=", int.__le__), "sf": (">", int.__gt__)}


class FiniteNumber(Derived):
    """The number over time or, given the arrival `rates` of the states, as arrivals find it."""

    def __init__(
        self, stationary: Stationary, present: Sequence[int], rates: Weights | None = None
    ) -> None:
        self._stationary, self._present, self._rates = stationary, present, rates
        self._each = "" if rates is None else ", each weighted by its arrival rate $a_i$"
        measure = measures.NUMBER_AT_ARRIVALS if rates else measures.NUMBER
        sources: dict[str, Any] = {role: partial(self._cases, role) for role in _EVENTS}
        sources |= {"moment": self._power, "pgf": self._generating}
        super().__init__(measure.symbol, measure.title, stationary.conditions, **sources)

    def __reduce__(self) -> tuple[Any, ...]:
        return FiniteNumber, (self._stationary, self._present, self._rates)

    def _weights(self, of: Callable[[int], Any]) -> Weights:
        rates = self._rates or dict.fromkeys(range(len(self._present)), ONE)
        weights = {i: of(self._present[i]) * rate for i, rate in rates.items()}
        return {i: x for i, x in weights.items() if x != 0}

    def _event(self, role: str, n: int) -> Weights:
        return self._weights(lambda present: int(_EVENTS[role][1](present, n)))

    def _written(self, weight: sympy.Expr = ONE, where: str = "") -> sympy.Expr:
        if self._rates is None:
            return stationary_sum(weight, where)
        return stationary_sum(weight * of_state("a"), where) / stationary_sum(of_state("a"))

    def _at(self, role: str, argument: Any) -> Formula:
        if role not in _EVENTS or not exact(argument).is_Integer:
            return super()._at(role, argument)
        n = int(exact(argument))
        event, title = f"{_EVENTS[role][0]} {n}", f"Distribution of {self._subject}"
        reason = (
            f"Sum over the states whose number $n_i$ of customers is in this range{self._each}."
        )
        label, general = f"P({self._label} {event})", self._written(where=f"n_i {event}")
        return self._stationary.quotient(
            self._event(role, n), self._rates, label, title, reason, general
        )

    def _cases(self, role: str, n: sympy.Symbol) -> Formula:
        stationary, most = self._stationary, max(self._present)
        title = f"Distribution of {self._subject}"
        counts = range(most + (role == "pmf"))
        labels = [f"P({self._label} {_EVENTS[role][0]} {k})" for k in counts]
        events = [(labels[k], self._event(role, k), self._rates) for k in counts]
        lhs, values = self._name(role, n), [stationary.value(*event) for event in events]

        def cases(values: Sequence[sympy.Expr]) -> sympy.Expr:
            pairs = ((value, sympy.Eq(n, k)) for k, value in enumerate(values))
            return sympy.Piecewise(*pairs, (int(role == "cdf"), True))

        def derive() -> Derivation:
            d = Derivation(title, stationary.conditions)
            stationary.solve(d)
            check = SolvesSystem(tuple(stationary.share(*event) for event in events))
            reason = f"Solve, and sum over the states with each number of customers{self._each}."
            d.derive(labels, list(map(written, values)), reason, check)
            d.premise(lhs, cases(list(map(name, labels))), f"The system holds at most {most}.")
            return d

        return deferred(lhs, cases(values), title, stationary.conditions, derive)

    def _mean(self, called: str | sympy.Expr, what: str, of: Callable[[Any], Any]) -> Formula:
        title, reason = f"{what} of {self._subject}", f"Sum over the states{self._each}."
        general = self._written(of(of_state("n")))
        return self._stationary.quotient(
            self._weights(of), self._rates, called, title, reason, general
        )

    def _power(self, k: int) -> Formula:
        return self._mean(self._name("moment", sympy.Integer(k)).name, "A moment", lambda n: n**k)

    def _generating(self, z: sympy.Symbol) -> Formula:
        return self._mean(self._name("pgf", z), "Generating function", lambda n: z**n)

"""The distributions of the wait and the sojourn of one class.

The classes above it are merged into one stream H, and those below into one stream L. Each arrival
of H during a delay adds a busy period of H to it, which replaces s by s + λ_H − λ_H B*(s).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import sympy

from qsym.algebra.conditions import Conditions
from qsym.distributions import Atoms, Distribution, Mixture, lst_at
from qsym.formula import display_as_if
from qsym.queues.measures import QueueMeasure
from qsym.queues.methods.mg1.atoms import need_no_atoms, service_atoms
from qsym.queues.methods.mg1.busy import BusyEquation, delay_distribution
from qsym.queues.methods.mg1.moments import Pairs, X, write_constant
from qsym.queues.methods.mg1.transforms import (
    GenericDistribution,
    TransformDerivation,
    transform_of,
)
from qsym.queues.methods.priorities.classes import ListedClasses, load

_FOUND = transform_of("V")


@dataclass
class _Stream:
    rate: sympy.Expr
    service: GenericDistribution

    def work(self, x: sympy.Expr) -> sympy.Expr:
        return self.rate * (1 - self.service(x))


@dataclass
class Delays:
    """The delays of class `i`. `served` holds the throughput of each class."""

    classes: ListedClasses
    conditions: Conditions
    served: Sequence[sympy.Expr]
    preemptive: bool
    i: int

    def distribution(self, time: QueueMeasure) -> Distribution:
        """The distribution of the `WAIT` or the `SOJOURN`."""
        label = f"{time.symbol}_{self.classes.tag(self.i)}"
        return delay_distribution(
            label,
            f"{time.title} of {self.classes.called(self.i)}",
            self.conditions,
            self.classes.services,
            partial(self._write, label),
            closed_form=False,
            atoms=partial(self._atoms, time.symbol),
        )

    def _write(
        self, label: str, d: TransformDerivation, s: sympy.Symbol, solved: bool
    ) -> tuple[sympy.Expr, Pairs]:
        """Derive the transform. Return its name, and the curve along which it is explicit."""
        lower = [j for j in range(self.i + 1, len(self.served)) if self.served[j] != 0]
        own = self._stream(d, "S", [self.i], self.classes.called(self.i))
        high = low = None
        if self.i:
            high = self._stream(d, "H", range(self.i), "the higher classes")
        if lower and not self.preemptive:
            low = self._stream(d, "L", lower, "the lower classes")
        self._found(d, s, own.work(s) + (high.work(s) if high else 0), low, solved)
        stretched = s
        curve: Pairs = ()
        if high:
            reason = "The equation of a busy period of the higher classes."
            equation = BusyEquation(d, high.rate, high.service, s, reason)
            stretched, curve = equation.stretched, equation.curve
            if solved:
                d.recall_distributions(_FOUND(s))
                equation.solve()
                stretched = d.resolve(stretched)
            reason = (
                "Each higher arrival during a delay adds such a busy period, so this replaces $s$."
            )
            stretched = d.define(d.symbol("eta"), stretched, reason)
            curve += ((stretched, X),)
        name, value = transform_of(label)(s), _FOUND(stretched)
        if self.preemptive:
            value *= own.service(stretched - s * int(label.startswith("W")))
            reason = "The higher arrivals delay the work that is found and the job's own service."
        elif label.startswith("T"):
            value *= own.service(s)
            reason = "The job waits, and its service is not preempted."
        else:
            reason = "The wait is the work found ahead, plus the work of those who overtake."
        d.premise(name, value, reason)
        d.derive(name, d.tidy(name), "Substitute the transform of that work.")
        return name, curve

    def _stream(
        self, d: TransformDerivation, letter: str, places: Sequence[int], who: str
    ) -> _Stream:
        rates = [self.served[j] for j in places]
        services, rate = [self.classes.services[j] for j in places], sympy.Add(*rates)
        mixed = Mixture([part / rate for part in rates], services) if services[1:] else services[0]
        service = d.generic(letter, mixed, f"a service of {who}")
        if letter != "L":
            share = d.tidy(sympy.Add(*(self.served[j] * self.classes.moment(j) for j in places)))
            rho = d.abbreviate(f"rho_{letter}", share, f"The load of {who}.")
            display_as_if(d, rho < 1)
            service.mean = rho / rate
        return _Stream(rate, service)

    def _found(
        self,
        d: TransformDerivation,
        s: sympy.Symbol,
        jumps: sympy.Expr,
        low: _Stream | None,
        shown: bool,
    ) -> None:
        """Derive the transform of the work ahead of an arrival, from its rate balance.

        If the transform is to be `shown` in the result, its constant keeps its name.
        """
        found, idle = _FOUND(s), d.symbol("p_0")
        equation = d.premise(
            s * (found - idle),
            found * jumps + (low.work(s) if low else 0),
            "The work $V$ that is ahead of an arrival falls at rate 1 unless it is 0, which has "
            f"probability ${idle}$. It jumps at each arrival of the same or a higher class"
            + (", and from 0 when a lower class starts service." if low else "."),
        )
        d.solve(found, using=equation)
        write_constant(d, idle, found, 0, abbreviation=shown)

    def _atoms(self, letter: str) -> Atoms:
        services, rate = self.classes.services, sympy.Add(*self.served[: self.i])
        own = service_atoms(services[self.i]) if letter == "T" else {sympy.S.Zero: 1}
        if not self.preemptive:
            idle = 1 - self.classes.total(
                lambda j: self.served[j] * self.classes.moment(j), len(services) - 1
            )
            return {value: idle * p for value, p in own.items() if idle != 0}
        for distribution in services[: self.i] if own else ():
            need_no_atoms(distribution, "this time")
        idle = 1 - load(self.classes, self.i)
        if letter == "W":
            return {sympy.S.Zero: idle * lst_at(services[self.i], rate)}
        return {value: idle * p * sympy.exp(-rate * value) for value, p in own.items()}

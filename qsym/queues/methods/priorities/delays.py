"""The laws of the wait and the sojourn of one class.

The classes above it count as one stream H, and those below as one stream L. A delay is stretched
by a busy period of H for each of its arrivals, which replaces s with s + λ_H − λ_H B*(s).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import sympy

from qsym.algebra.conditions import Conditions
from qsym.distributions import Derived, Distribution, Mixture, lst_at
from qsym.formula import Formula
from qsym.queues.methods.mg1.atoms import Atoms, need_no_atoms, service_atoms
from qsym.queues.methods.mg1.busy import BusyEquation
from qsym.queues.methods.mg1.moments import write_constant, write_moment
from qsym.queues.methods.mg1.sheet import Lettered, Pairs, Sheet, X, transform_of
from qsym.queues.methods.priorities.classes import Listed, load
from qsym.queues.solver import moment_title

_FOUND = transform_of("V")


@dataclass
class _Stream:
    rate: sympy.Expr
    service: Lettered

    def work(self, x: sympy.Expr) -> sympy.Expr:
        return self.rate * (1 - self.service(x))


@dataclass
class Delays:
    """`served` holds the throughput of each class."""

    classes: Listed
    conditions: Conditions
    served: Sequence[sympy.Expr]
    preemptive: bool
    i: int

    def law(self, letter: str) -> Distribution:
        """Of the wait, "W", or the sojourn, "T"."""
        label = f"{letter}_{self.classes.tag(self.i)}"
        subject = (
            f"the {'waiting' if letter == 'W' else 'sojourn'} time of {self.classes.called(self.i)}"
        )

        def lst(s: sympy.Symbol) -> Formula:
            page = Sheet(f"Transform of {subject}", self.conditions, self.classes.laws)
            self._write(page, label, s, solved=True)
            return page.conclude()

        def moment(k: int) -> Formula:
            page = Sheet(moment_title(k, subject), self.conditions, self.classes.laws)
            s = page.symbol("s")
            write_moment(page, label, transform_of(label)(s), k, self._write(page, label, s))
            return page.conclude()

        return Derived(
            label,
            subject,
            self.conditions,
            atoms=lambda: self._atoms(letter),
            lst=lst,
            moment=moment,
        )

    def _write(self, page: Sheet, label: str, s: sympy.Symbol, solved: bool = False) -> Pairs:
        """The steps to the transform. Returns the curve along which it is explicit."""
        lower = [j for j in range(self.i + 1, len(self.served)) if self.served[j] != 0]
        own = self._stream(page, "S", [self.i], self.classes.called(self.i))
        high = low = None
        if self.i:
            high = self._stream(page, "H", range(self.i), "the higher classes")
        if lower and not self.preemptive:
            low = self._stream(page, "L", lower, "the lower classes")
        self._found(page, s, own.work(s) + (high.work(s) if high else 0), low, solved)
        stretched = s
        curve: Pairs = ()
        if high:
            reason = "The equation of a busy period of the higher classes."
            equation = BusyEquation(page, high.rate, high.service, s, reason)
            stretched, curve = equation.stretched, equation.curve
            if solved:
                page.recall_laws(_FOUND(s))
                equation.solve()
                stretched = page.resolve(stretched)
            reason = (
                "Each higher arrival during a delay adds such a busy period, so this replaces $s$."
            )
            stretched = page.define(page.symbol("eta"), stretched, reason)
            curve += ((stretched, X),)
        name, value = transform_of(label)(s), _FOUND(stretched)
        if self.preemptive:
            value *= own.service(stretched - s * int(label.startswith("W")))
            reason = "The higher arrivals delay the work that is found and the job's own service."
        elif label.startswith("T"):
            value, reason = value * own.service(s), "The job waits, and is then served undisturbed."
        else:
            reason = "The wait is the work that is found ahead, with those who overtake."
        page.premise(name, value, reason)
        page.derive(name, page.neat(name), "Put in the transform of that work.")
        return curve

    def _stream(self, page: Sheet, letter: str, places: Sequence[int], who: str) -> _Stream:
        rates, laws = [self.served[j] for j in places], [self.classes.laws[j] for j in places]
        rate = sympy.Add(*rates)
        law = laws[0] if len(laws) == 1 else Mixture([part / rate for part in rates], laws)
        service = page.letter(letter, law, f"a service of {who}")
        if letter != "L":
            share = page.neat(sympy.Add(*(self.served[j] * self.classes.moment(j) for j in places)))
            page.below_one.append(page.abbreviate(f"rho_{letter}", share, f"The load of {who}."))
            service.mean = page.below_one[-1] / rate
        return _Stream(rate, service)

    def _found(
        self, page: Sheet, s: sympy.Symbol, lifts: sympy.Expr, low: _Stream | None, shown: bool
    ) -> None:
        """The transform of the work that an arrival finds ahead, from its rate balance.

        If the transform itself is to be `shown`, its constant keeps its name.
        """
        found, idle = _FOUND(s), page.symbol("p_0")
        equation = page.premise(
            s * (found - idle),
            found * lifts + (low.work(s) if low else 0),
            f"The work $V$ that is ahead of an arrival falls at rate 1 except at 0 (probability "
            f"${idle}$); it jumps with each arrival of its own or a higher class"
            + (", and from 0 with each start of a lower one." if low else "."),
        )
        page.solve(equation, found)
        write_constant(page, idle, found, 0, abbreviation=shown)

    def _atoms(self, letter: str) -> Atoms:
        laws, rate = self.classes.laws, sympy.Add(*self.served[: self.i])
        own = service_atoms(laws[self.i]) if letter == "T" else {sympy.S.Zero: 1}
        if not self.preemptive:
            idle = 1 - self.classes.total(
                lambda j: self.served[j] * self.classes.moment(j), len(laws) - 1
            )
            return {value: idle * p for value, p in own.items() if idle != 0}
        for law in laws[: self.i] if own else ():
            need_no_atoms(law, "this time")
        idle = 1 - load(self.classes, self.i)
        if letter == "W":
            return {sympy.S.Zero: idle * lst_at(laws[self.i], rate)}
        return {value: idle * p * sympy.exp(-rate * value) for value, p in own.items()}

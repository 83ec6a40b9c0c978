"""The operational laws, solved for everything that follows from the measured quantities."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy

from qsym.algebra.conditions import (
    Condition,
    Conditions,
    merge,
    nonnegative,
    relations,
    require,
    whole,
)
from qsym.algebra.exact import exact
from qsym.algebra.names import name
from qsym.algebra.proof import is_zero
from qsym.algebra.rational import fraction
from qsym.algebra.region import decide, sign
from qsym.algebra.text import number_text
from qsym.algebra.tidy import tidy
from qsym.errors import ModelError, NoClosedForm, suggestion
from qsym.formula import Derivation, Equal, Formula, Solves, Table
from qsym.formula.render.page import Displayed, Page
from qsym.networks.notation import sides
from qsym.networks.station import conditions_in, number

QUANTITIES = {
    "throughput": name("X"),
    "mean_number": name("E[N]"),
    "mean_response_time": name("E[R]"),
    "population": name("M"),
    "think_time": name("Z"),
    "visits": name("V_i"),
    "service_time": name("S_i"),
    "demand": name("D_i"),
    "utilization": name("U_i"),
    "station_throughput": name("X_i"),
    "station_number": name("E[N_i]"),
    "station_queue_length": name("E[Q_i]"),
    "station_sojourn": name("E[T_i]"),
    "station_wait": name("E[W_i]"),
    "residence_time": name("R_i"),
}


@dataclass(frozen=True)
class OperationalLaw:
    """An equation that, cleared of fractions, is linear in each of its quantities."""

    left: sympy.Expr
    right: sympy.Expr
    reason: str

    @property
    def quantities(self) -> list[sympy.Symbol]:
        return [x for x in QUANTITIES.values() if self.left.has(x) or self.right.has(x)]

    def solved(self, x: sympy.Symbol) -> sympy.Expr:
        if x == self.left:
            return self.right
        residual = self.residual
        return tidy(-residual.xreplace({x: sympy.S.Zero}) / residual.diff(x))

    @property
    def residual(self) -> sympy.Expr:
        """The difference of the two sides, cleared of fractions."""
        return (self.left - self.right).as_numer_denom()[0]


@lru_cache(maxsize=16)
def _laws(servers: sympy.Expr) -> list[OperationalLaw]:
    """The laws, and the equations that result from eliminating a quantity between two of them."""
    x, n, r, users, think, v, s, d, u, xi, ni, qi, ti, wi, ri = QUANTITIES.values()
    laws = [
        system := OperationalLaw(n, x * r, "Little's law, for the system."),
        cycle := OperationalLaw(r, users / x - think, "The interactive response time law."),
        OperationalLaw(
            users, n + x * think, "Each user is in the system or, by Little's law, thinking."
        ),
        OperationalLaw(xi, v * x, "The forced flow law."),
        busy := OperationalLaw(u, xi * s / servers, "The utilization law."),
        demand := OperationalLaw(
            d, v * s, "A service demand is the visits times the service time."
        ),
        work := OperationalLaw(u, x * d / servers, "The service demand law."),
        station := OperationalLaw(ni, xi * ti, "Little's law, for the station."),
        room := OperationalLaw(qi, xi * wi, "Little's law, for the waiting room."),
        OperationalLaw(ti, wi + s, "The sojourn time is the wait plus the service time."),
        OperationalLaw(ni, qi + servers * u, "A job at the station waits or is in service."),
        residence := OperationalLaw(
            ri, v * ti, "The residence time is the visits times the sojourn time."
        ),
        passes := OperationalLaw(ni, x * ri, "Little's law, for the station and whole passes."),
    ]
    pairs = [
        (x, system, cycle, "Little's law for the system and for the whole cycle"),
        (xi, station, busy, "Little's law for the station and for its servers"),
        (xi, room, busy, "Little's law for the waiting room and for the servers"),
        (xi, station, room, "Little's law for the station and for its waiting room"),
        (v, residence, demand, "The residence time and the demand"),
        (x, passes, work, "Little's law for the station and the service demand law"),
    ]
    return laws + [
        OperationalLaw(
            one.solved(shared), other.solved(shared), f"{both}, with the same ${shared.name}$."
        )
        for shared, one, other, both in pairs
    ]


class OperationalLaws(Displayed):
    """Give what is known of a system and one of its stations, and `solve` for the rest.

    Of the system: `throughput`, `mean_number` and `mean_response_time`, and for an interactive one
    its `population` of users and their `think_time`. Of the station: `visits`, `service_time`,
    `demand`, `utilization` (per server), `station_throughput`, `station_number`,
    `station_queue_length`, `station_sojourn`, `station_wait` and `residence_time`.

    >>> OperationalLaws(throughput=30000, mean_response_time=0.0002).solve("mean_number").expr
    6
    """

    def __init__(self, *, servers: Any = 1, **known: Any) -> None:
        count = exact(servers, "the number of servers")
        found: list[Condition] = [*whole(count, "the number of servers")]
        self._values: dict[sympy.Symbol, sympy.Expr] = {}
        for key, value in known.items():
            quantity = _quantity(key)
            self._values[quantity] = number(value, key)
            found += (*conditions_in(value), *nonnegative(self._values[quantity], key))
        self._laws = _laws(count)
        self._sources: dict[sympy.Symbol, OperationalLaw] = {}
        while step := self._next():
            quantity, law, value = step
            self._values[quantity], self._sources[quantity] = value, law
        self._conditions = merge(found, self._plausible())

    def _next(self) -> tuple[sympy.Symbol, OperationalLaw, sympy.Expr] | None:
        """The first law with just one unknown, which it determines."""
        for law in self._laws:
            unknown = [x for x in law.quantities if x not in self._values]
            if len(unknown) == 1:
                value = law.solved(unknown[0]).xreplace(self._values)
                if not value.has(sympy.nan, sympy.zoo):
                    return unknown[0], law, tidy(value)
        return None

    def _plausible(self) -> Conditions:
        """The conditions under which the values agree with each other and are possible."""
        found, called = [], {x: key for key, x in QUANTITIES.items()}
        for x, value in self._values.items():
            for relation, edge in ((">=", 0), ("<=", 1))[: 1 + (called[x] == "utilization")]:
                if decide(sympy.Rel(value, edge, relation, evaluate=False)) is False:
                    source = f" ({self._sources[x].reason})" if x in self._sources else ""
                    raise ModelError(
                        f"These values are impossible: {called[x]} would be {number_text(value)}."
                        f"{source} Check the values and their units."
                    )
                top, bottom = fraction(value)
                left, right = (top, edge * bottom) if sign(bottom) == 1 else (value, edge)
                found.append(require(left, relation, right, f"for {called[x]}"))
        for law in (law for law in self._laws if all(x in self._values for x in law.quantities)):
            residual = law.residual.xreplace(self._values)
            if not is_zero(residual):
                if decide(sympy.Eq(residual, 0, evaluate=False)) is False:
                    listed = ", ".join(
                        f"{called[x]} = {number_text(self._values[x])}" for x in law.quantities
                    )
                    raise ModelError(
                        f"The values {listed} contradict each other. ({law.reason}) Leave one out."
                    )
                found.append(require(tidy(residual), "==", 0, "for the given values to agree"))
        return merge(*found)

    def solve(self, quantity: str) -> Formula:
        """One of the quantities, by its name, with the laws that lead to it."""
        wanted = _quantity(quantity)
        if wanted not in self._values:
            raise NoClosedForm(
                f"{quantity} does not follow from what was given. {self._advice(wanted)}"
            )
        path = self._path(wanted)
        given = [x for x in path if x not in self._sources]
        d = Derivation(
            f"{quantity.replace('_', ' ').capitalize()}, by the operational laws", self._conditions
        )
        names = {
            x: sympy.Dummy(x.name) if any(v.has(x) for v in self._values.values()) else x
            for x in QUANTITIES.values()
        }
        d.premise(*sides(*((names[x], self._values[x]) for x in given)), "These values are given.")
        for x in (x for x in path if x in self._sources):
            law = self._sources[x]
            residual = law.residual.xreplace(names)
            reason = law.reason if law.left == x else f"{law.reason[:-1]}, solved for ${x.name}$."
            stated = d.premise(names[x], law.solved(x).xreplace(names), reason)
            value = tidy(self._values[x], relations(self._conditions))
            d.derive(names[x], value, "Substitute the values.", Solves(stated), Equal(residual))
        return d.result()

    def _path(self, x: sympy.Symbol) -> list[sympy.Symbol]:
        """The quantities from which x follows, in the order in which they are derived."""
        before = [y for y in self._sources[x].quantities if y != x] if x in self._sources else []
        return list(dict.fromkeys([*(z for y in before for z in self._path(y)), x]))

    def _advice(self, wanted: sympy.Symbol) -> str:
        unknown = {key: x for key, x in QUANTITIES.items() if x not in (wanted, *self._values)}
        laws = (law for law in self._laws if wanted in law.quantities)
        lacking = [[key for key, x in unknown.items() if x in law.quantities] for law in laws]
        lacking = [keys for keys in lacking if not any(set(x) < set(keys) for x in lacking if x)]
        options = list(dict.fromkeys(map(" and ".join, sorted(filter(None, lacking), key=len))))
        if not options:
            return "With these zeros it can have any value."
        return f"Give also {', or '.join(options[:3])}."

    def summary(self) -> Table:
        """All that is given and all that follows."""
        rows = [(key, self.solve(key)) for key, x in QUANTITIES.items() if x in self._values]
        return Table(("quantity", "value"), rows)

    def _page(self) -> Page:
        return self.summary()._page()


def _quantity(key: Any) -> sympy.Symbol:
    if not isinstance(key, str) or key not in QUANTITIES:
        raise ModelError(
            f"There is no quantity {key!r}.{suggestion(str(key), QUANTITIES)} "
            f"The quantities are: {', '.join(QUANTITIES)}."
        )
    return QUANTITIES[key]

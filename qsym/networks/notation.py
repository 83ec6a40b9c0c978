"""How the quantities of a network are named and shown, and the steps that methods start with."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import sympy

from qsym.algebra.conditions import relations
from qsym.algebra.letters import free_name
from qsym.algebra.names import name, quote
from qsym.algebra.precise import Number, Point
from qsym.algebra.special import Array, Floats, Special, close
from qsym.algebra.tidy import tidy
from qsym.errors import TooLarge
from qsym.formula import Derivation, Equal, Solves, formula_of
from qsym.networks.model import Model, RoutingChain
from qsym.networks.recursions.sizes import terms, work
from qsym.networks.recursions.solved import Solved
from qsym.networks.routing import Node

_SHORT_TERMS = 40
_SHORT_WORK = 2_000


class Names:
    """Symbols such as X_{0,web} and E[N_{cpu,web}]. As is usual, station 0 is the network."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def of(self, letter: str, i: int | None = None, who: Any = None) -> sympy.Symbol:
        """`who` is a class or a chain. A letter ``E[N]`` takes its subscript inside."""
        place = [quote(str(self.model.names[i]))] if i is not None else []
        label = self._label(who)
        parts = ",".join((place or ["0"] * bool(label)) + label)
        stem, end = (letter[:-1], "]") if letter.endswith("]") else (letter, "")
        return name(f"{stem}_{{{parts}}}{end}" if parts else self._unused(letter))

    def _unused(self, letter: str) -> str:
        """A user's arrival rate may be called X."""
        return free_name(letter, self.model.conditions) if len(letter) == 1 else letter

    def _label(self, who: Any) -> list[str]:
        if not isinstance(who, RoutingChain):
            return [quote(str(who))] if who is not None and len(self.model.classes) > 1 else []
        if len(self.model.chains) == 1:
            return []
        if who.is_open and any(chain.switches for chain in self.model.open):
            return [quote(f"from {who.classes[0]}")]
        return [quote("+".join(map(str, who.classes)))]

    def visits(self, chain: RoutingChain, node: Node) -> sympy.Symbol:
        if not chain.switches:
            return self.of("V", node[0], chain)
        origin = f"^{{{self._label(chain)[0]}}}" if chain.is_open and self._label(chain) else ""
        return name(self.of("V", *node).name + origin)


def sides(*lines: tuple[Any, Any]) -> tuple[Any, Any]:
    """The two sides of one equation, or of a system."""
    return lines[0] if len(lines) == 1 else ([a for a, _ in lines], [b for _, b in lines])


def subscripts(several: bool) -> tuple[str, str, str]:
    """In a general equation for one class or several: a station, a class, and one job fewer."""
    return ("i,r", "_r", "n - 1_r") if several else ("i", "", "n - 1")


def write_visits(page: Derivation, model: Model, chains: Iterable[RoutingChain]) -> None:
    """The traffic equations of the chains that have routing, and their solution."""
    names, equations, solution = Names(model), [], []
    for chain in chains:
        if chain.traffic is not None:
            unknown = {node: names.visits(chain, node) for node in chain.visits}
            equations += chain.traffic.equations(unknown)
            solution += [(unknown[node], visits) for node, visits in chain.visits.items()]
    if equations:
        reason = (
            "The traffic equations: a job visits a station on entering, or coming from another."
        )
        if any(chain.traffic and chain.traffic.reference for chain in chains):
            reason = (
                "The traffic equations, with the visits counted per visit to a reference station."
            )
        system = page.premise(*sides(*equations), reason)
        page.derive(*sides(*solution), "Solve this linear system.", Solves(system))


def write_demands(
    page: Derivation, model: Model, chains: Sequence[RoutingChain], stations: Iterable[int]
) -> None:
    write_visits(page, model, chains)
    names, region = Names(model), relations(model.conditions)
    pairs = [(i, chain) for i in stations for chain in chains if chain.demands[i] != 0]
    if pairs:
        lines = [(names.of("D", i, chain), tidy(chain.demands[i], region)) for i, chain in pairs]
        page.premise(*sides(*lines), "A service demand is the visits times the service time.")


class Rounded(Special):
    """A number that is too long to read, shown by its first digits."""

    opaque = True

    def ball(self, at: Point) -> Number:
        return at(self.args[0])

    def kernel(self, at: Floats) -> tuple[Array, Array]:
        return at(self.args[0]), at.error(self.args[0])

    def closed_form(self) -> sympy.Expr:
        return self.args[0]

    def notation(self) -> tuple[Any, ...]:
        value = formula_of(self.args[0])._decimal(6)
        digits, _, power = str(value).partition("e")
        if self.args[0] == sympy.Rational(str(value)) and "." in digits:
            digits = digits.rstrip("0").rstrip(".")
        else:
            digits = digits.rstrip(".") + "..."
        return (digits + (f"·10^{{{int(power)}}}" if power else ""),)


def is_short(value: sympy.Expr) -> bool:
    """Whether the value, written out, would fit on a page."""
    for part in value.atoms(Solved):
        if all(n.is_Integer for n in part.population):
            jobs = [int(n) for n in part.population]
            long = part.lengthy or terms(part.layout, jobs) > _SHORT_TERMS
            if long or work(part.layout, jobs) > _SHORT_WORK:
                return False
        elif len(part.layout.queues) > (2 if part.layout.delays else 5):
            return False
    return True


def presented(values: Sequence[sympy.Expr], region: Any = (), digits: int = 10) -> list[sympy.Expr]:
    """The values as a lecturer would write them: exact where that is short.

    If one number has a denominator of more `digits`, all numbers become decimals.
    """
    shown = [_written_out(value, region) for value in values]
    numbers = [x for x in shown if not x.free_symbols]
    if all(
        not x.has(Special) and (not x.is_Rational or max(x.q, x.p // 10**4) < 10**digits)
        for x in numbers
    ):
        return shown
    return [x if x.free_symbols or x.is_Integer and x < 10**9 else Rounded(x) for x in shown]


def _written_out(value: sympy.Expr, region: Any) -> sympy.Expr:
    try:
        return tidy(close(value), region) if is_short(value) else value
    except TooLarge:
        return value


def state(
    page: Derivation, lines: dict[Any, sympy.Expr], reason: str, *checks: Equal, **details: Any
) -> None:
    """A computed step that gives names their values: one equation, or a system."""
    shown = presented(list(lines.values()), relations(page.conditions))
    page.derive(*sides(*zip(lines, shown, strict=True)), reason, *checks, **details)


def one_or_all(values: Sequence[Any]) -> Any:
    """A side of a step: an expression, or a tuple for a system."""
    return values[0] if len(values) == 1 else sympy.Tuple(*values)

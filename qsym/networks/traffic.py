"""The traffic equations, which turn routing probabilities into visits and service demands.

The visits V_i of a job satisfy V_i = e_i + Σ V_j·p_ji, where e_i is the probability of entering at
station i. If no job leaves, they are fixed only up to a factor, and a reference station has V = 1.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import sympy

from qsym.algebra.conditions import Conditions, merge, relations, require
from qsym.algebra.linear import solve_sparse
from qsym.algebra.memo import cached_property
from qsym.algebra.rational import cancel
from qsym.algebra.region import decide
from qsym.algebra.text import number_text
from qsym.algebra.tidy import tidy
from qsym.errors import ModelError
from qsym.formula import Derivation, Formula, Solves
from qsym.formula.render.page import literal
from qsym.markov import reachable
from qsym.networks.notation import sides
from qsym.networks.routing import Node, Row

if TYPE_CHECKING:
    from qsym.networks.model import Model, RoutingChain


def write_visits(d: Derivation, model: Model, chains: Iterable[RoutingChain]) -> None:
    """State and solve the traffic equations of the chains that have routing."""
    equations, solution = [], []
    for chain in chains:
        if chain.traffic is not None:
            unknown = {node: model.visit_symbol(chain, node) for node in chain.visits}
            equations += chain.traffic.equations(unknown)
            solution += [(unknown[node], visits) for node, visits in chain.visits.items()]
    if equations:
        reason = (
            "The traffic equations: each visit to a station comes from outside or from a station."
        )
        if any(chain.traffic and chain.traffic.reference for chain in chains):
            reason = (
                "The traffic equations, with the visits counted per visit to a reference station."
            )
        system = d.premise(*sides(*equations), reason)
        d.derive(*sides(*solution), "Solve this linear system.", Solves(system))


def write_demands(
    d: Derivation, model: Model, chains: Sequence[RoutingChain], stations: Iterable[int]
) -> None:
    """Derive the visits, and from them the service demands at these stations."""
    write_visits(d, model, chains)
    region = relations(model.conditions)
    pairs = [(i, chain) for i in stations for chain in chains if chain.demands[i] != 0]
    if pairs:
        lines = [
            (model.symbol("D", i, chain), tidy(chain.demands[i], region)) for i, chain in pairs
        ]
        d.premise(*sides(*lines), "A service demand is the visits times the service time.")


def per_pass(model: Model, i: int | None, job_class: Any, what: str) -> Formula:
    """The "visits" or the "demand" of a job at station i, in one pass through the network."""
    if i is None:
        raise ModelError(f"Name the station whose {what} you want.")
    chains = [c for c in model.chains if job_class is None or job_class in c.classes]
    if len(chains) != 1:
        listed = ", ".join(str(c) for chain in model.chains for c in chain.classes)
        cause = f"Each class has its own {what}" if chains else "No job starts a pass in this class"
        raise ModelError(f"{cause}. Name the job_class: one of {listed}.")
    (chain,) = chains
    d = Derivation(f"The {what} at {literal(model.names[i])}", model.conditions)
    write_visits(d, model, chains)
    whole = job_class is None or chain.is_open
    nodes = [node for node in chain.visits if node[0] == i and (whole or node[1] == job_class)]
    visits = {
        node: model.visit_symbol(chain, node) if chain.traffic else chain.visits[node]
        for node in nodes
    }
    total = sympy.Add(
        *(v * (model.time(node) if what == "demand" else 1) for node, v in visits.items())
    )
    called = model.symbol(what[0].upper(), i, job_class)
    if total != called:
        reason = (
            "Count the visits in one pass through the network."
            if what == "visits"
            else "A service demand is the visits times the service time."
        )
        d.premise(called, total, reason)
    if chain.traffic:
        d.derive(called, d.tidy(total), "Substitute the visits.")
    return d.result()


@dataclass(frozen=True)
class Traffic:
    """The routing of one chain, restricted to the nodes that jobs reach from its `entry`.

    If no job ever leaves, the visits to the `reference` nodes add up to 1.
    """

    rows: dict[Node, Row]
    entry: Row
    reference: tuple[Node, ...] = ()

    @cached_property
    def exits(self) -> Row:
        """The probability of leaving the network, for each node at which it is not 0."""
        lacking = {node: cancel(1 - sympy.Add(*row.values())) for node, row in self.rows.items()}
        return {node: p for node, p in lacking.items() if p != 0}

    def equations(self, unknown: Mapping[Node, sympy.Expr]) -> list[tuple[sympy.Expr, sympy.Expr]]:
        """The flow through a node is what enters there plus what the other nodes send."""
        inflows = {node: [] if self.reference else [self.entry.get(node, 0)] for node in self.rows}
        for source, row in self.rows.items():
            for node, p in row.items():
                inflows[node].append(p * unknown[source])
        balances = {node: (unknown[node], sympy.Add(*terms)) for node, terms in inflows.items()}
        if self.reference:
            total = sympy.Add(*(unknown[node] for node in self.reference))
            balances[self.reference[0]] = (total, sympy.S.One)
        return list(balances.values())

    def visits(self, region: Iterable[sympy.Basic]) -> Row:
        """Solve the traffic equations as a sparse linear system."""
        places = {node: j for j, node in enumerate(self.rows)}
        rows = [{j: sympy.S.One} for j in places.values()]
        for source, row in self.rows.items():
            for node, p in row.items():
                equation = rows[places[node]]
                equation[places[source]] = equation.get(places[source], 0) - p
        right = [0 if self.reference else self.entry.get(node, 0) for node in self.rows]
        if self.reference:
            first = places[self.reference[0]]
            rows[first], right[first] = {places[node]: sympy.S.One for node in self.reference}, 1
        solved = solve_sparse(rows, right)
        return {node: tidy(x, region) for node, x in zip(self.rows, solved, strict=True)}

    def stranded(self, ends: Iterable[Node]) -> list[Node]:
        """The nodes from which no path leads to one of the `ends`."""
        sources: dict[Node, list[Node]] = {}
        for source, row in self.rows.items():
            for node in row:
                sources.setdefault(node, []).append(source)
        safe = reachable(sources, ends)
        return [node for node in self.rows if node not in safe]

    def require_exit(self, called: Callable[[Node], str]) -> Conditions:
        """The conditions under which every job leaves an open network."""
        if trapped := self.stranded(self.exits):
            raise ModelError(
                f"The network has no exit for jobs at {called(trapped[0])}: they never leave. "
                "Let some routing row sum to less than 1; the remainder is the probability of "
                "leaving."
            )
        sure = (node for node, p in self.exits.items() if decide(sympy.Gt(p, 0)))
        found = []
        for node in self.stranded(sure):
            p = sympy.Add(*(self.exits.get(x, 0) for x in reachable(self.rows, [node])))
            constant, rest = p.as_coeff_Add()
            left, right = (-rest, constant) if constant > 0 else (sympy.S.Zero, p)
            found.append(require(left, "<", right, f"for jobs to leave from {called(node)}"))
        return merge(*found)

    def require_cycle(self, called: Callable[[Node], str]) -> Conditions:
        """The conditions under which no job leaves, and every job returns to the entry."""
        found = []
        for node, p in self.exits.items():
            if decide(sympy.Eq(p, 0, evaluate=False)) is False:
                raise ModelError(
                    f"The probabilities from {called(node)} sum to {number_text(1 - p)}, but "
                    "in a closed network no job leaves. Complete the row, or give `entry`: then "
                    "each job that leaves is replaced there."
                )
            found.append(require(1 - p, "==", 1, f"for the row of {called(node)}"))
        if lost := self.stranded([next(iter(self.entry))]):
            raise ModelError(
                f"Jobs that reach {called(lost[0])} never come back to "
                f"{called(next(iter(self.entry)))}. In a closed network every station must be "
                "reachable from every other."
            )
        return merge(*found)

"""The traffic equations: from where jobs go to how often they visit each station."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import sympy

from qsym.algebra.conditions import Conditions, merge, require
from qsym.algebra.linear import solve_sparse
from qsym.algebra.memo import cached_property
from qsym.algebra.rational import cancel
from qsym.algebra.region import decide
from qsym.algebra.text import number_text
from qsym.algebra.tidy import tidy
from qsym.errors import ModelError
from qsym.networks.routing import Node, Row


def reached(starts: Iterable[Node], links: Mapping[Node, Iterable[Node]]) -> set[Node]:
    seen, todo = set(starts), list(starts)
    while todo:
        new = set(links.get(todo.pop(), ())) - seen
        seen |= new
        todo += new
    return seen


@dataclass(frozen=True)
class Traffic:
    """The routing of one stream of jobs, over the nodes that it reaches from its `entry`.

    If no job ever leaves, the visits are relative to those of the `reference` nodes together.
    """

    rows: dict[Node, Row]
    entry: Row
    reference: tuple[Node, ...] = ()

    @cached_property
    def exits(self) -> Row:
        chances = {node: cancel(1 - sympy.Add(*row.values())) for node, row in self.rows.items()}
        return {node: chance for node, chance in chances.items() if chance != 0}

    def equations(self, unknown: Mapping[Node, sympy.Expr]) -> list[tuple[sympy.Expr, sympy.Expr]]:
        """What flows through a node is what enters there and what the others send."""
        inflows = {node: [] if self.reference else [self.entry.get(node, 0)] for node in self.rows}
        for source, row in self.rows.items():
            for node, chance in row.items():
                inflows[node].append(chance * unknown[source])
        balances = {node: (unknown[node], sympy.Add(*terms)) for node, terms in inflows.items()}
        if self.reference:
            total = sympy.Add(*(unknown[node] for node in self.reference))
            balances[self.reference[0]] = (total, sympy.S.One)
        return list(balances.values())

    def visits(self, region: Iterable[sympy.Basic]) -> Row:
        places = {node: j for j, node in enumerate(self.rows)}
        rows = [{j: sympy.S.One} for j in places.values()]
        for source, row in self.rows.items():
            for node, chance in row.items():
                equation = rows[places[node]]
                equation[places[source]] = equation.get(places[source], 0) - chance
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
        safe = reached(list(ends), sources)
        return [node for node in self.rows if node not in safe]

    def require_exit(self, called: Callable[[Node], str]) -> Conditions:
        """Every job must leave. With symbolic exits, one that it can reach must be open."""
        if trapped := self.stranded(self.exits):
            raise ModelError(
                f"The network has no exit for jobs at {called(trapped[0])}: they never leave. "
                "Let some routing row sum to less than 1; what a row lacks leaves the network."
            )
        sure = (node for node, chance in self.exits.items() if decide(sympy.Gt(chance, 0)))
        found = []
        for node in self.stranded(sure):
            chance = sympy.Add(*(self.exits.get(x, 0) for x in reached([node], self.rows)))
            constant, rest = chance.as_coeff_Add()
            left, right = (-rest, constant) if constant > 0 else (sympy.S.Zero, chance)
            found.append(require(left, "<", right, f"for jobs to leave from {called(node)}"))
        return merge(*found)

    def require_cycle(self, called: Callable[[Node], str]) -> Conditions:
        """No job may leave, and all must come back."""
        found = []
        for node, chance in self.exits.items():
            if decide(sympy.Eq(chance, 0, evaluate=False)) is False:
                raise ModelError(
                    f"The probabilities from {called(node)} sum to {number_text(1 - chance)}, but "
                    "in a closed network no job leaves. Complete the row, or give `entry`: then "
                    "each job that leaves is replaced there."
                )
            found.append(require(1 - chance, "==", 1, f"for the row of {called(node)}"))
        if lost := self.stranded([next(iter(self.entry))]):
            raise ModelError(
                f"Jobs that reach {called(lost[0])} never come back to "
                f"{called(next(iter(self.entry)))}. In a closed network every station must be "
                "reachable from every other."
            )
        return merge(*found)

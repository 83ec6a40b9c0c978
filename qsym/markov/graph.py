"""Reachability, communicating classes and periods, which need only the transition diagram."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, TypeVar

Successors = Sequence[Collection[int]]
Class = tuple[int, ...]
Node = TypeVar("Node")


def reachable(
    successors: Sequence[Iterable[Node]] | Mapping[Node, Iterable[Node]],
    start: Iterable[Node],
    stop: Collection[Node] = (),
) -> set[Node]:
    """The nodes on the paths from `start`. A path ends before it enters `stop`.

    `successors` is a list for numbered nodes, or a mapping, which may omit those that have none.
    """
    links: Any = defaultdict(tuple, successors) if isinstance(successors, Mapping) else successors
    seen = set(start)
    todo = list(seen)
    while todo:
        for j in links[todo.pop()]:
            if j not in seen and j not in stop:
                seen.add(j)
                todo.append(j)
    return seen


def reversed_graph(successors: Successors) -> list[list[int]]:
    sources: list[list[int]] = [[] for _ in successors]
    for i, row in enumerate(successors):
        for j in row:
            sources[j].append(i)
    return sources


def classes(successors: Successors) -> list[Class]:
    """The communicating classes, in the order of their first states."""
    size = len(successors)
    if len(reachable(successors, [0])) == size == len(reachable(reversed_graph(successors), [0])):
        return [tuple(range(size))]
    from scipy.sparse import csgraph, csr_matrix

    sources = [i for i, row in enumerate(successors) for _ in row]
    targets = [j for row in successors for j in row]
    matrix = csr_matrix(([True] * len(sources), (sources, targets)), shape=(size, size))
    found: dict[int, list[int]] = {}
    for i, label in enumerate(csgraph.connected_components(matrix, connection="strong")[1]):
        found.setdefault(label, []).append(i)
    return [tuple(members) for members in found.values()]


def is_closed(successors: Successors, members: Class) -> bool:
    return set(members).issuperset(j for i in members for j in successors[i])


def closed_classes(successors: Successors) -> list[Class]:
    """The classes that cannot be left."""
    return [members for members in classes(successors) if is_closed(successors, members)]


def period(successors: Successors, members: Class) -> int:
    """The greatest common divisor of the lengths of a class's cycles; 0 if it has none."""
    inside, depth, divisor = set(members), {members[0]: 0}, 0
    order = [members[0]]
    for i in order:
        for j in inside.intersection(successors[i]):
            if j not in depth:
                depth[j] = depth[i] + 1
                order.append(j)
            divisor = math.gcd(divisor, depth[i] + 1 - depth[j])
    return divisor

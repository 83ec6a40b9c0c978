"""How large an expression is, in the nodes of its tree."""

from itertools import islice

import sympy


def size(expr: sympy.Basic) -> int:
    return sum(1 for _ in sympy.preorder_traversal(expr))


def is_short(expr: sympy.Basic, nodes: int) -> bool:
    """Whether it has at most so many nodes. No more are visited, however long it is."""
    return next(islice(sympy.preorder_traversal(expr), nodes, None), None) is None

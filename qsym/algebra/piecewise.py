"""A function that is defined by cases, as a sum of smooth functions on intervals."""

from collections.abc import Iterable
from typing import NamedTuple

import sympy

from qsym.algebra.region import Region, decide, sign
from qsym.errors import NoClosedForm

CASES = (sympy.Piecewise, sympy.Heaviside, sympy.sign, sympy.Min, sympy.Max, sympy.Abs)


class Piece(NamedTuple):
    """`body` between `low` and `high`, and 0 elsewhere. If low ≥ high, it is 0 everywhere."""

    low: sympy.Expr
    high: sympy.Expr
    body: sympy.Expr


def larger(a: sympy.Expr, b: sympy.Expr, region: Region) -> sympy.Expr:
    return b if at_most(a, b, region) else a if at_most(b, a, region) else sympy.Max(a, b)


def smaller(a: sympy.Expr, b: sympy.Expr, region: Region) -> sympy.Expr:
    return a if at_most(a, b, region) else b if at_most(b, a, region) else sympy.Min(a, b)


def at_most(a: sympy.Expr, b: sympy.Expr, region: Region) -> bool:
    """Whether a ≤ b is certain."""
    if a == b or a is -sympy.oo or b is sympy.oo:
        return True
    if a is sympy.oo or b is -sympy.oo:
        return False
    for side, all_of, any_of in ((a, sympy.Max, sympy.Min), (b, sympy.Min, sympy.Max)):
        if isinstance(side, all_of | any_of):
            each = (at_most(*((x, b) if side is a else (a, x)), region) for x in side.args)
            if (all if isinstance(side, all_of) else any)(each):
                return True
    return decide(sympy.Le(a, b, evaluate=False), region) is True


def in_order(places: Iterable[sympy.Expr], region: Region) -> list[sympy.Expr] | None:
    """The places from left to right, if the inequalities settle their order."""
    ordered: list[sympy.Expr] = []
    for place in sympy.ordered(set(places)):
        i = next((i for i, x in enumerate(ordered) if not at_most(x, place, region)), len(ordered))
        if i < len(ordered) and not at_most(place, ordered[i], region):
            return None
        ordered.insert(i, place)
    return ordered


def pieces(
    expr: sympy.Expr, x: sympy.Symbol, low: sympy.Expr, high: sympy.Expr, region: Region
) -> list[Piece]:
    """Pieces that add up to the expression between `low` and `high`, except at single points."""
    return _Splitter(x, Piece(low, high, sympy.S.One), tuple(region)).split(expr)


def joined(parts: Iterable[Piece], x: sympy.Symbol, low: sympy.Expr, region: Region) -> sympy.Expr:
    """The sum of the pieces for x ≥ `low`: one list of cases, if their ends can be ordered."""
    parts = list(parts)
    ends = in_order([low, *(end for part in parts for end in part[:2]), sympy.oo], region)
    if ends is None:
        return sympy.Add(*(_alone(part, x, low) for part in parts))
    cases = []
    for i in range(ends.index(low), len(ends) - 1):
        active = (p.body for p in parts if ends.index(p.low) <= i < ends.index(p.high))
        cases.append((sympy.Add(*active), True if ends[i + 1] is sympy.oo else x < ends[i + 1]))
    return sympy.Piecewise(*cases)


def _alone(part: Piece, x: sympy.Symbol, low: sympy.Expr) -> sympy.Expr:
    before = [] if part.low == low else [(0, x < part.low)]
    inside = True if part.high is sympy.oo else x < part.high
    return sympy.Piecewise(*before, (part.body, inside), (0, True))


class _Splitter:
    def __init__(self, x: sympy.Symbol, whole: Piece, region: Region) -> None:
        self.x, self.whole, self.region = x, whole, region

    def split(self, expr: sympy.Expr) -> list[Piece]:
        if not any(self.x in part.free_symbols for part in expr.atoms(*CASES)):
            return [self.whole._replace(body=expr)] if expr != 0 else []
        if expr.is_Add:
            return self.merged(part for term in expr.args for part in self.split(term))
        if expr.is_Mul or expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
            product = [self.whole]
            for factor in expr.args if expr.is_Mul else [expr.base] * expr.exp:
                product = self.times(product, self.split(factor))
            return product
        if isinstance(expr, sympy.Piecewise):
            found, rest = [], [self.whole]
            for value, when in expr.args:
                found += self.times(self.times(rest, self.where(when)), self.split(value))
                rest = self.times(rest, self.where(sympy.Not(when)))
            return self.merged(found)
        inner = (part for part in sympy.preorder_traversal(expr) if isinstance(part, CASES))
        first = next(part for part in inner if self.x in part.free_symbols)
        if not first.free_symbols <= expr.free_symbols:
            raise NoClosedForm("The cases depend on a bound variable.")
        cases = ((expr.xreplace({first: value}), when) for value, when in cases_of(first))
        return self.split(sympy.Piecewise(*cases, evaluate=False))

    def where(self, condition: sympy.Basic) -> list[Piece]:
        """The function that is 1 where the condition holds."""
        if self.x not in condition.free_symbols:
            return self.split(sympy.Piecewise((1, condition), (0, True)))
        if not condition.is_Relational:
            condition = condition.to_nnf(simplify=False)
            first, rest = condition.args[0], condition.func(*condition.args[1:])
            if isinstance(condition, sympy.And):
                return self.times(self.where(first), self.where(rest))
            return self.where(first) + self.times(self.where(sympy.Not(first)), self.where(rest))
        equation = condition.rel_op in ("==", "!=")
        difference = condition.lhs - condition.rhs if equation else condition.gts - condition.lts
        slope = difference.diff(self.x)
        side = None if slope.has(self.x) else sign(slope, self.region)
        if not side:
            raise NoClosedForm("The condition of a case does not describe an interval.")
        if equation:
            return [self.whole] * (condition.rel_op == "!=")
        edge = (-difference.xreplace({self.x: sympy.S.Zero}) / slope).expand()
        ends = (edge, sympy.oo) if side > 0 else (-sympy.oo, edge)
        return self.times([self.whole], [Piece(*ends, sympy.S.One)])

    def times(self, left: list[Piece], right: list[Piece]) -> list[Piece]:
        products = (
            Piece(
                larger(a.low, b.low, self.region),
                smaller(a.high, b.high, self.region),
                a.body * b.body,
            )
            for a in left
            for b in right
        )
        return self.merged(p for p in products if not at_most(p.high, p.low, self.region))

    def merged(self, parts: Iterable[Piece]) -> list[Piece]:
        bodies: dict[tuple[sympy.Expr, sympy.Expr], sympy.Expr] = {}
        for low, high, body in parts:
            bodies[low, high] = bodies.get((low, high), 0) + body
        return [Piece(*ends, body) for ends, body in bodies.items() if body != 0]


def cases_of(expr: sympy.Expr) -> list[tuple[sympy.Expr, sympy.Basic]]:
    """The (value, condition) pairs of one of the `CASES`. The value at a jump is not preserved."""
    if isinstance(expr, sympy.Piecewise):
        return [tuple(pair) for pair in expr.args]
    first, *others = expr.args
    if isinstance(expr, sympy.Heaviside | sympy.sign | sympy.Abs):
        high = first if isinstance(expr, sympy.Abs) else sympy.S.One
        low = sympy.S.Zero if isinstance(expr, sympy.Heaviside) else -high
        return [(high, sympy.Ge(first, 0, evaluate=False)), (low, sympy.true)]
    rest = expr.func(*others)
    wins = (sympy.Ge if isinstance(expr, sympy.Max) else sympy.Le)(first, rest, evaluate=False)
    return [(first, wins), (rest, sympy.true)]

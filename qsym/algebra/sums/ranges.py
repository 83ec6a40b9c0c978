"""Split a range of whole numbers at the points where Min, Max, Abs or a `Piecewise` switches."""

from __future__ import annotations

from dataclasses import dataclass

import sympy
from sympy.core.relational import Relational

from qsym.algebra.conditions import Condition, Conditions, merge, relations
from qsym.algebra.rational import cancel
from qsym.algebra.region import decide, is_inside, sign
from qsym.algebra.search import first_true
from qsym.algebra.sums.terms import Ratio, at

_SWITCHES = (sympy.Min, sympy.Max, sympy.Abs, sympy.Heaviside, sympy.KroneckerDelta, sympy.sign)
_ORDER = "for this form of the result (for another order, build the model with numbers)"
_FARTHEST_SWITCH = 2**40

Switch = tuple[sympy.Expr, bool]
"""The first n past the one point where a test switches, and the test's value from there on."""


@dataclass(frozen=True)
class Stretch:
    """An expression on the whole numbers from `low` to `high` inclusive. The range may be empty."""

    low: sympy.Expr
    high: sympy.Expr
    expr: sympy.Basic


def split(
    expr: sympy.Basic,
    n: sympy.Symbol,
    low: sympy.Expr,
    high: sympy.Expr,
    conditions: Conditions = (),
) -> tuple[list[Stretch], Conditions]:
    """The stretches of an expression (or a tuple of them), and the conditions that they need.

    If the conditions do not determine the order of two breakpoints, one order is assumed and added
    to them. A test that switches more than once, as on the parity of n, stays in the expression.
    """
    cases = expr.replace(
        lambda part: isinstance(part, _SWITCHES) and part.has_free(n),
        lambda part: part.rewrite(sympy.Piecewise, deep=False),
    )
    cutter = _Cutter(n, conditions)
    stretches: list[Stretch] = []
    for stretch in cutter.cut(cases, sympy.S(low), sympy.S(high)):
        if stretches and stretches[-1].expr == stretch.expr:
            stretch = Stretch(stretches.pop().low, stretch.high, stretch.expr)
        stretches.append(stretch)
    return stretches, cutter.conditions


class _Cutter:
    def __init__(self, n: sympy.Symbol, conditions: Conditions) -> None:
        self.n, self.conditions = n, conditions

    def known(self, left: sympy.Expr, right: sympy.Expr) -> bool:
        """Whether left ≤ right is certain."""
        if right is sympy.oo or left is sympy.oo:
            return right is sympy.oo
        return decide(sympy.Le(left, right, evaluate=False), relations(self.conditions)) is True

    def assume(self, left: sympy.Expr, right: sympy.Expr) -> None:
        if not self.known(left, right):
            order = Condition(sympy.Le(left, right, evaluate=False), _ORDER)
            self.conditions = merge(self.conditions, [order])

    def cut(self, expr: sympy.Basic, low: sympy.Expr, high: sympy.Expr) -> list[Stretch]:
        if (high - low).is_Integer and high < low:
            return []
        tests = (t for t in sympy.ordered(expr.atoms(Relational)) if t.has_free(self.n))
        switches = [(test, found) for test in tests if (found := self.switch(test))]
        if not switches:
            return [Stretch(low, high, self.alone(expr, low) if low == high else expr)]
        if settled := self.settled(switches, low, high):
            return self.cut(expr.xreplace(settled), low, high)
        test, (point, rising) = switches[len(switches) // 2]
        if test.rel_op in ("==", "!="):
            sides = (sympy.Le(*test.args), sympy.Ge(*test.args))
            both = sympy.And(*sides) if test.rel_op == "==" else sympy.Or(*(~s for s in sides))
            return self.cut(expr.xreplace({test: both}), low, high)
        before, after = (expr.xreplace({test: sympy.S(x)}) for x in (not rising, rising))
        root = (point - 1).args[0] if isinstance(point - 1, sympy.floor) else None
        if root is not None and after == 0 and cancel(at(before, self.n, root)) == 0:
            point = sympy.ceiling(root)  # as in max(x − n, 0), which is 0 at a whole x already
        if self.known(point, low):
            return self.cut(after, low, high)
        if self.known(point - 1, low) and self.agree(before, after, point - 1):
            return self.cut(after, low, high)
        if not self.known(high + 1, point) and self.agree(before, after, point):
            point += 1
        if self.known(high + 1, point):
            return self.cut(before, low, high)
        if low == high:
            return [Stretch(low, high, self.alone(expr, low))]
        self.assume(low, point)
        self.assume(point, high + 1)
        return self.cut(before, low, point - 1) + self.cut(after, point, high)

    def settled(
        self, switches: list[tuple[Relational, Switch]], low: sympy.Expr, high: sympy.Expr
    ) -> dict[Relational, sympy.Basic]:
        """The truth values of all tests that switch outside the range, to be replaced at once."""
        found = {}
        for test, (point, rising) in switches:
            passed = (low - point).is_positive
            if passed or (point - high - 1).is_positive:
                equation = test.rel_op in ("==", "!=")
                found[test] = sympy.S(test.rel_op == "!=" if equation else rising == bool(passed))
        return found

    def alone(self, expr: sympy.Basic, state: sympy.Expr) -> sympy.Basic:
        """The expression at a single state, without the cases that this state decides."""
        tests = {t: at(t, self.n, state) for t in expr.atoms(Relational) if t.has_free(self.n)}
        verdicts = {t: decide(there, relations(self.conditions)) for t, there in tests.items()}
        return expr.xreplace(
            {t: tests[t] if v is None else sympy.S(v) for t, v in verdicts.items()}
        )

    def agree(self, one: sympy.Basic, other: sympy.Basic, point: sympy.Expr) -> bool:
        """Whether both expressions are equal at the point. The end of a support never moves."""
        if one == 0 or other == 0:
            return False
        pairs = zip(one, other, strict=True) if isinstance(one, sympy.Tuple) else [(one, other)]
        differences = [at(a, self.n, point) - at(b, self.n, point) for a, b in pairs]
        return all(
            not difference.has(sympy.nan, sympy.zoo) and cancel(difference) == 0
            for difference in differences
        )

    def switch(self, test: Relational) -> Switch | None:
        difference = Ratio.of(test.lhs - test.rhs, self.n)
        side = sign(difference.scale, relations(self.conditions))
        lines = [(-a, p, 1) for a, p in difference.rising] + [
            (b, p, -1) for b, p in difference.falling
        ]
        lines = [line for line in lines if sign(line[0]) != -1 or line[2] == -1] or lines[:1]
        if side and difference.rest == 1 and len(lines) == 1 and lines[0][1] == 1:
            root, _, slope = lines[0]
            rising = (side * slope == 1) == (">" in test.rel_op)
            at_root_already = ("=" in test.rel_op) == rising
            return sympy.ceiling(root) if at_root_already else sympy.floor(root) + 1, rising
        if side and difference.shape.free_symbols == {self.n} and test.rel_op not in ("==", "!="):
            return self.searched(sympy.Rel(side * difference.shape, 0, test.rel_op, evaluate=False))
        return None

    def searched(self, test: Relational) -> Switch | None:
        """Find the switch by exponential search, for a monotone function of n alone."""
        x = sympy.Dummy("x", positive=True)
        if test.has(sympy.Mod, sympy.floor, sympy.ceiling) or not sign(
            at(test.lhs, self.n, x).diff(x)
        ):
            return None

        def holds(state: int) -> bool:
            # Substituting into the test would make SymPy work out numbers such as 2^(2^40).
            return is_inside({self.n: sympy.Integer(state)}, [test])

        at_first = holds(0)
        point = first_true(lambda state: holds(state) != at_first, 1, _FARTHEST_SWITCH)
        return (sympy.S.Zero, at_first) if point is None else (sympy.Integer(point), not at_first)

"""Derivatives of expressions with special objects and cases, and the kinks where there is none."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations
from typing import Any

import sympy

from qsym.algebra.arithmetic import Number
from qsym.algebra.conditions import Conditions, merge, require
from qsym.algebra.expressions import COSTLY
from qsym.algebra.letters import free_symbol
from qsym.algebra.precise import Point
from qsym.algebra.proof import is_zero
from qsym.algebra.region import possible_signs
from qsym.algebra.roots.binding import call
from qsym.algebra.series import taylor
from qsym.algebra.special import Array, Floats, Special, close
from qsym.algebra.substitution import substitute
from qsym.design.question import Question, is_workable
from qsym.errors import QsymError

ROUNDINGS = (sympy.floor, sympy.ceiling)
_PURPOSE = "for the derivative, since the formula may bend or jump where it changes its case"


def differentiated(expr: sympy.Expr, x: sympy.Symbol, order: int = 1) -> sympy.Expr:
    """The derivative. A special object that has no rule for its own becomes a `Slope`."""
    for _ in range(order):
        expr = _once(expr, x)
    return expr


def _once(expr: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    stand_ins: dict[sympy.Expr, sympy.Expr] = {}

    def smooth(node: Any) -> Any:
        """Drop a case for one point only, such as ρ = 1: it has the slope of the rest."""
        if x not in node.free_symbols or not node.args:
            return node
        if isinstance(node, (Special, *ROUNDINGS)) or _lacks_a_rule(node, x):
            label = sympy.Function(f"special{len(stand_ins)}", real=True)
            return stand_ins.setdefault(node, label(x))
        if isinstance(node, sympy.Piecewise):
            cases = [(smooth(v), _off_points(when, x)) for v, when in node.args]
            return sympy.Piecewise(*cases)
        if isinstance(node, sympy.Min | sympy.Max):
            first, rest = node.args[0], node.func(*node.args[1:])
            wins = first >= rest if isinstance(node, sympy.Max) else first <= rest
            return sympy.Piecewise((smooth(first), wins), (smooth(rest), True))
        args = tuple(map(smooth, node.args))
        return node if args == node.args else node.func(*args)

    slope = smooth(expr).diff(x)
    slopes = {label.diff(x): _own_slope(special, x) for special, label in stand_ins.items()}
    return slope.xreplace(slopes | {label: special for special, label in stand_ins.items()})


def _lacks_a_rule(call: Any, x: sympy.Symbol) -> bool:
    """Whether SymPy has no derivative of a function that can be evaluated, as of γ(s, z) in s."""
    if isinstance(call, sympy.lowergamma | sympy.uppergamma | sympy.expint):
        return x in call.args[0].free_symbols
    return isinstance(call, sympy.hyper) and x in sympy.Tuple(*call.args[:2]).free_symbols


def _off_points(condition: sympy.Basic, x: sympy.Symbol) -> sympy.Basic:
    equations = condition.atoms(sympy.Eq, sympy.Ne)
    return condition.xreplace({e: sympy.S(e.rel_op == "!=") for e in equations if e.has(x)})


def _own_slope(special: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    if isinstance(special, ROUNDINGS):
        return sympy.S.Zero
    own_rule = type(special)._eval_derivative is not Special._eval_derivative
    if isinstance(special, Special) and own_rule:
        slope = special._eval_derivative(x)
        if slope is not None and not slope.has(sympy.meijerg):
            left_open = any(d.has(Special) for d in slope.atoms(sympy.Derivative))
            if not left_open:
                return slope
    return Slope(_function_of(x, special), x, 1)


def _function_of(x: sympy.Symbol, body: sympy.Expr) -> sympy.Lambda:
    """The body as a function of x, with a bound variable that does not depend on earlier calls."""
    index = 1 + max((y.dummy_index for y in body.atoms(sympy.Dummy)), default=0)
    bound = sympy.Dummy(x.name, index, **x.assumptions0)
    return sympy.Lambda(bound, body.xreplace({x: bound}))


class Slope(Special):
    """Slope(function, point, order): a derivative that is taken by differences in many digits."""

    __slots__ = ()

    def eval_arb(self, at: Point) -> Number:
        function, point, order = self.args
        (x,) = function.variables
        return at.bind({x: at(point)})(sympy.Derivative(function.expr, (x, order)))

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
        written = _written_out(self)
        return None if written is None else (at(written), at.error(written))

    def closed_form(self) -> sympy.Expr | None:
        function, point, order = self.args
        opened = close(function.expr)
        if opened == function.expr:
            return None
        slope = differentiated(opened, function.variables[0], int(order))
        return substitute(slope, {function.variables[0]: point})

    def notation(self) -> sympy.Expr:
        function, point, order = self.args
        if point.is_Symbol and point not in function.free_symbols:
            return sympy.Derivative(call(function, point), (point, order))
        x = free_symbol("x", self)
        return sympy.Subs(sympy.Derivative(call(function, x), (x, order)), x, point)

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr:
        function, point, order = self.args
        if x in function.free_symbols:
            return Slope(_function_of(x, self), x, 1)
        return Slope(function, point, order + 1) * point.diff(x)


@lru_cache(maxsize=64)
def _written_out(slope: Slope) -> sympy.Expr | None:
    try:
        written = slope.closed_form() if is_workable(slope) else None
    except QsymError:
        return None
    return None if written is None or written.has(Slope) else written


def away_from_kinks(question: Question, order: int) -> Conditions:
    """Conditions that exclude each boundary inside the range, unless it is proved to be smooth."""
    found = []
    for left, right in dict.fromkeys(_boundaries(question.value, question.x)):
        residual = left - right
        is_step = isinstance(right, sympy.floor)
        crossed = is_step or possible_signs(residual, question.region) >= {-1, 1}
        if crossed and not _joins_smoothly(question, residual, order):
            found.append(require(left, "!=", right, _PURPOSE))
    return merge(*found)


def _boundaries(node: Any, x: sympy.Symbol) -> Iterator[tuple[sympy.Expr, sympy.Expr]]:
    """The two sides of each equation that separates cases.

    Cases inside a sum or a special object are not found.
    """
    if isinstance(node, COSTLY) or x not in node.free_symbols:
        return
    if isinstance(node, sympy.Lt | sympy.Le | sympy.Gt | sympy.Ge):
        yield node.lhs, node.rhs
    elif isinstance(node, sympy.Min | sympy.Max):
        yield from (pair[::-1] for pair in combinations(node.args, 2) if sympy.Tuple(*pair).has(x))
    elif isinstance(node, sympy.Abs | sympy.sign | sympy.Heaviside):
        yield node.args[0], sympy.S.Zero
    elif isinstance(node, ROUNDINGS):
        yield node.args[0], sympy.floor(node.args[0])
    for arg in node.args:
        yield from _boundaries(arg, x)


def _joins_smoothly(question: Question, residual: sympy.Expr, order: int) -> bool:
    """Whether the Taylor series on the two sides of a linear boundary agree up to this order."""
    f, x = question.value, question.x
    if residual.has(*ROUNDINGS, *COSTLY) or not is_workable(f):
        return False
    if (slope := residual.diff(x)).has(x) or slope == 0:
        return False
    place, h = -residual.xreplace({x: sympy.S.Zero}) / slope, sympy.Dummy("h", positive=True)
    region = [relation for relation in question.region if not relation.has(x)]
    try:
        above, below = (
            taylor(f.xreplace({x: place + s * h}), h, 0, order, region) for s in (1, -1)
        )
        return all(is_zero(above[k] - (-1) ** k * below[k], region) for k in range(order + 1))
    except QsymError:
        return False

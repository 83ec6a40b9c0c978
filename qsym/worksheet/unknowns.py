"""The unknowns of a user's equations: numbers, sequences, functions and their transforms."""

from dataclasses import dataclass
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.memo import cached_property
from qsym.algebra.text import text
from qsym.errors import ModelError
from qsym.formula import Step

INDICES = "nkijm"
_OPERATORS = (sympy.Derivative, sympy.Subs, sympy.Sum, sympy.Integral)


def variable(letter: str) -> sympy.Symbol:
    """An index is a count, z and s are complex, and any other variable is a time."""
    if letter in ("z", "s"):
        return sympy.Symbol(letter)
    whole = {"integer": True} if letter in INDICES else {}
    return sympy.Symbol(letter, nonnegative=True, **whole)


@dataclass(frozen=True)
class Transform:
    """A generating function or a Laplace transform, such as P(z, t) of p(n, t)."""

    image: sympy.Expr
    original: sympy.Expr
    place: int
    """The argument that is transformed."""

    old = property(lambda self: self.original.args[self.place])
    new = property(lambda self: self.image.args[self.place])

    is_discrete = property(lambda self: bool(self.old.is_integer))

    def of(self, call: sympy.Expr, argument: Any) -> sympy.Expr:
        """The image with the other arguments of this call of the original."""
        return self.image.func(*with_argument(call, self.place, argument).args)


def with_argument(call: sympy.Expr, place: int, argument: Any) -> sympy.Expr:
    return call.func(*call.args[:place], argument, *call.args[place + 1 :])


@dataclass(frozen=True)
class Unknowns:
    names: tuple[sympy.Expr, ...] = ()
    """Symbols such as E[W], and functions at their own variables, such as P(z) and p(n)."""
    transforms: tuple[Transform, ...] = ()

    @cached_property
    def functions(self) -> dict[Any, sympy.Expr]:
        return {x.func: x for x in self.names if x.args}

    @cached_property
    def variables(self) -> set[sympy.Symbol]:
        return {x for name in self.names for x in name.args}

    @property
    def region(self) -> tuple[sympy.Basic, ...]:
        """Where transforms are compared. They are continued analytically from there."""
        complex_ = sorted((x for x in self.variables if not x.is_real), key=str)
        return (*(x > 0 for x in complex_), *(x < 1 for x in complex_ if x.name == "z"))

    def within(self, expr: sympy.Basic) -> set[sympy.Expr]:
        """What is unknown in an expression: E[W], p(0), P(z), P′(1), or a sum over such things."""
        if expr in self.names or expr.func in self.functions:
            return {expr}
        inside = set().union(*map(self.within, expr.args))
        return {expr} if inside and isinstance(expr, _OPERATORS) else inside

    def defines_transform(self, step: Step) -> bool:
        return step.role == "definition" and any(step.lhs == t.image for t in self.transforms)

    def calls(self, expr: sympy.Basic) -> list[sympy.Expr]:
        return [x for x in sympy.ordered(expr.atoms(AppliedUndef)) if x.func in self.functions]

    def varying(self, expr: sympy.Basic) -> set[sympy.Symbol]:
        return expr.free_symbols & self.variables

    def index(self, *exprs: sympy.Basic) -> sympy.Symbol | None:
        """The index over which an equation runs, if it has one."""
        found = [x for x in self.varying(sympy.Tuple(*exprs)) if x.is_integer]
        if len(found) > 1:
            raise ModelError(
                "An equation can run over one index only. Give each phase a sequence of its own, "
                'as in unknowns("p_n q_n").'
            )
        return found[0] if found else None

    def subscripts(self, expr: sympy.Basic) -> list[sympy.Expr]:
        """The indices of the sequences in it: n − 1 and 0 for p(n − 1) + q(0)."""
        pairs = (zip(x.args, self.functions[x.func].args, strict=True) for x in self.calls(expr))
        return [given for pair in pairs for given, own in pair if own.is_integer]

    def at_index(self, expr: sympy.Expr, n: sympy.Symbol | None = None, k: int = 0) -> sympy.Expr:
        """With k for n, short sums written out, and 0 for a term with a negative index."""

        def is_short_sum(x: Any) -> bool:
            count = x.limits[-1][2] - x.limits[-1][1] if isinstance(x, sympy.Sum) else sympy.oo
            return bool(count.is_Integer and count < 200)

        def written_out(x: sympy.Sum) -> sympy.Expr:
            *inner, (j, low, high) = x.limits
            term = sympy.Sum(x.function, *inner) if inner else x.function
            return sympy.Add(*(self.at_index(term, j, low + i) for i in range(high - low + 1)))

        expr = (expr.subs(n, k) if n is not None else expr).replace(is_short_sum, written_out)
        absent = (x for x in self.calls(expr) if any(i.is_negative for i in self.subscripts(x)))
        return expr.xreplace(dict.fromkeys(absent, sympy.S.Zero))


def index_range(when: sympy.Basic, n: sympy.Symbol) -> tuple[sympy.Expr, sympy.Expr]:
    """The first and the last n that a condition such as 1 ≤ n < 4 admits."""
    low, high = sympy.S.Zero, sympy.oo
    for part in (x for x in sympy.And.make_args(when) if x.has(n)):
        part = part.reversed if part.is_Relational and part.rhs == n else part
        if not part.is_Relational or part.lhs != n or part.rhs.has(n) or part.rel_op == "!=":
            raise ModelError(f"{text(part)} is not a range such as {n} ≥ 1 or 1 ≤ {n} ≤ 3.")
        up, down = sympy.ceiling(part.rhs), sympy.floor(part.rhs)
        low = sympy.Max(low, {">": down + 1, ">=": up, "==": up}.get(part.rel_op, low))
        high = sympy.Min(high, {"<": up - 1, "<=": down, "==": down}.get(part.rel_op, high))
    return low, high


def listed(things: Any) -> str:
    """Expressions or numbers in a sentence: "a, b and c"."""
    *first, last = (text(sympy.S(x)) for x in sympy.ordered(things))
    return f"{', '.join(first)} and {last}" if first else last

"""qsym's own SymPy objects, for quantities that have no short or no stable elementary form.

Such an object knows its textbook expansion, its notation, its value at any precision and its values
in doubles. One evaluator and one compiler then serve every formula.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.expressions import Evaluable
from qsym.algebra.names import name_latex
from qsym.algebra.precise import Point
from qsym.algebra.rounding import evalf

Array = Any
"""A NumPy array of doubles, or one double."""

UNIT = 2.0**-53
"""The largest relative error of rounding to a double."""


class Floats(Protocol):
    """Evaluates expressions in doubles, at all the points of one call of a compiled function."""

    def __call__(self, expr: sympy.Expr) -> Array:
        """The values of an expression. Results broadcast against each other."""

    def error(self, expr: sympy.Expr) -> Array:
        """A bound on the relative error of those values."""

    def bounded(self, expr: sympy.Expr) -> tuple[Array, Array]:
        """The values of an expression, and a bound on their absolute error."""

    def extended(self, values: Mapping[sympy.Symbol, tuple[Array, Array]]) -> Floats:
        """Like `bind`, for values that come with a bound on their absolute error."""

    def restricted(self, symbols: Iterable[sympy.Symbol]) -> Floats:
        """The same points with only these symbols, so that no other one affects `shape`."""

    def shape(self) -> tuple[int, ...]:
        """The shape to which all values broadcast."""

    def stack(self, exprs: Sequence[sympy.Expr]) -> tuple[Array, Array]:
        """Values along a new last axis, and at each point the largest of their relative errors."""

    def bind(self, values: Mapping[sympy.Symbol, Array]) -> Floats:
        """The same points with further variables set, as for the body of a `Lambda`."""

    def shared(self, key: Any, compute: Any) -> Any:
        """Run ``compute()`` once for each key, for work that several objects have in common."""


class Special(Evaluable):
    """The base class. Arguments are SymPy objects: `Tuple` for a list, `Lambda` to bind a variable.

    A subclass must define `eval_arb`, and defines whichever of the other methods it can.
    """

    __slots__ = ()
    is_commutative = True
    opaque = False
    """Whether the notation is a bare name, which tells the reader no more than the value does."""
    is_tidy = False
    """Whether the closed form is final: free of special objects, and as short as it gets."""

    def __new__(cls, *args: Any) -> Any:
        return sympy.Expr.__new__(cls, *map(_argument, args))

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
        """The values in doubles, and a bound on their relative error that includes the arguments'.

        Points with a NaN or a large bound are recomputed with Arb. If this returns None, all are.
        """
        return None

    @property
    def lengthy(self) -> bool:
        """Whether the closed form is known to be too long to be shown."""
        return False

    def costly(self, at: Point) -> bool | None:
        """Whether Arb is slow here, so that `float` should try doubles first; None if not known."""
        return None

    def expansion(self) -> sympy.Expr | None:
        """The textbook's definition, which may hold a `Sum` or an `Integral`."""
        return None

    def closed_form(self) -> sympy.Expr | None:
        """The form used in ``Formula.expr``, or None to keep the object. May raise `TooLarge`."""
        return None

    def final_value(self, x: sympy.Symbol, region: Any) -> tuple[sympy.Expr, str] | None:
        """The limit as x → ∞ and a sentence that cites the theorem for it, if there is one."""
        return None

    def canonical(self) -> sympy.Expr:
        """An equal expression in a standard form, in which proofs can recognise identities."""
        return self

    def notation(self) -> tuple[Any, ...] | sympy.Expr:
        """How it is printed: an expression, or a name with ``#`` followed by its arguments."""
        expansion = self.expansion()
        if expansion is not None:
            return expansion
        return (f"{type(self).__name__}({', '.join('#' * len(self.args))})", *self.args)

    def legend(self) -> tuple[Any, ...] | None:
        """What the notation means, for the "where" line: a sentence, then expressions.

        The sentence holds names between dollar signs, and a ``$#$`` for each expression.
        """
        return None

    @property
    def is_number(self) -> bool:
        return not self.free_symbols and not self.has(AppliedUndef)

    def _latex(self, printer: Any) -> str:
        shown = self.notation()
        if isinstance(shown, tuple):
            return name_latex(shown[0], [printer._print(part) for part in shown[1:]])
        return rf"\left({printer._print(shown)}\right)"

    def _eval_evalf(self, prec: int) -> sympy.Expr | None:
        return evalf(self, digits=int(prec * 0.302) + 2) if self.is_number else None

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr | None:
        expansion = self.expansion()
        return None if expansion is None else expansion.diff(x)

    def doit(self, **hints: Any) -> sympy.Expr:
        opened = self.closed_form()
        opened = self.expansion() if opened is None else opened
        return self if opened is None else opened.doit(**hints)


def _argument(arg: Any) -> sympy.Basic:
    if isinstance(arg, list | tuple):
        return sympy.Tuple(*map(_argument, arg))
    return sympy.Integer(arg) if isinstance(arg, int) else arg


def is_opaque(expr: sympy.Expr) -> bool:
    return any(node.opaque for node in expr.atoms(Special))


def close(expr: sympy.Expr) -> sympy.Expr:
    """Replace each special object that has a closed form by that form."""
    done: dict[sympy.Basic, sympy.Basic] = {}

    def visit(node: sympy.Basic) -> sympy.Basic:
        if node not in done:
            form = node.closed_form() if isinstance(node, Special) else None
            if form is not None:
                done[node] = form if node.is_tidy else visit(form)
            else:
                args = tuple(visit(arg) for arg in node.args)
                done[node] = node if args == node.args else node.func(*args)
        return done[node]

    return visit(expr) if expr.has(Special) else expr

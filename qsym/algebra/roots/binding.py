"""Make and apply the `Lambda` by which a special object binds a variable."""

from functools import lru_cache

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.letters import without_capture


def bind(x: sympy.Symbol, body: sympy.Expr | int, **assumptions: bool) -> sympy.Lambda:
    """The body as a function of `x`, in a standard variable so that equal functions are ==."""
    body = sympy.S(body)
    taken = {y.name for y in body.atoms(sympy.Symbol) - {x}}
    # A name such as W*(x) may later turn into a root object, whose variable must not capture this.
    stem = "outer" if any(x in f.free_symbols for f in body.atoms(AppliedUndef)) else "root"
    label = next(f"{stem}{k}" for k in range(len(taken) + 1) if f"{stem}{k}" not in taken)
    own = sympy.Symbol(label, **assumptions)
    return sympy.Lambda(own, body.xreplace({x: own}))


def call(function: sympy.Lambda, argument: sympy.Expr) -> sympy.Expr:
    """Apply the function to an argument. A nested root object keeps its own variable."""
    (x,) = function.variables
    body = without_capture(function.expr, {x: argument})
    if body.has(sympy.Derivative) and not argument.is_Symbol:
        return body.subs(x, argument)
    inner = {f: f for f in body.atoms(sympy.Lambda) if x in f.variables}
    return body.xreplace({**inner, x: argument})


@lru_cache(maxsize=256)
def slope(function: sympy.Lambda) -> sympy.Lambda:
    """The derivative in the bound variable."""
    return sympy.Lambda(function.variables, function.expr.diff(*function.variables))


def drift(equation: sympy.Lambda, parameter: sympy.Symbol) -> sympy.Lambda:
    """The derivative of a simple root with respect to a parameter, as a function of the root."""
    rate = -equation.expr.diff(parameter) / slope(equation).expr
    return sympy.Lambda(equation.variables, rate)

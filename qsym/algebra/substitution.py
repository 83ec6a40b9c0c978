"""Substitute values for symbols, taking the limit at 0/0 and skipping cases that do not apply.

SymPy's `xreplace` gives NaN at ρ = 1, replaces bound variables and evaluates every case.
"""

import contextlib
from typing import Any

import sympy

from qsym.algebra.letters import without_capture
from qsym.algebra.region import Values
from qsym.algebra.special import close
from qsym.algebra.text import number_text
from qsym.algebra.unknowns import with_means
from qsym.errors import ModelError, QsymError

_SMALL_ROOT = 12
_SMALL_PRIME = 2**15


def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """``base**exponent``, with a high root of a rational factor taken prime by prime.

    SymPy writes 12^0.7457 as the 10,000th root of one integer with thousands of digits, which
    cannot be printed or sorted. With more decimals in the exponent it never finishes.
    """
    factor, rest = base.as_coeff_Mul()
    if not (
        exponent.is_Rational and exponent.q > _SMALL_ROOT and factor.is_Rational and factor > 0
    ):
        return base**exponent
    primes = sympy.factorrat(factor, limit=_SMALL_PRIME, use_rho=False, use_pm1=False)
    roots = (sympy.Integer(prime) ** (times * exponent) for prime, times in primes.items())
    return sympy.Mul(*roots, rest**exponent)


def substitute(expr: sympy.Expr, values: Values) -> sympy.Expr:
    """Substitute the values into the expression. If the result is 0/0, take its limit."""
    expr, own = with_means(expr, values), expr.free_symbols
    values = {x: v for x, v in values.items() if x in own}
    expr = without_capture(expr, values)
    result = replaced(expr, values)
    if not result.has(sympy.nan, sympy.zoo):
        return result
    from qsym.algebra.series import limit  # This is slow to import, and rarely needed.

    fresh = {x: sympy.Dummy(x.name, **x.assumptions0) for x in values}
    result = replaced(expr, fresh)
    for x in sorted(values, key=lambda x: (not x.is_integer, x.name)):
        attempt = replaced(result, {fresh[x]: values[x]})
        singular = attempt.has(sympy.nan, sympy.zoo)
        result = limit(close(result), fresh[x], values[x]) if singular else attempt
    if result.has(sympy.nan, sympy.zoo) or result.is_infinite:
        where = ", ".join(f"{x.name} = {number_text(v)}" for x, v in values.items())
        raise ModelError(f"The formula has no finite value{' at ' * bool(where)}{where}.")
    return result


def replaced(expr: Any, values: Values) -> Any:
    """Like `xreplace`, but skip bound variables and the cases that do not apply."""
    done: dict[Any, Any] = dict(values)

    def visit(node: Any) -> Any:
        if node not in done:
            done[node] = rebuild(node)
        return done[node]

    def rebuild(node: Any) -> Any:
        if isinstance(node, sympy.Piecewise):
            cases = []
            for value, when in node.args:
                if visit(when) is not sympy.false:
                    cases.append((visit(value), visit(when)))
                if visit(when) is sympy.true:
                    break
            return sympy.Piecewise(*cases)
        bound = getattr(node, "variables", ()) if node.args else ()
        if any(x in values for x in bound):
            return node.subs(values, simultaneous=True)
        args = tuple(map(visit, node.args))
        if isinstance(node, sympy.Lambda) and args and args[1].has(sympy.nan, sympy.zoo):
            with contextlib.suppress(QsymError):
                args = (args[0], substitute(node.expr, values))
        if args == node.args:
            return node
        return power(*args) if node.is_Pow else node.func(*args)

    return visit(expr) if values else expr

"""Mean-value arguments, whose results are sums in which each term has its own meaning.

A sojourn, for example, is a service plus a wait. These functions keep such terms apart, where
`Derivation.tidy` would give them a common denominator.
"""

import sympy

from qsym.algebra.special import Special
from qsym.formula import Derivation, Formula, amend, kept_names

_NOT_PLAIN = (sympy.Sum, sympy.Integral, sympy.Piecewise, Special)


def solve_mean_value(d: Derivation, mean: sympy.Expr, value: sympy.Expr, reason: str) -> sympy.Expr:
    """State an equation with the unknown mean on both sides, and return its solution."""
    return d.solve(mean, using=d.premise(mean, value, reason))


def separate(d: Derivation, part: sympy.Expr) -> sympy.Expr:
    """Write the last step as two terms: its value when `part` is 0, and the rest."""
    last = d.steps[-1]
    without = last.rhs.xreplace({part: sympy.S.Zero})
    return amend(d, last, rhs=d.tidy(without) + d.tidy(last.rhs - without)).rhs


def conclude_by_terms(d: Derivation, reason: str) -> Formula:
    """Substitute the earlier results into each term of the last step, and return the result."""
    last = d.steps[-1]
    # Resolving the abbreviations too would make SymPy evaluate them, to find the signs of sums.
    value = d.resolve(last.rhs, keep=symbolic_names(d))
    if value.has(sympy.oo) and not d.resolve(value).has(*_NOT_PLAIN):
        d.premise(last.lhs, sympy.oo, "One of its terms is infinite.")
        return d.result()
    return d.conclude(reason, tidy_terms(d, last.rhs))


def tidy_terms(d: Derivation, expr: sympy.Expr) -> sympy.Expr:
    """The sum of the tidy terms. An abbreviation for a plain number is replaced by that number."""
    return sympy.Add(*map(d.tidy, _fractions(d.resolve(expr, keep=symbolic_names(d)))))


def symbolic_names(d: Derivation) -> list[sympy.Expr]:
    """The abbreviations that stand for more than a plain number."""
    meanings = ((x, d.resolve(x)) for x in kept_names(d))
    return [x for x, meaning in meanings if meaning.free_symbols or meaning.has(*_NOT_PLAIN)]


def _fractions(expr: sympy.Expr) -> list[sympy.Expr]:
    """The terms of an expression. A factor that is a sum of fractions is multiplied out."""
    if expr.is_Add:
        return [part for term in expr.args for part in _fractions(term)]
    for factor in expr.args if expr.is_Mul else ():
        if factor.is_Add and any(term.as_numer_denom()[1].has(sympy.Add) for term in factor.args):
            return [part for term in factor.args for part in _fractions(expr / factor * term)]
    return [expr]

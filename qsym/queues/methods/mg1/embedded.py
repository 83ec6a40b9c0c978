"""The method under M/G/1 and its family: a count that loses one and gains A in every step.

From 0 it moves to a count R of its own. The generating function obeys a linear equation with one
unknown constant, which the sum of the probabilities fixes.
"""

import sympy

from qsym.algebra.names import function
from qsym.queues.methods.mg1.moments import write_constant
from qsym.queues.methods.mg1.sheet import Sheet

_POSITIVE_PART = function("(#)^+")


def state_recursion(page: Sheet, reason: str, gain: str = "A", restart: str | None = None) -> None:
    """N′ = (N − 1)⁺ + A, or with a `restart` from the empty state, its two cases."""
    n, a = page.symbol("N"), page.symbol(gain)
    if restart is None:
        following = sympy.Add(_POSITIVE_PART(n - 1), a)
    else:
        following = sympy.Piecewise((n - 1 + a, n > 0), (page.symbol(restart), True))
    page.premise(page.symbol(n.name + "'"), following, reason)


def solve_recursion(
    page: Sheet, pgf: sympy.Expr, gain: sympy.Expr, restart: sympy.Expr
) -> sympy.Expr:
    """Derive `pgf` from the generating functions of A and R. Returns the name of P(N = 0)."""
    p0 = page.symbol("p_0")
    reason = f"In the steady state, $N'$ has the generating function of $N$; ${p0}$ is $P(N = 0)$."
    solve_balance(page, pgf, p0, gain, restart, reason)
    write_constant(page, p0, pgf, 1)
    return p0


def solve_balance(
    page: Sheet, pgf: sympy.Expr, p0: sympy.Expr, gain: sympy.Expr, restart: sympy.Expr, reason: str
) -> None:
    """The series that one step leaves unchanged, if its constant term is `p0`."""
    (z,) = pgf.args
    page.below_one.append(z)
    equation = page.premise(pgf, (pgf - p0) / z * gain + p0 * restart, reason)
    page.solve(equation, pgf, keep=(gain, restart))

"""The embedded Markov chain of M/G/1 and its variants: N′ = (N − 1)⁺ + A.

From state 0 the chain may instead move to a count R. The generating function of N obeys a linear
equation with one unknown constant, which the normalisation fixes.
"""

import sympy

from qsym.algebra.names import function
from qsym.formula import Derivation, display_as_if
from qsym.queues.methods.mg1.moments import write_constant
from qsym.queues.methods.mg1.transforms import TransformDerivation

_POSITIVE_PART = function("(#)^+")


def state_recursion(
    d: Derivation, reason: str, gain: str = "A", restart: str | None = None
) -> None:
    """State N′ = (N − 1)⁺ + A, or its two cases if the chain leaves 0 by a `restart`."""
    n, a = d.symbol("N"), d.symbol([gain])
    if restart is None:
        following = sympy.Add(_POSITIVE_PART(n - 1), a)
    else:
        following = sympy.Piecewise((n - 1 + a, n > 0), (d.symbol([restart]), True))
    d.premise(d.symbol(n.name + "'"), following, reason)


def solve_recursion(
    d: TransformDerivation, pgf: sympy.Expr, gain: sympy.Expr, restart: sympy.Expr
) -> sympy.Expr:
    """Derive `pgf` from the generating functions of A and R. Return the name of P(N = 0)."""
    p0 = d.symbol("p_0")
    reason = f"In the steady state, $N'$ has the generating function of $N$; ${p0}$ is $P(N = 0)$."
    solve_balance(d, pgf, p0, gain, restart, reason)
    write_constant(d, p0, pgf, 1)
    return p0


def solve_balance(
    d: TransformDerivation,
    pgf: sympy.Expr,
    p0: sympy.Expr,
    gain: sympy.Expr,
    restart: sympy.Expr,
    reason: str,
) -> None:
    """State and solve the stationary equation of a series whose constant term is `p0`."""
    (z,) = pgf.args
    display_as_if(d, z < 1)
    equation = d.premise(pgf, (pgf - p0) / z * gain + p0 * restart, reason)
    d.solve(pgf, using=equation, keep=(gain, restart))

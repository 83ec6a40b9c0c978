"""The method under M/G/1 and its family: a count that loses one and gains A in every step.

From 0 it moves to a count R of its own. The generating function obeys a linear equation with one
unknown constant, which the sum of the probabilities fixes.
"""

from typing import Any

import sympy

from qsym.algebra.names import function
from qsym.formula import Solves
from qsym.queues.mg1.moments import Normalises, limit_at_one
from qsym.queues.mg1.sheet import Sheet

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
    page: Sheet, pgf: Any, z: sympy.Symbol, gain: sympy.Expr, restart: sympy.Expr
) -> sympy.Expr:
    """Derive `pgf(z)` from the generating functions of A and R. Returns the name of P(N = 0)."""
    p0, unknown = page.symbol("p_0"), sympy.Dummy()
    page.below_one.append(z)
    image = (unknown - p0) / z * gain + p0 * restart
    equation = page.premise(
        pgf(z),
        image.subs(unknown, pgf(z)),
        f"In the steady state, $N'$ has the generating function of $N$; ${p0}$ is $P(N = 0)$.",
    )
    solution = image.subs(unknown, 0) / (1 - image.diff(unknown))
    named = (gain, restart)
    page.derive(pgf(z), page.neat(solution, *named), "Solve for it.", Solves(equation))
    page.derive(
        p0,
        page.tidy(1 / limit_at_one(page, solution / p0, z)),
        f"The probabilities sum to 1: let ${z} -> 1$, by l'Hôpital's rule.",
        Normalises(pgf(z), z, page.stand_ins(1)),
    )
    return p0

"""A claim's sums, products and integrals in closed form, so that a proof can see through them."""

from typing import Any

import sympy

from qsym.algebra import sums
from qsym.algebra.conditions import relations
from qsym.algebra.expressions import LOOPS
from qsym.algebra.integrals import integrate
from qsym.algebra.region import Region, decide, sign
from qsym.errors import QsymError, UnstableError

_CASES = (sympy.Piecewise, sympy.Min, sympy.Max, sympy.Abs, sympy.floor, sympy.ceiling)


def _finite_if(total: sympy.Sum, region: Region) -> tuple[sympy.Basic, ...] | None:
    """When an infinite sum of terms of one sign converges; None if that is not known."""
    k = total.variables[0]
    if len(total.limits) > 1 or total.function.has(*_CASES):
        return None
    ratio = sums.ratio_of(total.function, k)
    if sign(ratio.xreplace({k: sympy.Dummy(positive=True) + 10}), region) != 1:
        return None
    try:
        found = relations(sums.convergence(ratio, k, region))
    except UnstableError:
        return (sympy.false,)
    except QsymError:
        return None
    return tuple(c for c in found if decide(c, region) is not True)


def _decays_if(integral: sympy.Integral, region: Region) -> list[sympy.Basic]:
    """The conditions, beyond the region, under which the exponentials of an integrand decay."""
    x, needs = integral.variables[0], []
    for term in sympy.Add.make_args(integral.function):
        exponents = (f.args[0] for f in sympy.Mul.make_args(term) if isinstance(f, sympy.exp))
        rate = -sympy.Add(*exponents).diff(x)
        if not rate.has(x) and sign(rate, region) is None:
            needs.append(sympy.Gt(rate, 0, evaluate=False))
    return needs


def convergence(whole: sympy.Basic, region: Region) -> tuple[sympy.Basic, ...]:
    """What the infinite sums and integrals need beyond the region."""
    needs: set[sympy.Basic] = set()
    for node in whole.atoms(sympy.Sum, sympy.Integral):
        if node.limits[0][-1] is sympy.oo:
            find = _finite_if if isinstance(node, sympy.Sum) else _decays_if
            needs.update(find(node, region) or ())
    outer = {c for c in needs if c.free_symbols <= whole.free_symbols}
    return tuple(sympy.ordered(outer - {sympy.false, *region}))


def summed(expr: Any, region: Region) -> Any:
    if not expr.has(*LOOPS):
        return expr
    expr = expr.func(*(summed(arg, region) for arg in expr.args))
    if not isinstance(expr, sympy.Sum | sympy.Product | sympy.Integral) or len(expr.limits) > 1:
        return expr
    (x, low, high), body = expr.limits[0], expr.function

    def holds(a: sympy.Expr, b: sympy.Expr) -> bool:
        return b is sympy.oo or decide(sympy.Le(a, b, evaluate=False), region) is True

    try:
        if isinstance(expr, sympy.Integral):
            forward = low.is_finite is not False and holds(0, low) and holds(low, high)
            return integrate(body, x, low, high, region) if forward else expr
        if body.has(*_CASES) or low.is_infinite or not holds(low - 1, high):
            return expr
        if isinstance(expr, sympy.Product):
            return expr if high is sympy.oo else sums.product(sums.Ratio.of(body, x), low, high + 1)
        if high is sympy.oo and not expr.free_symbols and body.is_rational_function(x):
            return expr.doit()
        if high is not sympy.oo or _finite_if(expr, region) == ():
            return sums.add_up(body, x, low, high).value
    except QsymError:
        pass
    return expr

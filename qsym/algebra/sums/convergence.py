"""When an infinite sum converges: the ratio test, and Raabe's test where the ratio tends to 1."""

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import Condition, Conditions, merge, require, stable
from qsym.algebra.names import name_text
from qsym.algebra.region import Region, decide, sign
from qsym.algebra.sums.terms import Ratio, at, ratio_of
from qsym.algebra.text import text
from qsym.errors import NoClosedForm, UnstableError

_BORDER = "for this form of the result (at equality, build the model with numbers)"


def convergence(
    ratio: sympy.Expr, n: sympy.Symbol, region: Region = (), wording: str = "rho < 1"
) -> Conditions:
    """The conditions for a sum of positive terms with this ratio to be finite.

    It raises `UnstableError` if it never is. `wording` is that of `conditions.stable`.
    """
    region = tuple(region)
    form = Ratio.of(ratio, n)
    powers = form.rest == 1 and not form.falling
    growth = sign(form.degree, region) if powers else None
    base = ratio_of(form.rest, n)
    if base.free_symbols and not base.has(n) and sign(1 - base, region) != -1:
        return () if sign(1 - base, region) else require(base, "<", 1, _BORDER)
    if growth is None:
        limit = _limit(ratio, n)
    else:
        limit = {-1: sympy.S.Zero, 0: form.scale, 1: sympy.oo}[growth]
    if limit is sympy.oo:
        raise UnstableError(
            f"There is no steady state: it needs {name_text(wording)}, "
            f"but {text(ratio)} grows without bound. Lower the load or add capacity."
        )
    if limit == 0:
        return ()
    if limit == 1 or powers and not form.is_constant:
        raabe = (
            -sympy.Add(*(a * p for a, p in form.rising))
            if powers
            else _limit(n * (1 / ratio - 1), n)
        )
        fast = sympy.Gt(raabe, 1, evaluate=False)
        verdict = decide(fast, region) if raabe.is_finite else raabe is sympy.oo
        if limit == 1 and not powers and raabe == 1:
            raise _undecided(ratio)
        if limit == 1 and verdict is not False:
            return () if verdict else (Condition(fast, stability=True),)
        if verdict and limit.free_symbols:
            strict = stable(limit, wording)
            weak = (sympy.Le(*c.relation.args, evaluate=False) for c in strict)
            return merge(
                (Condition(relation, stability=True) for relation in weak),
                (Condition(c.relation, _BORDER) for c in strict),
            )
    return stable(limit, wording)


def _limit(expr: sympy.Expr, n: sympy.Symbol) -> sympy.Expr:
    """The limit for large n, for a ratio that is not a product of powers of linear factors."""
    if expr.has(sympy.Mod, sympy.Piecewise, sympy.sin, sympy.cos, AppliedUndef):
        raise _undecided(expr)
    x = sympy.Dummy("x", positive=True)
    smooth = at(expr, n, x).replace(
        lambda part: isinstance(part, sympy.floor | sympy.ceiling) and part.has(x),
        lambda part: part.args[0],
    )
    try:
        limit = sympy.limit(smooth, x, sympy.oo)
    except (NotImplementedError, ValueError, TypeError, RecursionError):
        raise _undecided(expr) from None
    if limit.has(sympy.Limit, sympy.AccumBounds, sympy.nan, sympy.zoo, sympy.I, x):
        raise _undecided(expr)
    if limit.has(sympy.oo, -sympy.oo) and not limit.is_Atom:
        raise _undecided(expr)
    if expr.has(sympy.floor, sympy.ceiling) and limit == 1:
        raise _undecided(expr)
    return limit


def _undecided(ratio: sympy.Expr) -> NoClosedForm:
    return NoClosedForm(
        f"It cannot be decided whether the series with the term ratio {text(ratio)} converges. "
        "Give the process a capacity, or numbers for its exponents."
    )

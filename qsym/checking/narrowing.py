"""What a printed formula leaves unsaid: the range it is for, and that a constant is a constant."""

from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.region import Region, decide
from qsym.algebra.special import Special, close
from qsym.algebra.text import text
from qsym.algebra.unknowns import law_of

_INDEX = sympy.Dummy("i", integer=True)


def support(whole: sympy.Basic, region: Region) -> list[sympy.Basic]:
    """Where the results in a claim are not 0 by a case of their own, as p_n is beyond K."""
    found: list[sympy.Basic] = []
    for cases in sympy.ordered(whole.atoms(sympy.Piecewise)):
        pairs = [tuple(pair) for pair in cases.args]
        own = []
        while len(pairs) > 1 and pairs[0][0] == 0:
            own.append(sympy.Not(pairs.pop(0)[1]))
        if len(pairs) > 1 and pairs[-1][0] == 0:
            *earlier, last = (when for _, when in pairs[:-1])
            covered = all(decide(last, (*region, when)) for when in earlier)
            own.append(last if covered else sympy.Or(*earlier, last))
        inside = (
            c for c in own if c.free_symbols <= whole.free_symbols and not c.has(sympy.Eq, sympy.Ne)
        )
        found += [c for c in inside if decide(c, region) is None]
    return list(dict.fromkeys(found))


def left_out(stated: Region, region: Region) -> tuple[sympy.Symbol, int] | None:
    """The first value of an index, if it is claimed but not in the region: n = 0 with p_{n−1}."""

    def excludes(conditions: Region, index: sympy.Symbol, number: sympy.Expr) -> bool:
        own = (c for c in conditions if c.free_symbols == {index})
        return any(c.xreplace({index: number}) is sympy.false for c in own)

    for c in (c for c in stated if hasattr(c, "lts")):
        if c.gts.is_Symbol and c.gts.is_integer and c.lts.is_Integer:
            first = c.lts + int(c.rel_op in "<>")
            if excludes(region, c.gts, first) and not excludes(stated, c.gts, first):
                return c.gts, int(first)
    return None


def with_constant(whole: sympy.Tuple, region: list[Any]) -> tuple[sympy.Tuple, list[Any]]:
    """A symbol for the one infinite sum over an undefined function, such as Σ Π λ/μ(k).

    The function's values far out can give that sum any value, whatever the nearer ones are.
    """

    def is_open(total: sympy.Basic) -> bool:
        return total.has(sympy.oo) and any(not law_of(f) for f in total.atoms(AppliedUndef))

    def hides_one(expr: sympy.Basic) -> bool:
        return any(map(is_open, expr.atoms(Special)))

    closed = close(whole) if hides_one(whole) else whole
    if any(map(is_open, closed.atoms(sympy.Sum))):
        closed = closed.replace(lambda node: isinstance(node, sympy.Product), _from_zero)
        closed = closed.replace(
            lambda node: isinstance(node, sympy.Sum) and is_open(node), _completed
        )
    sums = [total for total in closed.atoms(sympy.Sum) if is_open(total)]
    if not sums or hides_one(closed) or len({total.as_dummy() for total in sums}) > 1:
        return whole, region
    if any(x.is_integer or x not in closed.free_symbols for x in sums[0].free_symbols):
        return whole, region
    constant = sympy.Symbol(f'"{text(sums[0])}"', positive=True)
    others = [c for c in region if not any(map(is_open, c.atoms(sympy.Sum)))]
    return closed.xreplace(dict.fromkeys(sums, constant)), others


def _from_zero(product: sympy.Product) -> sympy.Expr:
    """The product with the index i = 0, 1, …, and its constant factors taken out."""
    if len(product.limits) > 1 or product.function.has(sympy.Product):
        return product
    k, low, high = product.limits[0]
    constant, rest = product.function.as_independent(k, as_Add=False)
    inner = sympy.Product(rest.subs(k, _INDEX + low), (_INDEX, 0, high - low))
    return constant ** (high - low + 1) * inner


def _completed(total: sympy.Sum) -> sympy.Expr:
    """A sum of such products from 1, as the sum from 0 less its first term."""
    k, low, high = total.limits[0]
    if len(total.limits) > 1 or low != 1:
        return total
    first = total.function.subs(k, 0).doit()
    if first.has(AppliedUndef, sympy.zoo, sympy.nan):
        return total
    return sympy.Sum(total.function, (k, 0, high)) - first

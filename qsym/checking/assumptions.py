"""What a printed formula leaves unsaid: the meaning of ρ, the signs of symbols, and its range.

Symbols are taken to be positive, as rates and times are. But nobody writes |x| or max(x, 0) for a
positive x, so an identity with these is also tried below 0.
"""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.names import GREEK
from qsym.algebra.region import Region, decide
from qsym.algebra.special import Special, close
from qsym.algebra.text import text
from qsym.algebra.unknowns import moment_of, unknown_distribution_of
from qsym.checking.expressions import shown
from qsym.checking.glossary import Glossary
from qsym.formula import Verdict


def _rates(named: dict[str, sympy.Symbol]) -> tuple[sympy.Symbol, sympy.Symbol] | None:
    """λ and μ, if both occur and nothing suggests several servers."""
    single = {"lambda", "mu"} <= named.keys() and not {"c", "m"} & named.keys()
    return (named["lambda"], named["mu"]) if single else None


def assume_load(glossary: Glossary, whole: sympy.Basic) -> str | None:
    """Take ρ to be λ/μ if all three occur, and return the note that says so."""
    named = {x.name: x for x in (*glossary.parameters.values(), *whole.free_symbols)}
    rho, rates = named.get("rho"), _rates(named)
    if rho is None or rates is None or rho in glossary.meanings:
        return None
    glossary.admit(sympy.Tuple(*rates))
    glossary.give_value(rho, rates[0] / rates[1])
    return "ρ was taken to be λ/μ."


def add_run_in_subscripts(glossary: Glossary, claim: str) -> None:
    """Read Wq and Ls as W_q and L_s, unless q or s is a symbol of its own."""
    for letter, below in re.findall(r"\b([LW])([qs])\b", claim):
        if below not in glossary.parameters and not re.search(rf"(?<![A-Za-z_]){below}\b", claim):
            glossary.vocabulary.words.add(f"{letter}_{below}")


def usual_ranges(expr: sympy.Expr) -> tuple[tuple[sympy.Basic, ...], str | None]:
    """The conditions that a load or a probability is below 1, and the note that says so."""
    named = {x.name: x for x in expr.free_symbols}
    region = [sympy.Lt(named[x], 1) for x in ("rho", "sigma", "p") if x in named]
    if rates := _rates(named):
        region.append(sympy.Lt(*rates))
    said = f"It was taken that {' and '.join(map(shown, region))}."
    return tuple(region), said if region else None


_MAX_CANDIDATES = 6
_SIGNED = re.compile(r"sqrt|√|\||vert|[aA]bs|[mM](ax|in)(?!us)|wedge|vee|[_^]\{?\+")


def _bounds(conditions: Iterable[Any]) -> list[tuple[sympy.Expr, sympy.Expr]]:
    """The lesser and the greater side of each inequality."""
    return [(c.lts, c.gts) for c in conditions if hasattr(c, "lts")]


def admit_negative(glossary: Glossary, conditions: Iterable[Any]) -> None:
    """A symbol that is stated not to be positive is read as a real one."""
    for x, bound in _bounds(conditions):
        if x.is_Symbol and bound.is_extended_nonpositive and glossary.unknown(x):
            glossary.admit(sympy.Symbol(x.name, real=True))


def signed_twins(glossary: Glossary) -> list[sympy.Symbol]:
    """A symbol of either sign for each positive one, other than moments and Greek letters."""
    positive = (x for x in glossary.parameters.values() if x.is_positive and not moment_of(x))
    latin = [x for x in positive if x.name.split("_")[0] not in GREEK][:_MAX_CANDIDATES]
    return [sympy.Symbol(x.name, **{"integer" if x.is_integer else "real": True}) for x in latin]


def stated_case(x: sympy.Symbol, conditions: Sequence[Any]) -> sympy.Basic | None:
    """x < 0 if the stated range has such values, as −1 < x and |x| < 1 have; x = 0 for x ≥ 0."""
    pairs = _bounds(conditions)
    if any(high == x and low.is_extended_negative or low == abs(x) != x for low, high in pairs):
        return sympy.Lt(x, 0, evaluate=False)
    from_zero = any(c.rel_op in ("<=", ">=") for c in conditions if _bounds([c]) == [(0, x)])
    return sympy.Eq(x, 0, evaluate=False) if from_zero else None


def is_questioned(x: sympy.Symbol, whole: sympy.Basic) -> bool:
    """Whether the claim has an |x|, a min or a max that would be pointless for a positive x."""
    positive = {x: sympy.Dummy(positive=True)}
    cases = (
        f for f in whole.atoms(sympy.Abs, sympy.Min, sympy.Max) if f.has(x) and not x.is_integer
    )
    return any(not isinstance(f.xreplace(positive), f.func) for f in cases)


def only_if_positive(x: sympy.Symbol, refuted: Verdict) -> Verdict:
    value = (refuted.witness or {}).get(x)
    where = f"for {shown(x)} < 0" if value is None else f"at {shown(x)} = {shown(value)}"
    hint = f"It holds for positive values, but not {where}. State the range with given."
    return Verdict("undecided", hint=hint)


def has_one_sided_limit(reading: sympy.Basic) -> bool:
    return any(x.args[2].is_finite and str(x.args[3]) == "+" for x in reading.atoms(sympy.Limit))


def relies_on_signs(reading: sympy.Basic, *texts: Any) -> bool:
    """Whether it may hold only for positive values.

    The texts are searched too, because SymPy has already reduced √(x²) in the reading.
    """
    marked = any(isinstance(text, str) and _SIGNED.search(text) for text in texts)
    positive = {x.is_positive for x in reading.free_symbols} == {True}
    return positive and (marked or bool(_bounds([reading])))


_INDEX = sympy.Dummy("i", integer=True)


def support(whole: sympy.Basic, region: Region) -> list[sympy.Basic]:
    """The conditions under which the results in a claim are not 0, such as n ≤ K for p_n."""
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
    """An index and its first claimed value, if the region excludes that: n = 0 with p_{n−1}."""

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
    """Replace the one infinite sum over an undefined function, such as Σ Π λ/μ(k), by a symbol.

    The function's distant values can give that sum any value, whatever its nearer values are.
    """

    def is_open(total: sympy.Basic) -> bool:
        return total.has(sympy.oo) and any(
            not unknown_distribution_of(f) for f in total.atoms(AppliedUndef)
        )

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
    """Write a sum of such products from 1 as the sum from 0 minus its first term."""
    k, low, high = total.limits[0]
    if len(total.limits) > 1 or low != 1:
        return total
    first = total.function.subs(k, 0).doit()
    if first.has(AppliedUndef, sympy.zoo, sympy.nan):
        return total
    return sympy.Sum(total.function, (k, 0, high)) - first

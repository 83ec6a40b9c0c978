"""Candidate repairs of a misprint, likeliest first, each with the sentence that names the slip."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.expressions import LOOPS
from qsym.checking.expressions import rebuilt, replaced, shown

Repair = tuple[sympy.Expr, str]
Place = tuple[int, ...]
_MAX_PLACES = 150


def _places(expr: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    yield place, expr
    for i, arg in enumerate(expr.args):
        binds = isinstance(expr, sympy.Tuple) and i == 0
        if not binds and not isinstance(expr, sympy.Derivative | sympy.Lambda):
            yield from _places(arg, (*place, i))


def _with(expr: Any, place: Place, new: Any) -> Any:
    if not place:
        return new
    args = list(expr.args)
    args[place[0]] = _with(args[place[0]], place[1:], new)
    return rebuilt(expr, args)


def repairs(
    claim: sympy.Expr, others: Sequence[sympy.Expr], stray: Sequence[sympy.Expr] = ()
) -> Iterator[Repair]:
    """The claim with one small change at a time.

    `others` are the model's symbols and abbreviations, which the claim may lack. `stray` are the
    claim's symbols that the right result does not depend on.
    """
    places = list(_places(claim))[:_MAX_PLACES]
    own = sorted(claim.free_symbols, key=shown)
    names = list(dict.fromkeys([*own, *others]))
    indices = [x for binder in claim.atoms(*LOOPS) for x in binder.variables]
    for x, other in product(stray, [*indices, *names]):
        if other not in stray:
            yield replaced(claim, {x: other}), f"{shown(x)} should be {shown(other)}."
    yield -claim, "The sign of the whole expression is flipped."
    yield from _signs(claim, places)
    for a, b in combinations(own, 2):
        yield replaced(claim, {a: b, b: a}), f"{shown(a)} and {shown(b)} are swapped."
    counting = [pair for pair in places if any(x.is_integer for x in pair[1].free_symbols)]
    yield from _off_by_one(claim, counting)
    yield from _factors(claim, (), claim, [*names, *_brackets(claim)])
    yield from _off_by_one(claim, [pair for pair in places if pair not in counting])
    yield 1 / claim, "It is upside down: this is the reciprocal."
    yield 1 - claim, "This is the complement: one minus it is right."
    yield from _wrong_names(claim, places, names)
    for place, node in places[1:]:
        parent = _at(claim, place[:-1])
        if parent.is_Add or isinstance(parent, sympy.exp):
            where = " in the exponent" if not parent.is_Add else f" in the term {shown(node)}"
            yield from _factors(claim, place, node, [*names, sympy.S(2)], where)


def _at(expr: Any, place: Place) -> Any:
    return _at(expr.args[place[0]], place[1:]) if place else expr


def _signs(claim: sympy.Expr, places: list[tuple[Place, Any]]) -> Iterator[Repair]:
    for place, node in places:
        for i, term in enumerate(node.args if node.is_Add else ()):
            right = _with(node, (i,), -term)
            sentence = f"A sign is flipped: {shown(node)} should be {shown(right)}."
            yield _with(claim, place, right), sentence
        if place and node.is_Add:
            sentence = f"A sign is flipped: {shown(node)} should be {shown(-node)}."
            yield _with(claim, place, -node), sentence
        if isinstance(node, sympy.exp):
            sentence = f"The sign of the exponent {shown(node.args[0])} is flipped."
            yield _with(claim, (*place, 0), -node.args[0]), sentence
    for place, node in places:
        for i, j in combinations(range(len(node.args) if node.is_Add else 0), 2):
            a, b = node.args[i], node.args[j]
            sentence = f"The signs of the terms {shown(a)} and {shown(b)} are flipped."
            yield _with(claim, place, node - 2 * a - 2 * b), sentence


def _brackets(claim: sympy.Expr) -> list[sympy.Expr]:
    bases = (factor.as_base_exp()[0] for factor in sympy.Mul.make_args(claim))
    return [base for base in bases if base.is_Add and base != claim]


def _factors(
    claim: sympy.Expr, place: Place, node: Any, factors: Sequence[sympy.Expr], where: str = ""
) -> Iterator[Repair]:
    for factor in factors:
        yield _with(claim, place, node * factor), scaled(node, factor, where)
        if node != factor:
            yield _with(claim, place, node / factor), scaled(node, 1 / factor, where)


def scaled(node: sympy.Expr, factor: sympy.Expr, where: str = "") -> str:
    """The sentence for a claim that is right once it is multiplied by the factor."""

    def bracketed(x: sympy.Expr) -> str:
        return f"({shown(x)})" if x.is_Add else shown(x)

    base, exponent = factor.as_base_exp()
    own = node.as_powers_dict().get(base, 0) if not factor.is_number else 0
    if exponent == -1 and own == 1:
        return f"There is a factor {bracketed(base)} too many{where}."
    return f"A factor {bracketed(factor)} is missing{where}."


def _off_by_one(claim: sympy.Expr, places: list[tuple[Place, Any]]) -> Iterator[Repair]:
    counts = sorted((x for x in claim.free_symbols if x.is_integer), key=shown)
    for x in counts:
        for step in (1, -1):
            sentence = f"An index is off by one: {shown(x)} should be {shown(x + step)} throughout."
            yield replaced(claim, {x: x + step}), sentence
    for place, node in (pair for pair in places if pair[0]):
        parent = _at(claim, place[:-1])
        if parent.is_Pow and place[-1] == 1:
            what = shown(parent)
        elif isinstance(parent, sympy.Tuple) and isinstance(_at(claim, place[:-2]), LOOPS):
            what = f"the {'lower' if place[-1] == 1 else 'upper'} limit {shown(node)}"
        elif isinstance(parent, AppliedUndef | sympy.factorial | sympy.binomial) or node in counts:
            what = shown(parent)
        else:
            continue
        for step in (1, -1):
            right = node if isinstance(parent, sympy.Tuple) else parent
            right = node + step if right is node else _with(parent, place[-1:], node + step)
            slipped = "An index" if not parent.is_Pow or not node.is_number else "An exponent"
            sentence = f"{slipped} is off by one: {what} should be {shown(right)}."
            yield _with(claim, place, node + step), sentence


def _wrong_names(
    claim: sympy.Expr, places: list[tuple[Place, Any]], names: Sequence[sympy.Expr]
) -> Iterator[Repair]:
    for x in sorted(claim.free_symbols, key=shown):
        for other in names:
            if other != x:
                yield replaced(claim, {x: other}), f"{shown(x)} should be {shown(other)}."
    for place, node in places[1:]:
        squared = node.is_Pow and node.base.is_Symbol and node.exp == 2
        if node.is_Symbol or squared:
            for other in (x for x in names if x != node and (not squared or "^" in x.name)):
                around = shown(_at(claim, place[:-1]))
                sentence = f"In {around}, {shown(node)} should be {shown(other)}."
                yield _with(claim, place, other), sentence

"""Read the operators that bind a variable: sums, products, integrals, derivatives and limits."""

from __future__ import annotations

from itertools import pairwise, product, takewhile
from typing import TYPE_CHECKING, Any

import sympy

from qsym.algebra.letters import free_symbol
from qsym.reading import building
from qsym.reading.source import Unreadable
from qsym.reading.syntax import Node, joined, spelled
from qsym.reading.vocabulary import head_of

if TYPE_CHECKING:
    from qsym.reading.reader import Reader, Row

_RANGES = "write its range as k=0 below and n above, as k≥1, or as k=1,…,n"
_DOTS = "the pattern of these dots is not clear; write a sum or a product with an index"
_MAX_ORDER = 20


def _scripts(factor: Node) -> tuple[Node | None, Node | None]:
    pairs = factor.pairs("factor")[1:]
    scripts = {sign[0]: joined("sum", [(sign[1:], node)]).inside for sign, node in pairs}
    if len(scripts) < len(pairs) or not scripts.keys() <= {"_", "^"}:
        raise Unreadable("this takes one lower and one upper limit", factor.at)
    return scripts.get("_"), scripts.get("^")


def _letter(node: Node) -> str:
    if head_of(node.base) is None or set(node.signs) - {"", "_", "digits"}:
        raise Unreadable("the name of a variable must stand here", node.at)
    return spelled(node)


def _operand(row: Row, at: int) -> Row:
    if not row or row[0][0] not in ("", "*"):
        raise Unreadable("this operator has no operand", at)
    taken = [("", row[0][1]), *row[1:]]
    row.clear()
    return taken


def _as_in_sympy(reader: Reader, kind: Any, row: Row) -> sympy.Expr | None:
    """Read the SymPy form Sum(body, (k, 0, n)); None if the text has another form."""
    parts = row[0][1].base.inside.items("list") if row else ()
    span = parts[1].inside.items("list") if len(parts) == 2 else parts[1:]
    if len(span) != 3:
        return None
    name = _letter(span[0])
    x = sympy.Symbol(name, **{"real" if kind is sympy.Integral else "integer": True})
    with reader.binding({name: x}):
        body = reader.value(parts[0])
    whole = kind(body, (x, reader.value(span[1]), reader.value(span[2])))
    return reader.scripted(whole, row.pop(0)[1].pairs("factor")[1:])


def ranged(reader: Reader, factor: Node, row: Row) -> sympy.Expr:
    """A sum or a product, which reaches to the end of its term."""
    kind = sympy.Sum if factor.base.text == "∑" else sympy.Product
    below, above = _scripts(factor)
    if below is None and (called := _as_in_sympy(reader, kind, row)) is not None:
        return called
    if below is None and row and row[0][1].is_group("["):
        below = row.pop(0)[1].inside
    if below is None:
        raise Unreadable(f"this has no index; {_RANGES}", factor.at)
    name, low, high, exclusions = _range(reader, below, above)
    index = sympy.Symbol(name, integer=True)
    operand = _operand(row, factor.at)
    if kind is sympy.Product:
        operand, row[:] = _reach_of_product(operand, name)
    with reader.binding({name: index}):
        body = reader.product(operand)
        for exclusion in exclusions:
            otherwise = (int(kind is sympy.Product), True)
            body = sympy.Piecewise((body, reader.condition(exclusion)), otherwise, evaluate=False)
    return kind(body, (index, low, high))


def _reach_of_product(operand: Row, index: str) -> tuple[Row, Row]:
    """Split off the operand of a ∏. It ends before a later ∑ or ∏ that does not use its index."""

    def uses(node: Node) -> bool:
        return any(part.is_name(index) for part in node.walk())

    for place, (_, factor) in enumerate(operand):
        if place and factor.base.is_name("∑", "∏"):
            below = _scripts(factor)[0]
            own = below is not None and uses(below.items("relation")[0])
            if own or not any(uses(node) for _, node in operand[place:]):
                return operand[:place], operand[place:]
    last = max((i for i, (_, node) in enumerate(operand) if uses(node)), default=len(operand))
    if any(sign or node.kind != "group" for sign, node in operand[last + 1 :]):
        problem = "it is not clear whether this is inside the product; add brackets"
        raise Unreadable(problem, operand[last + 1][1].at)
    return operand, []


def _range(reader: Reader, below: Node, above: Node | None) -> tuple[str, Any, Any, list[Node]]:
    """The index, its limits and any exclusions. A missing limit is the symbol k_min or k_max."""
    first, *others = below.items("list")
    sides, signs = first.items("relation"), first.signs[1:] if first.kind == "relation" else ()
    low = high = None
    name = _letter(sides[1] if signs[:1] in (("<",), ("<=",)) and len(signs) == 2 else sides[0])
    if signs == ("=",) and len(others) >= 2 and others[-2].is_name("..."):
        low, high = reader.value(sides[1]), reader.value(others[-1])
        if [reader.value(node) - low for node in others[:-2]] != list(range(1, len(others) - 1)):
            raise Unreadable("the index must go up in steps of 1", others[0].at)
        others = []
    elif signs == ("=", ".."):
        low, high = reader.value(sides[1]), reader.value(sides[2])
    elif signs in (("=",), (">=",), (">",)):
        low = reader.value(sides[1]) + (signs == (">",)) * 1
        high = sympy.oo if signs != ("=",) and above is None else None
    elif len(signs) == 2 and set(signs) <= {"<", "<="}:
        low = reader.value(sides[0]) + (signs[0] == "<") * 1
        high = reader.value(sides[2]) - (signs[1] == "<") * 1
    elif signs in (("<",), ("<=",)):
        high = reader.value(sides[1]) - (signs == ("<",)) * 1
    elif signs == ("!=",):
        others.append(first)
    elif signs:
        raise Unreadable(f"this range is not understood; {_RANGES}", below.at)
    if above is not None and high is not None:
        raise Unreadable("the range has two upper ends", above.at)
    high = high if above is None else reader.value(above)
    low, high = (
        reader.named(f"{name}_{side}") if end is None else end
        for end, side in ((low, "min"), (high, "max"))
    )
    return name, low, high, others


def integral(reader: Reader, factor: Node, row: Row) -> sympy.Expr:
    """An integral, which reaches to its dx or begins with it. dF(x) is F'(x) dx."""
    below, above = _scripts(factor)
    if below is None and (called := _as_in_sympy(reader, sympy.Integral, row)) is not None:
        return called
    if below is None and row and row[0][1].inside.signs == ("", ".."):
        below, above = row.pop(0)[1].inside.parts
    if below is None or above is None:
        raise Unreadable("an integral needs both of its limits", factor.at)
    ends = reader.value(below), reader.value(above)
    place = _differential(row, factor.at)
    integrand, measure = row[:place], row[place + 1 : place + 3]
    stieltjes = len(measure) == 2 and not measure[1][0] and measure[1][1].is_group("(")
    stieltjes = stieltjes and measure[1][1].inside.kind == "name"
    name = _letter(measure[1][1].inside if stieltjes else measure[0][1])
    del row[: place + 2 + stieltjes]
    if not integrand and any(part.is_name(name) for _, node in row for part in node.walk()):
        integrand = _operand(row, factor.at)
    x = sympy.Symbol(name, real=True)
    with reader.binding({name: x}):
        body = reader.product(integrand) if integrand else sympy.S.One
        if stieltjes:
            body *= sympy.Derivative(reader.product(measure), x)
    return sympy.Integral(body, (x, *ends))


def _differential(row: Row, at: int) -> int:
    unclosed = 1
    for place, (_, node) in enumerate(row[:-1]):
        unclosed += node.base.is_name("∫") - (node.is_name("d") and not row[place + 1][0])
        if not unclosed:
            return place
    raise Unreadable("this integral has no dx in its term; put a sum in brackets", at)


def derivative(reader: Reader, top: Node, bottom: Node, row: Row) -> sympy.Expr | None:
    """d/dx of the rest of the term, or df/dx; None if the fraction is something else."""
    (_, sign), *body = top.bare.pairs("term")
    below = bottom.bare.items("term")
    letters = ("∂",) if reader.vocabulary.words & {"d"} else ("∂", "d")
    if not sign.base.is_name(*letters) or len(below) != 2 or not below[0].is_name(*letters):
        return None
    if any(bottom.bare.signs) or body and body[0][0]:
        return None
    variable = [pair for pair in below[1].pairs("factor") if pair[0] != "^"]
    orders = [dict(node.pairs("factor")).get("^") for node in (sign, below[1])]
    order, repeated = (sympy.S.One if node is None else reader.value(node) for node in orders)
    x = reader.value(joined("factor", variable))
    if order != repeated or not x.is_Symbol or order.is_number and order not in range(_MAX_ORDER):
        raise Unreadable(f"a derivative needs a variable and one order below {_MAX_ORDER}", top.at)
    return sympy.Derivative(reader.product(body or _operand(row, top.at)), (x, order))


def limit(reader: Reader, factor: Node, row: Row) -> sympy.Expr:
    below = _scripts(factor)[0]
    if below is None and row and row[0][1].is_group("["):
        below = row.pop(0)[1].inside
    if below is None or below.signs != ("", "->"):
        raise Unreadable("a limit needs a subscript such as x → 0", factor.at)
    name, point, side = _letter(below.parts[0]), below.parts[1], "+"
    if point.kind == "factor" and point.parts[-1].bare.kind == "mark" and point.signs[-1] == "^":
        point, side = joined("factor", point.pairs("factor")[:-1]), point.parts[-1].bare.text
    x, target = sympy.Symbol(name, real=True), reader.value(point)
    with reader.binding({name: x}):
        return sympy.Limit(reader.product(_operand(row, factor.at)), x, target, side)


def evaluated(reader: Reader, value: sympy.Expr, where: Node) -> sympy.Expr:
    """Read f|_{x=0}."""
    where = where.inside
    x = reader.value(where.parts[0]) if where.signs == ("", "=") else None
    if x is None or not x.is_Symbol:
        raise Unreadable("a subscript such as x=0 must follow the bar", where.at)
    return sympy.Subs(value, x, reader.value(where.parts[1]))


def continued(before: list[sympy.Expr], last: sympy.Expr, kind: Any, at: int) -> list[sympy.Expr]:
    """Read the dots between `before` and `last` as a `kind`, which is Sum or Product.

    At least two terms before the dots must fit the pattern of the last. All that fit are absorbed,
    so that 1 + x + … + x^n is also right for n = 0.
    """
    k = free_symbol("k j", last, *before, integer=True)
    for n, start in product(sorted(last.free_symbols, key=str), range(-1, 6)):
        fits = (last.xreplace({n: sympy.S(start - i)}) == x for i, x in enumerate(before[::-1]))
        count = len(list(takewhile(bool, fits)))
        if count > 1:
            whole = kind(last.xreplace({n: k}), (k, start - count + 1, n))
            return [*before[:-count], building.checked(whole, at)]
    raise Unreadable(_DOTS, at)


def endless(before: list[sympy.Expr], at: int) -> sympy.Expr:
    """Read final dots as a geometric series, which the three or more terms before them must fit."""
    ratios = {b / a for a, b in pairwise(before) if a != 0}
    if len(before) < 3 or len(ratios) != 1 or 0 in before:
        raise Unreadable(_DOTS, at)
    k = sympy.Dummy("k", integer=True)
    return building.checked(sympy.Sum(before[-1] * ratios.pop() ** k, (k, 1, sympy.oo)), at)

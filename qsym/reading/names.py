"""What a name in a term stands for, and whether a bracket after it is a call or a product.

The vocabulary decides where it can. For other names the text is the evidence: see `is_call`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import sympy

from qsym.algebra.names import GREEK, function
from qsym.algebra.unknowns import UnknownLaw
from qsym.reading import building
from qsym.reading.source import Unreadable
from qsym.reading.syntax import BRACKETS, Node, joined, spelled
from qsym.reading.vocabulary import HOLE, Reference, is_label, reference_of, with_holes

if TYPE_CHECKING:
    from qsym.reading.reader import Reader, Row

Scripts = list[tuple[str, Node]]
_CONSTANTS = {"e": sympy.E, "pi": sympy.pi, "oo": sympy.oo}
_INDICES = tuple("ijklmn")


class Usage:
    """How a text uses its names: which it calls, which stand alone, and which have an index."""

    def __init__(self, root: Node) -> None:
        self.called: set[str] = set()
        self.alone: set[str] = set()
        self.families: set[tuple[str, int]] = set()
        self._subscripted: list[Reference] = []
        self._bound: set[str] = set()
        self._visit(root)
        indices = self._bound | (self.alone & set(_INDICES))
        for found in self._subscripted:
            parts = [part for part in found.subscripts if not is_label(part)]
            if any(part.parts or part.is_name(*indices) for part in parts):
                self.families.add((found.head, len(found.subscripts)))

    def _visit(self, node: Node) -> None:
        row = node.pairs("term")
        for (_, factor), (sign, after) in zip(row, [*row[1:], ("end", node)], strict=True):
            named = reference_of(factor)
            if named is None:
                for part in factor.parts:
                    self._visit(part)
                continue
            found, scripts = named
            if found.head in "∑∏" and found.subscripts:
                self._bound.add(
                    next((n.text for n in found.subscripts[0].walk() if n.kind == "name"), "")
                )
            self._subscripted.append(found)
            group = None if sign else bracket_of(after)
            if group is None:
                self.alone.add(_stem(found))
            elif group.text == "(" and _is_plainly_a_call(found, group.parts[0]):
                self.called.add(_stem(found))
            inner = [part for part in found.subscripts if part.parts]
            for part in (*inner, *found.nodes()[len(found.subscripts) :], *(n for _, n in scripts)):
                self._visit(part)


def _stem(found: Reference) -> str:
    return found.head + "_" * bool(found.subscripts)


def bracket_of(factor: Node) -> Node | None:
    group = factor.base.bare
    return group if group.is_group(*BRACKETS) else None


def _is_marked(found: Reference) -> bool:
    """Whether the superscript belongs to the name: a star, a sign, or a letter in brackets."""
    top = found.superscript
    if top is None or found.head == "e":
        return False
    bracketed = top.is_group("{") and top.bare.is_group("(") and not top.inside.parts
    return bracketed or top.bare.items("term")[0].kind == "mark"


def _is_plainly_a_call(found: Reference, inside: Node) -> bool:
    """Nobody writes a product as f(x) or f(x, y)."""
    if found.superscript and not _is_marked(found):
        return False
    lone = reference_of(inside)
    single = inside.kind == "number" or lone is not None and not lone[0].superscript and not lone[1]
    return single or inside.kind in ("list", "relation")


def is_call(reader: Reader, found: Reference, after: Node) -> bool:
    """Whether a name that the vocabulary lacks is applied to the bracket that follows."""
    group = after.base.bare
    inside, usage = group.parts[0], reader.usage
    if inside.kind in ("list", "relation"):
        return True
    if group.text != "(" or found.superscript and not _is_marked(found):
        return False
    if found.head in reader.vocabulary.functions or _is_plainly_a_call(found, inside):
        return True
    if found.primes or found.superscript or found.head.startswith(("tilde", "hat")):
        return True
    if _stem(found) in usage.called:
        if _stem(found) in usage.alone and not found.subscripts:
            raise _ambiguous(found, after)
        return True
    letter = found.head.removeprefix("bar{")[0]
    word = len(found.head) > 2 and found.head.isalpha() and found.head not in GREEK
    if _stem(found) in usage.alone or not (letter.isupper() or found.head in ("f", "g") or word):
        return False
    first = next(node for node in inside.walk() if not node.parts)
    if after.kind == "factor" or inside.kind == "sum" and first.kind == "number":
        return False
    if len(inside.items("sum")) == 1 or found.subscripts and len(first.text) == 1 or reader.lenient:
        return True
    raise _ambiguous(found, after)


def _ambiguous(found: Reference, after: Node) -> Unreadable:
    return Unreadable(
        f"{found.name}(…) may be a call or a product. Write {found.name}*(…) for the product, "
        "or declare the function",
        after.at,
    )


def read_name(reader: Reader, found: Reference, scripts: Scripts, row: Row, at: int) -> Any:
    """The value of a factor that begins with a name. A call takes its bracket from the `row`."""
    if row and row[0][0] == "*" and not found.superscript and bracket_of(row[0][1]):
        starred = replace(found, superscript=Node("mark", "*"), arguments=row[0][1].base.inside)
        if reader.vocabulary.find(starred) and not _known(reader, found):
            found, row[0] = replace(starred, arguments=None), ("", row[0][1])
    after = row[0][1] if row and not row[0][0] and not scripts else None
    group = bracket_of(after) if after else None
    bound = found.head in reader.bound and not found.subscripts
    if after and group and not bound:
        value = _declared_call(reader, replace(found, arguments=group.parts[0]), at)
        if value is not None:
            scripts = row.pop(0)[1].pairs("factor")[1:]
            if found.head in ("E", "Var") and row and not row[0][0] and _is_one_letter(row[0][1]):
                problem = "this may be an argument or a factor; write · before it, or remove it"
                raise Unreadable(problem, row[0][1].at)
            return reader.scripted(value, scripts)
    operator = found.head in ("E", "Var") and not found.subscripts and not _known(reader, found)
    if after and operator and (group or reader.is_operator(at) or _is_moment(reader, after)):
        return _expectation(reader, found, row.pop(0)[1])
    own, raised = found, scripts
    if found.superscript and not _known(reader, found):
        plain = replace(found, superscript=None)
        top = found.superscript.bare
        positive_part = top.text == "+" and not group and _known(reader, plain)
        if not _is_marked(found) or top.kind == "group" and _known(reader, plain) or positive_part:
            own, raised = plain, [("^", found.superscript), *scripts]
    known = _known(reader, own)
    declared = own.head in reader.vocabulary.functions
    event = group is not None and group.parts[0].kind == "relation"
    called = known and after and not bound and not raised and _has_argument(found, known[0], after)
    open_to_call = declared or event or called or not known
    if after and group and open_to_call and is_call(reader, found, after):
        value = _call(reader, replace(own, arguments=group.parts[0]), at)
        return reader.scripted(value, raised + row.pop(0)[1].pairs("factor")[1:])
    if known:
        return reader.scripted(known[0], raised)
    if own.head.startswith("bar{") and own == Reference(own.head):
        return reader.scripted(mean(reader, "E", Node("name", own.head[4:-1])), raised)
    if own == Reference(own.head) and own.head in _CONSTANTS:
        return reader.scripted(_CONSTANTS[own.head], raised)
    return reader.scripted(_unknown(reader, own), raised)


def _has_argument(found: Reference, value: Any, after: Node) -> bool:
    """W_q(t) and L(ρ) are not products, although W_q and L have values. A parameter has none."""
    if not (value.is_Dummy or value.is_Function) or not after.is_group("("):
        return False
    label = '"' in spelled(after.inside)
    return not label and _is_plainly_a_call(found, after.bare.parts[0])


def _is_one_letter(factor: Node) -> bool:
    """The (x) of E[T](x)."""
    return factor.is_group("(") and factor.inside.kind == "name" and '"' not in factor.inside.text


def _known(reader: Reader, found: Reference) -> tuple[Any] | None:
    if found.name in reader.bound:
        return (reader.bound[found.name],)
    hit = reader.vocabulary.find(found)
    if hit is None:
        return None
    meaning, filling = hit
    if not filling and any(n.is_name(*reader.bound) for p in found.subscripts for n in p.walk()):
        return None
    if any(node in found.subscripts and _is_tag(reader, node) for node in filling):
        return None
    return (meaning(*map(reader.value, filling)) if filling else meaning,)


def _is_tag(reader: Reader, subscript: Node) -> bool:
    """The Q of P_Q is no index, although P_n is known."""
    letter = subscript.text if subscript.kind == "name" else ""
    used = (
        letter in reader.usage.alone
        or letter in reader.bound
        or reader.vocabulary.find(Reference(letter))
    )
    return (letter.isupper() or letter in ("q", "w", "b")) and not used


def _declared_call(reader: Reader, call: Reference, at: int) -> Any:
    """A known function, or a derivative or a power of one."""
    if known := _known(reader, call):
        return known[0]
    order: Any = call.primes
    plain = replace(call, primes=0)
    if not order and call.superscript and call.superscript.bare.kind != "mark":
        plain = replace(call, superscript=None)
        if not _is_marked(call):
            if _known(reader, replace(plain, arguments=None)) or spelled(call.superscript) == "-1":
                return None
            known = _known(reader, plain)
            return known and building.power(known[0], reader.value(call.superscript), at)
        order = reader.vocabulary.find(plain) and reader.value(call.superscript)
    if order and reader.vocabulary.find(plain):
        return _derivative(reader, plain, order, at)
    return _partial_derivative(reader, call)


def _partial_derivative(reader: Reader, call: Reference) -> sympy.Expr | None:
    """F_xx(x, t), if F(x, t) is known."""
    listed = call.arguments.items("list") if call.arguments else ()
    if len(listed) < 2 or not call.subscripts or not set(call.subscripts) <= set(listed):
        return None
    known = _known(reader, replace(call, subscripts=()))
    return known and sympy.Derivative(known[0], *map(reader.value, call.subscripts))


def _derivative(reader: Reader, call: Reference, order: Any, at: int) -> sympy.Expr:
    assert call.arguments is not None
    if call.arguments.kind in ("list", "relation"):
        raise Unreadable("a prime needs a function of one argument", at)
    point, x = reader.value(call.arguments), sympy.Dummy("x")
    with reader.binding({"·": x}):
        general = replace(call, arguments=Node("name", "·"))
        body = (_known(reader, general) or (_unknown(reader, general),))[0]
    if point.is_Symbol and not body.has(point):
        return sympy.Derivative(body.xreplace({x: point}), (point, order))
    return sympy.Subs(sympy.Derivative(body, (x, order)), x, point)


def _call(reader: Reader, call: Reference, at: int) -> sympy.Expr:
    assert call.arguments is not None
    count = len(call.arguments.items("list"))
    special = {("Gamma", 1): "Gamma", ("Gamma", 2): "uppergamma", ("gamma", 2): "lowergamma"}
    name = special.get((call.head, count))
    if name and call.head not in reader.vocabulary.functions and call.nodes() == (call.arguments,):
        return building.apply(name, [reader.value(x) for x in call.arguments.items("list")], at)
    count_or_vector = call.arguments.is_name(*_INDICES, *"KMN") or call.arguments.text == "bold"
    if call.primes and not count_or_vector:
        return _derivative(reader, replace(call, primes=0), call.primes, at)
    return _unknown(reader, call)


def _is_moment(reader: Reader, after: Node) -> bool:
    return reader.vocabulary.find(Reference("E", arguments=after)) is not None


def _expectation(reader: Reader, operator: Reference, operand: Node) -> sympy.Expr:
    """E[S]^2 and E^2[S] square the mean; E S^2 is the second moment."""
    scripts = [("^", operator.superscript)] if operator.superscript else []
    if bracket_of(operand):
        scripts += operand.pairs("factor")[1:]
        operand = operand.base
    return reader.scripted(mean(reader, operator.head, operand.inside), scripts)


def mean(reader: Reader, operator: str, operand: Node) -> sympy.Expr:
    found = Reference(operator, arguments=operand)
    return (_known(reader, found) or (_opaque(reader, found),))[0]


def _opaque(reader: Reader, found: Reference) -> sympy.Expr:
    """One name for all of it, which still depends on the indices of the sums around it."""
    pattern, letters = with_holes(found, reader.bound)
    if letters:
        return function(pattern.name)(*(reader.bound[letter] for letter in letters))
    return sympy.Symbol(found.name, positive=True)


def _unknown(reader: Reader, found: Reference) -> sympy.Expr:
    values: list[sympy.Expr] = []

    def hole(node: Node) -> Node:
        values.append(reader.value(node))
        return HOLE

    def argument(node: Node) -> Node:
        if node.kind != "relation":
            return hole(node)
        *sides, (sign, last) = node.pairs("relation")
        return joined("relation", [*sides, (sign, hole(last))])

    if (found.head, len(found.subscripts)) in reader.usage.families:
        indices = tuple(part if is_label(part) else hole(part) for part in found.subscripts)
        found = replace(found, subscripts=indices)
    if found.superscript and found.superscript.bare.kind == "group":
        inner = (hole(found.superscript.inside),)
        found = replace(found, superscript=Node("group", "(", inner))
    if found.arguments:
        listed = [(sign, argument(part)) for sign, part in found.arguments.pairs("list")]
        found = replace(found, arguments=joined("list", listed))
    if any(n.is_name(*reader.bound) for part in found.nodes() for n in part.walk()):
        if values:
            raise Unreadable("an index of a sum cannot stand here", found.nodes()[0].at)
        return _opaque(reader, found)
    if found.name == f"{found.head}^*(#)" and found.head.isalpha():
        return UnknownLaw(found.head).function("lst")(*values)
    return function(found.name)(*values) if values else sympy.Symbol(found.name, positive=True)

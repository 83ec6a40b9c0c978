"""Decide what a name in a term stands for: a known value, a call, a mean, or a new symbol.

The vocabulary decides where it can. Whether a bracket after any other name is a call or a product
is inferred from how the whole text uses that name, which `Usage` records.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import sympy

from qsym.algebra.names import GREEK, function
from qsym.algebra.unknowns import UnknownDistribution
from qsym.reading import building
from qsym.reading.source import Unreadable
from qsym.reading.spelling import INDICES
from qsym.reading.syntax import BRACKETS, Node, joined, spelled
from qsym.reading.vocabulary import HOLE, Reference, is_label, reference_of, with_holes

if TYPE_CHECKING:
    from qsym.reading.reader import Reader, Row

Scripts = list[tuple[str, Node]]
_CONSTANTS = {"e": sympy.E, "pi": sympy.pi, "oo": sympy.oo}


def read_name(reader: Reader, found: Reference, scripts: Scripts, row: Row, at: int) -> sympy.Expr:
    """The value of a factor that begins with a name. A call takes its bracket from the `row`."""
    found = _with_star(reader, found, row)
    after = row[0][1] if row and not row[0][0] and not scripts else None
    group = bracket_of(after) if after else None
    bound = found.head in reader.bound and not found.subscripts
    if group and not bound:
        value = _declared_call(reader, replace(found, arguments=group.parts[0]), at)
        if value is not None:
            scripts = _scripts_of_bracket(row)
            if found.head in ("E", "Var") and row and not row[0][0] and _is_one_letter(row[0][1]):
                problem = "this may be an argument or a factor; write · before it, or remove it"
                raise Unreadable(problem, row[0][1].at)
            return reader.scripted(value, scripts)
    operator = found.head in ("E", "Var") and not found.subscripts and not _is_known(reader, found)
    if after and operator and (group or reader.is_operator(at) or _is_moment(reader, after)):
        return _expectation(reader, found, row.pop(0)[1])
    own = found
    if found.superscript and _is_exponent(reader, found, before_bracket=group is not None):
        own, scripts = replace(found, superscript=None), [("^", found.superscript), *scripts]
    known = _known(reader, own)
    if after and group:
        may_be_called = (
            known is None
            or own.head in reader.vocabulary.functions
            or group.parts[0].kind == "relation"
            or (not bound and not scripts and _has_argument(found, known, after))
        )
        if may_be_called and _is_call(reader, found, after):
            value = _call(reader, replace(own, arguments=group.parts[0]), at)
            return reader.scripted(value, scripts + _scripts_of_bracket(row))
    return reader.scripted(_new_name(reader, own) if known is None else known, scripts)


def _with_star(reader: Reader, found: Reference, row: Row) -> Reference:
    """In plain text, read B*(s) as a transform if B* is known and no number B is."""
    if row and row[0][0] == "*" and not found.superscript and bracket_of(row[0][1]):
        starred = replace(found, superscript=Node("mark", "*"), arguments=row[0][1].base.inside)
        if reader.vocabulary.find(starred) and not _is_known(reader, found):
            row[0] = ("", row[0][1])
            return replace(starred, arguments=None)
    return found


def _scripts_of_bracket(row: Row) -> Scripts:
    """Take a call's bracket from the row, and return its scripts, which act on the whole call."""
    return row.pop(0)[1].pairs("factor")[1:]


def _is_exponent(reader: Reader, found: Reference, before_bracket: bool) -> bool:
    """Whether the superscript is an operation. In ρ^{(2)} and x^+ it is, if ρ and x are known."""
    assert found.superscript is not None
    if _is_known(reader, found):
        return False
    top = found.superscript.bare
    acts = top.kind == "group" or top.text == "+" and not before_bracket
    return not _is_marked(found) or acts and _is_known(reader, replace(found, superscript=None))


def _new_name(reader: Reader, found: Reference) -> sympy.Expr:
    if found == Reference(found.head):
        if found.head.startswith("bar{"):
            return mean(reader, "E", Node("name", found.head[4:-1]))
        if found.head in _CONSTANTS:
            return _CONSTANTS[found.head]
    return _unknown(reader, found)


def _has_argument(found: Reference, value: Any, after: Node) -> bool:
    """Whether a known name is called. W_q(t) is a call although W_q has a value, but μ(t) is
    not.
    """
    if not (value.is_Dummy or value.is_Function) or not after.is_group("("):
        return False
    label = '"' in spelled(after.inside)
    return not label and _is_plainly_a_call(found, after.bare.parts[0])


def _is_one_letter(factor: Node) -> bool:
    """Whether the factor is one letter in round brackets, like the (x) of E[T](x)."""
    return factor.is_group("(") and factor.inside.kind == "name" and '"' not in factor.inside.text


def _known(reader: Reader, found: Reference) -> sympy.Expr | None:
    """The value of a bound variable, or of a name in the vocabulary."""
    if found.name in reader.bound:
        return reader.bound[found.name]
    hit = reader.vocabulary.find(found)
    if hit is None:
        return None
    meaning, filling = hit
    if not filling:
        indexed = any(n.is_name(*reader.bound) for p in found.subscripts for n in p.walk())
        return None if indexed else meaning
    if any(node in found.subscripts and _is_tag(reader, node) for node in filling):
        return None
    return meaning(*map(reader.value, filling))


def _is_known(reader: Reader, found: Reference) -> bool:
    return _known(reader, found) is not None


def _is_tag(reader: Reader, subscript: Node) -> bool:
    """Whether a subscript is part of the name. The Q of P_Q is not an index, even if P_n is
    known.
    """
    letter = subscript.text if subscript.kind == "name" else ""
    used = (
        letter in reader.usage.alone
        or letter in reader.bound
        or reader.vocabulary.find(Reference(letter))
    )
    return (letter.isupper() or letter in ("q", "w", "b")) and not used


def _declared_call(reader: Reader, call: Reference, at: int) -> sympy.Expr | None:
    """A known function, or a derivative or a power of one: f'(x), f^{(3)}(x), f^2(x)."""
    if (known := _known(reader, call)) is not None:
        return known
    top = call.superscript
    if call.primes:
        if reader.vocabulary.find(plain := replace(call, primes=0)):
            return _derivative(reader, plain, call.primes, at)
    elif top and top.bare.kind != "mark":
        plain = replace(call, superscript=None)
        if not _is_marked(call):
            if _is_known(reader, replace(plain, arguments=None)) or spelled(top) == "-1":
                return None
            known = _known(reader, plain)
            return None if known is None else building.power(known, reader.value(top), at)
        if reader.vocabulary.find(plain):
            return _derivative(reader, plain, reader.value(top), at)
    return _partial_derivative(reader, call)


def _partial_derivative(reader: Reader, call: Reference) -> sympy.Expr | None:
    """Read F_xx(x, t) as a partial derivative, if F(x, t) is known."""
    listed = call.arguments.items("list") if call.arguments else ()
    if len(listed) < 2 or not call.subscripts or not set(call.subscripts) <= set(listed):
        return None
    known = _known(reader, replace(call, subscripts=()))
    return None if known is None else sympy.Derivative(known, *map(reader.value, call.subscripts))


def _derivative(reader: Reader, call: Reference, order: Any, at: int) -> sympy.Expr:
    assert call.arguments is not None
    if call.arguments.kind in ("list", "relation"):
        raise Unreadable("a prime needs a function of one argument", at)
    point, x = reader.value(call.arguments), sympy.Dummy("x")
    with reader.binding({"·": x}):
        general = replace(call, arguments=Node("name", "·"))
        known = _known(reader, general)
        body = _unknown(reader, general) if known is None else known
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
    count_or_vector = call.arguments.is_name(*INDICES, *"KMN") or call.arguments.text == "bold"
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
    known = _known(reader, found)
    return _opaque(reader, found) if known is None else known


def _opaque(reader: Reader, found: Reference) -> sympy.Expr:
    """Treat the whole reference as one name, which depends on the indices of enclosing sums."""
    pattern, letters = with_holes(found, reader.bound)
    if letters:
        return function(pattern.name)(*(reader.bound[letter] for letter in letters))
    return sympy.Symbol(found.name, positive=True)


def _unknown(reader: Reader, found: Reference) -> sympy.Expr:
    """A new symbol; or a new function of its indices and arguments."""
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
        return UnknownDistribution(found.head).function("lst")(*values)
    return function(found.name)(*values) if values else sympy.Symbol(found.name, positive=True)


class Usage:
    """How a text uses its names: which it calls, which stand alone, and which have an index."""

    def __init__(self, root: Node) -> None:
        self.called: set[str] = set()
        self.alone: set[str] = set()
        self.families: set[tuple[str, int]] = set()
        self._subscripted: list[Reference] = []
        self._bound: set[str] = set()
        self._visit(root)
        indices = self._bound | (self.alone & INDICES)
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
    """Whether the bracket holds a single name, a number or a list, as a product's would not."""
    if found.superscript and not _is_marked(found):
        return False
    lone = reference_of(inside)
    single = inside.kind == "number" or lone is not None and not lone[0].superscript and not lone[1]
    return single or inside.kind in ("list", "relation")


def _is_call(reader: Reader, found: Reference, after: Node) -> bool:
    """Whether a name that the vocabulary lacks is applied to the bracket that follows."""
    group = after.base.bare
    inside, usage = group.parts[0], reader.usage
    if inside.kind in ("list", "relation"):
        return True
    if group.text != "(" or found.superscript and not _is_marked(found):
        return False
    if found.head in reader.vocabulary.functions or _is_plainly_a_call(found, inside):
        return True
    if found == Reference("Gamma") and "Gamma" not in usage.alone:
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

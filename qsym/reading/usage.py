"""Whether a bracket after an unknown name is a call or a product: the text is the evidence."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qsym.algebra.names import GREEK
from qsym.reading.source import Unreadable
from qsym.reading.spelling import INDICES
from qsym.reading.syntax import BRACKETS, Node
from qsym.reading.vocabulary import Reference, is_label, reference_of

if TYPE_CHECKING:
    from qsym.reading.reader import Reader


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
            elif group.text == "(" and is_plainly_a_call(found, group.parts[0]):
                self.called.add(_stem(found))
            inner = [part for part in found.subscripts if part.parts]
            for part in (*inner, *found.nodes()[len(found.subscripts) :], *(n for _, n in scripts)):
                self._visit(part)


def _stem(found: Reference) -> str:
    return found.head + "_" * bool(found.subscripts)


def bracket_of(factor: Node) -> Node | None:
    group = factor.base.bare
    return group if group.is_group(*BRACKETS) else None


def is_marked(found: Reference) -> bool:
    """Whether the superscript belongs to the name: a star, a sign, or a letter in brackets."""
    top = found.superscript
    if top is None or found.head == "e":
        return False
    bracketed = top.is_group("{") and top.bare.is_group("(") and not top.inside.parts
    return bracketed or top.bare.items("term")[0].kind == "mark"


def is_plainly_a_call(found: Reference, inside: Node) -> bool:
    """Nobody writes a product as f(x) or f(x, y)."""
    if found.superscript and not is_marked(found):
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
    if group.text != "(" or found.superscript and not is_marked(found):
        return False
    if found.head in reader.vocabulary.functions or is_plainly_a_call(found, inside):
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

"""The names that a text may use, and how an occurrence is matched with one of them."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import sympy
from sympy.core.function import AppliedUndef, UndefinedFunction

from qsym.algebra.exact import spell
from qsym.algebra.memo import cached_property
from qsym.algebra.names import GREEK, function, template_of
from qsym.errors import ParseError
from qsym.reading.source import Unreadable
from qsym.reading.syntax import BRACKETS, Node, joined, script, spelled, tree

HOLE = Node("name", "#")
ACCENTS = ("tilde", "hat", "bar", "bold")


@dataclass(frozen=True)
class Reference:
    """A name as it occurs: letter with accents, subscripts, superscript, primes and arguments."""

    head: str
    subscripts: tuple[Node, ...] = ()
    superscript: Node | None = None
    primes: int = 0
    arguments: Node | None = None
    joint: str = "_"

    def nodes(self) -> tuple[Node, ...]:
        return (*self.subscripts, *filter(None, (self.superscript, self.arguments)))

    def mapped(self, change: Callable[[Node], Node]) -> "Reference":
        return replace(
            self,
            subscripts=tuple(map(change, self.subscripts)),
            superscript=self.superscript and change(self.superscript),
            arguments=self.arguments and change(self.arguments),
        )

    @cached_property
    def name(self) -> str:
        """The name in the notation of `qsym.algebra.names`, with a ``#`` for each hole."""
        indices = [spelled(node) for node in self.subscripts]
        listed = self.joint == "," or "#" in indices
        text = self.head
        if indices:
            text += script(self.joint.replace(",", "_"), ("," if listed else "").join(indices))
        if self.superscript:
            text += script("^", spelled(self.superscript))
        text += "'" * self.primes
        if self.arguments:
            inside = spelled(self.arguments).replace(",#", ", #")
            text += f"[{inside}]" if self.head in ("E", "Var") else f"({inside})"
        return text


def head_of(base: Node) -> str | None:
    """The letter or word with its accents, if the node is one."""
    base = base.bare
    if base.kind == "prefix" and base.text in ACCENTS:
        inner = base.parts[0].bare
        letter = inner.text if base.text == "bold" and inner.kind == "number" else head_of(inner)
        return letter and f"{base.text}{{{letter}}}"
    return base.text.replace("𝔼", "E") if base.kind == "name" else None


def reference_of(factor: Node) -> tuple[Reference, list[tuple[str, Node]]] | None:
    """The name that a factor begins with, and the remaining scripts, which are operations."""
    (_, base), *scripts = factor.pairs("factor")
    if base.kind == "prefix" and base.text in ACCENTS and base.parts[0].bare.kind == "factor":
        (_, letter), *inner = base.parts[0].bare.pairs("factor")
        if all(sign in ("_", "digits") for sign, _ in inner):
            base, scripts = replace(base, parts=(letter,)), inner + scripts
    elif base.inside.kind == "factor" and scripts and scripts[0][0] == "'":
        (_, base), *scripts = base.inside.pairs("factor") + scripts
    elif base.is_group("{") and not {"^", "**"} & set(base.bare.signs):
        (_, base), *scripts = base.bare.pairs("factor") + scripts
    head = head_of(base)
    if head is None:
        return None
    found = Reference(head)
    while scripts:
        sign, node = scripts[0]
        marks = [n.text or "'" for n in node.walk() if n.kind == "mark"]
        exponent = found.superscript and (found.head == "e" or found.subscripts)
        if sign in ("_", "digits") and node.bare.kind != "mark" and not exponent:
            found = _subscripted(found, node, sign)
        elif sign == "'" or sign == "^" and set(marks) == {"'"} and not spelled(node).strip("'"):
            found = replace(found, primes=found.primes + len(marks))
        elif sign == "^" and not found.superscript:
            if node.bare.kind == "factor" and node.bare.base.kind == "mark":
                found, node = replace(found, primes=marks.count("'")), node.bare.base
            found = replace(found, superscript=node)
        else:
            break
        scripts.pop(0)
    return found, scripts


def _subscripted(found: Reference, node: Node, joint: str) -> Reference:
    """p_{ij} and p_{i,j} have two subscripts; p_{2n} and p_{n+1} have one."""
    node = node.inside
    if found.subscripts:
        label = Node("name", "_".join(map(spelled, (*found.subscripts, node))), at=node.at)
        return replace(found, subscripts=(label,))
    letters = node.items("term")
    if node.kind == "list":
        return replace(found, subscripts=node.parts, joint=",")
    simple = all(part.kind in ("name", "number") for part in letters) and not any(node.signs)
    if simple and not (letters[0].kind == "number" and letters[0].text not in "01"):
        if len(letters) < 4 and all(len(part.text) == 1 for part in letters):
            return replace(found, subscripts=letters, joint=joint)
        node = Node("name", spelled(node), at=node.at) if len(letters) > 1 else node
    return replace(found, subscripts=(node,), joint=joint)


def is_mean(base: Node) -> bool:
    """Whether this is a bar over more than a letter, or angle brackets."""
    return base.is_group("⟨") or base.kind == "prefix" and base.text == "bar"


@lru_cache(maxsize=4096)
def declared(text: str, template: bool) -> Reference | None:
    """The text as one name, possibly with arguments; None if it is something else."""
    try:
        first, *rest = tree(text, template=template).items("term")
    except Unreadable:
        return None
    if template and first.is_name(*ACCENTS) and rest:
        (_, letter), *scripts = rest.pop(0).pairs("factor")
        first = joined("factor", [("", Node("prefix", first.text, (letter,))), *scripts])
    if is_mean(first) and not rest and first.parts[0].bare.signs[1:2] != ("_",):
        return Reference("E", arguments=first.parts[0].bare)
    found = reference_of(first)
    if found and not rest and not found[1]:
        return found[0]
    called = found and len(rest) == 1 and not found[1]
    if found and called and (rest[0].is_group(*BRACKETS) or found[0].head in ("E", "Var")):
        return replace(found[0], arguments=rest[0].inside)
    if not template and re.fullmatch("[A-Za-z]+", text):
        return Reference(text)
    return None


def with_holes(found: Reference, letters: Collection[str]) -> tuple[Reference, list[str]]:
    """The name with a hole for each of these letters in it, and the letters in their order."""
    order: list[str] = []

    def punch(node: Node) -> Node:
        if node.is_name(*letters):
            order.append(node.text)
            return HOLE
        if head_of(node) in letters:
            order.append(head_of(node) or "")
            return HOLE
        return replace(node, parts=tuple(map(punch, node.parts)))

    return found.mapped(punch), order


def _plain(text: str) -> str:
    return re.sub(r'[{}" _]', "", text).translate(str.maketrans("[]", "()"))


def _match(pattern: Node | None, node: Node | None, filling: list[Node]) -> bool:
    if pattern is None or node is None:
        return pattern is node
    pattern, node = pattern.bare, node.bare
    if pattern == HOLE:
        filling.append(node)
        return node.kind not in ("list", "relation", "mark") and not is_label(node)
    if HOLE not in pattern.walk():
        return _plain(spelled(pattern)) == _plain(spelled(node))
    if (pattern.kind, pattern.signs, len(pattern.parts)) != (
        node.kind,
        node.signs,
        len(node.parts),
    ):
        return False
    return all(_match(a, b, filling) for a, b in zip(pattern.parts, node.parts, strict=True))


def is_label(node: Node) -> bool:
    """Whether a subscript is a word, or holds a sign as in p_{>s}, and so is not an index."""
    if node.kind == "name":
        return len(node.text) > 2 and node.text not in GREEK
    return node.kind == "mark" or node.items("term")[0].kind == "mark"


class Vocabulary:
    """Names, each with the SymPy object that it is read as. The first to be added wins."""

    def __init__(self, things: Iterable[Any] = ()) -> None:
        self._entries: dict[str, list[tuple[Reference, Any]]] = {}
        self.words: set[str] = set()
        self.functions: set[str] = set()
        """Letters that are functions whatever their subscripts and arguments."""
        self.phrases: dict[str, str] = {}
        """Phrases that the grammar does not cover, each with the text that is read in its place."""
        for thing in things:
            self.learn(thing)

    @classmethod
    def layered(cls, *layers: "Vocabulary") -> "Vocabulary":
        """Merge vocabularies. A name in an earlier one hides a function of that name in a later
        one.
        """
        whole = cls()
        for layer in layers:
            for head, entries in layer._entries.items():
                earlier = whole._entries.setdefault(head, [])
                plain = {pattern for pattern, _ in earlier if pattern.arguments is None}
                earlier += [
                    (pattern, meaning)
                    for pattern, meaning in entries
                    if replace(pattern, arguments=None) not in plain or head in ("E", "P")
                ]
            whole.phrases |= layer.phrases
            whole.words |= layer.words
            whole.functions |= layer.functions
        return whole

    def learn(self, thing: Any) -> None:
        """Add a symbol, or the function of a call, under its own name."""
        if isinstance(thing, AppliedUndef):
            self.add(template_of(thing), thing.func)
        elif isinstance(thing, sympy.Symbol):
            self.add(spell(thing.name), thing)

    def add(self, name: str | Reference, meaning: Any) -> None:
        """`name` is as in `qsym.algebra.names`. With holes, `meaning` gets their values."""
        pattern = declared(name, True) if isinstance(name, str) else name
        if pattern is not None:
            entries = self._entries.setdefault(pattern.head, [])
            entries.append((pattern, meaning))
            entries.sort(key=lambda entry: (entry[0].name.count("#"), -len(entry[0].name)))
            self.words |= {pattern.head, pattern.name}

    def declare_function(self, name: Any) -> None:
        r"""A user's declaration: "\mu", "\mu(n)", "R'_i(n)", or a SymPy function."""
        if isinstance(name, UndefinedFunction):
            self.add(f"{spell(name.__name__)}(#)", name)
            name = name.__name__
        found = declared(name, False) if isinstance(name, str) else None
        if found is None:
            raise ParseError(f'{name!r} is not the name of a function, such as "mu" or "G_n(k)".')
        self.functions.add(found.head)
        self.words.add(found.head)
        if found.primes or found.superscript:
            letters = {n.text for part in found.nodes() for n in part.walk() if n.kind == "name"}
            letters |= {head_of(part) or "" for part in found.nodes()}
            pattern = with_holes(replace(found, arguments=found.arguments or HOLE), letters)[0]
            self.add(pattern, function(pattern.name))

    def find(self, found: Reference) -> tuple[Any, list[Node]] | None:
        """The meaning of a name, and what stands in its holes."""
        for pattern, meaning in self._entries.get(found.head, ()):
            filling: list[Node] = []
            if (
                pattern.primes == found.primes
                and _match_subscripts(pattern, found, filling)
                and _match(pattern.superscript, found.superscript, filling)
                and _match(pattern.arguments, found.arguments, filling)
            ):
                return meaning, filling
        return None


def _match_subscripts(pattern: Reference, found: Reference, filling: list[Node]) -> bool:
    ours, theirs = pattern.subscripts, found.subscripts
    if len(ours) == len(theirs):
        return all(_match(a, b, filling) for a, b in zip(ours, theirs, strict=True))
    if len(theirs) == 1 and theirs[0].text.isalnum() and len(theirs[0].text) == len(ours):
        letters = (Node("number" if c.isdigit() else "name", c) for c in theirs[0].text)
        return all(_match(a, b, filling) for a, b in zip(ours, letters, strict=True))
    return len(ours) == 1 and spelled(ours[0]).strip('"') == "".join(map(spelled, theirs))

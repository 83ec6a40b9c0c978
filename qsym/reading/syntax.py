"""The grammar that LaTeX and plain text share, and its syntax tree.

A term is a flat row of factors. Which of them form a call or the operand of a sum depends on which
names are functions, so that is left to the reader.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from qsym.reading.layout import arrange
from qsym.reading.scanner import scan
from qsym.reading.source import MAX_LENGTH, MAX_NESTING, Unreadable

GRAMMAR = """
?list: relation (SEPARATOR relation)*
?relation: sum (RELATION sum)*
?sum: SIGN? term (SIGN SIGN? term)*
?term: factor (TIMES SIGN? factor | factor)*
?factor: primary (CARET SIGN? primary | UNDER primary | POSTFIX)*
primary: NUMBER | NAME | MARK | OPEN list CLOSE | PREFIX primary | PAIR primary primary

%declare NUMBER NAME MARK OPEN CLOSE PREFIX PAIR SEPARATOR RELATION SIGN TIMES CARET UNDER POSTFIX
"""


@dataclass(frozen=True)
class Node:
    """A rule of the grammar or a token, in lower case. `signs[i]` stands before `parts[i]`."""

    kind: str
    text: str = ""
    parts: tuple["Node", ...] = ()
    signs: tuple[str, ...] = ()
    at: int = field(default=0, compare=False)
    depth: int = field(default=0, compare=False)

    def pairs(self, kind: str) -> list[tuple[str, "Node"]]:
        """The signs and parts, if the node is of this kind; otherwise the node as a single part."""
        return list(zip(self.signs, self.parts, strict=True)) if self.kind == kind else [("", self)]

    def items(self, kind: str) -> tuple["Node", ...]:
        return self.parts if self.kind == kind else (self,)

    def walk(self) -> Iterator["Node"]:
        yield self
        for part in self.parts:
            yield from part.walk()

    @property
    def base(self) -> "Node":
        """A factor without its scripts."""
        return self.items("factor")[0]

    @property
    def bare(self) -> "Node":
        """The node without LaTeX's invisible braces."""
        return self.parts[0].bare if self.is_group("{") else self

    @property
    def inside(self) -> "Node":
        """The node without any enclosing brackets."""
        return self.parts[0].inside if self.is_group("{", *BRACKETS) else self

    def is_group(self, *brackets: str) -> bool:
        return self.kind == "group" and self.text in brackets

    def is_name(self, *names: str) -> bool:
        return self.kind == "name" and self.text in names


BRACKETS = ("(", "[", r"\{")


def joined(kind: str, pairs: list[tuple[str, Node]]) -> Node:
    """The inverse of `Node.pairs`."""
    if len(pairs) == 1 and not pairs[0][0]:
        return pairs[0][1]
    signs, parts = zip(*pairs, strict=True)
    return Node(kind, "", parts, signs, parts[0].at, 1 + max(part.depth for part in parts))


def tree(
    text: str,
    known: Collection[str] = (),
    template: bool = False,
    phrases: Mapping[str, str] | None = None,
) -> Node:
    """The syntax tree of all of the text."""
    import lark

    if len(text) > MAX_LENGTH:
        raise Unreadable(f"it is longer than {MAX_LENGTH:,} characters", MAX_LENGTH, True)
    tokens = arrange(scan(text, known, template, phrases), "\\" in text or template)
    if not tokens:
        raise Unreadable("there is no formula", 0)
    parser = _parser().parse_interactive()
    for token in tokens:
        try:
            parser.feed_token(lark.Token(token.kind, token.value, token.at))
        except lark.UnexpectedInput:
            raise Unreadable("this cannot stand here", token.at) from None
    try:
        return parser.feed_eof()
    except lark.UnexpectedInput:
        raise Unreadable("something must follow this", tokens[-1].at) from None


@cache
def _parser() -> Any:
    import lark

    class NoLexer(lark.lexer.Lexer):
        def __init__(self, configuration: Any) -> None:
            pass

        def lex(self, *_: Any) -> Any:
            return iter(())

    class Build(lark.Transformer):
        def __default__(self, rule: str, children: list[Any], meta: Any) -> Any:
            if rule.startswith("_"):
                return lark.Tree(rule, children)
            node = _primary(*children) if rule == "primary" else _row(str(rule), children)
            if node.depth > 6 * MAX_NESTING:
                raise Unreadable(f"it nests more than {MAX_NESTING} deep", node.at, True)
            return node

    return lark.Lark(GRAMMAR, start="list", parser="lalr", lexer=NoLexer, transformer=Build())


def _primary(token: Any, *rest: Any) -> Node:
    parts = tuple(part for part in rest if isinstance(part, Node))
    kind = "group" if token.type == "OPEN" else token.type.lower()
    depth = max(part.depth for part in parts) + 1 if parts else 0
    return Node(kind, str(token), parts, at=token.start_pos, depth=depth)


def _row(kind: str, children: list[Any]) -> Node:
    pairs, sign = [], ""
    for child in children:
        if isinstance(child, Node):
            pairs.append((sign, child))
            sign = ""
        elif child.type == "POSTFIX":
            pairs.append((str(child), Node("mark", at=child.start_pos)))
        else:
            sign += str(child) or "digits"
    return joined(kind, pairs)


_CLOSERS = {"(": ")", "[": "]", r"\{": ")", "⌊": "⌋", "⌈": "⌉", "⟨": "⟩", "|": "|"}


def spelled(node: Node) -> str:
    """Spell the node as a name, in the notation of `qsym.algebra.names`."""
    node = node.bare
    parts = [spelled(part) for part in node.parts]
    if node.kind == "group":
        return node.text.replace(r"\{", "(") + parts[0] + _CLOSERS.get(node.text, "")
    if node.kind == "prefix":
        return f"{node.text}{{{parts[0]}}}"
    if node.kind == "pair":
        return (
            "({})/({})".format(*parts)
            if node.text == "frac"
            else f"{node.text}({', '.join(parts)})"
        )
    if not parts:
        return node.text.replace("𝔼", "E")
    pairs = list(zip(node.signs, parts, strict=True))
    if node.kind == "factor":
        scripts = sorted(pairs[1:], key=lambda pair: pair[0] not in ("_", "digits"))
        return parts[0] + "".join(script(sign, part) for sign, part in scripts)
    letters = all(len(part) == 1 for part in parts)
    line = parts[0] if not pairs[0][0] else "".join(pairs[0])
    for sign, part in pairs[1:]:
        if sign.isalpha() or sign == "|" or node.kind == "relation":
            sign = f" {sign} "
        line += (sign or " " * (not letters and part[:1].isalnum())) + part
    return line


def script(sign: str, body: str) -> str:
    """A subscript or superscript in a name, in braces only if it needs them."""
    if sign == "digits":
        return body
    if sign.endswith(("-", "+")):
        sign, body = sign[:-1], sign[-1] + body
    sign = sign.replace("**", "^")
    return sign + (body if re.fullmatch(r'[^\W\d_]*\d*|[*+-]|"[^"]*"', body) else f"{{{body}}}")

"""A whole text: lines of expressions with relations between them, and the conditions stated."""

from dataclasses import dataclass, replace
from typing import Any

import sympy

from qsym.errors import ParseError, QsymError
from qsym.reading import building
from qsym.reading.reader import RELATIONS, Reader
from qsym.reading.source import Unreadable
from qsym.reading.syntax import Node, tree
from qsym.reading.vocabulary import Vocabulary


@dataclass(frozen=True)
class Statement:
    """An expression, or a chain such as a = b ≤ c. `signs` has one entry fewer than `sides`."""

    sides: tuple[Any, ...]
    signs: tuple[str, ...] = ()
    conditions: tuple[Any, ...] = ()
    last_places: tuple[Any, ...] = ()
    """For each side that is a printed decimal, the unit of its last digit; else None."""
    implied: bool = False
    """Whether an arrow says that it follows from the line before."""

    def relations(self) -> list[Any]:
        return list(map(building.relation, self.sides, self.signs, self.sides[1:]))

    def as_sympy(self) -> Any:
        """The expression or relation; for a chain or with conditions, a `Tuple` of them all."""
        parts = [*(self.relations() or self.sides), *self.conditions]
        return parts[0] if len(parts) == 1 else sympy.Tuple(*parts)


def read(text: str, vocabulary: Vocabulary, lenient: bool = False) -> list[Statement]:
    """All of the text, or a `ParseError` that points at the place."""
    if not isinstance(text, str):
        raise ParseError(f"A formula to read is a text, not {type(text).__name__}.")
    try:
        root = tree(text, vocabulary.words, phrases=vocabulary.phrases)
        reader = Reader(text, root, vocabulary, lenient)
        return [
            replace(_statement(reader, *line), implied=sign == "so") for sign, line in _lines(root)
        ]
    except Unreadable as problem:
        raise problem.pointing(text) from None
    except QsymError:
        raise
    except (ArithmeticError, TypeError, ValueError, RecursionError, NotImplementedError) as error:
        raise ParseError(f"The formula was read, but it has no meaning: {error}.") from None


def _lines(root: Node) -> list[tuple[str, list[Node]]]:
    lines: list[tuple[str, list[Node]]] = []
    for sign, node in root.bare.pairs("list"):
        if sign in ("", "row", "so"):
            lines.append((sign, [node]))
        elif sign in (",", ";", "if", "and"):
            lines[-1][1].append(node)
        else:
            raise Unreadable("the sign before this cannot stand here", node.at)
    return lines


def _statement(reader: Reader, claim: Node, *conditions: Node) -> Statement:
    claim = claim.bare
    pairs = (
        [("", claim)] if claim.signs[1:] in (("over",), ("choose",)) else claim.pairs("relation")
    )
    for sign, node in pairs[1:]:
        if sign not in RELATIONS:
            raise Unreadable("only =, ≈, ≠ and inequalities can stand before this", node.at)
    stated = sympy.And.make_args(reader.conditions(list(conditions))) if conditions else ()
    return Statement(
        tuple(reader.side(node) for _, node in pairs),
        tuple(sign for sign, _ in pairs[1:]),
        tuple(sorted(stated, key=sympy.default_sort_key)),
        tuple(_last_place(reader, node) for _, node in pairs),
    )


def _last_place(reader: Reader, side: Node) -> Any:
    """For 0.25, −0.25, 2.5%, 25% and 2.5·10^-3."""
    terms = side.bare.items("sum")
    first, *rest = terms[0].items("term")
    rest = [node for node in rest if not node.is_name("...")]
    if len(terms) > 1 or first.base.kind != "number" or first.signs not in ((), ("", "%")):
        return None
    if len(rest) > 1 or rest and (rest[0].base.text != "10" or "/" in terms[0].signs):
        return None
    unit = building.last_place(first.base.text)
    if first.signs:
        unit = (unit or sympy.S.One) / 100
    return unit * reader.value(rest[0]) if unit and rest else unit

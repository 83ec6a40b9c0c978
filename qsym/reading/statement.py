"""Read a whole text as lines of related expressions, each with its stated conditions."""

from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

import sympy

from qsym.errors import ParseError, QsymError
from qsym.reading import building
from qsym.reading.reader import RELATIONS, Reader, Row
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
    reversible: bool = False
    """Whether that arrow points both ways."""
    beside: tuple["Statement", ...] = ()
    """The equations among the conditions that no word such as "where" or "if" introduces."""

    def relations(self) -> list[Any]:
        return list(map(building.relation, self.sides, self.signs, self.sides[1:]))

    def as_sympy(self) -> Any:
        """The expression or relation; for a chain or with conditions, a `Tuple` of them all."""
        parts = [*(self.relations() or self.sides), *self.conditions]
        return parts[0] if len(parts) == 1 else sympy.Tuple(*parts)


def read(text: str, vocabulary: Vocabulary, lenient: bool = False) -> list[Statement]:
    """Read all of the text, or raise a `ParseError` that points at the problem."""
    if not isinstance(text, str):
        raise ParseError(f"The formula must be given as text, not as {type(text).__name__}.")
    try:
        root = tree(text, vocabulary.words, phrases=vocabulary.phrases)
        reader = Reader(text, root, vocabulary, lenient)
        return [_line(reader, line) for line in _lines(root)]
    except Unreadable as problem:
        raise problem.pointing(text) from None
    except QsymError:
        raise
    except (ArithmeticError, TypeError, ValueError, RecursionError, NotImplementedError) as error:
        raise ParseError(f"The formula was read, but it has no meaning: {error}.") from None


def _lines(root: Node) -> list[Row]:
    """For each line its claim and its conditions, each with the sign before it."""
    lines: list[Row] = []
    for sign, node in root.bare.pairs("list"):
        if sign in ("", "row", "so", "iff"):
            lines.append([(sign, node)])
        elif sign in (",", ";", "if", "and"):
            lines[-1].append((sign, node))
        else:
            raise Unreadable("the sign before this cannot stand here", node.at)
    return lines


def _line(reader: Reader, line: Row) -> Statement:
    (arrow, claim), *rest = line
    stated = sympy.And.make_args(reader.conditions([node for _, node in rest])) if rest else ()
    unannounced = (node for _, node in takewhile(lambda pair: pair[0] != "if", rest))
    equations = (_statement(reader, x) for x in unannounced if set(x.bare.signs) == {"", "="})
    return replace(
        _statement(reader, claim),
        conditions=tuple(sorted(stated, key=sympy.default_sort_key)),
        implied=arrow in ("so", "iff"),
        reversible=arrow == "iff",
        beside=tuple(x for x in equations if x.relations()[0] in stated),
    )


def _statement(reader: Reader, claim: Node) -> Statement:
    claim = claim.bare
    pairs = (
        [("", claim)] if claim.signs[1:] in (("over",), ("choose",)) else claim.pairs("relation")
    )
    for sign, node in pairs[1:]:
        if sign not in RELATIONS:
            raise Unreadable("only =, ≈, ≠ and inequalities can stand before this", node.at)
    return Statement(
        tuple(reader.side(node) for _, node in pairs),
        tuple(sign for sign, _ in pairs[1:]),
        last_places=tuple(_last_place(reader, node) for _, node in pairs),
    )


def _last_place(reader: Reader, side: Node) -> Any:
    """The unit of the last digit of a side such as −0.25, 2.5% or 2.5·10^-3; None for others."""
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

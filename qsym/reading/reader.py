"""Turn the syntax tree into an expression. Ambiguous notation is an error that asks for
brackets.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import sympy

from qsym.reading import building, operators
from qsym.reading.names import Scripts, Usage, bracket_of, mean, read_name
from qsym.reading.source import MAX_NESTING, Unreadable
from qsym.reading.spelling import FUNCTIONS
from qsym.reading.syntax import Node, joined
from qsym.reading.vocabulary import Vocabulary, declared, is_mean, reference_of

Row = list[tuple[str, Node]]
"""The factors of a term that are still to be read, each with the sign before it."""

RELATIONS = ("=", "~", "<", "<=", ">", ">=", "!=")
_POCHHAMMER = (
    "a subscript needs a name before it. For a falling or a rising factorial write "
    r"x^{\underline{n}} or x^{\overline{n}}"
)
_ENCLOSING = {"|": "abs", "⌊": "floor", "⌈": "ceil"}


class Reader:
    def __init__(self, text: str, root: Node, vocabulary: Vocabulary, lenient: bool) -> None:
        """With `lenient`, an unknown name that may be a call is read as one, for the caller to
        check.
        """
        self.text, self.vocabulary, self.lenient = text, vocabulary, lenient
        self.usage = Usage(root)
        self.bound: dict[str, sympy.Symbol] = {}
        self.depth = 0

    @contextmanager
    def binding(self, variables: Mapping[str, sympy.Symbol]) -> Iterator[None]:
        outer, self.bound = self.bound, {**self.bound, **variables}
        try:
            yield
        finally:
            self.bound = outer

    def named(self, name: str) -> sympy.Expr:
        found = declared(name, True)
        hit = found and self.vocabulary.find(found)
        return hit[0] if hit and not hit[1] else sympy.Symbol(name, positive=True, integer=True)

    def is_operator(self, at: int) -> bool:
        """Whether the name at this place is more than a plain letter E."""
        return self.text[at] != "E"

    def side(self, node: Node) -> Any:
        """One side of a relation: an expression or a matrix."""
        if not node.inside.is_group("matrix"):
            return self.value(node)
        rows = [[self.value(cell) for cell in row] for row in _rows(node.inside.parts[0])]
        if len({len(row) for row in rows}) > 1:
            raise Unreadable("the rows of this matrix differ in length", node.at)
        return sympy.ImmutableMatrix(rows)

    def value(self, node: Node) -> sympy.Expr:
        if node.kind == "list":
            raise Unreadable("one expression must stand here, not a list", node.parts[1].at)
        if node.kind == "relation":
            if node.signs not in (("", "over"), ("", "choose")):
                raise Unreadable("an expression must stand here, not a relation", node.parts[1].at)
            return self.pair("frac" if node.signs[1] == "over" else "binom", *node.parts)
        terms: list[sympy.Expr] = []
        row = node.pairs("sum")
        while row:
            sign, term = row.pop(0)
            dots = term.is_name("...")
            if dots and not row:
                terms.append(operators.endless(terms, term.at))
                break
            if dots:
                sign, term = row.pop(0)
            value = (-1) ** sign.count("-") * self.product(term.pairs("term"))
            terms = (
                operators.continued(terms, value, sympy.Sum, term.at) if dots else [*terms, value]
            )
        return building.checked(sympy.Add(*terms), node.at)

    def product(self, factors: Row) -> sympy.Expr:
        row = list(factors)
        if extremes := {sign for sign, _ in row} & {"min", "max"}:
            return self.extreme(row, extremes)
        values: list[sympy.Expr] = []
        number = sympy.S.One
        for place, (sign, node) in reversed(list(enumerate(row))):
            *scripts, (last, where) = node.pairs("factor")
            if last == "|" and not node.base.is_group("."):
                whole = self.product([*row[:place], (sign, joined("factor", scripts))])
                values, row = [operators.evaluated(self, whole, where)], row[place + 1 :]
                break
        while row:
            sign, node = row.pop(0)
            if node.is_name("...") and row and {sign, row[0][0]} <= {"", "*"}:
                last = self.factor(row.pop(0)[1], row)
                values = operators.continued(values, last, sympy.Product, node.at)
                continue
            value = (-1) ** sign.count("-") * self.factor(node, row)
            if row and not row[0][0]:
                _refuse_if_unclear(sign, node, row[0][1])
            values.append(building.power(value, -sympy.S.One, node.at) if "/" in sign else value)
            number = building.checked(number * values[-1].as_coeff_Mul()[0], node.at)
        return building.checked(sympy.Mul(*values), factors[0][1].at)

    def extreme(self, row: Row, kinds: set[str]) -> sympy.Expr:
        """a ∧ b is the smaller, and a ∨ b the larger."""
        if len(kinds) > 1:
            raise Unreadable("∧ and ∨ together need brackets", row[0][1].at)
        operands: list[Row] = [[]]
        for sign, node in row:
            operands += [[]] * (sign in kinds)
            operands[-1].append(("" if sign in kinds else sign, node))
        return building.apply(kinds.pop(), list(map(self.product, operands)), row[0][1].at)

    def factor(self, node: Node, row: Row) -> sympy.Expr:
        """The next factor's value. An operator or a call takes what it needs from the row."""
        if self.depth > 2 * MAX_NESTING + 2:
            raise Unreadable(f"it nests more than {MAX_NESTING} deep", node.at, too_large=True)
        self.depth += 1
        try:
            return self._factor(node, row)
        finally:
            self.depth -= 1

    def _factor(self, node: Node, row: Row) -> sympy.Expr:
        (_, base), *scripts = node.pairs("factor")
        if base.kind == "name" and base.text not in self.vocabulary.words:
            if base.text in "∑∏":
                return operators.ranged(self, node, row)
            if base.text in ("∫", "lim"):
                return (operators.limit if base.text == "lim" else operators.integral)(
                    self, node, row
                )
            if base.text in FUNCTIONS:
                return self.function(base, scripts, row)
        if base.is_name("...", "∂", "otherwise", "#"):
            raise Unreadable("this cannot stand here", base.at)
        if named := reference_of(node):
            return read_name(self, *named, row, node.at)
        if base.kind == "pair" and base.text == "frac" and not scripts:
            derivative = operators.derivative(self, base.parts[0], base.parts[1], row)
            if derivative is not None:
                return derivative
        if base.kind == "number" and "." in base.text and row and row[0][1].is_name("..."):
            row.pop(0)
        return self.scripted(self.primary(base), scripts)

    def primary(self, node: Node) -> sympy.Expr:
        if node.kind == "number":
            return building.number(node.text, node.at)
        if node.kind == "pair":
            return self.pair(node.text, *node.parts)
        if node.kind == "prefix" and node.text == "sqrt":
            return building.power(self.value(node.parts[0]), sympy.S.Half, node.at)
        if is_mean(node):
            return mean(self, "E", node.parts[0].inside)
        if node.kind != "group" or node.text == "matrix":
            raise Unreadable("this cannot stand here", node.at)
        inner = node.parts[0]
        if node.text == "cases" or node.text == "{" and "if" in inner.signs:
            return self.cases(inner.parts[0] if inner.is_group("matrix") else inner)
        if node.text in _ENCLOSING:
            return building.apply(_ENCLOSING[node.text], [self.value(inner)], node.at)
        return self.value(inner)

    def pair(self, kind: str, first: Node, second: Node) -> sympy.Expr:
        a, b, at = self.value(first), self.value(second), second.at
        if kind == "binom":
            return building.apply("binomial", (a, b), at)
        if kind == "root":
            return building.power(b, building.power(a, -sympy.S.One, first.at), at)
        return building.checked(a * building.power(b, -sympy.S.One, at), at)

    def scripted(self, value: sympy.Expr, scripts: Scripts) -> sympy.Expr:
        """A value with its powers, factorial signs and the like."""
        for place, (sign, node) in enumerate(scripts):
            inner, following = node.bare, [sign for sign, _ in scripts[place + 1 :]]
            if inner.kind == "mark" and inner.text == "+":
                value = building.apply("max", (value, sympy.S.Zero), node.at)
            elif sign == "!" and following[:1] != ["!"]:
                value = building.apply("factorial", [value], node.at)
            elif sign == "%":
                value /= 100
            elif sign == "|":
                value = operators.evaluated(self, value, node)
            elif sign == "^" and inner.kind == "prefix" and inner.text in ("under", "bar"):
                kind = "falling" if inner.text == "under" else "rising"
                value = building.apply(kind, (value, self.value(inner.parts[0])), node.at)
            elif sign.startswith(("^", "**")):
                rest = scripts[place + 1 :]
                tower = bool(rest) and rest[0][0] not in ("!", "|", "%")
                exponent = self.value(joined("factor", [("", node), *rest]) if tower else node)
                value = building.power(value, -exponent if "-" in sign else exponent, node.at)
                if tower:
                    break
            elif sign == "_":
                raise Unreadable(_POCHHAMMER, node.at)
            else:
                raise Unreadable("this sign has no meaning here", node.at)
        return value

    def function(self, name: Node, scripts: Scripts, row: Row) -> sympy.Expr:
        if not row or row[0][0]:
            raise Unreadable(f"{name.text} needs an argument", name.at)
        operand = row.pop(0)[1]
        bases = [self.value(node) for sign, node in scripts if sign in ("_", "digits")]
        powers = [pair for pair in scripts if pair[0] not in ("_", "digits")]
        if bases and name.text != "log" or any(self.value(n) == -1 for _, n in powers):
            raise Unreadable(f"this subscript or power of {name.text} is not understood", name.at)
        if bracket_of(operand) or operand.base.is_group("{"):
            arguments = [self.value(part) for part in operand.base.inside.items("list")]
            powers += operand.pairs("factor")[1:]
        else:
            arguments = [self.factor(operand, row)]
            if row and not row[0][0] and not row[0][1].base.is_name(*FUNCTIONS):
                problem = f"it is not clear whether this is inside {name.text}; add brackets"
                raise Unreadable(problem, row[0][1].at)
        return self.scripted(building.apply(name.text, arguments + bases, name.at), powers)

    def cases(self, body: Node) -> sympy.Expr:
        cases = []
        for row in _rows(body, keep=("and", "or")):
            if len(row) < 2:
                raise Unreadable("each case needs a value and a condition", row[0].at)
            cases.append((self.value(row[0]), self.conditions(row[1:])))
        return sympy.Piecewise(*cases, evaluate=False)

    def conditions(self, nodes: list[Node]) -> Any:
        """Conditions that all hold; the last may be a list such as n = 1, 2, …."""
        dots = next((i for i, node in enumerate(nodes) if node.is_name("...")), 0)
        starts = [i for i, node in enumerate(nodes[:dots]) if node.inside.signs == ("", "=")]
        if not starts or dots < len(nodes) - 2:
            return _all([self.condition(node) for node in nodes])
        n, low = map(self.value, nodes[starts[-1]].inside.parts)
        listed = nodes[starts[-1] + 1 : dots]
        if [self.value(node) - low for node in listed] != list(range(1, len(listed) + 1)):
            raise Unreadable("the values must go up in steps of 1", listed[0].at)
        ends = [building.relation(n, "<=", self.value(node)) for node in nodes[dots + 1 :]]
        earlier = map(self.condition, nodes[: starts[-1]])
        return _all([*earlier, building.relation(n, ">=", low), *ends])

    def condition(self, node: Node) -> Any:
        node = node.inside
        if node.is_name("otherwise"):
            return sympy.true
        if node.kind == "list":
            if "or" not in node.signs:
                return self.conditions(list(node.parts))
            if set(node.signs) == {"", "or"}:
                return sympy.Or(*map(self.condition, node.parts), evaluate=False)
        if node.kind != "relation" or not set(node.signs[1:]) <= set(RELATIONS) - {"~"}:
            raise Unreadable("a condition such as n ≥ 1 must stand here", node.at)
        sides = [self.value(part) for part in node.parts]
        return _all(list(map(building.relation, sides, node.signs[1:], sides[1:])))


def _all(conditions: list[Any]) -> Any:
    return conditions[0] if len(conditions) == 1 else sympy.And(*conditions, evaluate=False)


def _rows(body: Node, keep: tuple[str, ...] = ()) -> list[list[Node]]:
    rows: list[list[Node]] = []
    for sign, node in body.pairs("list"):
        if sign in ("", "row", ";"):
            rows.append([node])
        elif sign in keep:
            rows[-1][-1] = joined("list", [*rows[-1][-1].pairs("list"), (sign, node)])
        else:
            rows[-1].append(node)
    return rows


def _refuse_if_unclear(sign: str, factor: Node, following: Node) -> None:
    """Refuse two adjacent factors that can be read in more than one way."""
    problem = None
    last_sign, exponent = factor.pairs("factor")[-1]
    if "/" in sign:
        problem = "a/bc may mean a/(bc) or (a/b)c; add brackets"
    elif last_sign.endswith("-") and (exponent.kind == "name" or factor.base.is_name("e")):
        problem = "it is not clear whether this is in the exponent; add brackets"
    elif (
        factor.is_group("[")
        and factor.inside.signs == ("", "^")
        and factor.inside.base.is_name("z", "x")
    ):
        problem = (
            "[z^n] may mean a coefficient, which is not read; for a product use round brackets"
        )
    elif factor.kind == "number" and following.base.kind == "number":
        problem = "two numbers stand side by side"
    elif following.text == "frac" and {n.bare.kind for n in (factor, *following.parts)} == {
        "number"
    }:
        problem = "this may be a mixed number or a product; write + or · before the fraction"
    if problem:
        raise Unreadable(problem, following.at)

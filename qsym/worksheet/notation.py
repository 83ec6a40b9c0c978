"""A user's names and equations, in SymPy, LaTeX or plain text, read into one set of symbols."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import Conditions, merge
from qsym.algebra.exact import exact, symbols
from qsym.algebra.names import GREEK, function
from qsym.algebra.region import decide
from qsym.algebra.text import text
from qsym.algebra.unknowns import unknown_distribution_of
from qsym.errors import ModelError
from qsym.formula import Formula, Step, inherited_from, value_of
from qsym.formula.namesakes import spelling
from qsym.reading import Vocabulary, read
from qsym.reading.vocabulary import declared, with_holes
from qsym.worksheet.unknowns import INDICES, Unknowns, index_range, variable

_NAME = re.compile(r"(?:[^\s,(\[{]|\{(?:[^{}]|\{[^{}]*\})*\}|\[[^\]]*\]|\([^)]*\))+")


@dataclass
class Names:
    """A name is known by its spelling: the first symbol with it stands for all others."""

    unknowns: Unknowns = field(default_factory=Unknowns)
    symbols: dict[str, sympy.Expr] = field(default_factory=dict)
    aliases: dict[sympy.Symbol, sympy.Symbol] = field(default_factory=dict)
    """For each variable, the user's own symbol of that name."""
    cited: list[Formula] = field(default_factory=list)
    """The earlier results in what has been read, until a step takes them over."""

    def names(self, given: Any) -> list[sympy.Expr]:
        """Symbols and calls for names such as "E[W] p_n P(z, t)". Nothing is declared yet."""
        if isinstance(given, list | tuple):
            return [name for part in given for name in self.names(part)]
        if isinstance(given, sympy.Symbol):
            return [self.symbols.get(spelling(given), given)]
        if isinstance(given, AppliedUndef) and all(x.is_Symbol for x in given.args):
            return [given.func(*(self.variable(x.name) for x in given.args))]
        if (
            not isinstance(given, str)
            or not given.strip(" ,")
            or _NAME.sub("", given).strip(" ,\n\t")
        ):
            raise ModelError(f'Names are needed, as in "E[W] p_n P(z)", not {given!r}.')
        return list(map(self._name, _NAME.findall(given)))

    def _name(self, written: str) -> sympy.Expr:
        found = declared(written, False)
        if found is None:
            raise ModelError(f"{written!r} is not a name such as E[W], p_n, P(z) or p(n, t).")
        letters = {x.text for x in found.subscripts if x.is_name(*INDICES)}
        if found.arguments and found.head not in ("E", "Var"):
            letters |= {
                x.text
                for x in found.arguments.walk()
                if x.kind == "name" and re.fullmatch("[a-z]", x.text)
            }
        pattern, order = with_holes(found, letters)
        if order:
            return function(pattern.name)(*map(self.variable, order))
        symbol = sympy.Symbol(found.name, real=True)
        return self.symbols.get(spelling(symbol), symbol)

    def variable(self, letter: str) -> sympy.Symbol:
        own = variable(letter)
        if (known := self.symbols.get(spelling(own), own)) != own:
            raise ModelError(
                f"{text(known)} is in use as a parameter, so it cannot be a function's variable. "
                "Choose another letter, or declare the function before anything mentions it."
            )
        return own

    def alias(self, x: sympy.Symbol) -> sympy.Symbol:
        """The symbol that the user has for a variable, or would get from `qsym.symbols`."""
        return self.aliases.get(x) or symbols(x.name, integer=bool(x.is_integer))

    def declare(self, name: sympy.Expr) -> None:
        if name not in self.unknowns.names:
            self.unknowns = replace(self.unknowns, names=(*self.unknowns.names, name))
        for x in (name, *name.args):
            self.symbols[spelling(x)] = x

    def named(self, name: sympy.Expr) -> sympy.Expr:
        """Declare the unknown that is spelled like this name."""
        if name.is_Symbol:
            name = self.symbols.get(spelling(name), sympy.Symbol(name.name, real=True))
        self.declare(name)
        return name

    def expressions(self, things: Iterable[Any]) -> list[sympy.Expr]:
        parts = (x if isinstance(x, list | tuple) else [x] for x in things)
        return [self.expression(x) for part in parts for x in part]

    def statement(self, written: str) -> Any:
        statements = read(written, Vocabulary(self.symbols.values()))
        if len(statements) != 1:
            raise ModelError(f"Give one equation at a time, not {len(statements)} lines.")
        return statements[0]

    def expression(self, given: Any) -> sympy.Expr:
        """One side of an equation."""
        if isinstance(given, str):
            statement = self.statement(given)
            if statement.signs or statement.conditions:
                raise ModelError(f"{given!r} must be one expression here, with no = or < in it.")
            given = statement.sides[0]
        if isinstance(given, Formula):
            self.cited.append(given)
            given = value_of(given)
        elif isinstance(given, sympy.FunctionClass) and given in self.unknowns.functions:
            given = self.unknowns.functions[given]
        return self.own(exact(given, "a side of an equation"))

    def own(self, expr: sympy.Basic) -> sympy.Basic:
        """With this derivation's symbol for each name."""
        for call in expr.atoms(AppliedUndef):
            if unknown_distribution_of(call):
                self.symbols.setdefault(spelling(call), call)
            elif call.func not in self.unknowns.functions:
                raise ModelError(
                    f"{text(call)} is not declared. Name it in unknowns, as in "
                    'unknowns("p_n P(z)"); for a product, write * before the bracket.'
                )
            elif len(call.args) != len(usual := self.unknowns.functions[call.func].args):
                raise ModelError(f"{text(call)} must have {len(usual)} arguments.")
        found = {
            x: self.symbols.setdefault(spelling(x), x) for x in sympy.ordered(expr.free_symbols)
        }
        self.aliases |= {y: x for x, y in found.items() if x != y and y in self.unknowns.variables}
        return expr.xreplace({x: y for x, y in found.items() if x != y})

    def relations(self, given: Any) -> list[tuple[sympy.Expr, str, sympy.Expr]]:
        """The links of an equation or a chain of inequalities, in text or in SymPy."""
        if isinstance(given, str):
            statement = self.statement(given)
            parts = [*statement.relations(), *statement.conditions]
        else:
            parts = list(sympy.And.make_args(given)) if isinstance(given, sympy.And) else [given]
        if not parts or not all(getattr(x, "is_Relational", False) for x in parts):
            decided = isinstance(given, bool | sympy.logic.boolalg.BooleanAtom)
            why = " Python or SymPy has already decided it; write it as text." if decided else ""
            raise ModelError(f"An equation or an inequality is needed, not {given!r}.{why}")
        return [
            (self.expression(x.lhs), x.rel_op.replace("==", "="), self.expression(x.rhs))
            for x in parts
        ]

    def equation(self, lhs: Any, rhs: Any, relation: str, when: Any) -> list[Step]:
        """The steps for an equation, given as two sides or as a whole. a = b = c gives two."""
        seen, ranges, self.cited = set(self.symbols), [] if when is None else [when], []
        if rhs is not None:
            links = [(self.expression(lhs), relation, self.expression(rhs))]
        elif isinstance(lhs, str) and (statement := self.statement(lhs)).signs:
            sides, signs = list(map(self.expression, statement.sides)), statement.signs
            lefts = [sides[0]] * len(signs) if set(signs) == {"="} else sides
            links = list(zip(lefts, signs, sides[1:], strict=False))
            ranges += statement.conditions
        else:
            links = self.relations(lhs)
        limits = [related(*link) for part in ranges for link in self.relations(part)]
        steps = []
        for left, sign, right in links:
            if sign not in ("=", "<", "<=", ">", ">="):
                raise ModelError("A step is an equation or an inequality, with =, <, ≤, > or ≥.")
            is_new = left.is_Symbol and spelling(left) not in seen
            is_named = is_new and isinstance(lhs, str) and left.name not in GREEK
            if is_named or is_new and not self.unknowns.within(right):
                self.declare(left)
            steps.append(Step(left, right, "", "premise", sign, self._range(left - right, limits)))
        return steps

    def _range(self, expr: sympy.Expr, limits: list[sympy.Basic]) -> sympy.Basic:
        """Where an equation holds. By default its index starts where no index is negative."""
        unknowns, n = self.unknowns, self.unknowns.index(expr)
        usual = [*unknowns.region, *(x > 0 for x in unknowns.variables if not x.is_integer)]
        for x in limits:
            if (n is None or not x.has(n)) and not decide(x, usual):
                raise ModelError(
                    f"{text(x)} is not a range of the equation's index. State a condition on the "
                    "parameters with assume."
                )
        if n is None:
            return sympy.true
        low, high = index_range(sympy.And(*limits), n)
        if not limits:
            low = max([low, *(n - i for i in unknowns.subscripts(expr) if (n - i).is_Integer)])
        return sympy.Eq(n, low) if low == high else sympy.And(n >= low, n <= high)

    def take_cited(self) -> tuple[Formula | None, Conditions]:
        """A Formula whose verdict covers the earlier results just read, and their conditions."""
        cited, self.cited = self.cited, []
        found = inherited_from(*cited)
        own = {spelling(x) for x in (*self.unknowns.names, *self.unknowns.variables)}
        kept = (c for c in found if not own & set(map(spelling, c.free_symbols)))
        conditions = merge(
            c if c.vacuous else replace(c, relation=self.own(c.relation)) for c in kept
        )
        return (sum(cited[1:], cited[0]) if cited else None), conditions


def related(left: sympy.Expr, sign: str, right: sympy.Expr) -> sympy.Basic:
    return sympy.Rel(left, right, "==" if sign == "=" else sign)

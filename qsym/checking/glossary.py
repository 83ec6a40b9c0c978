"""What the names in a claim stand for.

A claim is read in its own notation, with a placeholder for each name. `Glossary.resolve` then
substitutes the meanings, so that only the model's parameters remain.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import relations
from qsym.algebra.exact import spell
from qsym.algebra.expressions import LOOPS, outer_loop
from qsym.algebra.names import function
from qsym.algebra.region import decide
from qsym.algebra.series import limit
from qsym.algebra.substitution import substitute
from qsym.algebra.text import text
from qsym.algebra.unknowns import UnknownDistribution, carry_out, moment_of, unknown_distribution_of
from qsym.checking.expressions import names_of, rebuilt, replaced, shown
from qsym.errors import ModelError, NoClosedForm
from qsym.formula import Formula, conditions_of, formula_of, parts_of, value_of
from qsym.reading import Vocabulary
from qsym.reading.vocabulary import Reference
from qsym.reading.vocabulary import declared as name_in

Origin = Literal["result", "model", "abbreviation", "user"]


@dataclass
class Meaning:
    """What a name stands for. `value` maps its arguments to a Formula or an expression.

    The arguments are the holes, written #, of a name such as p_{#}.
    """

    value: Callable[..., Any]
    whole: tuple[bool, ...] = ()
    """Which of the holes take whole numbers."""
    tabulated: bool = False
    """Whether those must be numbers, not symbols."""
    origin: Origin = "model"
    has_jumps: Callable[[], bool] | None = None
    """For a cdf or a tail, whether its distribution has atoms."""


@dataclass
class Glossary:
    """The names of a model, a result and a book, each read as a placeholder with a `Meaning`."""

    vocabulary: Vocabulary = field(default_factory=Vocabulary)
    meanings: dict[Any, Meaning] = field(default_factory=dict)
    parameters: dict[str, sympy.Symbol] = field(default_factory=dict)
    functions: set[Any] = field(default_factory=set)
    """Undefined functions that belong to the model, such as a general transform S*(s)."""
    generals: dict[str, UnknownDistribution] = field(default_factory=dict)
    """The general distributions, by their labels."""
    variables: dict[str, Callable[[], Any]] = field(default_factory=dict)
    """The random variables, each with a way to get its `Distribution`."""
    settings: list[dict[sympy.Symbol, sympy.Expr]] = field(default_factory=list)
    """The values that were substituted into the result, in their order."""
    presumed: set[Any] = field(default_factory=set)
    """The names that have their usual meaning, although the result does not use them."""
    renamed: set[str] = field(default_factory=set)
    """The random variables for which the user has another letter."""
    region: list[sympy.Basic] = field(default_factory=list)
    """The conditions of the result or the model."""
    book: Vocabulary = field(default_factory=Vocabulary)
    """The user's own names."""

    @property
    def names(self) -> Vocabulary:
        return Vocabulary.layered(self.book, self.vocabulary)

    @property
    def is_numeric(self) -> bool:
        """Whether all the parameters have been given values."""
        return set(self.parameters.values()) <= {x for values in self.settings for x in values}

    def measures_in(self, expr: sympy.Basic) -> list[Any]:
        """The names in the expression that stand for the result or for a measure of the model."""
        meanings = {x: self.meaning_of(x) for x in names_of(expr)}
        return [x for x, m in meanings.items() if m and m.origin in ("model", "result")]

    def named(self, name: str, arguments: Sequence[Any] = ()) -> Any:
        """The reading of one of qsym's names with these arguments; None if it is unknown."""
        pattern = name_in(name, True)
        meaning, filling = pattern and self.names.find(pattern) or (None, [])
        if meaning is None or not filling:
            return meaning
        supply = iter(arguments)
        if all(node.text == "#" or node.text.isdigit() for node in filling):
            return meaning(*(next(supply) if n.text == "#" else int(n.text) for n in filling))
        return None

    def admit(self, expr: sympy.Basic) -> None:
        """Register the symbols and undefined functions of an expression as the model's own."""
        for call in sorted(expr.atoms(AppliedUndef), key=str):
            if call.func not in self.functions and call.func not in self.meanings:
                self.functions.add(call.func)
                self.vocabulary.learn(call)
                if dist := unknown_distribution_of(call):
                    self.admit_general(dist)
        for x in sorted(expr.free_symbols, key=str):
            if not x.is_Dummy and x not in self.meanings and spell(x.name) not in self.parameters:
                self.parameters[spell(x.name)] = x
                self.vocabulary.learn(x)
                if moment := moment_of(x):
                    self.generals.setdefault(moment[0].label, moment[0])

    def admit_general(self, dist: UnknownDistribution) -> None:
        """Register a general distribution and the symbols of its mean as the model's own."""
        self.generals[dist.label] = dist
        self.admit(dist.moment(1))

    def placeholder(self, label: str) -> Any:
        """A symbol, or with holes a function, that looks like the name and equals no other."""
        if "#" in label:
            return function(label, serial=len(self.meanings))  # type: ignore[arg-type]
        return sympy.Dummy(label, positive=True)

    def define(
        self, name: str | Reference, meaning: Meaning, into: Vocabulary | None = None
    ) -> Any:
        """Add a name, and return its placeholder. A name that is taken keeps its meaning."""
        pattern = name_in(name, True) if isinstance(name, str) else name
        placeholder = self.placeholder(name if isinstance(name, str) else name.name)
        self.meanings[placeholder] = meaning
        if pattern is not None:
            (into or self.vocabulary).add(pattern, placeholder)
        return placeholder

    def constant(self, name: str, value: Callable[[], Any], origin: Origin = "model") -> Any:
        return self.define(name, Meaning(cache(value), origin=origin))

    def abbreviate(self, name: str, value: sympy.Expr) -> None:
        self.define(name, Meaning(lambda: value, origin="abbreviation"))

    def give_value(self, name: sympy.Symbol, value: sympy.Expr) -> None:
        """Give a meaning to a name that has already been read."""
        self.meanings[name] = Meaning(lambda: value, origin="user")

    def meaning_of(self, node: sympy.Basic) -> Meaning | None:
        found = self.meanings.get(node)
        return found or (self.meanings.get(node.func) if isinstance(node, AppliedUndef) else None)

    def unknown(self, expr: sympy.Basic) -> set[sympy.Basic]:
        """The symbols and calls that mean nothing here."""
        labels = [x for x in self.meanings if isinstance(x, AppliedUndef)]
        stand_in = sympy.Dummy()
        expr = replaced(expr, dict.fromkeys(labels, stand_in)) if labels else expr
        known = {stand_in, *self.meanings, *self.functions, *self.parameters.values()}
        moments = {
            x for x in expr.free_symbols if (m := moment_of(x)) and m[0].label in self.generals
        }
        calls = {
            c for c in expr.atoms(AppliedUndef) if c.func not in known and not self._is_general(c)
        }
        return (expr.free_symbols | calls) - known - moments

    def _is_general(self, call: sympy.Expr) -> bool:
        dist = unknown_distribution_of(call)
        return dist is not None and self.generals.get(dist.label) == dist

    def resolve(self, expr: Any) -> tuple[Any, list[sympy.Basic]]:
        """The expression in the model's parameters, and the conditions of the results in it."""
        resolver = Resolver(self)
        return resolver.visit(expr), resolver.conditions


MAX_UNROLLED = 200
_MAX_DEPTH = 50


class NeedsNumbers(Exception):
    """A tabulated name was used with a symbol for its index."""

    def __init__(self, call: sympy.Expr) -> None:
        self.call = call


def _not_in_terms_of(x: sympy.Symbol, node: sympy.Expr) -> NoClosedForm:
    return NoClosedForm(f"In {shown(node)}, write everything in terms of {text(x)}.")


class Resolver:
    """Rewrites a claim in the model's parameters, and collects the conditions that this needs.

    A plain substitution would not do: sums bind variables, and a case that cannot occur may name a
    result that does not exist.
    """

    def __init__(self, glossary: Glossary) -> None:
        self.glossary = glossary
        self.conditions: list[sympy.Basic] = []
        self.bound: set[sympy.Symbol] = set()
        self.open: list[Any] = []
        self.inner: list[sympy.Basic] = []
        """The conditions on bound variables, such as n ≥ 1 for a p_{n−1} in a sum."""

    def visit(self, node: Any) -> Any:
        meaning = self.glossary.meaning_of(node)
        if meaning is not None:
            return self.look_up(node, meaning)
        if node.is_Symbol:
            same = None if node.is_Dummy else self.glossary.parameters.get(spell(node.name))
            return node if same is None or node in self.bound else same
        if isinstance(node, sympy.MatrixBase):
            return node.applyfunc(self.visit)
        if isinstance(node, LOOPS):
            return self.ranged(node)
        if isinstance(node, sympy.Piecewise):
            return self.cases(node)
        if isinstance(node, sympy.Subs | sympy.Limit | sympy.Derivative):
            return self.local(node)
        if isinstance(node, sympy.Lambda):
            self.bound |= set(node.variables)
        args = tuple(map(self.visit, node.args))
        return node if args == node.args else rebuilt(node, args)

    def look_up(self, node: Any, meaning: Meaning) -> Any:
        arguments = () if node in self.glossary.meanings else tuple(map(self.visit, node.args))
        pairs = zip(meaning.whole, arguments, strict=False)
        if meaning.tabulated and any(whole and not a.is_number for whole, a in pairs):
            raise NeedsNumbers(node.func(*arguments))
        if (id(meaning), arguments) in self.open or len(self.open) > _MAX_DEPTH:
            raise ModelError(f"The notation defines {shown(node)} by itself.")
        self.open.append((id(meaning), arguments))
        found = meaning.value(*arguments)
        if isinstance(found, Formula):
            own = {x: y for x, y in parts_of(found).aliases.items() if y in arguments}
            for condition in (c.xreplace(own) for c in relations(conditions_of(found))):
                if condition.free_symbols & self.bound:
                    self.inner.append(condition)
                else:
                    self.conditions.append(self.with_settings(self.visit(condition)))
            found = substitute(value_of(found), own)
        value = self.visit(found if isinstance(found, sympy.Basic) else value_of(formula_of(found)))
        self.open.pop()
        return self.with_settings(value)

    def with_settings(self, expr: Any) -> Any:
        for values in self.glossary.settings:
            expr = (
                substitute(expr, values) if isinstance(expr, sympy.Expr) else expr.xreplace(values)
            )
        return expr

    def cases(self, node: sympy.Piecewise) -> Any:
        """Resolve the cases that can occur, without the conditions that they put on their index."""
        cases, before = [], len(self.conditions)
        tested = set().union(*(when.free_symbols for _, when in node.args))
        for value, when in node.args:
            when = self.visit(when)
            if when is not sympy.false:
                cases.append((self.visit(value), when))
            if when is sympy.true:
                break
        indices = {x for x in tested if x.is_integer}
        self.conditions[before:] = [
            c
            for c in self.conditions[before:]
            if not (c.free_symbols and c.free_symbols <= indices)
        ]
        return sympy.Piecewise(*cases) if cases else sympy.nan

    def ranged(self, node: Any) -> Any:
        body, (x, *ends) = outer_loop(node)
        low, high = map(self.visit, ends)
        named = any(self.glossary.meaning_of(call) for call in body.atoms(AppliedUndef))
        short = low.is_Integer and high.is_Integer and high - low < MAX_UNROLLED
        if short and not isinstance(node, sympy.Integral) and (named or high < low):
            terms = (self.visit(body.subs(x, k)) for k in range(low, high + 1))
            return (sympy.Add if isinstance(node, sympy.Sum) else sympy.Mul)(*terms)
        fresh = sympy.Dummy(x.name, **x.assumptions0)
        self.bound.add(fresh)
        if isinstance(node, sympy.Integral):
            return sympy.Integral(self.varied(node, body, x, fresh), (fresh, low, high))
        term = self.visit(replaced(body, {x: fresh}))
        start = low
        while isinstance(node, sympy.Sum) and self.is_outside(fresh, start):
            if start - low >= MAX_UNROLLED:
                raise NoClosedForm(f"{shown(node)} uses a result outside its range.")
            start += 1
        first = (self.visit(body.subs(x, low + i)) for i in range(start - low))
        return sympy.Add(*first, node.func(term, (fresh, start, high)))

    def is_outside(self, index: sympy.Symbol, value: sympy.Expr) -> bool:
        """Whether this term of a sum is outside the range of a general form, as p_n for n < 0."""
        own = (c for c in self.inner if c.free_symbols == {index})
        return bool(value.is_Integer) and any(c.subs(index, value) is sympy.false for c in own)

    def varied(self, node: Any, body: sympy.Expr, x: sympy.Symbol, fresh: sympy.Dummy) -> Any:
        """The body with a new variable for x. If x is a parameter, the measures vary with it."""
        written = replaced(body, {x: fresh})
        own = self.glossary.named(spell(x.name))
        fixed = [y for y in self.glossary.measures_in(written) if not y.has(fresh)]
        if fixed and own in self.glossary.meanings:
            raise _not_in_terms_of(x, node)
        return self.visit(written).xreplace({self.glossary.parameters.get(spell(x.name), x): fresh})

    def local(self, node: Any) -> Any:
        """A derivative, a value at a point or a limit. The last two may be of the form 0/0."""
        if isinstance(node, sympy.Derivative):
            y = node.expr
            if y.is_Symbol and y not in node.variables and y not in self.glossary.meanings:
                raise NoClosedForm(f"What function is the {text(y)} in {shown(node)}?")
            if len(node.variable_count) == 1 and node.variables[0] in self.glossary.meanings:
                return self.by_abbreviation(node)
            counts = [(self.visit(x), self.visit(k)) for x, k in node.variable_count]
            if not all(x.is_Symbol for x, _ in counts):
                raise ModelError(f"{shown(node)} is not a derivative with respect to a parameter.")
            return carry_out(sympy.Derivative(self.visit(node.expr), *counts))
        body, x, point = (arg[0] if isinstance(arg, sympy.Tuple) else arg for arg in node.args[:3])
        fresh = sympy.Dummy(x.name, **({"positive": True} if point is sympy.oo else {}))
        self.bound.add(fresh)
        body = self.varied(node, body, x, fresh)
        point = self.visit(point)
        if isinstance(node, sympy.Subs) and not body.has(AppliedUndef):
            with suppress(ModelError):
                return substitute(body, {fresh: point})
        if isinstance(node, sympy.Limit) and point.is_finite and self.is_from_below(node, point):
            body = body.subs(fresh, 2 * point - fresh)
        return limit(body, fresh, point, self.conditions)

    def is_from_below(self, node: sympy.Limit, point: sympy.Expr) -> bool:
        """A limit is from above, unless it is marked or the model allows only smaller values."""
        own = self.glossary.named(spell(node.args[1].name))
        if own is None or str(node.args[3]) == "-":
            return str(node.args[3]) == "-"
        value = self.visit(own)
        below = sympy.Lt(value, point, evaluate=False)
        return not value.is_number and decide(below, self.glossary.region) is True

    def by_abbreviation(self, node: sympy.Derivative) -> Any:
        """A derivative such as d/dρ, which needs all that depends on ρ to be written with ρ."""
        ((x, count),) = node.variable_count
        value, fresh = self.visit(x), sympy.Dummy(x.name, positive=True)
        self.bound.add(fresh)
        written = replaced(node.expr, {x: fresh})
        names = names_of(written)
        hidden = any(self.glossary.meaning_of(y) and y.name not in ("c", "K") for y in names)
        body = self.visit(written)
        if value.is_Symbol:
            return carry_out(sympy.Derivative(body.subs(fresh, value), (value, self.visit(count))))
        if hidden or any(not y.is_integer for y in body.free_symbols & value.free_symbols):
            raise _not_in_terms_of(x, node)
        return substitute(
            carry_out(sympy.Derivative(body, (fresh, self.visit(count)))), {fresh: value}
        )

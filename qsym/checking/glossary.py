"""What the names in a claim stand for.

A claim is read in its own notation, with a placeholder for each name. `Glossary.resolve` then
puts the meanings in, so that only the model's parameters remain.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import declared, relations
from qsym.algebra.exact import spell
from qsym.algebra.names import function, template_of
from qsym.algebra.series import limit
from qsym.algebra.text import text
from qsym.algebra.unknowns import UnknownLaw, carry_out, law_of, moment_of
from qsym.errors import ModelError, NoClosedForm
from qsym.formula import Formula, conditions_of, formula_of, value_of
from qsym.formula.substitution import put_in
from qsym.reading import Vocabulary
from qsym.reading.vocabulary import Reference
from qsym.reading.vocabulary import declared as name_in

MAX_UNROLLED = 200
BINDERS = (sympy.Sum, sympy.Product, sympy.Integral)


@dataclass
class Meaning:
    """`value` takes what stands in the name's holes and returns a Formula or an expression."""

    value: Callable[..., Any]
    whole: tuple[bool, ...] = ()
    """Which of the holes take whole numbers."""
    tabulated: bool = False
    """Whether those must be numbers, not symbols."""
    origin: str = "model"
    """One of "result", "model", "abbreviation" and "user"."""


class NeedsNumbers(Exception):
    """A tabulated name was used with a symbol for its index."""

    def __init__(self, call: sympy.Expr) -> None:
        self.call = call


@dataclass
class Glossary:
    vocabulary: Vocabulary = field(default_factory=Vocabulary)
    meanings: dict[Any, Meaning] = field(default_factory=dict)
    parameters: dict[str, sympy.Symbol] = field(default_factory=dict)
    functions: set[Any] = field(default_factory=set)
    """Undefined functions that belong to the model, such as the transform of a general law."""
    laws: dict[str, UnknownLaw] = field(default_factory=dict)
    variables: dict[str, Callable[[], Any]] = field(default_factory=dict)
    """The random variables, each with a way to get its `Distribution`."""
    settings: list[dict[sympy.Symbol, sympy.Expr]] = field(default_factory=list)
    """The values that were put into the result, in their order."""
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

    def named(self, name: str, arguments: Sequence[Any] = ()) -> Any:
        """What a name of qsym's is read as, with these in its holes; None if it is unknown."""
        pattern = name_in(name, True)
        meaning, filling = pattern and self.names.find(pattern) or (None, [])
        if meaning is None or not filling:
            return meaning
        supply = iter(arguments)
        if all(node.text == "#" or node.text.isdigit() for node in filling):
            return meaning(*(next(supply) if n.text == "#" else int(n.text) for n in filling))
        return None

    def admit(self, expr: sympy.Basic) -> None:
        """Take the symbols and undefined functions of an expression for the model's own."""
        for call in sorted(expr.atoms(AppliedUndef), key=str):
            if call.func not in self.functions and call.func not in self.meanings:
                self.functions.add(call.func)
                self.vocabulary.learn(call)
                if law := law_of(call):
                    self.laws[law.label] = law
                    self.admit(law.moment(1))
        for x in sorted(expr.free_symbols, key=str):
            if not x.is_Dummy and x not in self.meanings and spell(x.name) not in self.parameters:
                self.parameters[spell(x.name)] = x
                self.vocabulary.learn(x)
                if moment := moment_of(x):
                    self.laws.setdefault(moment[0].label, moment[0])

    def define(
        self, name: str | Reference, meaning: Meaning, into: Vocabulary | None = None
    ) -> Any:
        """Add a name, and return its placeholder. A name that is taken keeps its meaning."""
        pattern = name_in(name, True) if isinstance(name, str) else name
        label = name if isinstance(name, str) else name.name
        if "#" in label:
            placeholder = function(label, serial=len(self.meanings))  # type: ignore[arg-type]
        else:
            placeholder = sympy.Dummy(label, positive=True)
        self.meanings[placeholder] = meaning
        if pattern is not None:
            (into or self.vocabulary).add(pattern, placeholder)
        return placeholder

    def constant(self, name: str, value: Callable[[], Any], origin: str = "model") -> Any:
        return self.define(name, Meaning(cache(value), origin=origin))

    def meaning_of(self, node: sympy.Basic) -> Meaning | None:
        found = self.meanings.get(node)
        return found or (self.meanings.get(node.func) if isinstance(node, AppliedUndef) else None)

    def unknown(self, expr: sympy.Basic) -> set[sympy.Basic]:
        """The symbols and calls that mean nothing here."""
        labels = [x for x in self.meanings if isinstance(x, AppliedUndef)]
        stand_in = sympy.Dummy()
        expr = replaced(expr, dict.fromkeys(labels, stand_in)) if labels else expr
        known = {stand_in, *self.meanings, *self.functions, *self.parameters.values()}
        moments = {x for x in expr.free_symbols if (m := moment_of(x)) and m[0].label in self.laws}
        calls = {c for c in expr.atoms(AppliedUndef) if c.func not in known and not self._is_law(c)}
        return (expr.free_symbols | calls) - known - moments

    def _is_law(self, call: sympy.Expr) -> bool:
        law = law_of(call)
        return law is not None and self.laws.get(law.label) == law

    def resolve(self, expr: Any) -> tuple[Any, list[sympy.Basic]]:
        """The expression in the model's parameters, and the conditions of the results in it."""
        resolver = _Resolver(self)
        return resolver.visit(expr), resolver.conditions


def at(formula: Any, variables: Sequence[sympy.Symbol], arguments: Sequence[Any]) -> Formula:
    """A formula at other arguments. The ranges of its variables become conditions."""
    formula, values = formula_of(formula), dict(zip(variables, arguments, strict=True))
    used = set(variables).union(*(a.free_symbols for a in arguments))
    value, *region = _apart(
        sympy.Tuple(value_of(formula), *relations(conditions_of(formula))), used
    )
    ranges = (c.relation for c in declared(variables) if not isinstance(c.relation, sympy.Eq))
    stated = [c.xreplace(values) for c in (*region, *ranges)]
    if sympy.false in stated:
        where = ", ".join(f"{x.name} = {text(v)}" for x, v in values.items())
        raise ModelError(f"The claim uses a result at {where}, where it does not hold.")
    return Formula(put_in(value, values), stated)


def _apart(expr: Any, used: set[sympy.Symbol]) -> Any:
    """The expression with other indices for its sums, where theirs are `used`."""

    def renamed(binder: Any) -> Any:
        fresh = {x: sympy.Dummy(x.name, **x.assumptions0) for x in used & set(binder.variables)}
        limits = ((fresh.get(x, x), *ends) for x, *ends in binder.limits)
        return binder.func(binder.function.xreplace(fresh), *limits) if fresh else binder

    return expr.replace(lambda node: isinstance(node, BINDERS), renamed)


def displayed(expr: Any) -> Any:
    """The reading, with plain symbols and functions for the placeholders."""
    if isinstance(expr, sympy.Dummy):
        return sympy.Symbol(expr.name, **expr.assumptions0)
    if isinstance(expr, sympy.MatrixBase):
        return expr.applyfunc(displayed)
    func = function(template_of(expr)) if hasattr(expr.func, "serial") else expr.func
    args = tuple(map(displayed, expr.args))
    return expr if (func, args) == (expr.func, expr.args) else rebuilt(expr, args, func)


def rebuilt(node: Any, args: Sequence[Any], func: Any = None) -> Any:
    """The node with other arguments. Positive symbols do not settle its cases."""
    held = (sympy.Piecewise, sympy.Min, sympy.Max, sympy.Abs, sympy.And, sympy.Or)
    if node.is_Relational or isinstance(node, held):
        return node.func(*args, evaluate=all(arg.is_Rational for arg in args))
    return (func or node.func)(*args)


def replaced(expr: Any, values: dict[Any, Any]) -> Any:
    """`xreplace`, through `rebuilt`."""
    if expr in values:
        return values[expr]
    if isinstance(expr, sympy.MatrixBase):
        return expr.applyfunc(lambda entry: replaced(entry, values))
    args = tuple(replaced(arg, values) for arg in expr.args)
    return expr if args == expr.args else rebuilt(expr, args)


class _Resolver:
    def __init__(self, glossary: Glossary) -> None:
        self.glossary = glossary
        self.conditions: list[sympy.Basic] = []
        self.bound: set[sympy.Symbol] = set()
        self.open: list[Any] = []

    def visit(self, node: Any) -> Any:
        meaning = self.glossary.meaning_of(node)
        if meaning is not None:
            return self.look_up(node, meaning)
        if node.is_Symbol:
            same = None if node.is_Dummy else self.glossary.parameters.get(spell(node.name))
            return node if same is None or node in self.bound else same
        if isinstance(node, sympy.MatrixBase):
            return node.applyfunc(self.visit)
        if isinstance(node, BINDERS):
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
        if (id(meaning), arguments) in self.open or len(self.open) > 50:
            raise ModelError(f"The notation defines {text(displayed(node))} by itself.")
        self.open.append((id(meaning), arguments))
        found = meaning.value(*arguments)
        if isinstance(found, Formula):
            own = {x: y for x, y in found._parts.aliases.items() if y in arguments}
            for condition in (c.xreplace(own) for c in relations(conditions_of(found))):
                if not condition.free_symbols & self.bound:
                    self.conditions.append(self.settled(self.visit(condition)))
            found = put_in(value_of(found), own)
        value = self.visit(found if isinstance(found, sympy.Basic) else value_of(formula_of(found)))
        self.open.pop()
        return self.settled(value)

    def settled(self, expr: Any) -> Any:
        for values in self.glossary.settings:
            expr = put_in(expr, values) if isinstance(expr, sympy.Expr) else expr.xreplace(values)
        return expr

    def cases(self, node: sympy.Piecewise) -> Any:
        """A case that cannot occur is not looked into, and one that can restricts nothing."""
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
        *inner, (x, *ends) = node.limits
        body = node.func(node.function, *inner) if inner else node.function
        low, high = map(self.visit, ends)
        named = any(self.glossary.meaning_of(call) for call in body.atoms(AppliedUndef))
        short = low.is_Integer and high.is_Integer and high - low < MAX_UNROLLED
        if short and not isinstance(node, sympy.Integral) and (named or high < low):
            terms = (self.visit(body.subs(x, k)) for k in range(low, high + 1))
            return (sympy.Add if isinstance(node, sympy.Sum) else sympy.Mul)(*terms)
        fresh = sympy.Dummy(x.name, **x.assumptions0)
        self.bound.add(fresh)
        return node.func(self.visit(replaced(body, {x: fresh})), (fresh, low, high))

    def local(self, node: Any) -> Any:
        """A derivative, a value at a point or a limit. The last two pass through 0/0."""
        if isinstance(node, sympy.Derivative):
            if len(node.variable_count) == 1 and node.variables[0] in self.glossary.meanings:
                return self.by_abbreviation(node)
            counts = [(self.visit(x), self.visit(k)) for x, k in node.variable_count]
            if not all(x.is_Symbol for x, _ in counts):
                raise ModelError(f"{text(displayed(node))} is no derivative by a parameter.")
            return carry_out(sympy.Derivative(self.visit(node.expr), *counts))
        body, x, point = (arg[0] if isinstance(arg, sympy.Tuple) else arg for arg in node.args[:3])
        fresh = sympy.Dummy(x.name, **({"positive": True} if point is sympy.oo else {}))
        self.bound.add(fresh)
        own = self.glossary.parameters.get(spell(x.name), x)
        body = self.visit(replaced(body, {x: fresh})).xreplace({own: fresh})
        point = self.visit(point)
        if isinstance(node, sympy.Subs) and not body.has(AppliedUndef):
            with suppress(ModelError):
                return put_in(body, {fresh: point})
        if isinstance(node, sympy.Limit) and str(node.args[3]) == "-" and point.is_finite:
            body = body.subs(fresh, 2 * point - fresh)
        return limit(body, fresh, point, self.conditions)

    def by_abbreviation(self, node: sympy.Derivative) -> Any:
        """d/dρ has a meaning where all that depends on ρ is written with ρ."""
        ((x, count),) = node.variable_count
        value, fresh = self.visit(x), sympy.Dummy(x.name, positive=True)
        self.bound.add(fresh)
        written = replaced(node.expr, {x: fresh})
        names = written.free_symbols | written.atoms(AppliedUndef)
        hidden = any(self.glossary.meaning_of(y) and y.name not in ("c", "K") for y in names)
        body = self.visit(written)
        if value.is_Symbol:
            return carry_out(sympy.Derivative(body.subs(fresh, value), (value, self.visit(count))))
        if hidden or any(not y.is_integer for y in body.free_symbols & value.free_symbols):
            raise NoClosedForm(f"In {text(displayed(node))}, write all in terms of {text(x)}.")
        return put_in(carry_out(sympy.Derivative(body, (fresh, self.visit(count)))), {fresh: value})

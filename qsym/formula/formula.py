"""The Formula: a result that knows where it holds and how it was derived."""

from __future__ import annotations

import copy
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import sympy
from sympy.utilities.iterables import iterable

from qsym.algebra.arguments import flag
from qsym.algebra.conditions import (
    Condition,
    Conditions,
    declared_labels,
    merge,
    parameters,
    relations,
    symbols_in,
)
from qsym.algebra.exact import exact, find_symbol
from qsym.algebra.expressions import is_short
from qsym.algebra.memo import cached_property
from qsym.algebra.precise import holds_at, value_at
from qsym.algebra.proof import is_zero
from qsym.algebra.region import points
from qsym.algebra.rounding import Rounding, evalf, formatted, rounded_at, with_decimals
from qsym.algebra.shortening import BUDGET
from qsym.algebra.special import Special, close, is_opaque
from qsym.algebra.substitution import substitute
from qsym.algebra.text import text
from qsym.algebra.tidy import tidy
from qsym.errors import ModelError, QsymError, TooLarge
from qsym.extensions import extension
from qsym.formula.calls import Recordable, call_of, marked, recording, substitution
from qsym.formula.compiled import compiled
from qsym.formula.kinds import INEXACT, SIGNS, Kind, handed_on
from qsym.formula.namesakes import UserNames
from qsym.formula.obligations import Specialises, check_step, judge, supports_kind, verify_steps
from qsym.formula.render.formulas import formula_latex, formula_page
from qsym.formula.render.markdown import page_math
from qsym.formula.render.page import Displayed, Page, literal
from qsym.formula.restating import in_terms_of
from qsym.formula.scope import Scope, abbreviated
from qsym.formula.simplifying import shortest_form, simplifying_step
from qsym.formula.steps import Step, Steps
from qsym.formula.substitution import Values, as_declared, read_values
from qsym.formula.verdict import Verdict, weakest

_MAX_SHOWN_NODES = 400
_THOROUGH = 8 * BUDGET

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Parts:
    """What a Formula is made of.

    Its value is `base` with `values` substituted, which is done only when needed.
    """

    base: sympy.Expr
    name: sympy.Expr | None = None
    title: str = ""
    conditions: Conditions = ()
    kind: Kind = "exact"
    steps: Sequence[Step] | Callable[[], Sequence[Step]] = ()
    values: Values = field(default_factory=dict)
    """Numbers for all of the symbols of `base`, or nothing."""
    aliases: Values = field(default_factory=dict)
    """The user's symbols (positive) for variables of the same names (which may be 0)."""
    origin: tuple[Formula, Values] | None = None
    """The formula that this is a special case of."""
    shown_by_steps: bool = False
    """Whether steps that are written on demand are needed to show the formula."""
    signed: bool = False
    """Whether the quantity that it bounds may be negative, which no measure of a model is."""
    budget: int = BUDGET
    """The work to spend on finding a shorter form. With 0, it is shown as its author wrote it."""


class StoredSteps:
    """Steps that were to be written on demand, written now so that they can be pickled."""

    def __init__(self, formula: Formula) -> None:
        self.outcome: tuple[Step, ...] | QsymError
        try:
            self.outcome = tuple(formula._written)
        except QsymError as error:
            self.outcome = error

    def __call__(self) -> tuple[Step, ...]:
        if isinstance(self.outcome, QsymError):
            raise self.outcome
        return self.outcome


def _operator(
    operation: Callable[[Any, Any], Any], swap: bool = False
) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        try:
            operands = [self, formula_of(other)]
        except ModelError:
            return NotImplemented
        return extension("arithmetic").combine(operation, *(operands[::-1] if swap else operands))

    return method


def _ordering(relation: str) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        other = formula_of(other)
        if self._symbols or other._symbols:
            return sympy.Rel(self.expr, other.expr, relation)
        return holds_at(sympy.Rel(self._value, other._value, relation, evaluate=False))

    return method


class Formula(Displayed, Recordable):
    """A result that can be read, checked, typeset and run.

    Models return Formulas. ``Formula(expr, conditions)`` wraps an expression of your own.
    """

    _owner: Any = None
    """The model or the distribution that was asked for this result."""

    def __init__(self, expr: Any, conditions: Iterable[sympy.Basic] = ()) -> None:
        given = list(conditions) if iterable(conditions) else [conditions]
        if not all(isinstance(c, sympy.logic.boolalg.Boolean | bool) for c in given):
            raise ModelError(f"Conditions are inequalities, such as [lam < mu], not {conditions}.")
        if any(c in (False, sympy.false) for c in given):
            raise ModelError("One of the conditions is never true.")
        own = [Condition(_exactly(c)) for c in given if c not in (True, sympy.true)]
        parts = formula_of(expr)._parts
        self._parts: Parts = replace(parts, conditions=merge(parts.conditions, own))
        self._call = call_of(expr)

    @classmethod
    def _made(cls, *parts: Any, **named: Any) -> Formula:
        return cls._from(Parts(*parts, **named))

    @classmethod
    def _from(cls, parts: Parts) -> Formula:
        formula = cls.__new__(cls)
        formula._parts = parts
        return formula

    def _revised(self, **changes: Any) -> Formula:
        return Formula._from(replace(self._parts, **changes))

    @cached_property
    def expr(self) -> sympy.Expr:
        """The SymPy expression, in the model's own parameters."""
        closed, parts = self._closed, self._parts
        if parts.budget == _THOROUGH:
            closed = shortest_form(closed, (), relations(parts.conditions), parts.budget)
        return as_declared(closed, parts.aliases)

    @cached_property
    def _closed(self) -> sympy.Expr:
        if getattr(self._value, "is_tidy", False):
            return close(self._value)
        return tidy(close(self._value), relations(self._parts.conditions))

    @property
    def conditions(self) -> tuple[sympy.Basic, ...]:
        """The inequalities under which it holds, beyond what its symbols were declared to be."""
        stated = relations(self._parts.conditions)
        return tuple(as_declared(relation, self._parts.aliases) for relation in stated)

    @property
    def kind(self) -> Kind:
        """One of "exact", "upper bound", "lower bound" and "approximation"."""
        return "approximation" if INEXACT in self._parts.conditions else self._parts.kind

    @cached_property
    def steps(self) -> Steps:
        """The derivation."""
        return Steps((*self._written, *self._simplifying), self._user_names)

    @cached_property
    def _written(self) -> tuple[Step, ...]:
        """The steps that its method wrote."""
        steps = self._parts.steps
        return tuple(steps() if callable(steps) else steps)

    @cached_property
    def _simplifying(self) -> tuple[Step, ...]:
        """The step from there to the form that is shown, if that is another."""
        parts = self._parts
        if not self._written or parts.values or not parts.base.free_symbols:
            return ()
        old, new, last = self._derived_form()[0], self._shortest, self._written[-1]
        if new == last.rhs or new == old and (parts.budget != _THOROUGH or self._has_steps_shown):
            return ()
        return (simplifying_step(last, old, new),)

    @property
    def _user_names(self) -> UserNames:
        labels = declared_labels(self._parts.conditions)
        return UserNames(frozenset(self._parameters), frozenset(labels))

    @property
    def free_symbols(self) -> set[sympy.Symbol]:
        """The symbols that need values: those of the expression and of its conditions."""
        return {self._parts.aliases.get(x, x) for x in self._symbols}

    def verify(self, model: bool = True) -> Verdict:
        """Check each computed step by a second route, and compare the result with its model.

        The comparison is with a reference solution, at a few points. ``model=False`` leaves it out.
        """
        model = flag(model, "model")
        if not self._parts.steps:
            return Verdict("undecided", hint="It was given, not derived: there are no steps.")
        if not model or self._verdict.status == "refuted":
            return self._verdict
        return extension("model_check").with_model_check(self, self._verdict)

    @cached_property
    def _verdict(self) -> Verdict:
        verdict, region = self._written_verdict, relations(self._parts.conditions)
        if not verdict or not self._simplifying:
            return verdict
        earlier = self._written if self._has_steps_shown else ()
        last = check_step(self._simplifying[0], Scope(region, earlier))
        return replace(weakest([verdict, last]), premises=verdict.premises)

    @cached_property
    def _written_verdict(self) -> Verdict:
        steps = self._written
        if steps and not supports_kind(steps, self.kind, self._parts.kind):
            hint = f'The last step does not give a result of the kind "{self.kind}".'
            return Verdict("refuted", hint=hint)
        if self._parts.origin:
            general = self._parts.origin[0]._verdict
            last = check_step(steps[-1], Scope(relations(self._parts.conditions)))
            return replace(weakest([general, last]), premises=general.premises)
        region = relations(self._parts.conditions)
        verdict = verify_steps(steps, region)
        if not steps or not verdict:
            return verdict
        derived = Scope(region, steps[:-1]).resolve(steps[-1].rhs)
        reached = judge(derived, self._value, region)
        if not reached:
            reached = replace(reached, hint="The last step does not give the formula's value.")
        return replace(weakest([verdict, reached]), premises=verdict.premises)

    def subs(self, values: Any = None, value: Any = None, /, **named: Any) -> Formula:
        """Substitute numbers or expressions for symbols, given as symbols or by name.

        ``subs({lam: 1, "mu": 2})``, ``subs(lam, 1)`` and ``subs(lam=1, mu=2)`` all work. A value
        outside the conditions is an error; at a removable singularity the result is the limit.
        """
        return self._at(*read_values(self._parameters, values, value, named, self._abbreviations))

    def _at(self, given: Values, inherited: Conditions = ()) -> Formula:
        conditions = merge(inherited, *(c.at(given) for c in self._parts.conditions))
        aliases = {x: y for x, y in self._parts.aliases.items() if x not in given}
        base = self._value
        others = base.free_symbols - given.keys()
        numbers = not others and all(v.is_number for v in given.values())
        base = base if numbers else substitute(base, given)
        if others and (cancelled := others - base.free_symbols):
            conditions = merge(conditions, parameters(*cancelled))
        name = self._parts.name
        parts = replace(
            self._parts,
            base=base,
            values=given if numbers else {},
            name=name if name is None or name.is_Symbol else substitute(name, given),
            conditions=conditions,
            aliases=aliases,
            origin=(self, given),
            shown_by_steps=False,
        )
        result = Formula._from(parts)
        result._parts = replace(parts, steps=result._special_case_steps)
        result._call = substitution(self._call, given)
        return result

    def _special_case_steps(self) -> list[Step]:
        assert self._parts.origin is not None
        general, values = self._parts.origin
        setting = ", ".join(f"${x.name}$ = {literal(text(v))}" for x, v in values.items())
        lhs = sympy.Symbol("value") if self._parts.name is None else self._parts.name
        check = (Specialises(general._value, values, SIGNS[general.kind]),)
        reason = f"Substitute {setting or 'nothing'}."
        last = Step(lhs, self._shown()[0], reason, "computed", SIGNS[self.kind], obligations=check)
        return [*general.steps, last]

    def __float__(self) -> float:
        from qsym.numeric import quick_value

        base, values = self._numeric()
        number = quick_value(base, values)
        try:
            number = value_at(base, values) if number is None else number
        except TooLarge:
            if (number := quick_value(base, values, tolerance=5e-11)) is None:
                raise
        if number.imag:
            raise ModelError(f"The value is not a real number but {complex(number)}.")
        return float(number)

    def __int__(self) -> int:
        return int(self.expr) if self._value.is_Rational else int(self.evalf(30))

    def __round__(self, digits: int | None = None) -> float:
        estimate = float(self)
        if math.isinf(estimate):
            return round(estimate, digits)
        number = rounded_at(*self._numeric(), Rounding(digits or 0, fixed=True), estimate)
        return int(number) if digits is None else float(number)

    def __format__(self, spec: str) -> str:
        if not spec:
            return str(self)
        if math.isinf(estimate := float(self)) and self.evalf(3).is_infinite:
            return format(estimate, spec)
        return formatted(estimate, spec, lambda how: rounded_at(*self._numeric(), how, estimate))

    def _decimal(self, digits: int) -> sympy.Expr:
        """A real value for display, correctly rounded. It is quicker than `evalf`."""
        if not 1e-300 < abs(estimate := float(self)) < 1e300:
            return self.evalf(digits)
        return sympy.Float(str(rounded_at(*self._numeric(), Rounding(digits), estimate)), digits)

    def evalf(self, digits: int = 15) -> sympy.Expr:
        """The value, rounded to that many digits. With symbols left, decimals for its numbers."""
        if not isinstance(digits, int) or not 1 <= digits <= 10_000:
            raise ModelError(f"digits must be a whole number from 1 to 10,000, not {digits!r}.")
        if not self._parts.values and self._parts.base.free_symbols:
            return with_decimals(self.expr, digits)
        return evalf(*self._numeric(), digits)

    def _numeric(self) -> tuple[sympy.Expr, Values]:
        missing = sorted(map(str, self._symbols))
        if missing:
            raise ModelError(
                f"A number needs values for {', '.join(missing)}. Give them with subs, or compile."
            )
        return self._parts.base, self._parts.values

    def latex(self, steps: bool = False, notation: Mapping[Any, str] | None = None) -> str:
        """LaTeX for the formula (to go in math mode), or for its whole derivation (text mode).

        `notation` maps names to your own, as in ``{"rho": "u", "S^*": r"\\tilde{B}"}``.
        """
        return formula_latex(self, steps, notation)

    def compile(self, *symbols_or_names: Any, invalid: str = "raise") -> Callable[..., Any]:
        """A fast function of these symbols (by default all, in alphabetical order).

        Arguments broadcast. Outside the conditions it raises, or gives NaN with ``invalid="nan"``.
        """
        return compiled([self], None, symbols_or_names, invalid)

    def simplify(self) -> Formula:
        """The same in the shortest form that is found within its conditions, by a checked step.

        Results of models come in a short form already. This is for arithmetic of your own.
        """
        parts = replace(self._parts, budget=_THOROUGH)
        if not parts.steps:
            given = Step(sympy.Symbol("result"), self._value, "As given.", "definition")
            parts = replace(parts, steps=lambda: (given,))
        elif parts.name is None and not parts.origin and parts.base.free_symbols:
            parts = replace(parts, shown_by_steps=True)
        result = Formula._from(parts)
        result._call, result._owner = self._call, self._owner
        return result

    def derivative(self, symbol: Any, order: int = 1) -> Formula:
        """The derivative with respect to a symbol."""
        return _answer("derivative", self, symbol, order)

    def elasticity(self, symbol: Any) -> Formula:
        """By how many per cent the formula changes when the symbol grows by one per cent."""
        return _answer("elasticity", self, symbol)

    def solve(self, symbol: Any, target: Any) -> Formula:
        """The value of the symbol at which the formula equals the target."""
        return _answer("solve", self._widest(), symbol, target)

    def largest(self, symbol: Any, *, at_most: Any = None, at_least: Any = None) -> Formula:
        """The largest value of the symbol at which the formula meets the target."""
        return _answer("largest", self._widest(), symbol, at_most=at_most, at_least=at_least)

    def smallest(self, symbol: Any, *, at_most: Any = None, at_least: Any = None) -> Formula:
        """The smallest value of the symbol that meets the target, such as the fewest servers."""
        return _answer("smallest", self._widest(), symbol, at_most=at_most, at_least=at_least)

    def minimize(self, symbol: Any) -> Formula:
        """The value of the symbol at which the formula is least."""
        return _answer("minimize", self._widest(), symbol)

    def maximize(self, symbol: Any) -> Formula:
        """The value of the symbol at which the formula is greatest."""
        return _answer("maximize", self._widest(), symbol)

    def light_traffic(self, symbol: Any, terms: int = 2) -> Formula:
        """The first terms of the expansion as the symbol goes to 0."""
        return extension("design").light_traffic(self, symbol, terms)

    def heavy_traffic(self, symbol: Any, terms: int = 1) -> Formula:
        """The first terms of the expansion as the symbol nears the limit of stability."""
        return extension("design").heavy_traffic(self._widest(), symbol, terms)

    def limit(self, symbol: Any, value: Any) -> Formula:
        """The limit as the symbol tends to a value or `qsym.oo`, with the conditions it needs."""
        return extension("design").limit(self._widest(), symbol, value)

    def _widest(self) -> Formula:
        """The form that holds wherever `subs` gives a value, for questions about a whole range."""
        return self

    _op_priority = 20.0

    __add__, __radd__ = _operator(operator.add), _operator(operator.add, swap=True)
    __sub__, __rsub__ = _operator(operator.sub), _operator(operator.sub, swap=True)
    __mul__, __rmul__ = _operator(operator.mul), _operator(operator.mul, swap=True)
    __truediv__, __rtruediv__ = _operator(operator.truediv), _operator(operator.truediv, swap=True)
    __pow__, __rpow__ = _operator(operator.pow), _operator(operator.pow, swap=True)
    __lt__, __le__, __gt__, __ge__ = (_ordering(sign) for sign in ("<", "<=", ">", ">="))

    def __neg__(self) -> Formula:
        return -1 * self

    def __pos__(self) -> Formula:
        return self

    def __abs__(self) -> Formula:
        return extension("arithmetic").absolute(self)

    def __eq__(self, other: object) -> bool:
        """Whether the two are provably the same expression. `qsym.check` says more."""
        try:
            other = formula_of(other)
        except ModelError:
            return NotImplemented
        if self._value == other._value:
            return True
        difference = self - other
        return is_zero(close(difference._value), relations(difference._parts.conditions))

    def __hash__(self) -> int:
        """Equality is a proof, which preserves no form. Only a constant's value is safe to hash."""
        try:
            return hash(_constant_value(self))
        except QsymError:
            return hash(None)

    @cached_property
    def _value(self) -> sympy.Expr:
        return substitute(self._parts.base, self._parts.values)

    @property
    def _symbols(self) -> set[sympy.Symbol]:
        own = set() if self._parts.values else self._parts.base.free_symbols
        return own.union(*(r.free_symbols for r in relations(self._parts.conditions)))

    @property
    def _parameters(self) -> set[sympy.Symbol]:
        """Its symbols, and those of its model that it does not depend on."""
        return self._symbols | symbols_in(self._parts.conditions)

    @property
    def _title(self) -> str:
        return self._parts.title

    def _shown(self) -> tuple[sympy.Expr, tuple[Step, ...]]:
        """The form that is displayed, and the definitions of the abbreviations in it."""
        if not self._has_steps_shown:
            return self._shortest, ()
        return abbreviated((*self._written, *self._simplifying))

    def _derived_form(self) -> tuple[sympy.Expr, tuple[Step, ...]]:
        """The same for the form that its method reached, which takes no search."""
        if self._has_steps_shown:
            return abbreviated(self._written)
        return (self._closed if self._is_readable() else self._value), ()

    @property
    def _has_steps_shown(self) -> bool:
        steps = self._parts.steps
        return self._parts.shown_by_steps or bool(steps) and not callable(steps)

    @cached_property
    def _shortest(self) -> sympy.Expr:
        parts, form = self._parts, self._derived_form()[0]
        if not parts.steps or not parts.budget:
            return form
        earlier = self._written[:-1] if self._has_steps_shown else ()
        return shortest_form(form, earlier, relations(parts.conditions), parts.budget)

    def _abbreviations(self) -> Values:
        """What the abbreviations of its derivation, such as ρ, stand for."""
        scope = Scope((), self._written)
        names = (step.lhs for step in self._written if step.role == "definition")
        values = self._parts.origin[1] if self._parts.origin else {}
        return {name: scope.resolve(name).xreplace(values) for name in names if name.is_Symbol}

    def _is_readable(self) -> bool:
        """Whether the closed form says more to a reader than the special objects in the value."""
        if any(node.lengthy for node in self._value.atoms(Special)):
            return False
        try:
            return is_short(self._closed, _MAX_SHOWN_NODES) or not is_opaque(self._value)
        except QsymError:
            return False

    def _page(self) -> Page:
        return formula_page(self)

    def _repr_latex_(self) -> str:
        return page_math(self._page())

    def _latex(self, printer: Any) -> str:
        """For `sympy.latex`."""
        return str(printer._print(self.expr))

    def _sympy_(self) -> sympy.Expr:
        return self.expr

    def __copy__(self) -> Formula:
        twin = Formula._from(self._parts)
        vars(twin).update(vars(self))
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        parts = self._parts
        state = {"_call": self._call, "_owner": call_of(self._owner)}
        if parts.origin and not parts.shown_by_steps:
            kept = (parts.conditions, parts.title, parts.kind, parts.budget)
            return _restored_case, (*parts.origin, *kept), state
        steps = StoredSteps(self) if callable(parts.steps) else parts.steps
        return Formula._from, (replace(parts, steps=steps),), state


def _restored_case(
    general: Formula,
    values: Values,
    conditions: Conditions,
    title: str,
    kind: Kind,
    budget: int = BUDGET,
) -> Formula:
    """Restore a pickled result of `subs`."""
    case = general._at(values, conditions)
    case._parts = replace(case._parts, title=title, kind=kind, budget=budget)
    return case


def _answer(question: str, formula: Formula, symbol: Any, *arguments: Any, **named: Any) -> Formula:
    """Answer a design question, and record it so that `verify` can ask the reference too."""
    answer = getattr(extension("design"), question)(formula, symbol, *arguments, **named)
    asked = in_terms_of(formula, [symbol])
    x = find_symbol(symbol, asked._parameters)
    return marked(answer, asked._call and recording(None, question, asked, x, *arguments, **named))


def _constant_value(formula: Formula) -> float | None:
    """Its value if it does not depend on its symbols, as e^(a + b)/(e^a e^b) does not."""
    value, region = formula._value, relations(formula._parts.conditions)
    point: Any = {}
    if value.free_symbols:
        twins = {x: sympy.Dummy(**x.assumptions0) for x in formula._symbols}
        both = (*region, *(relation.xreplace(twins) for relation in region))
        closed = close(value)
        if not is_zero(closed - closed.xreplace(twins), both):
            return None
        point = next(iter(points(value.free_symbols, region, 0, "generic")), {})
    return float(value_at(value, point, 30).real)


def _exactly(condition: sympy.Basic) -> sympy.Basic:
    return condition.xreplace({x: exact(x) for x in condition.atoms(sympy.Float)})


def formula_of(thing: Any) -> Formula:
    """A Formula as it is; a number or an expression as a Formula with no steps."""
    return thing if isinstance(thing, Formula) else Formula._made(exact(thing))


def revised(formula: Formula, **changes: Any) -> Formula:
    """A copy with other `Parts`."""
    return formula._revised(**changes)


def owned(result: _Result, model: Any) -> _Result:
    """Copy a Formula or a distribution and note its model, whose other measures `check` can use."""
    twin: Any = copy.copy(result)
    twin._owner = model
    return twin


def value_of(formula: Formula) -> sympy.Expr:
    """The expression that is evaluated and compiled: special objects are not written out in it."""
    return formula._value


def conditions_of(formula: Formula) -> Conditions:
    return formula._parts.conditions


def parts_of(formula: Formula) -> Parts:
    return formula._parts


def formula_from(parts: Parts) -> Formula:
    return Formula._from(parts)


def title_of(formula: Formula) -> str:
    return formula._parts.title


def owner_of(result: Any) -> Any:
    """The model or distribution that was asked for a result. After pickling, it is a `Call`."""
    return getattr(result, "_owner", None)


def symbols_of(formula: Formula) -> set[sympy.Symbol]:
    """The symbols that need values. A variable such as t is the formula's own, which may be 0."""
    return formula._symbols


def parameters_of(formula: Formula) -> set[sympy.Symbol]:
    """Its symbols, and those of its model that it does not depend on."""
    return formula._parameters


def closed_form_of(formula: Formula) -> sympy.Expr:
    """The value with its special objects written out, in the formula's own symbols."""
    return formula._closed


def textbook_form(formula: Formula) -> tuple[sympy.Expr, tuple[Step, ...]]:
    """The form that its method reached, and the definitions of the abbreviations in it."""
    return formula._derived_form()


def displayed_form(formula: Formula) -> sympy.Expr:
    """The form that a user sees, which may be shorter."""
    return formula._shown()[0]


def written_steps(formula: Formula) -> tuple[Step, ...]:
    """The steps without the one that shortens the result, for a method that goes on from them."""
    return formula._written


def decimal_of(formula: Formula, digits: int) -> sympy.Expr:
    """A real value for display, correctly rounded. It is quicker than `evalf`."""
    return formula._decimal(digits)


def abbreviations_of(formula: Formula) -> Values:
    """What the abbreviations of its derivation, such as ρ, stand for."""
    return formula._abbreviations()


def with_values(formula: Formula, values: Values, inherited: Conditions = ()) -> Formula:
    """`subs` for values that are already exact and filed under the formula's own symbols."""
    return formula._at(values, inherited)


def inherited_from(*values: Any) -> Conditions:
    """What a model takes over from parameters that are Formulas: conditions, and being inexact."""
    return merge(*(handed_on(conditions_of(x), x.kind) for x in values if isinstance(x, Formula)))


def assuming(formula: Formula, conditions: Conditions) -> Formula:
    """The same under further conditions, such as those `inherited_from` an argument."""
    if not conditions:
        return formula
    return revised(formula, conditions=merge(conditions_of(formula), conditions))


def name_of(formula: Formula) -> sympy.Expr:
    name = formula._parts.name
    return formula._value if name is None else name


def deferred(
    name: sympy.Expr,
    value: sympy.Expr,
    title: str,
    conditions: Iterable[Condition],
    derive: Callable[[], Any],
    kind: Kind = "exact",
    shown_by_steps: bool = False,
) -> Formula:
    """A Formula whose steps are written only on demand: `derive` returns the `Derivation`.

    `verify` confirms that its last step gives `value`. With `shown_by_steps`, it is displayed as
    that step has it, and not as `value`.
    """
    parts = (value, name, title, merge(conditions), kind, lambda: derive().steps)
    return Formula._made(*parts, shown_by_steps=shown_by_steps)

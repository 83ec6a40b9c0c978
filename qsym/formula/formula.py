"""The Formula: a result that knows where it holds and how it was derived."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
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
from qsym.algebra.exact import exact
from qsym.algebra.memo import cached_property
from qsym.algebra.precise import value_at
from qsym.algebra.rounding import Rounding, evalf, formatted, rounded_at, with_decimals
from qsym.algebra.size import is_short
from qsym.algebra.special import Special, close, is_opaque
from qsym.algebra.substitution import put_in
from qsym.algebra.tidy import tidy
from qsym.errors import ModelError, QsymError, TooLarge
from qsym.formula.arithmetic import Arithmetic
from qsym.formula.calls import Recordable, call_of, substitution
from qsym.formula.kinds import INEXACT, Kind, handed_on
from qsym.formula.namesakes import UserNames
from qsym.formula.obligations import judge
from qsym.formula.parts import Parts, StoredSteps
from qsym.formula.questions import Questions
from qsym.formula.render.formulas import formula_latex, formula_page
from qsym.formula.render.markdown import page_math
from qsym.formula.render.page import Displayed, Page
from qsym.formula.scope import Scope, abbreviated
from qsym.formula.steps import Step, Steps, check_step, supports_kind, verify_steps
from qsym.formula.substitution import Values, as_declared, read_values
from qsym.formula.verdict import Verdict, weakest

_MAX_SHOWN_NODES = 400

_Result = TypeVar("_Result")


class Formula(Arithmetic, Questions, Displayed, Recordable):
    """A result that can be read, checked, typeset and run.

    Models return Formulas. ``Formula(expr, conditions)`` wraps an expression of your own.
    """

    _owner: Any = None
    """The model or the law that was asked for this result."""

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

    @cached_property
    def expr(self) -> sympy.Expr:
        """The SymPy expression, in the model's own parameters."""
        return as_declared(self._closed, self._parts.aliases)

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
        steps = self._parts.steps
        return Steps(steps() if callable(steps) else steps, self._user_names)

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
        from qsym.model_check.comparison import with_model_check

        return with_model_check(self, self._verdict)

    @cached_property
    def _verdict(self) -> Verdict:
        if self.steps and not supports_kind(self.steps, self.kind, self._parts.kind):
            hint = f'The last step does not give a result of the kind "{self.kind}".'
            return Verdict("refuted", hint=hint)
        if self._parts.origin:
            general = self._parts.origin[0]._verdict
            last = check_step(self.steps[-1], Scope(relations(self._parts.conditions)))
            return replace(weakest([general, last]), premises=general.premises)
        region = relations(self._parts.conditions)
        verdict = verify_steps(self.steps, region)
        if not self.steps or not verdict:
            return verdict
        derived = Scope(region, self.steps[:-1]).resolve(self.steps[-1].rhs)
        reached = judge(derived, self._value, region)
        if not reached:
            reached = replace(reached, hint="The last step does not give the formula's value.")
        return replace(weakest([verdict, reached]), premises=verdict.premises)

    def subs(self, values: Any = None, value: Any = None, /, **named: Any) -> Formula:
        """Put in numbers or expressions for symbols, given as symbols or by name.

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
        base = base if numbers else put_in(base, given)
        if others and (cancelled := others - base.free_symbols):
            conditions = merge(conditions, parameters(*cancelled))
        name = self._parts.name
        parts = replace(
            self._parts,
            base=base,
            values=given if numbers else {},
            name=name if name is None or name.is_Symbol else put_in(name, given),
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
        from qsym.formula.special_case import special_case_steps

        return special_case_steps(self)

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
        from qsym.formula.compiled import compile

        return compile(self, *symbols_or_names, invalid=invalid)

    @cached_property
    def _value(self) -> sympy.Expr:
        return put_in(self._parts.base, self._parts.values)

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
        """The textbook form, and the definitions of the abbreviations in it."""
        steps = self.steps if self._parts.shown_by_steps else self._parts.steps
        if callable(steps) or not steps:
            return (self._closed if self._is_readable() else self._value), ()
        return abbreviated(steps)

    def _abbreviations(self) -> Values:
        """What the abbreviations of its derivation, such as ρ, stand for."""
        scope = Scope((), self.steps)
        names = (step.lhs for step in self.steps if step.role == "definition")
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
            return _special_case, (*parts.origin, parts.conditions, parts.title, parts.kind), state
        steps = StoredSteps(self) if callable(parts.steps) else parts.steps
        return Formula._from, (replace(parts, steps=steps),), state


def _special_case(
    general: Formula, values: Values, conditions: Conditions, title: str, kind: Kind
) -> Formula:
    """What a pickled result of `subs` is restored by."""
    case = general._at(values, conditions)
    case._parts = replace(case._parts, title=title, kind=kind)
    return case


def _exactly(condition: sympy.Basic) -> sympy.Basic:
    return condition.xreplace({x: exact(x) for x in condition.atoms(sympy.Float)})


def formula_of(thing: Any) -> Formula:
    """A Formula as it is; a number or an expression as a Formula with no steps."""
    return thing if isinstance(thing, Formula) else Formula._made(exact(thing))


def revised(formula: Formula, **changes: Any) -> Formula:
    """A copy with other `Parts`."""
    return Formula._from(replace(formula._parts, **changes))


def owned(result: _Result, model: Any) -> _Result:
    """A copy of a Formula or a law, marked so that `check` can see the model's other measures."""
    marked: Any = copy.copy(result)
    marked._owner = model
    return marked


def value_of(formula: Formula) -> sympy.Expr:
    """The expression that is evaluated and compiled: special objects are not written out in it."""
    return formula._value


def conditions_of(formula: Formula) -> Conditions:
    return formula._parts.conditions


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

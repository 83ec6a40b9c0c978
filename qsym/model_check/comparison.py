"""Evaluate a result and the reference solution of its model at the same points."""

import math
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import merge
from qsym.algebra.memo import cached_property
from qsym.algebra.region import Values
from qsym.algebra.special import Special
from qsym.errors import QsymError
from qsym.formula import (
    Formula,
    Parts,
    conditions_of,
    formula_from,
    parameters_of,
    parts_of,
    symbols_of,
    value_of,
)
from qsym.formula.calls import Call, call_of
from qsym.model_check.points import ordinary_points
from qsym.model_check.replay import (
    Replay,
    design_answer,
    general_of,
    ingredients,
    key,
    symbols_in_call,
)
from qsym.model_check.stand_ins import StandIn
from qsym.reference import design
from qsym.reference.value import SEED, NoReference, Value

TOLERANCE = 1e-6
"""The relative difference that is always allowed, for rounding in the reference solution."""
HALF_WIDTHS = 3
"""A simulation contradicts a result only beyond this many 95% half-widths: 6 standard errors."""
_REPEATS = 4
"""How many further simulations settle a doubtful one."""
_USEFUL = 0.1
"""A reference whose error is a larger share of its value confirms nothing."""
_TIME_POWERS = {"cdf": 1, "sf": 1, "pdf": 1, "lst": -1}
"""The dimension of a measure's argument, as a power of time."""

_REFERENCE_FAULTS = (NoReference, ArithmeticError, LookupError, TypeError, ValueError)
"""The reference takes only the usual forms of input. If it fails, the result is not at fault."""


@dataclass(frozen=True)
class Observation:
    """A result and its reference at one point. `side` says how the result was evaluated."""

    point: Values
    found: float
    reference: Value
    kind: str
    side: str = "The result"

    @property
    def allowance(self) -> float:
        error = self.reference.error * (HALF_WIDTHS if self.reference.simulated else 1)
        return error + TOLERANCE * abs(self.reference.number)

    @property
    def contradicts(self) -> bool:
        truth = self.reference.number
        excess = 0 if self.found == truth else self.found - truth
        allowance = self.allowance if math.isfinite(truth) else 0
        too_high = excess > allowance and self.kind != "upper bound"
        return too_high or -excess > allowance and self.kind != "lower bound"

    @property
    def is_doubtful(self) -> bool:
        """Whether a simulation misses the result, but not by so much that it settles the matter."""
        if not self.reference.simulated or not self.is_useful or self.contradicts:
            return False
        tighter = replace(self.reference, error=self.reference.error / HALF_WIDTHS)
        return replace(self, reference=tighter).contradicts

    @property
    def is_useful(self) -> bool:
        number, error = abs(self.reference.number), self.reference.error
        return error <= _USEFUL * number or number == 0 == self.found and error < 1e-9


class ModelComparison:
    """A formula, with concrete distributions for general ones, against its reference solution."""

    def __init__(self, formula: Formula) -> None:
        call = call_of(formula)
        assert call is not None
        self.formula, self.call = formula, call
        self.stand_ins: dict[str, StandIn] = {}
        for part in ingredients(self.call):
            if isinstance(part, Call) and part.name == "General":
                unknown, is_count = general_of(part)
                variant = len(self.stand_ins)
                self.stand_ins.setdefault(unknown.label, StandIn(unknown, is_count, variant))

    def samples(self) -> list[Observation]:
        """The useful comparisons, which end with a contradiction if there is one."""
        found: list[Observation] = []
        simulations = 0
        for point in self._points():
            try:
                point = self._in_scale(point)
                sample = self.sample(point)
            except (QsymError, *_REFERENCE_FAULTS):
                continue
            if sample.contradicts:
                return [*found, sample]
            found += [sample] if sample.is_useful else []
            simulations += sample.reference.simulated
            if simulations >= (1 if found else 2):
                break
        return found

    def sample(self, point: Values) -> Observation:
        """The comparison of `float()` at a point, or that of `expr` if only that one fails."""
        found = _evaluated(self._concrete, point)
        sample = Observation(point, found, self.reference(point, found), self.formula.kind)
        if sample.is_doubtful:
            sample = replace(sample, reference=self._repeated(point, found))
        if not sample.contradicts:
            with suppress(QsymError):
                if self._written is not None:
                    written = _evaluated(self._written, point)
                    other = replace(sample, found=written, side="The expr")
                    return other if other.contradicts else sample
        return sample

    def reference(self, point: Values, claimed: float) -> Value:
        """`claimed` only tells a design question where to start its search."""

        def question(replay: Replay, call: Call) -> Value:
            return design_answer(replay, call, claimed if call is _last(self.call) else None)

        special = dict.fromkeys(design.QUESTIONS, question) | {"General": self._stand_in}
        value = self._replay(point, special).run(self.call)
        if not isinstance(value, Value) or math.isnan(value.number + value.error):
            raise NoReference("The reference solution has no number for this.")
        return value

    def _repeated(self, point: Values, claimed: float) -> Value:
        """The mean of new, independent simulations."""

        def run(seed: int) -> Value:
            SEED.set(seed)
            return self.reference(point, claimed)

        runs = [copy_context().run(run, seed) for seed in range(1, _REPEATS + 1)]
        error = fmean(x.error for x in runs) / math.sqrt(_REPEATS)
        method = f"{runs[0].method}, repeated {_REPEATS} times"
        return Value(fmean(x.number for x in runs), error, method, simulated=True)

    def _replay(self, point: Values, special: Any) -> Replay:
        return Replay({key(x): value for x, value in point.items()}, special)

    def _stand_in(self, replay: Replay, call: Call) -> Any:
        unknown = general_of(call)[0]
        return self.stand_ins[unknown.label].reference(replay.plain(unknown.moment(1)))

    def _substituted(self, expr: sympy.Basic) -> sympy.Basic:
        for stand_in in self.stand_ins.values():
            expr = stand_in.substituted_into(expr)
        return expr

    @cached_property
    def _concrete(self) -> Formula:
        return self._with_value(value_of(self.formula)) if self.stand_ins else self.formula

    @cached_property
    def _written(self) -> Formula | None:
        """`expr` as a formula, unless it is the very expression that `float()` evaluates."""
        value = value_of(self.formula)
        if any(node.lengthy for node in value.atoms(Special)):
            return None
        inner = {user: own for own, user in parts_of(self.formula).aliases.items()}
        written = self.formula.expr.xreplace(inner)
        return None if written == value else self._with_value(written)

    def _with_value(self, value: sympy.Expr) -> Formula:
        conditions = (
            replace(c, relation=self._substituted(c.relation))
            for c in conditions_of(self.formula)
            if not c.vacuous
        )
        return formula_from(Parts(self._substituted(value), conditions=merge(conditions)))

    def _symbols(self) -> list[sympy.Symbol]:
        """Those of the formula, and those that only its model has."""
        given = symbols_in_call(self.call)
        own = {key(x): x for x in parameters_of(self._concrete)}
        if {key(x) for x in symbols_of(self._concrete)} - given.keys():
            raise NoReference("The result has a symbol that the model does not determine.")
        if self.stand_ins and value_of(self._concrete).has(AppliedUndef):
            raise NoReference("The result has a function that the model does not determine.")
        return [own.get(name, x) for name, x in given.items()]

    def _points(self) -> list[Values]:
        try:
            self._check_moments_are_free()
            symbols = self._symbols()
        except (QsymError, NoReference):
            return []
        return ordinary_points(symbols, conditions_of(self._concrete))

    def _check_moments_are_free(self) -> None:
        for part in ingredients(self.call):
            if isinstance(part, Call) and part.name == "subs":
                fixed = sympy.Tuple(*part.arguments[0])
                if any(stand_in.higher_moments(fixed) for stand_in in self.stand_ins.values()):
                    raise NoReference("The stand-ins cannot take given higher moments.")

    def _in_scale(self, point: Values) -> Values:
        """With the t of a distribution function near the mean, whatever the unit of time."""
        call = self.call
        x = call.arguments[0] if call.name in _TIME_POWERS and call.arguments else None
        if (
            not isinstance(x, sympy.Symbol)
            or x.is_integer
            or key(x) in symbols_in_call(call.target)
        ):
            return point
        assert call.target is not None
        try:
            distribution = self._replay(point, {"General": self._stand_in}).run(call.target)
            mean = distribution.mean().number
        except NoReference:
            return point
        if not 0 < mean < math.inf or 0.3 < mean < 3:
            return point
        scale = sympy.Rational(f"{mean:.0e}") ** _TIME_POWERS[call.name]
        return {y: value * scale if key(y) == key(x) else value for y, value in point.items()}


def _last(call: Call) -> Call:
    """The call that gave a result, before any `subs`."""
    return _last(call.target) if call.name == "subs" and call.target else call


def _evaluated(formula: Formula, point: Values) -> float:
    """The number that a user gets."""
    values = {key(x): value for x, value in point.items()}
    own = {x: values[key(x)] for x in symbols_of(formula)}
    return float(formula.subs(own) if own else formula)
